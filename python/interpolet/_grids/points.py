"""What every set of points answers, whichever engine takes it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base import checks
from .._base.checks import Array, Indices
from .._base.machine import require_memory
from .._inputs.box import Box
from .._inputs.inputs import Input

Arrays: TypeAlias = dict[str, NDArray[Any]]

# A label may miss its node by this share of the least spacing.
_ROUNDED = 0.01


class PointSet(ABC):
    """The data behind a `Grid`.

    Attributes:
        box: The inputs.
        size: The number of points.
        levels: The highest level along each input.
        fills_box: Whether the points lie all over the box, by their kind.
        shape: The shape in which values may come, besides one row a point.
    """

    box: Box
    size: int
    levels: tuple[int, ...]
    fills_box: bool = True
    shape: tuple[int, ...] = ()

    @property
    def dim(self) -> int:
        return self.box.dim

    @abstractmethod
    def points(self, start: int, stop: int) -> Array:
        """Some of the points, in the user's units."""

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], Arrays]:
        """The set's `kind` and what else a file needs to rebuild it in its box."""

    @cached_property
    def unit(self) -> Array:
        """All points, in the unit cube."""
        return self.box.to_unit(self.points(0, self.size))

    @abstractmethod
    def defining_arrays(self) -> list[Array]:
        """The arrays that tell this set from another."""

    def growth_order(self) -> Indices:
        """The points in an order in which they might have been run."""
        return np.arange(self.size)

    @abstractmethod
    def thinned(self, most: int) -> tuple["PointSet", Indices]:
        """At most about `most` of the points, which might have been run first; and their rows."""

    def require_memory(self, per_point: float) -> None:
        require_memory(self.size * per_point, f"a grid of {self.size:,} points")

    def checked_values(self, values: Any) -> tuple[Array, Array]:
        """The values, a row for each point, and each output's least and greatest, of shape (2, k)."""
        given = checks.numbers_of("values", self.in_order(values))
        rows = self._as_rows(given)
        ranges = _core.ranges(rows, rows[0].size).reshape(2, -1)
        if not np.isfinite(ranges).all():
            checks.finite("values", given)
        return rows, ranges

    def in_order(self, values: Any) -> Any:
        """A labelled array with its axes in the inputs' order, and its coordinates in the nodes'."""
        if self.shape and hasattr(values, "iloc"):
            return self._frame_in_order(values)
        if not (self.shape and hasattr(values, "dims") and set(self.box.names) & set(values.dims)):
            return values
        if missing := [name for name in self.box.names if name not in values.dims]:
            raise ValueError(
                f"values has the dimensions {list(values.dims)}, and none for the input {missing[0]!r}"
            )
        values = values.transpose(*self.box.names, ...)
        for axis, name in enumerate(self.box.names):
            if name in values.coords and values.sizes[name] == self.shape[axis]:
                coordinates = self.box.inputs[axis].numbers(f"values[{name!r}]", values.coords[name])
                nodes = self.nodes_along(axis)
                is_reversed = (coordinates[0] > coordinates[-1]) != (nodes[0] > nodes[-1])
                values = values.isel({name: slice(None, None, -1)}) if is_reversed else values
                if not _are_nodes(coordinates[::-1] if is_reversed else coordinates, nodes):
                    raise ValueError(f"values has other coordinates along {name!r} than the grid's nodes")
        return values

    def _frame_in_order(self, frame: Any) -> Any:
        """A pandas frame or series goes by its labels where they are the nodes, and else by position."""

        def places(table: Any) -> list[Indices | None]:
            return [
                _places(index, self.nodes_along(axis), self.box.inputs[axis])
                for axis, index in enumerate(table.axes[: self.dim])
            ]

        def matches(table: Any) -> int:
            return sum(order is not None for order in places(table))

        # In one input the rows are records, whose numbers survive sorting and filtering.
        if self.dim == 1 and frame.index.name is None and frame.index.dtype.kind in "iu":
            return frame
        if self.dim == 2 and matches(frame) < matches(frame.T) == 2:
            frame = frame.T
        for axis, order in enumerate(places(frame)):
            frame = frame if order is None else frame.take(order, axis=axis)
        return frame

    def nodes_along(self, axis: int) -> Array:
        """Of a set that has a `shape`."""
        raise NotImplementedError

    def _as_rows(self, array: Array) -> Array:
        if self.shape and array.shape[: self.dim] == self.shape:
            array = array.reshape(self.size, *array.shape[self.dim :])
        checks.check_shape("values", array.shape, self.size, fields=True)
        return array


def _are_nodes(labels: Array, nodes: Array) -> bool:
    return bool(np.abs(labels - nodes).max() <= _ROUNDED * np.abs(np.diff(nodes)).min(initial=np.inf))


def _places(index: Any, nodes: Array, item: Input) -> Indices | None:
    """Where each node is in a pandas `index`, if that holds just those, and does not only count rows."""
    if len(index) != len(nodes) or (index.name is None and set(index) == set(range(len(index)))):
        return None
    try:
        labels = item.numbers("labels", index) if item.clock else np.asarray(index, float)
    except (TypeError, ValueError):
        return None
    order = np.argsort(labels)[np.argsort(np.argsort(nodes))]
    return order if _are_nodes(labels[order], nodes) else None
