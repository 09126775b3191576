"""Tunes a kernel's parameters to one output, by restricted likelihood with priors.

What is minimised is the *deviance*, −2 ln(likelihood × prior).
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.blas import one_blas_thread
from .._base.checks import Array, Mask
from .._errors import PrecisionError
from .._posterior.transforms import MOST_LEARNT_WARPING, skew_of, warp
from .hyperparameters import Sum, Term, rate_factor
from .sites import Sample, widths

# A factorisation in doubles needs this much on its diagonal for each row, over the kernel's variance.
# That stops a dense model's error at about 1e-6 of the spread.
_NUGGET = 2e-15
# A skewed input's prior on its warping has a second mode, with this share of its skew as the deviation.
_SKEW_PRIOR = 0.3
# Student priors with these degrees of freedom pull a term's ln ℓ and logit γ to their own means.
_PRIOR_DEGREES = 3
# The scale of that prior on logit γ.
SHARE_PRIOR = 2.0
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
# Progress is judged over this many steps, since one alone may gain little.
_PATIENCE = 4
# The search ends when they lower the deviance by less than this.
_NEGLIGIBLE = 0.3


def nugget(rows: int) -> float:
    """The variance that stands in for rounding, over the kernel's."""
    return _NUGGET * (rows + 10)


class Tuned(NamedTuple):
    """A kernel with its noise; and its deviance in the user's units, once that is known."""

    kernel: Sum
    noise: float
    deviance: float = math.inf


class Priors(NamedTuple):
    """Their scales.

    Attributes:
        warping: Of the normal prior on each warping.
        length: Of the Student prior on each ln ℓ, about their mean.
        mean: Of the normal prior on such a mean, which matters only with very few rows.
    """

    warping: float
    length: float
    mean: float


WEAK = Priors(warping=0.7, length=1.2, mean=3.0)


def tune(start: Tuned, groups: Sequence[Sample], steps: int, priors: Priors = WEAK) -> Tuned:
    """At most `steps` of L-BFGS from `start`. Noise of zero stays zero. The groups count as independent."""
    from scipy.optimize import minimize

    objective, deviances = _Objective(start, groups, priors), list[float]()

    def stop_when_flat(intermediate_result: Any) -> None:
        deviances.append(objective.least)
        if len(deviances) > _PATIENCE and deviances[-1 - _PATIENCE] - deviances[-1] < _NEGLIGIBLE:
            raise StopIteration

    if steps == 0:
        objective(objective.start)
    else:
        options: Any = {
            "maxiter": steps,
            "maxfun": 2 * steps,
            "maxls": 6,
            "maxcor": 30,
            "ftol": 0,
            "gtol": 1e-5,
        }
        with one_blas_thread():
            minimize(
                objective,
                objective.start,
                jac=True,
                method="L-BFGS-B",
                bounds=objective.bounds,
                callback=stop_when_flat,
                options=options,
            )
    return objective.best


def process_of(tuned: Tuned, sample: Sample) -> _core.Process:
    noise = tuned.noise * sample.weights + nugget(len(sample)) * tuned.kernel.variance
    return tuned.kernel.covariance().dense(sample.rows(noise), True)


def unexplained(tuned: Tuned, sample: Sample) -> float:
    """The usual variance of a site given all others, noise included, where the amplitude is one."""
    return float(np.median(1 / process_of(tuned, sample).precisions(max(len(sample) - _ENOUGH, 0))))


class _Objective:
    """The deviance for each row, as a function of a vector of parameters, with its gradient.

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
        self._size = sum(map(len, groups))
        self._nugget = nugget(max(map(len, groups)))
        # The restricted likelihood is that of one value fewer in each group.
        self._jacobian = 2 * sum((len(group) - 1) * float(group.log_jacobians.mean()) for group in groups)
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

    def __call__(self, vector: Array) -> tuple[float, Array]:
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
            deviance, _, by_amplitude, by_term, by_noise = _core.likelihood(
                warpings.tolist(), self._labels, terms, groups, self._amplitudes(noise)
            )
        except PrecisionError:
            # Rounding has made the matrix indefinite, so the line search must step back.
            return min(self.least / self._size + 1, 1e10), np.zeros(len(vector))

        of_warpings = _warping_prior(warpings, self._skew, self._priors.warping)
        deviance += of_warpings[0]
        gradient, by_floor = [of_warpings[1]], by_noise.sum() * self._nugget
        for index, by_parameters in enumerate(by_term.reshape(len(terms), -1)):
            by_rates, by_shares, by_warpings = by_parameters[1:].reshape(3, -1)
            of_lengths = pull(log_lengths[index] - self._widths, self._priors.length, self._priors.mean)
            of_shares = pull(logits[index], SHARE_PRIOR, self._priors.mean)
            by_logits = by_shares[: len(logits[index])] * shares[index] * (1 - shares[index])
            deviance += of_lengths[0] + of_shares[0]
            gradient[0] += by_warpings
            gradient += [
                by_parameters[:1] + by_floor * variances[index],
                of_lengths[1] - by_rates,
                of_shares[1] + by_logits,
            ]
        # Where a bound holds the amplitude, that falls as the noise's share grows.
        gradient.append(np.full(len(log_noise), noise * (by_noise @ self._weights) - by_amplitude))

        if deviance < self.least:
            self.least, self._best = deviance, ((warpings, variances, log_lengths, shares), noise)
        return deviance / self._size, np.concatenate(gradient) / self._size

    @property
    def best(self) -> Tuned:
        if self._best is None:
            return self._start._replace(deviance=math.inf)
        return Tuned(self._kernel(*self._best[0]), self._best[1], self.least + self._jacobian)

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


def _warping_prior(warpings: Array, skew: Array, scale: float) -> tuple[float, Array]:
    """−2 ln prior, and its gradient. An input is nearly straight, or else about as warped as its `skew`."""
    scales = np.maximum(_SKEW_PRIOR * np.abs(skew), scale)
    straight = (warpings / scale) ** 2
    skewed = ((warpings - skew) / scales) ** 2 + 2 * np.log(scales / scale)
    slopes = np.where(skewed < straight, (warpings - skew) / scales**2, warpings / scale**2)
    return float(np.minimum(straight, skewed).sum()), 2 * slopes


def pull(values: Array, scale: float, of_mean: float) -> tuple[float, Array]:
    """−2 ln prior = (ν + 1) Σ ln(1 + (v − mean)² / ν scale²) + (mean / of_mean)², and its gradient."""
    if not len(values):
        return 0.0, values
    mean = float(values.sum()) / len(values)
    gaps, width = values - mean, _PRIOR_DEGREES * scale**2
    gradient = 2 * (_PRIOR_DEGREES + 1) * gaps / (width + gaps**2)
    penalty = (_PRIOR_DEGREES + 1) * float(np.log1p(gaps**2 / width).sum()) + (mean / of_mean) ** 2
    return penalty, gradient + (2 * mean / of_mean**2 - gradient.sum()) / len(values)
