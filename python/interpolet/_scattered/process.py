"""A Gaussian process on the sites of some outputs that share their hyperparameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._base.machine import require_memory
from .._errors import PrecisionError
from .._expansion.forms import Expansion, summed
from .._expansion.kernels import composite
from .._expansion.place import Place
from .._expansion.sums import of_process
from .._kernels.cube import given_covariance, stored_covariance, terms_of
from .._kernels.kernels import AnyKernel
from .._posterior.calibration import HeldOut
from .._posterior.interface import Lookahead, Posterior
from .expansion import coordinates_of, kernel_formula
from .hyperparameters import ProcessHyperparameters, Sum
from .sites import Sample
from .tuning import nugget

# At most this many sites are held out.
MOST_HELD_OUT = 2000
# Rounding can make a matrix indefinite in spite of its nugget. That then grows by these factors.
NUGGET_GROWTH = (1, 30, 1e3, 1e6)
# A left-out site's variance counts as at least this share of the nugget.
_LEAST_SHARE = 0.05
# The variance that is left near the nugget is rounding. So a pending run's noise counts as this many nuggets.
_PENDING_NUGGETS = 4


class Component(NamedTuple):
    """One of the extension's processes, and what it was fitted from. It may have a `kernel` of its own."""

    core: _core.Process
    rows: tuple[Array, Array, Array]
    settings: dict[str, Any]
    kernel: Sum | None = None


def dense_with_nugget(
    covariance: _core.Covariance, sample: Sample, hyper: ProcessHyperparameters, variance: float
) -> tuple[_core.Process, Array]:
    """The exact process, and the variance of each site's noise with a nugget in proportion to `variance`."""
    require_memory(8 * len(sample) ** 2, f"an exact fit of {len(sample):,} rows")
    for growth in NUGGET_GROWTH if variance else (0,):
        noise = hyper.noise * sample.weights + growth * nugget(len(sample)) * variance
        try:
            return covariance.dense(sample.rows(noise), hyper.kernel is not None), noise
        except PrecisionError as error:
            last = error
    raise last


class Process(Posterior, ABC):
    """A sum of the extension's processes. The last one gives the variance."""

    needs_calibration = True
    hyperparameters: ProcessHyperparameters
    _components: list[Component]
    # Each output's variance, in the sample's units, where the last component has the variance one.
    _squares: Array

    def __init__(self, sample: Sample, hyper: ProcessHyperparameters, given: Sequence[AnyKernel]) -> None:
        self.sample, self.hyperparameters, self.outputs = sample, hyper, len(sample.spreads)
        self.kernels = hyper.kernel.profiles() if hyper.kernel else tuple(given)
        self._covariance = hyper.kernel.covariance() if hyper.kernel else given_covariance(given)
        self._variance = (
            hyper.kernel.variance if hyper.kernel else float(self._covariance.variances(sample.unit[:1])[0])
        )

    @cached_property
    def core(self) -> _core.Posterior:
        summed = _core.process_posterior(
            [component.core for component in self._components], np.sqrt(self._squares)
        )
        return summed.rescaled(self.sample.centres, self.sample.spreads)

    def values(self) -> Array:
        return self.sample.restored(self.sample.z)

    def metric(self) -> Array | float:
        return self.hyperparameters.kernel.metric() if self.hyperparameters.kernel else 1.0

    @abstractmethod
    def cross_validate(self) -> HeldOut: ...

    def at_every_site(self) -> HeldOut:
        """Each site left out, if that costs no more than the fit."""
        return fitted_at_sites(self, self.sample)

    def expansion(self, place: Place) -> Expansion:
        def of_component(component: Component) -> Expansion:
            if learnt := component.kernel or self.hyperparameters.kernel:
                return of_process(component.core, coordinates_of(learnt, place.unit), kernel_formula(learnt))
            return of_process(component.core, place.unit, composite(terms_of(self.kernels), len(place.unit)))

        return summed(self.sample.centres, list(map(of_component, self._components)), self.sample.spreads)

    def stored(self) -> dict[str, Any]:
        learnt, sample = self.hyperparameters.kernel, self.sample
        kernel = learnt.to_json() if learnt else stored_covariance(self.kernels)
        stages = [
            {"kernel": component.kernel.to_json() if component.kernel else kernel}
            | component.settings
            | dict(zip(("points", "values", "noise"), component.rows, strict=True))
            for component in self._components
        ]
        sizes = {"centres": sample.centres, "spreads": sample.spreads}
        return {
            "kind": "process",
            "stages": stages,
            **sizes,
            "amplitudes": np.sqrt(self._squares) * sample.spreads,
        }

    def _dense(self, sample: Sample, *, exact: bool = False) -> tuple[_core.Process, Array]:
        return dense_with_nugget(self._covariance, sample, self.hyperparameters, self._variance * (not exact))

    def _held_out(self, sites: slice, z: Array, variances: Array, noise: Array) -> HeldOut:
        """From predictions and variances in the sample's units."""
        sample = self.sample
        return HeldOut(
            sites=np.arange(len(sample))[sites],
            unit=sample.unit[sites],
            observed=sample.restored(sample.z[sites]),
            predicted=sample.restored(z),
            std=sample.spreads * np.sqrt(np.maximum(variances, 0)),
            noise=sample.spreads * np.sqrt(sample.weights[sites, None] * noise),
        )


