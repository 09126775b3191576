"""Moments of a model that has no formula for them.

A regular sparse grid is fitted to the model's predictions. Its moments are exact, and scrambled Sobol points
only measure the small difference between the two: it is a control variate.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._base.checks import Array, Mask
from .._grids.lattices import SparseLattice
from .._inputs.box import Box
from .._kernels.learnt import bent
from .sparse import SparseEngine

# The most points of the control's grid, its most numbers, and its finest level.
_CONTROL_POINTS, _CONTROL_NUMBERS, _CONTROL_LEVEL = 20_000, 4_000_000, 7
# A control that misses by more than this share of the spread is of no use.
_USEFUL = 0.5
# The least and the most Sobol points, as powers of two, and the most predictions for Sobol indices.
_LEAST, _MOST, _MOST_PREDICTIONS = 10, 16, 400_000
# The points at which error bars are averaged over the box.
BOX_POINTS = 1024
# Sampling may add this share of the model's own error.
_SHARE_OF_ERROR = 0.02


def sobol_points(dim: int, count: int, seed: int = 0) -> Array:
    """The first points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    return np.asarray(
        qmc.Sobol(dim, seed=seed).random_base2(math.ceil(math.log2(max(count, 1))))[:count], float
    )


class SampledMoments:
    """The moments of `predict`, which has an RMS `error` of its own for each output."""

    def __init__(self, predict: Callable[[Array], Array], dim: int, error: Array) -> None:
        self._predict, self._dim = predict, dim
        unit = sobol_points(dim, 1 << _LEAST)
        first = predict(unit)
        # All work is on outputs of mean zero and spread one.
        self._centres: Array = first.mean(axis=0)
        self._varying = np.ptp(first, axis=0) > 0
        self._centres[~self._varying] = first[0, ~self._varying]
        self._spreads: Array = np.where(self._varying, np.abs(first - self._centres).max(axis=0), 1)
        self._control = self._fit_control(len(error))
        own = self._model(unit)
        misses, spreads = (own - self._control.values(unit)).std(axis=0), own.std(axis=0)
        self._used: Mask = misses < _USEFUL * spreads
        # Plain Monte Carlo needs (what is sampled / what is allowed)² points. Sobol points do better.
        allowed = np.maximum(_SHARE_OF_ERROR * error / self._spreads, 1e-12)
        needed = np.max(np.where(self._used, misses, spreads) / allowed) ** 2
        self._count = 1 << min(max(math.ceil(math.log2(needed + 1)), _LEAST), _MOST)

    def _model(self, unit: Array) -> Array:
        return (self._predict(np.ascontiguousarray(unit)) - self._centres) / self._spreads

    def _both(self, unit: Array) -> Array:
        """The model's values and the control's, as the first axis."""
        return np.stack([self._model(unit), self._control.values(np.ascontiguousarray(unit)) * self._used])

    def _fit_control(self, outputs: int) -> SparseEngine:
        box, most = Box([(0, 1)] * self._dim), min(_CONTROL_POINTS, _CONTROL_NUMBERS // outputs)
        lattices = (SparseLattice(box, level) for level in range(_CONTROL_LEVEL, -1, -1))
        lattice = next(lattice for lattice in lattices if lattice.size <= max(most, 1))
        values = self._model(lattice.points(0, lattice.size))
        return SparseEngine.fit(lattice, *lattice.checked_values(values), None, 1e-6)

    def mean(self, tilts: Sequence[float]) -> Array:
        # The inverse of the distribution function of exp(tilt × u) is a bend.
        own, control = self._both(bent(sobol_points(self._dim, self._count), tilts)).mean(axis=1)
        mean: Array = self._centres + self._spreads * (self._control.mean(tilts) * self._used + own - control)
        return mean

    def variance(self) -> Array:
        return self._variance * self._spreads**2

    @cached_property
    def _control_variance(self) -> Array:
        return self._control.variance() * self._used

    @cached_property
    def _variance(self) -> Array:
        own, control = self._both(sobol_points(self._dim, self._count)).var(axis=1)
        return np.asarray(np.maximum(self._control_variance + own - control, 0))

    @cached_property
    def sobol(self) -> tuple[Array, Array]:
        """Saltelli's and Jansen's sums. With C the points A, but for input i from B:

        Vᵢ = mean f(B) (f(C) − f(A)), and the total Tᵢ = mean (f(C) − f(A))² / 2.
        """
        affordable = 1 << max(int(math.log2(_MOST_PREDICTIONS / (self._dim + 2))), _LEAST - 2)
        a, b = np.hsplit(sobol_points(2 * self._dim, min(self._count, affordable)), 2)
        at_a, at_b = self._both(a), self._both(b)
        first, total = (part * self._control_variance[:, None] for part in self._control.sobol())
        for axis in range(self._dim):
            change = self._both(np.where(np.arange(self._dim) == axis, b, a)) - at_a
            first[:, axis] += np.subtract(*np.mean(at_b * change, axis=1))
            total[:, axis] += np.subtract(*np.mean(change**2, axis=1)) / 2
        variance = np.where(self._varying & (self._variance > 0), self._variance, np.inf)[:, None]
        total = np.clip(total / variance, 0, 1)
        return np.clip(first / variance, 0, total), total
