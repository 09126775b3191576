"""A Gaussian process that is conditioned on gradients too. src/scattered/derivatives.rs has the posterior."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array, Indices
from .._base.machine import require_memory
from .._errors import PrecisionError
from .._expansion.forms import CENTRE, Expansion, KernelSum, summed
from .._expansion.formulas import apply, product, total, variables
from .._expansion.place import Place
from .._posterior.calibration import HeldOut
from .._posterior.interface import Hyperparameters, Lookahead, Posterior
from .._posterior.observations import Observations
from .._posterior.transforms import Transform, warp_derivative
from .._scattered.expansion import coordinates_of, factors_of, gaps_of
from .._scattered.hyperparameters import GAUSSIAN, ProcessHyperparameters, Sum
from .._scattered.process import NUGGET_GROWTH, DenseProcess
from .._scattered.rows import Rows
from .._scattered.sites import Sample
from .._scattered.tuning import nugget
from .._scattered.validation import joined

# The direction of a row that is a value.
VALUE = -1
# By smoothness: −κ″(0), the variance of a slope at the rate one.
CURVATURES = {2.5: 1 / 3, GAUSSIAN: 1.0}
# The most values and derivatives of one process.
MOST_ROWS = 4096
# Sites are held out in at most this many folds,
_MOST_FOLDS = 40
# and in no fewer than this.
_FEWEST_FOLDS = 5
# Between those, all folds together cost as much as one process of this many rows.
_FOLD_ROWS = 2500


@dataclass(frozen=True)
class GradientHyperparameters(Hyperparameters):
    """The `kernel` is one product term of variance one, at which the variances of the noise are meant.

    Attributes:
        noise: That of a value.
        relative_noise: That of a derivative, over the derivative's own variance.
        absolute_noise: What every derivative has beside that.
        ignored: The inputs whose derivatives contradict the values.
    """

    engine = "gradients"
    kernel: Sum
    noise: float = 0.0
    relative_noise: float = 0.0
    absolute_noise: float = 0.0
    transform: Transform = Transform.IDENTITY
    ignored: tuple[int, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "kernel": self.kernel.to_json(),
            "noise": [self.noise, self.relative_noise, self.absolute_noise],
            "scale": self.transform.value,
            "ignored": self.ignored,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        kernel = Sum.from_json(stored["kernel"], dim)
        if len(kernel.terms) != 1 or kernel.terms[0].nu not in CURVATURES or not kernel.terms[0].shares:
            raise ValueError("its kernel has no derivatives")
        noise, relative, absolute = (checks.not_negative("noise", part) for part in stored["noise"])
        ignored = tuple(checks.whole("an input", axis, 0, dim - 1) for axis in stored["ignored"])
        return cls(kernel, noise, relative, absolute, Transform(stored["scale"]), ignored)


class SlopedSample(NamedTuple):
    """One output's `sample`, and its `slopes` dz/du by site and input; NaN where one is unknown."""

    sample: Sample
    slopes: Array

    @classmethod
    def of(cls, data: Observations, transform: Transform, ignored: tuple[int, ...] = ()) -> "SlopedSample":
        """Of the only output. Beyond `MOST_ROWS`, the last sites keep only their values."""
        rows = Rows(data, given=False)
        sample, sites = rows.sample([0], transform), rows.sites(0)
        slopes = data.unit_gradients(0) / transform.derivative(data.column(0)) / sample.spreads
        slopes[:, list(ignored)] = np.nan
        shares = sites.means(np.isfinite(slopes).astype(float))
        slopes = sites.means(np.nan_to_num(slopes)) / np.where(shares > 0, shares, np.nan)
        slopes[len(sample) + np.cumsum(np.isfinite(slopes).sum(axis=1)) > MOST_ROWS] = np.nan
        return cls(sample, slopes)

    def take(self, sites: Indices) -> "SlopedSample":
        return SlopedSample(self.sample.take(sites), self.slopes[sites])

    def rows(self) -> tuple[Indices, Indices, Array]:
        """The site, the direction and the number of each thing that is known."""
        table = np.c_[self.sample.z, self.slopes]
        sites, columns = np.nonzero(np.isfinite(table))
        return sites, columns + VALUE, table[sites, columns]


