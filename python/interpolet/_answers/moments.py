"""Moments of a model that has no formula for them.

A *control* is fitted to the model's predictions: a regular sparse grid, or under other distributions than the
uniform one a polynomial. Its moments are exact, and scrambled Sobol points only measure the small difference.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._base.checks import Array, Mask
from .._fitting.engines import fit
from .._grids.lattices import SparseLattice
from .._inputs.box import Box
from .._posterior.interface import Moments, Settings
from .._posterior.observations import Observations
from .._posterior.points import all_points, sobol_points, weighted_points
from .._posterior.transforms import warp
from .chaos import Chaos

# The most points of the control's grid.
_CONTROL_POINTS = 20_000
# Its most values, which limits a grid with many outputs.
_CONTROL_NUMBERS = 4_000_000
# Its finest level, which limits a grid with few inputs.
_CONTROL_LEVEL = 7
# Its accuracy as an interpolant.
_CONTROL_TOL = 1e-6
# A control whose residuals exceed this share of the spread is of no use.
_USEFUL = 0.5
# A sample has at least two to this power of Sobol points.
_LEAST_POWER = 10
# And at most two to this power.
_MOST_POWER = 16
# The most predictions for one answer that needs many sets of points.
_MOST_PREDICTIONS = 400_000
# The most numbers in those, which limits a model with many outputs.
_MOST_NUMBERS = 20_000_000
# Effects are asked for input by input, so up to this many outputs share that allowance.
_COSTLY_OUTPUTS = 4
# Sampling may add this share of the model's own error.
_SHARE_OF_ERROR = 0.02


class SampledMoments(Moments):
    """Those of `predict` under the distributions of `box`.

    It has an RMS `error` of its own for each output.
    """

    def __init__(self, predict: Callable[[Array], Array], box: Box, error: Array) -> None:
        self._predict, self._box, self._dim = predict, box, box.dim
        self._effects: dict[int, tuple[Array, Array]] = {}
        unit = box.drawn(sobol_points(box.dim, 1 << _LEAST_POWER))
        first = predict(unit)
        # All work is on outputs of mean zero and spread one.
        self._centres: Array = first.mean(axis=0)
        self._varying = np.ptp(first, axis=0) > 0
        self._centres[~self._varying] = first[0, ~self._varying]
        self._spreads: Array = np.where(self._varying, np.abs(first - self._centres).max(axis=0), 1)
        if box.is_uniform:
            self._control, self._control_values = self._fit_grid(len(error))
        else:
            self._control = chaos = Chaos(self._model, box)
            self._control_values = chaos.values
        values = self._model(unit)
        residuals, spreads = (values - self._control_values(unit)).std(axis=0), values.std(axis=0)
        self._used: Mask = residuals < _USEFUL * spreads
        # Plain Monte Carlo needs (what is sampled / what is allowed)² points. Sobol points do better.
        allowed = np.maximum(_SHARE_OF_ERROR * error / self._spreads, 1e-12)
        needed = np.max(np.where(self._used, residuals, spreads) / allowed) ** 2
        self._count = 1 << min(max(math.ceil(math.log2(needed + 1)), _LEAST_POWER), _MOST_POWER)

    def _model(self, unit: Array) -> Array:
        return (self._predict(np.ascontiguousarray(unit)) - self._centres) / self._spreads

    def _both(self, unit: Array) -> Array:
        """The model's values and the control's, as the first axis."""
        return np.stack([self._model(unit), self._control_values(np.ascontiguousarray(unit)) * self._used])

    def _fit_grid(self, outputs: int) -> tuple[Moments, Callable[[Array], Array]]:
        box = Box(
            [(0, 1) if varies else (0.5, 0.5) for varies in self._box.continuous | (self._box.count == 1)]
        )
        most = min(_CONTROL_POINTS, _CONTROL_NUMBERS // outputs)
        lattices = (SparseLattice(box, level) for level in range(_CONTROL_LEVEL, -1, -1))
        lattice = next(lattice for lattice in lattices if lattice.size <= max(most, 1))
        values = self._model(lattice.points(0, lattice.size))
        control = fit(Observations.of(lattice, values), Settings(tol=_CONTROL_TOL))
        moments = control.exact_moments()
        assert moments is not None
        return moments, control.mean

    def _sample(self, tilts: Sequence[float] = (0.0,)) -> tuple[Array, Array]:
        """`_both` at some points, and their weights."""
        if self._box.count <= 1 << _MOST_POWER:
            unit = all_points(self._box)
        elif self._box.is_uniform:
            # The inverse of the distribution function of exp(tilt × u) has the form of `warp`.
            unit = self._box.drawn(warp(sobol_points(self._dim, self._count), tilts))
        else:
            unit, weights = weighted_points(self._box, self._count)
            return self._both(unit), weights
        return self._both(unit), np.full(len(unit), 1 / len(unit))

    def _affordable(self, sets: int) -> int:
        """The points in each of this many sets."""
        most = min(_MOST_PREDICTIONS, _MOST_NUMBERS // len(self._centres)) / sets
        return min(self._count, 1 << max(int(math.log2(most)), _LEAST_POWER - 2))

    def mean(self, tilts: Sequence[float]) -> Array:
        values, weights = self._sample(tilts)
        of_model, of_control = weights @ values
        exact = self._control.mean(tilts) * self._used
        mean: Array = self._centres + self._spreads * (exact + of_model - of_control)
        return mean

    def effect(self, axis: int, unit: Array) -> Array:
        """Each input keeps its last one, which has all outputs: they are often asked for in turn."""
        last = self._effects.get(axis)
        if last is None or not np.array_equal(last[0], unit):
            last = self._effects[axis] = unit.copy(), self._effect(axis, unit)
        return last[1].copy()

    def _effect(self, axis: int, unit: Array) -> Array:
        sets = max(len(unit), 1) * min(len(self._centres), _COSTLY_OUTPUTS)
        points, means = self._box.drawn(sobol_points(self._dim, self._affordable(sets))), []
        for coordinate in unit:
            points[:, axis] = coordinate
            means.append(self._both(points).mean(axis=1))
        sampled = np.reshape(means, (len(unit), 2, len(self._centres)))
        exact = self._control.effect(axis, unit) * self._used
        return np.asarray(self._centres + self._spreads * (exact + sampled[:, 0] - sampled[:, 1]))

    def variance(self) -> Array:
        return self._variance * self._spreads**2

    @cached_property
    def _control_variance(self) -> Array:
        return self._control.variance() * self._used

    @cached_property
    def _variance(self) -> Array:
        values, weights = self._sample()
        of_model, of_control = weights @ (values - (weights @ values)[:, None]) ** 2
        return np.asarray(np.maximum(self._control_variance + of_model - of_control, 0))

    def _shares(self, of_control: Array, sampled: Array) -> Array:
        """From the control's shares, and the sampled parts of both variances.

        The outputs come first in each.
        """
        variance = np.where(self._varying & (self._variance > 0), self._variance, np.inf)
        return np.asarray(
            np.clip((of_control.T * self._control_variance + (sampled[0] - sampled[1]).T) / variance, 0, 1).T
        )

    def _pairs(self, sets: int) -> tuple[Array, Array]:
        """Two independent sets of points."""
        a, b = np.hsplit(sobol_points(2 * self._dim, self._affordable(sets)), 2)
        return self._box.drawn(a), self._box.drawn(b)

    def _changes(self, a: Array, b: Array) -> Array:
        """f(A with input i from B) − f(A): by model or control, output, input i and point."""
        at_a = self._both(a)
        changes = [
            self._both(np.where(np.arange(self._dim) == axis, b, a)) - at_a for axis in range(self._dim)
        ]
        return np.array(changes).transpose(1, 3, 0, 2)

    def sobol(self) -> tuple[Array, Array]:
        return self._sobol[0].copy(), self._sobol[1].copy()

    @cached_property
    def _sobol(self) -> tuple[Array, Array]:
        """Saltelli's and Jansen's sums: Vᵢ = mean f(B) × changeᵢ, and the total Tᵢ = mean changeᵢ² / 2."""
        a, b = self._pairs(self._dim + 2)
        changes, (first, total) = self._changes(a, b), self._control.sobol()
        total = self._shares(total, np.mean(changes**2, axis=-1) / 2)
        first = self._shares(first, np.einsum("cmk,ckim->cki", self._both(b), changes) / len(a))
        return np.minimum(first, total), total

    def interactions(self) -> Array:
        return self._interactions.copy()

    @cached_property
    def _interactions(self) -> Array:
        """The change of input i from A to B times that of input j from B to A has the mean Vᵢⱼ."""
        a, b = self._pairs(2 * self._dim + 2)
        products = self._changes(a, b) @ self._changes(b, a).swapaxes(2, 3) / len(a)
        sampled = (products + products.swapaxes(2, 3)) / 2 * (1 - np.eye(self._dim))
        # No pair explains more than either input does in all.
        most = np.minimum(self._sobol[1][:, None], self._sobol[1][:, :, None])
        return np.minimum(self._shares(self._control.interactions(), sampled), most)
