"""The sparse-grid engine as one piece of a model: on the runs that lie on a lattice, in bent coordinates."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import Array
from .._errors import PrecisionError
from .._grids.adaptive import AdaptiveLattice
from .._grids.lattices import Lattice
from .._grids.nodes import END, Positions
from .._inputs.box import Box
from .._kernels.kernels import AnyKernel, to_json
from .._kernels.learnt import GridRecipe, Scale, bent, bent_slopes
from .._learning.measuring import rms
from .interface import Moments, Piece
from .points import BOX_POINTS, box_points
from .sparse import SparseEngine

# Chosen kernels that cannot meet the tolerance get one this many times larger, up to the second number.
_LOOSENING, _LOOSEST = 100, 0.5
# The flat part of an error bar is reached where the engine's own is this share of its usual size.
_RISE = 0.01
# Bending moves a node by rounding. Within this distance of it, a query is put back.
_SNAP = 1e-13


class LatticePiece(Piece):
    """The interpolant of `z`, the values on the recipe's scale. Without kernels it chooses them."""

    def __init__(self, lattice: Lattice, z: Array, recipe: GridRecipe, given: Sequence[AnyKernel]) -> None:
        self._bends, self._is_bent = recipe.bends, any(recipe.bends)
        self._lattice = lattice
        kernels, tol = recipe.kernels or tuple(given) or None, recipe.tol
        while True:
            try:
                self.engine = SparseEngine.fit(lattice, *lattice.checked_values(z), kernels, tol)
                break
            except PrecisionError:
                if given or tol >= _LOOSEST:
                    raise
                tol = min(tol * _LOOSENING, _LOOSEST)
        self.recipe = GridRecipe(recipe.bends, None if given else self.engine.kernels, tol, recipe.scale)

    @property
    def exact_moments(self) -> Moments | None:
        return None if self._is_bent or self.recipe.scale is not Scale.PLAIN else self.engine

    def _coordinates(self, unit: Array) -> Array:
        if not self._is_bent:
            return np.ascontiguousarray(np.clip(unit, 0, 1))
        w = bent(unit, self._bends)
        nodes = np.rint(w * END) / END
        return np.ascontiguousarray(np.where(np.abs(w - nodes) < _SNAP, nodes, w))

    def values(self, unit: Array) -> Array:
        return self.engine.values(self._coordinates(unit))

    def gradients(self, unit: Array) -> Array:
        return self.engine.gradients(self._coordinates(unit)) * bent_slopes(unit, self._bends)[:, None]

    def std(self, unit: Array) -> Array:
        """The engine's own, with a flat part away from the nodes: what a lattice misses may lie anywhere."""
        own = self.engine.std(self._coordinates(unit))
        return np.asarray(np.hypot(own, np.minimum(own / _RISE, self._usual_std)) / np.sqrt(2))

    @cached_property
    def _usual_std(self) -> Array:
        return rms(self.engine.std(box_points(self._lattice.box, BOX_POINTS // 4)))

    def predictor(self) -> dict[str, Any]:
        grid, arrays = self._lattice.stored()
        kernels = [to_json(kernel) for kernel in self.engine.kernels]
        own = {"kernels": kernels, "tol": self.recipe.tol, "bends": self._bends, "usual_std": self._usual_std}
        return {"grid": grid | self._lattice.box.to_json(), **arrays, **self.engine.stored(), **own}

    def likelihood(self) -> tuple[Array, Array]:
        return self.engine.likelihood()

    def noise(self) -> Array:
        return self.engine.noise()


def lattice_at(box: Box, positions: Positions) -> Lattice:
    return AdaptiveLattice(box, np.ascontiguousarray(positions))
