"""Samples a posterior over the inputs, by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

The particles start from the prior, and the likelihood is turned on step by step, so that separate modes keep
their weights. They move by differences of other particles (ter Braak, 2006), which suit any scale and
direction.
"""

import math
from collections.abc import Callable

import numpy as np

from .._base.checks import Array, Mask
from .._inputs.box import Box
from .._inputs.distributions import REACH, below, scores_of
from .._posterior.points import sobol_points

# Each step keeps this share of the effective sample.
_KEPT = 0.5
# After this many steps the rest of the likelihood comes at once. They shrink a volume by more than e⁻¹⁰⁰.
_MOST_STEPS = 150
# Moves are this many times a difference, over √(2n). A random factor down to `_SHORTEST` suits curved
# valleys.
_STRIDE = 2.38
_SHORTEST = 0.1
# This share of the moves takes a whole difference, which leads from one mode to another.
_JUMPS = 0.1
# A move is blurred by this share of the particles' spread, so that copies part.
_BLUR = 1e-3


class Coordinates:
    """Those in which the prior is simple: a normal score for each distribution, and else a probability.

    They are independent, also where the inputs that are drawn from them are not.
    """

    def __init__(self, box: Box) -> None:
        self._box = box
        self.is_score: Mask = box.has_tails
        self.low, self.high = np.where(self.is_score, -REACH, 0.0), np.where(self.is_score, REACH, 1.0)

    def drawn(self, probabilities: Array) -> Array:
        return np.where(self.is_score, scores_of(probabilities), probabilities)

    def unit(self, coordinates: Array) -> Array:
        probabilities = np.clip(coordinates, 0, 1)
        probabilities[:, self.is_score] = below(coordinates[:, self.is_score])
        return self._box.drawn(probabilities)

    def log_prior(self, coordinates: Array) -> Array:
        is_inside = np.all((coordinates >= self.low) & (coordinates <= self.high), axis=1)
        return np.where(is_inside, -np.sum(coordinates[:, self.is_score] ** 2, axis=1) / 2, -np.inf)


class Particles:
    """`log_likelihoods` takes rows of unit coordinates, and gives a column for each stage of the way.

    Attributes:
        points: In the `coordinates`.
        logs: The log-likelihoods of each.
    """

    def __init__(self, box: Box, log_likelihoods: Callable[[Array], Array], count: int, seed: int) -> None:
        self.coordinates, self._log_likelihoods = Coordinates(box), log_likelihoods
        self._rng = np.random.default_rng(seed)
        self.points = self.coordinates.drawn(sobol_points(box.dim, count, seed))
        self.logs = log_likelihoods(self.unit)
        self._powers = np.zeros(self.logs.shape[1])

    @property
    def unit(self) -> Array:
        return self.coordinates.unit(self.points)

    def temper(self, power: float, moves: int) -> None:
        """Until each stage in turn has this `power` alone, with so many `moves` after each step."""
        for goal in power * np.eye(len(self._powers)):
            for left in reversed(range(_MOST_STEPS)):
                gains = self.logs @ (goal - self._powers)
                step = _step(gains) if left else 1.0
                self._powers += step * (goal - self._powers)
                self._resample(np.exp(step * (gains - gains.max())))
                self.move(moves)
                if step == 1:
                    break

    def _resample(self, weights: Array) -> None:
        shares = np.cumsum(weights)
        rows = np.searchsorted(
            shares, (np.arange(len(shares)) + self._rng.random()) * shares[-1] / len(shares)
        )
        self.points, self.logs = self.points[rows], self.logs[rows]

    def move(self, times: int) -> None:
        """By Metropolis' rule."""
        (count, dim), rng, log_prior = self.points.shape, self._rng, self.coordinates.log_prior
        for _ in range(times):
            strides = _STRIDE / math.sqrt(2 * dim) * _SHORTEST ** rng.random((count, 1))
            strides[rng.random(count) < _JUMPS] = 1
            first, second = self.points[rng.integers(count, size=(2, count))]
            blur = _BLUR * np.median(np.abs(first - second), axis=0) * rng.standard_normal((count, dim))
            trials = self.points + strides * (first - second) + blur
            logs = self._log_likelihoods(self.coordinates.unit(trials))
            gains = (logs - self.logs) @ self._powers + log_prior(trials) - log_prior(self.points)
            is_taken = gains > -rng.standard_exponential(count)
            self.points[is_taken], self.logs[is_taken] = trials[is_taken], logs[is_taken]


def _step(logs: Array) -> float:
    """The largest power of exp(`logs`), up to one, whose weights keep enough of the sample. By bisection."""

    def keeps_enough(step: float) -> bool:
        weights = np.exp(step * (logs - logs.max()))
        return bool(weights.sum() ** 2 >= _KEPT * len(weights) * (weights @ weights))

    if keeps_enough(1.0):
        return 1.0
    low, high = 1e-30, 1.0
    for _ in range(12):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low
