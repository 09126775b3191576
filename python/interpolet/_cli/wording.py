"""Numbers and points, as the summary and the report write them."""

from collections.abc import Iterable, Mapping
from typing import Any

from .streams import show

_HEADING = 14  # the width of a line's heading


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}" + "s" * (count != 1)


def written(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def spelled(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {written(value)}" for name, value in point.items())


def show_lines(lines: Iterable[tuple[str, str]]) -> None:
    """Each is a heading and its text."""
    for heading, text in lines:
        show(text, lead=f"  {heading:<{_HEADING - 1}} ")
