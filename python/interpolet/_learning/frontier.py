"""Predicts the surpluses of points that have not been run, from those of their parents.

Along each input, surpluses shrink from level to level by a ratio that the runs reveal. A point's
gain is its predicted surplus times the L² norm of its basis function. The constants here come from a
search over six simulators of the accuracy benchmark; none of them is critical.
"""

from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array, Indices, Mask
from .._grids import nodes
from .._grids.nodes import END, Keys, Positions

# A small surplus may be an accident, such as a change of sign. So it counts as at least this share
# of its neighbours on the same level.
_NEIGHBOUR = 0.2
# How far a candidate inherits its parents' departures from the inputs' ratios, and their largest logarithm.
_INHERITANCE, _LARGEST_DEPARTURE = 0.3, 2
# A surplus this many times its largest parent's was not foreseen, and neither would its neighbours' be.
# They are expected to have the second number as their share of it.
_SURPRISE, _BESIDE_SURPRISE = 10, 0.5
# No surplus counts as smaller than rounding.
_TINY = 1e-16
# Measured ∫ φ² of a cardinal function: at an end, and inside over the node spacing.
_END_VOLUME, _INNER_VOLUME = 0.15, 0.9

# Before any run, the squared ratio on level j ≤ 2 is this to the power j.
_FIRST_PRIOR = 0.1
# Higher levels lean on the level below, within these bounds, as if on this many pairs.
_PRIOR_BOUNDS, _PRIOR_PAIRS = (1e-3, 0.25), 0.3
# The least squared ratio above level 1.
_FASTEST_DECAY = 1e-5
# An input that has shown no effect may yet have one, where the others are off their centres. Its ratio on
# level 1 is at least this over the squared number of pairs, and at least the second number.
_HIDDEN_EFFECT, _LEAST_EFFECT = 0.03, 1e-6


def volumes(levels: Indices) -> Array:
    """About the integral of a squared cardinal function, along one input."""
    return np.where(levels == 0, 1.0, np.where(levels == 1, _END_VOLUME, _INNER_VOLUME * 0.5**levels))


class _Edges(NamedTuple):
    """Pairs of a point and its parent along an axis, with the point's level along it."""

    rows: Indices
    axes: Indices
    parents: Indices
    levels: Indices

    def where(self, chosen: Mask) -> "_Edges":
        return _Edges(*(part[chosen] for part in self))


