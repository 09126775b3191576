"""A grid's surpluses over tabulated cardinal functions."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._base.checks import Array, Indices
from .._expansion.forms import CHUNK, Expansion, ProductSum, WindowSum
from .._expansion.formulas import Formula
from .._expansion.pieces import ACCURACY, Pieces
from .._expansion.size import require_size
from .._kernels.kernels import Form
from .cardinals import LevelFunctions, new_count

# An input and its level.
Step: TypeAlias = tuple[int, int]
Steps: TypeAlias = tuple[Step, ...]


class _Block(NamedTuple):
    """Its `weights` have an axis for each step, and a last one of outputs."""

    steps: Steps
    weights: Array


def of_surpluses(
    layout: _core.Layout,
    surpluses: Array,
    spreads: Array,
    forms: Sequence[Form],
    coordinates: Sequence[Formula],
) -> list[Expansion]:
    """The terms of the sum: one for the blocks whose levels are all dense, and one for the others."""
    # Inputs with the same kernel share their functions.
    shared = functools.cache(LevelFunctions)
    blocks = _blocks(layout, surpluses, forms)
    levels = {
        (axis, level): shared(forms[axis]._replace(weight=forms[axis].weight and 1.0), level)
        for axis, level in {step for block in blocks for step in block.steps}
    }
    blocks = [_weighted(block, levels) for block in blocks]
    bases = _bases(blocks, spreads, levels)
    terms: list[Expansion] = []
    for is_dense, form in ((True, _product_sum), (False, _window_sum)):
        chosen = [b for b in blocks if all(level <= _core.DENSE_LEVEL for _, level in b.steps) == is_dense]
        if steps := sorted({step for block in chosen for step in block.steps}):
            terms.append(
                form(chosen, steps, [coordinates[axis] for axis, _ in steps], [bases[s] for s in steps])
            )
    return terms


def _blocks(layout: _core.Layout, surpluses: Array, forms: Sequence[Form]) -> list[_Block]:
    """Those that are not zero. Level 0 counts as a step along a kernel that is not anchored."""
    _, lengths, axes, levels = (part.tolist() for part in layout.blocks())
    plain = {axis: 0 for axis, form in enumerate(forms) if not form.anchored}
    blocks, start, row = [], 0, 0
    for length in lengths:
        refined = dict(zip(axes[start : start + length], levels[start : start + length], strict=True))
        # The centre needs a step too.
        steps = tuple(sorted((plain | refined).items())) or ((0, 0),)
        shape = [new_count(level) for _, level in steps]
        if (rows := surpluses[row : row + math.prod(shape)]).any():
            blocks.append(_Block(steps, rows.reshape(*shape, -1)))
        start, row = start + length, row + len(rows)
    return blocks


def _weighted(block: _Block, levels: dict[Step, LevelFunctions]) -> _Block:
    """With the weights of its levels' functions."""
    weights = block.weights
    for place, step in enumerate(block.steps):
        weights = levels[step].weights(weights.swapaxes(0, place)).swapaxes(0, place)
    require_size(weights.size)
    return _Block(block.steps, weights)


def _bases(
    blocks: Sequence[_Block], spreads: Array, levels: dict[Step, LevelFunctions]
) -> dict[Step, Pieces]:
    """Each level is as accurate as its weights need."""
    sizes: dict[LevelFunctions, float] = defaultdict(float)
    for block in blocks:
        size = float(np.max(np.abs(block.weights) / spreads))
        for step in block.steps:
            sizes[levels[step]] += size
    tables = {
        functions: functions.tabulated(ACCURACY / max(size, ACCURACY)) for functions, size in sizes.items()
    }
    return {step: tables[functions] for step, functions in levels.items()}


def _window_sum(
    blocks: Sequence[_Block], steps: Sequence[Step], coordinates: Sequence[Formula], bases: Sequence[Pieces]
) -> WindowSum:
    """Each block has its widest window last."""
    places, members, weights = {step: place for place, step in enumerate(steps)}, [], []
    for block in blocks:
        order = np.argsort([bases[places[step]].width for step in block.steps], kind="stable")
        members.append([places[block.steps[axis]] for axis in order])
        weights.append(block.weights.transpose(-1, *order).reshape(block.weights.shape[-1], -1))
    return WindowSum(coordinates, bases, members, np.concatenate(weights, axis=1))


