"""The inputs that match some measurements: the best fit, and samples of their posterior."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._base.blas import one_blas_thread
from .._base.checks import Array
from .._fitting.model import FittedModel
from .._inputs.box import Box
from .._posterior.observations import rms
from .measurements import Likelihood, Measurements
from .results import BestFit
from .sampling import Particles
from .under import outward

# The particles of the sampler.
_PARTICLES = 1000
# Their moves after each step, beyond one for each input.
_MOVES = 4
# The samples are their places at this many times.
_SNAPSHOTS = 4
# Least squares start from this many of the best samples.
_STARTS = 3
# They are weighted anew this many times, as the inferred levels of noise change.
_REWEIGHTINGS = 2
# Derivatives are differences over this share of the samples' spread.
_DIFFERENCE = 1e-2
# A model's error at one point has Student's tails, with these degrees of freedom.
_DEGREES = 4
# Its error bars count this many times there, since the runs near the answer were chosen by those very bars.
_ALLOWANCE = 2.0
# The most checks from which the patterns of a model's error are taken.
_MOST_CHECKS = 500


class Predictor(ABC):
    """A model of the measured outputs. Points are rows of unit coordinates."""

    box: Box
    likelihood: Likelihood

    @abstractmethod
    def mean(self, unit: Array) -> Array: ...

    @abstractmethod
    def log_likelihoods(self, unit: Array) -> Array:
        """With its own error, as from `Likelihood.log_densities`."""

    @abstractmethod
    def errors_at(self, unit: Array) -> Array:
        """Rows of errors that are typical of one point."""


class ModelPredictor(Predictor):
    """The outputs' errors are correlated as those of the checks are; or without checks, as the values."""

    def __init__(self, model: FittedModel, measurements: Measurements) -> None:
        self.box, self._columns = model.box, measurements.columns
        self._model = model.for_output(*self._columns.tolist())
        runs = model.data.points
        at_runs = self.mean(outward(model, runs.points(0, min(runs.size, _MOST_CHECKS))))
        errors = at_runs - at_runs.mean(axis=0)
        if (held := model.checks) is not None and len(held.points):
            errors = np.nan_to_num(
                ((held.values - held.predicted) / np.maximum(held.std, np.finfo(float).tiny))[
                    :_MOST_CHECKS, self._columns
                ]
            )
            errors = np.clip(errors, -1e8, 1e8)
        scales = measurements.scales(at_runs)
        bars = rms(
            self._model.std(self.box.drawn(np.random.default_rng(0).random((_MOST_CHECKS, self.box.dim))))
        )[self._columns]
        errors = errors / np.maximum(rms(errors), np.finfo(float).tiny) * bars
        self._usual = max(float(np.sum((bars / scales) ** 2)), np.finfo(float).tiny)
        self.likelihood, self._errors = Likelihood(measurements, scales, errors), errors

    def mean(self, unit: Array) -> Array:
        return self._model.mean(unit)[:, self._columns]

    def _factors(self, unit: Array) -> Array:
        bars = self._model.std(unit)[:, self._columns] / self.likelihood.scales
        return np.asarray(np.sum(bars**2, axis=1) / self._usual)

    def log_likelihoods(self, unit: Array) -> Array:
        return self.likelihood.log_densities(self.mean(unit), self._factors(unit))

    def errors_at(self, unit: Array) -> Array:
        return np.asarray(self._errors * np.sqrt(self._factors(unit[None])))


def inferred(predictor: Predictor) -> tuple[BestFit, Array]:
    """With the samples' unit coordinates."""
    box, measurements = predictor.box, predictor.likelihood.measurements
    with one_blas_thread():
        particles, snapshots = Particles(box, predictor.log_likelihoods, _PARTICLES, seed=0), []
        particles.temper(1.0, _MOVES + box.dim)
        for _ in range(_SNAPSHOTS):
            particles.move(2 * (_MOVES + box.dim))
            snapshots.append(particles.points.copy())
        mode = _mode(predictor, particles, _STARTS)
        samples = _widened(_Residuals(predictor, particles, mode), np.concatenate(snapshots))
    best, unit = particles.coordinates.unit(mode[None])[0], particles.coordinates.unit(samples)
    parameters = int(box.continuous.sum())
    measurements.warn_if_too_few(parameters)
    noise = predictor.likelihood.noise_at(predictor.mean(best[None])[0], parameters)
    levels = np.full(measurements.quantities, np.nan)
    for quantity in np.unique(measurements.quantity):
        levels[quantity] = rms(noise[measurements.quantity == quantity, None])[0]
    points = np.clip(box.from_unit(np.r_[best[None], unit]), *box.limits.T)
    return BestFit(points[0], points[1:], levels if len(levels) > 1 else float(levels[0])), unit


