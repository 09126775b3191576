"""The point sets that lie on dyadic levels, and their places in the extension's layout."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array, Indices
from .._base.machine import require_memory
from .._inputs.box import Box
from . import nodes
from .nodes import Positions
from .points import Arrays, PointSet

# Measured: the layout and the evaluation plan together, with seven steps a block.
_BYTES_PER_BLOCK = 240
# The extension's counts stop here, and Python's floats soon after the second.
_UNCOUNTED, _HUGE = 2**127, 10**200
# Level 2 is the first that says anything about smoothness, so thinning keeps it up to this excess.
_LEVEL_TWO_EXCESS = 50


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


class Lattice(PointSet):
    """Points of some level vectors. A model keeps its numbers in the *layout*, which has those whole.

    Attributes:
        slots: The number of points in the layout.
        block_count: The number of its level vectors.
    """

    slots: int
    block_count: int

    @cached_property
    def layout(self) -> _core.Layout:
        self.require_memory(0)
        return self._build_layout()

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.layout)

    @cached_property
    def places(self) -> Indices | None:
        """Where each point is in the layout, unless they are the layout's own in its order."""
        return None

    @cached_property
    def holes(self) -> Positions:
        """The missing points with runs among their descendants."""
        return np.empty((0, self.dim), np.int32)

    @property
    def skips_points(self) -> bool:
        return self.size < self.slots

    @cached_property
    def runs_by_block(self) -> Array:
        if self.places is None or not self.skips_points:
            return self.blocks.sizes.astype(float)
        block = np.searchsorted(self.blocks.starts, self.places, "right") - 1
        return np.bincount(block, minlength=len(self.blocks.sizes)).astype(float)

    def positions(self) -> Positions:
        """The points as integers."""
        unit = self.layout.points(Box([(0, nodes.END)] * self.dim).domain, 0, self.slots)
        positions = unit.reshape(-1, self.dim).astype(np.int32)
        return positions if self.places is None else positions[self.places]

    def defining_arrays(self) -> list[Array]:
        return [self.positions().astype(float)]

    def growth_order(self) -> Indices:
        return np.argsort(nodes.levels_of(self.positions()).sum(axis=1), kind="stable")

    def locate(self, positions: Positions) -> Indices:
        """The places in the layout of points whose level vectors it has."""
        blocks, levels = self.blocks, nodes.levels_of(positions)
        keys = np.zeros(len(blocks.sizes), np.uint64)
        np.add.at(keys, blocks.owners, nodes.key_parts(blocks.axes, blocks.levels))
        block = nodes.Lookup(keys)(nodes.keys_of(np.where(levels > 0, levels, nodes.CENTRE)))
        # Within a block the points are in C order.
        counts = nodes.new_counts(levels)
        strides = counts.prod(axis=1, keepdims=True) // counts.cumprod(axis=1)
        along = np.minimum(positions * counts // nodes.END, counts - 1)
        places: Indices = blocks.starts[block] + (along * strides).sum(axis=1)
        return places

    def require_memory(self, per_point: float) -> None:
        count = f"{self.slots:,}" if self.slots < _UNCOUNTED else "too many"
        needed = min(self.slots, _HUGE) * per_point + min(self.block_count, _HUGE) * _BYTES_PER_BLOCK
        require_memory(needed, f"a grid of {count} points")

    @abstractmethod
    def thinned(self, values: Array, most: int) -> tuple["Lattice", Array]:
        """A coarser lattice of at most about `most` of these points, and its rows of `values`."""

    @abstractmethod
    def _build_layout(self) -> _core.Layout: ...


class SparseLattice(Lattice):
    def __init__(self, box: Box, level: int, weights: tuple[float, ...] | None = None) -> None:
        self.box, self.level, self.weights = box, level, weights
        # A fixed input is too costly to refine.
        self._costs = np.where(box.continuous, weights or 1.0, level + 1.0).tolist()
        self.size, self.block_count, levels = _core.sparse_counts(self._costs, level)
        self.levels, self.slots = tuple(levels), self.size
        box.check_levels(levels)

    def points(self, start: int, stop: int) -> Array:
        return self.layout.points(self.box.domain, start, stop).reshape(-1, self.dim)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": "sparse", "level": self.level, "weights": self.weights}, {}

    def thinned(self, values: Array, most: int) -> tuple[Lattice, Array]:
        coarse = self
        while coarse.size > most and max(coarse.levels) > (
            2 if coarse.size < _LEVEL_TWO_EXCESS * most else 1
        ):
            coarse = SparseLattice(self.box, coarse.level - 1, self.weights)
        return coarse, values[: coarse.size]

    def _build_layout(self) -> _core.Layout:
        return _core.Layout.sparse(self._costs, self.level)


class TensorLattice(Lattice):
    def __init__(self, box: Box, levels: tuple[int, ...]) -> None:
        _core.check_levels(levels)
        box.check_levels(levels)
        self.box, self.levels = box, levels
        self.shape = tuple(2**level + 1 if level else 1 for level in levels)
        self.size = self.slots = math.prod(self.shape)
        self.block_count = math.prod(level + 1 for level in levels)

    @cached_property
    def places(self) -> Indices:
        return self.layout.tensor_places()

    def points(self, start: int, stop: int) -> Array:
        points, rest = np.empty((stop - start, self.dim)), np.arange(start, stop)
        for axis, count in reversed(list(enumerate(self.shape))):
            rest, index = np.divmod(rest, count)
            points[:, axis] = self.box.domain.along(axis, index / (count - 1) if count > 1 else index + 0.5)
        return points

    def nodes_along(self, axis: int) -> Array:
        return self.box.domain.along(
            axis, np.linspace(0, 1, self.shape[axis]) if self.levels[axis] else np.array([0.5])
        )

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": "tensor", "levels": self.levels}, {}

    def thinned(self, values: Array, most: int) -> tuple[Lattice, Array]:
        coarse = self
        while coarse.size > most and max(coarse.levels) > 1:
            axis = int(np.argmax(coarse.levels))
            values = values.reshape(*coarse.shape, -1).take(range(0, coarse.shape[axis], 2), axis=axis)
            coarse = TensorLattice(self.box, tuple(j - (i == axis) for i, j in enumerate(coarse.levels)))
        return coarse, values

    def _build_layout(self) -> _core.Layout:
        return _core.Layout.tensor(self.levels)
