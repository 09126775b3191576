"""Picks the engine for a point set."""

from collections.abc import Callable

import numpy as np

from .._base.checks import Array
from .._grids.free import TableSet
from .._grids.lattices import Lattice
from .._grids.points import Arrays, PointSet
from .._kernels.carrier import Knowledge, Learnt, fingerprint, for_lattice
from .._kernels.kernels import AnyKernel
from . import scattered, table
from .interface import Engine
from .sparse import SparseEngine

# No campaign holds more runs than this, so a larger lattice is not compared.
_MOST_CHECKED = 50_000_000


def fit(
    points: PointSet,
    values: Array,
    ranges: Array,
    kernels: tuple[AnyKernel, ...] | None,
    tol: float,
    tick: Callable[[], None] = lambda: None,
) -> Engine:
    """The engine of checked `values`. Without `kernels` it learns them; `tick` is told of progress."""
    if isinstance(points, Lattice) and not _was_learnt_on(kernels, points, values):
        return SparseEngine.fit(points, values, ranges, kernels and for_lattice(kernels, points.dim), tol)
    if isinstance(kernels, Learnt):
        given, known = tuple(kernels) if kernels.given else (), kernels.knowledge
    else:
        # Plain kernels interpolate, as they do on a grid.
        given, known = kernels or (), Knowledge(stated=np.zeros(()) if kernels or points.shape else None)
    rows = values.reshape(points.size, -1)
    if isinstance(points, TableSet) and table.suits(points, rows, given, known):
        return table.TableEngine(points, rows, given, known, tol, tick)
    return scattered.fit(points, rows, given, known, tol, tick)


def _was_learnt_on(kernels: object, lattice: Lattice, values: Array) -> bool:
    """Whether the kernels carry what checks off this very lattice have shown."""
    if not isinstance(kernels, Learnt) or lattice.size > _MOST_CHECKED:
        return False
    return kernels.knowledge.fingerprint == fingerprint(
        *lattice.defining_arrays(), values.reshape(lattice.size, -1)
    )


def restore(points: PointSet, arrays: Arrays, kernels: tuple[AnyKernel, ...], tol: float) -> Engine:
    """The engine whose `stored` gave these arrays."""
    if "values" not in arrays and isinstance(points, Lattice):
        return SparseEngine.from_coefficients(points, arrays, kernels, tol)
    return fit(points, *points.checked_values(arrays["values"]), kernels, tol)
