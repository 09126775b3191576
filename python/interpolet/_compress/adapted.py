"""K + diag(s²) on any nodes, in interpolets that are adapted to the kernel."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._base.checks import Array
from .._base.machine import require_memory
from .._kernels.kernels import AnyKernel
from .matrix import CompressedMatrix, as_whole

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The peak while building, for a rough kernel.
_BYTES_PER_NODE = 1000
# The peak while exporting: the triplets of both triangles, and the result.
_BYTES_PER_ENTRY = 50
# The scaled matrix is solved with to this residual, which is far below what its eigenvalues are computed to.
_SPECTRUM_RTOL = 1e-10


class AdaptedMatrix(CompressedMatrix):
    """It is held as its Cholesky factor. Its entries are computed only for export."""

    order = 0
    coarsest_level = 0
    _remedy = "use more noise, a smaller nu or a shorter length scale"

    def __init__(self, kernel: AnyKernel, nodes: Array, noise: Array, tol: float) -> None:
        require_memory(_BYTES_PER_NODE * len(nodes), f"a matrix on {len(nodes):,} points")
        self.kernel, self._tol, self.shape = kernel, tol, (len(nodes),) * 2
        self.nodes, self._noise = nodes.copy(), noise.copy()
        self.nodes.flags.writeable = False
        self._factor = _core.AdaptedMatrix(as_whole(kernel), self.nodes, self._noise, tol)
        self._operator = self._factor

    def __repr__(self) -> str:
        return (
            f"<CompressedMatrix of shape {self.shape}: adapted, {self.nnz / self.shape[0]:.1f} entries a row>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return AdaptedMatrix, (self.kernel, self.nodes, self._noise, self._tol)

    @cached_property
    def nnz(self) -> int:  # type: ignore[override]
        return self._factor.count_entries()

    @property
    def basis(self) -> csr_array:
        return self._from_triplets(*self._factor.basis())

    def to_scipy(self) -> csr_array:
        rounding = self._factor.entry_rounding()
        if rounding > self._tol:
            from scipy.linalg import LinAlgWarning

            message = (
                f"rounding these entries to doubles may change the quadratic form by {rounding:.0e}, "
                "which is above tol; the compressed matrix's own methods keep tol"
            )
            warnings.warn(message, LinAlgWarning, stacklevel=2)
        return self._entries()

    def condition_number(self) -> float:
        from .spectrum import condition_number

        matrix, factor = self._entries(), self._factor
        roots = np.sqrt(matrix.diagonal())

        def solve(c: Array) -> Array:
            u = factor.solve(factor.inverse_transform(roots * c, 1), _SPECTRUM_RTOL)[0]
            scaled: Array = roots * factor.analyse(u)
            return scaled

        return condition_number(self.shape[0], lambda c: matrix @ (c / roots) / roots, solve)

    def logdet(self) -> float:
        return self._factor.logdet()

    def _evaluator(self) -> _core.AdaptedMatrix:
        return self._factor

    def _entries(self) -> csr_array:
        require_memory(_BYTES_PER_ENTRY * self.nnz, f"a copy of {self.nnz:,} entries")
        values, rows, columns = self._factor.entries()
        off = rows != columns
        return self._from_triplets(
            np.append(values, values[off]), np.append(rows, columns[off]), np.append(columns, rows[off])
        )

    def _from_triplets(self, values: Array, rows: Any, columns: Any) -> csr_array:
        from scipy.sparse import csr_array

        index = np.int32 if len(values) < 2**31 else np.int64
        return csr_array((values, (rows.astype(index), columns.astype(index))), shape=self.shape)
