"""Each input's share of the variance and each output's amplitude, from the blocks' evidence.

In block b an output's surpluses have the variance V = exp(ln v_b + Σ shares + scale) + rounding², where
the sum is over the block's inputs. With n surpluses and r = q_b / V, the block adds to the deviance

    n ln V + (1 − g) (n + m) ln(1 + r / m) + g r.

That is Student's t with m degrees of freedom, so that one block which defies the product form cannot
dictate the kernels, mixed with a share g of the Gaussian.
"""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._grids.lattices import Blocks

# The m above.
_STUDENT_DEGREES = 2
# The mean of the weak prior on each share, which keeps it finite.
_USUAL_SHARE = -2.0
# That prior's standard deviation.
_PRIOR = 5.0
# Up to this many inputs Newton's steps are full ones, and beyond it damped and single.
_COUPLED = 300


class Evidence(NamedTuple):
    """By block, with all weights at one. src/sparse/likelihood.rs works it out."""

    # ln v_b, where v_b is the geometric mean variance of a surplus.
    log_variances: Array
    # q_b for each output: about the sum of squared surpluses.
    squares: Array
    # ln rounding², for each output.
    log_rounding: Array


class Newton(NamedTuple):
    """The limits of an iteration in logarithms of variances."""

    steps: int
    longest: float
    converged: float


# Comparing two kernels needs their best shares only roughly.
_GROUP = Newton(steps=12, longest=3, converged=0.1)
# Fitting all shares at once.
_FULL = Newton(steps=60, longest=2, converged=0.03)
# Damped steps are shorter, so it takes more of them.
_DAMPED = Newton(steps=200, longest=2, converged=0.03)
# Added to a group's curvature, which vanishes where all its surpluses are rounding.
_LEAST_CURVATURE = 0.1


class Shares:
    """The weights' part of the search for kernels.

    Attributes:
        inputs: The logarithm of each input's level-1 variance over the centre's.
        scales: The logarithm of each output's squared amplitude.
        gaussian: The g above.
    """

    def __init__(self, blocks: Blocks, counts: Array, outputs: int, dim: int, gaussian: float) -> None:
        self._blocks, self._counts = blocks, counts[:, None]
        self.inputs, self.scales = np.full(dim, _USUAL_SHARE), np.zeros(outputs)
        self.gaussian = gaussian

    def best_change(self, evidence: Evidence, group: list[int]) -> tuple[float, float]:
        """The deviance after the best common change of the group's shares, and that change."""
        blocks, member = self._blocks, np.zeros(len(self.inputs))
        member[group] = 1
        base, uses, change = blocks.total(self.inputs[blocks.axes]), blocks.total(member[blocks.axes]), 0.0
        for _ in range(_GROUP.steps):
            deviance, slope, curvature = self._terms(evidence, base + change * uses)
            hessian = float(uses**2 @ curvature.sum(axis=1)) + _LEAST_CURVATURE
            if abs(step := -float(uses @ slope.sum(axis=1)) / hessian) < _GROUP.converged:
                break
            change += min(max(step, -_GROUP.longest), _GROUP.longest)
        return deviance, change

    def fit(self, evidence: Evidence) -> None:
        """Newton's method on all shares and scales."""
        dim = len(self.inputs)
        limits, pairs = _FULL if dim <= _COUPLED else _DAMPED, _step_pairs(self._blocks)
        for _ in range(limits.steps):
            step = np.clip(self._newton_step(evidence, pairs), -limits.longest, limits.longest)
            self.inputs, self.scales = self.inputs - step[:dim], self.scales - step[dim:]
            if np.abs(step).max() < limits.converged:
                break

    def _newton_step(self, evidence: Evidence, pairs: tuple[Indices, Indices]) -> Array:
        """H⁻¹ ∇. A share enters the variance of each block that refines its input, and a scale all."""
        blocks, dim, outputs = self._blocks, len(self.inputs), len(self.scales)
        _, slope, curvature = self._terms(evidence, blocks.total(self.inputs[blocks.axes]))
        of_inputs = np.bincount(blocks.axes, slope.sum(axis=1)[blocks.owners], dim)
        of_prior = 2 * np.concatenate([self.inputs - _USUAL_SHARE, self.scales]) / _PRIOR**2
        gradient = np.concatenate([of_inputs, slope.sum(axis=0)]) + of_prior

        mixed = np.zeros((dim, outputs))
        np.add.at(mixed, blocks.axes, curvature[blocks.owners])
        diagonal = np.concatenate([mixed.sum(axis=1), curvature.sum(axis=0)]) + 2 / _PRIOR**2
        if dim > _COUPLED:
            damped: Array = gradient / diagonal / (1 + np.bincount(blocks.owners).max(initial=0))
            return damped

        left, right = pairs
        entries = blocks.axes[left] * dim + blocks.axes[right]
        between = np.bincount(entries, curvature.sum(axis=1)[blocks.owners[left]], dim * dim)
        hessian = np.block([[between.reshape(dim, dim), mixed], [mixed.T, np.zeros((outputs, outputs))]])
        np.fill_diagonal(hessian, diagonal * (1 + 1e-9))
        return np.asarray(np.linalg.solve(hessian, gradient), float)

    def _terms(self, evidence: Evidence, shift: Array) -> tuple[float, Array, Array]:
        """The deviance, and by block and output its slope and expected curvature in ln signal."""
        n, g, m = self._counts, self.gaussian, _STUDENT_DEGREES
        signal = (evidence.log_variances + shift)[:, None] + self.scales
        total = np.logaddexp(signal, evidence.log_rounding)
        r, signal_share = evidence.squares * np.exp(-total) * (n > 0), np.exp(signal - total)
        deviance = n * total + (1 - g) * (n + m) * np.log1p(r / m) + g * r
        slope = n - (1 - g) * r * (n + m) / (r + m) - g * r
        curvature = (1 - g) * n * m / (n + m) + g * np.maximum(n, r)
        return float(deviance.sum()), signal_share * slope, signal_share**2 * curvature


def _step_pairs(blocks: Blocks) -> tuple[Indices, Indices]:
    """All pairs of steps within a block."""
    steps = np.bincount(blocks.owners, minlength=len(blocks.runs))
    left = np.repeat(np.arange(len(blocks.axes)), steps[blocks.owners])
    first_of_block = (np.cumsum(steps) - steps)[blocks.owners[left]]
    return left, first_of_block + np.arange(len(left)) - np.searchsorted(left, left)
