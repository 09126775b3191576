"""Chooses an anchored Matérn kernel for each input, by likelihood.

Smoothness and length scale climb over a small lattice, one input at a time. The weights and
amplitudes then follow from the blocks' evidence alone. Three things differ from the plain likelihood:
the constant is left out, each surplus may also hold the values' rounding errors, and each block is
Student's t, so that one block that defies the product form cannot dictate the kernels.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .. import _core
from .._base.checks import Array
from .._errors import PrecisionError
from .._grids.grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid
from .._grids.runs import Runs
from .._kernels.kernels import Anchored, Matern, anchored_axis, describe
from .likelihood import Evidence, evidence, level_table, rounding

# Half-integers, whose levels are banded and quick, and all with a gradient.
SMOOTHNESS = (1.5, 2.5, 3.5, 5.5, 8.5)
LENGTHS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
Choice = tuple[int, int]
_START: Choice = (1, 5)
# Each block's variance may miss the product of its inputs' by a factor with these degrees of freedom.
_FREEDOM = 2
# The choice looks at no more points and outputs than these, and tunes no more inputs singly.
_POINTS, _OUTPUTS, _INPUTS = 20_000, 16, 12
# Up to this many inputs the weights take full Newton steps, and beyond it damped single ones.
_COUPLED = 300
# The standard deviation of the prior on the logarithm of each input's share of the variance.
_PRIOR = 5.0


def matern(choice: Choice) -> Matern:
    return Matern(SMOOTHNESS[choice[0]], LENGTHS[choice[1]])


@functools.cache
def _table(choice: Choice, top: int) -> Array:
    return level_table(anchored_axis(matern(choice)), max(top, 1))


@functools.cache
def _error(choice: Choice, top: int) -> float:
    """The largest error of the kernel's tables up to level `top`."""
    try:
        return max(_error(choice, top - 1) if top else 0, anchored_axis(matern(choice)).error(top))
    except PrecisionError:
        return math.inf


def choose_kernels(runs: Runs, tol: float, smoothest: float = math.inf) -> tuple[Anchored, ...]:
    """Kernels with ν up to `smoothest` that support the grid's levels to `tol`."""
    search = _Search(_sample(runs), runs.grid.levels, tol, smoothest)
    search.climb()
    return search.kernels()


def supported(kernel: Anchored, top: int, tol: float) -> Anchored:
    """A chosen kernel, made less smooth if level `top` asks for that."""
    choice = (SMOOTHNESS.index(kernel.nu), LENGTHS.index(describe(kernel.kernel)[1]))
    while choice[0] > 0 and _error(choice, top) > 0.1 * tol:
        choice = (choice[0] - 1, choice[1])
    return dataclasses.replace(kernel, kernel=matern(choice))


def fit_chosen(runs: Runs, tol: float) -> tuple[tuple[Anchored, ...], _core.Model]:
    """The likeliest kernels that meet `tol` on these very values, and their model."""
    kernels = choose_kernels(runs, tol)
    while True:
        try:
            return kernels, runs.fit(kernels, tol)
        except PrecisionError:
            if (nu := max(kernel.nu for kernel in kernels)) == SMOOTHNESS[0]:
                raise
            kernels = choose_kernels(runs, tol, nu - 1)


