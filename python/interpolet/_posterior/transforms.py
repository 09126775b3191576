"""Input warping and the output transform. src/posterior has their formulas."""

from collections.abc import Sequence
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._expansion.forms import EACH_OUTPUT, Expansion, Mapped, outputs_of, summed
from .._expansion.formulas import apply, clipped

# A warping beyond this would overflow; learnt ones stay far below.
_MOST_WARPING = 100
# That of a sweep over twelve decades. Rows that are closer than this allows count as one.
MOST_LEARNT_WARPING = 28.0
# An input is skewed if its median asks for more than this warping.
_SKEWED = 3
# As in the extension: the exponential of a larger number could overflow.
_LARGEST_LOG = 700


def warp(unit: Array, warpings: Sequence[float]) -> Array:
    """w = ln(1 + (eᵃ − 1) u) / a, for u in [0, 1] and each input's warping a."""
    return _mapped(unit, warpings, "value")


def unwarp(w: Array, warpings: Sequence[float]) -> Array:
    return _mapped(w, warpings, "inverse")


def warp_derivative(unit: Array, warpings: Sequence[float]) -> Array:
    return _mapped(unit, warpings, "derivative")


def _mapped(rows: Array, warpings: Sequence[float], answer: str) -> Array:
    return _core.warp(np.ascontiguousarray(rows, float), warpings, answer).reshape(rows.shape)


def median_warping(median: Array, most: float = 12) -> Array:
    """The warping that takes `median` to ½. It is exact for points that are even in the logarithm."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.clip(2 * np.log(1 / median - 1), -most, most))


def skew_of(unit: Array) -> Array:
    """For each input, the warping that evens out its values if they crowd at one end; and else zero."""
    warpings = median_warping(np.median(unit, axis=0), MOST_LEARNT_WARPING)
    for axis in np.flatnonzero(np.abs(warpings) > _SKEWED):
        # Many equal values at one end are a spike, and no sweep over decades.
        levels = np.unique(unit[:, axis])
        warpings[axis] = median_warping(np.array(np.median(levels)), MOST_LEARNT_WARPING) * (len(levels) > 2)
    return np.where(np.abs(warpings) > _SKEWED, warpings, 0.0)


def checked_warpings(stored: Sequence[float], dim: int) -> tuple[float, ...]:
    warpings = tuple(checks.real("a warping", warping) for warping in stored)
    if len(warpings) != dim or not all(abs(warping) <= _MOST_WARPING for warping in warpings):
        raise ValueError("its coordinates are not warped in a known way")
    return warpings


class Transform(Enum):
    """The scale z on which an output y is fitted. Files hold these values."""

    IDENTITY = "plain"
    LOG = "log"
    NEGATIVE_LOG = "negative log"

    @classmethod
    def logarithm_for(cls, y: Array) -> "Transform | None":
        """z = ln |y|, if `y` keeps its sign."""
        return cls.LOG if np.all(y > 0) else cls.NEGATIVE_LOG if np.all(y < 0) else None

    def suits(self, y: Array) -> bool:
        return self is Transform.IDENTITY or self is Transform.logarithm_for(y)

    def forward(self, y: Array) -> Array:
        return y if self is Transform.IDENTITY else np.log(np.abs(y))

    def inverse(self, z: Array, noise: ArrayLike = 0.0) -> Array:
        """The mean of y, with this `noise` in z."""
        return self._pairwise(z, noise, of_std=False)

    def inverse_of(self, z: Expansion, noise: ArrayLike = 0.0) -> Expansion:
        """`inverse`, as an expansion."""
        if self is Transform.IDENTITY:
            return z
        size = apply("exp", clipped(EACH_OUTPUT, high=_LARGEST_LOG))
        raised = summed(np.broadcast_to(np.square(noise) / 2, outputs_of(z)), [z])
        return Mapped(raised, size if self is Transform.LOG else -size)

    def inverse_std(self, std: Array, y: Array) -> Array:
        """The standard deviation of `y`, from that of z."""
        return self._pairwise(std, y, of_std=True)

    def _pairwise(self, first: Array, second: ArrayLike, *, of_std: bool) -> Array:
        left, right = (np.array(part, float, order="C") for part in np.broadcast_arrays(first, second))
        return _core.untransformed(self.value, left, right, of_std).reshape(left.shape)

    def derivative(self, y: Array) -> Array:
        """dy/dz, where the output is `y`."""
        return np.ones_like(y) if self is Transform.IDENTITY else y
