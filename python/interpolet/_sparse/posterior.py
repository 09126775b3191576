"""The exact kernel interpolant on a lattice, as a posterior."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._expansion.forms import Expansion, summed
from .._expansion.pieces import Pieces
from .._expansion.place import Place, warped
from .._expansion.size import require_size
from .._expansion.sums import of_tensor
from .._grids.lattices import Lattice
from .._grids.points import Arrays
from .._kernels.axes import axes_of
from .._kernels.kernels import Anchored, AnyKernel, all_anchored, form_of, to_json
from .._posterior.interface import Moments, Posterior
from .._posterior.observations import ONLY_ROUNDING, rms
from .._posterior.points import BOX_POINTS, box_points, sobol_points
from .._posterior.transforms import Transform
from .expansion import of_surpluses
from .hyperparameters import GridHyperparameters

# The bytes for each number while moments are taken.
_MOMENT_BYTES = 24


class GridPosterior(Posterior):
    """Of the values `z` with these `ranges`; or if there are none, of the `derived` coefficients."""

    hyperparameters: GridHyperparameters

    def __init__(
        self,
        lattice: Lattice,
        z: Array,
        ranges: Array,
        hyper: GridHyperparameters,
        given: Sequence[AnyKernel],
        derived: Arrays,
        *,
        in_place: bool = False,
    ) -> None:
        self._lattice, self._ranges, self.hyperparameters = lattice, ranges, hyper
        self.outputs, self.needs_calibration = ranges.shape[1], not hyper.are_only_kernels
        # Along a fixed input the model must be constant, or its integrals would count that.
        self.kernels = tuple(
            kernel if not item.is_fixed or all_anchored([kernel]) else Anchored(kernel)
            for kernel, item in zip(hyper.kernels or given, lattice.box.inputs, strict=True)
        )
        # A file has those of a campaign's lattice beside the runs.
        self._z = z if self.needs_calibration else None
        lattice.require_memory((lattice.fit_bytes(self.kernels) - z.itemsize * in_place) * self.outputs)
        kernels = axes_of(self.kernels), all(form_of(kernel).free_mean for kernel in self.kernels)
        if in_place:
            self._grid = _core.GridPosterior.in_place(lattice.layout, kernels, z, ranges, hyper.tol)
            z.flags.writeable = False
            return
        numbers, offsets = (z, None) if len(z) else (derived["coefficients"], derived["offsets"])
        self._grid = _core.GridPosterior(lattice.layout, kernels, numbers, ranges, hyper.tol, offsets)

    @cached_property
    def core_of_mean(self) -> _core.Posterior:
        return self._warped([0.0] * self.outputs)

    @cached_property
    def core(self) -> _core.Posterior:
        self._require_surpluses()
        return self._warped(self._usual_std.tolist()) if self.needs_calibration else self.core_of_mean

    def _warped(self, usual_std: list[float]) -> _core.Posterior:
        warpings = self.hyperparameters.warpings
        return (
            self._grid.posterior(None)
            if warpings is None
            else self._grid.posterior(usual_std).warped(warpings)
        )

    @cached_property
    def _usual_std(self) -> Array:
        return self._mean_std(box_points(self._lattice.box, BOX_POINTS // 4))

    def _mean_std(self, unit: Array) -> Array:
        """The RMS of the grid's own error bars."""
        return rms(self._grid.posterior(None).std(unit).reshape(len(unit), -1))

    def _require_surpluses(self) -> None:
        self._lattice.require_memory(8 * self.outputs)

    def values(self) -> Array:
        if self._z is not None:
            return self._z
        self._require_surpluses()
        return checks.read_only(self._grid.values().reshape(-1, self.outputs))

    def amplitude(self) -> Array:
        self._require_surpluses()
        return np.array(self._grid.likelihood()[0])

    def log_likelihood(self) -> Array:
        self._require_surpluses()
        return np.array(self._grid.likelihood()[1])

    def error_estimate(self) -> Array:
        """Surpluses speak of the whole cube. Error bars show how much of that lies where the inputs do."""
        self._require_surpluses()
        error, box = np.array(self._grid.error()), self._lattice.box
        if box.is_uniform:
            return error
        likely = self._mean_std(box_points(box))
        everywhere = self._mean_std(sobol_points(box.dim, BOX_POINTS))
        return np.asarray(error * np.where(everywhere > 0, likely / (everywhere + 1e-300), 1))

    def moments(self) -> Moments | None:
        if (
            any(self.hyperparameters.warpings or ())
            or self.hyperparameters.transform is not Transform.IDENTITY
        ):
            return None
        return _GridMoments(self._lattice, self._grid, self._ranges)

    def expansion(self, place: Place) -> Expansion:
        require_size(self._lattice.size * self.outputs)
        warpings = self.hyperparameters.warpings or (0.0,) * len(place.unit)
        coordinates, offsets = list(map(warped, place.unit, warpings)), self._grid.stored()[1]
        if spline := self._grid.spline():
            bases = [Pieces.of_splines(*basis) for basis in spline[0]]
            return summed(offsets, [of_tensor(coordinates, bases, spline[1].reshape(-1, self.outputs))])
        surpluses, (low, high) = self._grid.surpluses().reshape(-1, self.outputs), self._ranges
        spreads = np.where(high > low, high - low, np.maximum(np.abs(high), np.finfo(float).tiny))
        forms = list(map(form_of, self.kernels))
        return summed(offsets, of_surpluses(self._lattice.layout, surpluses, spreads, forms, coordinates))

    def stored(self) -> dict[str, Any]:
        """The file's own grid, values and kernels say all of a plain one."""
        if not self.needs_calibration:
            return {}
        grid, arrays = self._lattice.stored()
        return {
            "kind": "grid",
            "grid": grid | self._lattice.box.to_json(),
            **arrays,
            "values": self._z,
            "kernels": [to_json(kernel) for kernel in self.kernels],
            "tol": self.hyperparameters.tol,
            "bends": self.hyperparameters.warpings,
            "usual_std": self._usual_std,
        }

    def coefficients(self) -> Arrays:
        coefficients, offsets = self._grid.stored()
        return {"coefficients": coefficients.reshape(-1, self.outputs), "offsets": offsets}


class _GridMoments(Moments):
    def __init__(self, lattice: Lattice, grid: _core.GridPosterior, ranges: Array) -> None:
        self._lattice, self._grid, self._outputs = lattice, grid, ranges.shape[1]
        # What varies only by rounding has none.
        self._has_indices = ranges[1] - ranges[0] > ONLY_ROUNDING * np.abs(ranges).max(axis=0)

    def mean(self, tilts: Sequence[float]) -> Array:
        return np.array(self._grid.tilted_mean(tilts))

    def variance(self) -> Array:
        self._lattice.require_memory(_MOMENT_BYTES * self._outputs)
        return np.array(self._grid.moments(False)[0])

    def sobol(self) -> tuple[Array, Array]:
        self._lattice.require_memory(_MOMENT_BYTES * self._outputs)
        _, first, total = (np.reshape(part, (-1, self._outputs)) for part in self._grid.moments(True))
        return (first * self._has_indices).T, (total * self._has_indices).T

    def interactions(self) -> Array:
        self._lattice.require_memory(_MOMENT_BYTES * self._outputs)
        upper = self._grid.interactions().reshape(self._lattice.dim, -1, self._outputs) * self._has_indices
        return np.asarray((upper + upper.transpose(1, 0, 2)).T)

    def effect(self, axis: int, unit: Array) -> Array:
        return self._grid.effect(axis, np.clip(unit, 0, 1)).reshape(len(unit), self._outputs)
