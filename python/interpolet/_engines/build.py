"""Picks the engine for a point set."""

from .._base.checks import Array
from .._grids.grids import Grid, lattice_of
from .._grids.points import Arrays
from .._kernels.kernels import AnyKernel
from .interface import Engine
from .sparse import SparseEngine


def fit(
    grid: Grid, values: Array, ranges: Array, kernels: tuple[AnyKernel, ...] | None, tol: float
) -> Engine:
    """The engine of checked `values`. Without `kernels` it learns them."""
    return SparseEngine.fit(lattice_of(grid), values, ranges, kernels, tol)


def restore(grid: Grid, arrays: Arrays, kernels: tuple[AnyKernel, ...], tol: float) -> Engine:
    """The engine whose `stored` gave these arrays."""
    lattice = lattice_of(grid)
    if "values" in arrays:
        return fit(grid, *lattice.checked_values(arrays["values"]), kernels, tol)
    return SparseEngine.from_coefficients(lattice, arrays, kernels, tol)
