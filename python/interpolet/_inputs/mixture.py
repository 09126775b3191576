"""A mixture of normal distributions: draws from it, its conditionals, and its fit to rows."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Mask
from .distributions import below

# Added to variances of about one, so that columns which satisfy an equation still have a density.
_RIDGE = 1e-12
# The most steps towards a quantile. Bisection alone would reach the precision of doubles.
_MOST_STEPS = 60
# A quantile is found when the logarithm of its probability is this close.
_CLOSE = 1e-9
# Each component counts this many rows with the covariance of all, so that none shrinks to a point.
_PRIOR_ROWS = 0.1
# The most rounds of expectation and maximisation.
_MOST_ROUNDS = 100
# They end when the log-likelihood gains less than this for each row.
_LEAST_GAIN = 1e-4


class Mixture(NamedTuple):
    """K components in n variables: `weights` (K,), `means` (K, n) and `covariances` (K, n, n)."""

    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def normal(cls, correlation: Array) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, len(correlation))), correlation[None])

    @property
    def spreads(self) -> Array:
        return np.asarray(np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2)))

    @property
    def parameters(self) -> int:
        count, dim = self.means.shape
        return int(count * (1 + dim + dim * (dim + 1) // 2) - 1)

    def only(self, places: list[int]) -> "Mixture":
        return Mixture(self.weights, self.means[:, places], self.covariances[:, places][:, :, places])

    def below(self, rows: Array) -> Array:
        """Each variable's own distribution function."""
        parts = zip(self.weights, self.means, self.spreads, strict=True)
        return np.asarray(sum(weight * below((rows - mean) / spread) for weight, mean, spread in parts))

    def quantiles(self, place: int, scores: Array) -> Array:
        """Those of one variable, at the probabilities Φ(`scores`)."""
        weights, means = (
            np.outer(part, np.ones(len(scores))) for part in (self.weights, self.means[:, place])
        )
        return _quantiles(weights, means, self.spreads[:, place, None], scores)

    def log_densities(self, rows: Array) -> Array:
        """Of each component times its weight, of shape (K, m)."""
        dim = rows.shape[1]
        factors = np.linalg.cholesky(self.covariances + _RIDGE * np.eye(dim))
        whitened = (rows - self.means[:, None]) @ np.linalg.inv(factors).swapaxes(1, 2)
        volumes = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1) + dim * math.log(2 * math.pi) / 2
        return np.asarray((np.log(self.weights) - volumes)[:, None] - np.sum(whitened**2, axis=2) / 2)

    def given(self, rows: Array, is_known: Mask) -> tuple[Array, Array, Array]:
        """The other r variables' weights (K, m), means (K, m, r) and covariances (K, r, r), for each row."""
        known, free = np.flatnonzero(is_known).tolist(), np.flatnonzero(~is_known).tolist()
        inner, across = self.only(known), self.covariances[:, known][:, :, free]
        slopes = np.linalg.solve(inner.covariances + _RIDGE * np.eye(len(known)), across)
        means = self.means[:, None, free] + (rows[:, known] - inner.means[:, None]) @ slopes
        weights = _shares(inner.log_densities(rows[:, known])) if len(means) > 1 else np.ones((1, len(rows)))
        return weights, means, self.only(free).covariances - across.swapaxes(1, 2) @ slopes

    def completed(self, rows: Array, is_known: Mask, picks: Array | None = None) -> Array:
        """Rows whose unknown columns hold independent normal scores, with draws given the rest in those.

        The draws are continuous in the scores. It is quicker to pass `picks`, which are even from 0 to 1 and
        choose each row's component.
        """
        if is_known.all():
            return rows
        (weights, means, covariances), scores = self.given(rows, is_known), rows[:, ~is_known]
        rows = rows.copy()
        if len(weights) == 1:
            rows[:, ~is_known] = means[0] + scores @ _root(covariances[0])
        elif picks is None:
            rows[:, ~is_known] = _one_by_one(weights, means, covariances, scores)
        else:
            chosen = np.sum(picks > np.cumsum(weights, axis=0)[:-1], axis=0)
            draws = means + scores @ np.array(list(map(_root, covariances)))
            rows[:, ~is_known] = draws[chosen, np.arange(len(rows))]
        return rows

    def memberships(self, rows: Array) -> Array:
        """The probability that each row comes from each component, of shape (K, m)."""
        return _shares(self.log_densities(rows))


