"""The variance that the runs leave under a learnt kernel. kriging.js computes the same.

For an exact process it is the model's own, but for the transform and the calibration.
"""

import dataclasses
from typing import Any, Self

import numpy as np

from ..._base.checks import Array
from ..._errors import PrecisionError
from ..._posterior.interface import Posterior
from ..._scattered.hyperparameters import ProcessHyperparameters, Sum
from ..._scattered.tuning import nugget

# No variance counts as less than this share of the nugget, below which it is rounding.
_LEAST_SHARE = 0.01


class Kriging:
    def __init__(self, kernel: Sum, noise: float, runs: Array) -> None:
        least = nugget(len(runs)) * kernel.variance
        self._kernel, self._noise, self._least = kernel, noise + least, _LEAST_SHARE * least
        rows = np.ascontiguousarray(runs), np.zeros(len(runs)), np.full(len(runs), self._noise)
        self._process = kernel.covariance().dense(rows, True)

    @classmethod
    def like(cls, posterior: Posterior, runs: Array) -> Self | None:
        """`None` without a learnt kernel, or if rounding defeats it."""
        hyper = posterior.hyperparameters
        if not (isinstance(hyper, ProcessHyperparameters) and hyper.kernel):
            return None
        try:
            return cls(dataclasses.replace(hyper.kernel, continued=False), hyper.noise, runs)
        except PrecisionError:
            return None

    def log_variances(self, unit: Array) -> Array:
        variances = self._process.variances(np.ascontiguousarray(unit))
        return np.asarray(np.log(np.maximum(variances, 0) + self._least))

    def to_json(self) -> dict[str, Any]:
        terms = [term.to_json() | {"rates": term.rates} for term in self._kernel.terms]
        return {"warpings": self._kernel.warpings, "terms": terms, "noise": self._noise, "least": self._least}
