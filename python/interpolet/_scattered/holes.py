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
from .process import DenseProcess
from .sites import Sample

# As in the extension: keeps P_MM definite, as a share of its diagonal.
_JITTER = 1e-9


class HoledProcess(DenseProcess):
    """Its `sample` has each hole filled with that output's posterior mean."""

    def __init__(
        self, sample: Sample, holes: Mask, hyper: ProcessHyperparameters, given: Sequence[AnyKernel]
    ):
        """`holes` marks those of `sample.z` that are no values."""
        self._missing = [np.flatnonzero(column) for column in holes.T]
        sites, z = np.flatnonzero(holes.any(axis=1)), np.where(holes, 0, sample.z)
        super().__init__(dataclasses.replace(sample, z=z), hyper, given)
        points, units = (
            sample.rows(self._noise)[0],
            np.equal.outer(sites, np.arange(len(sample))).astype(float),
        )
        cardinal = self._covariance.dense((points, units, self._noise), hyper.kernel is not None)
        precision, logdets = cardinal.coefficients().reshape(units.shape), np.zeros(self.outputs)
        for output, missing in enumerate(self._missing):
            rows = precision[np.searchsorted(sites, missing)]
            block = rows[:, missing] * (1 + _JITTER * np.eye(len(missing)))
            z[missing, output] = -np.linalg.solve(block, rows @ z[:, output])
            logdets[output] = np.linalg.slogdet(block)[1]
        super().__init__(dataclasses.replace(sample, z=z), hyper, given)
        self._degrees, self._logdet = self._degrees - holes.sum(axis=0), self._logdet + logdets
        self._squares = sample.squared_amplitudes(self._quadratic_forms, self._degrees, hyper.noise)

    @cached_property
    def core(self) -> _core.Posterior:
        standard = self._process.with_holes(
            np.sqrt(self._squares), [sites.tolist() for sites in self._missing]
        )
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
