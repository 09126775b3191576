"""The inputs that match some measurements: the best fit, and samples of their posterior."""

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
# The most checks from which the patterns of a model's error are taken.
_MOST_CHECKS = 500


class Predictor(ABC):
    """A model of the measured outputs. Points are rows of unit coordinates."""

    box: Box
    likelihood: Likelihood

    @abstractmethod
    def mean(self, unit: Array) -> Array: ...

    @abstractmethod
    def log_likelihood(self, unit: Array) -> Array:
        """With its own error."""


class ModelPredictor(Predictor):
    """The outputs' errors are correlated as those of the checks are; or without checks, as the values."""

    def __init__(self, model: FittedModel, measurements: Measurements) -> None:
        self.box, self._columns = model.box, measurements.columns
        self._model = model.for_output(*self._columns.tolist())
        runs = model.data.points
        at_runs = self.mean(self.box.to_unit(runs.points(0, min(runs.size, _MOST_CHECKS))))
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
        self.likelihood = Likelihood(measurements, scales, errors)

    def mean(self, unit: Array) -> Array:
        return self._model.mean(unit)[:, self._columns]

    def log_likelihood(self, unit: Array) -> Array:
        squares = np.sum((self._model.std(unit)[:, self._columns] / self.likelihood.scales) ** 2, axis=1)
        return self.likelihood.log_density(self.mean(unit), squares / self._usual)


def inferred(predictor: Predictor) -> tuple[BestFit, Array]:
    """With the samples' unit coordinates."""
    box, measurements = predictor.box, predictor.likelihood.measurements
    with one_blas_thread():
        particles, snapshots = Particles(box, predictor.log_likelihood, _PARTICLES, seed=0), []
        particles.temper(1.0, _MOVES + box.dim)
        for _ in range(_SNAPSHOTS):
            particles.move(2 * (_MOVES + box.dim))
            snapshots.append(particles.unit)
        best = best_fit(predictor, particles, _STARTS)
    unit, parameters = np.concatenate(snapshots), int(box.continuous.sum())
    measurements.warn_if_too_few(parameters)
    noise = predictor.likelihood.noise_at(predictor.mean(best[None])[0], parameters)
    levels = np.full(measurements.quantities, np.nan)
    for quantity in np.unique(measurements.quantity):
        levels[quantity] = rms(noise[measurements.quantity == quantity, None])[0]
    points = np.clip(box.from_unit(np.r_[best[None], unit]), *box.limits.T)
    return BestFit(points[0], points[1:], levels if len(levels) > 1 else float(levels[0])), unit


def best_fit(predictor: Predictor, particles: Particles, starts: int) -> Array:
    """The unit coordinates of the posterior's mode, as if the model were exact, from the best particles."""
    coordinates = particles.coordinates

    def log_density(points: Array) -> Array:
        exact = predictor.likelihood.log_density(
            predictor.mean(coordinates.unit(points)), np.zeros(len(points))
        )
        return exact + coordinates.log_prior(points)

    distinct, firsts = np.unique(particles.points, axis=0, return_index=True)
    likelier = distinct[particles.logs[firsts] >= np.median(particles.logs)]
    points = likelier[np.argsort(-log_density(likelier), kind="stable")[:starts]]
    ends = np.r_[points, [_least_squares(predictor, particles, start) for start in points]]
    return np.asarray(coordinates.unit(ends)[np.argmax(log_density(ends))])


def _least_squares(predictor: Predictor, particles: Particles, start: Array) -> Any:
    """Along the continuous inputs. A normal score is one more residual."""
    from scipy.optimize import least_squares

    coordinates, likelihood, point = particles.coordinates, predictor.likelihood, start.copy()
    if not (free := predictor.box.continuous).any():
        return point
    spreads = np.maximum(particles.points.std(axis=0)[free], 1e-9)
    limits = coordinates.low[free], coordinates.high[free]

    def residuals(moved: Array, noise: Array) -> Array:
        (points := np.tile(start, (len(moved), 1)))[:, free] = moved
        misses = (predictor.mean(coordinates.unit(points)) - likelihood.measurements.values) / noise
        return np.hstack([misses, points[:, coordinates.is_score]])

    def at_one(moved: Array, noise: Array) -> Any:
        return residuals(moved[None], noise)[0]

    def jacobian(moved: Array, noise: Array) -> Any:
        low, high = (np.clip(moved + way * np.diag(_DIFFERENCE * spreads), *limits) for way in (-1, 1))
        return (residuals(high, noise) - residuals(low, noise)).T / (high - low).diagonal()

    for _ in range(_REWEIGHTINGS):
        noise = likelihood.noise_at(predictor.mean(coordinates.unit(point[None]))[0])
        options: Any = {
            "jac": jacobian,
            "bounds": limits,
            "x_scale": spreads,
            "args": (noise,),
            "max_nfev": 30,
        }
        point[free] = least_squares(at_one, point[free], **options).x
    return point