def best_fit(predictor: Predictor, particles: Particles) -> Array:
    """The unit coordinates of the posterior's mode, from the best particle."""
    return np.asarray(particles.coordinates.unit(_mode(predictor, particles, 1)[None])[0])


def _mode(predictor: Predictor, particles: Particles, starts: int) -> Array:
    """As if the model were exact, in the particles' coordinates."""
    coordinates = particles.coordinates

    def log_density(points: Array) -> Array:
        exact = predictor.likelihood.log_density(predictor.mean(coordinates.unit(points)))
        return exact + coordinates.log_prior(points)

    distinct, firsts = np.unique(particles.points, axis=0, return_index=True)
    likelier = distinct[particles.logs[firsts, -1] >= np.median(particles.logs[:, -1])]
    points = likelier[np.argsort(-log_density(likelier), kind="stable")[:starts]]
    ends = np.r_[points, [_least_squares(_Residuals(predictor, particles, start)) for start in points]]
    return np.asarray(ends[np.argmax(log_density(ends))])


class _Residuals:
    """As functions of the continuous coordinates, from a `start`. A normal score is one more residual."""

    def __init__(self, predictor: Predictor, particles: Particles, start: Array) -> None:
        self.predictor, self.coordinates, self.start = predictor, particles.coordinates, start
        self.is_free = predictor.box.continuous
        self.spreads = np.maximum(particles.points.std(axis=0)[self.is_free], 1e-9)
        self.limits = self.coordinates.low[self.is_free], self.coordinates.high[self.is_free]

    def placed(self, moved: Array) -> Array:
        (points := np.tile(self.start, (len(moved), 1)))[:, self.is_free] = moved
        return points

    def _predicted(self, moved: Array) -> Array:
        return self.predictor.mean(self.coordinates.unit(self.placed(moved)))

    def noise(self, moved: Array) -> Array:
        return self.predictor.likelihood.noise_at(self._predicted(moved[None])[0])

    def _rows(self, moved: Array, noise: Array) -> Array:
        misses = (self._predicted(moved) - self.predictor.likelihood.measurements.values) / noise
        return np.hstack([misses, self.placed(moved)[:, self.coordinates.is_score]])

    def at(self, moved: Array, noise: Array) -> Any:
        return self._rows(moved[None], noise)[0]

    def jacobian(self, moved: Array, noise: Array) -> Any:
        steps = np.diag(_DIFFERENCE * self.spreads)
        low, high = (np.clip(moved + way * steps, *self.limits) for way in (-1, 1))
        return (self._rows(high, noise) - self._rows(low, noise)).T / (high - low).diagonal()


def _least_squares(residuals: _Residuals) -> Array:
    from scipy.optimize import least_squares

    moved = residuals.start[residuals.is_free]
    options: Any = {"jac": residuals.jacobian, "bounds": residuals.limits, "x_scale": residuals.spreads}
    for _ in range(_REWEIGHTINGS if len(moved) else 0):
        moved = least_squares(residuals.at, moved, args=(residuals.noise(moved),), max_nfev=30, **options).x
    return np.asarray(residuals.placed(moved[None])[0])


def _widened(at_mode: _Residuals, samples: Array) -> Array:
    """Each sample moves as far as a draw of the model's error would move the best fit.

    The likelihood has that error too. But it infers most of it from the residuals, by patterns that a few
    runs show only roughly, and would leave the samples far too sure.
    """
    if not (is_free := at_mode.is_free).any():
        return samples
    rng, (low, high) = np.random.default_rng(0), at_mode.limits
    noise = at_mode.noise(mode := at_mode.start[is_free])
    errors = at_mode.predictor.errors_at(at_mode.coordinates.unit(at_mode.start[None])[0]) / noise
    jacobian = at_mode.jacobian(mode, noise)
    # The variance of a uniform prior bounds the moves along what the measurements do not show.
    precision = jacobian.T @ jacobian + np.diag(12 / (high - low) ** 2)
    moves = errors @ jacobian[: len(noise)] @ np.linalg.pinv(precision, hermitian=True)
    draws = rng.standard_normal((len(samples), len(moves))) @ moves / math.sqrt(len(moves))
    tails = _ALLOWANCE * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (len(samples), 1)))
    # Moves are mirrored at the limits.
    beyond = (samples[:, is_free] + tails * draws - low) % (2 * (high - low))
    samples[:, is_free] = high - np.abs(high - low - beyond)
    return samples