def _sample(runs: Runs) -> Runs:
    """The runs on the coarser levels, and some of the outputs, if they are too many."""
    grid: Grid = runs.grid
    rows = runs.rows[:, :: -(-runs.rows.shape[1] // _OUTPUTS)]
    if isinstance(grid, SparseGrid):
        # Level 2 is the first that says anything about smoothness.
        while grid.size > _POINTS and max(grid.levels) > (2 if grid.size < 50 * _POINTS else 1):
            grid = SparseGrid(grid.bounds, grid.level - 1, weights=grid.weights)
        return Runs(grid, rows[: grid.size])
    values = rows[grid._places]
    if isinstance(grid, TensorGrid):
        while grid.size > _POINTS and max(grid.levels) > 1:
            axis = int(np.argmax(grid.levels))
            values = values.reshape(*grid.shape, -1).take(range(0, grid.shape[axis], 2), axis=axis)
            grid = TensorGrid(grid.bounds, [level - (i == axis) for i, level in enumerate(grid.levels)])
    elif grid.size > _POINTS:
        grid, values = AdaptiveGrid(grid._box, grid._positions()[:_POINTS]), values[:_POINTS]
    return Runs(grid, values)


class _Search:
    def __init__(self, runs: Runs, levels: Sequence[int], tol: float, smoothest: float) -> None:
        self.runs, self.levels, self.tol, self.smoothest = runs, levels, tol, smoothest
        grid = runs.grid
        start = _START if SMOOTHNESS[_START[0]] <= smoothest else (0, _START[1])
        self.choices = [start] * grid.dim
        # The share of the Gaussian cost. A little keeps the amplitude, and so the error bars, in bounds.
        # Skipped points look like roughness to it, and their error bars do not need it.
        self.tail = 0.01 if runs.marks is None else 0.0
        real = runs.rows if runs.marks is None else runs.rows[runs.marks]
        spreads = np.ptp(real, axis=0)
        varying = spreads > 0
        self.offsets = runs.rows[0, varying] / spreads[varying]
        self.rows, self.marks = (
            np.ascontiguousarray(runs.rows[:, varying] / spreads[varying] - self.offsets),
            runs.marks,
        )
        self.counts = runs.counts[:, None].copy()
        self.counts[0] = 0
        self.noise = rounding(grid, np.abs(real[:, varying]).max(axis=0) / spreads[varying])
        self.log_noise = 2 * np.log(self.noise)
        # The logarithms of each input's level-1 variance over the centre's, and of each squared amplitude.
        self.shares = np.full(grid.dim, -2.0)
        self.scales = np.zeros(self.rows.shape[1])
        if varying.any():
            self.rows, self.marks = runs.completed(self._axes(self.choices), self.rows)
            self.evidence = self._evidence(self.choices)

    def climb(self) -> None:
        if not len(self.scales):
            return
        grid = self.runs.grid
        self._fit_weights()
        self._improve(list(range(grid.dim)))
        for _ in range(2):
            self._fit_weights()
            before = list(self.choices)
            # Inputs with few runs say little, and share one kernel.
            runs = np.bincount(
                grid._blocks.axes, self.runs.counts[grid._blocks.owners] * (grid._blocks.levels > 1), grid.dim
            )
            single = [axis for axis in np.argsort(-runs, kind="stable")[:_INPUTS].tolist() if runs[axis] > 0]
            rest = sorted(set(range(grid.dim)) - set(single))
            for group in [[axis] for axis in single] + [rest] * bool(rest):
                self._improve(group)
            if before == self.choices:
                break
        # The weights do not change predictions, only error bars, which are Gaussian.
        self.tail = 1.0
        self._fit_weights()

    def kernels(self) -> tuple[Anchored, ...]:
        first = np.array([_table(choice, 1)[1, 0] for choice in self.choices])
        # The plain likelihood counts the centre's value as variation. Keep it unless that would show.
        free = not len(self.scales) or bool(
            np.any(self.offsets**2 > 0.1 * self.counts.sum() * np.exp(self.scales))
        )
        weights = (float(f"{weight:.4g}") for weight in np.exp(self.shares - first))
        return tuple(
            Anchored(matern(c), weight, free_mean=free)
            for c, weight in zip(self.choices, weights, strict=True)
        )

    def _improve(self, group: list[int]) -> None:
        """Moves a group of inputs to a neighbouring kernel for as long as that is likelier."""
        best, tried = self._cost(self.evidence, group), {self.choices[group[0]]}
        moved = True
        while moved:
            moved = False
            for choice in self._neighbours(self.choices[group[0]], max(self.levels[axis] for axis in group)):
                if choice in tried:
                    continue
                tried.add(choice)
                choices = list(self.choices)
                for axis in group:
                    choices[axis] = choice
                found = self._evidence(choices)
                if (cost := self._cost(found, group))[0] < best[0] - 2:
                    best, self.choices, self.evidence, moved = cost, choices, found, True
                    break
        self.shares[group] += best[1]

    def _neighbours(self, choice: Choice, top: int) -> Iterator[Choice]:
        for up, longer in ((1, 0), (0, 1), (-1, 0), (0, -1), (1, -1), (-1, 1)):
            other = (choice[0] + up, choice[1] + longer)
            allowed = 0 <= other[0] < len(SMOOTHNESS) and 0 <= other[1] < len(LENGTHS)
            if allowed and SMOOTHNESS[other[0]] <= self.smoothest and _error(other, top) <= 0.1 * self.tol:
                yield other

    def _axes(self, choices: Sequence[Choice]) -> list[_core.Axis]:
        axes = {choice: anchored_axis(matern(choice)) for choice in set(choices)}
        return [axes[choice] for choice in choices]

    def _evidence(self, choices: Sequence[Choice]) -> Evidence:
        """With each input's variances relative to its level 1, so that shares carry over between kernels."""
        axes, grid = self._axes(choices), self.runs.grid
        tables = [_table(choice, top) for choice, top in zip(choices, grid.levels, strict=True)]
        surpluses = _core.surpluses(grid._layout, axes, self.rows, self.marks).reshape(self.rows.shape)
        if self.runs.marks is not None:
            surpluses[~self.runs.marks] = 0
        found = evidence(grid, axes, tables, surpluses, self.noise)
        first = np.array([table[1, 0] for table in tables])
        return Evidence(found.log_variances - grid._blocks.total(first[grid._blocks.axes]), found.squares)

    def _terms(self, found: Evidence, shift: Array) -> tuple[float, Array, Array]:
        """−2 ln L, and by block and output its slope and curvature in the logarithm of the variance."""
        signal = (found.log_variances + shift)[:, None] + self.scales
        total = np.logaddexp(signal, self.log_noise)
        ratio, part = found.squares * np.exp(-total) * (self.counts > 0), np.exp(signal - total)
        n, tail = self.counts, self.tail
        cost = n * total + (1 - tail) * (n + _FREEDOM) * np.log1p(ratio / _FREEDOM) + tail * ratio
        slope = n - (1 - tail) * ratio * (n + _FREEDOM) / (ratio + _FREEDOM) - tail * ratio
        curvature = (1 - tail) * n * _FREEDOM / (n + _FREEDOM) + tail * np.maximum(n, ratio)
        return float(cost.sum()), part * slope, part**2 * curvature

    def _cost(self, found: Evidence, group: list[int]) -> tuple[float, float]:
        """−2 ln L after the best common change of the group's shares, and that change."""
        blocks, member = self.runs.grid._blocks, np.zeros(len(self.shares))
        member[group] = 1
        base, uses, change = blocks.total(self.shares[blocks.axes]), blocks.total(member[blocks.axes]), 0.0
        for _ in range(12):
            cost, slope, curvature = self._terms(found, base + change * uses)
            step = -float(uses @ slope.sum(axis=1)) / (float(uses**2 @ curvature.sum(axis=1)) + 0.1)
            if abs(step) < 0.1:
                break
            change += min(max(step, -3), 3)
        return cost, change

    def _fit_weights(self) -> None:
        """Newton's method on all shares and amplitudes, with a weak prior that keeps them finite."""
        blocks, dim = self.runs.grid._blocks, len(self.shares)
        # All pairs of steps within a block, for the curvature between two inputs.
        steps = np.bincount(blocks.owners, minlength=len(blocks.sizes))
        left = np.repeat(np.arange(len(blocks.axes)), steps[blocks.owners])
        right = (
            (np.cumsum(steps) - steps)[blocks.owners[left]]
            + np.arange(len(left))
            - np.searchsorted(left, left)
        )
        pairs, by_input = blocks.axes[left] * dim + blocks.axes[right], np.zeros((dim, len(self.scales)))
        for _ in range(60 if dim <= _COUPLED else 200):
            _, slope, curvature = self._terms(self.evidence, blocks.total(self.shares[blocks.axes]))
            by_input[:] = 0
            np.add.at(by_input, blocks.axes, curvature[blocks.owners])
            gradient = np.concatenate(
                [np.bincount(blocks.axes, slope.sum(axis=1)[blocks.owners], dim), slope.sum(axis=0)]
            )
            gradient = gradient + 2 * np.concatenate([self.shares + 2, self.scales]) / _PRIOR**2
            diagonal = np.concatenate([by_input.sum(axis=1), curvature.sum(axis=0)]) + 2 / _PRIOR**2
            if dim <= _COUPLED:
                inputs = np.bincount(pairs, curvature.sum(axis=1)[blocks.owners[left]], dim * dim).reshape(
                    dim, dim
                )
                hessian = np.block([[inputs, by_input], [by_input.T, np.zeros((len(self.scales),) * 2)]])
                np.fill_diagonal(hessian, diagonal * (1 + 1e-9))
                step = np.linalg.solve(hessian, gradient)
            else:
                step = gradient / diagonal / (1 + steps.max())
            step = np.clip(step, -2, 2)
            self.shares, self.scales = self.shares - step[:dim], self.scales - step[dim:]
            if np.abs(step).max() < 0.03:
                break
