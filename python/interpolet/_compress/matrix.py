"""Kernel matrices on the interval, compressed by interpolets."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .._kernels.kernels import AnyKernel, Matern, check_kernel, describe, unwrap

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .spectrum import Factorised


@dataclass(frozen=True)
class Compression:
    """The paper's fixed rule, with its a, a′, a″ and d′. The defaults are those of its experiments.

    It keeps the order of convergence for smooth data, and promises no tolerance.
    `Compression(first_band=math.inf, second_band=math.inf, threshold=0)` drops nothing.
    """

    first_band: float = 2.5
    second_band: float = 2.5
    threshold: float = 0.05
    decay: float = 1e-3

    def __post_init__(self) -> None:
        for field in fields(self):
            value = checks.real(field.name, getattr(self, field.name))
            allowed = value > 0 or (field.name == "threshold" and value == 0)
            if not allowed or (value == math.inf and not field.name.endswith("band")):
                raise ValueError(
                    f"{field.name} must be positive and finite (a band may be infinite, "
                    f"the threshold 0), got {value}"
                )
            object.__setattr__(self, field.name, value)


class Solution(NamedTuple):
    """The result of `solve` with `full_output`. For several columns, the figures are the worst."""

    coefficients: Array
    iterations: int
    residual: float


def compress(
    kernel: AnyKernel,
    level: int,
    *,
    order: int | None = None,
    tol: float = 1e-6,
    compression: Compression | None = None,
    nodes: ArrayLike | None = None,
) -> CompressedMatrix:
    """The kernel matrix on the 2^level + 1 regular nodes of [0, 1], as O(N) entries.

    Args:
        order: The interpolets' vanishing moments, an even number; chosen from ν and `tol` if omitted.
        tol: The result lies between 1 − tol and 1 + tol times the exact matrix, as quadratic forms.
        compression: The paper's rule, in place of `tol`.
        nodes: Increasing points in [0, 1], a smooth perturbation of the regular ones.

    Raises:
        PrecisionError: If doubles cannot hold the matrix to `tol`, or the rule loses definiteness.
    """
    kernel, level, tol = check_kernel(kernel), checks.whole("level", level), checks.fraction("tol", tol)
    order = None if order is None else checks.whole("order", order, 2, 32)
    check_compression(compression)
    _core.check_levels([level])
    given = None if nodes is None else checks.finite("nodes", nodes)
    if given is not None and given.ndim != 1:
        raise ValueError(f"nodes must be a 1-D array, got shape {given.shape}")
    size = 2**level + 1
    stationary = isinstance(kernel, Matern) and nodes is None
    per_row = min(size, _entries_per_row(kernel.nu, level, order, tol, compression))
    require_memory(
        size * (200 + per_row * (12 if stationary and per_row < size else 20)), f"a matrix on {size:,} points"
    )
    rule = None if compression is None else astuple(compression)
    matrix = CompressedMatrix(_core.Matrix(describe(kernel), level, order, tol, rule, given), kernel, tol)
    if compression is not None and matrix.nnz < size**2 and level <= 14:
        # Conjugate gradients on noise meet any direction of negative curvature. Finer levels leave
        # that to the first solve, which costs more than the assembly.
        matrix._matrix.solve(np.random.default_rng(0).standard_normal(size), 1e-10)
    return matrix


def check_compression(compression: object) -> None:
    if not isinstance(compression, Compression | None):
        raise TypeError(f"compression must be a Compression or None, got {compression!r}")


def _entries_per_row(nu: float, level: int, order: int | None, tol: float, rule: Compression | None) -> float:
    """A rough figure, to refuse what cannot fit. The allocation itself is checked as well."""
    if rule is None:
        reach = (1 / tol) ** (1 / max(order - 2 * nu, 1)) if order else 0
        return max(-45 * math.log10(tol), 4 * reach)
    bands = 5 * (order or 4) * (1 + min(rule.first_band, rule.second_band * level))
    return bands if rule.threshold == 0 else min(bands, 15 * (order or 4))


class CompressedMatrix:
    """A kernel matrix K, held as the compressed `basis @ K @ basis.T`. It comes from `compress`.

    Vectors may be several, as the columns of an (N, k) array.

    Attributes:
        kernel: The kernel.
        nodes: The nodes, ascending.
        shape: (N, N).
        nnz: The number of entries kept, in both triangles.
        order: The interpolets' vanishing moments.
        coarsest_level: The level whose Diracs start the basis.
    """

    dtype = np.dtype(np.float64)
    # Makes NumPy hand `u @ K` over to us.
    __array_ufunc__ = None

    def __init__(self, matrix: _core.Matrix, kernel: AnyKernel, tol: float) -> None:
        self._matrix, self.kernel, self._tol = matrix, kernel, tol
        self.nodes = matrix.nodes()
        self.shape = (len(self.nodes),) * 2
        self._stationary = isinstance(kernel, Matern) and np.array_equal(
            self.nodes, np.linspace(0, 1, self.shape[0])
        )
        self.order, self.coarsest_level, self.nnz = matrix.facts()

    def __repr__(self) -> str:
        return (
            f"<CompressedMatrix of shape {self.shape}: order {self.order}, "
            f"{self.nnz / self.shape[0]:.1f} entries a row>"
        )

    @property
    def basis(self) -> csr_array:
        """One wavelet's weights a row: the coarsest nodes, then level by level from the left."""
        return self._csr(*self._matrix.basis())

    def to_scipy(self) -> csr_array:
        """A copy of the compressed `basis @ K @ basis.T`: both triangles, not diagonally scaled."""
        require_memory(12 * self.nnz, f"a copy of {self.nnz:,} entries")
        values, columns, starts = self._matrix.csr()
        return self._csr(values.copy(), columns, starts)

    def transform(self, v: ArrayLike) -> Array:
        """The fast wavelet transform, `basis @ v`."""
        return self._map(self._matrix.transform, "v", v)

    def inverse_transform(self, c: ArrayLike) -> Array:
        """The inverse of `transform`. Coefficients go back by `basis.T` instead."""
        return self._map(self._matrix.inverse_transform, "c", c)

    def __matmul__(self, u: ArrayLike) -> Array:
        return self._map(self._matrix.apply, "u", u)

    def __rmatmul__(self, u: ArrayLike) -> Array:
        return (self @ checks.numbers_of("u", u).T).T

    # What SciPy's `aslinearoperator` looks for.
    matvec = rmatvec = matmat = rmatmat = __matmul__

    @overload
    def solve(self, f: ArrayLike, *, rtol: float = ..., full_output: Literal[False] = ...) -> Array: ...
    @overload
    def solve(self, f: ArrayLike, *, rtol: float = ..., full_output: Literal[True]) -> Solution: ...
    def solve(self, f: ArrayLike, *, rtol: float = 1e-12, full_output: bool = False) -> Array | Solution:
        """The nodal coefficients u with K u = f, by preconditioned conjugate gradients.

        `rtol` bounds the residual over `f`, both in the preconditioner's norm. With `full_output` the
        result is (u, iterations, residual). A `LinAlgWarning` says when u is too large to be of use in
        doubles; `interpolant` has no such limit.
        """
        rhs = checks.columns("f", f, self.shape[0])
        flat, iterations, residual = self._matrix.solve(
            np.ascontiguousarray(rhs.T), checks.fraction("rtol", rtol)
        )
        u = flat.reshape(rhs.shape[::-1]).T
        relative = u / np.maximum(np.abs(rhs).max(axis=0), 1e-300)
        miss = 1.1e-16 * np.max(np.linalg.norm(relative, axis=0)) * float(self.kernel(0.5, 0.5))
        if not miss <= self._tol:
            from scipy.linalg import LinAlgWarning

            message = (
                f"rounding these coefficients to doubles misses f by about {miss:.0e} of its size; "
                "use interpolant(f), which evaluates stably"
            )
            warnings.warn(message, LinAlgWarning, stacklevel=2)
        return Solution(u, iterations, residual) if full_output else u

    def interpolant(self, f: ArrayLike) -> Callable[[ArrayLike], Array]:
        """The paper's 𝒦u, for the u that solves K u = f, as a vectorised function on [0, 1]."""
        values, line = checks.columns("f", f, self.shape[0]), self._line
        outputs = values.shape[1:]
        held = line.expand(values, math.prod(outputs))

        def interpolant(x: ArrayLike) -> Array:
            points = checks.finite("x", x)
            points = np.where(np.abs(points - 0.5) < 0.5 + 1e-15, np.clip(points, 0, 1), points)
            result: Array = line.evaluate(held, math.prod(outputs), points).reshape(points.shape + outputs)[
                ()
            ]
            return result

        return interpolant

    def condition_number(self) -> float:
        """The 2-norm condition number of the diagonally scaled matrix, as in the paper's table."""
        return self._factorised().condition_number()

    def logdet(self) -> float:
        """The logarithm of the determinant of the nodal matrix."""
        level = (self.shape[0] - 1 or 1).bit_length() - 1
        if self._stationary and level > _core.DENSE_LEVEL and self.kernel.nu <= 3:
            # The surrogates' tables know it without factorising.
            return _core.Axis(describe(self.kernel), False).variances(level)[0]
        # The basis is triangular, with the factors 2^(−j/2) on its diagonal.
        coarse = self.coarsest_level
        exponents = coarse * (2**coarse + 1) + sum(j * 2**j for j in range(coarse, level))
        return self._factorised().logdet + math.log(2) * float(exponents)

    @cached_property
    def _line(self) -> _core.Line:
        inner, weight = unwrap(self.kernel)
        return _core.Line.of(self._matrix, None if weight is None else describe(inner))

    def _factorised(self) -> Factorised:
        from .spectrum import Factorised

        require_memory(120 * self.nnz, f"factorising a matrix on {self.shape[0]:,} points")
        return Factorised(self.to_scipy())

    def _map(self, operation: Callable[[Array, int], Array], name: str, vectors: ArrayLike) -> Array:
        array = checks.columns(name, vectors, self.shape[0])
        return operation(array, math.prod(array.shape[1:])).reshape(array.shape)

    def _csr(self, values: Array, columns: Any, starts: Any) -> csr_array:
        from scipy.sparse import csr_array

        index = np.int32 if len(values) < 2**31 else np.int64
        return csr_array((values, columns.astype(index), starts.astype(index)), shape=self.shape)
