"""What is learnt of a table."""

from dataclasses import dataclass
from typing import Any, Self

from .._base import checks
from .._posterior.interface import Hyperparameters
from .._posterior.transforms import Transform, checked_warpings

_HIGHEST_DEGREE = 5


@dataclass(frozen=True)
class TableHyperparameters(Hyperparameters):
    """The spline's degree and warping along each axis. They depend on the nodes as much as the values.

    Attributes:
        breaks: For each axis, as for `AxisSpline`.
        bridged: Likewise.
        limited: Likewise.
        local_bars: Whether error bars go by a node's own two gaps alone, and ignore the holes nearby.
            Files that do not say otherwise were saved with such bars.
    """

    engine = "table"
    transferable = False
    degrees: tuple[int, ...]
    warpings: tuple[float, ...]
    breaks: tuple[tuple[int, ...], ...]
    bridged: tuple[bool, ...]
    limited: tuple[bool, ...]
    local_bars: bool = False
    transform: Transform = Transform.IDENTITY

    def to_json(self) -> dict[str, Any]:
        return {
            "lines": list(zip(self.degrees, self.warpings, strict=True)),
            "breaks": self.breaks,
            "bridged": self.bridged,
            "limited": self.limited,
            "local_bars": self.local_bars,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        degrees, warpings = zip(*stored["lines"], strict=True)
        checked = tuple(checks.whole("a degree", degree, 0, _HIGHEST_DEGREE) for degree in degrees)
        breaks = tuple(
            tuple(sorted({checks.whole("a break", cell, 0) for cell in cells}))
            for cells in stored.get("breaks", [()] * dim)
        )
        bridged, limited = (
            tuple(map(bool, stored.get(key, [False] * dim))) for key in ("bridged", "limited")
        )
        if not len(breaks) == len(bridged) == len(limited) == dim:
            raise ValueError("its splines do not match its axes")
        return cls(
            checked,
            checked_warpings(warpings, dim),
            breaks,
            bridged,
            limited,
            bool(stored.get("local_bars", True)),
        )
