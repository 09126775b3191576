"""Predicts the surpluses of points that have not been run, from those of their parents.

Along each input, surpluses shrink from level to level by a ratio that the runs reveal. A point's
gain is its predicted surplus times the L² norm of its basis function. The constants here come from a
search over the simulators of the accuracy benchmark; none of them is critical.
"""

import numpy as np

from .. import _core
from .._base.checks import Array, Indices
from .._grids import nodes
from .._grids.nodes import CENTRE, END, Keys, Positions

# A small surplus may be an accident, such as a change of sign. So it counts as at least this share
# of its neighbours on the same level.
_NEIGHBOUR = 0.2
# How far a candidate inherits its parents' departures from the inputs' ratios.
_INHERITANCE = 0.3
# A surplus this many times its largest parent's was not foreseen, and neither would its neighbours' be.
_SURPRISE = 10
_TINY = 1e-16


def volumes(levels: Indices) -> Array:
    """About the integral of a squared cardinal function, along one input."""
    return np.where(levels == 0, 1.0, np.where(levels == 1, 0.15, 0.9 * 0.5**levels))


class Frontier:
    """The points asked for so far, with the size of their surpluses: NaN where that is not known.

    Args:
        doubt: A surplus counts as at least this share of its prediction.
        orphan: The factor on a candidate for each parent that was not thought worth a run.

    Attributes:
        outermost: Which points are no other's parent.
    """

    def __init__(self, points: Positions, sizes: Array, *, doubt: float, orphan: float) -> None:
        self.orphan = orphan
        self.points, self.levels, self.keys = points, nodes.levels_of(points), nodes.keys_of(points)
        self.find, self.volumes = nodes.Lookup(self.keys), volumes(self.levels).prod(axis=1)
        rows, axes, parents = self._parents(points, self.keys)
        rows, axes, parents = (part[parents >= 0] for part in (rows, axes, parents))
        levels, depths = self.levels[rows, axes], self.levels.sum(axis=1)
        layers = [np.flatnonzero(depths[rows] == depth) for depth in range(1, depths.max() + 1)]
        self.outermost = np.bincount(parents, minlength=len(points)) == 0

        unknown, seen = np.isnan(sizes) & (depths > 0), np.fmax(sizes, _TINY)
        seen[depths == 0] = 1
        pairs = ~unknown[rows] & ~unknown[parents]
        weights = self.volumes[rows[pairs]]
        self.ratios = _ratios(
            axes[pairs],
            levels[pairs],
            weights * seen[rows[pairs]] ** 2,
            weights * seen[parents[pairs]] ** 2,
            points.shape[1],
        )

        self.sizes, surprising = seen.copy(), np.zeros(len(points), bool)
        for at in layers:
            largest = np.zeros(len(points))
            np.maximum.at(largest, rows[at], seen[parents[at]])
            surprising |= (largest > 0) & (seen > _SURPRISE * largest)
            predicted = _mean_by_row(
                rows[at], seen[parents[at]] * self.ratios[axes[at], levels[at]], len(points)
            )
            seen = np.maximum(seen, predicted * unknown)
            self.sizes = np.maximum(self.sizes, np.maximum(seen, doubt * predicted))
        here = points[rows, axes].astype(np.int64)
        siblings, gains = [], []
        for sign in (-1, 1):
            beside = np.where(levels == 1, END - here, (here + sign * (2 * END >> levels)) % (2 * END))
            found = self.find(self.keys[rows] - nodes.key_parts(axes, here) + nodes.key_parts(axes, beside))
            np.maximum.at(self.sizes, rows[found >= 0], _NEIGHBOUR * seen[found[found >= 0]])
            fresh = np.flatnonzero(surprising[rows] & (found < 0) & (beside <= END))
            siblings.append(points[rows[fresh]])
            siblings[-1][np.arange(len(fresh)), axes[fresh]] = beside[fresh]
            gains.append(0.5 * (seen * np.sqrt(self.volumes))[rows[fresh]])
        self._siblings = np.concatenate(siblings), np.concatenate(gains)
        self.departures = np.zeros(points.shape)
        departures = np.log(self.sizes[rows] / (self.sizes[parents] * self.ratios[axes, levels]))
        self.departures[rows, axes] = np.clip(departures, -2, 2) * (depths[rows] > 1)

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
        axes, above = np.arange(self.points.shape[1]), np.minimum(self.levels + 1, _core.MAX_LEVEL)
        blocks = nodes.new_counts(self.levels).astype(float).prod(axis=1, keepdims=True)
        rough = (
            (self.sizes * self.volumes**0.5)[:, None]
            * self.ratios[axes, above]
            * np.sqrt(volumes(above) / volumes(self.levels))
        )
        allowed = (self.levels < caps) & (blocks * np.where(self.levels == 1, 1, 2) <= largest_block)
        rest, found = self.keys[:, None] - nodes.key_parts(axes, self.points), []
        for child in nodes.children_of(self.points, self.levels)[: 1 if leftmost else 2]:
            keys = rest + nodes.key_parts(axes, child)
            rows, along = np.nonzero(allowed & (self.find(keys) < 0))
            found.append((rows, along, child[rows, along], keys[rows, along]))
        rows, along, positions, keys = (np.concatenate(parts) for parts in zip(*found, strict=True))
        best = np.argsort(-rough[rows, along], kind="stable")[:count]
        best = best[np.sort(np.unique(keys[best], return_index=True)[1])]
        points = self.points[rows[best]]
        points[np.arange(len(best)), along[best]] = positions[best]
        gains = self._gains(points, keys[best])
        if leftmost:
            return points, gains
        return np.concatenate([points, self._siblings[0]]), np.concatenate([gains, self._siblings[1]])

    def _gains(self, points: Positions, keys: Keys) -> Array:
        rows, axes, parents = self._parents(points, keys)
        levels, there = nodes.levels_of(points[rows, axes]), parents >= 0
        others = np.maximum(np.bincount(rows)[rows] - 1, 1)
        inherited = (self.departures.sum(axis=1)[parents] - self.departures[parents, axes]) / others
        predictions = self.sizes[parents] * self.ratios[axes, levels] * np.exp(_INHERITANCE * inherited)
        logs = 0.5 * np.log(volumes(levels)) + np.log(self.orphan) * ~there
        gains: Array = _mean_by_row(rows[there], predictions[there], len(points)) * np.exp(
            np.bincount(rows, logs, len(points))
        )
        return gains

    def _parents(self, points: Positions, keys: Keys) -> tuple[Indices, Indices, Indices]:
        """For each coordinate that is off the centre: its row, its axis, and the parent's row or −1."""
        rows, axes = np.nonzero(points != CENTRE)
        own = points[rows, axes]
        above = nodes.parents_of(own, nodes.levels_of(own))
        return rows, axes, self.find(keys[rows] - nodes.key_parts(axes, own) + nodes.key_parts(axes, above))


