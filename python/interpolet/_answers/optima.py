"""The global optimum of a model over its box: a wide sample, local descents, and scans along each input."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import one_blas_thread
from .._base.checks import Array
from .._fitting.model import FittedModel
from .._posterior.points import all_points, sobol_points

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


class Optimum(NamedTuple):
    """Where a model is best, in the user's units; its value there, and that value's error bar.

    For a choice, `x` holds the label's index, as every array does, even if the labels are numbers.
    """

    x: Array
    value: float
    std: float


class OptimumSearch:
    """It keeps its first sample, which all outputs share."""

    def __init__(self, model: FittedModel) -> None:
        box = self._box = model.box
        self._whole = model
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

    def best(self, output: int, sign: int) -> Optimum:
        """The least of `sign` times one output."""
        signed, self._model = sign * self._values[:, output], self._whole.for_output(output)
        self._output, self._least, self._scale = output, signed.min() * sign, sign * (np.ptp(signed) or 1.0)
        starts = self._starts(signed)
        unit = (
            starts[0]
            if self._is_listed
            else min(map(self._improved, starts), key=lambda end: self._cost(end[None])[0])
        )
        x = np.clip(self._box.from_unit(unit[None]), *self._box.limits.T)
        value, std = (float(answer(unit[None])[0, output]) for answer in (self._model.mean, self._model.std))
        return Optimum(x[0], value, std)

    def _cost(self, unit: Array) -> Array:
        return np.asarray((self._model.mean(unit)[:, self._output] - self._least) / self._scale)

    def _starts(self, costs: Array) -> list[Array]:
        left, starts = self._unit[np.argsort(costs, kind="stable")], list[Array]()
        while len(left) and len(starts) < _STARTS:
            starts.append(left[0].copy())
            left = left[np.abs(left - left[0]).max(axis=1) > _APART]
        return starts

    def _improved(self, unit: Array) -> Array:
        for _ in range(_ROUNDS):
            before = self._cost((unit := self._descended(unit))[None])[0]
            for axis in np.flatnonzero([not item.is_fixed for item in self._box.inputs]).tolist():
                line = self._line(unit, axis)
                unit = line[np.argmin(self._cost(line))]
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

        options: Any = {"ftol": 1e-13, "gtol": 1e-9, "maxiter": 200}
        jacobian: Any = gradient if self._has_gradient else None
        with one_blas_thread():
            result = minimize(
                cost,
                unit[free],
                jac=jacobian,
                method="L-BFGS-B",
                bounds=[(0.0, 1.0)] * int(free.sum()),
                options=options,
            )
        return np.asarray(placed(result.x)[0])
