"""The grids that users see. Each is a checked view of a point set."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .._inputs.box import Bounds, Box
from .adaptive import AdaptiveLattice, checked_positions
from .free import ScatteredSet, TableSet, checked_nodes, checked_points
from .lattices import Lattice, SparseLattice, TensorLattice
from .nodes import Positions
from .points import Arrays, PointSet


class Grid:
    """The points at which a model has values. This is what all grids have in common.

    Attributes:
        size: The number of points, which unlike `len` may be any size.
        levels: The highest level along each input. For points off the levels, it is the least level with
            as many nodes as the input has distinct values.
    """

    size: int
    levels: tuple[int, ...]

    def _hold(self, points: PointSet) -> None:
        self._set, self._box = points, points.box
        self.size, self.levels = points.size, points.levels

    def __repr__(self) -> str:
        form = f"a table of shape {self._set.shape}" if self._set.shape else f"{self.size:,} scattered points"
        return f"<Grid: {form} in {self.dim} inputs>"

    def __getstate__(self) -> tuple[dict[str, Any], Arrays]:
        return grid_to_json(self)

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            # As the releases up to ff43307 pickled it.
            kind = "adaptive" if "_rows" in state else "sparse" if "level" in state else "tensor"
            state = state | state["_box"].to_json() | {"kind": kind}, {"positions": state.get("_rows")}
        vars(self).update(vars(grid_from_json(*state)))

    @property
    def bounds(self) -> Any:
        """The inputs' ranges, by name if they were given so."""
        return self._box.bounds

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names; x0, x1 and so on unless they were given."""
        return self._box.names

    @property
    def dim(self) -> int:
        """The number of inputs."""
        return self._box.dim

    def __len__(self) -> int:
        """Counts the points.

        Returns:
            `size`.

        Raises:
            MemoryError: If that is more than Python's `len` can return.
        """
        if self.size > sys.maxsize:
            self._set.require_memory(8)
        return self.size

    @property
    def points(self) -> Array:
        """All points, of shape (N, n), in the user's units. Each access builds a new array."""
        self._set.require_memory(8 * self.dim)
        return self._set.points(0, self.size)

    def chunks(self, size: int) -> Iterator[Array]:
        """The same points in the same order, for a grid that is too large to hold.

        Args:
            size: The most points in a chunk.

        Returns:
            An iterator over arrays of shape (m, n).

        Raises:
            MemoryError: If a chunk would not fit.
        """
        size = checks.whole("size", size, 1)
        require_memory(8 * self.dim * min(size, self.size), f"a chunk of {min(size, self.size):,} points")
        return (self._set.points(start, min(start + size, self.size)) for start in range(0, self.size, size))


class SparseGrid(Grid):
    """The points of all level vectors j with Σ weights[i] × j[i] ≤ level.

    Level 0 of an input is its centre, and level j has 2^j + 1 evenly spaced nodes. One level's points
    are a prefix of the next level's.

    Args:
        bounds: As for `fit`, but without whole numbers or choices. A fixed input stays on level 0.
        level: The bound on the weighted sum.
        weights: A positive number for each input, one by default. A larger one gives it fewer nodes.

    Raises:
        ValueError: If an argument is out of range, or the bounds are too narrow for the level.

    Examples:
        >>> ip.SparseGrid([(0, 1), (5, 7)], level=1).points.tolist()
        [[0.5, 6.0], [0.0, 6.0], [1.0, 6.0], [0.5, 5.0], [0.5, 7.0]]
    """

    def __init__(self, bounds: Bounds, level: int, *, weights: Iterable[float] | None = None) -> None:
        self._hold_level(Box(bounds), level, weights)

    def _hold_level(self, box: Box, level: int, weights: Iterable[float] | None) -> None:
        self.level = checks.whole("level", level)
        self.weights = None if weights is None else _checked_weights(weights, box.dim)
        self._hold(SparseLattice(box, self.level, self.weights))

    def __repr__(self) -> str:
        return f"<SparseGrid of level {self.level}: {self.size:,} points in {self.dim} inputs>"


def _checked_weights(weights: Iterable[float], dim: int) -> tuple[float, ...]:
    given = checks.finite("weights", list(weights) if isinstance(weights, Iterator) else weights)
    if given.shape != (dim,):
        raise ValueError(f"weights must be {dim} numbers, one for each input, got shape {given.shape}")
    return tuple(given.tolist())


