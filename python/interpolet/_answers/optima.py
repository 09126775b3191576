"""The global optimum of a model over its box: a wide sample, local descents, and scans along each input."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.blas import one_blas_thread
from .._base.checks import Array, Mask
from .._fitting.model import FittedModel
from .._posterior.points import all_points, sobol_points
from .coverage import SLACK, Tie

# The points of the first sample.
_SAMPLE = 8192
# The most of the model's runs that join them.
_RUNS = 20_000
# Descents start from this many of the best points.
_STARTS = 12
# Those lie at least this far apart along some input, so that they reach different optima.
_APART = 0.15
# The points of a scan along one input.
_SCAN = 65
# The most rounds of descending and scanning.
_ROUNDS = 20
# The most risk of failing at an optimum. A failed run is then nearly twice as far as one that worked.
_MOST_RISK = 0.1
# The points at which a descent that ends among failed runs is traced back.
_WAY_BACK = 129


class Optimum(NamedTuple):
    """Where a model is best, in the user's units; its value there, and that value's error bar.

    For a choice, `x` holds the label's index, as every array does, even if the labels are numbers.
    """

    x: Array
    value: float
    std: float


class Found(NamedTuple):
    """An optimum, its unit coordinates, and whether a better one lies among failed runs."""

    optimum: Optimum
    unit: Array
    avoids_failures: bool


class OptimumSearch:
    """It keeps its first sample, which all outputs share.

    Args:
        equations: Those that all rows satisfy, and so must the optimum.
        risk: To keep away from failed runs.
    """

    def __init__(
        self, model: FittedModel, equations: Sequence[Tie] = (), risk: _core.FailureRisk | None = None
    ) -> None:
        box = self._box = model.box
        self._whole, self._equations, self._risk = model, equations, risk
        points = model.data.points
        self._is_listed = box.count <= 8 * _SAMPLE
        if self._is_listed:
            self._unit = all_points(box)
        else:
            even = sobol_points(box.dim, _SAMPLE, seed=5)
            # Optima like faces and corners.
            even[1::2] = np.clip(2 * even[1::2] - 0.5, 0, 1)
            self._unit = np.clip(
                box.to_unit(np.r_[box.from_unit(even), points.points(0, min(points.size, _RUNS))]), 0, 1
            )
        self._values = model.mean(self._unit)
        # The kernel of a grid with ν ≤ ½ has no derivative.
        self._has_gradient = all(kernel.nu > 0.5 for kernel in model.kernels)

    def best(self, output: int, sign: int) -> Found:
        """The least of `sign` times one output."""
        signed, self._model = sign * self._values[:, output], self._whole.for_output(output)
        self._output, self._least, self._scale = output, signed.min() * sign, sign * (np.ptp(signed) or 1.0)
        unit = self._search(signed, None)
        if avoids_failures := bool(self._risk and self._risk.probability(unit[None])[0] > _MOST_RISK):
            unit = self._search(signed, self._risk)
        x = np.clip(self._box.from_unit(unit[None]), *self._box.limits.T)
        value, std = (float(answer(unit[None])[0, output]) for answer in (self._model.mean, self._model.std))
        return Found(Optimum(x[0], value, std), unit, avoids_failures)

    def _search(self, costs: Array, avoided: _core.FailureRisk | None) -> Array:
        self._avoided = avoided
        is_allowed = self._allows(self._unit)
        # Where every run failed for some output, no point is allowed.
        starts = self._starts(costs, is_allowed if is_allowed.any() else ~is_allowed)
        if self._is_listed:
            return starts[0]
        return min(map(self._improved, starts), key=lambda end: self._cost(end[None])[0])

    def _allows(self, unit: Array) -> Mask:
        is_allowed = np.ones(len(unit), bool)
        for equation in self._equations:
            is_allowed &= ~equation.is_broken(unit, 0)
        if self._avoided is not None:
            is_allowed &= self._avoided.probability(unit) <= _MOST_RISK
        return is_allowed

    def _best_of(self, points: Array) -> Array:
        """Of those that are allowed; or else the first."""
        return np.asarray(points[np.argmin(np.where(self._allows(points), self._cost(points), np.inf))])

    def _cost(self, unit: Array) -> Array:
        return np.asarray((self._model.mean(unit)[:, self._output] - self._least) / self._scale)

    def _starts(self, costs: Array, is_allowed: Mask) -> list[Array]:
        left, starts = self._unit[is_allowed][np.argsort(costs[is_allowed], kind="stable")], list[Array]()
        while len(left) and len(starts) < _STARTS:
            starts.append(left[0].copy())
            left = left[np.abs(left - left[0]).max(axis=1) > _APART]
        return starts

    def _improved(self, unit: Array) -> Array:
        for _ in range(_ROUNDS):
            end = self._descended(unit)
            unit = end if self._allows(end[None])[0] else self._best_of(np.linspace(unit, end, _WAY_BACK))
            before = self._cost(unit[None])[0]
            for axis in np.flatnonzero([not item.is_fixed for item in self._box.inputs]).tolist():
                unit = self._best_of(self._line(unit, axis))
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
        if self._equations:
            constraints = [_inequalities(equation, unit, free) for equation in self._equations]
            solver = {"method": "SLSQP", "options": {"ftol": 1e-12}, "constraints": constraints}
        jacobian: Any = gradient if self._has_gradient else None
        with one_blas_thread():
            result = minimize(cost, unit[free], jac=jacobian, bounds=[(0.0, 1.0)] * int(free.sum()), **solver)
        return np.asarray(placed(np.clip(result.x, 0, 1))[0])


def _inequalities(tie: Tie, unit: Array, free: Mask) -> dict[str, Any]:
    """The tie as SLSQP takes it, for the `free` coordinates of the point `unit`."""
    held, signs = unit[~free] @ tie.weights[~free], np.array([1.0, -1.0])
    slopes, offsets = np.outer(signs, tie.weights[free]), signs * (held - np.array([tie.low, tie.high]))
    return {
        "type": "ineq",
        "fun": lambda moved: slopes @ moved + offsets + SLACK / 2,
        "jac": lambda _: slopes,
    }
