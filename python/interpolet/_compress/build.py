"""`compress`: checks its arguments, and chooses between the paper's basis and the adapted one."""

import math
from dataclasses import astuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .._kernels.kernels import AnyKernel, of_one_input
from .adapted import AdaptedMatrix
from .matrix import MAX_ORDER, CompressedMatrix, Compression, as_whole, check_compression, is_stationary

# Up to this level `compress` tests the paper's rule for definiteness. Finer levels leave that to the
# first solve, which costs more than the assembly.
_TESTED_LEVEL = 14


def compress(
    kernel: AnyKernel,
    level: int | None = None,
    *,
    order: int | None = None,
    tol: float = 1e-6,
    compression: Compression | None = None,
    nodes: ArrayLike | None = None,
    noise: ArrayLike | None = None,
) -> CompressedMatrix:
    """The kernel matrix on the 2^level + 1 regular nodes of [0, 1], or on any `nodes`, as O(N) entries.

    With `noise`, or without a `level`, the interpolets are adapted to the kernel and the nodes. They then
    take no `order` or `compression`.

    Args:
        kernel: The kernel.
        level: From 0 to 26. It may be left out if there are `nodes`.
        order: The interpolets' vanishing moments, an even number; chosen from ν and `tol` if omitted.
        tol: The result lies between 1 − tol and 1 + tol times the exact matrix, as quadratic forms.
        compression: The paper's rule, in place of `tol`.
        nodes: Any number of points in [0, 1], in any order. With noise they may repeat. With a `level` and no
            noise they must be an increasing, smooth perturbation of the regular ones.
        noise: A standard deviation s, or one for each node. The matrix is then K + diag(s²).

    Returns:
        The compressed matrix.

    Raises:
        PrecisionError: If doubles cannot hold the matrix to `tol`, or the rule loses definiteness.
        ValueError: If an argument is out of range.
        TypeError: If there is neither a `level` nor `nodes`.
        MemoryError: If the matrix would not fit.

    Examples:
        >>> K = ip.compress(ip.Matern(0.5), level=8)
        >>> f = np.sin(7 * K.nodes)
        >>> np.allclose(K @ K.solve(f), f)
        True
        >>> t = np.random.default_rng(0).random(1000)
        >>> K = ip.compress(ip.Matern(1.5, 0.2), nodes=t, noise=0.1)
        >>> print(f"{K.interpolant(np.sin(7 * t))(0.5):.2f}")  # sin 3.5
        -0.35
    """
    kernel, tol = of_one_input(kernel), checks.fraction("tol", tol)
    order = None if order is None else checks.whole("order", order, 2, MAX_ORDER)
    check_compression(compression)
    if level is not None:
        level = checks.whole("level", level)
        _core.check_levels([level])
    given = None if nodes is None else checks.finite("nodes", nodes)
    if given is not None and given.ndim != 1:
        raise ValueError(f"nodes must be a 1-D array, got shape {given.shape}")
    if level is not None and noise is None:
        return _on_level(kernel, level, given, order, tol, compression)
    given = _nodes_of(level, given)
    if order is not None or compression is not None:
        name = "order" if compression is None else "compression"
        raise ValueError(
            f"{name} needs a level and no noise: otherwise the basis follows from the kernel and tol"
        )
    return AdaptedMatrix(kernel, given, _noise_of(noise, len(given)), tol)


def _nodes_of(level: int | None, nodes: Array | None) -> Array:
    if level is None:
        if nodes is None:
            raise TypeError("compress needs a level or nodes")
        return nodes
    regular = np.linspace(0, 1, 2**level + 1) if level else np.array([0.5])
    if nodes is not None and len(nodes) != len(regular):
        raise ValueError(
            f"nodes must be {len(regular)} points on level {level}, got {len(nodes)}; leave level out"
        )
    return regular if nodes is None else nodes


def _noise_of(noise: ArrayLike | None, size: int) -> Array:
    deviations = checks.finite("noise", 0.0 if noise is None else noise)
    if deviations.shape not in ((), (size,)):
        raise ValueError(
            f"noise must be a number, or one for each of the {size} nodes; got shape {deviations.shape}"
        )
    return np.broadcast_to(deviations, size)


def _on_level(
    kernel: AnyKernel,
    level: int,
    nodes: Array | None,
    order: int | None,
    tol: float,
    compression: Compression | None,
) -> CompressedMatrix:
    size = 2**level + 1
    stationary = is_stationary(kernel) and nodes is None
    per_row = min(size, _entries_per_row(kernel.nu, level, order, tol, compression))
    require_memory(
        size * (200 + per_row * (12 if stationary and per_row < size else 20)), f"a matrix on {size:,} points"
    )
    rule = None if compression is None else astuple(compression)
    entries = _core.Matrix(as_whole(kernel), level, order, tol, rule, nodes)
    matrix = CompressedMatrix(entries, kernel, tol)
    if compression is not None and matrix.nnz < size**2 and level <= _TESTED_LEVEL:
        # Conjugate gradients on noise meet any direction of negative curvature.
        entries.solve(np.random.default_rng(0).standard_normal(size), 1e-10)
    return matrix


def _entries_per_row(nu: float, level: int, order: int | None, tol: float, rule: Compression | None) -> float:
    """A rough figure, to refuse what cannot fit. The allocation itself is checked as well."""
    if rule is None:
        reach = (1 / tol) ** (1 / max(order - 2 * nu, 1)) if order else 0
        return max(-45 * math.log10(tol), 4 * reach)
    bands = 5 * (order or 4) * (1 + min(rule.first_band, rule.second_band * level))
    return bands if rule.threshold == 0 else min(bands, 15 * (order or 4))
