"""Tunes a kernel's parameters to one output, by restricted likelihood with priors.

What is minimised is the *deviance*, −2 ln(likelihood × prior).
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base import newton
from .._base.blas import one_blas_thread
from .._base.checks import Array, Mask
from .._errors import PrecisionError
from .._posterior.transforms import MOST_LEARNT_WARPING, skew_of, warp
from .hyperparameters import Sum, Term, rate_factor
from .priors import SHARE_PRIOR, WEAK, Priors, pull, pull_curvature, warping_prior
from .sites import Sample, widths

# A factorisation in doubles needs this much on its diagonal for each row, over the kernel's variance.
# That stops a dense model's error at about 1e-6 of the spread.
_NUGGET = 2e-15
# The search's bounds on each warping.
_WARPINGS = (-MOST_LEARNT_WARPING, MOST_LEARNT_WARPING)
# On ln of a later term's variance over the first's.
_LOG_VARIANCES = (-30, 5)
# On ln ℓ.
_LOG_LENGTHS = (-18, 9)
# On logit γ.
_LOGITS = (-16, 12)
# On ln of the noise's variance over the first term's.
_LOG_NOISES = (-36, 7)
# No length is shorter than this share of the usual gap between an input's distinct values. The data could
# not tell, and between those values the model would fall back to its mean.
_SHORTEST = 0.5
# Sites are a small design if no input has more values than this.
_SMALL_DESIGN = 5
# And there are at most this many: five inputs at three levels.
_SMALL_DESIGN_SITES = 243
# There, an input is coarse if it has at most this many values.
_COARSE = 3
# It is not warped, and its length is at least this, at which a kernel acts as a polynomial of low order.
_TREND_LENGTH = 1.5
# Without noise, a large amplitude must not make the nugget act as noise. It may explain this much variance.
_MOST_ROUNDING = 1e-7
# The sites over which a median is taken.
_ENOUGH = 100
# Up to this many sites, L-BFGS tunes. Newton's steps find optima that so few sites have only by chance,
# and the error bars then come out too narrow.
_FEW_SITES = 200
# L-BFGS judges its progress over this many steps, since one alone may gain little.
_PATIENCE = 4
# A search ends when that progress, or what a step of Newton's promises, is less deviance than this.
_NEGLIGIBLE = 0.3


def nugget(rows: int) -> float:
    """The variance that stands in for rounding, over the kernel's."""
    return _NUGGET * (rows + 10)


class Tuned(NamedTuple):
    """A kernel with its noise; and its deviance in the user's units, once that is known."""

    kernel: Sum
    noise: float
    deviance: float = math.inf


def tune(
    start: Tuned, groups: Sequence[Sample], steps: int, priors: Priors = WEAK, goal: float = math.inf
) -> Tuned:
    """At most so many `steps` from `start`. Noise of zero stays zero. The groups count as independent.

    It may give up once the deviance cannot reach the `goal`.
    """
    objective = _Objective(start, groups, priors)
    with one_blas_thread():
        if steps == 0:
            objective.evaluate(objective.start, with_derivatives=False)
        elif objective.size <= _FEW_SITES:
            _by_lbfgs(objective, steps)
        else:
            limits = newton.Limits(steps, _NEGLIGIBLE, goal - objective.jacobian)
            newton.minimise(objective.with_curvature, objective.start, np.transpose(objective.bounds), limits)
    return objective.best


