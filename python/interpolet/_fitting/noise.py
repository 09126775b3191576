"""Noise that varies from place to place, or has heavy tails.

Its log-variance is a sum of broken lines, each in one *feature*: an input, or the output's own level. They
are fitted to squared residuals as a gamma regression (McCullagh and Nelder, 1989, ch. 8), and added one at a
time for as long as Schwarz's criterion gains.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._posterior.calibration import HeldOut

# A line may have these numbers of pieces.
_PIECES = (1, 3, 8)
# Each piece needs this many rows.
_ROWS_EACH = 15
# The most lines of a profile.
_MOST_LINES = 4
# A profile is fitted to at most this many rows.
MOST_ROWS = 5000
# The steps of Fisher scoring.
_STEPS = 12
# No step changes a log-variance by more than this.
_LONGEST_STEP = 2.0
# A variance counts as at least this share of the mean one.
_QUIETEST = 1e-6
# Squares that scatter by less than this share of their mean count as doing so by this much.
_LEAST_SCATTER = 0.03
# The square of a normal deviate has this variance. Heavy tails give more.
NORMAL_DISPERSION = 2.0
# Residuals show the noise if that has at least this share of their variance.
_NOISE_SHARE = 0.5
# The degrees of freedom that are tried for heavy tails.
_DEGREES = (2.5, 4.0, 7.0)
# Student's density must beat the normal one by this much log-likelihood.
_TAIL_GAIN = 6.0


class NoiseProfile(NamedTuple):
    """Each line's feature and knots; and the constant, followed by the heights at all knots but the first."""

    lines: list[tuple[int, Array]]
    heights: Array

    @classmethod
    def of(
        cls, features: Array, squares: Array, least_dispersion: float = _LEAST_SCATTER**2
    ) -> "NoiseProfile":
        """That of the `squares`' mean, over their overall mean."""
        squares = np.maximum(squares / squares.mean(), _QUIETEST)
        best, count = cls([], np.zeros(1)), len(squares)
        options = [(at, knots) for at, column in enumerate(features.T) for knots in _knots(column)]
        while options and len(best.lines) < _MOST_LINES:
            before, gains = best._deviance(features, squares), []
            trials = [cls._fitted([*best.lines, line], features, squares) for line in options]
            for trial in trials:
                dispersion = max(float(np.var(squares / trial.at(features))), least_dispersion)
                penalty = (len(trial.heights) - len(best.heights)) * math.log(count) + 2 * math.log(
                    len(options)
                )
                gains.append((before - trial._deviance(features, squares)) / dispersion - penalty)
            if max(gains) <= 0:
                break
            best = trials[int(np.argmax(gains))]
            options = [line for line in options if line[0] != best.lines[-1][0]]
        return best

    @classmethod
    def _fitted(cls, lines: list[tuple[int, Array]], features: Array, squares: Array) -> "NoiseProfile":
        """Under the logarithmic link, every step of Fisher scoring is the same unweighted least squares."""
        basis = _basis(lines, features)
        solver, heights = np.linalg.pinv(basis), np.zeros(basis.shape[1])
        for step in range(2 * _STEPS):
            change = solver @ (squares * np.exp(-basis @ heights) - 1) / (1 if step < _STEPS else 2)
            heights += change / max(np.abs(basis @ change).max() / _LONGEST_STEP, 1)
        return cls(lines, heights)

    def at(self, features: Array) -> Array:
        return np.asarray(np.maximum(np.exp(_basis(self.lines, features) @ self.heights), _QUIETEST))

    def _deviance(self, features: Array, squares: Array) -> float:
        ratios = squares / self.at(features)
        return 2 * float(np.sum(ratios - 1 - np.log(ratios)))


def _knots(column: Array) -> list[Array]:
    """Each way to break a line. A feature with few values may have a height at each."""
    counts = [pieces for pieces in _PIECES if (pieces + 1) * _ROWS_EACH <= len(column)]
    ways = [np.unique(np.quantile(column, np.linspace(0, 1, pieces + 1))) for pieces in counts]
    if 2 < len(levels := np.unique(column)) <= min(2 * _PIECES[-1], len(column) / _ROWS_EACH):
        ways.append(levels)
    return [knots for knots in ways if len(knots) > 1]


def _basis(lines: list[tuple[int, Array]], features: Array) -> Array:
    hats = [np.interp(features[:, at], knots, hat) for at, knots in lines for hat in np.eye(len(knots))[1:]]
    return np.column_stack([np.ones(len(features)), *hats])


def fair_share(count: int) -> slice:
    """At most `MOST_ROWS` of so many rows, from all over."""
    return slice(None, None, math.ceil(count / MOST_ROWS))


def learnt_variances(held: HeldOut, usual: Array) -> Array | None:
    """Each row's noise variance over the mean one; `None` if the residuals show no difference.

    `held` has one output, whose rows had the `usual` variances. The residuals must be mostly noise: otherwise
    their size says where the function is hard, and that is error.
    """
    noise, total = held.noise[:, 0], np.hypot(held.std, held.noise)[:, 0]
    if not noise.all() or np.median(noise / total) ** 2 < _NOISE_SHARE:
        return None
    scores, some = held.residuals[:, 0] / total, fair_share(len(noise))
    if np.mean(scores**2) < _NOISE_SHARE:
        return None
    features, squares = np.c_[held.unit, held.predicted], usual * scores**2
    profile = NoiseProfile.of(features[some], squares[some], NORMAL_DISPERSION)
    variances = profile.at(features)
    tails = _tail_factors(squares / variances)
    if not profile.lines and tails is None:
        return None
    variances = variances if tails is None else variances * tails
    return np.asarray(variances / variances.mean())


def _tail_factors(squares: Array) -> Array | None:
    """Under Student's t a residual r counts as normal, with the variance (ν s² + r²) / (ν + 1).

    That is the EM step of Lange, Little and Taylor (1989). It is `None` if the normal density does as well.
    """
    count, squares = len(squares), squares / squares.mean()
    best, factors = -0.5 * count * (1 + math.log(2 * math.pi)) + _TAIL_GAIN, None
    for degrees in _DEGREES:
        scale = 1.0
        for _ in range(_STEPS):
            scale = float(np.mean(squares * (degrees + 1) / (degrees + squares / scale)))
        constant = (
            math.lgamma((degrees + 1) / 2)
            - math.lgamma(degrees / 2)
            - math.log(math.pi * degrees * scale) / 2
        )
        likelihood = count * constant - (degrees + 1) / 2 * np.log1p(squares / (degrees * scale)).sum()
        if likelihood > best:
            best, factors = likelihood, (degrees * scale + squares) / (degrees + 1)
    return factors
