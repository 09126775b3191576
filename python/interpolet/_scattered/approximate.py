"""A Gaussian process on more sites than a dense matrix can hold."""

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._base.checks import Array
from .._base.machine import require_memory
from .._kernels.kernels import AnyKernel
from .._posterior.calibration import HeldOut, cross_validated_likelihood
from .hyperparameters import Approximation, ProcessHyperparameters
from .process import MOST_HELD_OUT, NUGGET_GROWTH, Component, Process
from .search import local_kernel
from .sites import Sample
from .tuning import nugget

# At most one site in this many is held out.
_SITES_PER_HELD_OUT = 20
# The most inducing points of a low-rank part.
_RANK = 1280
# It takes fewer once they leave this share of the noise's variance, over the root of the number of sites.
_ENOUGH = 0.3
# The rows from which local kriging predicts.
_NEIGHBOURS = 96
# An approximation limits the accuracy if doubling it lowers the held-out mean square by this factor.
_CLEARLY = 0.9
# The sites from which the amplitude is estimated.
_AMPLITUDE_SITES = 1000


class ApproximateProcess(Process):
    """A low-rank process, local kriging, or the first and then the second on what it leaves.

    The first sites are held out. The low-rank part never sees them, and local kriging leaves each out in
    turn. Unless the hyperparameters say which parts to use, those sites decide.
    """

    def __init__(self, sample: Sample, hyper: ProcessHyperparameters, given: Sequence[AnyKernel]) -> None:
        super().__init__(sample, hyper, given)
        numbers = 8 * _RANK**2 + 6 * sample.unit.size + 6 * sample.z.size
        require_memory(8 * numbers, f"a fit of {len(sample):,} rows")
        self._held = slice(min(MOST_HELD_OUT, len(sample) // _SITES_PER_HELD_OUT))
        degrees, _, forms = self._dense(sample.take(slice(_AMPLITUDE_SITES)))[0].evidence()
        self._kernel_squares = sample.squared_amplitudes(np.array(forms), degrees, hyper.noise)
        self._low_ranks: dict[int, Component] = {}
        self._way = hyper.approximation or self._choose()
        self.hyperparameters = dataclasses.replace(hyper, approximation=self._way)
        self.limited = self._way.limiting
        self._components = self._build(self._way)
        self._squares = self._kernel_squares if self._way.local is None else self._local_squares()

    def _low_rank(self, rank: int) -> Component:
        if rank not in self._low_ranks:
            rest, noise = self.sample.take(slice(self._held.stop, None)), self.hyperparameters.noise
            rows, enough = rest.rows(noise * rest.weights), _ENOUGH * noise / math.sqrt(len(rest))
            core = self._covariance.low_rank(rows, rank, enough)
            self._low_ranks[rank] = Component(
                core, rows, {"method": "low rank", "rank": rank, "enough": enough}
            )
        return self._low_ranks[rank]

    def _residuals(self, rank: int) -> Sample:
        if not rank:
            return self.sample
        fitted = self._low_rank(rank).core.mean(self.sample.unit).reshape(self.sample.z.shape)
        return dataclasses.replace(self.sample, z=self.sample.z - fitted)

    def _build(self, way: Approximation, neighbours: int = _NEIGHBOURS) -> list[Component]:
        components = [self._low_rank(way.rank)] if way.rank else []
        if way.local is None:
            return components
        rounding = NUGGET_GROWTH[1] * nugget(neighbours) * way.local.variance
        rows = self._residuals(way.rank).rows(way.local_noise * self.sample.weights + rounding)
        core = way.local.covariance().neighbours(rows, neighbours, way.local.metric().tolist())
        settings = {"method": "neighbours", "count": neighbours, "metric": way.local.metric()}
        return [*components, Component(core, rows, settings, way.local)]

    def _predict_held(self, components: list[Component], way: Approximation) -> tuple[Array, Array]:
        """The predictions at the held-out sites, and their variances at amplitude one."""
        unit, shape = self.sample.unit[self._held], self.sample.z[self._held].shape
        z = components[0].core.mean(unit).reshape(shape) if way.rank else np.zeros(shape)
        if way.local is None:
            return z, components[0].core.variances(unit)[:, None]
        local = components[-1].core.left_out(unit).reshape(len(unit), -1)
        return z + local[:, :-1], local[:, -1:]

    def _mean_square(self, way: Approximation, neighbours: int = _NEIGHBOURS) -> float:
        residuals = self._predict_held(self._build(way, neighbours), way)[0] - self.sample.z[self._held]
        return float(np.mean(residuals**2))

    def _choose(self) -> Approximation:
        kernel, noise = self.hyperparameters.kernel, self.hyperparameters.noise
        unexplained = self._low_rank(_RANK).core.rank()[1]
        smooth = Approximation(_RANK, None, 0.0, limiting=unexplained > (1 - _CLEARLY) * noise)
        if kernel is None or not smooth.limiting:
            return smooth
        rest = local_kernel(self._residuals(_RANK), kernel, noisy=noise > 0)
        ways = [Approximation(0, kernel, noise, False), Approximation(_RANK, rest.kernel, rest.noise, False)]
        least, best = min((self._mean_square(way), place) for place, way in enumerate(ways))
        # Without noise only local kriging passes through the rows.
        if noise > 0 and self._mean_square(smooth) <= least:
            return smooth
        limiting = least < _CLEARLY * self._mean_square(ways[best], _NEIGHBOURS // 2)
        return dataclasses.replace(ways[best], limiting=limiting)

    @cached_property
    def _held_predictions(self) -> tuple[Array, Array]:
        return self._predict_held(self._components, self._way)

    def _local_squares(self) -> Array:
        """The amplitude at which the held-out residuals are as large as expected."""
        z, variances = self._held_predictions
        expected = variances + self._way.local_noise * self.sample.weights[self._held, None]
        return np.asarray(
            np.mean((z - self.sample.z[self._held]) ** 2 / np.maximum(expected, 1e-300), axis=0)
        )

    @property
    def _noise_squares(self) -> Array:
        if self._way.local is None or self.sample.stated is not None:
            return self._kernel_squares * self.hyperparameters.noise
        return self._squares * self._way.local_noise

    def amplitude(self) -> Array:
        return np.sqrt(self._kernel_squares) * self.sample.spreads

    def noise(self) -> Array:
        return np.sqrt(self._noise_squares) * self.sample.spreads

    def log_likelihood(self) -> Array:
        held = self.cross_validate()
        return cross_validated_likelihood(held.residuals, np.hypot(held.std, held.noise), len(self.sample))

    def cross_validate(self) -> HeldOut:
        z, variances = self._held_predictions
        return self._held_out(self._held, z, variances * self._squares, self._noise_squares)
