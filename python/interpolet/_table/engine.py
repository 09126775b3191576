"""The engine for tables. Holes are filled and noise is averaged out first, and the rest is interpolation."""

from collections.abc import Mapping

import numpy as np

from .._grids.free import TableSet
from .._kernels.cube import is_product
from .._posterior.interface import Engine, Posterior, Selection
from .._posterior.observations import Observations
from .._scattered.engine import DENSE_LIMIT
from .cells import Cells
from .hyperparameters import TableHyperparameters
from .posterior import KernelTable, SplineTable
from .splines import choose_spline

# Smoothing takes the eigenvectors along each axis, which must have at most this many nodes.
_LONGEST_SMOOTHED = 3000
# Breaks and limits multiply the coefficients, axis by axis. Beyond this many, only one axis has them.
_MOST_GROWN = 2**23


class TableEngine(Engine[TableHyperparameters]):
    hyperparameters = TableHyperparameters

    def suits(self, data: Observations) -> bool:
        """Whether to use the product structure. Otherwise the cells are scattered points like any."""
        points, noise = data.points, data.noise
        if not isinstance(points, TableSet):
            return False
        is_exact = noise is not None and not noise.any()
        if self.settings.kernels:
            return is_exact and is_product(self.settings.kernels) and not np.isnan(data.values).any()
        is_even = noise is None or noise.ndim < 2 or len(noise) == 1
        return is_exact or (is_even and points.size > DENSE_LIMIT and max(points.shape) <= _LONGEST_SMOOTHED)

    def learn(self, data: Observations, start: Mapping[int, TableHyperparameters] | None = None) -> Selection:
        cells = self._cells(data)
        splines, size = [], cells.table.size
        for axis, nodes in enumerate(cells.nodes):
            may_grow = size == cells.table.size or size <= _MOST_GROWN
            splines.append(choose_spline(nodes, cells.lines_along(axis), data.outputs, may_grow=may_grow))
            size *= splines[-1].coefficients_per_node
        # A limit sets in abruptly from one line to the next, which a narrow cell across them would magnify.
        if any(spline.is_limited for spline in splines):
            for axis, spline in enumerate(splines):
                if (
                    spline.degree > 1
                    and size <= _MOST_GROWN
                    and len(spline.narrow_cells) > len(spline.breaks)
                ):
                    splines[axis] = spline._replace(is_limited=True)
                    size = size // spline.coefficients_per_node * splines[axis].coefficients_per_node
        _, degrees, warpings, breaks, bridged, limited = zip(*splines, strict=True)
        return Selection.shared(
            TableHyperparameters(degrees, warpings, breaks, bridged, limited), data.outputs
        )

    def groups(self, data: Observations, hyper: TableHyperparameters, outputs: list[int]) -> list[list[int]]:
        return [outputs]

    def condition(self, data: Observations, hyper: TableHyperparameters, outputs: list[int]) -> Posterior:
        if self.settings.kernels:
            return KernelTable(self._cells(data), hyper, self.settings.kernels, self.settings.tol)
        return SplineTable(self._cells(data), hyper)

    def _cells(self, data: Observations) -> Cells:
        if Cells not in data.memo:
            data.memo[Cells] = Cells(data, self.settings.tick, centred=not self.settings.kernels)
        cells: Cells = data.memo[Cells]
        return cells
