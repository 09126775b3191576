"""The paper's engine: the exact kernel interpolant on a lattice."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._grids.adaptive import AdaptiveLattice
from .._grids.lattices import Lattice
from .._grids.points import Arrays
from .._grids.runs import Runs
from .._kernels.axes import axes_of
from .._kernels.kernels import Anchored, AnyKernel, all_anchored
from .._learning.estimate import Estimate
from .._learning.likelihood import ONLY_ROUNDING, ROUNDING, amplitude_and_likelihood
from .._learning.measuring import rms
from .._learning.selection import fit_chosen
from .interface import Engine, Moments
from .points import BOX_POINTS, box_points, sobol_points

# A regular grid with more values than this rebuilds them on request, and keeps no copy.
_KEPT_VALUES = 1 << 23
# Bytes for each number while moments are taken, and while stored coefficients are loaded.
_MOMENT_BYTES, _LOADING_BYTES = 24, 10
# The convergence curve refits at most this many runs, and divides them by the second number each time.
_MOST_REFITTED, _SHRINK = 100_000, 1.6
# Its models need no accuracy beyond their surpluses' size.
_ANY_TOL = 0.5


class SparseEngine(Engine, Moments):
    """The extension's model, with what its surpluses say of its error."""

    def __init__(
        self,
        lattice: Lattice,
        kernels: tuple[AnyKernel, ...],
        model: _core.Model,
        ranges: Array,
        values: Array | None,
    ) -> None:
        self._lattice, self.kernels, self._model = lattice, kernels, model
        self._ranges, self._values, self._outputs = ranges, values, ranges.shape[1]

    @classmethod
    def fit(
        cls, lattice: Lattice, values: Array, ranges: Array, kernels: tuple[AnyKernel, ...] | None, tol: float
    ) -> "SparseEngine":
        kept = None
        if values.size <= _KEPT_VALUES or isinstance(lattice, AdaptiveLattice):
            values = kept = checks.read_only(_core.copied(values).reshape(values.shape))
        if kernels is not None and not lattice.box.continuous.all():
            # Along a fixed input the model must be constant, or its integrals would count that.
            pairs = zip(kernels, lattice.box.continuous, strict=True)
            kernels = tuple(own if varies or all_anchored([own]) else Anchored(own) for own, varies in pairs)
        runs = Runs(lattice, values)
        kernels, model = fit_chosen(runs, tol) if kernels is None else (kernels, runs.fit(kernels, tol))
        return cls(lattice, kernels, model, ranges, kept)

    @classmethod
    def from_coefficients(
        cls, lattice: Lattice, arrays: Arrays, kernels: tuple[AnyKernel, ...], tol: float
    ) -> "SparseEngine":
        lattice.require_memory(_LOADING_BYTES * len(offsets := arrays["offsets"].tolist()))
        model = _core.Model(
            lattice.layout,
            axes_of(kernels),
            arrays["coefficients"],
            tol,
            None,
            offsets,
        )
        return cls(lattice, kernels, model, arrays["ranges"], None)

    def values(self, unit: Array) -> Array:
        return self._model.evaluate(unit).reshape(len(unit), self._outputs)

    def gradients(self, unit: Array) -> Array:
        for name, kernel in zip(self._lattice.box.names, self.kernels, strict=True):
            if kernel.nu <= 0.5:
                raise ValueError(
                    f"the kernel of input {name} has no derivative "
                    f"at nu = {kernel.nu}; gradients need nu > 0.5"
                )
        return self._model.gradient(unit).reshape(len(unit), self._outputs, self._lattice.dim)

    def std(self, unit: Array) -> Array:
        """The amplitude times the power function.

        One amplitude cannot know that skipped points were skipped because little happens there. So with
        anchored kernels the surpluses predicted nearby cap it.
        """
        power = self._model.power(unit)
        std = np.outer(power, self.likelihood()[0])
        if not all_anchored(self.kernels):
            return std
        if self._lattice.size > 1 and self._lattice.skips_points:
            np.minimum(std, self._estimate.local(unit), out=std)
        # The amplitude leaves out the values' rounding, but between the runs it is an error too.
        rounding = ROUNDING * self._sizes * self._varying
        np.maximum(std, np.outer(power > 0, rounding), out=std)
        return std

    def noise(self) -> Array:
        return np.zeros(self._outputs)

    def error(self) -> Array:
        return self._error

    @cached_property
    def _error(self) -> Array:
        """Surpluses speak of the whole cube.

        The error bars show how much of that lies where the inputs do.
        """
        if (box := self._lattice.box).is_uniform:
            return self._estimate.rms
        likely, everywhere = rms(self.std(box_points(box))), rms(self.std(sobol_points(box.dim, BOX_POINTS)))
        return np.asarray(self._estimate.rms * np.where(everywhere > 0, likely / (everywhere + 1e-300), 1))

    def likelihood(self) -> tuple[Array, Array]:
        return self._likelihood

    @property
    def moments(self) -> Moments:
        return self

    def mean(self, tilts: Sequence[float]) -> Array:
        return np.array(self._model.mean(tilts))

    def variance(self) -> Array:
        self._lattice.require_memory(_MOMENT_BYTES * self._outputs)
        return np.array(self._model.moments(False)[0])

    def sobol(self) -> tuple[Array, Array]:
        self._lattice.require_memory(_MOMENT_BYTES * self._outputs)
        _, first, total = (np.reshape(part, (-1, self._outputs)) for part in self._model.moments(True))
        return (first * self._has_indices).T, (total * self._has_indices).T

    def interactions(self) -> Array:
        self._lattice.require_memory(_MOMENT_BYTES * self._outputs)
        upper = self._model.interactions().reshape(self._lattice.dim, -1, self._outputs) * self._has_indices
        return np.asarray((upper + upper.transpose(1, 0, 2)).T)

    def effect(self, axis: int, unit: Array) -> Array:
        return self._model.effect(axis, np.clip(unit, 0, 1)).reshape(len(unit), self._outputs)

    @property
    def _has_indices(self) -> checks.Mask:
        """What varies only by rounding has none."""
        return np.asarray(np.diff(self._ranges, axis=0)[0] > ONLY_ROUNDING * self._sizes)

    def convergence(self, output: int) -> tuple[list[int], list[float]]:
        lattice = self._lattice
        counts, errors = [lattice.size], [float(self.error()[output])]
        if lattice.size > _MOST_REFITTED:
            return counts, errors
        order = lattice.growth_order()
        positions, values = lattice.positions()[order], self.data()[order, output : output + 1]
        # Up to 4n + 1 runs only open the inputs, one at a time.
        while (count := int(counts[-1] / _SHRINK)) > 4 * lattice.dim:
            part = AdaptiveLattice(lattice.box, positions[:count])
            earlier = SparseEngine.fit(part, *part.checked_values(values[:count]), self.kernels, _ANY_TOL)
            counts.append(count)
            errors.append(float(earlier.error()[0]))
        return counts, errors

    def data(self) -> Array:
        if self._values is not None:
            return self._values.reshape(-1, self._outputs)
        self._lattice.require_memory(8 * self._outputs)
        rows, places = self._model.values().reshape(-1, self._outputs), self._lattice.places
        return checks.read_only(rows if places is None else rows[places])

    def stored(self) -> Arrays:
        if self._values is not None:
            return {"values": self.data()}
        coefficients, offsets = self._model.stored()
        rows = coefficients.reshape(-1, self._outputs)
        return {"coefficients": rows, "offsets": offsets, "ranges": self._ranges}

    @property
    def _sizes(self) -> Array:
        return np.asarray(np.abs(self._ranges).max(axis=0))

    @property
    def _varying(self) -> checks.Mask:
        return np.asarray(self._ranges[0] < self._ranges[1])

    @cached_property
    def _likelihood(self) -> tuple[Array, Array]:
        offsets = self._model.stored()[1]
        return amplitude_and_likelihood(self._lattice, self.kernels, self._surpluses(), offsets, self._sizes)

    @cached_property
    def _estimate(self) -> Estimate:
        low, high = self._ranges
        spreads = np.where(high > low, (high - low) / 4, np.maximum(np.abs(high), 1e-300))
        return Estimate(self._lattice, self._surpluses(), spreads)

    def _surpluses(self) -> Array:
        self._lattice.require_memory(8 * self._outputs)
        return self._model.surpluses().reshape(self._lattice.slots, -1)