class GradientProcess(Posterior):
    needs_calibration = True
    hyperparameters: GradientHyperparameters

    def __init__(self, sloped: SlopedSample, hyper: GradientHyperparameters) -> None:
        self.sloped, self.hyperparameters, self.outputs = sloped, hyper, 1
        self.kernels, self._sample, term = hyper.kernel.profiles(), sloped.sample, hyper.kernel.terms[0]
        assert term.shares is not None
        self._sides = list(
            zip(hyper.kernel.warpings, term.rates, term.shares, hyper.kernel.label_counts, strict=True)
        )
        sites, self._directions, numbers = sloped.rows()
        require_memory(8 * len(sites) ** 2, f"an exact fit of {len(sites):,} values and derivatives")
        is_value, unit = self._directions == VALUE, self._sample.unit
        stretches = np.where(
            is_value, 1, warp_derivative(unit, hyper.kernel.warpings)[sites, self._directions]
        )
        of_slopes = CURVATURES[term.nu] * np.array(term.shares) * np.array(term.rates) ** 2
        variances = np.where(is_value, 1, of_slopes[self._directions])
        noise = np.where(
            is_value,
            hyper.noise * self._sample.weights[sites],
            hyper.relative_noise * variances + hyper.absolute_noise,
        )
        for growth in NUGGET_GROWTH:
            self._rows = (unit[sites], numbers / stretches, noise + growth * nugget(len(sites)) * variances)
            try:
                self._process = _core.derivative_process(
                    term.nu, self._sides, self._rows, self._directions.astype(float)
                )
                break
            except PrecisionError:
                if growth == NUGGET_GROWTH[-1]:
                    raise
        self._degrees, logdet, [self._form] = self._process.evidence()
        self._logdet = logdet + 2 * float(np.log(stretches).sum())
        self._squares = self._sample.squared_amplitudes(np.array([self._form]), self._degrees, hyper.noise)

    @cached_property
    def core(self) -> _core.Posterior:
        posterior = _core.process_posterior([self._process], np.sqrt(self._squares))
        return posterior.rescaled(self._sample.centres, self._sample.spreads)

    def expansion(self, place: Place) -> Expansion:
        """Each site gives Π Fᵢ × (α − Σ βᵢ Fᵢ′ / Fᵢ), where α weighs its value and β its slopes."""
        summands, dim = self._process.summands(), len(place.unit)
        assert summands is not None
        (centres, weights, offsets, *_), sites = summands, self.sloped.rows()[0]
        columns = np.zeros((2 * dim + 1, len(self._sample)))
        columns[:dim, sites] = centres.reshape(dim + 1, -1)[:dim]
        columns[dim + self._directions - VALUE, sites] = weights

        kernel = dataclasses.replace(self.hyperparameters.kernel, continued=True)
        [term], gaps, (alpha, *betas) = kernel.terms, gaps_of(kernel), variables(CENTRE, 2 * dim + 1)[dim:]
        factors, slopes = factors_of(term, gaps), []
        for gap, (_, rate, share, _) in zip(gaps, self._sides, strict=True):
            t = rate * gap
            # −κ′(t) / t.
            falling = (
                apply("decay", 0.5 * (t * t))
                if term.nu == GAUSSIAN
                else (1 + abs(t)) * apply("decay", abs(t)) / 3
            )
            slopes.append(share * rate * t * falling)
        formula = product(factors) * (
            alpha + total(b * s / f for b, s, f in zip(betas, slopes, factors, strict=True))
        )
        standard = KernelSum(
            coordinates_of(kernel, place.unit), formula, columns, np.ones((1, len(self._sample)))
        )
        return summed(self._sample.centres, [summed(offsets, [standard])], self._sample.spreads)

    def stored(self) -> dict[str, Any]:
        return {
            "kind": "process with derivatives",
            "nu": self.hyperparameters.kernel.terms[0].to_json()["nu"],
            "sides": self._sides,
            **dict(zip(("points", "values", "noise"), self._rows, strict=True)),
            "directions": self._directions.astype(float),
            "centres": self._sample.centres,
            "spreads": self._sample.spreads,
            "amplitudes": self.amplitude(),
        }

    def values(self) -> Array:
        return self._sample.restored(self._sample.z)

    def amplitude(self) -> Array:
        return np.asarray(np.sqrt(self._squares) * self._sample.spreads)

    def noise(self) -> Array:
        return self.amplitude() * math.sqrt(self.hyperparameters.noise)

    def metric(self) -> Array:
        return self.hyperparameters.kernel.metric()

    def log_likelihood(self) -> Array:
        """The restricted one of the values and the derivatives together."""
        squares = np.maximum(self._squares, np.finfo(float).tiny)
        logs = np.log(2 * math.pi * squares) + 2 * np.log(self._sample.spreads)
        return np.asarray(-0.5 * (self._degrees * logs + self._form / squares + self._logdet))

    def lookahead(self, pending: Array) -> Lookahead:
        """That of the values alone, which has its gaps in the same places."""
        hyper = ProcessHyperparameters(self.hyperparameters.kernel, self.hyperparameters.noise)
        return DenseProcess(self._sample, hyper, ()).lookahead(pending)

    def cross_validate(self) -> HeldOut:
        return self.held_out(np.arange(len(self._sample)), self.hyperparameters)

    def held_out(self, sites: Indices, hyper: GradientHyperparameters) -> HeldOut:
        """Each of the `sites` without its value and its gradient: alone, or among a few if there are many."""
        folds = int(np.clip((_FOLD_ROWS / len(self._directions)) ** 3, _FEWEST_FOLDS, _MOST_FOLDS))
        count = min(math.ceil(folds * len(sites) / len(self._sample)), len(sites))
        parts = [without(self.sloped, hyper, sites[fold::count], sites[fold::count]) for fold in range(count)]
        held = joined(parts)
        return held.take(np.argsort(held.sites))


def without(sloped: SlopedSample, hyper: GradientHyperparameters, sites: Indices, hidden: Indices) -> HeldOut:
    """The predictions at some `sites`, from all but the `hidden` ones."""
    sample = sloped.sample
    process = GradientProcess(sloped.take(np.delete(np.arange(len(sample)), hidden)), hyper)
    unit, noise = sample.unit[sites], np.sqrt(sample.weights[sites, None]) * process.noise()
    return HeldOut(
        sites, unit, sample.restored(sample.z[sites]), process.mean(unit), process.std(unit), noise
    )
