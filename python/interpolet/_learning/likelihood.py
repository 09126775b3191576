"""The Gaussian-process likelihood of a grid's values.

Surpluses of different blocks are independent, so a few numbers a block say it all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._grids import nodes
from .._grids.grids import Grid
from .._grids.runs import block_counts
from .._kernels.kernels import Anchored, AnyKernel, axes_of, unwrap


class Evidence(NamedTuple):
    """By block, with all weights at one."""

    # The logarithm of the geometric mean variance of a surplus.
    log_variances: Array
    # That variance times the squared native norm, for each output: about the sum of squared surpluses.
    squares: Array


def level_table(axis: _core.Axis, top: int) -> Array:
    """For each level, the mean logarithm of its surpluses' variances, and ln σ²."""
    logdets, variances = np.array([axis.variances(level) for level in range(top + 1)]).T
    return np.stack(
        [np.diff(logdets, prepend=0) / nodes.new_counts(np.arange(top + 1)), np.log(variances)], axis=1
    )


def rounding(grid: Grid, sizes: Array) -> Array:
    """By block and output, the RMS surplus that rounding values of these `sizes` may cause."""
    steps = np.bincount(grid._blocks.owners, minlength=len(grid._blocks.sizes))
    return np.outer(4e-16 * 3 ** (steps / 2), sizes)


def evidence(
    grid: Grid, axes: Sequence[_core.Axis], tables: Sequence[Array], surpluses: Array, noise: Array | None
) -> Evidence:
    """Blocks whose surpluses are about `noise` count as zero."""
    blocks = grid._blocks
    starts = np.cumsum([0, *map(len, tables[:-1])])
    table = np.concatenate(tables)
    own, centres = table[starts[blocks.axes] + blocks.levels], table[starts, 0]
    energies = _core.energies(grid._layout, axes, surpluses).reshape(len(blocks.sizes), -1)
    if noise is not None:
        plain = np.add.reduceat(surpluses**2, blocks.starts)
        energies *= np.sqrt(plain) > 10 * noise * np.sqrt(block_counts(grid))[:, None]
    log_variances = centres.sum() + blocks.total(own[:, 0] - centres[blocks.axes])
    return Evidence(log_variances, energies * np.exp(blocks.total(own[:, 0] - own[:, 1]))[:, None])


def amplitude_and_likelihood(
    grid: Grid, kernels: Sequence[AnyKernel], surpluses: Array, offsets: Array, sizes: Array
) -> tuple[Array, Array]:
    """For each output, √(‖f‖²/N) and the log-likelihood at that scale. Overwrites `surpluses`."""
    axes, counts, blocks = axes_of(kernels), block_counts(grid), grid._blocks
    # The first block is the centre.
    surpluses[0] += offsets
    if all(isinstance(kernel, Anchored) and kernel.free_mean for kernel in kernels) and grid.size > 1:
        surpluses[0], counts[0] = 0, 0
    if grid._places is not None and grid.size < len(surpluses):
        surpluses[np.setdiff1d(np.arange(len(surpluses)), grid._places, assume_unique=True)] = 0
    scales = np.maximum(np.maximum(surpluses.max(axis=0), -surpluses.min(axis=0)), 1e-30 * sizes + 1e-300)
    surpluses /= scales
    tables = [level_table(axis, top) for axis, top in zip(axes, grid.levels, strict=True)]
    anchored = all(isinstance(kernel, Anchored) for kernel in kernels)
    log_variances, squares = evidence(
        grid, axes, tables, surpluses, rounding(grid, sizes / scales) if anchored else None
    )
    log_variances += blocks.total(np.log([unwrap(kernel)[1] or 1.0 for kernel in kernels])[blocks.axes])
    with np.errstate(divide="ignore"):
        log_norms = np.logaddexp.reduce(np.log(squares) - log_variances[:, None], axis=0)
    size = counts.sum()
    log_squares = log_norms + 2 * np.log(scales) - math.log(size)
    likelihood = -0.5 * (size * (1 + math.log(2 * math.pi) + log_squares) + counts @ log_variances)
    return np.exp(0.5 * log_squares), likelihood