def fitted_at_sites(posterior: Posterior, sample: Sample) -> HeldOut:
    """Stands in for leaving each site out. Among very many noisy sites, one alone moves the mean little."""
    noise = np.sqrt(sample.weights[:, None]) * posterior.noise()
    observed, predicted = sample.restored(sample.z), posterior.mean(sample.unit)
    return HeldOut(np.arange(len(sample)), sample.unit, observed, predicted, np.zeros(noise.shape), noise)


class DenseProcess(Process):
    """The exact process. With a user's kernel and no noise it has no nugget either."""

    # Each is one number, or one for each output.
    _degrees: Any
    _logdet: Any

    def __init__(self, sample: Sample, hyper: ProcessHyperparameters, given: Sequence[AnyKernel]) -> None:
        super().__init__(sample, hyper, given)
        self.exact = hyper.kernel is None and hyper.noise == 0
        self.dense, self._noise = self._dense(sample, exact=self.exact)
        self._degrees, self._logdet, forms = self.dense.evidence()
        settings = {"method": "dense", "constant": hyper.kernel is not None}
        self._components = [Component(self.dense, sample.rows(self._noise), settings)]
        self._quadratic_forms = np.array(forms)
        # One over the variance of each of the last sites when it is left out. They cost as much as the fit.
        self._precisions = np.empty(0)
        self._squares = sample.squared_amplitudes(self._quadratic_forms, self._degrees, hyper.noise)

    def amplitude(self) -> Array:
        return np.asarray(np.sqrt(self._squares) * self.sample.spreads)

    def noise(self) -> Array:
        return self.amplitude() * math.sqrt(self.hyperparameters.noise)

    def log_likelihood(self) -> Array:
        """With an unknown constant, the restricted one."""
        squares = np.maximum(self._squares, np.finfo(float).tiny)
        logs = np.log(2 * math.pi * squares) + 2 * np.log(self.sample.spreads)
        return np.asarray(-0.5 * (self._degrees * logs + self._quadratic_forms / squares + self._logdet))

    def cross_validate(self) -> HeldOut:
        """Leaves each of the last sites, which tuning has seen least, out of the fit and the amplitude."""
        return self._left_out(max(len(self.sample) - MOST_HELD_OUT, 0))

    def at_every_site(self) -> HeldOut:
        return self._left_out(0)

    def _left_out(self, first: int) -> HeldOut:
        sample, noise, sites = self.sample, self.hyperparameters.noise, slice(first, None)
        if len(self._precisions) < len(sample) - first:
            self._precisions = self.dense.precisions(first)
        precisions = np.maximum(self._precisions[first - len(sample) :], np.finfo(float).tiny)[:, None]
        residuals = self.dense.coefficients().reshape(-1, len(sample)).T[sites] / precisions
        forms = np.abs(self._quadratic_forms - residuals**2 * precisions)
        squares = sample.squared_amplitudes(forms, self._degrees - 1, noise)
        # Like the model's own variance, this is without the nugget. Rounding decides what little is left.
        least = _LEAST_SHARE * float(np.min(self._noise - noise * sample.weights))
        variances = squares * np.maximum(1 / precisions - self._noise[sites, None], least)
        return self._held_out(sites, sample.z[sites] - residuals, variances, squares * noise)

    def lookahead(self, pending: Array) -> Lookahead:
        unit = np.concatenate([self.sample.unit, pending])
        noise = self.hyperparameters.noise + _PENDING_NUGGETS * nugget(len(unit)) * self._variance
        rows = (unit, np.zeros(len(unit)), np.full(len(unit), noise))
        return _DenseLookahead(self._covariance.dense(rows, self.hyperparameters.kernel is not None), noise)

    def rounding(self) -> float:
        """About how far rounding may have moved the model, over the largest value.

        The solve is exact for a matrix that is off by ε k in each entry, as if each value were off by
        ε k ‖α‖. The interpolant of random signs shows what becomes of such changes between the points.
        """
        rng, (size, dim) = np.random.default_rng(0), self.sample.unit.shape
        signs = (self.sample.rows(self._noise)[0], rng.choice([-1.0, 1.0], size), self._noise)
        probes = np.clip(rng.uniform(-0.1, 1.1, (1000, dim)), 0, 1) * (np.ptp(self.sample.unit, axis=0) > 0)
        growth = max(np.abs(self._covariance.dense(signs, False).mean(probes)).max(), 1)
        norms = np.linalg.norm(self.dense.coefficients().reshape(-1, size), axis=1)
        largest = np.maximum(np.abs(self.sample.z).max(axis=0), np.finfo(float).tiny)
        return float(np.finfo(float).eps * self._variance * growth * np.max(norms / largest))


class _DenseLookahead(Lookahead):
    def __init__(self, process: _core.Process, noise: float) -> None:
        self._process, self.noise = process, noise

    def covariance(self, x: Array) -> Array:
        return self._process.covariance(x).reshape(len(x), len(x))

    def with_pending(self, x: Array) -> Lookahead:
        return _DenseLookahead(self._process.extended(x, self.noise), self.noise)
