"""Determinants and extreme eigenvalues of a diagonally scaled compressed matrix.

The Cholesky factor is made in panels of rows, since Ctrl-C has to wait for each call of SciPy.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigsh

from .._base.checks import Array, Indices
from .._errors import PrecisionError

_INDEFINITE = (
    "the compressed matrix is not positive definite: "
    "widen the bands, lower the threshold or the level, or let tol choose the rule"
)
_SPARSE_ROWS = 128
# The multiply-adds that a dense panel may take.
_DENSE_WORK = 2**34


class _Panel(NamedTuple):
    """Some rows of the upper factor: a `triangle` in the columns `pivots`, and the `rest` in `later` ones."""

    pivots: Indices
    later: Indices
    triangle: Array
    rest: Array


class Factorised:
    """A symmetric `matrix`, scaled to a unit diagonal.

    Attributes:
        logdet: That of the matrix before scaling.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._size, diagonal = matrix.shape[0], matrix.diagonal()
        if diagonal.min() <= 0:
            raise PrecisionError(_INDEFINITE)
        scales = diagonal**-0.5
        if 8 * matrix.nnz > self._size**2:
            scaled = matrix.toarray().T
            scaled *= scales
            scaled *= scales[:, None]
            self._multiply = lambda x: blas.dsymv(1, scaled, x)
            self._panels = list(_dense_panels(scaled))
        else:
            self._multiply = lambda x: scales * (matrix @ (scales * x))
            self._panels = list(_sparse_panels(matrix, scales))
        roots = np.concatenate([panel.triangle.diagonal() for panel in self._panels])
        self.logdet = float(2 * np.log(roots).sum() + np.log(diagonal).sum())

    def condition_number(self) -> float:
        return condition_number(self._size, self._multiply, self._solve)

    def _solve(self, b: Array) -> Array:
        x = b.copy()
        for pivots, later, triangle, rest in self._panels:
            x[pivots] = blas.dtrsv(triangle, x[pivots], trans=1)
            if len(later):
                x[later] -= blas.dgemv(1, rest, x[pivots], trans=1)
        for pivots, later, triangle, rest in reversed(self._panels):
            if len(later):
                x[pivots] -= blas.dgemv(1, rest, x[later])
            x[pivots] = blas.dtrsv(triangle, x[pivots])
        return x


def condition_number(size: int, multiply: Callable[[Array], Array], solve: Callable[[Array], Array]) -> float:
    """That of a positive definite matrix, from products with it and with its inverse."""
    start, extremes = np.random.default_rng(0).standard_normal(size), []
    for apply in (multiply, solve):
        if size <= 300:
            extremes.append(linalg.eigvalsh([apply(unit) for unit in np.eye(size)])[-1])
        else:
            operator = LinearOperator((size, size), apply, dtype=float)
            extremes.append(eigsh(operator, 1, which="LA", v0=start, tol=1e-5)[0][0])
    return float(np.prod(extremes))


def _eliminate(front: Array, index: Indices, count: int) -> tuple[_Panel, Array]:
    """The panel of the first `count` rows of `front`, and what remains. Only upper triangles count."""
    try:
        triangle = linalg.cho_factor(front[:count, :count], check_finite=False)[0]
    except linalg.LinAlgError:
        raise PrecisionError(_INDEFINITE) from None
    rest, remainder = front[:count, count:], front[count:, count:]
    if len(remainder):
        rest = blas.dtrsm(1, triangle, rest, trans_a=1)
        remainder = blas.dsyrk(-1, rest, 1, remainder, trans=1)
    return _Panel(index[:count], index[count:], triangle, rest), remainder


def _dense_panels(front: Array) -> Iterator[_Panel]:
    index = np.arange(len(front))
    while len(index):
        panel, front = _eliminate(front, index, max(2 * _DENSE_WORK // len(index) ** 2, _SPARSE_ROWS))
        index = panel.later
        yield panel


def _sparse_panels(matrix: sparse.csr_array, scales: Array) -> Iterator[_Panel]:
    """The frontal method: only the rows that the eliminated ones have met are held, densely."""
    order = _elimination_order(matrix)
    rank, held, remainder = np.argsort(order), order[:0], np.zeros((0, 0))
    for start in range(0, len(order), _SPARSE_ROWS):
        pivots = order[start : start + _SPARSE_ROWS]
        entries = matrix[pivots].tocoo()
        ahead = rank[entries.col] >= start
        rows, columns = entries.row[ahead], entries.col[ahead]
        ranks = np.union1d(held, rank[columns])
        front, places = np.zeros((len(ranks), len(ranks))), np.searchsorted(ranks, held)
        # Filled as its transpose, which is the order that BLAS wants.
        front[np.ix_(places, places)] = remainder.T
        front[np.searchsorted(ranks, rank[columns]), rows] += (
            entries.data[ahead] * scales[pivots[rows]] * scales[columns]
        )
        panel, remainder = _eliminate(front.T, order[ranks], len(pivots))
        held = ranks[len(pivots) :]
        yield panel


def _elimination_order(matrix: sparse.csr_array) -> Indices:
    """From left to right, each wavelet once the finer ones that it meets are gone. That adds few entries."""
    index = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    # Places in [0, 1]. Those of the few Diracs are wrong, and do not matter.
    places = 2 * np.frexp(np.maximum(index - 0.5, 0.5))[0] - 1
    met = places[matrix.indices]
    met[matrix.indices < np.repeat(index, np.diff(matrix.indptr))] = 0
    return np.argsort(np.maximum.reduceat(met, matrix.indptr[:-1]), kind="stable")
