"""Kernel matrices on the interval, compressed by interpolets."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .._kernels.kernels import AnyKernel, form_of, weakly

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from .spectrum import Factorised

MAX_ORDER = 32
# Up to this smoothness the surrogates' tables reach every level.
_TABULATED_NU = 3
_UNIT_ROUNDOFF = 1.1e-16


@dataclass(frozen=True)
class Compression:
    """The paper's fixed rule, with its a, a′, a″ and d′. The defaults are those of its experiments.

    It keeps the order of convergence for smooth data, and promises no tolerance.
    `Compression(first_band=math.inf, second_band=math.inf, threshold=0)` drops nothing.

    Args:
        first_band: The paper's a, which scales the distance beyond which entries are dropped.
        second_band: Its a′, the same for a fine wavelet's distance from a coarse one's nodes.
        threshold: Its a″, which scales the size below which computed entries are dropped.
        decay: Its d′, which sets how the bands and the threshold change from level to level.

    Raises:
        ValueError: If one is negative or zero (the threshold may be zero), or infinite (a band may be).

    Examples:
        >>> K = ip.compress(ip.Matern(11 / 16), 10, order=4, compression=ip.Compression())
        >>> K.nnz < 60 * K.shape[0]
        True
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


def is_stationary(kernel: AnyKernel) -> bool:
    return not (form_of(kernel).sampled or form_of(kernel).anchored)


def as_whole(kernel: AnyKernel) -> tuple[float, Any]:
    """The kernel as the extension takes it for a matrix, to which an anchored one is a callable."""
    return form_of(kernel).inner if is_stationary(kernel) else (kernel.nu, weakly(kernel))


def check_compression(compression: object) -> None:
    if not isinstance(compression, Compression | None):
        raise TypeError(f"compression must be a Compression or None, got {compression!r}")


