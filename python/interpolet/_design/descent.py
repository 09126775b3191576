"""The optimum of some emulators within a trust region, which gives an optimum its last digits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._answers.region import Region
from .._base.checks import Array, Mask
from .improvement import Emulators, Limits

# A margin must be this many of its error bars.
_BACK_OFF = 0.7
# The most steps of SLSQP.
_STEPS = 40


def descended(emulators: Emulators, region: Region, centre: Array, limits: Limits) -> Array:
    """Points near the constrained minimum of the first cost. Whole numbers first move as if continuous."""
    box = region.box
    is_ordered = np.array([item.count > 1 and not item.labels for item in box.inputs])
    relaxed = _solved(emulators, region, centre, limits, is_ordered)
    if np.array_equal(is_ordered, box.continuous):
        return relaxed[None]
    starts = np.unique(region.snapped(np.array([relaxed, centre])), axis=0)
    return np.array([_solved(emulators, region, start, limits, box.continuous) for start in starts])


def _solved(emulators: Emulators, region: Region, start: Array, limits: Limits, is_free: Mask) -> Array:
    """In the emulators' coordinates. Of each clause, what holds best at the `start` is kept."""
    from scipy.optimize import minimize

    if not is_free.any() or emulators.costs[0] is None:
        return start
    frame, criterion = emulators.costs[0].frame, emulators.criterion(None)
    inner, low, high = frame.inward(np.array([start, limits.low, limits.high]))
    latest: dict[bytes, Array] = {}

    def placed(moved: Array) -> Array:
        point: Array = inner.copy()
        point[is_free] = moved
        return point

    def sides(moved: Array) -> Array:
        """For the cost and each margin: its value, and then its derivatives."""
        if (key := moved.tobytes()) not in latest:
            marginals = criterion.marginals(placed(moved)).reshape(-1, 1 + len(start), 2)[
                :, np.r_[True, is_free]
            ]
            marginals[1:, :, 0] -= _BACK_OFF * marginals[1:, :, 1]
            latest.clear()
            latest[key] = marginals[..., 0]
        return latest[key]

    def cost(moved: Array) -> Any:
        return sides(moved)[0, 0], sides(moved)[0, 1:].copy()

    chosen = [
        1 + max(clause, key=lambda at: sides(inner[is_free])[1 + at, 0]) for clause in emulators.clauses
    ]
    constraints: list[Any] = [
        {
            "type": "ineq",
            "fun": lambda moved: sides(moved)[chosen, 0],
            "jac": lambda moved: sides(moved)[chosen, 1:],
        }
    ] * bool(chosen)
    if region.condition:
        stretches = 1 / frame.axes.diagonal()[is_free]
        constraints.append(
            _within(region, start, lambda moved: frame.outward(placed(moved)[None]), is_free, stretches)
        )
    solver: Any = {"jac": True, "method": "SLSQP", "options": {"ftol": 1e-10, "maxiter": _STEPS}}
    bounds = list(zip(low[is_free], high[is_free], strict=True))
    result = minimize(cost, inner[is_free], bounds=bounds, constraints=constraints, **solver)
    return np.asarray(
        np.clip(frame.outward(placed(np.nan_to_num(result.x))[None])[0], limits.low, limits.high)
    )


def _within(
    region: Region, start: Array, unit_of: Callable[[Array], Array], is_free: Mask, stretches: Array
) -> Any:
    """The conditions on the inputs, as SLSQP takes them."""
    chosen = region.condition.deciding(region.margins(start[None]))[0]
    return {
        "type": "ineq",
        "fun": lambda moved: region.margins(np.clip(unit_of(moved), 0, 1))[0, chosen],
        "jac": lambda moved: (
            region.jacobian(np.clip(unit_of(moved), 0, 1), is_free)[0, chosen][:, is_free] * stretches
        ),
    }
