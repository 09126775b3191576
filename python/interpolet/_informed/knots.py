"""Chooses the nodes of a tensor-product spline that is to follow a function, within a budget of coefficients.

Its error is about the sum of those of interpolating along each input alone. These are measured on some lines,
and the input with the most error for the growth that it asks is refined next.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._inputs.box import Box
from .._posterior.points import box_points
from .monotone import Axis, Function

# The lines along each input.
_LINES = 24
# Each is probed at this many even points, and between any two nodes.
_PROBES = 97
# The most nodes along one input.
_MOST_NODES = 4097
# A cell is split if it has this share of the worst one's squared error.
_WORTH_SPLITTING = 0.1
# Coefficients can rise only if they are close together where the function turns sharply. So a monotone input
# gets this many nodes, if the budget allows.
_MONOTONE_NODES = 33


class _Choice(NamedTuple):
    """One input's nodes, their mean squared error, and the nodes that would come next."""

    nodes: Array
    error: float
    finer: Array


def axis_of(box: Box, axis: int, nodes: Array) -> Axis:
    """Labels have no order, and so nothing to be smooth in."""
    return Axis.through(nodes, 1) if box.inputs[axis].labels else Axis.through(nodes)


def chosen_nodes(
    function: Function, box: Box, signs: Sequence[int], enough: float, budget: int
) -> tuple[list[Array], float]:
    """Each input's, of which there may be one; and their RMS error, which need not be below `enough`."""
    starts = box_points(box, _LINES)
    centres = box.drawn(np.full((1, box.dim), 0.5))[0]
    choices = [_measured(function, box, starts, axis, centres[[axis]]) for axis in range(box.dim)]

    def growth(axis: int) -> float:
        """Infinite if there is no room for it."""
        factor = len(choices[axis].finer) / len(choices[axis].nodes)
        size = math.prod(len(choice.nodes) for choice in choices)
        return math.log(factor) if 1 < factor <= budget / size else math.inf

    while sum(choice.error for choice in choices) > enough**2:
        if not max(worths := [choice.error / growth(axis) for axis, choice in enumerate(choices)]) > 0:
            break
        axis = int(np.argmax(worths))
        choices[axis] = _measured(function, box, starts, axis, choices[axis].finer)
    nodes = [choice.nodes for choice in choices]
    while few := [axis for axis, sign in enumerate(signs) if sign and len(nodes[axis]) < _MONOTONE_NODES]:
        along = nodes[axis := min(few, key=lambda axis: len(nodes[axis]))]
        finer = np.union1d(along, along[1:] / 2 + along[:-1] / 2) if len(along) > 1 else choices[axis].finer
        if len(finer) == len(along) or math.prod(map(len, nodes)) // len(along) * len(finer) > budget:
            break
        nodes[axis] = finer
    return nodes, math.sqrt(sum(choice.error for choice in choices))


def _measured(function: Function, box: Box, starts: Array, axis: int, nodes: Array) -> _Choice:
    item = box.inputs[axis]
    if item.is_fixed:
        return _Choice(nodes, 0.0, nodes)
    ends, middles = item.unit(box.limits[axis]), nodes[1:] / 2 + nodes[:-1] / 2
    probes = np.linspace(ends[0], ends[1], len(item.labels) or _PROBES)
    everywhere, probes = probes, probes if item.labels else np.union1d(probes, middles)

    def on_lines(along: Array) -> Array:
        points = np.tile(starts, (len(along), 1))
        points[:, axis] = np.repeat(along, len(starts))
        return function(points).reshape(len(along), -1)

    followed = (
        on_lines(nodes) if len(nodes) == 1 else axis_of(box, axis, nodes).spline(on_lines(nodes), 0)(probes)
    )
    widths = np.gradient(probes)
    errors = np.mean((followed - on_lines(probes)) ** 2, axis=1) * widths / widths.sum()
    if len(nodes) == 1 or item.labels:
        return _Choice(nodes, float(errors.sum()), everywhere if item.labels else ends)
    of_cells = np.bincount(np.searchsorted(nodes[1:-1], probes), errors, len(middles))
    if len(nodes) == len(ends) + 1:
        # The one cubic is far better than two parabolas, and costs less.
        return _Choice(nodes, float(errors.sum()), np.linspace(ends[0], ends[1], len(nodes) + 1))
    finer = np.union1d(nodes, middles[of_cells >= _WORTH_SPLITTING * of_cells.max()])
    return _Choice(nodes, float(errors.sum()), finer if len(finer) <= _MOST_NODES else nodes)
