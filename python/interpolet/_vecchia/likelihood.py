"""The restricted likelihood of one output, from its innovations: each value less its prediction from others.

With their variances v, the *deviance* is Σ ln v + e² / v, and a term for the trend. Differences between
nearby kernels give its gradient and Fisher's information Σ dv dvᵀ / v² + 2 de deᵀ / v alike (Guinness, 2021).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array, Indices
from .._kernels import terms
from .._kernels.terms import Term
from .._scattered.sites import Sample

# This share of the kernel's variance stands in for rounding.
NUGGET = 1e-12
# The prior variance of a slope across the box, over the output's. So a trend can be tested for.
SLOPE_VARIANCE = 10.0
# In a field, the predecessors from which each site is predicted.
_PREDECESSORS = 23
# A search takes this many sites from each scale of a field. A scale has twice as many as the last.
_EACH_SCALE = 512
# To see all of a field, it predicts at most this many.
_MOST_PREDICTED = 1 << 17
# On a line, a search takes this many stretches of sites.
_STRETCHES = 4
# They have this many each, and so have the sites that are spread between them.
_STRETCH_SITES = 1500


class Sight(Enum):
    """Which of a large sample's sites a likelihood sees."""

    SEARCH = "some on every scale"
    ALL = "all"


class Trial(NamedTuple):
    """A kernel, and the variance of a usual row's noise."""

    terms: Sequence[Term]
    noise: float


class Derivatives(NamedTuple):
    """Of the deviance, along the steps from one trial to some others."""

    gradient: Array
    information: Array


class _Whitened(NamedTuple):
    """The variances, the output's innovations less the trend's, and the deviance."""

    variances: Array
    innovations: Array
    deviance: float


class Likelihood(ABC):
    """That of `count` of a sample's sites. A trend is given by its `slopes`; `None` is no trend at all."""

    count: int

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    @abstractmethod
    def _innovations(self, rows: tuple[Array, Array, Array], trials: list[Any]) -> Array:
        """By trial and site: the variance, and the innovation of each column of values."""

    def _whitened(self, trials: Sequence[Trial], slopes: Sequence[int] | None) -> list[_Whitened]:
        unit, z = np.ascontiguousarray(self.sample.unit), self.sample.z[:, 0]
        trend = [] if slopes is None else [np.ones(len(z)), *(unit[:, axis] - 0.5 for axis in slopes)]
        packed = [
            (terms.for_core(kernel), noise, NUGGET * sum(term.variance for term in kernel))
            for kernel, noise in trials
        ]
        results = self._innovations((unit, np.array([z, *trend]), self.sample.weights), packed)
        return [_without_trend(result[:, 0], result[:, 1], result[:, 2:]) for result in results]

    def deviances(self, trials: Sequence[Trial], slopes: Sequence[int] | None) -> Array:
        return np.array([whitened.deviance for whitened in self._whitened(trials, slopes)])

    def innovations(self, trial: Trial, slopes: Sequence[int] | None) -> tuple[Array, Array]:
        """Each over its standard deviation; and their variances."""
        variances, innovations, _ = self._whitened([trial], slopes)[0]
        return innovations / np.sqrt(variances), variances

    def derivatives(
        self, centre: Trial, nearby: Sequence[Trial], slopes: Sequence[int] | None
    ) -> Derivatives:
        base, *others = self._whitened([centre, *nearby], slopes)
        weights = np.sqrt(2 / base.variances)
        of_variances = np.array([other.variances / base.variances - 1 for other in others])
        of_innovations = np.array([(other.innovations - base.innovations) * weights for other in others])
        information = of_variances @ of_variances.T + of_innovations @ of_innovations.T
        return Derivatives(np.array([other.deviance - base.deviance for other in others]), information)


def _without_trend(variances: Array, innovations: Array, of_trend: Array) -> _Whitened:
    """By generalised least squares, with a flat prior on the constant and a normal one on each slope."""
    slopes = max(of_trend.shape[1] - 1, 0)
    prior = np.array([0.0, *[1 / SLOPE_VARIANCE] * slopes])[: of_trend.shape[1]]
    weighted = of_trend.T / variances
    gram = weighted @ of_trend + np.diag(prior)
    coefficients = np.linalg.solve(gram, weighted @ innovations)
    innovations = innovations - of_trend @ coefficients
    of_rows = np.log(variances).sum() + innovations @ (innovations / variances)
    of_coefficients = np.linalg.slogdet(gram)[1] + prior @ coefficients**2 + slopes * math.log(SLOPE_VARIANCE)
    return _Whitened(np.ascontiguousarray(variances), innovations, float(of_rows + of_coefficients))


class LineLikelihood(Likelihood):
    """The exact one, by the Kalman filter. Unless it sees all, of a few stretches and some sites between."""

    def __init__(self, sample: Sample, sight: Sight) -> None:
        order = np.argsort(sample.unit[:, 0])
        if sight is Sight.SEARCH and len(order) > 2 * _STRETCHES * _STRETCH_SITES:
            starts = np.linspace(0, len(order) - _STRETCH_SITES, _STRETCHES).astype(int)
            # The first sites are a fair sample, and so have no period of their own.
            is_kept = order < _STRETCH_SITES
            is_kept[starts[:, None] + np.arange(_STRETCH_SITES)] = True
            order = order[is_kept]
        super().__init__(sample.take(order))
        self.count = len(order)

    def _innovations(self, rows: tuple[Array, Array, Array], trials: list[Any]) -> Array:
        return _core.line_innovations(rows, trials).reshape(len(trials), self.count, -1)


class VecchiaLikelihood(Likelihood):
    """Each site given its nearest predecessors under the `metric`."""

    def __init__(self, sample: Sample, metric: Array, sight: Sight) -> None:
        super().__init__(sample)
        ranks = (_ranks_of_all if sight is Sight.ALL else _ranks_of_each_scale)(len(sample))
        self.count, self.metric = len(ranks), metric
        self._conditionals = _core.Conditionals(
            np.ascontiguousarray(sample.unit), metric.ravel().tolist(), ranks.tolist(), _PREDECESSORS
        )

    def _innovations(self, rows: tuple[Array, Array, Array], trials: list[Any]) -> Array:
        return (
            self._conditionals.innovations(rows, trials).reshape(self.count, len(trials), -1).swapaxes(0, 1)
        )


def _ranks_of_all(count: int) -> Indices:
    """Of very many, the coarsest and an even share. Their predecessors still take in most sites."""
    spaced = np.arange(0, count, math.ceil(count / _MOST_PREDICTED))
    return np.union1d(np.arange(min(count, _MOST_PREDICTED // 8)), spaced)


def _ranks_of_each_scale(count: int) -> Indices:
    if count <= 4 * _EACH_SCALE:
        return np.arange(count)
    scales = math.ceil(math.log2(count / _EACH_SCALE))
    finer = np.geomspace(_EACH_SCALE, count - 1, scales * _EACH_SCALE).astype(np.int64)
    return np.union1d(np.arange(_EACH_SCALE), finer)


def likelihood_for(sample: Sample, kernel: Sequence[Term], sight: Sight) -> Likelihood:
    if _core.has_state_space(sample.unit.shape[1], terms.for_core(kernel)):
        return LineLikelihood(sample, sight)
    return VecchiaLikelihood(sample, terms.metric(kernel, sample.unit), sight)
