"""Points that are spread evenly, and always the same."""

import math

import numpy as np

from .._base.checks import Array
from .._inputs.box import Box

# The points at which error bars are averaged over the box.
BOX_POINTS = 1024


def sobol_points(dim: int, count: int, seed: int = 0) -> Array:
    """The first points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    return np.asarray(
        qmc.Sobol(dim, seed=seed).random_base2(math.ceil(math.log2(max(count, 1))))[:count], float
    )


def box_points(box: Box, count: int = BOX_POINTS) -> Array:
    """Unit coordinates that follow the inputs' distributions."""
    return box.drawn(sobol_points(box.dim, count, seed=1))


def all_points(box: Box) -> Array:
    """The unit coordinates of a box that has no continuous input."""
    nodes = (item.unit(item.low + np.arange(item.count)) for item in box.inputs)
    columns = np.empty((1, 0))
    for own in nodes:
        columns = np.c_[np.repeat(columns, len(own), axis=0), np.tile(own, len(columns))]
    return columns
