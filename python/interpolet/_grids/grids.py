"""Sparse, tensor and adaptive grids."""

import math
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array, Indices
from .._base.machine import require_memory
from .._inputs.box import Bounds, Box, Range
from . import nodes
from .nodes import Positions

# Measured: the layout and the evaluation plan together, with seven steps a block.
_BYTES_PER_BLOCK = 240
# The most numbers spent on estimating the values in holes.
_HOLE_WORK = 4_000_000


class Blocks(NamedTuple):
    """A layout's level vectors in the order of their points, and their nonzero levels, the *steps*."""

    sizes: Indices
    owners: Indices
    axes: Indices
    levels: Indices

    @classmethod
    def of(cls, layout: _core.Layout) -> "Blocks":
        sizes, steps, axes, levels = layout.blocks()
        return cls(sizes, np.repeat(np.arange(len(sizes)), steps), axes, levels)

    @property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    def total(self, per_step: Array) -> Array:
        """For each block, the sum over its steps."""
        return np.bincount(self.owners, per_step, len(self.sizes)).astype(float)


class Grid:
    """What all grids have in common.

    Attributes:
        size: The number of points, which unlike `len` may be any size.
        levels: The highest level along each input.
    """

    size: int
    levels: tuple[int, ...]
    _box: Box
    # The points and blocks of the layout, in which a model keeps its numbers.
    _extent: tuple[int, int]

    @property
    def bounds(self) -> list[Range] | dict[str, Range]:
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
        if self.size > sys.maxsize:
            self._require_memory(8)
        return self.size

    @property
    def points(self) -> Array:
        """All points, of shape (N, n), in the user's units. Each access builds a new array."""
        self._require_memory(8 * self.dim)
        return self._points(0, self.size)

    def chunks(self, size: int) -> Iterator[Array]:
        """The same points in the same order, at most `size` at a time."""
        size = checks.whole("size", size, 1)
        require_memory(8 * self.dim * min(size, self.size), f"a chunk of {min(size, self.size):,} points")
        return (self._points(start, min(start + size, self.size)) for start in range(0, self.size, size))

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_layout", "_blocks", "_places")
        }

    @cached_property
    def _layout(self) -> _core.Layout:
        self._require_memory(0)
        return self._build_layout()

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks.of(self._layout)

    @cached_property
    def _places(self) -> Indices | None:
        """Where each point is in the layout, unless they are the layout's own in its order."""
        return None

    def _build_layout(self) -> _core.Layout:
        raise NotImplementedError

    def _points(self, start: int, stop: int) -> Array:
        raise NotImplementedError

    def _positions(self) -> Positions:
        """The points as integers."""
        unit = self._layout.points(Box([(0, nodes.END)] * self.dim).domain, 0, self._extent[0])
        positions = unit.reshape(-1, self.dim).astype(np.int32)
        return positions if self._places is None else positions[self._places]

    def _require_memory(self, per_point: float) -> None:
        points, blocks = self._extent
        count = f"{points:,}" if points < 2**127 else "too many"
        require_memory(
            min(points, 10**200) * per_point + min(blocks, 10**200) * _BYTES_PER_BLOCK,
            f"a grid of {count} points",
        )


class SparseGrid(Grid):
    """The level vectors j with Σ weights[i] × j[i] ≤ level; the weights are one by default.

    Level 0 of an input is its centre, and level j has 2^j + 1 evenly spaced nodes. One level's points
    are a prefix of the next level's.
    """

    def __init__(self, bounds: Bounds, level: int, *, weights: Iterable[float] | None = None) -> None:
        self._box = Box(bounds)
        self.level = checks.whole("level", level)
        self.weights: tuple[float, ...] | None = None
        if weights is not None:
            given = checks.finite("weights", list(weights) if isinstance(weights, Iterator) else weights)
            if given.shape != (self.dim,):
                raise ValueError(
                    f"weights must be {self.dim} numbers, one for each input, got shape {given.shape}"
                )
            self.weights = tuple(given.tolist())
        self.size, blocks, levels = _core.sparse_counts(self.weights or (1.0,) * self.dim, self.level)
        self.levels, self._extent = tuple(levels), (self.size, blocks)
        self._box.check_levels(levels)

    def __repr__(self) -> str:
        return f"<SparseGrid of level {self.level}: {self.size:,} points in {self.dim} inputs>"

    def _build_layout(self) -> _core.Layout:
        return _core.Layout.sparse(self.weights or (1.0,) * self.dim, self.level)

    def _points(self, start: int, stop: int) -> Array:
        return self._layout.points(self._box.domain, start, stop).reshape(-1, self.dim)


