"""Values on a grid, arranged as the extension holds them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base.checks import Array, Mask
from .._kernels.kernels import AnyKernel, Kernel, axes_of, unwrap
from .grids import AdaptiveGrid, Grid


class Runs:
    """The values in the order of the grid's layout, one column an output.

    An adaptive layout has more points than were run. Those take the prediction of the levels below,
    so their surplus is zero. A *hole*, a missing point with runs among its descendants, can do better
    by heeding them too.
    """

    def __init__(self, grid: Grid, values: Array) -> None:
        self.grid, rows = grid, values.reshape(grid.size, -1)
        self.marks: Mask | None = None
        self.rows = rows
        if grid._places is not None:
            # Filling in skipped points keeps several partial surpluses of each.
            grid._require_memory((8 if grid.size == grid._extent[0] else 100) * rows.shape[1])
            self.rows = np.empty((grid._extent[0], rows.shape[1]))
            if len(self.rows) > grid.size:
                self.marks = np.zeros(len(self.rows), bool)
                self.marks[grid._places] = True
                self.rows[:] = np.median(rows, axis=0)
            self.rows[grid._places] = rows

    @cached_property
    def counts(self) -> Array:
        return block_counts(self.grid)

    def completed(self, axes: Sequence[_core.Axis], rows: Array) -> tuple[Array, Mask | None]:
        """`rows` with values in the holes, and the marks of all points that then have a value.

        The values make the surpluses as small as they can be, with finer levels weighted more.
        """
        if self.marks is None or not isinstance(self.grid, AdaptiveGrid) or not len(self.grid._holes):
            return rows, self.marks
        holes, marks, blocks = self.grid._locate(self.grid._holes), self.marks.copy(), self.grid._blocks
        marks[holes] = True
        impulses = np.zeros((len(rows), len(holes)))
        impulses[holes, np.arange(len(holes))] = 1
        surpluses = _core.surpluses(self.grid._layout, axes, np.hstack([impulses, rows - rows[0]]), marks)
        depth = np.repeat(blocks.total(blocks.levels.astype(float)), blocks.sizes)
        weighted = (surpluses.reshape(len(rows), -1) * 3.0 ** np.minimum(depth, 20)[:, None])[marks]
        rows = rows.copy()
        rows[holes] -= np.linalg.lstsq(weighted[:, : len(holes)], weighted[:, len(holes) :], rcond=None)[0]
        return rows, marks

    def surpluses(self, axes: Sequence[_core.Axis], rows: Array) -> Array:
        """The surpluses of `rows`, which are these values shifted or scaled."""
        return _core.surpluses(self.grid._layout, axes, *self.completed(axes, rows)).reshape(rows.shape)

    def fit(self, kernels: Sequence[AnyKernel], tol: float) -> _core.Model:
        axes = axes_of(kernels)
        self.grid._require_memory(model_bytes(self.grid, kernels) * self.rows.shape[1])
        rows, counted = self.completed(axes, self.rows)
        marks = None if counted is None or self.marks is None else (counted, self.marks)
        return _core.Model(self.grid._layout, self.grid._box.domain, axes, rows, tol, marks, None)


def block_counts(grid: Grid) -> Array:
    """The number of real runs in each block."""
    blocks = grid._blocks
    if grid._places is None or grid.size == grid._extent[0]:
        return blocks.sizes.astype(float)
    return np.bincount(
        np.searchsorted(blocks.starts, grid._places, "right") - 1, minlength=len(blocks.sizes)
    ).astype(float)


def model_bytes(grid: Grid, kernels: Sequence[AnyKernel] | None) -> float:
    """About the bytes that a fit takes for each number in the layout, besides the values themselves."""
    finest, points = max(grid.levels), grid._extent[0]
    if finest <= _core.DENSE_LEVEL:
        return 8
    sampled = any(isinstance(unwrap(kernel)[0], Kernel) for kernel in kernels or ())
    # Fine blocks are held again, expanded; they are most of the grid only in few dimensions.
    return (
        8 + 40 * min(1, math.pow(2.4 / grid.dim, 2.5)) + (16_000 if sampled else 200) * (1 << finest) / points
    )
