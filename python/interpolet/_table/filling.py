"""Solves for the values in a table's holes that make its divided differences of one order least.

Conjugate gradients run on the normal equations, with a factorisation as the preconditioner where that is
affordable. Elsewhere they start from the same problem on every other node, because the smooth part of a deep
hole is what they find last. Either way the answer says how far it was still moving.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Mask
from .._posterior.observations import rms
from .splines import AxisSpline

# At first no axis counts as smoother than this share of the roughest, as its square must survive rounding.
_SMOOTHEST = 1e-4
# Differences below this are rounding, in a table of size one.
_ROUNDING = 1e-14
# This share of the diagonal is added before factorising, so what no difference settles stays as it starts.
_RIDGE = 1e-13
# In three or more inputs a factorisation fills in, so it is used up to this many holes.
_MOST_FACTORISED = 5000
_STEPS_WITH_FACTORS = 20
_STEPS_WITH_DIAGONAL = 400
# A solve has converged when its preconditioned residual has fallen by this factor.
_CONVERGED = 1e-12
# An axis needs this many nodes for a cubic to pass through every other one.
_FEWEST_THINNED = 7


class Fill(NamedTuple):
    """The whole table, and how far each cell moved in the second half of a solve that did not converge."""

    values: Array
    drift: Array


def fill(nodes: Sequence[Array], table: Array, holes: Mask, order: int) -> Fill:
    """`table` has a last axis of outputs, all with the same `holes`."""
    from scipy import sparse

    drift = np.zeros(table.shape)
    if not holes.any():
        return Fill(table, drift)
    is_factorised = sum(count > 1 for count in holes.shape) <= 2 or holes.sum() <= _MOST_FACTORISED
    if is_factorised or max(holes.shape) < _FEWEST_THINNED:
        values = _nearest(table, holes)
    else:
        values = np.where(holes[..., None], _from_thinned(nodes, table, holes, order), table)

    gapped = np.where(holes[..., None], np.nan, table)
    axes = [
        _stencils(gapped, axis, along, min(order, len(along) - 1))
        for axis, along in enumerate(nodes)
        if len(along) > 1
    ]
    # An axis without a whole difference counts as the roughest.
    roughest = max((size for _, size in axes if size is not None), default=1.0)
    sizes = np.maximum([roughest if size is None else size for _, size in axes], _ROUNDING)
    # Beside a far smoother axis the others are lost to rounding. So they first settle what it leaves open.
    stages = [np.maximum(sizes, _SMOOTHEST * roughest)]
    if is_factorised and sizes.min() < _SMOOTHEST * roughest:
        stages.append(sizes)
    for stage in stages:
        differences = sparse.vstack(
            [rows / size for (rows, _), size in zip(axes, stage, strict=True)], format="csc"
        )
        unknown, misfit = differences[:, np.flatnonzero(holes)], differences @ values.reshape(holes.size, -1)
        if is_factorised:
            change, moved = least_squares(unknown, -misfit, _factorised(unknown), _STEPS_WITH_FACTORS)
        else:
            change, moved = least_squares(unknown, -misfit, _diagonal(unknown), _STEPS_WITH_DIAGONAL)
        values[holes] += change
        drift[holes] += moved
    return Fill(values, drift)


def _nearest(table: Array, holes: Mask) -> Array:
    from scipy.ndimage import distance_transform_cdt

    places = distance_transform_cdt(holes, "taxicab", return_distances=False, return_indices=True)
    return np.asarray(table[tuple(np.asarray(places))])


def _from_thinned(nodes: Sequence[Array], table: Array, holes: Mask, order: int) -> Array:
    """The spline through the fill on every other node: the odd or the even ones, whichever know more."""
    thinned = list(nodes)
    for axis, along in enumerate(nodes):
        if (count := len(along)) >= _FEWEST_THINNED:
            known = np.moveaxis(~holes, axis, 0).reshape(count, -1).sum(axis=1)
            first = int(known[1::2].sum() > known[::2].sum())
            kept = np.union1d(np.arange(first, count, 2), [0, count - 1])
            thinned[axis], table, holes = along[kept], table.take(kept, axis), holes.take(kept, axis)
    values = fill(thinned, table, holes, order).values
    for axis, (few, along) in enumerate(zip(thinned, nodes, strict=True)):
        if len(few) < len(along):
            spline = AxisSpline(few, 2 * min(order, 3) - 1, 0.0).through(np.moveaxis(values, axis, 0))
            values = np.moveaxis(spline(along), 0, axis)
    return values


def _factorised(matrix: Any) -> Callable[[Array], Array]:
    from scipy import sparse
    from scipy.sparse import linalg

    normal = matrix.T @ matrix
    options: Any = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return linalg.splu((normal + sparse.diags_array(_RIDGE * normal.diagonal())).tocsc(), **options).solve


def _diagonal(matrix: Any) -> Callable[[Array], Array]:
    diagonal = matrix.power(2).sum(axis=0)[:, None]
    return lambda gradient: gradient / diagonal


def least_squares(
    matrix: Any, targets: Array, precondition: Callable[[Array], Array], steps: int
) -> tuple[Array, Array]:
    """CGLS for each column of `targets`. It gives the solutions and their drift, as in `Fill`."""
    transposed, residual = matrix.T, targets.copy()
    gradient = transposed @ residual
    direction = precondition(gradient)
    size = first_size = np.sum(gradient * direction, axis=0)
    solution = halfway = np.zeros(gradient.shape)
    is_moving = size > 0
    for step in range(steps):
        if not is_moving.any():
            break
        if step == steps // 2:
            halfway = solution
        image = matrix @ direction
        # The exact line search, with which rounding cannot make a step go uphill.
        length = _ratio(np.sum(gradient * direction, axis=0), np.sum(image**2, axis=0), is_moving)
        solution, residual = solution + length * direction, residual - length * image
        gradient = transposed @ residual
        descent = precondition(gradient)
        size, last_size = np.sum(gradient * descent, axis=0), size
        is_moving &= size > _CONVERGED**2 * first_size
        direction = descent + _ratio(size, last_size, is_moving) * direction
    return solution, np.abs(solution - halfway) * is_moving


def _ratio(above: Array, below: Array, wanted: Mask) -> Array:
    return np.asarray(np.divide(above, below, out=np.zeros(above.shape), where=wanted & (below > 0)))


def _stencils(gapped: Array, axis: int, nodes: Array, order: int) -> tuple[Any, float | None]:
    """The differences along `axis` that touch a hole, and the size of the others, if there are any."""
    from scipy import sparse

    # The weight of node j in a divided difference is 1 / Π (xⱼ − xᵢ). Scaling by the root of the span makes
    # the sum of squares an integral, up to one factor for the whole axis.
    windows = np.lib.stride_tricks.sliding_window_view(nodes * (len(nodes) - 1), order + 1)
    gaps = windows[:, :, None] - windows[:, None, :] + np.eye(order + 1)
    taps = np.sqrt(windows[:, -1:] - windows[:, :1]) / gaps.prod(axis=2)
    taps /= math.sqrt(np.sum(taps**2) / len(taps))

    lines = np.moveaxis(gapped, axis, -1)
    sums = np.asarray(sum(taps[:, j] * lines[..., j : j + len(taps)] for j in range(order + 1)))
    touched = np.isnan(sums[..., 0, :])
    clear = np.moveaxis(sums, -2, -1)[~touched]

    cells = np.moveaxis(np.arange(gapped[..., 0].size).reshape(gapped.shape[:-1]), axis, -1)
    columns = np.column_stack([cells[..., j : j + len(taps)][touched] for j in range(order + 1)])
    entries, starts = taps[np.nonzero(touched)[-1]], np.arange(0, columns.size + 1, order + 1)
    rows = sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(columns), cells.size))
    return rows, float(rms(clear.reshape(-1, 1))[0]) if clear.size else None