class TensorGrid(Grid):
    """The full product of each input's nodes, ascending along each axis, in C order.

    Args:
        bounds: As for `fit`, but without whole numbers or choices. A fixed input stays on level 0.
        levels: One level for each input, or one for all.

    Raises:
        ValueError: If a level is out of range, or the bounds are too narrow for it.

    Attributes:
        shape: The number of nodes along each input.

    Examples:
        >>> ip.TensorGrid([(0, 1), (0, 1)], [1, 3]).shape
        (3, 9)
    """

    def __init__(self, bounds: Bounds, levels: int | Iterable[int]) -> None:
        box = Box(bounds)
        given = list(levels) if isinstance(levels, Iterable) else [levels] * box.dim
        if len(given) != box.dim:
            raise ValueError(f"levels must be {box.dim} integers, one for each input, got {len(given)}")
        checked = tuple(checks.whole(f"levels[{i}]", level) for i, level in enumerate(given))
        self._hold_levels(box, checked)

    def _hold_levels(self, box: Box, levels: Iterable[int]) -> None:
        pairs = zip(levels, box.continuous.tolist(), strict=True)
        self._hold(TensorLattice(box, tuple(level * varies for level, varies in pairs)))
        self.shape = self._set.shape

    def __repr__(self) -> str:
        return f"<TensorGrid of shape {self.shape}>"


class AdaptiveGrid(Grid):
    """Some points of a sparse grid: those that a refinement ran. Take it from a model's `grid`.

    Args:
        box: The library's own description of the inputs.
        positions: The points' unit coordinates times 2²⁶, as integers.
    """

    def __init__(self, box: Box, positions: Positions) -> None:
        self._hold(AdaptiveLattice(box, positions))

    def __repr__(self) -> str:
        return f"<AdaptiveGrid: {self.size:,} points in {self.dim} inputs>"


def point_set(grid: object) -> PointSet:
    """The data behind a grid that a user passed."""
    if not isinstance(grid, Grid):
        raise TypeError(
            f"grid must be a SparseGrid, a TensorGrid or a model's grid, got {type(grid).__name__}"
        )
    return grid._set


def sparse_grid(box: Box, level: int, weights: Iterable[float] | None = None) -> SparseGrid:
    """In this very box. Its bounds alone would have their distributions tabulated again."""
    grid = SparseGrid.__new__(SparseGrid)
    grid._hold_level(box, level, weights)
    return grid


def grid_of(points: PointSet) -> Grid:
    """The view of scattered points, of a table, or of an adaptive lattice."""
    grid = Grid.__new__(AdaptiveGrid if isinstance(points, AdaptiveLattice) else Grid)
    grid._hold(points)
    return grid


def lattice_of(grid: object) -> Lattice:
    if not isinstance(points := point_set(grid), Lattice):
        raise ValueError(f"grid must lie on the levels of a sparse grid, got {grid!r}")
    return points


def grid_to_json(grid: Grid) -> tuple[dict[str, Any], Arrays]:
    points = point_set(grid)
    header, arrays = points.stored()
    return header | points.box.to_json(), arrays


def grid_from_json(stored: dict[str, Any], arrays: Arrays) -> Grid:
    """Pickles name this function, so it has to stay here."""
    box = Box.from_json(stored)
    if stored["kind"] == "scattered":
        return grid_of(ScatteredSet(box, checked_points("points", arrays["points"], box)))
    if stored["kind"] == "table":
        nodes = np.split(arrays["nodes"], np.cumsum(stored["shape"])[:-1])
        checked_points("nodes", [[along[end] for along in nodes] for end in (0, -1)], box)
        return grid_of(TableSet(box, [checked_nodes("an axis", along) for along in nodes]))
    if stored["kind"] == "sparse":
        return sparse_grid(box, stored["level"], stored["weights"])
    if stored["kind"] == "tensor":
        grid = TensorGrid.__new__(TensorGrid)
        grid._hold_levels(box, (checks.whole("a level", level) for level in stored["levels"]))
        return grid
    return AdaptiveGrid(box, checked_positions(arrays["positions"], box.dim))
