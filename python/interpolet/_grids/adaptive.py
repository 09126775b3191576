"""Any points of a sparse grid: whole level vectors, of which some points were run."""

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

# No block has more than 2 to this power points.
_DEEPEST = 32


class AdaptiveLattice(Lattice):
    def __init__(self, box: Box, positions: Positions) -> None:
        self.box, self.size = box, len(positions)
        self._positions = checks.read_only(np.ascontiguousarray(positions, np.int32))
        self.levels = tuple(nodes.levels_of(positions).max(axis=0).tolist())
        self._layout = _core.Layout.adaptive(self._positions)
        self.slots, self.block_count = self._layout.counts()

    def points(self, start: int, stop: int) -> Array:
        return self.box.from_unit(self._positions[start:stop] / nodes.END)

    def positions(self) -> Positions:
        return self._positions

    def growth_order(self) -> Indices:
        return np.arange(self.size)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": "adaptive"}, {"positions": self._positions}

    def thinned(self, most: int) -> tuple[Lattice, Indices]:
        lattice = AdaptiveLattice(self.box, self._positions[:most]) if self.size > most else self
        return lattice, np.arange(lattice.size)

    def _build_layout(self) -> _core.Layout:
        return self._layout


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
