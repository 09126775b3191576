"""The kernels of distances and of seasons."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .kernels import AnyKernel, Matern
from .terms import MaternFactor, PeriodicFactor, Term

# The smoothness that stands for an analytic kernel's, where interpolets need one.
_ANALYTIC_NU = 8.5


@dataclass(frozen=True)
class Radial(AnyKernel):
    """The Matérn kernel of the distance ‖(x − y) / length_scale‖ in the unit cube.

    Of several inputs it is no product, so only scattered points take it.

    Args:
        nu: The smoothness ν.
        length_scale: A fraction of the inputs' ranges: one for all, or one for each.

    Raises:
        ValueError: Unless all are positive and finite.

    Examples:
        >>> print(f"{ip.Radial(0.5, [1, 2])([0, 0], [0.3, 0.8]):.4f}")  # exp(−1/2)
        0.6065
    """

    nu: float
    length_scale: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        lengths = tuple(checks.positive("length_scale", length) for length in np.ravel(self.length_scale))
        if not lengths or np.ndim(self.length_scale) > 1:
            raise ValueError(
                f"length_scale must be a number, or one for each input; got {self.length_scale!r}"
            )
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))
        object.__setattr__(self, "length_scale", lengths if np.ndim(self.length_scale) else lengths[0])

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Evaluates the kernel.

        Args:
            x: Unit coordinates. With a length scale for each input, those are the last axis.
            y: Likewise, broadcast against `x`.

        Returns:
            One value a pair.

        Raises:
            ValueError: If a coordinate is not finite.
        """
        gaps = (checks.finite("x", x) - checks.finite("y", y)) / np.array(self.length_scale)
        return Matern(self.nu)(np.linalg.norm(gaps, axis=-1) if np.ndim(self.length_scale) else gaps, 0)

    def _lengths(self, dim: int) -> Array:
        if np.ndim(self.length_scale) and np.size(self.length_scale) != dim:
            raise ValueError(f"length_scale of {self!r} must be a number, or one for each of {dim} input(s)")
        return np.broadcast_to(self.length_scale, dim)

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "radial", "nu": self.nu, "length_scale": self.length_scale}

    def _along(self, axis: int, dim: int) -> AnyKernel | None:
        length = float(self._lengths(dim)[0])
        return Matern(self.nu, length) if dim == 1 else None

    def _terms(self, axes: Array) -> list[Term]:
        return [Term(1.0, (MaternFactor(self.nu, axes / self._lengths(len(axes))[:, None]),))]


@dataclass(frozen=True)
class Periodic(AnyKernel):
    """exp(−2 sin²(π (x − y) / period) / length_scale²), as scikit-learn's `ExpSineSquared`.

    Args:
        period: A fraction of the input's range.
        length_scale: The smaller it is, the more harmonics a cycle has.

    Raises:
        ValueError: Unless both are positive and finite.

    Examples:
        >>> print(f"{ip.Periodic(0.25)(0.1, 0.6):.4f}")
        1.0000
    """

    period: float
    length_scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", checks.positive("period", self.period))
        object.__setattr__(self, "length_scale", checks.positive("length_scale", self.length_scale))

    @property
    def nu(self) -> float:
        """The smoothness that it counts as."""
        return _ANALYTIC_NU

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Evaluates the kernel.

        Args:
            x: Unit coordinates.
            y: Unit coordinates, broadcast against `x`.

        Returns:
            One value a pair.

        Raises:
            ValueError: If a coordinate is not finite.
        """
        phases = math.pi * (checks.finite("x", x) - checks.finite("y", y)) / self.period
        values: Array = np.exp(-2 * (np.sin(phases) / self.length_scale) ** 2)
        return values

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "periodic", "period": self.period, "length_scale": self.length_scale}

    def _terms(self, axes: Array) -> list[Term]:
        factors = (PeriodicFactor(int(row.argmax()), self.period, self.length_scale) for row in axes)
        return [Term(1.0, tuple(factors))]
