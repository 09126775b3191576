"""What the runs so far say of where runs fail."""

import numpy as np

from .._base.checks import Array

# The risk comes from this many of the nearest runs, weighted by this power of their distance.
_NEAREST, _FALL_OFF = 4, -4.0


class Risk:
    """From the unit coordinates of the runs that `worked` and of those that `failed`."""

    def __init__(self, worked: Array, failed: Array) -> None:
        self.worked, self.failed = worked, failed
        self._count, self._is_failure = len(failed), np.repeat([False, True], [len(worked), len(failed)])
        if self._count:
            from scipy.spatial import KDTree

            self._all, self._worked = KDTree(np.concatenate([worked, failed])), KDTree(worked)

    def of_failure(self, unit: Array) -> Array:
        """From zero, at a run that worked, to one at a run that failed."""
        if not self._count or not len(unit):
            return np.zeros(len(unit))
        distances, rows = self._all.query(unit, list(range(1, min(_NEAREST, len(self._is_failure)) + 1)))
        weights = np.maximum(distances, 1e-30) ** _FALL_OFF
        risk: Array = (weights * self._is_failure[rows]).sum(axis=1) / weights.sum(axis=1)
        return risk

    def of_success(self, unit: Array) -> Array:
        return 1 - self.of_failure(unit)

    def doubt(self, unit: Array) -> Array:
        """An error bar, over the output's spread, for what may have made the runs nearby fail.

        A function often changes where its solver gives up. This allows for a new curvature of about one
        spread across the box, from the nearest run that worked.
        """
        doubt = self.of_failure(unit)
        if doubt.any():
            doubt *= np.minimum(self._worked.query(unit)[0], 1)
        return doubt**2
