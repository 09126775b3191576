"""Chooses an anchored Matérn kernel for each input of a lattice, by likelihood.

Smoothness and length scale climb over a few values, one input at a time. The weights and amplitudes
then follow from the blocks' evidence alone. The likelihood leaves out the constant, and is that of `shares`.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._errors import PrecisionError
from .._grids.runs import Runs
from .._kernels.axes import anchored_axis
from .._kernels.kernels import Anchored, Matern, form_of
from .likelihood import Evidence, evidence, level_table, rounding
from .shares import Shares

# Half-integers, whose levels are banded and quick, and all with a gradient.
SMOOTHNESS = (1.5, 2.5, 3.5, 5.5, 8.5)
LENGTHS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
# The share of `tol` that one input's tables may take; the errors of several inputs add up.
TABLE_SHARE = 0.1
# The choice looks at no more points and outputs than these, and tunes no more inputs singly.
_POINTS, _OUTPUTS, _INPUTS = 20_000, 16, 12
# Passes over the inputs; a third hardly ever changes a kernel.
_PASSES = 2
# A move must lower −2 ln L by this, as Akaike's criterion asks of one more parameter.
_GAIN = 2
# While kernels are compared, this Gaussian share keeps the amplitude, and so the error bars, in bounds.
_GAUSSIAN = 0.01
# The centre's value stays in the likelihood unless it would make up this share of the squared norm.
_OFFSET_SHARE = 0.1
# The steps to a choice's neighbours, in smoothness and length, in the order in which they are tried.
_MOVES = ((1, 0), (0, 1), (-1, 0), (0, -1), (1, -1), (-1, 1))


class Choice(NamedTuple):
    """Places in `SMOOTHNESS` and `LENGTHS`."""

    smoothness: int
    length: int

    @property
    def kernel(self) -> Matern:
        return Matern(SMOOTHNESS[self.smoothness], LENGTHS[self.length])

    @property
    def axis(self) -> _core.Axis:
        return anchored_axis(SMOOTHNESS[self.smoothness], LENGTHS[self.length])

    def supports(self, top: int, tol: float) -> bool:
        return _error(self, top) <= TABLE_SHARE * tol


_START = Choice(SMOOTHNESS.index(2.5), LENGTHS.index(10.0))


@functools.cache
def _table(choice: Choice, top: int) -> Array:
    return level_table(choice.axis, max(top, 1))


@functools.cache
def _error(choice: Choice, top: int) -> float:
    """The largest error of the kernel's tables up to level `top`."""
    try:
        return max(_error(choice, top - 1) if top else 0, choice.axis.error(top))
    except PrecisionError:
        return math.inf


def choose_kernels(runs: Runs, tol: float, smoothest: float = math.inf) -> tuple[Anchored, ...]:
    """Kernels with ν up to `smoothest` that support the lattice's levels to `tol`."""
    search = _Search(_sample(runs), runs.lattice.levels, tol, smoothest)
    search.climb()
    return search.kernels()


def supported(kernel: Anchored, top: int, tol: float) -> Anchored:
    """A chosen kernel, made less smooth if level `top` asks for that."""
    choice = Choice(SMOOTHNESS.index(kernel.nu), LENGTHS.index(form_of(kernel).length_scale))
    while choice.smoothness > 0 and not choice.supports(top, tol):
        choice = Choice(choice.smoothness - 1, choice.length)
    return dataclasses.replace(kernel, kernel=choice.kernel)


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
    rows, places = runs.rows[:, :: math.ceil(runs.rows.shape[1] / _OUTPUTS)], runs.lattice.places
    return Runs(*runs.lattice.thinned(rows if places is None else rows[places], _POINTS))


