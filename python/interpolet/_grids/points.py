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
from .labelled import in_table_order

Arrays: TypeAlias = dict[str, NDArray[Any]]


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

    def can_take_over(self, rows: Array) -> bool:
        """Whether a model could keep its coefficients in the place of these values."""
        return False

    def in_order(self, values: Any) -> Any:
        """A labelled array with its axes in the inputs' order, and its coordinates in the nodes'."""
        if not self.shape or isinstance(values, np.ndarray):
            return values
        return in_table_order(values, self.box, [self.nodes_along(axis) for axis in range(self.dim)])

    def nodes_along(self, axis: int) -> Array:
        """Of a set that has a `shape`."""
        raise NotImplementedError

    def _as_rows(self, array: Array) -> Array:
        if self.shape and array.shape[: self.dim] == self.shape:
            array = array.reshape(self.size, *array.shape[self.dim :])
        checks.check_shape("values", array.shape, self.size, fields=True)
        return array
