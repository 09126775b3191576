"""The runs so far, and what they say of where runs fail."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Mask
from .._grids.nodes import END, Positions

# The chance of success comes from this many of the nearest runs, weighted by this power of their distance.
_NEAREST, _FALL_OFF = 4, -4.0
# Even among failures a run may succeed.
_MOST_RISK = 0.95


class History(NamedTuple):
    """All points asked for. Values are NaN unless a run has finished."""

    points: Positions
    values: Array
    failed: Mask

    @property
    def finished(self) -> Mask:
        return np.asarray(np.isfinite(self.values).all(axis=1) & (self.values.shape[1] > 0))


def chance_of_success(history: History, points: Positions) -> Array:
    """From the outcomes of the nearest runs."""
    if not history.failed.any() or not len(points):
        return np.ones(len(points))
    from scipy.spatial import KDTree

    ended = history.failed | history.finished
    nearest = list(range(1, min(_NEAREST, int(ended.sum())) + 1))
    distances, rows = KDTree(history.points[ended] / END).query(points / END, nearest)
    weights = np.asarray(distances) ** _FALL_OFF
    chance: Array = 1 - _MOST_RISK * (weights * history.failed[ended][rows]).sum(axis=1) / weights.sum(axis=1)
    return chance
