"""Values on a lattice, arranged as the extension holds them."""

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.checks import Array, Mask
from .._kernels.axes import axes_of
from .._kernels.kernels import AnyKernel, any_sampled
from .lattices import Lattice

# Filling in skipped points keeps several partial surpluses of each: about this many bytes a number.
_FILLING_BYTES = 100
# In filling holes, a surplus weighs this much more with each level, up to the second number of levels.
# Loading a model fills its holes again, so both are part of the file format.
_LEVEL_WEIGHT, _WEIGHTED_LEVELS = 3.0, 20
# Measured bytes: for each node of the finest level's tables, and for each number held again expanded.
_MATERN_TABLES, _SAMPLED_TABLES, _EXPANDED = 200, 16_000, 40


class Runs:
    """The values in the order of the lattice's layout, one column an output.

    An adaptive layout has more points than were run. Those take the prediction of the levels below,
    so their surplus is zero. A *hole*, a missing point with runs among its descendants, can do better
    by heeding them too.

    Attributes:
        rows: A row for each point of the layout.
        marks: Which of them were run, unless all were.
    """

    def __init__(self, lattice: Lattice, values: Array) -> None:
        self.lattice, given = lattice, values.reshape(lattice.size, -1)
        self.marks: Mask | None = None
        self.rows = given
        if lattice.places is None:
            return
        lattice.require_memory((_FILLING_BYTES if lattice.skips_points else 8) * given.shape[1])
        self.rows = np.empty((lattice.slots, given.shape[1]))
        if lattice.skips_points:
            self.marks = np.zeros(lattice.slots, bool)
            self.marks[lattice.places] = True
            self.rows[:] = np.median(given, axis=0)
        self.rows[lattice.places] = given

    def completed(self, axes: Sequence[_core.Axis], rows: Array) -> tuple[Array, Mask | None]:
        """`rows` with values in the holes, and the marks of all points that then have a value.

        Surpluses are linear in the values, so those that make them smallest solve a least-squares problem.
        """
        lattice = self.lattice
        if self.marks is None or not len(lattice.holes):
            return rows, self.marks
        holes, marks, blocks = lattice.locate(lattice.holes), self.marks.copy(), lattice.blocks
        marks[holes] = True
        impulses = np.zeros((len(rows), len(holes)))
        impulses[holes, np.arange(len(holes))] = 1
        surpluses = _core.surpluses(lattice.layout, axes, np.hstack([impulses, rows - rows[0]]), marks)
        depths = np.repeat(blocks.total(blocks.levels.astype(float)), blocks.sizes)
        weights = _LEVEL_WEIGHT ** np.minimum(depths, _WEIGHTED_LEVELS)
        weighted = (surpluses.reshape(len(rows), -1) * weights[:, None])[marks]
        of_holes, of_values = weighted[:, : len(holes)], weighted[:, len(holes) :]
        rows = rows.copy()
        rows[holes] -= np.linalg.lstsq(of_holes, of_values, rcond=None)[0]
        return rows, marks

    def surpluses(self, axes: Sequence[_core.Axis], rows: Array) -> Array:
        """The surpluses of `rows`, which are these values shifted or scaled."""
        return _core.surpluses(self.lattice.layout, axes, *self.completed(axes, rows)).reshape(rows.shape)

    def fit(self, kernels: Sequence[AnyKernel], tol: float) -> _core.Model:
        axes = axes_of(kernels)
        self.lattice.require_memory(model_bytes(self.lattice, kernels) * self.rows.shape[1])
        rows, counted = self.completed(axes, self.rows)
        marks = None if counted is None or self.marks is None else (counted, self.marks)
        return _core.Model(self.lattice.layout, axes, rows, tol, marks, None)


def model_bytes(lattice: Lattice, kernels: Sequence[AnyKernel] | None) -> float:
    """About the bytes that a fit takes for each number in the layout, besides the values themselves."""
    if (finest := max(lattice.levels)) <= _core.DENSE_LEVEL:
        return 8
    # Fine blocks are held again, expanded. Their share of the grid is fitted to regular grids.
    fine_share = min(1, math.pow(2.4 / lattice.dim, 2.5))
    tables = _SAMPLED_TABLES if any_sampled(kernels or ()) else _MATERN_TABLES
    return 8 + _EXPANDED * fine_share + tables * (1 << finest) / lattice.slots
