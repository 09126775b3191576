"""The posterior of a series or a field, and the solver that conditions it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array, Indices, Mask
from .._base.machine import require_memory
from .._expansion.forms import Expansion, summed
from .._expansion.kernels import composite
from .._expansion.place import Place
from .._expansion.sums import of_line, of_process
from .._kernels import terms
from .._kernels.cube import terms_of
from .._kernels.kernels import AnyKernel
from .._kernels.terms import Term
from .._posterior.calibration import HeldOut
from .._posterior.interface import Posterior
from .._scattered.sites import Sample
from .gaps import bridging_points
from .hyperparameters import FieldHyperparameters
from .likelihood import NUGGET, SLOPE_VARIANCE

# The noise of a point that has no value, over the kernel's variance.
_UNKNOWN = 1e14


class Solver(NamedTuple):
    """A `method` by the name that files have for it, with so many neighbours or inducing points."""

    method: str
    size: int = 0

    def numbers_held(self, sites: int) -> int:
        """About how many, at the peak."""
        if self == DENSE:
            return sites**2
        return sites * (4 * self.size * (self.method == "vecchia") + 40)


DENSE = Solver("dense")
STATE_SPACE = Solver("state space")


def kernel_of(hyper: FieldHyperparameters, given: Sequence[AnyKernel]) -> list[Term]:
    return hyper.terms() or terms_of(given)


class FieldPosterior(Posterior):
    """With a learnt kernel, that of universal kriging."""

    needs_calibration = True
    hyperparameters: FieldHyperparameters

    def __init__(
        self, sample: Sample, hyper: FieldHyperparameters, given: Sequence[AnyKernel], solver: Solver
    ) -> None:
        require_memory(8 * solver.numbers_held(len(sample)), f"a fit of {len(sample):,} rows")
        self.sample, self.hyperparameters, self.solver = sample, hyper, solver
        self.outputs, self._given = len(sample.spreads), tuple(given)
        self.kernels, self._terms = self._given or hyper.profiles(), kernel_of(hyper, given)
        self._metric = terms.metric(self._terms, sample.unit)
        variance = sum(term.variance for term in self._terms)
        is_sparse = solver.method == "vecchia"
        bridges = bridging_points(sample.unit, self._metric) if is_sparse else sample.unit[:0]
        unknown = np.full(len(bridges), _UNKNOWN * variance)
        self._rows = (
            np.concatenate([sample.unit, bridges]),
            np.ascontiguousarray(np.pad(sample.z.T, ((0, 0), (0, len(bridges))))),
            np.concatenate([hyper.noise * sample.weights + NUGGET * variance, unknown]),
        )
        self._process = _core.field_process(
            sample.unit.shape[1],
            terms.for_core(self._terms),
            self._rows,
            (not given, hyper.slopes),
            (*solver, self._metric.ravel().tolist()),
        )
        degrees, logdet, forms = self._process.evidence()
        self._degrees, self._logdet = degrees - len(bridges), logdet - np.log(unknown).sum()
        self._quadratic_forms = np.array(forms)
        self._squares = sample.squared_amplitudes(self._quadratic_forms, self._degrees, hyper.noise)

    @cached_property
    def core(self) -> _core.Posterior:
        standard = _core.process_posterior([self._process], np.sqrt(self._squares))
        return standard.rescaled(self.sample.centres, self.sample.spreads)

    def values(self) -> Array:
        return self.sample.restored(self.sample.z)

    def amplitude(self) -> Array:
        return np.asarray(np.sqrt(self._squares) * self.sample.spreads)

    def noise(self) -> Array:
        return self.amplitude() * math.sqrt(self.hyperparameters.noise)

    def metric(self) -> Array:
        return np.asarray(np.linalg.norm(self._metric, axis=0))

    def log_likelihood(self) -> Array:
        """With a trend it is restricted by the constant, and each slope has a wide normal prior."""
        squares, spreads = np.maximum(self._squares, np.finfo(float).tiny), self.sample.spreads
        slopes = len(self.hyperparameters.slopes)
        logs = (self._degrees + slopes) * (np.log(2 * math.pi * squares) + 2 * np.log(spreads))
        return np.asarray(
            -0.5 * (logs + self._quadratic_forms / squares + self._logdet + slopes * math.log(SLOPE_VARIANCE))
        )

    def without(self, sites: Indices, is_hidden: Mask, solver: Solver) -> HeldOut:
        """The predictions at some sites from all that are not hidden."""
        sample = self.sample
        rest = FieldPosterior(
            sample.take(np.flatnonzero(~is_hidden)), self.hyperparameters, self._given, solver
        )
        unit, noise = sample.unit[sites], np.sqrt(sample.weights[sites, None]) * rest.noise()
        return HeldOut(sites, unit, sample.restored(sample.z[sites]), rest.mean(unit), rest.std(unit), noise)

    def expansion(self, place: Place) -> Expansion:
        if self.solver == STATE_SPACE:
            standard = of_line(self._process.mean, self.sample.unit[:, 0], place)
        else:
            standard = of_process(self._process, place.unit, composite(self._terms, len(place.unit)))
        return summed(self.sample.centres, [standard], self.sample.spreads)

    def stored(self) -> dict[str, Any]:
        sample = self.sample
        return {
            "kind": "field",
            "kernel": terms.to_json(self._terms),
            **dict(zip(("points", "values", "noise"), self._rows, strict=True)),
            "constant": not self._given,
            "slopes": self.hyperparameters.slopes,
            **self.solver._asdict(),
            "metric": self._metric,
            "centres": sample.centres,
            "spreads": sample.spreads,
            "amplitudes": self.amplitude(),
        }
