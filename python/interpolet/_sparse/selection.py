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
from .._grids.lattices import Lattice
from .._kernels.axes import anchored_axis
from .._kernels.kernels import Anchored, Matern, form_of
from .shares import Evidence, Shares

# Half-integers, whose levels are banded and quick, and all with a gradient.
SMOOTHNESS = (1.5, 2.5, 3.5, 5.5, 8.5)
LENGTHS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
# The share of `tol` that one input's tables may take; the errors of several inputs add up.
TABLE_SHARE = 0.1
# The choice looks at no more points than this.
_POINTS = 20_000
# Nor at more outputs than this.
_OUTPUTS = 16
# At most this many inputs are tuned singly.
_INPUTS = 12
# Passes over the inputs; a third hardly ever changes a kernel.
_PASSES = 2
# A move must lower the deviance by this, as Akaike's criterion asks of one more parameter.
_GAIN = 2
# While kernels are compared, this Gaussian share keeps the amplitude, and so the error bars, in bounds.
_GAUSSIAN = 0.01
# The centre's value stays in the likelihood unless it would make up this share of the squared norm.
_OFFSET_SHARE = 0.1
# The logarithm of a product kernel's variance stays below this, far from overflow.
_MOST_LOG_VARIANCE = 200
# The steps to a choice's neighbours, in smoothness and length, in the order in which they are tried.
_MOVES = ((1, 0), (0, 1), (-1, 0), (0, -1), (1, -1), (-1, 1))


class Rung(NamedTuple):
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


_START = Rung(SMOOTHNESS.index(2.5), LENGTHS.index(10.0))


@functools.cache
def _first_level(choice: Rung) -> float:
    """The mean logarithm of the variances of the two surpluses on level 1."""
    return (choice.axis.variances(1)[0] - choice.axis.variances(0)[0]) / 2


@functools.cache
def _error(choice: Rung, top: int) -> float:
    """The largest error of the kernel's tables up to level `top`."""
    try:
        return max(_error(choice, top - 1) if top else 0, choice.axis.error(top))
    except PrecisionError:
        return math.inf


def choose_kernels(
    lattice: Lattice, values: Array, tol: float, smoothest: float = math.inf
) -> tuple[Anchored, ...]:
    """Kernels with ν up to `smoothest` that support the lattice's levels to `tol`."""
    coarse, rows = lattice.thinned(_POINTS)
    sample = values[rows, :: math.ceil(values.shape[1] / _OUTPUTS)]
    search = _Climb(coarse, sample, lattice.levels, tol, smoothest)
    search.climb()
    return search.kernels()


def supported(kernel: Anchored, top: int, tol: float) -> Anchored:
    """A chosen kernel, made less smooth if level `top` asks for that."""
    choice = Rung(SMOOTHNESS.index(kernel.nu), LENGTHS.index(form_of(kernel).length_scale))
    while choice.smoothness > 0 and not choice.supports(top, tol):
        choice = Rung(choice.smoothness - 1, choice.length)
    return dataclasses.replace(kernel, kernel=choice.kernel)


class _Climb:
    """A climb over each input's choices, on values scaled to a range of one. Constant outputs have no say."""

    def __init__(
        self, lattice: Lattice, values: Array, levels: Sequence[int], tol: float, smoothest: float
    ) -> None:
        self.lattice, self.levels, self.tol, self.smoothest = lattice, levels, tol, smoothest
        start = _START if _START.kernel.nu <= smoothest else Rung(0, _START.length)
        self.choices = [start] * lattice.dim

        lattice.require_memory(lattice.fit_bytes(None) * values.shape[1])
        centre = _core.arranged(lattice.layout, np.ascontiguousarray(values), None)[: values.shape[1]]
        varying = np.ptp(values, axis=0) > 0
        spreads = np.ptp(values, axis=0)[varying]
        self.offsets = centre[varying] / spreads
        self.values = np.ascontiguousarray(values[:, varying] / spreads - self.offsets)
        self.sizes = np.abs(values[:, varying]).max(axis=0) / spreads

        self.counts = lattice.blocks.runs.astype(float)
        self.counts[0] = 0
        # Skipped points look like roughness to the Gaussian share, and their error bars do not need it.
        gaussian = 0.0 if lattice.skips_points else _GAUSSIAN
        self.shares = Shares(lattice.blocks, self.counts, len(spreads), lattice.dim, gaussian)

    def climb(self) -> None:
        if not len(self.offsets):
            return
        self.filled = _core.arranged(
            self.lattice.layout, self.values, [choice.axis for choice in self.choices]
        )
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
        first_levels = np.array([_first_level(choice) for choice in self.choices])
        shares = self.shares.inputs
        # Until the runs show interactions, a smaller amplitude can stand for larger shares of all inputs.
        while np.logaddexp(0, shares).sum() > _MOST_LOG_VARIANCE:
            shares = shares - 1
        weights = (float(f"{weight:.4g}") for weight in np.exp(shares - first_levels))
        return tuple(
            Anchored(choice.kernel, weight, free_mean=free)
            for choice, weight in zip(self.choices, weights, strict=True)
        )

    def _groups(self) -> list[list[int]]:
        """The inputs with the most runs above level 1 singly. The rest say little, and share one kernel."""
        blocks, dim = self.lattice.blocks, self.lattice.dim
        runs = np.bincount(blocks.axes, blocks.runs[blocks.owners] * (blocks.levels > 1), dim)
        single = [axis for axis in np.argsort(-runs, kind="stable")[:_INPUTS].tolist() if runs[axis] > 0]
        rest = sorted(set(range(dim)) - set(single))
        return [[axis] for axis in single] + ([rest] if rest else [])

    def _improve(self, group: list[int]) -> None:
        """Moves a group of inputs to a neighbouring kernel for as long as that is likelier."""
        deviance, change = self.shares.best_change(self.evidence, group)
        tried = {self.choices[group[0]]}
        waiting = self._neighbours(group)
        while (choice := next((other for other in waiting if other not in tried), None)) is not None:
            tried.add(choice)
            choices = list(self.choices)
            for axis in group:
                choices[axis] = choice
            evidence = self._evidence(choices)
            if (trial := self.shares.best_change(evidence, group))[0] < deviance - _GAIN:
                (deviance, change), self.choices, self.evidence = trial, choices, evidence
                waiting = self._neighbours(group)
        self.shares.inputs[group] += change

    def _neighbours(self, group: list[int]) -> Iterator[Rung]:
        choice, top = self.choices[group[0]], max(self.levels[axis] for axis in group)
        for smoother, longer in _MOVES:
            other = Rung(choice.smoothness + smoother, choice.length + longer)
            exists = 0 <= other.smoothness < len(SMOOTHNESS) and 0 <= other.length < len(LENGTHS)
            if exists and other.kernel.nu <= self.smoothest and other.supports(top, self.tol):
                yield other

    def _evidence(self, choices: Sequence[Rung]) -> Evidence:
        """With each input's variances relative to its level 1, so that shares carry over between kernels."""
        axes, blocks = [choice.axis for choice in choices], self.lattice.blocks
        log_variances, squares, rounding = _core.evidence(self.lattice.layout, axes, self.filled, self.sizes)
        first_levels = np.array([_first_level(choice) for choice in choices])
        relative = log_variances - blocks.total(first_levels[blocks.axes])
        return Evidence(
            relative, squares.reshape(len(relative), -1), 2 * np.log(np.outer(rounding, self.sizes))
        )
