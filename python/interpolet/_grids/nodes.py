"""Grid points as integers, and the tree that they form.

A point is a row of *positions*: its unit coordinates times 2²⁶. Along an axis the centre has the two
ends as children, each end has its quarter point, and every later node has the two beside it.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.checks import Indices

Positions: TypeAlias = NDArray[np.int32]
Keys: TypeAlias = NDArray[np.uint64]

END = 1 << _core.MAX_LEVEL
CENTRE = END // 2


def levels_of(positions: NDArray[Any]) -> Indices:
    """The level on which each position appears."""
    levels = _core.MAX_LEVEL + 1 - np.frexp(positions & -positions)[1].astype(np.int64)
    return np.where(positions == CENTRE, 0, np.where(positions % END == 0, 1, levels))


def parents_of(positions: NDArray[Any], levels: Indices) -> Indices:
    step = END >> levels
    inner = (positions - step) | (2 * step)
    return np.where(levels < 2, CENTRE, np.where(levels == 2, np.where(positions < CENTRE, 0, END), inner))


def key_parts(axes: NDArray[Any] | int, positions: NDArray[Any]) -> Keys:
    """What a position adds to its point's key. The centre adds nothing.

    Keys are sums of well-mixed 64-bit numbers, so a neighbour's key follows from a subtraction and an
    addition, and among a million points two collide with a probability of 10⁻⁷.
    """
    mixed = (np.asarray(axes, np.int64) * (2 * END) + positions + 1).astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xD1342543DE82EF95, 0xDA942042E4DD58B5):
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return np.where(positions == CENTRE, np.uint64(0), mixed)


def keys_of(points: NDArray[Any]) -> Keys:
    rows, axes = np.nonzero(points != CENTRE)
    keys = np.zeros(len(points), np.uint64)
    np.add.at(keys, rows, key_parts(axes, points[rows, axes]))
    return keys


class Lookup:
    """Finds points by their keys."""

    def __init__(self, keys: Keys) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    def __call__(self, keys: Keys) -> Indices:
        """The row of each key, or −1."""
        if not len(self._sorted):
            return np.full(keys.shape, -1)
        at = np.minimum(np.searchsorted(self._sorted, keys), len(self._sorted) - 1)
        return np.where(self._sorted[at] == keys, self._order[at], -1)


def missing_ancestors(points: Positions, limit: int, others: Lookup | None = None) -> Positions:
    """The ancestors of `points` that are neither among them nor among `others`, to about `limit`."""
    known, generations, generation = keys_of(points), [points[:0]], points
    while len(generation) and len(known) - len(points) <= limit:
        rows, axes, parents = off_centre(generation, keys_of(generation))
        keys, first = np.unique(parents, return_index=True)
        fresh = (Lookup(known)(keys) < 0) & (others is None or others(keys) < 0)
        generation, moved = generation[rows[first[fresh]]], (np.arange(fresh.sum()), axes[first[fresh]])
        generation[moved] = parents_of(generation[moved], levels_of(generation[moved]))
        known = np.concatenate([known, keys[fresh]])
        generations.append(generation)
    return np.concatenate(generations)


def unasked(points: Positions, asked: Positions) -> Positions:
    """Those of `points` that are not among `asked`."""
    return points[Lookup(keys_of(asked))(keys_of(points)) < 0]


def off_centre(points: Positions, keys: Keys) -> tuple[Indices, Indices, Keys]:
    """For each coordinate that is off the centre: its row, its axis, and the key of the parent along it."""
    rows, axes = np.nonzero(points != CENTRE)
    positions = points[rows, axes]
    above = parents_of(positions, levels_of(positions))
    return rows, axes, keys[rows] - key_parts(axes, positions) + key_parts(axes, above)
