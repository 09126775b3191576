"""Tunes a product kernel to values and derivatives, by restricted likelihood with the priors of `tuning`.

The kernel is Π Fᵢ, as in src/scattered/derivatives.rs. With u = F′/F and v = F″/F, two rows have the
covariance Π F times 1, uₐ, −u_b, −uₐ u_b or −vₐ: for two values, a derivative along a or b, both, or both
along a. The deviance changes by Σ W ∘ dK, where W = P − ααᵀ/σ², and that sum is carried back to the
parameters.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import one_blas_thread
from .._base.checks import Array
from .._posterior.transforms import warp, warp_derivative
from .._scattered.hyperparameters import GAUSSIAN, Term, rate_factor
from .._scattered.priors import SHARE_PRIOR, WEAK, pull
from .._scattered.tuning import nugget
from .derivatives import VALUE, GradientHyperparameters, SlopedSample

# Tuning sees at most about this many values and derivatives,
TUNED_ROWS = 450
# of at most this many sites,
_MOST_SITES = 200
# and of no fewer than this.
_FEWEST_SITES = 4
# The search's bounds on each warping.
_WARPINGS = (-12, 12)
# On ln ℓ.
_LOG_LENGTHS = (-6, 9)
# On logit γ.
_LOGITS = (-16, 12)
# On ln of the variance of each noise.
_LOG_NOISES = (-36, 7)
# The step of the central differences that differentiate a warping in its parameter.
_STEP = 1e-4
# The search ends when a step lowers the deviance by less than about this share.
_NEGLIGIBLE = 1e-5


class Tuned(NamedTuple):
    """The `deviance` is in the user's units."""

    hyperparameters: GradientHyperparameters
    deviance: float


def for_tuning(sloped: SlopedSample) -> SlopedSample:
    """The first sites, with those that have a derivative first."""
    counts = np.isfinite(sloped.slopes).sum(axis=1)
    order = np.argsort(counts == 0, kind="stable")[:_MOST_SITES]
    return sloped.take(order[: max(int(np.sum(np.cumsum(1 + counts[order]) <= TUNED_ROWS)), _FEWEST_SITES)])


def tune(start: GradientHyperparameters, sloped: SlopedSample, steps: int) -> Tuned:
    """At most `steps` of L-BFGS. Noise of zero stays zero."""
    from scipy.optimize import minimize

    objective = Objective(start, sloped)
    options: Any = {"maxiter": steps, "maxfun": 2 * steps, "maxls": 8, "maxcor": 30, "ftol": _NEGLIGIBLE}
    with one_blas_thread():
        minimize(
            objective, objective.start, jac=True, method="L-BFGS-B", bounds=objective.bounds, options=options
        )
    return objective.best


def _profile(nu: float, t: Array) -> Array:
    """κ(t) and its first three derivatives."""
    if nu == GAUSSIAN:
        return np.asarray(np.array([np.ones_like(t), -t, t * t - 1, t * (3 - t * t)]) * np.exp(-t * t / 2))
    r = np.abs(t)
    return np.asarray(
        np.array([3 + 3 * r + t * t, -t * (1 + r), t * t - r - 1, t * (3 - r)]) * np.exp(-r) / 3
    )


