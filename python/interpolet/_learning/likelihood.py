"""The Gaussian-process likelihood of a lattice's values.

Surpluses of different blocks are independent, so a few numbers a block say it all. With amplitude σ,
block b of n_b surpluses has the variance σ² v_b and the squared native norm q_b / v_b, and

    −2 ln L = Σ_b n_b ln(2π σ² v_b) + q_b / (σ² v_b),

which is least at σ² = Σ (q_b / v_b) / N.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._grids import nodes
from .._grids.lattices import Lattice
from .._kernels.axes import axes_of
from .._kernels.kernels import AnyKernel, all_anchored, form_of

# The rounding error of a value over its size: a few operations' worth.
ROUNDING = 4e-16
# Values that differ by less than this share of their size differ by nothing else.
ONLY_ROUNDING = 64 * np.finfo(float).eps
# Each input along which a surplus is a difference multiplies the variance of its rounding by about this.
_DIFFERENCING = 3
# Surpluses below this many times their rounding count as zero.
_SIGNIFICANT = 10


class Evidence(NamedTuple):
    """By block, with all weights at one."""

    # ln v_b, where v_b is the geometric mean variance of a surplus.
    log_variances: Array
    # q_b for each output: about the sum of squared surpluses.
    squares: Array


def level_table(axis: _core.Axis, top: int) -> Array:
    """For each level, the mean logarithm of its surpluses' variances, and ln σ²."""
    logdets, variances = np.array([axis.variances(level) for level in range(top + 1)]).T
    per_node = np.diff(logdets, prepend=0) / nodes.new_counts(np.arange(top + 1))
    return np.stack([per_node, np.log(variances)], axis=1)


def rounding(lattice: Lattice, sizes: Array) -> Array:
    """By block and output, the RMS surplus that rounding values of these `sizes` may cause."""
    steps = np.bincount(lattice.blocks.owners, minlength=len(lattice.blocks.sizes))
    return np.outer(ROUNDING * _DIFFERENCING ** (steps / 2), sizes)


def evidence(
    lattice: Lattice,
    axes: Sequence[_core.Axis],
    tables: Sequence[Array],
    surpluses: Array,
    noise: Array | None,
) -> Evidence:
    """Blocks whose surpluses are about `noise` count as zero."""
    blocks = lattice.blocks
    starts = np.cumsum([0, *map(len, tables[:-1])])
    table = np.concatenate(tables)
    own, centres = table[starts[blocks.axes] + blocks.levels], table[starts, 0]
    energies = _core.energies(lattice.layout, axes, surpluses).reshape(len(blocks.sizes), -1)
    if noise is not None:
        plain = np.add.reduceat(surpluses**2, blocks.starts)
        energies *= np.sqrt(plain) > _SIGNIFICANT * noise * np.sqrt(lattice.runs_by_block)[:, None]
    log_variances = centres.sum() + blocks.total(own[:, 0] - centres[blocks.axes])
    return Evidence(log_variances, energies * np.exp(blocks.total(own[:, 0] - own[:, 1]))[:, None])


def amplitude_and_likelihood(
    lattice: Lattice, kernels: Sequence[AnyKernel], surpluses: Array, offsets: Array, sizes: Array
) -> tuple[Array, Array]:
    """For each output, √(‖f‖²/N) and the log-likelihood at that scale. Overwrites `surpluses`."""
    axes, forms, blocks = axes_of(kernels), [form_of(kernel) for kernel in kernels], lattice.blocks
    counts = _keep_data(lattice, surpluses, offsets, free_mean=all(form.free_mean for form in forms))

    # Squares of the surpluses as they are could overflow.
    scales = np.maximum(np.maximum(surpluses.max(axis=0), -surpluses.min(axis=0)), 1e-30 * sizes + 1e-300)
    surpluses /= scales

    tables = [level_table(axis, top) for axis, top in zip(axes, lattice.levels, strict=True)]
    noise = rounding(lattice, sizes / scales) if all_anchored(kernels) else None
    log_variances, squares = evidence(lattice, axes, tables, surpluses, noise)
    log_variances += blocks.total(np.log([form.weight or 1.0 for form in forms])[blocks.axes])

    with np.errstate(divide="ignore"):
        log_norms = np.logaddexp.reduce(np.log(squares) - log_variances[:, None], axis=0)
    size = counts.sum()
    log_squares = log_norms + 2 * np.log(scales) - math.log(size)
    likelihood = -0.5 * (size * (1 + math.log(2 * math.pi) + log_squares) + counts @ log_variances)
    return np.exp(0.5 * log_squares), likelihood


def _keep_data(lattice: Lattice, surpluses: Array, offsets: Array, *, free_mean: bool) -> Array:
    """Zeroes the surpluses that are no data, and returns how many remain in each block."""
    counts = lattice.runs_by_block.copy()
    # The first block is the centre.
    surpluses[0] += offsets
    if free_mean and lattice.size > 1:
        surpluses[0], counts[0] = 0, 0
    if lattice.places is not None and lattice.skips_points:
        surpluses[np.setdiff1d(np.arange(len(surpluses)), lattice.places, assume_unique=True)] = 0
    return counts
