"""Fills a table's holes, so that its divided differences are as small as they can be.

The same pattern of holes, moved onto known cells, shows which order of differences does best, and how far
off it is at each depth into a hole.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array, Mask
from .filling import fill
from .splines import UNSTEADY

_ORDERS = (2, 3, 4, 1)
# A fill may leave the range of the known values by this share of it.
_TAME = 0.5
# Holes that meet their own mirror image are instead shifted by this share of each axis.
_SHIFT = 0.382
# Holes too large to move are widened by this many cells.
_RIM = 3


def filled(nodes: Sequence[Array], table: Array, holes: Mask) -> tuple[Array, Array]:
    """`table` has a last axis of outputs, all with the same `holes`. It comes back whole, with its errors."""
    from scipy.ndimage import distance_transform_cdt

    hidden = _trial_holes(holes)
    trials = [fill(nodes, table, holes | hidden, order).values[hidden] - table[hidden] for order in _ORDERS]
    ranked = np.argsort([np.sum(residuals**2) for residuals in trials], kind="stable").tolist()
    fills = ((place, fill(nodes, table, holes, _ORDERS[place])) for place in ranked)
    # First differences never leave the range of the values, so at least they are tame.
    best, (whole, drift) = next(
        (place, tried) for place, tried in fills if _ORDERS[place] == 1 or _is_tame(tried.values, table)
    )
    higher = fill(nodes, table, holes, _ORDERS[best] + 1).values

    depths, trial_depths = (np.asarray(distance_transform_cdt(mask)) for mask in (holes, holes | hidden))
    errors = np.zeros(table.shape)
    errors[holes] = _by_depth(trials[best], trial_depths[hidden], depths[holes]) if hidden.any() else 1
    # The trial lies elsewhere. What the next order would change shows how hard this very place is.
    errors = np.sqrt(errors**2 + (higher - whole) ** 2 + drift**2)
    for axis in range(holes.ndim):
        whole = _kept_in_order(whole, errors, table, axis)
    return whole, np.minimum(errors, np.ptp(whole.reshape(-1, whole.shape[-1]), axis=0) / 2)


def _kept_in_order(whole: Array, errors: Array, table: Array, axis: int) -> Array:
    """Where all known cells go one way along `axis`, a hole lies between them, unless it surely does not."""
    others = tuple(range(table.ndim - 1))
    for sign in (1, -1):
        low = np.fmax.accumulate(sign * table, axis)
        goes_one_way = ~np.any(low > sign * table, others) & np.any(np.diff(low, axis=axis) > 0, others)
        if goes_one_way.any():
            high = np.flip(np.fmin.accumulate(np.flip(sign * table, axis), axis), axis)
            between = sign * np.fmin(np.fmax(sign * whole, low), high)
            is_moved = goes_one_way & np.isfinite(low + high) & (errors > UNSTEADY * np.abs(between - whole))
            whole = np.where(is_moved, between, whole)
    return whole


def _is_tame(whole: Array, table: Array) -> bool:
    rows, known = whole.reshape(-1, whole.shape[-1]), table.reshape(-1, whole.shape[-1])
    low, high = np.nanmin(known, axis=0), np.nanmax(known, axis=0)
    # A large hole may hide most of the range, so the share grows with it.
    slack = _TAME * (high - low) / np.isfinite(known).mean() + 1e-9
    return bool(np.all((rows >= low - slack) & (rows <= high + slack)))


def _trial_holes(holes: Mask) -> Mask:
    """Known cells in the holes' pattern; at most half of them, so that something is left to predict from."""
    from scipy.ndimage import binary_dilation

    shifts = [math.ceil(_SHIFT * count) for count in holes.shape]
    # In a mirror, holes on an edge stay on one, where they are harder to fill.
    hidden = np.flip(holes) & ~holes
    if 2 * hidden.sum() < holes.sum():
        hidden = np.roll(holes, shifts, tuple(range(holes.ndim))) & ~holes
    if not 0 < 2 * hidden.sum() <= (~holes).sum():
        # Holes that large are tried by widening them.
        hidden = binary_dilation(holes, iterations=_RIM) & ~holes
    if not 0 < 2 * hidden.sum() <= (~holes).sum():
        hidden = np.zeros(holes.shape, bool)
        hidden.flat[np.flatnonzero(~holes)[1::5]] = True
    return np.asarray(hidden)


def _by_depth(residuals: Array, at: Any, wanted: Any) -> Array:
    """The RMS residual at each `wanted` depth. It never falls with depth, and grows beyond those seen."""
    counts = np.maximum(np.bincount(at), 1)
    sizes = np.maximum.accumulate(np.sqrt([np.bincount(at, column**2) / counts for column in residuals.T]).T)
    errors: Array = sizes[np.minimum(wanted, at.max())] * np.maximum(wanted / at.max(), 1)[:, None] ** 2
    return errors