def _by_lbfgs(objective: "_Objective", steps: int) -> None:
    from scipy.optimize import minimize

    deviances: list[float] = []

    def for_each_row(vector: Array) -> tuple[float, Array]:
        if (found := objective.evaluate(vector)) is None:
            # The line search must step back.
            return min(objective.least / objective.size + 1, 1e10), np.zeros(len(vector))
        return found.deviance / objective.size, found.gradient / objective.size

    def stop_when_flat(intermediate_result: Any) -> None:
        deviances.append(objective.least)
        if len(deviances) > _PATIENCE and deviances[-1 - _PATIENCE] - deviances[-1] < _NEGLIGIBLE:
            raise StopIteration

    options: Any = {"maxiter": steps, "maxfun": 2 * steps, "maxls": 6, "maxcor": 30, "ftol": 0, "gtol": 1e-5}
    minimize(
        for_each_row,
        objective.start,
        jac=True,
        method="L-BFGS-B",
        bounds=objective.bounds,
        callback=stop_when_flat,
        options=options,
    )


def process_of(tuned: Tuned, sample: Sample) -> _core.Process:
    noise = tuned.noise * sample.weights + nugget(len(sample)) * tuned.kernel.variance
    return tuned.kernel.covariance().dense(sample.rows(noise), True)


def unexplained(tuned: Tuned, sample: Sample) -> float:
    """The usual variance of a site given all others, noise included, where the amplitude is one."""
    return float(np.median(1 / process_of(tuned, sample).precisions(max(len(sample) - _ENOUGH, 0))))


class _Evaluation(NamedTuple):
    """The `information` is among the extension's parameters, which move with the vector's by the `chain`."""

    deviance: float
    gradient: Array
    information: Array
    chain: Array
    is_amplitude_free: bool


