"""Fills a table's holes, so that its divided differences are as small as they can be.

The same pattern of holes, moved onto known cells, shows which order of differences does best, and how far
off it is at each depth into a hole.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array, Mask
from .._posterior.observations import rms

_ORDERS = (2, 3, 4, 1)
# A fill may leave the range of the known values by this share of it.
_TAME = 0.5
# First differences weigh this little, so that they only settle what the others leave open.
_TIE_BREAK = 1e-13
# In three or more inputs a factorisation fills in, so beyond this many holes conjugate gradients take over.
_MOST_FACTORISED = 5000
# Those take at most this many steps.
_STEPS = 400
# Holes that meet their own mirror image are instead shifted by this share of each axis.
_SHIFT = 0.382
# Holes too large to move are widened by this many cells.
_RIM = 3


def filled(nodes: Sequence[Array], table: Array, holes: Mask) -> tuple[Array, Array]:
    """`table` has a last axis of outputs, all with the same `holes`. It comes back whole, with its errors."""
    from scipy.ndimage import distance_transform_cdt

    hidden = _trial_holes(holes)
    trials = [_fill(nodes, table, holes | hidden, order)[hidden] - table[hidden] for order in _ORDERS]
    ranked = np.argsort([np.sum(residuals**2) for residuals in trials], kind="stable").tolist()
    fills = ((place, _fill(nodes, table, holes, _ORDERS[place])) for place in ranked)
    # First differences never leave the range of the values, so at least they are tame.
    best, whole = next((place, fill) for place, fill in fills if _ORDERS[place] == 1 or _is_tame(fill, table))
    second = next(place for place in ranked if place != best)
    other = _fill(nodes, table, holes, _ORDERS[second])

    depths, trial_depths = (np.asarray(distance_transform_cdt(mask)) for mask in (holes, holes | hidden))
    errors = np.zeros(table.shape)
    errors[holes] = _by_depth(trials[best], trial_depths[hidden], depths[holes]) if hidden.any() else 1
    # Where this hole is harder than the trial's, the two orders differ by more than they did there.
    if hidden.any():
        share = np.minimum(rms(trials[best]) / (rms(trials[best] - trials[second]) + 1e-300), 1)
        errors = np.hypot(errors, share * (whole - other)) / math.sqrt(2)
    return whole, np.minimum(errors, np.ptp(whole.reshape(-1, whole.shape[-1]), axis=0) / 2)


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


def _fill(nodes: Sequence[Array], table: Array, holes: Mask, order: int) -> Array:
    """Least squares over all stencils that touch a hole. Each axis weighs as its known differences say."""
    from scipy import sparse
    from scipy.sparse import linalg

    gapped = np.where(holes[..., None], np.nan, table)
    stencils = [
        _stencils(gapped, axis, along, min(degree, len(along) - 1), weight)
        for axis, along in enumerate(nodes)
        for degree, weight in ((order, 1.0), (1, _TIE_BREAK))
        if len(along) > 1
    ]
    differences = sparse.vstack(stencils, format="csc")
    known = np.nan_to_num(gapped).reshape(holes.size, -1)
    unknown = differences[:, np.flatnonzero(holes)]
    normal, rhs = (unknown.T @ unknown).tocsc(), -(unknown.T @ (differences @ known))
    if holes.ndim <= 2 or len(rhs) <= _MOST_FACTORISED:
        options: Any = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0,
            "options": {"SymmetricMode": True},
        }
        known[holes.ravel()] = linalg.splu(normal, **options).solve(rhs)
    else:
        jacobi = sparse.diags_array(1 / normal.diagonal())
        solved = [linalg.cg(normal, column, rtol=1e-12, maxiter=_STEPS, M=jacobi)[0] for column in rhs.T]
        known[holes.ravel()] = np.transpose(solved)
    return known.reshape(table.shape)


def _stencils(gapped: Array, axis: int, nodes: Array, order: int, weight: float) -> Any:
    """A sparse row for each difference along `axis` that touches a hole, over the others' size."""
    from scipy import sparse

    # The weight of node j in a divided difference is 1 / Π (xⱼ − xᵢ). Scaling by the spacing to the power
    # order − ½ makes the sum of squares an integral, up to one factor for the whole axis.
    windows = np.lib.stride_tricks.sliding_window_view(nodes * (len(nodes) - 1), order + 1)
    gaps = windows[:, :, None] - windows[:, None, :] + np.eye(order + 1)
    taps = np.sqrt(windows[:, -1:] - windows[:, :1]) / gaps.prod(axis=2)

    lines = np.moveaxis(gapped, axis, -1)
    sums = np.asarray(sum(taps[:, j] * lines[..., j : j + len(taps)] for j in range(order + 1)))
    touched = np.isnan(sums[..., 0, :])
    clear = np.moveaxis(sums, -2, -1)[~touched]
    size = max(float(np.sqrt(np.mean(clear**2))), 1e-14) if clear.size and weight == 1 else 1.0

    cells = np.moveaxis(np.arange(gapped[..., 0].size).reshape(gapped.shape[:-1]), axis, -1)
    columns = np.column_stack([cells[..., j : j + len(taps)][touched] for j in range(order + 1)])
    entries = taps[np.nonzero(touched)[-1]] * (math.sqrt(weight) / size)
    starts = np.arange(0, columns.size + 1, order + 1)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(columns), cells.size))