class Frontier:
    """The points asked for so far, with the size of their surpluses: NaN where that is not known.

    Args:
        doubt: A surplus counts as at least this share of its prediction.
        orphan: The factor on a candidate for each parent that was not thought worth a run.

    Attributes:
        outermost: Which points are no other's parent.
        ratios: By input and level, a surplus over its parent's.
        sizes: The surpluses, raised where they look like accidents.
        departures: By point and input, the logarithm of its surplus over what the ratio foresaw.
    """

    def __init__(self, points: Positions, sizes: Array, *, doubt: float, orphan: float) -> None:
        self.orphan = orphan
        self.points, self.levels, self.keys = points, nodes.levels_of(points), nodes.keys_of(points)
        self.find, self.volumes = nodes.Lookup(self.keys), volumes(self.levels).prod(axis=1)
        self._depths = self.levels.sum(axis=1)
        edges = self._edges(points, self.keys)
        edges = edges.where(edges.parents >= 0)
        self.outermost = np.bincount(edges.parents, minlength=len(points)) == 0

        # The centre's surplus is the value itself, which says nothing: the spread stands in.
        unknown = np.isnan(sizes) & (self._depths > 0)
        seen = np.where(self._depths == 0, 1, np.fmax(sizes, _TINY))
        self.ratios = self._measure_ratios(edges.where(~unknown[edges.rows] & ~unknown[edges.parents]), seen)
        seen, self.sizes, surprising = self._predict_downwards(edges, seen, unknown, doubt)
        self._siblings = self._look_sideways(edges, seen, surprising)
        self.departures = self._measure_departures(edges)

    def _edges(self, points: Positions, keys: Keys) -> _Edges:
        """A parent that is not among the frontier's points is −1."""
        rows, axes, parent_keys = nodes.off_centre(points, keys)
        return _Edges(rows, axes, self.find(parent_keys), nodes.levels_of(points[rows, axes]))

    def _measure_ratios(self, edges: _Edges, seen: Array) -> Array:
        """ratio² = Σ w child² / Σ w parent², with w the child's volume; then drawn towards a prior."""
        weights, shape = self.volumes[edges.rows], (self.points.shape[1], _core.MAX_LEVEL + 1)
        children, parents, pairs = (
            np.bincount(edges.axes * shape[1] + edges.levels, terms, shape[0] * shape[1]).reshape(shape)
            for terms in (weights * seen[edges.rows] ** 2, weights * seen[edges.parents] ** 2, None)
        )
        least_effect = np.maximum(_HIDDEN_EFFECT / np.maximum(pairs[:, 1], 1) ** 2, _LEAST_EFFECT)
        squares = np.ones(shape)
        for level in range(1, shape[1]):
            prior = np.clip(squares[:, level - 1], *_PRIOR_BOUNDS) if level > 2 else _FIRST_PRIOR**level
            least, prior_pairs = (least_effect**2, 1e-9) if level == 1 else (_FASTEST_DECAY, _PRIOR_PAIRS)
            measured = np.clip(children[:, level] / np.maximum(parents[:, level], 1e-300), least, 1.0)
            trust = pairs[:, level] / (pairs[:, level] + prior_pairs)
            squares[:, level] = prior * (measured / prior) ** trust
        return np.sqrt(squares)

    def _predict_downwards(
        self, edges: _Edges, seen: Array, unknown: Mask, doubt: float
    ) -> tuple[Array, Array, Mask]:
        """From the centre outwards: `seen` with the unknown ones predicted, the sizes, and the surprises."""
        sizes, surprising = seen.copy(), np.zeros(len(seen), bool)
        for depth in range(1, self._depths.max() + 1):
            rows, axes, parents, levels = edges.where(self._depths[edges.rows] == depth)
            largest = np.zeros(len(seen))
            np.maximum.at(largest, rows, seen[parents])
            surprising |= (largest > 0) & (seen > _SURPRISE * largest)
            predicted = _mean_by_row(rows, seen[parents] * self.ratios[axes, levels], len(seen))
            seen = np.maximum(seen, predicted * unknown)
            sizes = np.maximum(sizes, np.maximum(seen, doubt * predicted))
        return seen, sizes, surprising

    def _look_sideways(self, edges: _Edges, seen: Array, surprising: Mask) -> tuple[Positions, Array]:
        """Raises each size towards its neighbours'. Returns the new neighbours of surprises, with gains."""
        rows, axes, _, levels = edges
        here = self.points[rows, axes].astype(np.int64)
        siblings, gains = [], []
        for sign in (-1, 1):
            beside = np.where(levels == 1, END - here, (here + sign * (2 * END >> levels)) % (2 * END))
            found = self.find(self.keys[rows] - nodes.key_parts(axes, here) + nodes.key_parts(axes, beside))
            np.maximum.at(self.sizes, rows[found >= 0], _NEIGHBOUR * seen[found[found >= 0]])
            fresh = np.flatnonzero(surprising[rows] & (found < 0) & (beside <= END))
            siblings.append(self.points[rows[fresh]])
            siblings[-1][np.arange(len(fresh)), axes[fresh]] = beside[fresh]
            gains.append(_BESIDE_SURPRISE * (seen * np.sqrt(self.volumes))[rows[fresh]])
        return np.concatenate(siblings), np.concatenate(gains)

    def _measure_departures(self, edges: _Edges) -> Array:
        rows, axes, parents, levels = edges
        logs = np.log(self.sizes[rows] / (self.sizes[parents] * self.ratios[axes, levels]))
        departures = np.zeros(self.points.shape)
        departures[rows, axes] = np.clip(logs, -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE) * (
            self._depths[rows] > 1
        )
        return departures

    def candidates(
        self,
        count: int,
        *,
        caps: Indices | int = _core.MAX_LEVEL,
        largest_block: float = np.inf,
        leftmost: bool = False,
    ) -> tuple[Positions, Array]:
        """Up to `count` promising new children, then the new neighbours of surprises, with their gains.

        Their levels are within `caps`, and their blocks within `largest_block` points.
        """
        blocks = nodes.new_counts(self.levels).astype(float).prod(axis=1, keepdims=True)
        allowed = (self.levels < caps) & (blocks * np.where(self.levels == 1, 1, 2) <= largest_block)
        rows, along, positions, keys = self._new_children(allowed, sides=1 if leftmost else 2)

        best = np.argsort(-self._rough_gains()[rows, along], kind="stable")[:count]
        best = best[np.sort(np.unique(keys[best], return_index=True)[1])]
        points = self.points[rows[best]]
        points[np.arange(len(best)), along[best]] = positions[best]
        gains = self._gains(points, keys[best])
        if leftmost:
            return points, gains
        return np.concatenate([points, self._siblings[0]]), np.concatenate([gains, self._siblings[1]])

    def _new_children(self, allowed: Mask, sides: int) -> tuple[Indices, Indices, Indices, Keys]:
        """Each one's parent, the axis along which it differs, its position there, and its key."""
        axes = np.arange(self.points.shape[1])
        rest, found = self.keys[:, None] - nodes.key_parts(axes, self.points), []
        for child in nodes.children_of(self.points, self.levels)[:sides]:
            keys = rest + nodes.key_parts(axes, child)
            rows, along = np.nonzero(allowed & (self.find(keys) < 0))
            found.append((rows, along, child[rows, along], keys[rows, along]))
        rows, along, positions, keys = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return rows, along, positions, keys

    def _rough_gains(self) -> Array:
        """By point and input, the gain of a child as that one parent foresees it."""
        axes, above = np.arange(self.points.shape[1]), np.minimum(self.levels + 1, _core.MAX_LEVEL)
        own = (self.sizes * self.volumes**0.5)[:, None]
        gains: Array = own * self.ratios[axes, above] * np.sqrt(volumes(above) / volumes(self.levels))
        return gains

    def _gains(self, points: Positions, keys: Keys) -> Array:
        """The gains as all of each point's parents foresee them."""
        rows, axes, parents, levels = self._edges(points, keys)
        there, others = parents >= 0, np.maximum(np.bincount(rows)[rows] - 1, 1)
        inherited = (self.departures.sum(axis=1)[parents] - self.departures[parents, axes]) / others
        predictions = self.sizes[parents] * self.ratios[axes, levels] * np.exp(_INHERITANCE * inherited)
        log_norms = np.bincount(
            rows, 0.5 * np.log(volumes(levels)) + np.log(self.orphan) * ~there, len(points)
        )
        gains: Array = _mean_by_row(rows[there], predictions[there], len(points)) * np.exp(log_norms)
        return gains


def _mean_by_row(rows: Indices, predictions: Array, count: int) -> Array:
    """For each row, (mean √prediction)², which leans to the small ones; zero if it has none."""
    roots = np.bincount(rows, np.sqrt(predictions), count)
    mean: Array = (roots / np.maximum(np.bincount(rows, minlength=count), 1)) ** 2
    return mean
