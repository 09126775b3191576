"""Outputs with a few holes each share one matrix. src/scattered/holes.rs has the formulas."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Array, Mask
from .._kernels.kernels import AnyKernel
from .hyperparameters import ProcessHyperparameters
from .process import DenseProcess, dense_with_nugget
from .rows import Rows
from .sites import Sample

# As in the extension: keeps P_MM definite, as a share of its diagonal.
_JITTER = 1e-9
# Up to this many patterns of holes each have a matrix of their own.
_MOST_PATTERNS = 8
# Beyond that, outputs share one if they lack at most this share of the rows.
_FEW_HOLES = 0.1
# And if there are at most this many rows.
_MOST_ROWS = 5000


def sharing(rows: Rows, hyper: ProcessHyperparameters, outputs: list[int]) -> list[list[int]]:
    """The outputs in groups that share a matrix. Where there would be many, those with few holes are one."""
    data, alike = rows.data, rows.data.alike(outputs, hyper.transform)
    is_plain = data.noise is None and data.variances is None and hyper.kernel is not None
    if len(alike) <= _MOST_PATTERNS or not is_plain or data.points.size > _MOST_ROWS:
        return alike
    holes = data.holes(outputs)[data.rows(*outputs)]
    shared = np.array(outputs)[holes.mean(axis=0) <= _FEW_HOLES].tolist()
    if not shared or rows.sites(*shared).counts.max() > 1:
        return alike
    return [shared, *(group for group in alike if group[0] not in shared)]


def holes_at_sites(rows: Rows, outputs: list[int]) -> Mask:
    """Of one such group."""
    return rows.data.holes(outputs)[rows.data.rows(*outputs)][rows.sites(*outputs).first_rows]


def filled(sample: Sample, holes: Mask, hyper: ProcessHyperparameters) -> tuple[Sample, Array]:
    """With each hole at its posterior mean, −P_MM⁻¹ P_MO y_O; and each output's ln det P_MM."""
    assert hyper.kernel is not None
    sites, z = np.flatnonzero(holes.any(axis=1)), np.where(holes, 0, sample.z)
    units = np.equal.outer(sites, np.arange(len(sample))).astype(float)
    cardinal = dense_with_nugget(
        hyper.kernel.covariance(), dataclasses.replace(sample, z=units.T), hyper, hyper.kernel.variance
    )[0]
    precision, logdets = cardinal.coefficients().reshape(units.shape), np.zeros(holes.shape[1])
    for output in np.flatnonzero(holes.any(axis=0)):
        missing = np.flatnonzero(holes[:, output])
        rows = precision[np.searchsorted(sites, missing)]
        block = rows[:, missing] * (1 + _JITTER * np.eye(len(missing)))
        z[missing, output] = -np.linalg.solve(block, rows @ z[:, output])
        logdets[output] = np.linalg.slogdet(block)[1]
    return dataclasses.replace(sample, z=z), logdets


class HoledProcess(DenseProcess):
    """Its `sample` has each hole filled with that output's posterior mean."""

    def __init__(
        self, sample: Sample, holes: Mask, hyper: ProcessHyperparameters, given: Sequence[AnyKernel]
    ):
        """`holes` marks those of `sample.z` that are no values."""
        self._missing = [np.flatnonzero(column) for column in holes.T]
        sample, logdets = filled(sample, holes, hyper)
        super().__init__(sample, hyper, given)
        self._degrees, self._logdet = self._degrees - holes.sum(axis=0), self._logdet + logdets
        self._squares = sample.squared_amplitudes(self._quadratic_forms, self._degrees, hyper.noise)

    @cached_property
    def core(self) -> _core.Posterior:
        standard = self.dense.with_holes(np.sqrt(self._squares), [sites.tolist() for sites in self._missing])
        return standard.rescaled(self.sample.centres, self.sample.spreads)

    def values(self) -> Array:
        """With zero in the holes."""
        values = super().values()
        for output, sites in enumerate(self._missing):
            values[sites, output] = 0
        return values

    def stored(self) -> dict[str, Any]:
        return super().stored() | {
            "kind": "holed process",
            "holes": [sites.tolist() for sites in self._missing],
        }
