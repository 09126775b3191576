"""The global optimum of a model over its box: a wide sample, local descents, and scans along each input."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import one_blas_thread
from .._base.checks import Array
from .allowed import Allowed

# Descents start from this many of the best points.
_STARTS = 12
# Those lie at least this far apart along some input, so that they reach different optima.
_APART = 0.15
# The points of a scan along one input.
_SCAN = 65
# The most rounds of descending and scanning.
_ROUNDS = 20
# The points at which a descent that ends among failed runs is traced back.
_WAY_BACK = 129


class Found(NamedTuple):
    """An optimum's unit coordinates, and whether a better one lies among failed runs."""

    unit: Array
    avoids_failures: bool


class OptimumSearch:
    """For the least of `sign` times one output."""

    def __init__(self, allowed: Allowed, output: int, sign: int) -> None:
        self._allowed, self._box, self._output = allowed, allowed.model.box, output
        self._model, signed = allowed.model.for_output(output), sign * allowed.values[:, output]
        self._least, self._scale = signed.min() * sign, sign * (np.ptp(signed) or 1.0)
        # The kernel of a grid with ν ≤ ½ has no derivative.
        self._has_gradient = all(kernel.nu > 0.5 for kernel in allowed.model.kernels)

    def best(self) -> Found:
        unit = self._search(avoiding=False)
        avoids_failures = bool(self._allowed.is_risky(unit[None])[0])
        return Found(self._search(avoiding=True) if avoids_failures else unit, avoids_failures)

    def _search(self, *, avoiding: bool) -> Array:
        self._avoiding, starts = avoiding, list[Array]()
        left, values = self._allowed.sample, self._allowed.values
        violations = self._allowed.violations(left, values, avoiding=avoiding)
        order = np.lexsort(((values[:, self._output] - self._least) / self._scale, violations))
        left = left[order[: np.count_nonzero(violations == 0) or None]]
        if self._allowed.region.listed is not None:
            return np.asarray(left[0])
        while len(left) and len(starts) < _STARTS:
            starts.append(left[0].copy())
            left = left[np.abs(left - left[0]).max(axis=1) > _APART]
        return self._best_of(np.array([self._improved(start) for start in starts]))

    def _violations(self, unit: Array) -> Array:
        return self._allowed.violations(unit, None, avoiding=self._avoiding)

    def _best_of(self, points: Array) -> Array:
        """Of those that are allowed; or else the nearest to that."""
        return np.asarray(points[np.lexsort((self._cost(points), self._violations(points)))[0]])

    def _cost(self, unit: Array) -> Array:
        return np.asarray((self._model.mean(unit)[:, self._output] - self._least) / self._scale)

    def _improved(self, unit: Array) -> Array:
        for _ in range(_ROUNDS):
            ends = np.array([unit, self._allowed.region.towards(self._descended(unit)[None])[0]])
            way = np.linspace(ends[0], ends[1], _WAY_BACK) if self._violations(ends)[1] else ends
            unit = self._best_of(way)
            before = self._cost(unit[None])[0]
            for axis in np.flatnonzero([not item.is_fixed for item in self._box.inputs]).tolist():
                unit = self._best_of(self._line(unit, axis))
            unit = self._best_of(self._steps(unit))
            if self._cost(unit[None])[0] > before - 1e-9:
                break
        return unit

    def _line(self, unit: Array, axis: int) -> Array:
        """The point itself, and others along one input: all over its range, and at whole numbers nearby."""
        item = self._box.inputs[axis]
        along = np.linspace(0, 1, int(item.count if item.labels else min(item.count, _SCAN)))
        if item.count < math.inf:
            steps = 2.0 ** np.arange(math.log2(item.count)) / (item.count - 1)
            along = item.unit(
                self._box.along(axis, np.clip(np.r_[along, unit[axis] + steps, unit[axis] - steps], 0, 1))
            )
        line = np.tile(unit, (1 + len(along), 1))
        line[1:, axis] = along
        return line

    def _steps(self, unit: Array) -> Array:
        """The point; and under conditions, others with a discrete input changed and the rest adapted."""
        if not (self._allowed.condition and self._box.discrete):
            return unit[None]
        changed = []
        for axis in self._box.discrete:
            line, item = self._line(unit, axis)[1:], self._box.inputs[axis]
            steps = np.rint(np.abs(line[:, axis] - unit[axis]) * (item.count - 1))
            changed += list(np.unique(line[steps > 0 if item.labels else steps == 1], axis=0))
        return np.concatenate(
            [unit[None], self._allowed.region.towards(np.array(list(map(self._descended, changed))))]
        )

    def _descended(self, unit: Array) -> Array:
        """Along the continuous inputs."""
        from scipy.optimize import minimize

        if not (free := self._box.continuous).any():
            return unit

        def placed(moved: Array) -> Array:
            (point := unit.copy())[free] = moved
            return point[None]

        def gradient(moved: Array) -> Array:
            return np.asarray(self._model.gradient(placed(moved))[0, self._output, free] / self._scale)

        def cost(moved: Array) -> float:
            return float(self._cost(placed(moved))[0])

        solver: Any = {"method": "L-BFGS-B", "options": {"ftol": 1e-13, "gtol": 1e-9, "maxiter": 200}}
        if constraints := self._allowed.constraints(unit):
            solver = {"method": "SLSQP", "options": {"ftol": 1e-12}, "constraints": constraints}
        jacobian: Any = gradient if self._has_gradient else None
        with one_blas_thread():
            result = minimize(cost, unit[free], jac=jacobian, bounds=[(0.0, 1.0)] * int(free.sum()), **solver)
        return np.asarray(placed(np.clip(np.nan_to_num(result.x), 0, 1))[0])
