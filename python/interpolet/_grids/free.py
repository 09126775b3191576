"""Point sets that lie on no levels: any rows, and tables on any nodes. Their values may have holes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._inputs.box import Box
from .points import Arrays, PointSet


class FreeSet(PointSet):
    def checked_values(self, values: Any) -> tuple[Array, Array]:
        """NaN is a hole, and so is a masked entry."""
        given = checks.with_holes("values", self.in_order(values))
        rows = self._as_rows(given)
        table = rows.reshape(self.size, -1)
        if empty := np.flatnonzero(np.isnan(table).all(axis=0)).tolist():
            raise ValueError(f"values must have a number for each output, but output {empty[0]} is all NaN")
        return rows, np.stack([np.nanmin(table, axis=0), np.nanmax(table, axis=0)])


def _levels(counts: Sequence[int]) -> tuple[int, ...]:
    """The least levels with these numbers of nodes."""
    return tuple(
        min(max((count - 2).bit_length(), 1), _core.MAX_LEVEL) if count > 1 else 0 for count in counts
    )


class ScatteredSet(FreeSet):
    fills_box = False

    def __init__(self, box: Box, points: Array) -> None:
        self.box, self._points, self.size = box, checks.read_only(np.array(points)), len(points)
        self.levels = _levels([len(np.unique(column)) for column in points.T])

    def points(self, start: int, stop: int) -> Array:
        return self._points[start:stop].copy()

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": "scattered"}, {"points": self._points}

    def defining_arrays(self) -> list[Array]:
        return [self._points]

    def thinned(self, most: int) -> tuple[PointSet, checks.Indices]:
        return ScatteredSet(self.box, self._points[:most]), np.arange(min(most, self.size))


class TableSet(FreeSet):
    """The product of each input's `nodes`, in C order. They may descend."""

    def __init__(self, box: Box, nodes: Sequence[Array]) -> None:
        self.box, self.nodes = box, [checks.read_only(np.array(along)) for along in nodes]
        self.shape = tuple(map(len, nodes))
        self.size, self.levels = math.prod(self.shape), _levels(self.shape)

    def points(self, start: int, stop: int) -> Array:
        return self.cells(np.arange(start, stop))

    def nodes_along(self, axis: int) -> Array:
        return self.nodes[axis]

    def cells(self, rows: checks.Indices) -> Array:
        places = np.unravel_index(rows, self.shape)
        return np.column_stack([along[at] for along, at in zip(self.nodes, places, strict=True)])

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": "table", "shape": self.shape}, {"nodes": np.concatenate(self.nodes)}

    def defining_arrays(self) -> list[Array]:
        return self.nodes

    def thinned(self, most: int) -> tuple[PointSet, checks.Indices]:
        """Every axis keeps its ends, and the same share of its nodes."""
        share = (most / self.size) ** (1 / max(sum(length > 2 for length in self.shape), 1))
        kept = [
            np.unique(np.linspace(0, length - 1, max(int(share * length), 2)).round().astype(int))
            for length in self.shape
        ]
        table = TableSet(self.box, [nodes[places] for nodes, places in zip(self.nodes, kept, strict=True)])
        return table, np.arange(self.size).reshape(self.shape)[np.ix_(*kept)].ravel()


def checked_points(name: str, points: Any, box: Box) -> Array:
    """Rows that lie within the bounds."""
    rows = checks.finite(name, points)
    if rows.ndim != 2 or rows.shape[1] != box.dim:
        raise ValueError(f"{name} must have shape (N, {box.dim}), as the bounds have, got {rows.shape}")
    if outside := np.argwhere(box.outside(rows)).tolist():
        row, axis = outside[0]
        objection = box.inputs[axis].objection(float(rows[row, axis]))
        raise ValueError(f"{name}[{row}, {axis}]: {objection}; change the bounds, or drop the row")
    return rows


def checked_nodes(name: str, nodes: Any, spelled: Callable[[float], str] = repr) -> Array:
    """One axis of a table. Errors have its nodes `spelled`."""
    along = checks.finite(name, nodes)
    if along.ndim != 1 or not len(along):
        raise ValueError(f"{name} must be a 1-D array of at least one node, got shape {along.shape}")
    if reversals := np.flatnonzero(np.diff(along) * np.sign(along[-1] - along[0]) <= 0).tolist():
        at = reversals[0]
        raise ValueError(
            f"{name} must ascend or descend strictly, got {spelled(float(along[at]))} and then "
            f"{spelled(float(along[at + 1]))} at node {at + 1}"
        )
    return along
