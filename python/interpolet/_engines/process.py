"""A Gaussian process on the sites of some outputs that share a recipe."""

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._base.machine import require_memory
from .._errors import PrecisionError
from .._kernels.kernels import AnyKernel, to_json
from .._kernels.learnt import Approximation, Recipe, given_covariance
from .._learning.measuring import LeftOut
from .._learning.search import local_kernel
from .._learning.sites import Sample
from .._learning.tuning import nugget
from .interface import Piece

# At most this many sites serve as checks. An approximation holds out one in the second number at most.
_CHECKS, _HELD_OUT = 2000, 20
# The most centres of a low-rank part. It takes fewer once they leave this share of the noise's variance,
# over the square root of the number of sites.
_RANK, _ENOUGH = 1280, 0.3
# The rows from which local kriging predicts.
_NEIGHBOURS = 96
# An approximation limits the accuracy if doubling it lowers the checks' mean square by this factor.
_CLEARLY = 0.9
# The sites from which an approximation's amplitude is estimated.
_AMPLITUDE_SITES = 1000
# Rounding can make a matrix indefinite even so. Its nugget then grows by these factors.
_NUGGET_GROWTH = (1, 30, 1e3, 1e6)
# A left-out site's variance counts as at least this share of the nugget.
_LEAST_SHARE = 0.05


class _Stage(NamedTuple):
    """One of the extension's processes, and what it was fitted from."""

    core: _core.Process
    rows: tuple[Array, Array, Array]
    settings: dict[str, Any]


class _Process(Piece):
    """A sum of the extension's processes. The last one gives the variance."""

    _stages: list[_Stage]
    # Each output's variance, in the sample's units, where the last stage has the variance one.
    _squares: Array

    def __init__(self, sample: Sample, recipe: Recipe, given: Sequence[AnyKernel]) -> None:
        self.sample, self.recipe, self._given = sample, recipe, given
        self._covariance = recipe.kernel.covariance() if recipe.kernel else given_covariance(given)
        self._variance = (
            recipe.kernel.variance if recipe.kernel else float(self._covariance.variances(sample.unit[:1])[0])
        )

    def values(self, unit: Array) -> Array:
        z = sum(stage.core.values(unit) for stage in self._stages)
        values: Array = self.sample.centres + self.sample.spreads * np.reshape(
            z, (len(unit), len(self._squares))
        )
        return values

    def gradients(self, unit: Array) -> Array:
        slopes = sum(stage.core.gradients(unit) for stage in self._stages)
        shaped: Array = np.reshape(slopes, (len(unit), len(self._squares), unit.shape[1]))
        return self.sample.spreads[:, None] * shaped

    def std(self, unit: Array) -> Array:
        return np.outer(np.sqrt(self._stages[-1].core.variances(unit)), self.amplitudes)

    @property
    def amplitudes(self) -> Array:
        return np.asarray(np.sqrt(self._squares) * self.sample.spreads)

    def predictor(self) -> dict[str, Any]:
        learnt = self.recipe.kernel
        kernel = learnt.to_json() if learnt else {"given": [to_json(own) for own in self._given]}
        stages = [
            {"kernel": kernel}
            | stage.settings
            | dict(zip(("points", "values", "noise"), stage.rows, strict=True))
            for stage in self._stages
        ]
        sizes = {
            "centres": self.sample.centres,
            "spreads": self.sample.spreads,
            "amplitudes": self.amplitudes,
        }
        return {"stages": stages, **sizes}

    def _dense(self, sample: Sample, *, exact: bool = False) -> tuple[_core.Process, Array]:
        """The exact process, and the variance of each site's noise with its nugget."""
        require_memory(8 * len(sample) ** 2, f"an exact fit of {len(sample):,} rows")
        for growth in (0,) if exact else _NUGGET_GROWTH:
            noise = self.recipe.noise * sample.weights + growth * nugget(len(sample)) * self._variance
            try:
                return self._covariance.dense(sample.rows(noise), self.recipe.kernel is not None), noise
            except PrecisionError as error:
                last = error
        raise last

    def _likeliest_squares(self, energies: Array, freedom: int) -> Array:
        """σ² = energy / freedom, unless the noise σ² × `recipe.noise` is stated or shown by repeats."""
        if self.recipe.noise == 0:
            return energies / max(freedom, 1)
        if self.sample.stated is not None:
            return np.broadcast_to(self.sample.stated / self.recipe.noise, energies.shape)
        return np.maximum(energies / max(freedom, 1), self.sample.repeated / self.recipe.noise)

    def _left_out(self, sites: slice, z: Array, variances: Array, noise: Array) -> LeftOut:
        """From predictions and variances in the sample's units."""
        centres, spreads = self.sample.centres, self.sample.spreads
        of_noise = np.sqrt(self.sample.weights[sites, None] * noise)
        predicted, std = centres + spreads * z, np.sqrt(np.maximum(variances, 0))
        return LeftOut(np.arange(len(self.sample))[sites], predicted, spreads * std, spreads * of_noise)


