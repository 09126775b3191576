"""An input along an axis of a plot."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.iso8601 import DAY
from .._errors import optional
from .clock import Clock
from .inputs import Input
from .times import Kind, zone_called

_FEW_DECADES = 100  # a logarithmic axis whose ends differ by a smaller factor gets plain numbers as labels
_UNITS_IN_A_DAY = {
    "days": 1,
    "h": 24,
    "min": 1440,
    "s": DAY,
    "ms": DAY * 1e3,
    "µs": DAY * 1e6,
    "ns": DAY * 1e9,
}
_FEWEST_UNITS = 3  # that an axis of durations spans
# Matplotlib's dates lie between these days from 1970, with room for ticks: the years 600 and 9400.
_EARLIEST_DAY = -500_000
_LATEST_DAY = 2_700_000


def as_text(name: str) -> str:
    """A name that Matplotlib does not read as a formula."""
    return name.replace("$", r"\$")


def plotted(item: Input, x: Array) -> NDArray[Any]:
    """Values as the input's axis holds them: dates as dates, in UTC, and other times in a handy unit."""
    if item.clock is None:
        return x
    if _has_date_axis(item, item.clock):
        return np.rint((x * DAY + item.clock.origin) * 1e6).astype("M8[us]")
    return x * _UNITS_IN_A_DAY[_unit_of(item)]


def _has_date_axis(item: Input, clock: Clock) -> bool:
    """Matplotlib resolves no more than microseconds, so a range of seconds counts from its start."""
    is_long = item.is_fixed or (item.high - item.low) * DAY >= 60
    return clock.kind is not Kind.DURATION and is_long and _EARLIEST_DAY < item.low <= item.high < _LATEST_DAY


def _unit_of(item: Input) -> str:
    span = (item.high - item.low) or abs(item.low)
    return next((unit for unit, count in _UNITS_IN_A_DAY.items() if span * count >= _FEWEST_UNITS), "ns")


def _label_times(axis: Any, item: Input, clock: Clock) -> None:
    if not _has_date_axis(item, clock):
        axis.set_label_text(as_text(f"{item.name} [{str(clock).replace('days', _unit_of(item))}]"))
        return
    dates, zone = optional("matplotlib.dates", "plot"), zone_called(clock.zone)
    axis.set_major_locator(locator := dates.AutoDateLocator(zone, minticks=3, maxticks=8))
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    if clock.kind is Kind.ZONED:
        axis.set_label_text(as_text(f"{item.name} [{zone}]"))


def label_input(ax: Any, which: str, item: Input) -> None:
    """`which` is "x" or "y"."""
    ax.set(**{f"{which}label": as_text(item.name), f"{which}scale": "log" if item.log else "linear"})
    axis = getattr(ax, f"{which}axis")
    if item.clock:
        _label_times(axis, item, item.clock)
    elif item.labels:
        is_crowded = which == "x" and sum(len(str(label)) for label in item.labels) > 30
        axis.set_ticks(
            range(len(item.labels)), [as_text(str(label)) for label in item.labels], rotation=60 * is_crowded
        )
    elif item.count < float("inf"):
        axis.get_major_locator().set_params(integer=True)
    elif item.log:
        _plain_ticks(axis)


def _plain_ticks(axis: Any) -> None:
    """Within a decade or two, Matplotlib's own labels on a logarithmic axis run into each other."""
    from matplotlib import ticker

    from .log_ticks import PlainFormatter, RoomyLocator

    low, high = axis.get_data_interval()
    if 0 < high < _FEW_DECADES * low:
        axis.set_major_locator(RoomyLocator())
        axis.set_major_formatter(PlainFormatter())
        axis.set_minor_locator(ticker.NullLocator())
