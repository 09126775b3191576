"""Predictions at held-out runs, and what they say of a model's error bars."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask


class Checks(NamedTuple):
    """Real results, each beside a prediction that was made without it.

    Attributes:
        points: Of shape (m, n).
        values: The results, of shape (m,) or (m, k).
        predicted: The predictions; NaN where an output has none.
        std: The standard deviation that was expected of each residual, noise included.
    """

    points: Array
    values: Array
    predicted: Array
    std: Array


class HeldOut(NamedTuple):
    """Predictions at some sites, each made without that site, on the transformed scale; a column an output.

    Attributes:
        sites: Their places among the posterior's values.
        std: Their standard deviations.
        noise: That of each site's own noise.
    """

    sites: Indices
    unit: Array
    observed: Array
    predicted: Array
    std: Array
    noise: Array

    @property
    def residuals(self) -> Array:
        return self.observed - self.predicted

    def take(self, rows: Mask | Indices) -> "HeldOut":
        return HeldOut._make(part[rows] for part in self)


class Validation(NamedTuple):
    """The fairest predictions at held-out sites that an engine can make.

    Attributes:
        rows: Each site's first row among the observations.
        values: The mean of its rows, on the user's scale.
        levels: In a full sweep, the fewest values that an input has; otherwise zero.
        groups: Each site's group, if those were held out whole.
        far: More predictions, at sites that lay far from those that were kept.
        between: Points like the sites, but between the few values that some inputs take.
        offsets: By output, the RMS of what sets stated groups apart at the same sites, transformed.
    """

    held_out: HeldOut
    rows: Indices
    values: Array
    levels: int = 0
    groups: Indices | None = None
    far: HeldOut | None = None
    between: Array | None = None
    offsets: Array | None = None


class Calibration(NamedTuple):
    """By output. On the transformed scale, variance = (scale × the posterior's std)² + floor² near the rows.

    Attributes:
        error: The RMS error, in the user's units.
        noise: The learnt noise's standard deviation, on the transformed scale.
        far_factor: On the scale, once the posterior's std has grown from `near_std` to `far_std`.
        spread: The output's, on the transformed scale. Zero in a model of format 2.
    """

    scale: Array
    floor: Array
    error: Array
    noise: Array
    far_factor: Array
    near_std: Array
    far_std: Array
    spread: Array

    @classmethod
    def of(cls, scale: Array, floor: Array, error: Array, noise: Array) -> "Calibration":
        """One that is the same near and far."""
        zeros = np.zeros(len(scale))
        return cls(scale, floor, error, noise, zeros + 1, zeros, zeros, zeros)

    def for_core(self) -> list[list[float]]:
        columns = (self.scale, self.floor, self.noise, self.far_factor, self.near_std, self.far_std)
        return [list(row) for row in zip(*columns, strict=True)]


def shared_within(groups: Indices, residuals: Array) -> Array:
    """By output, the root of the mean product of two residuals of one group, in which noise cancels."""
    sizes = np.maximum(np.abs(residuals).max(axis=0), np.finfo(float).tiny)
    residuals, counts = residuals / sizes, np.bincount(groups)[groups, None]
    sums = np.array([np.bincount(groups, column)[groups] for column in residuals.T]).T
    products = residuals * (sums - residuals) / np.maximum(counts - 1, 1)
    return np.asarray(sizes * np.sqrt(np.maximum(products.mean(axis=0), 0)))


def cross_validated_likelihood(residuals: Array, std: Array, count: int) -> Array:
    """A stand-in for the log-likelihood of `count` values: that many times the mean held-out log-density."""
    std = np.maximum(std, np.finfo(float).tiny)
    densities = -0.5 * (residuals / std) ** 2 - np.log(math.sqrt(2 * math.pi) * std)
    return np.asarray(
        count * np.nansum(densities, axis=0) / np.maximum(np.isfinite(densities).sum(axis=0), 1)
    )
