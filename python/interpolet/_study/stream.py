"""A regular grid needs no record of its runs, so its points pass through the function in chunks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._errors import SimulationError
from .._grids.grids import AdaptiveGrid, SparseGrid, lattice_of
from .._kernels.kernels import AnyKernel
from .._running.function import Function
from .._running.simulator import Outcome
from .._surrogate.model import Surrogate, assembled, contents_of
from .campaign import failure

# The coordinates in one chunk.
_CHUNK = 1 << 21
# The points in the first. Until the outputs are known, the memory that a chunk takes is not.
_FIRST_CHUNK = 1024
# With more coordinates than this, an error does not carry the finished runs.
_MOST_CARRIED = 1 << 28


class Stream:
    """A run that fails in one output counts as failed in all, since a regular grid has no holes."""

    def __init__(
        self, function: Function, grid: SparseGrid, kernels: tuple[AnyKernel, ...] | None, *, tolerant: bool
    ) -> None:
        self._function, self._grid, self._lattice, self._kernels = function, grid, lattice_of(grid), kernels
        self._tolerant, self._values, self._reached = tolerant, np.empty((0, 1)), 0
        self._error: SimulationError | None = None

    def run(self, report: Callable[[float], None]) -> None:
        size, done = self._grid.size, 0
        for stop in [*range(min(_FIRST_CHUNK, size), size, max(_CHUNK // self._grid.dim, 1)), size]:
            start, self._reached = self._reached, stop
            self._values[start:stop] = np.nan
            points = self._lattice.points(start, stop)
            for outcome in self._function.run(np.arange(start, stop), points):
                self._keep(outcome, start, points)
                report(done := done + len(outcome.rows))
            if self._function.stopping or not self._values.size:
                break

    def _keep(self, outcome: Outcome, start: int, points: Array) -> None:
        if outcome.values is None or outcome.failed:
            self._function.stopping |= not self._tolerant
            self._error = self._error or failure(self._lattice.box, points[outcome.rows[0]], outcome)
            return
        if not self._values.size:
            self._lattice.require_memory(
                (8 + self._lattice.fit_bytes(self._kernels)) * outcome.values.shape[1]
            )
            self._values = np.empty((self._grid.size, outcome.values.shape[1]))
            self._values[: self._reached] = np.nan
        is_whole = len(outcome.rows) == len(points)
        self._values[slice(start, self._reached) if is_whole else start + outcome.rows] = outcome.values

    def finished_runs(self) -> tuple[Array, Array]:
        reached = self._reached if self._grid.size * self._grid.dim < _MOST_CARRIED else 0
        rows = np.flatnonzero(np.isfinite(self._values[:reached, 0]))
        return self._lattice.points(0, reached)[rows], self._shaped()[rows]

    def _shaped(self) -> Array:
        return self._values.reshape(-1, *self._function.outputs or ())

    def model(self, tol: float) -> Surrogate:
        if self._error is None:
            model = Surrogate(self._grid, self._shaped(), kernel=self._kernels, tol=tol)
        elif self._tolerant and (finished := np.isfinite(self._values[:, 0])).any():
            grid = AdaptiveGrid(self._lattice.box, self._lattice.positions()[finished])
            model = Surrogate(grid, self._shaped()[finished], kernel=self._kernels, tol=tol)
            fitted = contents_of(model).fitted
            fitted = replace(fitted, data=replace(fitted.data, failed=self._grid.points[~finished]))
            model = assembled(contents_of(model)._replace(fitted=fitted))
        else:
            raise self._error
        model.output_names = None if self._function.names is None else tuple(self._function.names)
        return model
