"""An input along an axis of a plot."""

from typing import Any

from .inputs import Input

_FEW_DECADES = 100  # a logarithmic axis whose ends differ by a smaller factor gets ticks at 1, 2 and 5
_HALF_DECADE = 5  # one whose ends differ by at most this factor gets even ticks


def as_text(name: str) -> str:
    """A name that Matplotlib does not read as a formula."""
    return name.replace("$", r"\$")


def label_input(ax: Any, which: str, item: Input) -> None:
    """`which` is "x" or "y"."""
    ax.set(**{f"{which}label": as_text(item.name), f"{which}scale": "log" if item.log else "linear"})
    axis = getattr(ax, f"{which}axis")
    if item.labels:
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

    low, high = axis.get_data_interval()
    if 0 < high < _FEW_DECADES * low:
        is_wide = high > _HALF_DECADE * low
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if is_wide else ticker.MaxNLocator(4))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())
