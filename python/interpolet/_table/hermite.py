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


def limited_slopes(w: Array, lines: Array, slopes: Array) -> Array:
    """`slopes`, with PCHIP's in place of those that could turn a cubic back where the cells go `one_way`."""
    from scipy.interpolate import PchipInterpolator

    secants = (np.diff(lines, axis=0).T / np.diff(w)).T
    low, high = _STEEPEST * np.minimum(secants, 0), _STEEPEST * np.maximum(secants, 0)
    is_bound, turns = one_way(lines), np.zeros(lines.shape, bool)
    for end in (np.s_[:-1], np.s_[1:]):
        turns[end] |= is_bound & ((slopes[end] < low) | (slopes[end] > high))
    if not turns.any():
        return slopes
    # Its harmonic mean of secants overflows on the way to a slope of zero.
    with np.errstate(over="ignore"):
        return np.where(turns, PchipInterpolator(w, lines)(w, 1), slopes)
