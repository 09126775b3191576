"""What is learnt of a function on a lattice."""

from dataclasses import dataclass
from typing import Any, Self

from .._base import checks
from .._kernels.cube import per_input
from .._kernels.kernels import AnyKernel, to_json
from .._kernels.stored import from_json
from .._posterior.interface import Hyperparameters
from .._posterior.transforms import Transform, checked_warpings


@dataclass(frozen=True)
class GridHyperparameters(Hyperparameters):
    """Those of the interpolant of the runs that lie on a lattice.

    Attributes:
        kernels: One for each input. `None` stands for the kernels that the user gave.
        tol: The tolerance that they meet.
        warpings: In a campaign, whose other runs check it, the coordinates in which the lattice is regular.
            `None` for a plain grid.
    """

    engine = "sparse"
    kernels: tuple[AnyKernel, ...] | None
    tol: float
    warpings: tuple[float, ...] | None = None
    transform: Transform = Transform.IDENTITY

    @property
    def are_only_kernels(self) -> bool:
        return self.warpings is None

    def to_json(self) -> dict[str, Any]:
        kernels = self.kernels and [to_json(kernel) for kernel in self.kernels]
        return {"bends": self.warpings, "kernels": kernels, "tol": self.tol, "scale": self.transform.value}

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        kernels = None if given else per_input([from_json(kernel) for kernel in stored["kernels"]], dim)
        tol = checks.fraction("tol", stored["tol"])
        return cls(kernels, tol, checked_warpings(stored["bends"], dim), Transform(stored["scale"]))
