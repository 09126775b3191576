"""Estimates a model's error, as the size of the surpluses that one more step would find."""

from functools import cached_property

import numpy as np

from .. import _core
from .._base.checks import Array
from .._grids import nodes
from .._grids.adaptive import AdaptiveLattice
from .._grids.lattices import Lattice
from .frontier import Frontier, volumes

# Allows for the steps after the next one. These three are calibrated on the accuracy benchmark.
_TAIL = 1.75
# A local error bar is this many predicted surpluses, and at least this share of the RMS error.
_LOCAL, _FLOOR = 1.3, 0.6
# Beyond this many blocks times inputs, whole levels are extrapolated instead.
_MANY = 1_000_000


class Estimate:
    """The predicted surpluses of the worst output. The others get their share of the outermost ones.

    Attributes:
        rms: The RMS error of each output.
    """

    def __init__(self, grid: Lattice, surpluses: Array, spreads: Array) -> None:
        """Overwrites `surpluses`."""
        surpluses /= spreads
        if grid.size == 1:
            self.rms = np.full(len(spreads), np.inf)
        elif isinstance(grid, AdaptiveLattice):
            # The values in holes are estimated from the runs around them, so they are no candidates.
            points = np.concatenate([grid.positions(), grid.holes])
            self.rms = spreads * self._predict(points, np.abs(surpluses[grid.locate(points)]), by_block=False)
        else:
            self.rms = spreads * self._by_block(grid, np.square(surpluses, out=surpluses))

    def local(self, unit: Array) -> Array:
        """By point and output, an error bar from the predicted surpluses around the point."""
        return np.outer(np.maximum(_LOCAL * np.sqrt(self._bumps.evaluate(unit)), _FLOOR), self.rms)

    @cached_property
    def _bumps(self) -> _core.Bumps:
        shares = (self._gains / (np.linalg.norm(self._gains) + 1e-300)) ** 2
        weights = shares / volumes(nodes.levels_of(self._children)).prod(axis=1)
        return _core.Bumps(self._children.shape[1], self._children / nodes.END, weights)

    def _by_block(self, grid: Lattice, squares: Array) -> Array:
        blocks = grid.blocks
        squares = np.add.reduceat(squares, blocks.starts)
        if len(blocks.sizes) * grid.dim > _MANY:
            depths = blocks.total(blocks.levels.astype(float))
            energies = squares * np.exp(blocks.total(np.log(volumes(blocks.levels))))[:, None]
            before, last = (energies[depths == depths.max() - back].sum(axis=0) for back in (1, 0))
            estimate: Array = _TAIL * np.sqrt(last * np.minimum(last / np.maximum(before, 1e-300), 1))
            return estimate
        # A block's first point stands for all of it.
        points = np.full((len(blocks.sizes), grid.dim), nodes.CENTRE, np.int32)
        points[blocks.owners, blocks.axes] = np.where(blocks.levels == 1, 0, nodes.END >> blocks.levels)
        return self._predict(points, np.sqrt(squares / blocks.sizes[:, None]), by_block=True)

    def _predict(self, points: nodes.Positions, sizes: Array, *, by_block: bool) -> Array:
        worst = sizes.max(axis=1)
        frontier = Frontier(points, worst, doubt=0.1, orphan=0.5)
        self._children, self._gains = frontier.candidates(
            max(4_000_000 // points.shape[1], 1), leftmost=by_block
        )
        weights = frontier.volumes * frontier.outermost
        if by_block:
            self._gains *= np.sqrt(
                nodes.new_counts(nodes.levels_of(self._children)).astype(float).prod(axis=1)
            )
            weights *= nodes.new_counts(frontier.levels).astype(float).prod(axis=1)
        shares = np.sqrt((weights @ sizes**2 + 1e-300) / (weights @ worst**2 + 1e-300)) * (
            sizes.max(axis=0) > 0
        )
        estimate: Array = _TAIL * np.linalg.norm(self._gains) * shares
        return estimate
