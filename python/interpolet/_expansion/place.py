"""A query's coordinates, as formulas of the user's inputs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._base.checks import Array
from .._inputs.box import Box
from .._inputs.inputs import Flag, Input, Whole
from .formulas import Formula, apply, below, clipped, formula_of

# As in src/posterior/warping.rs, whose formulas these are.
_STRAIGHT = 1e-8
_NEARLY_STRAIGHT = 1e-6
_STEEPEST = 4.0


class Place(NamedTuple):
    """A query in one model's box.

    Attributes:
        inputs: In the user's units.
        limits: The least and the greatest unit coordinate of each input, as rows.
    """

    inputs: Sequence[Formula]
    unit: Sequence[Formula]
    limits: Array

    @classmethod
    def of(cls, box: Box, inputs: Sequence[Formula]) -> "Place":
        unit = [_unit(item, x) for item, x in zip(box.inputs, inputs, strict=True)]
        return cls(inputs, unit, box.to_unit(box.limits.T).T)

    def within(self, box: Box) -> "Place":
        """In another model's box, beyond whose limits that model counts as constant."""
        limits = zip(self.inputs, box.limits.tolist(), strict=True)
        return Place.of(box, [clipped(x, low, high) for x, (low, high) in limits])


def rounded(value: Formula) -> Formula:
    return apply("floor", value + 0.5)


def _unit(item: Input, x: Formula) -> Formula:
    """`Input.unit`. Along a whole number it has no derivative."""
    if item.is_fixed:
        return formula_of(0.5)
    if item.core is not None:
        start, end = (math.asinh((limit - item.core[0]) / item.core[1]) for limit in (item.low, item.high))
        return (_asinh((x - item.core[0]) / item.core[1]) - start) / (end - start)
    if item.log and math.isfinite(item.high / item.low):
        return apply("log1p", (x - item.low) / item.low) / item.log_span
    if item.log:
        return (apply("log", x) - math.log(item.low)) / item.log_span
    is_whole = isinstance(item, Whole) and not isinstance(item, Flag)
    return ((apply("floor", x) if is_whole else x) - item.low) / (item.high - item.low)


def _asinh(z: Formula) -> Formula:
    sign = below(z, 0, -1, 1)
    return sign * apply("log", sign * z + apply("sqrt", 1 + z * z))


def warped(unit: Formula, a: float, *, continued: bool = False) -> Formula:
    """w = ln(1 + (eᵃ − 1) u) / a. Beyond [0, 1] it follows its tangents, or is `continued` while safe."""
    if a == 0:
        return unit
    if abs(a) < _STRAIGHT:
        inside = clipped(unit, 0, 1)
        return inside + 0.5 * a * inside * (1 - inside) + (1 + a * (0.5 - inside)) * (unit - inside)
    growth, low, high = math.expm1(a), 0.0, 1.0
    if continued and abs(a) >= _NEARLY_STRAIGHT:
        last = (min(math.exp(a), 1) / _STEEPEST - 1) / growth
        low, high = (last, math.inf) if a > 0 else (-math.inf, last)
    inside = clipped(unit, low, high)
    return apply("log1p", growth * inside) / a + growth / (a * (1 + growth * inside)) * (unit - inside)
