"""Minimises a function of a few bounded parameters, from its gradient and a stand-in for its curvature."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .checks import Array

# The damping starts here. A parameter with no curvature then moves by its slope over this.
_FIRST_DAMPING = 1.0
# It never falls below this.
_LEAST_DAMPING = 0.02
# It grows by this factor after a step that fails, and shrinks by it after one that goes as foreseen.
_DAMPING_FACTOR = 4
# A step goes as foreseen if it gains this share of what the quadratic model promised.
_FORESEEN = 0.6
# No parameter moves further than this in one step.
_LONGEST = 1.0
# The stand-in is corrected by so many of the last steps.
_MEMORY = 4
# A correction leaves at least this share of the curvature along its step.
_LEAST_CURVATURE = 0.2


class Local(NamedTuple):
    """A function at one point. The `curvature` is not indefinite."""

    value: float
    gradient: Array
    curvature: Array


class Limits(NamedTuple):
    """A search ends after so many `steps`, or when one promises a gain that is `negligible`.

    It also ends if those that are left would miss the `goal`, were each to gain what is now promised.
    """

    steps: int
    negligible: float
    goal: float = math.inf


def minimise(function: Callable[[Array], Local | None], start: Array, bounds: Array, limits: Limits) -> None:
    """By Levenberg and Marquardt's damped steps. The `function` must keep its own best point.

    It gives `None` where it has no value. `bounds` has the least and the greatest values as rows.
    """
    point, here, damping = start, function(start), _FIRST_DAMPING
    secants: list[tuple[Array, Array]] = []
    for left in range(limits.steps, 0, -1):
        if here is None:
            return
        curvature = _corrected(here.curvature, secants[-_MEMORY:])
        step = _step(here.gradient, curvature, damping, np.clip(bounds - point, -_LONGEST, _LONGEST))
        promised = -float(step @ (here.gradient + curvature @ step / 2))
        is_spent = promised < limits.negligible
        if (is_spent or here.value - left * promised > limits.goal) and damping <= _FIRST_DAMPING:
            return
        there = function(point + step)
        if there is not None:
            secants.append((step, there.gradient - here.gradient))
        if there is None or not there.value < here.value:
            damping = max(damping, _FIRST_DAMPING) * _DAMPING_FACTOR
            if is_spent:
                return
            continue
        if here.value - there.value > _FORESEEN * promised:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        point, here = point + step, there


def _corrected(curvature: Array, secants: list[tuple[Array, Array]]) -> Array:
    """By the BFGS update for each step and the change of the gradient over it."""
    for step, change in secants:
        foreseen = curvature @ step
        expected, seen = float(step @ foreseen), float(step @ change)
        if expected <= 0:
            continue
        if seen < _LEAST_CURVATURE * expected:
            share = (1 - _LEAST_CURVATURE) * expected / (expected - seen)
            change, seen = share * change + (1 - share) * foreseen, _LEAST_CURVATURE * expected
        curvature = curvature + change[:, None] * (change / seen) - foreseen[:, None] * (foreseen / expected)
    return curvature


def _step(gradient: Array, curvature: Array, damping: float, room: Array) -> Array:
    """To the least of the damped quadratic model. A parameter at the end of its `room` stays there."""
    matrix, step = curvature + damping * np.eye(len(gradient)), np.zeros(len(gradient))
    is_free = np.where(gradient > 0, room[0] < 0, room[1] > 0)
    while len(free := np.flatnonzero(is_free)):
        way = -np.linalg.solve(matrix[free[:, None], free], (gradient + matrix @ step)[free])
        left = np.where(way < 0, room[0, free], room[1, free]) - step[free]
        shares = np.divide(left, way, out=np.ones(len(way)), where=np.abs(way) > np.abs(left))
        step[free] += (share := shares.min()) * way
        if share >= 1:
            break
        is_free[free[shares <= share]] = False
    return np.asarray(np.clip(step, *room))
