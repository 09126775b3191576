"""Where the inputs that answers assume have no rows behind them.

Two kinds of place count. One lies beyond a *tie*: a combination of columns that varies far less over the rows
than independent columns would. No error bar can tell whether such a place is possible at all. The other lies
in a *hole*: the model is unsure there, and rows drawn as the answers assume would have come nearer.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._fitting.model import FittedModel
from .._grids.free import FreeSet, TableSet
from .._posterior.observations import spread_of
from .._posterior.points import box_points
from .under import inward

# The most rows that are looked at. A hole that these miss holds too little probability to move an answer.
_MOST_ROWS = 4096
# A tie has at most this share of the variance of independent columns; two columns then correlate by 0.6.
_LOOSEST = 0.4
# A tie with less than this share is an equation, up to the rounding of printed numbers.
_EQUATION = 1e-3
# A curved tie leaves at most this share of a column's variance unexplained by a quadratic in the others.
_LOOSEST_CURVE = 0.05
# It is sought among at most this many columns, since its terms grow with their square.
_MOST_CURVED = 10
# And only if the column has this many distinct values for each term, so that no fit is close by chance.
_VALUES_PER_TERM = 3
# A share below this is zero, but for the rounding of doubles.
_ROUNDING = 1e-10
# A column takes part in a tie if its weight is this share of the largest.
_NOTABLE_WEIGHT = 0.1
# A place may lie this share of the rows' range beyond a tie, as a query may beyond a column.
_MARGIN = 0.1
# And this far in any case, in standard deviations of the columns, for the tolerance of a solver.
SLACK = 1e-6
# A ball that should hold this many rows is empty by chance once in a thousand times.
_MISSING_ROWS = 7
# The model is unsure where a band of two error bars each way is as wide as the output's spread,
UNSURE = 0.25
# if that error bar is also this many times its error at new rows.
_WORSE = 2


class Tie(NamedTuple):
    """Every row's unit coordinates u have `low` ≤ u · `weights` + u · `curvature` u ≤ `high`.

    Attributes:
        axes: Those that take a notable part.
        is_equation: Whether it is linear, and the rows have next to no width across it.
    """

    weights: Array
    low: float
    high: float
    axes: list[int]
    is_equation: bool
    curvature: Array | None = None

    def along(self, unit: Array) -> Array:
        bend = 0 if self.curvature is None else np.sum((unit @ self.curvature) * unit, axis=1)
        return np.asarray(unit @ self.weights + bend)

    def limits(self, margin: float = _MARGIN) -> tuple[float, float]:
        slack = margin * (self.high - self.low) + SLACK
        return self.low - slack, self.high + slack

    def is_broken(self, unit: Array, margin: float = _MARGIN) -> Mask:
        along, (low, high) = self.along(unit), self.limits(margin)
        return np.asarray((along < low) | (along > high))


def ties_of(unit: Array, axes: Indices) -> list[Tie]:
    """Those among the `axes` of the rows `unit`."""
    axes = axes[np.ptp(unit, axis=0)[axes] > 0]
    if len(axes) < 2:
        return []
    some = np.unique(unit[_some(np.arange(len(unit)))], axis=0)
    ties = _straight_ties(unit, some, axes)
    for axis in axes.tolist() if len(axes) <= _MOST_CURVED else ():
        is_tied = any(axis in tie.axes for tie in ties)
        if not is_tied and (curved := _curved_tie(unit, some, axis, axes[axes != axis])):
            ties.append(curved)
    return ties


def _straight_ties(unit: Array, some: Array, axes: Indices) -> list[Tie]:
    """The thin principal directions of the correlations. `some` has distinct rows of `unit`."""
    ties = []
    shares, directions = np.linalg.eigh(np.corrcoef(unit[:, axes], rowvar=False))
    spreads = unit.std(axis=0)[axes]
    for share, direction in zip(shares.tolist(), directions.T, strict=True):
        if share > _LOOSEST:
            break
        involved = axes[np.abs(direction) > _NOTABLE_WEIGHT * np.abs(direction).max()]
        # Rows that repeat these columns, such as the time steps of one run, are one draw of them.
        if share < _least_by_chance(len(np.unique(some[:, involved], axis=0)), len(axes)):
            (weights := np.zeros(unit.shape[1]))[axes] = direction / spreads
            along = unit @ weights
            ties.append(Tie(weights, along.min(), along.max(), involved.tolist(), share < _EQUATION))
    return ties


def _curved_tie(unit: Array, some: Array, axis: int, others: Indices) -> Tie | None:
    """If a quadratic in the `others` predicts the column, each row being left out. A product is one."""
    first, second = (others[places] for places in np.triu_indices(len(others)))
    terms, column = (
        np.c_[np.ones(len(some)), some[:, others], some[:, first] * some[:, second]],
        some[:, axis],
    )
    if len(np.unique(column)) < _VALUES_PER_TERM * terms.shape[1]:
        return None
    inverse = np.linalg.pinv(terms, _ROUNDING)
    coefficients, leverages = inverse @ column, np.sum(terms * inverse.T, axis=1)
    residuals = (column - terms @ coefficients) / np.maximum(1 - leverages, _ROUNDING)
    if np.mean(residuals**2) > _LOOSEST_CURVE * column.var():
        return None
    weights, curvature = np.zeros(unit.shape[1]), np.zeros((unit.shape[1],) * 2)
    weights[axis] = -1
    weights[others], curvature[first, second] = np.split(coefficients[1:], [len(others)])
    slopes = np.abs(weights + some @ (curvature + curvature.T)).mean(axis=0) * some.std(axis=0)
    tie = Tie(
        weights, 0, 0, np.flatnonzero(slopes > _NOTABLE_WEIGHT * slopes.max()).tolist(), False, curvature
    )
    along = tie.along(unit)
    return tie._replace(low=along.min(), high=along.max())


def _least_by_chance(rows: int, columns: int) -> float:
    """A share that independent columns rarely fall below.

    The least singular value of a random matrix is near √rows − √columns, and varies by less than one.
    """
    if rows <= columns:
        return -math.inf
    return max(max(1 - (math.sqrt(columns) + 1) / math.sqrt(rows), 0) ** 2, _ROUNDING)


def _some(rows: Indices) -> Indices:
    return rows if len(rows) <= _MOST_ROWS else np.random.default_rng(0).choice(rows, _MOST_ROWS, False)


class Coverage:
    """Of the box by the rows of a model. Grids, whole tables and our own designs cover all of it.

    Points are in the coordinates of the rows.
    """

    def __init__(self, model: FittedModel) -> None:
        self._model, self._points = model, model.data.points
        # Many outputs share their rows and metric, and are asked about the same points in turn.
        self._last: tuple[list[bytes], Array] = ([], np.empty(0))
        self.may_have_gaps = (
            isinstance(self._points, FreeSet)
            and not model.data.designed
            and (not self._points.fills_box or bool(np.isnan(model.data.values).any()))
        )

    @cached_property
    def ties(self) -> list[Tie]:
        if not self.may_have_gaps or self._points.fills_box:
            return []
        return ties_of(self._points.unit, np.flatnonzero(np.equal(self._model.box.label_counts, 0)))

    def in_holes(self, unit: Array, std: Array, output: int) -> Mask:
        """Which points do, given the output's error bars there."""
        if not self.may_have_gaps:
            return np.zeros(len(unit), bool)
        model = self._model.for_output(output)
        least = max(UNSURE * spread_of(model.data.column(output)), _WORSE * model.error_estimate[output])
        is_unsure = np.asarray(std > least)
        if is_unsure.any() and model.groups:
            is_unsure &= self._missing(unit, model.groups[0].posterior.metric(), output) > _MISSING_ROWS
        return is_unsure

    def _missing(self, unit: Array, metric: Array | float, output: int) -> Array:
        key = [np.asarray(part).tobytes() for part in (unit, metric, self._model.data.rows(output))]
        if key != (last := self._last)[0]:
            sets = (unit, self._rows(output), inward(self._model, box_points(self._model.box, _MOST_ROWS)))
            last = self._last = key, missing_rows(*(metric * points for points in sets))
        return last[1]

    def _rows(self, output: int) -> Array:
        """Some that have the output, each once."""
        points, rows = self._points, _some(np.flatnonzero(self._model.data.rows(output)))
        unit = points.box.to_unit(points.cells(rows)) if isinstance(points, TableSet) else points.unit[rows]
        return np.unique(unit, axis=0)


def missing_rows(points: Array, rows: Array, assumed: Array) -> Array:
    """How many rows would be nearer to each point than its nearest is, if they lay as `assumed` points do."""
    from scipy.spatial.distance import cdist

    radii = cdist(points, rows, "sqeuclidean").min(axis=1, keepdims=True)
    return np.asarray(len(rows) * np.mean(cdist(points, assumed, "sqeuclidean") < radii, axis=1))
