"""Where a model's optimum or front may lie: within the conditions and the rows' ties, and where runs work."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array, Mask
from .._fitting.model import FittedModel
from .._posterior.points import sobol_points
from .conditions import Condition, sizes_of
from .coverage import SLACK, Tie
from .region import Region
from .under import RiskOf

# The points of the first sample.
_SAMPLE = 8192
# The most of the model's runs that join them.
_RUNS = 20_000
# The most risk of failing at an optimum. A failed run is then nearly twice as far as one that worked.
_MOST_RISK = 0.1
# A descent aims this share of a margin's usual size inside, since it meets its constraints only so well.
_INSET = 1e-9
# Derivatives are differences over this much of a unit coordinate.
_DIFFERENCE = 1e-6


class Allowed:
    """Points are rows of unit coordinates.

    Args:
        equations: Those that all rows satisfy.
        risk: To keep away from failed runs.

    Attributes:
        sample: Points all over the region, from which searches start.
        values: All outputs there.
    """

    def __init__(
        self,
        model: FittedModel,
        condition: Condition,
        equations: Sequence[Tie] = (),
        risk: RiskOf | None = None,
    ) -> None:
        box, runs = model.box, model.data.points
        self.model, self.region, self._equations, self._risk = model, Region(box, condition), equations, risk
        at_runs = box.to_unit(runs.points(0, min(runs.size, _RUNS)))
        if self.region.listed is None:
            even = sobol_points(box.dim, _SAMPLE, seed=5)
            # Optima like faces and corners.
            even[1::2] = np.clip(2 * even[1::2] - 0.5, 0, 1)
            self.sample = np.r_[self.region.entered(np.r_[even, at_runs]), self.region.example[None]]
        else:
            self.sample = self.region.listed
        self.values = model.mean(self.sample)
        on_outputs = condition.on_outputs.scaled_to(box.from_unit(at_runs), model.mean(at_runs))
        self.condition = Condition.all_of([self.region.condition, on_outputs])
        self._constrained = model.for_output(*condition.outputs)
        everywhere = np.r_[self.sample, self.region.snapped(sobol_points(box.dim, _SAMPLE // 16))]
        self._sizes = sizes_of(self._margins(everywhere, None)) if condition else np.empty(0)

    def _margins(self, unit: Array, values: Array | None) -> Array:
        values = self._constrained.mean(unit) if values is None else values
        return self.condition.margins(self.model.box.from_unit(unit), values)

    def is_feasible(self, unit: Array) -> Mask:
        """Whether the user's conditions hold."""
        return np.asarray(self.condition.combined(self._margins(unit, None)) > 0)

    def is_risky(self, unit: Array) -> Mask:
        return np.zeros(len(unit), bool) if self._risk is None else self._risk.probability(unit) > _MOST_RISK

    def violations(self, unit: Array, values: Array | None, *, avoiding: bool) -> Array:
        """Zero where a point is allowed. Broken conditions on outputs give less than one, all else more."""
        violations = np.zeros(len(unit))
        if self.condition:
            margins = self.condition.combined(self._margins(unit, values) / self._sizes)
            shortfalls = np.maximum(-margins, np.finfo(float).tiny)
            violations += (margins <= 0) * shortfalls / (1 + shortfalls) + 2 * ~self.region.contains(unit)
        for equation in self._equations:
            violations += equation.is_broken(unit, 0)
        return violations + self.is_risky(unit) if avoiding else violations

    def constraints(self, start: Array) -> list[dict[str, Any]]:
        """For SLSQP, in the continuous coordinates. Of each clause, what holds best at the `start`."""
        free = self.model.box.continuous
        constraints = [_inequalities(equation, start, free) for equation in self._equations]
        if not self.condition:
            return constraints
        chosen = self.condition.deciding(self._margins(start[None], None) / self._sizes)[0]
        insets = np.array([0 if self.condition.comparisons[at].tolerance else _INSET for at in chosen])

        def margins(moved: Array) -> Array:
            (unit := np.tile(start, (len(moved), 1)))[:, free] = moved
            return np.asarray((self._margins(unit, None) / self._sizes)[:, chosen] - insets)

        def jacobian(moved: Array) -> Array:
            low, high = (np.clip(moved + way * _DIFFERENCE * np.eye(len(moved)), 0, 1) for way in (-1, 1))
            return np.asarray((margins(high) - margins(low)).T / (high - low).diagonal())

        return [*constraints, {"type": "ineq", "fun": lambda moved: margins(moved[None])[0], "jac": jacobian}]


def _inequalities(tie: Tie, unit: Array, free: Mask) -> dict[str, Any]:
    """The tie as SLSQP takes it, for the `free` coordinates of the point `unit`."""
    held, signs = unit[~free] @ tie.weights[~free], np.array([1.0, -1.0])
    slopes, offsets = np.outer(signs, tie.weights[free]), signs * (held - np.array([tie.low, tie.high]))
    return {
        "type": "ineq",
        "fun": lambda moved: slopes @ moved + offsets + SLACK / 2,
        "jac": lambda _: slopes,
    }
