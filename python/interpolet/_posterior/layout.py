"""How the rows lie: in groups, on a few levels, along curves, or at rare labels.

A row that shares its group or its level with others is given away by them, as no new query will be. Nothing
here looks at the outputs, or at the order of the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._inputs.box import Box
from .observations import Observations

# An input with fewer values than this is a switch, and queries have no others.
_FEWEST_LEVELS = 3
# An input is swept if it has at most this many values.
_MOST_LEVELS = 64
# And at least this many sites at each, on average.
_SITES_EACH = 3
# An input is crossed with some others if it splits their combinations into this many times more.
_CROSSED = 1.8
# Sites are a full sweep if they fill this share of the product of their inputs' values.
_FULL = 0.6
# Each site is linked to this many neighbours. That joins nearly all of an even sample in two or more inputs.
_LINKS = 4
# Fewer clusters than this are the shape of the source, and not a sample of what it may give.
_FEWEST_CLUSTERS = 5
# Clusters count if they lie this many of their longest links apart.
_APART = 1.5
# In one input chance alone leaves wide gaps, so there it takes this many.
_APART_ON_A_LINE = 10
# Neighbours are sought among at most this many sites.
_MOST_LINKED = 20_000
# And in at most this many inputs.
_MOST_LINKED_INPUTS = 20
# Whether sites lie along a curve is judged by this many neighbours of each.
_AROUND = 6
# They do if their main direction holds this share of their scatter, at the median site.
_STRAIGHT = 0.98
# A label is rare if the most common one has this many times its rows.
_RARER = 5


class Layout(NamedTuple):
    """Of some sites.

    Attributes:
        groups: Each one's group, if they come in groups.
        swept: The continuous inputs that take only a few values.
        is_full: Whether the sites have most combinations of their inputs' values.
    """

    groups: Indices | None
    swept: list[int]
    is_full: bool

    @classmethod
    def of(cls, unit: Array, box: Box, stated: Indices | None = None, *, designed: bool = False) -> "Layout":
        """`stated` groups replace any that could be found. A design can only be a full sweep."""
        levels = [np.unique(column, return_inverse=True)[1] for column in unit.T]
        counts = np.array([level.max() + 1 for level in levels])
        is_full = np.sum(counts > 1) > 1 and math.log(len(unit) / _FULL) >= np.log(counts).sum()
        free = np.flatnonzero(box.continuous & (counts >= _FEWEST_LEVELS)).tolist()
        if stated is not None and np.ptp(stated):
            return cls(np.unique(stated, return_inverse=True)[1], [], False)
        if is_full:
            return cls(None, np.flatnonzero(box.continuous & (counts > 1)).tolist(), True)
        if designed:
            return cls(None, [], False)
        tied = [axis for axis in free if 2 * counts[axis] <= len(unit)]
        few = [axis for axis in tied if counts[axis] <= min(_MOST_LEVELS, len(unit) / _SITES_EACH)]
        groups = _tied_groups([levels[axis] for axis in tied])
        if groups is None and len(free) > 1 and (untied := [axis for axis in free if axis not in tied]):
            groups = _clusters(unit[:, untied])
        return cls(groups, few if groups is None else [], False)


def _combined(levels: list[Indices]) -> Indices:
    """A number for each combination that occurs."""
    combined = levels[0]
    for level in levels[1:]:
        combined = np.unique(combined * (level.max() + 1) + level, return_inverse=True)[1]
    return combined


def _tied_groups(levels: list[Indices]) -> Indices | None:
    """Those of inputs that change only together, once the inputs that are crossed with them are set aside."""
    while 1 < len(levels) <= _MOST_LINKED_INPUTS:
        groups = _combined(levels)
        without = [_combined(levels[:at] + levels[at + 1 :]).max() + 1 for at in range(len(levels))]
        if groups.max() + 1 < _CROSSED * min(without):
            return groups if 2 * (groups.max() + 1) <= len(groups) else None
        levels.pop(int(np.argmin(without)))
    return None


def _clusters(unit: Array) -> Indices | None:
    """The connected parts of the graph of nearest neighbours, if there are several and they lie apart."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    count, dim = unit.shape
    if not _FEWEST_CLUSTERS * _LINKS < count <= _MOST_LINKED or dim > _MOST_LINKED_INPUTS:
        return None
    distances, nearest = KDTree(unit).query(unit, _LINKS + 1)
    links = (np.repeat(np.arange(count), _LINKS + 1), np.ravel(nearest))
    graph = coo_array((np.ones(len(links[0])), links), shape=(count, count))
    parts, groups = csgraph.connected_components(graph, directed=False)
    if parts < _FEWEST_CLUSTERS or 2 * np.bincount(groups).max() > count:
        return None
    ratios = []
    for part in np.argsort(-np.bincount(groups), kind="stable")[: 4 * _FEWEST_CLUSTERS]:
        gap = np.min(KDTree(unit[groups != part]).query(unit[groups == part])[0])
        ratios.append(gap / max(np.median(np.asarray(distances)[groups == part, -1]), np.finfo(float).eps))
    return groups.astype(np.int64) if np.median(ratios) >= (_APART if dim > 1 else _APART_ON_A_LINE) else None


def lie_along_curves(unit: Array) -> bool:
    """Whether points in several inputs have their neighbours on a line. Ranks undo any skew."""
    from scipy.spatial import KDTree
    from scipy.stats import rankdata

    if not 1 < (dim := unit.shape[1]) <= _MOST_LINKED_INPUTS or len(unit) > _MOST_LINKED:
        return False
    if len(unit := np.unique(unit, axis=0)) < _FEWEST_CLUSTERS * _AROUND:
        return False
    for points in (unit, rankdata(unit, axis=0)):
        around = points[KDTree(points).query(points, _AROUND + 1)[1]]
        scatter = np.linalg.svd(around - around.mean(axis=1, keepdims=True), compute_uv=False) ** 2
        if np.median(scatter[:, 0] / scatter.sum(axis=1)) < (_STRAIGHT if points is unit else _STRAIGHT**dim):
            return False
    return True


class RareLabel(NamedTuple):
    """The label at this `place` among those of an input, and its `rows`."""

    axis: int
    place: int
    rows: Indices


def rare_labels(data: Observations) -> list[RareLabel]:
    """Those with too few rows to fix a plane through the continuous inputs, among far more common ones."""
    rare, enough = [], int(data.box.continuous.sum()) + 2
    for axis in np.flatnonzero(data.box.label_counts).tolist():
        indices = np.rint(data.points.unit[:, axis] * (data.box.label_counts[axis] - 1)).astype(np.int64)
        counts = np.bincount(indices)
        for index in np.flatnonzero(
            (counts > 0) & (counts < enough) & (_RARER * counts <= counts.max())
        ).tolist():
            rare.append(RareLabel(axis, index, np.flatnonzero(indices == index)))
    return rare