class DenseProcess(_Process):
    """The exact process. With a user's kernel and no noise it has no nugget either."""

    def __init__(self, sample: Sample, recipe: Recipe, given: Sequence[AnyKernel]) -> None:
        super().__init__(sample, recipe, given)
        self.exact = recipe.kernel is None and recipe.noise == 0
        self.core, self._noise = self._dense(sample, exact=self.exact)
        self._nugget = float(np.min(self._noise - recipe.noise * sample.weights))
        self._freedom, self._logdet, energies = self.core.evidence()
        settings = {"method": "dense", "constant": recipe.kernel is not None}
        self._stages, self._energies = (
            [_Stage(self.core, sample.rows(self._noise), settings)],
            np.array(energies),
        )
        self._squares = self._likeliest_squares(self._energies, self._freedom)

    def noise(self) -> Array:
        return self.amplitudes * math.sqrt(self.recipe.noise)

    def likelihood(self) -> tuple[Array, Array]:
        squares = np.maximum(self._squares, np.finfo(float).tiny)
        logs = np.log(2 * math.pi * squares) + 2 * np.log(self.sample.spreads)
        return self.amplitudes, -0.5 * (self._freedom * logs + self._energies / squares + self._logdet)

    @cached_property
    def _precisions(self) -> Array:
        """One over each check's variance when it is left out. That costs as much as the fit."""
        return self.core.precisions(max(len(self.sample) - _CHECKS, 0))

    def left_out(self) -> LeftOut:
        """The last sites, which tuning has seen least. Each one's amplitude is estimated without it too."""
        sites = slice(max(len(self.sample) - _CHECKS, 0), None)
        precisions = np.maximum(self._precisions, np.finfo(float).tiny)[:, None]
        misses = self.core.coefficients().reshape(-1, len(self.sample)).T[sites] / precisions
        squares = self._likeliest_squares(np.abs(self._energies - misses**2 * precisions), self._freedom - 1)
        # Like the model's own variance, this is without the nugget. Rounding decides what little is left.
        variances = squares * np.maximum(
            1 / precisions - self._noise[sites, None], _LEAST_SHARE * self._nugget
        )
        return self._left_out(sites, self.sample.z[sites] - misses, variances, squares * self.recipe.noise)

    def rounding(self) -> float:
        """About how far rounding may have moved the model, over the largest value.

        The solve is exact for a matrix that is off by ε k in each entry, as if each value were off by
        ε k ‖α‖. The interpolant of random signs shows what becomes of such changes between the points.
        """
        rng, (size, dim) = np.random.default_rng(0), self.sample.unit.shape
        signs = (self.sample.rows(self._noise)[0], rng.choice([-1.0, 1.0], size), self._noise)
        probes = np.clip(rng.uniform(-0.1, 1.1, (1000, dim)), 0, 1) * (np.ptp(self.sample.unit, axis=0) > 0)
        growth = max(np.abs(self._covariance.dense(signs, False).values(probes)).max(), 1)
        norms = np.linalg.norm(self.core.coefficients().reshape(-1, size), axis=1)
        largest = np.maximum(np.abs(self.sample.z).max(axis=0), np.finfo(float).tiny)
        return float(np.finfo(float).eps * self._variance * growth * np.max(norms / largest))


