"""Pareto fronts. A model's is found by differential evolution in many directions (Li and Zhang, 2009)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array, Indices
from .._posterior.points import sobol_points
from .allowed import Allowed
from .condition_parser import nearest_name

# Each direction in the objectives' space keeps its best point. There are this many for each objective.
_DIRECTIONS = 100
# The rounds of evolution.
_GENERATIONS = 120
# The trials of each direction in a round.
_TRIALS = 3
# Their parents come from this many of the nearest directions.
_NEIGHBOURS = 12
# Steps range from this share of an input's range up to all of it.
_LEAST_STEP = 1e-4
# The weight of the objectives' sum beside the worst one, which rules out points that are only weakly best.
_AUGMENTATION = 1e-4


class Objectives(NamedTuple):
    """Outputs, each with +1 to minimise it or −1 to maximise it."""

    columns: list[int]
    signs: Array

    @classmethod
    def of(
        cls, minimize: Sequence[int | str], maximize: Sequence[int | str], names: Sequence[str]
    ) -> "Objectives":
        columns = [column_of("minimize", output, names) for output in minimize]
        columns += [column_of("maximize", output, names) for output in maximize]
        if repeated := [column for column in columns if columns.count(column) > 1]:
            raise ValueError(f"the output {names[repeated[0]]!r} is among the objectives more than once")
        return cls(columns, np.repeat([1.0, -1.0], [len(minimize), len(maximize)]))

    def costs(self, values: Array) -> Array:
        """Less is better."""
        return np.asarray(values[:, self.columns] * self.signs)


def column_of(argument: str, output: int | str, names: Sequence[str]) -> int:
    if isinstance(output, str) and output not in names:
        listed = f"one of {', '.join(map(repr, names))}" if len(names) <= 20 else "an output"
        raise ValueError(f"{argument} must be {listed}, got {output!r}{nearest_name(output, names)}")
    return checks.index_of(argument, output, tuple(names))


def objectives_in(minimize: Any, maximize: Any) -> tuple[tuple[int | str, ...], tuple[int | str, ...]]:
    """As a user may pass them: each a name or an index, or a list of those."""

    def listed(argument: str, outputs: Any) -> tuple[int | str, ...]:
        several = () if outputs is None else outputs if np.ndim(outputs) else [outputs]
        return tuple(each if isinstance(each, str) else checks.whole(argument, each) for each in several)

    least, most = listed("minimize", minimize), listed("maximize", maximize)
    if len(least) + len(most) < 2:
        raise ValueError("a front needs two or more outputs in minimize and maximize; for one, call those")
    return least, most


def undominated(costs: Array) -> Indices:
    """The rows that no other beats or equals in every column, sorted by the first."""
    left, kept = np.lexsort(costs.T[::-1]), []
    while len(left):
        kept.append(left[0])
        left = left[np.any(costs[left] < costs[left[0]], axis=1)]
    return np.array(kept, np.int64)


def front_of(allowed: Allowed, objectives: Objectives) -> Array:
    """Unit coordinates. If no point is allowed, there is one, which comes closest."""
    unit, values = allowed.sample, allowed.values
    violations = allowed.violations(unit, values, avoiding=True)
    rng, directions = np.random.default_rng(0), _directions(len(objectives.columns))
    neighbours = np.argsort(np.linalg.norm(directions[:, None] - directions, axis=2), axis=1)[:, :_NEIGHBOURS]
    for _ in range(_GENERATIONS if allowed.region.listed is None else 0):
        kept = _leaders(objectives.costs(values), violations, directions)
        trials = allowed.region.towards(_trials(unit[kept], neighbours, allowed.model.box.discrete, rng))
        at_trials = allowed.model.mean(trials)
        unit, values = np.r_[unit[kept], trials], np.r_[values[kept], at_trials]
        violations = np.r_[violations[kept], allowed.violations(trials, at_trials, avoiding=True)]
    if violations.min() > 0:
        return np.asarray(unit[None, np.argmin(violations)])
    rows = np.flatnonzero(violations == 0)
    if allowed.region.listed is None:
        rows = _leaders(objectives.costs(values), violations, directions)
    return np.asarray(unit[rows[undominated(objectives.costs(values[rows]))]])


def _directions(count: int) -> Array:
    """Rows that sum to one, spread evenly, with each objective alone among them."""
    cuts = np.sort(sobol_points(count - 1, _DIRECTIONS * count - count), axis=1)
    return np.concatenate([np.eye(count), np.diff(cuts, axis=1, prepend=0, append=1)])


def _leaders(costs: Array, violations: Array, directions: Array) -> Indices:
    """For each direction the allowed row that is best along the diagonal (Pascoletti and Serafini, 1984)."""
    if not len(rows := np.flatnonzero(violations == 0)):
        return np.resize(np.argsort(violations, kind="stable"), len(directions))
    rows = rows[undominated(costs[rows])]
    scaled = (costs[rows] - costs[rows].min(axis=0)) / np.maximum(
        np.ptp(costs[rows], axis=0), np.finfo(float).tiny
    )
    # The plane of the starts is stretched to hold the shadow of the whole unit cube.
    starts = (scaled.shape[1] - 1) * (directions - 1 / scaled.shape[1])
    worst = np.max(
        [np.subtract.outer(column, start) for column, start in zip(scaled.T, starts.T, strict=True)], axis=0
    )
    leaders = np.argmin(worst + _AUGMENTATION * scaled.sum(axis=1, keepdims=True), axis=0)
    leaders[: scaled.shape[1]] = np.argmin(scaled + _AUGMENTATION * scaled.sum(axis=1, keepdims=True), axis=0)
    return np.asarray(rows[leaders])


def _trials(leaders: Array, neighbours: Indices, discrete: list[int], rng: np.random.Generator) -> Array:
    """Each leader moves along the difference of two neighbours, or along a few inputs by any step."""
    rows = np.tile(np.arange(len(leaders)), _TRIALS)
    shape = (len(rows), leaders.shape[1])
    first, second = leaders[neighbours[rows, rng.integers(neighbours.shape[1], size=(2, len(rows)))]]
    steps = rng.standard_normal(shape) * _LEAST_STEP ** rng.random((len(rows), 1))
    steps[:, discrete] = rng.standard_normal((len(rows), len(discrete))) / 2
    steps *= rng.random(shape) < min(2 / shape[1], 0.7)
    is_differential = rng.random((len(rows), 1)) < 0.5
    return np.asarray(
        leaders[rows] + np.where(is_differential, rng.random((len(rows), 1)) * (first - second), steps)
    )
