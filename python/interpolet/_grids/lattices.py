"""The point sets that lie on dyadic levels, and their places in the extension's layout."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array, Indices
from .._base.machine import require_memory
from .._inputs.box import Box
from .._kernels.kernels import AnyKernel, any_sampled
from . import nodes
from .nodes import Positions
from .points import Arrays, PointSet

# Measured: the layout and the evaluation plan together, with seven steps a block.
_BYTES_PER_BLOCK = 240
# Filling in skipped points keeps several partial surpluses of each: about this many bytes a number.
_FILLING_BYTES = 100
# Measured bytes for each node of a Matérn kernel's finest tables.
_MATERN_TABLE_BYTES = 200
# The same for a callable kernel.
_SAMPLED_TABLE_BYTES = 16_000
# And for each number that is held again, expanded.
_EXPANDED_BYTES = 40
# The extension's counts stop here.
_UNCOUNTED = 2**127
# Python's floats stop soon after this.
_HUGE = 10**200
# Level 2 is the first that says anything about smoothness, so thinning keeps it up to this excess.
_LEVEL_TWO_EXCESS = 50


class Blocks(NamedTuple):
    """A layout's level vectors in the order of their points: their runs, and nonzero levels or *steps*."""

    runs: Indices
    owners: Indices
    axes: Indices
    levels: Indices

    @classmethod
    def of(cls, layout: _core.Layout) -> "Blocks":
        runs, steps, axes, levels = layout.blocks()
        return cls(runs, np.repeat(np.arange(len(runs)), steps), axes, levels)

    def total(self, per_step: Array) -> Array:
        """For each block, the sum over its steps."""
        return np.bincount(self.owners, per_step, len(self.runs)).astype(float)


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

    @property
    def skips_points(self) -> bool:
        return self.size < self.slots

    @abstractmethod
    def positions(self) -> Positions:
        """The points as integers."""

    def defining_arrays(self) -> list[Array]:
        return [self.positions().astype(float)]

    def growth_order(self) -> Indices:
        return np.argsort(nodes.levels_of(self.positions()).sum(axis=1), kind="stable")

    def fit_bytes(self, kernels: Sequence[AnyKernel] | None) -> float:
        """About the bytes that a fit takes for each number in the layout, besides the values themselves."""
        copies = 8.0 + _FILLING_BYTES * self.skips_points
        if (finest := max(self.levels)) <= _core.DENSE_LEVEL:
            return copies
        # Fine blocks are held again, expanded. Their share of the grid is fitted to regular grids.
        fine_share = min(1, math.pow(2.4 / self.dim, 2.5))
        tables = _SAMPLED_TABLE_BYTES if any_sampled(kernels or ()) else _MATERN_TABLE_BYTES
        return copies + _EXPANDED_BYTES * fine_share + tables * (1 << finest) / self.slots

    def require_memory(self, per_point: float) -> None:
        count = f"{self.slots:,}" if self.slots < _UNCOUNTED else "too many"
        needed = min(self.slots, _HUGE) * per_point + min(self.block_count, _HUGE) * _BYTES_PER_BLOCK
        require_memory(needed, f"a grid of {count} points")

    @abstractmethod
    def thinned(self, most: int) -> tuple["Lattice", Indices]: ...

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

    def can_take_over(self, rows: Array) -> bool:
        """Not a part of a larger array, nor a mapped file, which the user will go on writing to."""
        owner = rows if rows.base is None else rows.base
        is_whole = type(owner) is np.ndarray and owner.flags.owndata and owner.nbytes == rows.nbytes
        return is_whole and rows.flags.writeable

    def points(self, start: int, stop: int) -> Array:
        return self.layout.points(self.box.domain, start, stop).reshape(-1, self.dim)

    def positions(self) -> Positions:
        points = self.layout.points(Box([(0, nodes.END)] * self.dim).domain, 0, self.size)
        return points.reshape(-1, self.dim).astype(np.int32)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": "sparse", "level": self.level, "weights": self.weights}, {}

    def thinned(self, most: int) -> tuple[Lattice, Indices]:
        coarse = self
        while coarse.size > most and max(coarse.levels) > (
            2 if coarse.size < _LEVEL_TWO_EXCESS * most else 1
        ):
            coarse = SparseLattice(self.box, coarse.level - 1, self.weights)
        return coarse, np.arange(coarse.size)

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

    def positions(self) -> Positions:
        positions, rest = np.empty((self.size, self.dim), np.int32), np.arange(self.size)
        for axis, count in reversed(list(enumerate(self.shape))):
            rest, index = np.divmod(rest, count)
            positions[:, axis] = index * (nodes.END // (count - 1)) if count > 1 else nodes.CENTRE
        return positions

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

    def thinned(self, most: int) -> tuple[Lattice, Indices]:
        coarse, step = self, np.ones(self.dim, int)
        while coarse.size > most and max(coarse.levels) > 1:
            axis = int(np.argmax(coarse.levels))
            step[axis] *= 2
            coarse = TensorLattice(self.box, tuple(j - (i == axis) for i, j in enumerate(coarse.levels)))
        rows = np.zeros(1, np.int64)
        for count, stride in zip(self.shape, step.tolist(), strict=True):
            rows = np.add.outer(rows * count, np.arange(0, count, stride)).ravel()
        return coarse, rows

    def _build_layout(self) -> _core.Layout:
        return _core.Layout.tensor(self.levels)