class ApproximateProcess(_Process):
    """A low-rank process, local kriging, or the first and then the second on what it leaves.

    The first sites are the checks. The low-rank part never sees them, and local kriging leaves each out in
    turn. Unless the recipe says which parts to use, those checks decide.
    """

    def __init__(self, sample: Sample, recipe: Recipe, given: Sequence[AnyKernel]) -> None:
        super().__init__(sample, recipe, given)
        require_memory(
            8 * (8 * _RANK**2 + 6 * sample.unit.size + 6 * sample.z.size), f"a fit of {len(sample):,} rows"
        )
        self._held = slice(min(_CHECKS, len(sample) // _HELD_OUT))
        freedom, _, energies = self._dense(sample.take(slice(_AMPLITUDE_SITES)))[0].evidence()
        self._own_squares = self._likeliest_squares(np.array(energies), freedom)
        self._low_ranks: dict[int, _Stage] = {}
        self.approximation = recipe.approximation or self._choose()
        self.recipe = dataclasses.replace(recipe, approximation=self.approximation)
        self._stages = self._build(self.approximation)
        self._squares = self._own_squares if self.approximation.local is None else self._local_squares()

    def _low_rank(self, rank: int) -> _Stage:
        if rank not in self._low_ranks:
            rest = self.sample.take(slice(self._held.stop, None))
            enough = _ENOUGH * self.recipe.noise / math.sqrt(len(rest))
            rows, settings = rest.rows(self.recipe.noise * rest.weights), {"rank": rank, "enough": enough}
            core = self._covariance.low_rank(rows, rank, enough)
            self._low_ranks[rank] = _Stage(core, rows, {"method": "low rank", **settings})
        return self._low_ranks[rank]

    def _residuals(self, rank: int) -> Sample:
        if not rank:
            return self.sample
        fitted = self._low_rank(rank).core.values(self.sample.unit).reshape(self.sample.z.shape)
        return dataclasses.replace(self.sample, z=self.sample.z - fitted)

    def _build(self, way: Approximation, neighbours: int = _NEIGHBOURS) -> list[_Stage]:
        stages = [self._low_rank(way.rank)] if way.rank else []
        if way.local is None:
            return stages
        noise = (
            way.local_noise * self.sample.weights
            + _NUGGET_GROWTH[1] * nugget(neighbours) * way.local.variance
        )
        rows = self._residuals(way.rank).rows(noise)
        core = way.local.covariance().neighbours(rows, neighbours, way.local.metric().tolist())
        settings = {"kernel": way.local.to_json(), "count": neighbours, "metric": way.local.metric()}
        return [*stages, _Stage(core, rows, {"method": "neighbours", **settings})]

    def _held_out(self, stages: list[_Stage], way: Approximation) -> tuple[Array, Array]:
        """The checks' predictions, and their variances at amplitude one."""
        unit, shape = self.sample.unit[self._held], self.sample.z[self._held].shape
        z = stages[0].core.values(unit).reshape(shape) if way.rank else np.zeros(shape)
        if way.local is None:
            return z, stages[0].core.variances(unit)[:, None]
        local = stages[-1].core.left_out(unit).reshape(len(unit), -1)
        return z + local[:, :-1], local[:, -1:]

    def _mean_square(self, way: Approximation, neighbours: int = _NEIGHBOURS) -> float:
        misses = self._held_out(self._build(way, neighbours), way)[0] - self.sample.z[self._held]
        return float(np.mean(misses**2))

    def _choose(self) -> Approximation:
        kernel, noise, unexplained = (
            self.recipe.kernel,
            self.recipe.noise,
            self._low_rank(_RANK).core.rank()[1],
        )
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
    def _checks(self) -> tuple[Array, Array]:
        return self._held_out(self._stages, self.approximation)

    def _local_squares(self) -> Array:
        """The amplitude at which the checks' misses are as large as expected."""
        z, variances = self._checks
        expected = variances + self.approximation.local_noise * self.sample.weights[self._held, None]
        squares: Array = np.mean((z - self.sample.z[self._held]) ** 2 / np.maximum(expected, 1e-300), axis=0)
        return squares

    @property
    def _noise_squares(self) -> Array:
        if self.approximation.local is None or self.sample.stated is not None:
            return self._own_squares * self.recipe.noise
        return self._squares * self.approximation.local_noise

    def noise(self) -> Array:
        return np.sqrt(self._noise_squares) * self.sample.spreads

    def likelihood(self) -> tuple[Array, Array]:
        """The checks' mean predictive density stands for every site's."""
        found = self.left_out()
        z = self.sample.centres + self.sample.spreads * self.sample.z[self._held]
        std = np.maximum(np.hypot(found.std, found.noise), np.finfo(float).tiny)
        densities = -0.5 * ((z - found.predicted) / std) ** 2 - np.log(math.sqrt(2 * math.pi) * std)
        return np.sqrt(self._own_squares) * self.sample.spreads, len(self.sample) * densities.mean(axis=0)

    def left_out(self) -> LeftOut:
        z, variances = self._checks
        return self._left_out(self._held, z, variances * self._squares, self._noise_squares)
