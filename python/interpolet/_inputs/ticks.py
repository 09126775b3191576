"""An input along an axis of a plot."""

from typing import Any

from .inputs import Input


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
            range(len(item.labels)), [as_text(str(own)) for own in item.labels], rotation=60 * is_crowded
        )
    elif item.count < float("inf"):
        axis.get_major_locator().set_params(integer=True)
    elif item.log:
        ax.tick_params(axis=which, which="minor", labelsize="x-small")
