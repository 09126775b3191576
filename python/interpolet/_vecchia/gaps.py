"""Bridges the gaps between sites with points that have no value.

A query deep in a gap has its nearest sites all on one side. The sparse factor carries the information of the
whole rim to such points, and the query is then predicted from those around it.
"""

import itertools

import numpy as np

from .._base.checks import Array

# In more inputs a cell has too many children.
_MOST_INPUTS = 3
# A cell is split while a site lies within this many of its sides.
_NEAR = 3.0
# Points reach this share of each range beyond the box, as queries may.
_MARGIN = 0.1
# Cells are halved at most this often.
_LEVELS = 24


def bridging_points(unit: Array, metric: Array) -> Array:
    """The centres of cubes, under the `metric`, that are about as large as their distance from the sites.

    That is Whitney's decomposition. It stops before a level has more cells than there are sites.
    """
    from scipy.spatial import KDTree

    count, dim = unit.shape
    if dim > _MOST_INPUTS:
        return unit[:0]
    places, inverse = unit @ metric.T, np.linalg.inv(metric)
    tree, extents = KDTree(places, balanced_tree=False), (1 + 2 * _MARGIN) * np.ptp(places, axis=0)
    centres, side = (places.min(axis=0) + places.max(axis=0))[None] / 2, extents.max()
    points = [unit[:0]]
    for _ in range(_LEVELS):
        side /= 2
        offsets = list(
            itertools.product(*((-side / 2, side / 2) if extent > side else (0,) for extent in extents))
        )
        if len(centres) * len(offsets) > count:
            break
        centres = (centres[:, None] + offsets).reshape(-1, dim)
        distances, at = tree.query(centres, distance_upper_bound=_NEAR * side)[0], centres @ inverse.T
        points.append(at[(distances > side / 2) & np.all(np.abs(at - 0.5) < 0.5 + _MARGIN, axis=1)])
        centres = centres[np.isfinite(distances)]
    return np.concatenate(points)
