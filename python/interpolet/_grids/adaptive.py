"""Any points of a sparse grid: whole level vectors, of which some points were run."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base import checks
from .._base.checks import Array, Indices
from .._inputs.box import Box
from . import nodes
from .lattices import Lattice
from .nodes import Positions
from .points import Arrays

Steps = tuple[tuple[int, int], ...]

# Estimating a hole's value takes a column of surpluses. These bound the numbers, and the holes.
# Loading a model fills its holes again, so both are part of the file format.
_HOLE_WORK, _MOST_HOLES = 4_000_000, 500
# The search for holes gives up at this many times the number that can be filled.
_HOLES_SEEN = 100
# The layout may have this many level vectors for each one with a run, and this many more.
_SPARE_FACTOR, _SPARE_BLOCKS = 20, 100_000
# No block has more than 2 to this power points.
_DEEPEST = 32


class AdaptiveLattice(Lattice):
    def __init__(self, box: Box, positions: Positions) -> None:
        self.box, self._positions, self.size = box, checks.read_only(positions), len(positions)
        levels = nodes.levels_of(positions).astype(np.uint8)
        self.levels = tuple(levels.max(axis=0).tolist())
        vectors = np.unique(levels.view(f"V{box.dim}")).view(np.uint8).reshape(-1, box.dim)
        self._vectors = _closure(vectors)
        self.slots = sum(math.prod(max(2, 1 << (level - 1)) for _, level in steps) for steps in self._vectors)
        self.block_count = len(self._vectors)

    @cached_property
    def places(self) -> Indices:
        return self.locate(self._positions)

    @cached_property
    def holes(self) -> Positions:
        """The coarsest, if there are very many."""
        limit = min(max(_HOLE_WORK // self.slots, 1), _MOST_HOLES)
        holes = nodes.missing_ancestors(self._positions, _HOLES_SEEN * limit)
        return holes[np.argsort(self.locate(holes))[:limit]]

    def points(self, start: int, stop: int) -> Array:
        return self.box.from_unit(self._positions[start:stop] / nodes.END)

    def positions(self) -> Positions:
        return self._positions

    def growth_order(self) -> Indices:
        return np.arange(self.size)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": "adaptive"}, {"positions": self._positions}

    def thinned(self, values: Array, most: int) -> tuple[Lattice, Array]:
        return (AdaptiveLattice(self.box, self._positions[:most]) if self.size > most else self), values[
            :most
        ]

    def _build_layout(self) -> _core.Layout:
        return _core.Layout(self.dim, self._vectors)


def _closure(vectors: NDArray[np.uint8]) -> list[Steps]:
    """These level vectors and all below them, by their sum."""
    lists: list[list[tuple[int, int]]] = [[] for _ in vectors]
    rows, axes = np.nonzero(vectors)
    for row, axis, level in zip(rows.tolist(), axes.tolist(), vectors[rows, axes].tolist(), strict=True):
        lists[row].append((axis, level))
    waiting = [tuple(steps) for steps in lists]
    found = set(waiting)
    while waiting:
        steps = waiting.pop()
        for i, (axis, level) in enumerate(steps):
            lower = steps[:i] + (((axis, level - 1),) if level > 1 else ()) + steps[i + 1 :]
            if lower not in found:
                found.add(lower)
                waiting.append(lower)
        if len(found) > _SPARE_FACTOR * len(vectors) + _SPARE_BLOCKS:
            raise ValueError("the points are too far from a sparse grid: most of their ancestors are missing")
    return sorted(found, key=lambda steps: (sum(level for _, level in steps), steps))


def checked_positions(stored: NDArray[Any], dim: int) -> Positions:
    """Positions from a file."""
    if stored.ndim != 2 or stored.shape[1] != dim or np.any((stored < 0) | (stored > nodes.END)):
        raise ValueError("its points are not on the grid")
    if len(np.unique(nodes.keys_of(stored))) < len(stored):
        raise ValueError("it has a point twice")
    depths = np.maximum(nodes.levels_of(stored) - 1, stored != nodes.CENTRE).sum(axis=1)
    if depths.max(initial=0) > _DEEPEST:
        raise ValueError("its points are too deep in the grid")
    return stored.astype(np.int32)
