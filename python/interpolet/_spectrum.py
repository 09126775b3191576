"""Determinants and extreme eigenvalues of a diagonally scaled compressed matrix, by SciPy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ._checks import Array
from ._errors import PrecisionError


class Factors(NamedTuple):
    logdet: float
    solve: Callable[[Array], Any]


def factorise(matrix: sparse.csr_array) -> Factors:
    indefinite = PrecisionError(
        "the compressed matrix is not positive definite: widen the bands, "
        "lower the threshold or the level, or let tol choose the rule"
    )
    if 8 * matrix.nnz > matrix.shape[0] ** 2:
        try:
            factor = linalg.cho_factor(matrix.toarray().T, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            raise indefinite from None
        return Factors(
            2 * float(np.log(factor[0].diagonal()).sum()),
            lambda b: linalg.cho_solve(factor, b, check_finite=False),
        )
    # Eliminating the finest wavelets first adds few entries. Reversing all three arrays of a
    # symmetric matrix reverses its rows and columns.
    last = matrix.shape[0] - 1
    flipped = sparse.csc_array(
        (matrix.data[::-1].copy(), last - matrix.indices[::-1], matrix.nnz - matrix.indptr[::-1])
    )
    lu = splu(flipped, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    pivots = lu.U.diagonal()
    if pivots.min() <= 0:
        raise indefinite
    return Factors(float(np.log(pivots).sum()), lambda b: lu.solve(b[::-1])[::-1])


def condition_number(matrix: sparse.csr_array) -> float:
    solve, size = factorise(matrix).solve, matrix.shape[0]
    if size <= 300:
        eigenvalues = linalg.eigvalsh(matrix.toarray())
        return float(eigenvalues[-1] / eigenvalues[0])
    start = np.random.default_rng(0).standard_normal(size)

    def largest(operator: Any) -> float:
        return float(eigsh(operator, 1, which="LA", v0=start, tol=1e-5, return_eigenvectors=False)[0])

    return largest(matrix) * largest(LinearOperator(matrix.shape, solve, dtype=float))
