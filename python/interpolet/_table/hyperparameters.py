"""What is learnt of a table."""

from dataclasses import dataclass
from typing import Any, Self

from .._base import checks
from .._posterior.interface import Hyperparameters
from .._posterior.transforms import Transform, checked_warpings

_HIGHEST_DEGREE = 5


@dataclass(frozen=True)
class TableHyperparameters(Hyperparameters):
    """The spline's degree and warping along each axis. They depend on the nodes as much as the values."""

    engine = "table"
    transferable = False
    degrees: tuple[int, ...]
    warpings: tuple[float, ...]
    transform: Transform = Transform.IDENTITY

    def to_json(self) -> dict[str, Any]:
        return {"lines": list(zip(self.degrees, self.warpings, strict=True))}

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        degrees, warpings = zip(*stored["lines"], strict=True)
        checked = tuple(checks.whole("a degree", degree, 0, _HIGHEST_DEGREE) for degree in degrees)
        return cls(checked, checked_warpings(warpings, dim))
