"""Small charts as SVG. They cost next to nothing, need no library, and stay sharp on a phone."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array

_WIDTH = 300  # this and the following are in pixels
_HEIGHT = 215
_TOP = 8
_RIGHT = 16
_BOTTOM = 36
_CHARACTER = 6.6  # the width of one
_TICKS = 5  # the most along an axis
_PADDING = 0.04  # of the values' range, at each end of an axis
_MOST_DIGITS = 15
_LONGEST_LABEL = 30


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    log: bool = False

    @classmethod
    def around(cls, label: str, values: ArrayLike, *, log: bool = False) -> "Axis":
        """With some room at each end."""
        places = np.log(values) if log else np.asarray(values, float)
        places = places[np.isfinite(places)] if np.isfinite(places).any() else np.zeros(1)
        low, high = places.min(), places.max()
        room = max(_PADDING * (high - low), 1e-9 * abs(high)) or 1.0
        low, high = np.exp([low - room, high + room]) if log else (low - room, high + room)
        return cls(label, float(low), float(high), log)

    def shares(self, values: ArrayLike) -> Array:
        straightened = np.log if self.log else np.asarray
        low, high = straightened([self.low, self.high])
        return np.asarray((straightened(values) - low) / (high - low))

    def ticks(self) -> dict[float, str]:
        """Round values, with their texts."""
        if self.log and len(powers := _round_values(math.log10(self.low), math.log10(self.high), 1)[0]) > 1:
            return {10**power: _short(f"{10**power:.4g}") for power in powers}
        if self.log and self.high > 10 * self.low:
            power = 10.0 ** math.floor(math.log10(self.low))
            values = [
                factor * power for factor in (2, 5, 10, 20, 50) if self.low <= factor * power <= self.high
            ]
            return {value: _short(f"{value:.4g}") for value in values}
        values, step = _round_values(self.low, self.high, 0)
        needed = math.floor(math.log10(max(-self.low, self.high))) - math.floor(math.log10(step)) + 1
        return {value: _short(f"{value:.{min(max(needed, 5), _MOST_DIGITS)}g}") for value in values}


def _short(number: str) -> str:
    mantissa, _, power = number.partition("e")
    return f"{mantissa}e{int(power)}" if power else number


def _round_values(low: float, high: float, least_step: float) -> tuple[list[float], float]:
    rough = max((high - low) / _TICKS, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= rough)
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)], step


class Chart:
    """Each method draws one thing. `style` names a class of report.css."""

    def __init__(self, x: Axis, y: Axis, *, has_levels: bool = True) -> None:
        self._x, self._y, self._shapes = x, y, list[str]()
        self._levels = y.ticks() if has_levels else {}
        self._left = _RIGHT + 6 * has_levels + _CHARACTER * max(map(len, self._levels.values()), default=0)

    def _across(self, x: ArrayLike) -> Array:
        return np.asarray(self._left + self._x.shares(x) * (_WIDTH - self._left - _RIGHT))

    def _down(self, y: ArrayLike) -> Array:
        return np.asarray(_TOP + (1 - np.clip(self._y.shares(y), 0, 1)) * (_HEIGHT - _TOP - _BOTTOM))

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        pairs = np.column_stack(np.broadcast_arrays(self._across(x), self._down(y)))
        return [f"{across:.1f} {down:.1f}" for across, down in pairs[np.isfinite(pairs).all(axis=1)].tolist()]

    def _path(self, style: str, course: str) -> None:
        self._shapes += [f'<path class="{style}" d="{course}"/>'] * bool(course.strip("MZ"))

    def line(self, x: ArrayLike, y: ArrayLike, style: str = "line") -> None:
        self._path(style, "M" + "L".join(self._points(x, y)))

    def area(self, x: Array, low: ArrayLike, high: ArrayLike, style: str = "area") -> None:
        self._path(style, "M" + "L".join(self._points(x, high) + self._points(x, low)[::-1]) + "Z")

    def dots(self, x: ArrayLike, y: ArrayLike) -> None:
        self._path("dots", "".join(f"M{point}h0" for point in self._points(x, y)))

    def uprights(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, style: str) -> None:
        ends = zip(self._points(x, low), self._points(x, high), strict=False)
        self._path(style, "".join(f"M{start}L{end}" for start, end in ends))

    def _frame(self) -> str:
        floor, right, parts = _HEIGHT - _BOTTOM, _WIDTH - _RIGHT, []
        for value, text in self._levels.items():
            down = float(self._down(value))
            parts.append(f'<path class="grid" d="M{self._left:.1f} {down:.1f}H{right}"/>')
            parts.append(f'<text class="level" x="{self._left - 5:.1f}" y="{down + 4:.1f}">{text}</text>')
        ticks = self._x.ticks()
        needed = _CHARACTER * sum(len(text) + 2 for text in ticks.values())
        for value, text in list(ticks.items())[:: max(math.ceil(needed / (right - self._left)), 1)]:
            across = float(self._across(value))
            parts.append(f'<path class="grid" d="M{across:.1f} {_TOP}V{floor}"/>')
            parts.append(f'<text x="{across:.1f}" y="{floor + 14}">{text}</text>')
        parts.append(f'<text x="{(self._left + right) / 2:.1f}" y="{_HEIGHT - 4}">{_label(self._x)}</text>')
        parts.append(f'<text transform="translate(10 {floor // 2}) rotate(-90)">{_label(self._y)}</text>')
        return "".join(parts)

    def svg(self, description: str) -> str:
        return (
            f'<svg class="drawing" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
            f'aria-label="{escape(description)}">{self._frame()}{"".join(self._shapes)}</svg>'
        )


def _label(axis: Axis) -> str:
    is_long = len(axis.label) > _LONGEST_LABEL
    return escape(axis.label[: _LONGEST_LABEL - 1] + "…" if is_long else axis.label)


def legend(names: Sequence[str]) -> str:
    """For lines of the styles "series-0" and so on."""
    keys = (f'<li><span class="key series-{at}"></span>{escape(name)}</li>' for at, name in enumerate(names))
    return f'<ul class="keys">{"".join(keys)}</ul>'
