"""Ticks for a logarithmic input. Importing this needs Matplotlib."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.textpath import text_to_path

from .._base.checks import Array

_HALF_DECADE = 5  # an axis whose ends differ by at most this factor gets even ticks
_MOST_EVEN = 4  # steps between even ticks
_GAP = 0.7  # between two labels, in font sizes
_POINTS_PER_INCH = 72


class RoomyLocator(ticker.Locator):
    """The densest round ticks whose labels keep apart, at the size at which the axis is drawn."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        return self.tick_values(*sorted(axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Any:
        shown = [ticks[(ticks >= vmin) & (ticks <= vmax)] for ticks in _candidates(vmin, vmax)]
        usable = [ticks for ticks in shown if len(ticks) > 1] or shown
        return next((ticks for ticks in usable if self._has_room(ticks, vmax / vmin)), usable[-1][:1])

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        (usual := ticker.LogLocator()).set_axis(self.axis)
        return usual.nonsingular(v0, v1)

    def _has_room(self, ticks: Array, ratio: float) -> bool:
        axis: Any = self.axis
        font, box = axis.majorTicks[0].label1.get_fontproperties(), axis.axes.bbox
        size, is_level = font.get_size_in_points(), axis.axis_name == "x"
        length = (box.width if is_level else box.height) * _POINTS_PER_INCH / axis.figure.dpi
        widths = np.array(
            [
                text_to_path.get_text_width_height_descent(label, font, False)[0] if is_level else size
                for label in axis.get_major_formatter().format_ticks(ticks)
            ]
        )
        steps = length * np.diff(np.log(ticks)) / np.log(ratio)
        return bool(np.all(steps >= (widths[1:] + widths[:-1]) / 2 + _GAP * size))


def _candidates(low: float, high: float) -> Iterator[Array]:
    """From dense to sparse."""
    if high > _HALF_DECADE * low:
        decades = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        for multiples in ((1, 2, 5), (1, 3), (1,)):
            yield np.outer(10**decades, multiples).ravel()
        for stride in range(2, len(decades)):
            yield 10 ** decades[decades % stride == 0]
    else:
        for steps in range(_MOST_EVEN, 0, -1):
            yield (even := np.asarray(ticker.MaxNLocator(steps).tick_values(low, high)))
        yield even[(even >= low) & (even <= high)][[0, -1]]


class PlainFormatter(ticker.Formatter):
    """Plain numbers, with enough digits to tell the ticks apart."""

    _LEAST_DIGITS = 6
    _MOST_DIGITS = 15

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        for digits in range(self._LEAST_DIGITS, self._MOST_DIGITS + 1):
            labels = [f"{value:.{digits}g}" for value in values]
            if np.allclose(list(map(float, labels)), values, 10.0**-self._MOST_DIGITS * 10, 0):
                break
        return labels
