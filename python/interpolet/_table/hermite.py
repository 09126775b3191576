"""Splines from the derivatives at their nodes, which can be held back where a smooth spline would swing."""

import math
from typing import Any

import numpy as np

from .._base.checks import Array, Mask

# A cubic is monotone if both its end slopes are within this many secants (Fritsch and Carlson).
_STEEPEST = 3.0


def hermite(w: Array, derivatives: list[Array]) -> Any:
    """The B-spline of degree 2m − 1 with m `derivatives` at the nodes `w`, from the values up.

    Each has a row for each node. A coefficient is the blossom of a node's Taylor polynomial at its knots.
    """
    from scipy.interpolate import BSpline

    count, values = len(derivatives), derivatives[0]
    degree, gaps = 2 * count - 1, np.diff(w).reshape(-1, *(1,) * (values.ndim - 1))
    before, after = -np.insert(gaps, 0, 0, axis=0), np.insert(gaps, len(gaps), 0, axis=0)
    coefficients = np.zeros((len(w), count, *values.shape[1:]))
    for ahead in range(count):
        behind = count - 1 - ahead
        for k, derivative in enumerate(derivatives):
            symmetric = sum(
                math.comb(behind, j) * math.comb(ahead, k - j) * before**j * after ** (k - j)
                for j in range(k + 1)
            )
            coefficients[:, ahead] += derivative * (symmetric / math.perm(degree, k))
    knots = np.repeat(np.r_[w[0], w, w[-1]], count)
    return BSpline.construct_fast(knots, coefficients.reshape(-1, *values.shape[1:]), degree)


def one_way(lines: Array) -> Mask:
    """The cells in which the values go one way only, as they do in the two nearest cells."""
    steps = np.diff(lines, axis=0)
    first = np.clip(np.arange(len(steps)) - 1, 0, max(len(steps) - 3, 0))
    around = [np.minimum(first + ahead, len(steps) - 1) for ahead in range(3)]
    rises, falls = (np.any([goes[at] for at in around], axis=0) for goes in (steps > 0, steps < 0))
    return np.asarray(~(rises & falls))


def excesses(w: Array, lines: Array, slopes: Array) -> tuple[Array, Array]:
    """At each cell's start and end, its width times how far the slope is from one that keeps it `one_way`."""
    widths, is_bound = np.diff(w).reshape(-1, *(1,) * (lines.ndim - 1)), one_way(lines)
    middles = _STEEPEST / 2 * np.diff(lines, axis=0)
    start, end = (np.abs(widths * side - middles) - np.abs(middles) for side in (slopes[:-1], slopes[1:]))
    return start * is_bound, end * is_bound


def limited_slopes(w: Array, lines: Array, slopes: Array) -> Array:
    """`slopes`, with PCHIP's in place of those that could turn a cubic back where the cells go `one_way`."""
    from scipy.interpolate import PchipInterpolator

    (start, end), turns = excesses(w, lines, slopes), np.zeros(lines.shape, bool)
    turns[:-1] = start > 0
    turns[1:] |= end > 0
    # Nor may any cell swing by more than the line's largest step. The next axis would magnify that.
    gaps, largest = np.diff(w), np.abs(np.diff(lines, axis=0)).max(axis=0)
    turns |= _STEEPEST * largest < (np.abs(slopes).T * np.maximum(np.r_[0, gaps], np.r_[gaps, 0])).T
    if not turns.any():
        return slopes
    # Its harmonic mean of secants overflows on the way to a slope of zero.
    with np.errstate(over="ignore"):
        return np.where(turns, PchipInterpolator(w, lines)(w, 1), slopes)
