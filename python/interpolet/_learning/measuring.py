"""Turns the misses of predictions into error bars and an error estimate."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask

# Error bars are widened until this share of the checks lies within two of them.
_COVERED = 0.95
# An excess of the misses' mean square counts once it passes this many of its standard errors.
_SURE = 2


class LeftOut(NamedTuple):
    """Predictions at some `sites`, each made without that site, on the fitted scale; a column an output.

    Attributes:
        std: Their error bars.
        noise: The standard deviation of each site's own noise.
    """

    sites: Indices
    predicted: Array
    std: Array
    noise: Array

    def take(self, rows: Mask) -> "LeftOut":
        return LeftOut(self.sites[rows], self.predicted[rows], self.std[rows], self.noise[rows])


def widening_for(misses: Array, expected: Array) -> Array:
    """For each output, the factor by which the misses exceed what was `expected` of them."""
    scores = np.abs(misses) / np.where(expected > 0, expected, np.inf)
    # The model's own claim counts as one more check.
    typical = np.sqrt(((scores**2).sum(axis=0) + 1) / (len(misses) + 1))
    return np.asarray(np.maximum(typical, np.quantile(scores, _COVERED, axis=0) / 2))


def excess(misses: Array, expected: Array) -> Array:
    """For each output, the root of the mean square that the misses surely have beyond the `expected`."""
    sizes = np.maximum(expected.max(axis=0), np.finfo(float).tiny)
    beyond = (misses / sizes) ** 2 - (expected / sizes) ** 2
    sure = beyond.mean(axis=0) - _SURE * beyond.std(axis=0) / math.sqrt(len(misses))
    return np.asarray(sizes * np.sqrt(np.maximum(sure, 0)))


def rms(values: Array) -> Array:
    """Of each column, without overflow."""
    sizes = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    found: Array = sizes * np.sqrt(np.mean((values / sizes) ** 2, axis=0))
    return found