def fitted(rows: Array, memberships: Array) -> tuple[Mixture, float]:
    """With its log-likelihood. By expectation and maximisation, from these first `memberships`."""
    (size, dim), likelihood = rows.shape, -math.inf
    overall = np.cov(rows, rowvar=False).reshape(dim, dim)
    for _ in range(_MOST_ROUNDS if len(memberships) > 1 else 1):
        counts = memberships.sum(axis=1) + _RIDGE
        means = memberships @ rows / counts[:, None]
        centred = rows - means[:, None]
        squares = (centred * memberships[..., None]).swapaxes(1, 2) @ centred + _PRIOR_ROWS * overall
        freedom = np.maximum(counts - 1, 0) + _PRIOR_ROWS
        mixture = Mixture(counts / counts.sum(), means, squares / freedom[:, None, None])
        logs = mixture.log_densities(rows)
        totals = np.logaddexp.reduce(logs, axis=0)
        before, likelihood, memberships = likelihood, float(totals.sum()), np.exp(logs - totals)
        if likelihood - before < _LEAST_GAIN * size:
            break
    return mixture, likelihood


def _shares(logs: Array) -> Array:
    weights = np.exp(logs - logs.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))


def _root(covariance: Array) -> Array:
    """The symmetric one, which does not depend on the order of the variables."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(variances, 0)) @ directions.T)


def _one_by_one(weights: Array, means: Array, covariances: Array, scores: Array) -> Array:
    """Each variable is a quantile of its distribution given those before it (Rosenblatt, 1952)."""
    roots = np.array(list(map(_root, covariances)))
    factors = np.linalg.cholesky(roots @ roots + _RIDGE * np.eye(scores.shape[1]))
    draws, whitened = np.empty(scores.shape), np.empty(means.shape)
    logs = np.log(np.maximum(weights, np.finfo(float).tiny))
    for place in range(scores.shape[1]):
        centres = means[..., place] + (whitened[..., :place] @ factors[:, place, :place, None])[..., 0]
        spreads = factors[:, place, place, None]
        draws[:, place] = _quantiles(_shares(logs), centres, spreads, scores[:, place])
        whitened[..., place] = (draws[:, place] - centres) / spreads
        logs = logs - whitened[..., place] ** 2 / 2 - np.log(spreads)
    return draws


def _quantiles(weights: Array, means: Array, spreads: Array, scores: Array) -> Array:
    """Solves Σ w Φ((x − mean) / spread) = Φ(score) in each column, by Newton's method within a bracket."""
    if len(weights) == 1:
        return np.asarray(means[0] + spreads[0] * scores)
    # Mirrored into the lower tail, where a probability keeps its digits.
    signs = np.where(scores > 0, -1, 1)
    means, goals = signs * means, np.log(below(-np.abs(scores)))
    of_components = means - spreads * np.abs(scores)
    low, high = of_components.min(axis=0), of_components.max(axis=0)
    x, left = np.sum(weights * of_components, axis=0), np.arange(len(scores))
    for _ in range(_MOST_STEPS):
        at, shares = x[left], weights[:, left]
        z = (at - means[:, left]) / spreads
        with np.errstate(all="ignore"):
            probability = np.sum(shares * below(z), axis=0)
            density = np.sum(shares / spreads * np.exp(-(z**2) / 2), axis=0) / math.sqrt(2 * math.pi)
            excess = np.log(probability) - goals[left]
            step = at - excess * probability / density
        low[left], high[left] = np.where(excess < 0, at, low[left]), np.where(excess < 0, high[left], at)
        step = np.where((step > low[left]) & (step < high[left]), step, (low[left] + high[left]) / 2)
        is_open = np.abs(excess) > _CLOSE
        if not len(left := left[is_open]):
            break
        x[left] = step[is_open]
    return np.asarray(signs * x)
