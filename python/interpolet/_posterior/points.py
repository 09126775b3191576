"""Points that are spread evenly, and always the same."""

import math

import numpy as np

from .._base.checks import Array
from .._inputs.box import Box
from .._inputs.distributions import below, scores_of

# The points at which error bars are averaged over the box.
BOX_POINTS = 1024
# Points in the tails lie this many standard deviations farther from the centre than usual ones.
_FARTHER = 2.5


def sobol_points(dim: int, count: int, seed: int = 0) -> Array:
    """The first points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    return np.asarray(
        qmc.Sobol(dim, seed=seed).random_base2(math.ceil(math.log2(max(count, 1))))[:count], float
    )


def box_points(box: Box, count: int = BOX_POINTS) -> Array:
    """Unit coordinates that follow the inputs' distributions."""
    return box.drawn(sobol_points(box.dim, count, seed=1))


def widened(box: Box, probabilities: Array) -> tuple[Array, Array]:
    """`probabilities` with every other row moved out into the tails; and each row's normal scores."""
    tails = box.has_tails
    scores, probabilities = scores_of(probabilities[:, tails]), probabilities.copy()
    scores[1::2] *= _stretch(scores)
    probabilities[:, tails] = below(scores)
    return probabilities, scores


def _stretch(scores: Array) -> float:
    return 1 + _FARTHER / math.sqrt(max(scores.shape[1], 1))


def weighted_points(box: Box, count: int, seed: int = 0) -> tuple[Array, Array]:
    """Unit coordinates that reach far into the tails, and weights with which they give means."""
    halves = [sobol_points(box.dim, count // 2, half_seed) for half_seed in (seed, seed + 100)]
    probabilities, scores = widened(box, np.stack(halves, axis=1).reshape(count, box.dim))
    # The stretched density over the true one is exp(|z|² (1 − 1/s²) / 2) / sⁿ.
    logs = np.sum(scores**2 * (1 - _stretch(scores) ** -2) / 2 - math.log(_stretch(scores)), axis=1)
    weights = np.exp(-np.logaddexp(0, logs))
    return box.drawn(probabilities), weights / weights.sum()


def all_points(box: Box) -> Array:
    """The unit coordinates of a box that has no continuous input."""
    nodes = (item.unit(item.low + np.arange(item.count)) for item in box.inputs)
    columns = np.empty((1, 0))
    for along in nodes:
        columns = np.c_[np.repeat(columns, len(along), axis=0), np.tile(along, len(columns))]
    return columns
