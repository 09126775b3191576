"""Estimates a model's RMS error, as the size of the surpluses that one more step would find."""

import numpy as np

from . import _nodes
from ._checks import Array
from ._frontier import Frontier, volumes
from ._grids import AdaptiveGrid, Grid

# Allows for the steps after the next one. Calibrated on the accuracy benchmark.
_TAIL = 1.5
# Beyond this many blocks times inputs, whole levels are extrapolated instead.
_MANY = 1_000_000


def error_estimate(grid: Grid, surpluses: Array, spreads: Array) -> Array:
    """For each output. Overwrites `surpluses`."""
    if grid.size == 1:
        return np.full(len(spreads), np.inf)
    surpluses /= spreads
    if isinstance(grid, AdaptiveGrid):
        return spreads * _from_frontier(grid._positions(), np.abs(surpluses[grid._places]), by_block=False)
    blocks = grid._blocks
    squares = np.add.reduceat(np.square(surpluses, out=surpluses), blocks.starts)
    if len(blocks.sizes) * grid.dim > _MANY:
        depths = blocks.total(blocks.levels.astype(float))
        energies = squares * np.exp(blocks.total(np.log(volumes(blocks.levels))))[:, None]
        before, last = (energies[depths == depths.max() - back].sum(axis=0) for back in (1, 0))
        estimate: Array = _TAIL * spreads * np.sqrt(last * np.minimum(last / np.maximum(before, 1e-300), 1))
        return estimate
    # A block's first point stands for all of it.
    points = np.full((len(blocks.sizes), grid.dim), _nodes.CENTRE, np.int32)
    points[blocks.owners, blocks.axes] = np.where(blocks.levels == 1, 0, _nodes.END >> blocks.levels)
    return spreads * _from_frontier(points, np.sqrt(squares / blocks.sizes[:, None]), by_block=True)


def _from_frontier(points: _nodes.Positions, sizes: Array, *, by_block: bool) -> Array:
    """Predicts for the worst output, and gives the others their share of the outermost surpluses."""
    worst = sizes.max(axis=1)
    frontier = Frontier(points, worst)
    children, gains = frontier.candidates(max(4_000_000 // points.shape[1], 1), leftmost=by_block)
    weights = frontier.volumes * frontier.outermost
    if by_block:
        gains *= np.sqrt(_nodes.new_counts(_nodes.levels_of(children)).astype(float).prod(axis=1))
        weights *= _nodes.new_counts(frontier.levels).astype(float).prod(axis=1)
    shares = np.sqrt((weights @ sizes**2 + 1e-300) / (weights @ worst**2 + 1e-300)) * (sizes.max(axis=0) > 0)
    estimate: Array = _TAIL * np.linalg.norm(gains) * shares
    return estimate