class _Objective:
    """The deviance as a function of a vector of parameters, with its gradient and the average information.

    The vector has the warpings; then for each term ln variance, ln ℓ and, in a product, logit γ; and then
    ln noise. The first term's variance is held, since the amplitude is solved for. Constant inputs are
    left out.
    """

    def __init__(self, start: Tuned, groups: Sequence[Sample], priors: Priors = WEAK) -> None:
        self._form, self._noisy = start.kernel, start.noise > 0
        self._start, self._priors = start, priors
        # The parts of the best kernel so far, and its noise.
        self._best: tuple[Any, float] | None = None
        self._active = np.isfinite(start.kernel.terms[0].lengths)
        self._labels = np.array(start.kernel.label_counts)[self._active].tolist()
        # The search sees the deviance without the output's units, so that those cannot change its course.
        self._groups, self.least = groups, math.inf
        self._rows = [group.rows(group.weights) for group in groups]
        self._points = [np.ascontiguousarray(group.unit[:, self._active]) for group in groups]
        self.size = sum(map(len, groups))
        self._nugget = nugget(max(map(len, groups)))
        # The restricted likelihood is that of one value fewer in each group.
        self.jacobian = 2 * sum((len(group) - 1) * float(group.log_jacobians.mean()) for group in groups)
        parts = self._parts(start)
        self._skew = skew_of(self._points[0])
        is_evened = np.abs(parts[0][0] - self._skew) < np.abs(parts[0][0])
        evened = (
            warp(self._points[0], (self._skew * is_evened).tolist()) if is_evened.any() else self._points[0]
        )
        self._widths, is_coarse = np.log(widths(evened)), coarse_inputs(self._points[0], self._labels)
        self.bounds = self._with_shortest(
            parts, np.where(is_coarse, _TREND_LENGTH, _SHORTEST * _usual_gaps(evened))
        )
        self.bounds[: len(is_coarse)] = [(0, 0) if coarse else _WARPINGS for coarse in is_coarse]
        self.start = np.clip(np.concatenate([values for values, _ in parts]), *np.transpose(self.bounds))
        ends = itertools.accumulate((len(values) for values, _ in parts), initial=0)
        self._slices = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self._weights = np.concatenate([rows[2] for rows in self._rows])
        self._chain, self._amplitude = self._links()

    def _links(self) -> tuple[Array, Array]:
        """How the extension's parameters move with the vector's, but for the logits' slopes; and with ln σ².

        Those are ln variance, ln rates, shares and warpings for each term, and then ln noise.
        """
        (warpings, *of_terms, log_noise), dim = self._slices, len(self._labels)
        own = np.eye(len(self.start))
        chain = np.zeros((len(self._form.terms) * (1 + 3 * dim) + 1, len(own)))
        for rows, variance, lengths, logits in zip(
            np.split(chain[:-1], len(self._form.terms)),
            of_terms[0::3],
            of_terms[1::3],
            of_terms[2::3],
            strict=True,
        ):
            shares = own[logits] if logits.stop > logits.start else 0 * own[lengths]
            rows[:] = np.concatenate([own[variance], -own[lengths], shares, own[warpings]])
        chain[-1] = own[log_noise].sum(axis=0)
        return chain, (np.arange(len(chain)) % (1 + 3 * dim) == 0).astype(float)

    def _parts(self, start: Tuned) -> list[tuple[Array, tuple[float, float]]]:
        first = start.kernel.terms[0].variance
        parts = [(np.array(start.kernel.warpings)[self._active], _WARPINGS)]
        for index, term in enumerate(start.kernel.terms):
            shares = np.array(term.shares)[self._active] if term.shares else np.empty(0)
            parts += [
                (np.log([term.variance / first]), _LOG_VARIANCES if index else (0, 0)),
                (np.log(term.lengths)[self._active], _LOG_LENGTHS),
                (np.log(shares / (1 - shares)), _LOGITS),
            ]
        return [*parts, (np.log([start.noise / first] * self._noisy), _LOG_NOISES)]

    @staticmethod
    def _with_shortest(
        parts: list[tuple[Array, tuple[float, float]]], lengths: Array
    ) -> list[tuple[float, float]]:
        shortest = np.log(np.maximum(lengths, math.exp(_LOG_LENGTHS[0]))).tolist()
        return [
            (shortest[place] if bounds is _LOG_LENGTHS else bounds[0], bounds[1])
            for values, bounds in parts
            for place in range(len(values))
        ]

    def evaluate(self, vector: Array, *, with_derivatives: bool = True) -> _Evaluation | None:
        """`None` without derivatives, or if rounding has made the matrix indefinite."""
        vector = vector.copy()
        warpings, *of_terms, log_noise = (vector[part] for part in self._slices)
        variances, log_lengths, logits = np.exp(of_terms[0::3])[:, 0], of_terms[1::3], of_terms[2::3]
        noise, shares = float(np.exp(log_noise).sum()), [1 / (1 + np.exp(-logit)) for logit in logits]
        terms = [
            (term.nu, variance, (rate_factor(term.nu) * np.exp(-logs)).tolist(), gammas.tolist() or None)
            for term, variance, logs, gammas in zip(
                self._form.terms, variances, log_lengths, shares, strict=True
            )
        ]
        floor = self._nugget * variances.sum()
        groups = [
            (points, values, floor + noise * weights)
            for points, (_, values, weights) in zip(self._points, self._rows, strict=True)
        ]
        try:
            deviance, by_amplitude, derivatives = _core.likelihood(
                warpings.tolist(), self._labels, terms, groups, self._amplitudes(noise), with_derivatives
            )
        except PrecisionError:
            return None
        of_prior, gradient = self._prior(vector)
        if (deviance := deviance + of_prior) < self.least:
            self.least, self._best = deviance, ((warpings, variances, log_lengths, shares), noise)
        if derivatives is None:
            return None

        by_terms, by_noise, information = derivatives
        by_terms[:: len(by_terms) // len(terms)] += by_noise.sum() * self._nugget * variances
        chain = self._chain.copy()
        for part, gammas in zip(self._slices[3::3], shares, strict=True):
            chain[:, part] *= gammas * (1 - gammas)
        gradient += np.append(by_terms, noise * (by_noise @ self._weights)) @ chain
        if by_amplitude is not None and self._noisy:
            # Where a bound holds the amplitude, that falls as the noise's share grows.
            gradient[-1] -= by_amplitude
            chain[:, -1] -= self._amplitude
        return _Evaluation(
            deviance, gradient, information.reshape(len(chain), -1), chain, by_amplitude is None
        )

    def with_curvature(self, vector: Array) -> newton.Local | None:
        if (found := self.evaluate(vector)) is None:
            return None
        deviance, gradient, information, chain, is_amplitude_free = found
        if is_amplitude_free:
            # It follows each step, and takes its part of the information.
            shared = information @ self._amplitude
            information -= shared[:, None] * (shared / (shared @ self._amplitude))
        curvature, warpings = chain.T @ information @ chain, self._slices[0]
        curvature[warpings, warpings] += np.diag(
            warping_prior(vector[warpings], self._skew, self._priors.warping)[2]
        )
        for part, values, scale in self._pulled(vector):
            curvature[part, part] += pull_curvature(values, scale, self._priors.mean)
        return newton.Local(deviance, gradient, curvature)

    def _prior(self, vector: Array) -> tuple[float, Array]:
        """−2 ln prior, and its gradient."""
        gradient, warpings = np.zeros(len(vector)), self._slices[0]
        total, gradient[warpings], _ = warping_prior(vector[warpings], self._skew, self._priors.warping)
        for part, values, scale in self._pulled(vector):
            penalty, gradient[part] = pull(values, scale, self._priors.mean)
            total += penalty
        return total, gradient

    def _pulled(self, vector: Array) -> list[tuple[slice, Array, float]]:
        """The parts that a prior pulls to their own mean, with its argument and its scale."""
        lengths = [(part, vector[part] - self._widths, self._priors.length) for part in self._slices[2::3]]
        return lengths + [
            (part, vector[part], SHARE_PRIOR) for part in self._slices[3::3] if part.stop > part.start
        ]

    @property
    def best(self) -> Tuned:
        if self._best is None:
            return self._start._replace(deviance=math.inf)
        return Tuned(self._kernel(*self._best[0]), self._best[1], self.least + self.jacobian)

    def _amplitudes(self, noise: float) -> tuple[float, float]:
        """The bounds on σ², at which σ² × `noise` is what was stated, or at least what repeats show."""
        stated, repeated = self._groups[0].stated, self._groups[0].repeated
        if noise == 0:
            return 1e-200, _MOST_ROUNDING / self._nugget
        return (max(repeated[0] / noise, 1e-200), math.inf) if stated is None else (stated[0] / noise,) * 2

    def _kernel(
        self, warpings: Array, variances: Array, log_lengths: list[Array], shares: list[Array]
    ) -> Sum:
        def widened(values: Array, idle: float) -> tuple[float, ...]:
            full = np.full(len(self._active), idle)
            full[self._active] = values
            return tuple(full.tolist())

        terms = (
            Term(
                term.nu,
                float(variance),
                widened(np.exp(logs), math.inf),
                term.shares and widened(gammas, 0.5),
            )
            for term, variance, logs, gammas in zip(
                self._form.terms, variances, log_lengths, shares, strict=True
            )
        )
        return Sum(widened(warpings, 0.0), tuple(terms), self._form.labels)


def coarse_inputs(unit: Array, labels: Sequence[int]) -> Mask:
    """Those of a small design that show a slope and a curvature, and nothing more."""
    if len(unit) > _SMALL_DESIGN_SITES:
        return np.zeros(unit.shape[1], bool)
    levels = np.array([len(np.unique(column)) for column in unit.T]) * (np.array(labels or 0) == 0)
    is_design = levels.max() <= min(_SMALL_DESIGN, len(unit) - 1)
    return np.asarray((levels > 1) & (levels <= _COARSE) & is_design)


def _usual_gaps(unit: Array) -> Array:
    """The median gap between each input's distinct values. Two values may well be unrelated."""
    gaps = (np.diff(np.unique(column)) for column in unit.T)
    return np.array([np.median(steps) if len(steps) > 1 else 0 for steps in gaps])
