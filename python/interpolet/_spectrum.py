"""Determinants and extreme eigenvalues of a diagonally scaled compressed matrix, by SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ._checks import Array, Indices
from ._errors import PrecisionError

_INDEFINITE = (
    "the compressed matrix is not positive definite: "
    "widen the bands, lower the threshold or the level, or let tol choose the rule"
)


class Factorised:
    """A symmetric `matrix`, which this overwrites, scaled to a unit diagonal.

    Attributes:
        logdet: That of the matrix before scaling.
    """

    _multiply: Callable[[Array], Any]
    _solve: Callable[[Array], Any]

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.size, diagonal = matrix.shape[0], matrix.diagonal()
        if diagonal.min() <= 0:
            raise PrecisionError(_INDEFINITE)
        factorise = self._dense if 8 * matrix.nnz > self.size**2 else self._sparse
        self.logdet = float(np.log(factorise(matrix, diagonal**-0.5)).sum() + np.log(diagonal).sum())

    def condition_number(self) -> float:
        start, extremes = np.random.default_rng(0).standard_normal(self.size), []
        for apply in (self._multiply, self._solve):
            if self.size <= 300:
                extremes.append(linalg.eigvalsh([apply(unit) for unit in np.eye(self.size)])[-1])
            else:
                operator = LinearOperator((self.size, self.size), apply, dtype=float)
                extremes.append(eigsh(operator, 1, which="LA", v0=start, tol=1e-5)[0][0])
        return float(np.prod(extremes))

    def _dense(self, matrix: sparse.csr_array, scales: Array) -> Array:
        """Returns the pivots."""
        scaled = matrix.toarray().T
        scaled *= scales
        scaled *= scales[:, None]
        try:
            upper = linalg.cho_factor(scaled, check_finite=False)[0]
        except linalg.LinAlgError:
            raise PrecisionError(_INDEFINITE) from None
        self._multiply = lambda x: blas.dsymv(1, scaled, x)
        self._solve = lambda b: blas.dtrsv(upper, blas.dtrsv(upper, b, trans=1))
        return np.asarray(upper.diagonal() ** 2)

    def _sparse(self, matrix: sparse.csr_array, scales: Array) -> Array:
        """Returns the pivots."""
        matrix.data *= scales[matrix.indices] * np.repeat(scales, np.diff(matrix.indptr))
        order = _elimination_order(matrix)
        back = np.argsort(order)
        lu = splu(
            matrix[order][:, order].tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        pivots: Array = lu.U.diagonal()
        if pivots.min() <= 0:
            raise PrecisionError(_INDEFINITE)
        self._multiply, self._solve = matrix.dot, lambda b: lu.solve(b[order])[back]
        return pivots


def _elimination_order(matrix: sparse.csr_array) -> Indices:
    """From left to right, each wavelet once the finer ones that it meets are gone. That adds few entries."""
    index = np.arange(matrix.shape[0])
    # Places in [0, 1]. Those of the few Diracs are wrong, and do not matter.
    places = 2 * np.frexp(np.maximum(index - 0.5, 0.5))[0] - 1
    upper = sparse.triu(matrix, format="csr")
    return np.argsort(np.maximum.reduceat(places[upper.indices], upper.indptr[:-1]), kind="stable")
