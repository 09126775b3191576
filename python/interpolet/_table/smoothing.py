"""Averages the noise out of a large table, with a product kernel's Kronecker structure.

With Kᵢ = Qᵢ Λᵢ Qᵢᵀ along each axis, the posterior mean at the cells is Q Λ/(Λ + τ) Qᵀ y, where Q and Λ are
the Kronecker products and τ is the noise. The diagonal h of that matrix gives the error bars, and the
leave-one-out residuals (y − mean) / (1 − h).
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Mask
from .._kernels.kernels import Matern
from .._posterior.transforms import warp
from .._scattered.hyperparameters import Sum
from .._scattered.search import KernelSearch
from .._scattered.sites import Sites

# Holes take the smoothed values, and the table is smoothed again, this many times.
_REFILLS = 5


class Smoothed(NamedTuple):
    """One output at the cells, with its error bars, each cell's prediction without itself, and the noise."""

    values: Array
    std: Array
    left_out: Array
    noise: float


def along_axes(matrices: Sequence[Any], table: Array) -> Array:
    """Applies one matrix along each of the first axes."""
    for axis, matrix in enumerate(matrices):
        lines = np.moveaxis(table, axis, 0)
        product = matrix @ lines.reshape(len(lines), -1)
        table = np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)
    return table


def smoothed(
    nodes: Sequence[Array], table: Array, holes: Mask, stated: float | None, tick: Callable[[], None]
) -> Smoothed | None:
    """`table` has its holes filled already. It gives `None` if it shows no noise."""
    known = np.flatnonzero(~holes)
    unit = np.column_stack(
        [along[at] for along, at in zip(nodes, np.unravel_index(known, holes.shape), strict=True)]
    )
    y = table.reshape(-1, 1)[known]
    hyper = KernelSearch(
        Sites.distinct(unit), y, None if stated is None else np.full(y.shape, stated), tick
    ).product()
    if hyper.noise == 0 or hyper.kernel is None:
        return None

    eigenvalues, vectors = zip(
        *(np.linalg.eigh(_matrix(hyper.kernel, axis, along)) for axis, along in enumerate(nodes)), strict=True
    )
    signal = functools.reduce(np.multiply.outer, [np.maximum(of_axis, 0) for of_axis in eigenvalues])
    kept, centre, values = signal / (signal + hyper.noise), y.mean(), table
    for _ in range(1 + _REFILLS * bool(holes.any())):
        tick()
        spectrum = along_axes([basis.T for basis in vectors], np.where(holes, values, table) - centre)
        values = centre + along_axes(vectors, kept * spectrum)

    leverage = np.minimum(along_axes([basis**2 for basis in vectors], kept), 1 - 1e-9)
    measured = math.sqrt(np.sum((table - values)[~holes] ** 2) / np.sum(1 - leverage[~holes]))
    noise = measured if stated is None else stated
    return Smoothed(
        values, max(noise, measured) * np.sqrt(leverage), table - (table - values) / (1 - leverage), noise
    )


def _matrix(kernel: Sum, axis: int, nodes: Array) -> Array:
    [term] = kernel.terms
    w, share = warp(nodes, kernel.warpings[axis : axis + 1]), (term.shares or ())[axis]
    return 1 - share + share * Matern(term.nu, min(term.lengths[axis], 1e100))(w[:, None], w)