def _mean_by_row(rows: Indices, predictions: Array, count: int) -> Array:
    """For each row, a mean of its parents' predictions that leans to the small ones; zero if it has none."""
    mean: Array = (
        np.bincount(rows, np.sqrt(predictions), count) / np.maximum(np.bincount(rows, minlength=count), 1)
    ) ** 2
    return mean


def _ratios(axes: Indices, levels: Indices, child: Array, parent: Array, dim: int) -> Array:
    """By input and level, the ratio of surpluses to their parents', from pairs of weighted squares.

    Levels with few pairs or none lean on the level below.
    """
    shape = (dim, _core.MAX_LEVEL + 1)
    above, below, pairs = (
        np.bincount(axes * shape[1] + levels, weights, dim * shape[1]).reshape(shape)
        for weights in (child, parent, None)
    )
    # An input that has shown no effect may yet have one, where the others are off their centres.
    squares, least = np.ones(shape), np.maximum(0.03 / np.maximum(pairs[:, 1], 1) ** 2, 1e-6) ** 2
    for level in range(1, shape[1]):
        prior = np.clip(squares[:, level - 1], 1e-3, 0.25) if level > 2 else 0.1**level
        seen = np.clip(
            above[:, level] / np.maximum(below[:, level], 1e-300), least if level == 1 else 1e-5, 1.0
        )
        squares[:, level] = prior * (seen / prior) ** (
            pairs[:, level] / (pairs[:, level] + (0.3 if level > 1 else 1e-9))
        )
    return np.sqrt(squares)