class _Search:
    """A climb over each input's choices, on values scaled to a range of one. Constant outputs have no say."""

    def __init__(self, runs: Runs, levels: Sequence[int], tol: float, smoothest: float) -> None:
        self.runs, self.lattice, self.levels = runs, runs.lattice, levels
        self.tol, self.smoothest = tol, smoothest
        start = _START if _START.kernel.nu <= smoothest else Choice(0, _START.length)
        self.choices = [start] * self.lattice.dim

        real = runs.rows if runs.marks is None else runs.rows[runs.marks]
        varying = np.ptp(real, axis=0) > 0
        spreads = np.ptp(real, axis=0)[varying]
        self.offsets = runs.rows[0, varying] / spreads
        self.rows, self.marks = (
            np.ascontiguousarray(runs.rows[:, varying] / spreads - self.offsets),
            runs.marks,
        )
        self.noise = rounding(self.lattice, np.abs(real[:, varying]).max(axis=0) / spreads)

        self.counts = self.lattice.runs_by_block.copy()
        self.counts[0] = 0
        # Skipped points look like roughness to the Gaussian share, and their error bars do not need it.
        gaussian = _GAUSSIAN if runs.marks is None else 0.0
        self.shares = Shares(self.lattice.blocks, self.counts, self.noise, self.lattice.dim, gaussian)

    def climb(self) -> None:
        if not len(self.offsets):
            return
        self.rows, self.marks = self.runs.completed([choice.axis for choice in self.choices], self.rows)
        self.evidence = self._evidence(self.choices)
        self.shares.fit(self.evidence)
        self._improve(list(range(self.lattice.dim)))
        for _ in range(_PASSES):
            self.shares.fit(self.evidence)
            before = list(self.choices)
            for group in self._groups():
                self._improve(group)
            if before == self.choices:
                break
        # The weights do not change predictions, only error bars, which are Gaussian.
        self.shares.gaussian = 1.0
        self.shares.fit(self.evidence)

    def kernels(self) -> tuple[Anchored, ...]:
        norms = self.counts.sum() * np.exp(self.shares.scales)
        free = not len(norms) or bool(np.any(self.offsets**2 > _OFFSET_SHARE * norms))
        first_levels = np.array([_table(choice, 1)[1, 0] for choice in self.choices])
        weights = (float(f"{weight:.4g}") for weight in np.exp(self.shares.inputs - first_levels))
        return tuple(
            Anchored(choice.kernel, weight, free_mean=free)
            for choice, weight in zip(self.choices, weights, strict=True)
        )

    def _groups(self) -> list[list[int]]:
        """The inputs with the most runs above level 1 singly. The rest say little, and share one kernel."""
        blocks, dim = self.lattice.blocks, self.lattice.dim
        runs = np.bincount(blocks.axes, self.lattice.runs_by_block[blocks.owners] * (blocks.levels > 1), dim)
        single = [axis for axis in np.argsort(-runs, kind="stable")[:_INPUTS].tolist() if runs[axis] > 0]
        rest = sorted(set(range(dim)) - set(single))
        return [[axis] for axis in single] + ([rest] if rest else [])

    def _improve(self, group: list[int]) -> None:
        """Moves a group of inputs to a neighbouring kernel for as long as that is likelier."""
        (cost, change), tried = self.shares.best_change(self.evidence, group), {self.choices[group[0]]}
        waiting = self._neighbours(group)
        while (choice := next((other for other in waiting if other not in tried), None)) is not None:
            tried.add(choice)
            choices = list(self.choices)
            for axis in group:
                choices[axis] = choice
            found = self._evidence(choices)
            if (trial := self.shares.best_change(found, group))[0] < cost - _GAIN:
                (cost, change), self.choices, self.evidence = trial, choices, found
                waiting = self._neighbours(group)
        self.shares.inputs[group] += change

    def _neighbours(self, group: list[int]) -> Iterator[Choice]:
        choice, top = self.choices[group[0]], max(self.levels[axis] for axis in group)
        for smoother, longer in _MOVES:
            other = Choice(choice.smoothness + smoother, choice.length + longer)
            exists = 0 <= other.smoothness < len(SMOOTHNESS) and 0 <= other.length < len(LENGTHS)
            if exists and other.kernel.nu <= self.smoothest and other.supports(top, self.tol):
                yield other

    def _evidence(self, choices: Sequence[Choice]) -> Evidence:
        """With each input's variances relative to its level 1, so that shares carry over between kernels."""
        axes, lattice = [choice.axis for choice in choices], self.lattice
        tables = [_table(choice, top) for choice, top in zip(choices, lattice.levels, strict=True)]
        surpluses = _core.surpluses(lattice.layout, axes, self.rows, self.marks).reshape(self.rows.shape)
        if self.runs.marks is not None:
            surpluses[~self.runs.marks] = 0
        found = evidence(lattice, axes, tables, surpluses, self.noise)
        first_levels = np.array([table[1, 0] for table in tables])
        relative = found.log_variances - lattice.blocks.total(first_levels[lattice.blocks.axes])
        return Evidence(relative, found.squares)
