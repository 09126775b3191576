"""The part of the box where the conditions on the inputs hold, and the way to it from any point."""

import numpy as np

from .._base.checks import Array, Mask
from .._inputs.box import Box
from .._posterior.points import all_points, sobol_points
from .conditions import Condition, sizes_of

# The points from which tolerances are set, and a first one within the region is sought.
_SAMPLE = 4096
# A box with at most this many points is listed.
MOST_LISTED = 1 << 16
# The most steps of Newton's method towards the region.
_STEPS = 30
# It aims this share of a margin's usual size inside, so that rounding cannot put it outside.
_INSET = 1e-11
# Derivatives are differences over this much of a unit coordinate.
_DIFFERENCE = 1e-6
# Keeps the steps finite where conditions depend on each other, as the halves of an equation do.
_RIDGE = 1e-10


class Region:
    """Points are rows of unit coordinates.

    Attributes:
        listed: All its points, if the box has few.
        example: One of its points.

    Raises:
        ValueError: If no point is found in it.
    """

    def __init__(self, box: Box, condition: Condition | None = None) -> None:
        self.box, self.condition = box, (condition or Condition()).on_inputs
        self.listed = all_points(box) if box.count <= MOST_LISTED else None
        self._sizes = self._insets = np.empty(0)
        self.example: Array = self.snapped(np.full((1, box.dim), 0.5))[0]
        if not self.condition:
            return
        sample = self.snapped(sobol_points(box.dim, _SAMPLE, seed=2)) if self.listed is None else self.listed
        self.condition = self.condition.scaled_to(points := box.from_unit(sample), points[:, :0])
        self._sizes = sizes_of(self.condition.margins(points, points[:, :0]))
        tolerances = np.array([comparison.tolerance for comparison in self.condition.comparisons])
        self._insets = np.where(tolerances > 0, tolerances / self._sizes, _INSET)
        if self.listed is not None:
            self.listed = inside = sample[self.contains(sample)]
        elif not len(inside := sample[self.contains(sample)]):
            inside = self.entered(sample[: _SAMPLE // 16])
            inside = inside if len(inside) else self.entered(sample)
        if not len(inside):
            raise ValueError(
                "where: no point within the bounds was found that meets the conditions on the inputs"
            )
        self.example = inside[0]

    def snapped(self, unit: Array) -> Array:
        """Within the cube, and at the nearest whole numbers and labels."""
        unit = np.clip(unit, 0, 1)
        for axis in np.flatnonzero(~self.box.continuous).tolist():
            unit[:, axis] = self.box.inputs[axis].unit(self.box.along(axis, unit[:, axis]))
        return unit

    def margins(self, unit: Array) -> Array:
        """Each comparison's, over its usual size. Whole numbers are not rounded."""
        along = self.box.domain.along
        points = np.column_stack([along(axis, np.ascontiguousarray(u)) for axis, u in enumerate(unit.T)])
        return np.asarray(self.condition.margins(points, points[:, :0]) / self._sizes)

    def contains(self, unit: Array) -> Mask:
        if not self.condition:
            return np.ones(len(unit), bool)
        return self.condition.holds(points := self.box.from_unit(unit), points[:, :0])

    def entered(self, unit: Array) -> Array:
        """For each row a point of the region nearby, but for those from which none was reached."""
        moved = self.towards(unit)
        return moved[self.contains(moved)]

    def towards(self, unit: Array) -> Array:
        """Whole numbers first move as if they were continuous. They are then rounded one by one."""
        unit = self.snapped(unit)
        if not self.condition or not len(rows := np.flatnonzero(~self.contains(unit))):
            return unit
        whole = [axis for axis in self.box.discrete if not self.box.label_counts[axis]]
        is_free = self.box.continuous | np.isin(np.arange(self.box.dim), whole)
        moved = self._projected(unit[rows], is_free)
        for axis in whole:
            moved[:, axis], is_free[axis] = self.snapped(moved)[:, axis], False
            moved = self._projected(moved, is_free)
        unit[rows] = moved
        return unit

    def jacobian(self, unit: Array, is_free: Mask) -> Array:
        """Of the `margins`, by row, comparison and input."""
        jacobian = np.zeros((len(unit), len(self._sizes), self.box.dim))
        for axis in np.flatnonzero(is_free):
            ends = np.array([unit, unit])
            ends[:, :, axis] = np.clip(unit[:, axis] + [[-_DIFFERENCE], [_DIFFERENCE]], 0, 1)
            low, high = np.split(self.margins(np.concatenate(ends)), 2)
            jacobian[..., axis] = (high - low) / np.diff(ends[:, :, axis], axis=0).T
        return jacobian

    def _projected(self, unit: Array, is_free: Mask) -> Array:
        """By least steps onto the clauses that are broken or only just hold."""
        rows = np.arange(len(unit))
        for _ in range(_STEPS if is_free.any() else 0):
            margins = self.margins(unit[rows])
            is_outside = self.condition.combined(margins - self._insets / 2) <= 0
            if not len(rows := rows[is_outside]):
                break
            at = unit[rows]
            chosen = np.arange(len(rows))[:, None], self.condition.deciding(margins[is_outside])
            lacking = (self._insets - margins[is_outside])[chosen]
            is_active = lacking > -self._insets[chosen[1]] / 2
            jacobian = self.jacobian(at, is_free)[chosen] * is_active[..., None]
            step = _least_step(jacobian, lacking * is_active)
            is_blocked = ((at <= 0) & (step < 0)) | ((at >= 1) & (step > 0))
            unit[rows] = np.clip(at + _least_step(jacobian * ~is_blocked[:, None], lacking * is_active), 0, 1)
        return unit


def _least_step(jacobian: Array, wanted: Array) -> Array:
    """For each row the shortest s with J s = `wanted`."""
    lengths = np.maximum(np.linalg.norm(jacobian, axis=2), _RIDGE)
    rows = jacobian / lengths[..., None]
    gram = rows @ rows.swapaxes(1, 2) + _RIDGE * np.eye(jacobian.shape[1])
    return np.asarray((rows.swapaxes(1, 2) @ np.linalg.solve(gram, (wanted / lengths)[..., None]))[..., 0])
