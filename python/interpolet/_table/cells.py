"""A table's cells as splines take them: whole, without noise, on ascending axes, and of size one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._grids.free import TableSet
from .._grids.points import Arrays
from .._posterior.observations import Observations, is_constant
from . import holes
from .smoothing import smoothed


class Cells:
    """They are `centred` unless a kernel was given.

    Attributes:
        nodes: Each axis' unit coordinates.
        table: With an axis for each input, and a last one of outputs.
        errors: The standard deviations that filling holes and averaging noise leave in it.
        left_out: With noise, each cell's prediction without itself.
        noise: That of each output.
    """

    def __init__(self, data: Observations, tick: Callable[[], None], *, centred: bool) -> None:
        assert isinstance(data.points, TableSet)
        self.points, self.observed = data.points, data.values
        self._order = tuple(
            slice(None, None, -1 if nodes[0] > nodes[-1] else 1) for nodes in self.points.nodes
        )
        axes = zip(data.box.inputs, self.points.nodes, self._order, strict=True)
        self.nodes = [item.unit(nodes[order]) for item, nodes, order in axes]
        low, high = data.ranges
        self.varying = np.array([not is_constant(data.column(output)) for output in range(data.outputs)])
        self.centres: Array = low / 2 + high / 2 if centred else np.zeros(data.outputs)
        self.spreads: Array = np.maximum(
            np.maximum(high - self.centres, self.centres - low), np.finfo(float).tiny
        )

        table = self.as_table((data.values - self.centres) / self.spreads)
        if "cells" not in data.derived:
            data.derived.update(self._cleaned(table, data.noise, tick))
        self.table: Array = data.derived.get("cells", table).reshape(table.shape)
        self.errors, self.left_out = (
            data.derived[name].reshape(table.shape)
            if name in data.derived
            else np.broadcast_to(0.0, table.shape)
            for name in ("errors", "left_out")
        )
        self.noise: Array = data.derived.get("noise", np.zeros(data.outputs))

    def as_table(self, rows: NDArray[Any]) -> NDArray[Any]:
        return rows.reshape(*self.points.shape, -1)[self._order]

    def lines_along(self, axis: int) -> Array:
        """A row for each node."""
        return np.moveaxis(self.table, axis, 0).reshape(self.table.shape[axis], -1)

    def _cleaned(self, table: Array, stated: Array | None, tick: Callable[[], None]) -> Arrays:
        """Nothing, if the table is exact and whole."""
        gaps, outputs = np.isnan(table), table.shape[-1]
        noises = None if stated is None else np.broadcast_to(stated, (1, outputs))[0] / self.spreads
        if not gaps.any() and noises is not None and not noises.any():
            return {}
        cells, errors, patterns = table.copy(), np.zeros(table.shape), dict[bytes, list[int]]()
        for output in np.flatnonzero(gaps.reshape(-1, outputs).any(axis=0)).tolist():
            patterns.setdefault(np.packbits(gaps[..., output]).tobytes(), []).append(output)
        for alike in patterns.values():
            tick()
            cells[..., alike], errors[..., alike] = holes.filled(
                self.nodes, table[..., alike], gaps[..., alike[0]]
            )

        left_out, noise = np.full(table.shape, np.nan), np.zeros(outputs)
        for output in np.flatnonzero(self.varying & (noises is None or noises > 0)).tolist():
            of_output = None if noises is None else float(noises[output])
            if smooth := smoothed(self.nodes, cells[..., output], gaps[..., output], of_output, tick):
                # The residuals of the trial holes had its noise in them too.
                of_holes = np.sqrt(np.maximum(errors[..., output] ** 2 - 2 * smooth.noise**2, 0))
                cells[..., output], errors[..., output] = smooth.values, np.hypot(smooth.std, of_holes)
                left_out[..., output], noise[output] = smooth.left_out, smooth.noise
        return {"cells": cells, "errors": errors} | (
            {"left_out": left_out, "noise": noise} if noise.any() else {}
        )