class TensorGrid(Grid):
    """The full product of each input's nodes, ascending along each axis, in C order.

    `levels` is one level for each input, or one for all.
    """

    def __init__(self, bounds: Bounds, levels: int | Iterable[int]) -> None:
        self._box = Box(bounds)
        given = list(levels) if isinstance(levels, Iterable) else [levels] * self.dim
        if len(given) != self.dim:
            raise ValueError(f"levels must be {self.dim} integers, one for each input, got {len(given)}")
        self.levels = tuple(checks.whole(f"levels[{i}]", level) for i, level in enumerate(given))
        _core.check_levels(self.levels)
        self._box.check_levels(self.levels)
        self.shape = tuple(2**level + 1 if level else 1 for level in self.levels)
        self.size = math.prod(self.shape)
        self._extent = (self.size, math.prod(level + 1 for level in self.levels))

    def __repr__(self) -> str:
        return f"<TensorGrid of shape {self.shape}>"

    @cached_property
    def _places(self) -> Indices:
        return self._layout.tensor_places()

    def _build_layout(self) -> _core.Layout:
        return _core.Layout.tensor(self.levels)

    def _points(self, start: int, stop: int) -> Array:
        points, rest = np.empty((stop - start, self.dim)), np.arange(start, stop)
        for axis, count in reversed(list(enumerate(self.shape))):
            rest, index = np.divmod(rest, count)
            points[:, axis] = self._box.domain.along(axis, index / (count - 1) if count > 1 else index + 0.5)
        return points


class AdaptiveGrid(Grid):
    """Some points of a sparse grid: those that a refinement ran. It comes from a model's `grid`."""

    def __init__(self, box: Box, positions: Positions) -> None:
        self._box, self._rows, self.size = box, checks.read_only(positions), len(positions)
        levels = nodes.levels_of(positions).astype(np.uint8)
        self.levels = tuple(levels.max(axis=0).tolist())
        vectors = np.unique(levels.view(f"V{box.dim}")).view(np.uint8).reshape(-1, box.dim)
        self._vectors = _closure(vectors)
        sizes = (math.prod(max(2, 1 << (level - 1)) for _, level in steps) for steps in self._vectors)
        self._extent = (sum(sizes), len(self._vectors))

    def __repr__(self) -> str:
        return f"<AdaptiveGrid: {self.size:,} points in {self.dim} inputs>"

    @cached_property
    def _places(self) -> Indices:
        return self._locate(self._rows)

    @cached_property
    def _holes(self) -> Positions:
        """The missing points with runs among their descendants; the coarsest, if there are very many."""
        limit = min(max(_HOLE_WORK // self._extent[0], 1), 500)
        holes = nodes.missing_ancestors(self._rows, 100 * limit)
        return holes[np.argsort(self._locate(holes))[:limit]]

    def _locate(self, positions: Positions) -> Indices:
        """The places in the layout of points whose level vectors it has."""
        blocks, levels = self._blocks, nodes.levels_of(positions)
        keys = np.zeros(len(blocks.sizes), np.uint64)
        np.add.at(keys, blocks.owners, nodes.key_parts(blocks.axes, blocks.levels))
        block = nodes.Lookup(keys)(nodes.keys_of(np.where(levels > 0, levels, nodes.CENTRE)))
        counts = nodes.new_counts(levels)
        strides = counts.prod(axis=1, keepdims=True) // counts.cumprod(axis=1)
        along = np.minimum(positions * counts // nodes.END, counts - 1)
        places: Indices = blocks.starts[block] + (along * strides).sum(axis=1)
        return places

    def _build_layout(self) -> _core.Layout:
        return _core.Layout(self.dim, self._vectors)

    def _points(self, start: int, stop: int) -> Array:
        return self._box.from_unit(self._rows[start:stop] / nodes.END)

    def _positions(self) -> Positions:
        return self._rows


Steps = tuple[tuple[int, int], ...]


def _closure(vectors: np.ndarray[Any, Any]) -> list[Steps]:
    """These level vectors and all below them, by their sum."""
    lists: list[list[tuple[int, int]]] = [[] for _ in vectors]
    rows, axes = np.nonzero(vectors)
    for row, axis, level in zip(rows.tolist(), axes.tolist(), vectors[rows, axes].tolist(), strict=True):
        lists[row].append((axis, level))
    waiting = [tuple(steps) for steps in lists]
    found = set(waiting)
    while waiting:
        steps = waiting.pop()
        for i, (axis, level) in enumerate(steps):
            lower = steps[:i] + (((axis, level - 1),) if level > 1 else ()) + steps[i + 1 :]
            if lower not in found:
                found.add(lower)
                waiting.append(lower)
        if len(found) > 20 * len(vectors) + 100_000:
            raise ValueError("the points are too far from a sparse grid: most of their ancestors are missing")
    return sorted(found, key=lambda steps: (sum(level for _, level in steps), steps))


def check_grid(grid: object) -> Grid:
    if not isinstance(grid, Grid):
        raise TypeError(
            f"grid must be a SparseGrid, a TensorGrid or a model's grid, got {type(grid).__name__}"
        )
    return grid


def values_on(grid: Grid, values: Any) -> tuple[Array, Array]:
    """Checked values, of shape (N,) or (N, k), and each output's least and greatest, of shape (2, k)."""
    given = array = checks.numbers_of("values", values)
    if isinstance(grid, TensorGrid) and array.shape[: grid.dim] == grid.shape and array.ndim <= grid.dim + 1:
        array = array.reshape(grid.size, *array.shape[grid.dim :])
    checks.check_shape("values", array.shape, grid.size)
    ranges = _core.ranges(array, array[0].size).reshape(2, -1)
    if not np.isfinite(ranges).all():
        checks.finite("values", given)
    return array, ranges