class CompressedMatrix:
    """A kernel matrix K, held as the compressed `basis @ K @ basis.T`. It comes from `compress`.

    Vectors may be several, as the columns of an (N, k) array. They follow `nodes`. K includes any noise.

    Args:
        matrix: The extension's entries.
        kernel: The kernel.
        tol: The tolerance that it was compressed to.

    Attributes:
        kernel: The kernel.
        nodes: The nodes, in the order given.
        shape: (N, N).
        nnz: The number of entries kept, in both triangles.
        order: The interpolets' vanishing moments; 0 where they are adapted to the kernel.
        coarsest_level: The level whose Diracs start the basis; 0 likewise.
    """

    dtype = np.dtype(np.float64)
    # Makes NumPy hand `u @ K` over to us.
    __array_ufunc__ = None
    # What to do where a solution is too large for doubles.
    _remedy = "use interpolant(f), which evaluates stably"

    def __init__(self, matrix: _core.Matrix, kernel: AnyKernel, tol: float) -> None:
        self._matrix, self.kernel, self._tol = matrix, kernel, tol
        self._operator: _core.Matrix | _core.AdaptedMatrix = matrix
        self.nodes = matrix.nodes()
        self.shape = (len(self.nodes),) * 2
        self._stationary = is_stationary(kernel) and np.array_equal(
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
        """A copy of the compressed `basis @ K @ basis.T`: both triangles, not diagonally scaled.

        Returns:
            A SciPy CSR array.

        Raises:
            MemoryError: If the copy would not fit.
        """
        require_memory(12 * self.nnz, f"a copy of {self.nnz:,} entries")
        values, columns, starts = self._matrix.csr()
        return self._csr(values.copy(), columns, starts)

    def transform(self, v: ArrayLike) -> Array:
        """The fast wavelet transform, `basis @ v`.

        Args:
            v: Nodal values, of shape (N,) or (N, k).

        Returns:
            Their wavelet coefficients, in the same shape.

        Raises:
            ValueError: If `v` has another shape, or is not finite.
        """
        return self._map(self._operator.transform, "v", v)

    def inverse_transform(self, c: ArrayLike) -> Array:
        """The inverse of `transform`. Coefficients go back by `basis.T` instead.

        Args:
            c: Wavelet coefficients, of shape (N,) or (N, k).

        Returns:
            Nodal values, in the same shape.

        Raises:
            ValueError: If `c` has another shape, or is not finite.
        """
        return self._map(self._operator.inverse_transform, "c", c)

    def __matmul__(self, u: ArrayLike) -> Array:
        """The product with the nodal matrix.

        Args:
            u: Of shape (N,) or (N, k).

        Returns:
            K u, in the same shape.

        Raises:
            ValueError: If `u` has another shape, or is not finite.
        """
        return self._map(self._operator.apply, "u", u)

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

        A `LinAlgWarning` says when u is too large to be of use in doubles; `interpolant` has no such limit.

        Args:
            f: Of shape (N,) or (N, k).
            rtol: Bounds the residual over `f`, both in the preconditioner's norm.
            full_output: Whether to return the iterations and the residual too.

        Returns:
            u, or with `full_output` the named tuple (coefficients, iterations, residual).

        Raises:
            ValueError: If `f` has another shape, or is not finite.
            PrecisionError: If the iteration does not converge, or the matrix is not positive definite.
        """
        rhs = checks.columns("f", f, self.shape[0])
        flat, iterations, residual = self._operator.solve(
            np.ascontiguousarray(rhs.T), checks.fraction("rtol", rtol)
        )
        u = flat.reshape(rhs.shape[::-1]).T
        relative = u / np.maximum(np.abs(rhs).max(axis=0), 1e-300)
        rounding = _UNIT_ROUNDOFF * np.max(np.linalg.norm(relative, axis=0)) * float(self.kernel(0.5, 0.5))
        if not rounding <= self._tol:
            from scipy.linalg import LinAlgWarning

            message = f"rounding these coefficients to doubles misses f by about {rounding:.0e} of its size"
            warnings.warn(f"{message}; {self._remedy}", LinAlgWarning, stacklevel=2)
        return Solution(u, iterations, residual) if full_output else u

    def interpolant(self, f: ArrayLike) -> Callable[[ArrayLike], Array]:
        """The paper's 𝒦u, for the u that solves K u = f, as a vectorised function on [0, 1].

        With noise it smooths `f`: it is the mean of the Gaussian process.

        Args:
            f: Values at the nodes, of shape (N,) or (N, k).

        Returns:
            A function from an array of points to their values, with a last axis of k if `f` has one.

        Raises:
            ValueError: If `f` has another shape, or is not finite.
            PrecisionError: If the solve does not converge, or rounding exceeds the tolerance.
        """
        values, line = checks.columns("f", f, self.shape[0]), self._evaluator()
        outputs = values.shape[1:]
        held = line.expand(values, math.prod(outputs))

        def interpolant(x: ArrayLike) -> Array:
            points = checks.finite("x", x)
            points = np.where(np.abs(points - 0.5) < 0.5 + 1e-15, np.clip(points, 0, 1), points)
            # Through `self`, which keeps a callable kernel alive.
            flat = self._evaluator().evaluate(held, math.prod(outputs), points)
            result: Array = flat.reshape(points.shape + outputs)[()]
            return result

        return interpolant

    def condition_number(self) -> float:
        """The 2-norm condition number of the diagonally scaled matrix, as in the paper's table.

        Returns:
            The largest eigenvalue over the smallest.

        Raises:
            PrecisionError: If the compressed matrix is not positive definite.
        """
        return self._factorised().condition_number()

    def logdet(self) -> float:
        """The logarithm of the determinant of the nodal matrix.

        Returns:
            ln det K.

        Raises:
            PrecisionError: If the compressed matrix is not positive definite.
        """
        level = (self.shape[0] - 1 or 1).bit_length() - 1
        if self._stationary and level > _core.DENSE_LEVEL and self.kernel.nu <= _TABULATED_NU:
            # The surrogates' tables know it without factorising.
            return _core.Axis(as_whole(self.kernel), False).variances(level)[0]
        # The basis is triangular, with the factors 2^(−j/2) on its diagonal.
        coarse = self.coarsest_level
        exponents = coarse * (2**coarse + 1) + sum(j * 2**j for j in range(coarse, level))
        return self._factorised().logdet + math.log(2) * float(exponents)

    @cached_property
    def _line(self) -> _core.Line:
        form = form_of(self.kernel)
        return _core.Line.of(self._matrix, form.inner if form.anchored else None)

    def _evaluator(self) -> _core.Line | _core.AdaptedMatrix:
        return self._line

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


def line_of(matrix: CompressedMatrix) -> _core.Line:
    """The solver that evaluates stably with this matrix."""
    return matrix._line