def _product_sum(
    blocks: Sequence[_Block], steps: Sequence[Step], coordinates: Sequence[Formula], bases: Sequence[Pieces]
) -> ProductSum:
    """Each block is a matrix between two halves of its steps, as in src/sparse/halves.rs."""
    matrices = [_as_matrix(block) for block in blocks]
    first_taps = dict(zip(steps, np.cumsum([1, *(basis.count for basis in bases)]).tolist(), strict=False))
    starts, parents, taps = _products({half for pair, _ in matrices for half in pair}, first_taps)
    by_rows = defaultdict(list)
    for (of_rows, of_columns), matrix in matrices:
        by_rows[starts[of_rows]].append((starts[of_columns], matrix))
    chunks = [
        _chunks(first_row, sorted(parts, key=lambda part: part[0])) for first_row, parts in by_rows.items()
    ]
    rows, columns, weights = (np.concatenate(part) for part in zip(*chunks, strict=True))
    return ProductSum(coordinates, bases, parents, taps, rows, columns, weights.transpose(2, 0, 1))


def _as_matrix(block: _Block) -> tuple[tuple[Steps, Steps], Array]:
    """The halves of its rows and of its columns, and its surpluses by row, column and output."""
    levels = np.array([level for _, level in block.steps])
    cut = int(np.sum(2 * np.cumsum(levels) - levels < levels.sum()))
    shape = block.weights.shape
    matrix = block.weights.reshape(math.prod(shape[:cut]), -1, shape[-1])
    if matrix.shape[1] < CHUNK <= matrix.shape[0]:
        return (block.steps[cut:], block.steps[:cut]), matrix.swapaxes(0, 1)
    return (block.steps[:cut], block.steps[cut:]), matrix


def _products(halves: set[Steps], first_taps: dict[Step, int]) -> tuple[dict[Steps, int], Indices, Indices]:
    """Where the products of each half start; and each product's parent and tap.

    A parent lacks the first step. In this order, the halves that can follow any one half lie side by side.
    """
    needed = {half[start:] for half in halves for start in range(len(half))}
    ordered = sorted(needed, key=lambda half: (sum(level for _, level in half), -half[0][0], half))
    starts: dict[Steps, int] = {(): 0}
    sizes: dict[Steps, int] = {(): 1}
    parents, taps, end = [np.zeros(1, np.int64)], [np.zeros(1, np.int64)], 1
    for half in ordered:
        count, rest = new_count(half[0][1]), half[1:]
        parents.append(np.tile(starts[rest] + np.arange(sizes[rest]), count))
        taps.append(np.repeat(first_taps[half[0]] + np.arange(count), sizes[rest]))
        starts[half], sizes[half] = end, count * sizes[rest]
        end += sizes[half]
    # The last chunk may reach beyond the last product.
    spare = np.zeros(CHUNK - 1, np.int64)
    return starts, np.concatenate([*parents, spare]), np.concatenate([*taps, spare])


def _chunks(first_row: int, parts: Sequence[tuple[int, Array]]) -> tuple[Indices, Indices, Array]:
    """Each chunk's row, first column and weights, from matrices side by side with their first columns."""
    columns = np.concatenate([first + np.arange(matrix.shape[1]) for first, matrix in parts])
    firsts = [int(columns[0])]
    while (beyond := np.searchsorted(columns, firsts[-1] + CHUNK)) < len(columns):
        firsts.append(int(columns[beyond]))
    chunk = np.searchsorted(firsts, columns, side="right") - 1
    matrix = np.concatenate([matrix for _, matrix in parts], axis=1)
    weights = np.zeros((len(matrix), len(firsts), CHUNK, matrix.shape[2]))
    weights[:, chunk, columns - np.array(firsts)[chunk]] = matrix
    rows, starts = np.meshgrid(first_row + np.arange(len(matrix)), firsts, indexing="ij")
    is_needed = weights.any(axis=(2, 3))
    return rows[is_needed], starts[is_needed], weights[is_needed]