class Objective:
    """The deviance for each row and its gradient, in the warpings, ln ℓ, logit γ and ln of each noise."""

    def __init__(self, start: GradientHyperparameters, sloped: SlopedSample) -> None:
        self._form, self._sample, term = start, sloped.sample, start.kernel.terms[0]
        self._sites, self._directions, self._numbers = sloped.rows()
        self._labels, self._nu = np.array(start.kernel.label_counts), term.nu
        self._is_value, count, shares = self._directions == VALUE, len(self._sample), np.array(term.shares)
        noises = np.array([start.noise, start.relative_noise, start.absolute_noise])
        self._is_noisy, dim = noises > 0, len(self._labels)
        self.bounds = [(0, 0) if labels else _WARPINGS for labels in self._labels]
        self.bounds += [_LOG_LENGTHS] * dim + [_LOGITS] * dim + [_LOG_NOISES] * 3
        vector = np.r_[
            start.kernel.warpings,
            np.log(term.lengths),
            np.log(shares / (1 - shares)),
            np.log(np.where(self._is_noisy, noises, 1)),
        ]
        self.start = np.clip(vector, *np.transpose(self.bounds))
        # For each two rows: their pair of sites; and that with the first's direction, where a value's is
        # last.
        self._pairs = self._sites[:, None] * count + self._sites
        self._cells = self._pairs * (dim + 1) + (self._directions % (dim + 1))[:, None]
        self._is_same = (self._directions[:, None] == self._directions) & ~self._is_value
        jacobians = self._sample.log_jacobians[:, 0]
        self._jacobian = 2 * float(jacobians[self._sites].sum() - jacobians.mean())
        self._least, self._best = math.inf, self.start

    @property
    def best(self) -> Tuned:
        warpings, log_lengths, logits = self._best[:-3].reshape(3, -1)
        term = Term(
            self._nu, 1.0, tuple(np.exp(log_lengths).tolist()), tuple((1 / (1 + np.exp(-logits))).tolist())
        )
        kernel = dataclasses.replace(self._form.kernel, warpings=tuple(warpings.tolist()), terms=(term,))
        noise, relative, absolute = (np.exp(self._best[-3:]) * self._is_noisy).tolist()
        hyper = dataclasses.replace(
            self._form, kernel=kernel, noise=noise, relative_noise=relative, absolute_noise=absolute
        )
        return Tuned(hyper, self._least + self._jacobian)

    def _placed(self, warpings: Array) -> tuple[Array, Array]:
        """The sites' coordinates w; and by row, ln dw/du along its direction."""
        unit, listed = self._sample.unit, warpings.tolist()
        w = np.where(self._labels > 0, np.rint(unit * (self._labels - 1)), warp(unit, listed))
        logs = np.log(warp_derivative(unit, listed))[self._sites, self._directions]
        return w, np.where(self._is_value, 0, logs)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        (warpings, log_lengths, logits), noises = (
            vector[:-3].reshape(3, -1),
            np.exp(vector[-3:]) * self._is_noisy,
        )
        rates, shares = rate_factor(self._nu) * np.exp(-log_lengths), 1 / (1 + np.exp(-logits))
        (w, log_stretches), size, is_value = self._placed(warpings), len(self._sites), self._is_value
        gaps = (w[:, None] - w).reshape(-1, len(rates))
        t = rates * np.where(self._labels > 0, np.clip(gaps, -1, 1), gaps)
        kappa = _profile(self._nu, t)
        factors = 1 - shares + shares * kappa[0]
        u, v = (shares * rates**order * kappa[order] / factors for order in (1, 2))
        product = factors.prod(axis=1)[self._pairs]
        left, second = (np.c_[part, np.ones(len(part))].ravel()[self._cells] for part in (u, v))
        matrix = product * np.where(self._is_same, -second, left * left.T)
        variances, shares_of_noise = matrix.diagonal().copy(), nugget(size) + noises[1] * ~is_value
        of_values = noises[0] * self._sample.weights[self._sites] * is_value
        z = self._numbers * np.exp(-log_stretches)
        try:
            noise = shares_of_noise * variances + of_values + noises[2] * ~is_value
            deviance, weights, by_z, by_amplitude = self._likelihood(matrix + np.diag(noise), z, noises[0])
        except np.linalg.LinAlgError:
            # Rounding has made the matrix indefinite, so the line search must step back.
            return min(self._least / size + 1, 1e10), np.zeros(len(vector))

        by_noise = weights.diagonal().copy()
        by_noises = [
            by_noise @ of_values - by_amplitude,
            noises[1] * by_noise @ (variances * ~is_value),
            noises[2] * by_noise @ ~is_value,
        ]
        weights[np.diag_indices(size)] *= 1 + shares_of_noise

        def by_cell(terms: Array) -> Array:
            sums = np.bincount(self._cells.ravel(), terms.ravel(), len(t) * (len(rates) + 1))
            return np.asarray(sums.reshape(len(t), -1)[:, :-1], float)

        # u enters through both rows alike, hence the factor two.
        by_u = 2 * by_cell(np.where(self._is_same, 0, weights * product * left.T))
        by_v = -by_cell(weights * product * self._is_same)
        by_log = np.bincount(self._pairs.ravel(), (weights * matrix).ravel(), len(t))[:, None]
        # By κ, κ′ and κ″, over γ.
        by_kappa = np.array([by_log - by_u * u - by_v * v, by_u * rates, by_v * rates**2]) / factors
        by_t = shares * np.sum(by_kappa * kappa[1:], axis=0)
        by_rates = np.sum(by_t * t + by_u * u + 2 * by_v * v, axis=0)
        by_shares = np.sum(by_kappa * kappa[:3], axis=(0, 1)) - by_kappa[0].sum(axis=0)
        by_gaps = (by_t * rates).reshape(len(w), len(w), -1)
        above, below = self._placed(warpings + _STEP), self._placed(warpings - _STEP)
        by_warpings = np.sum((by_gaps.sum(axis=1) - by_gaps.sum(axis=0)) * (above[0] - below[0]), axis=0)
        of_rows = (2 - by_z * z) * (above[1] - below[1])
        by_warpings += np.bincount(self._directions[~is_value], of_rows[~is_value], len(rates))

        of_lengths, of_shares = (
            pull(log_lengths, WEAK.length, WEAK.mean),
            pull(logits, SHARE_PRIOR, WEAK.mean),
        )
        deviance += (
            2 * log_stretches.sum() + of_lengths[0] + of_shares[0] + np.sum((warpings / WEAK.warping) ** 2)
        )
        if deviance < self._least:
            self._least, self._best = float(deviance), vector.copy()
        gradient = np.r_[
            by_warpings / (2 * _STEP) + 2 * warpings / WEAK.warping**2,
            of_lengths[1] - by_rates,
            of_shares[1] + by_shares * shares * (1 - shares),
            by_noises,
        ]
        return deviance / size, gradient / size

    def _likelihood(self, matrix: Array, z: Array, noise: float) -> tuple[float, Array, Array, float]:
        """The deviance; and its derivatives in the matrix, in z, and in ln σ² if the `noise` holds that."""
        from scipy.linalg import solve_triangular

        lower = np.linalg.cholesky(matrix)
        inverse = solve_triangular(lower, np.eye(len(z)), lower=True, check_finite=False)
        constant = inverse @ self._is_value
        length = float(np.linalg.norm(constant))
        # P = RᵀR, where R is the inverse factor with the constant projected out.
        root = inverse - np.outer(constant, constant @ inverse) / length**2
        whitened, degrees = root @ z, len(z) - 1
        form, alpha = float(whitened @ whitened), root.T @ whitened
        square = max(float(self._sample.squared_amplitudes(np.array([form]), degrees, noise)[0]), 1e-200)
        deviance = degrees * math.log(square) + form / square + 2 * float(np.log(lower.diagonal()).sum())
        weights = root.T @ root - np.outer(alpha, alpha) / square
        return deviance + 2 * math.log(length), weights, 2 * alpha / square, degrees - form / square
