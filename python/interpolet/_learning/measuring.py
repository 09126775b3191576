"""Turns the misses of predictions into error bars and an error estimate."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices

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


def widening_and_floor(misses: Array, found: LeftOut, *, noise_is_known: bool) -> tuple[Array, Array]:
    """For each output c and f, such that (c × std)² + f² is the variance that the misses show.

    Where the noise was learnt, c applies to it as well. Where it is known, what the misses have
    beyond it is the model's error, and f holds that.
    """
    count, expected = len(misses), np.hypot(found.std, found.noise)
    scores = np.abs(misses) / np.where(expected > 0, expected, np.inf)
    # The model's own claim counts as one more check.
    rms = np.sqrt(((scores**2).sum(axis=0) + 1) / (count + 1))
    widening = np.maximum(rms, np.quantile(scores, _COVERED, axis=0) / 2)
    if not (noise_is_known and found.noise.any()):
        return widening, np.zeros(len(widening))
    sizes = np.maximum(expected.max(axis=0), np.finfo(float).tiny)
    widening = np.maximum(widening, 1)
    excess = (misses / sizes) ** 2 - (np.hypot(widening * found.std, found.noise) / sizes) ** 2
    sure = excess.mean(axis=0) - _SURE * excess.std(axis=0) / math.sqrt(count)
    return widening, sizes * np.sqrt(np.maximum(sure, 0))


def rms(values: Array) -> Array:
    """Of each column, without overflow."""
    sizes = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    found: Array = sizes * np.sqrt(np.mean((values / sizes) ** 2, axis=0))
    return found
