"""What is learnt of a series or a field: a sum of scales and cycles, a trend, and the noise."""

import dataclasses
import math
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, Self

import numpy as np

from .._base import checks
from .._base.checks import Array, Mask
from .._kernels.kernels import AnyKernel, Matern
from .._kernels.terms import CosineFactor, Factor, MaternFactor, Term
from .._posterior.interface import Hyperparameters
from .._posterior.transforms import Transform

# Each has a vectorised profile, and an exact state-space form on a line.
SMOOTHNESSES = (0.5, 1.5, 2.5)


class Shape(Enum):
    """How a component's correlation falls with direction. Files hold these values."""

    ALIGNED = "aligned"
    TURNED = "turned"
    TURNED_PRODUCT = "turned product"


class Cycle(NamedTuple):
    """The angular `frequency` along one input, and the `orders` of its harmonics."""

    axis: int
    frequency: float
    orders: tuple[int, ...]
    is_stated: bool


@dataclass(frozen=True)
class Component:
    """A Matérn kernel of ‖rates δ‖, or the product of one for each row of `rates`.

    With a cycle that is the envelope of Σ variance × cos(order × frequency × δ), over its harmonics.
    """

    nu: float
    variances: tuple[float, ...]
    rates: tuple[tuple[float, ...], ...]
    shape: Shape = Shape.ALIGNED
    cycle: Cycle | None = None

    @classmethod
    def of(cls, nu: float, variance: float, rates: Array) -> Self:
        return cls(nu, (variance,), ()).with_rates(rates)

    def with_rates(self, rates: Array) -> Self:
        return dataclasses.replace(self, rates=tuple(map(tuple, rates.tolist())))

    @property
    def matrix(self) -> Array:
        """A row for each input that varies, and a column for every input."""
        return np.array(self.rates)

    def lengths(self) -> Array:
        """Along each input."""
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.linalg.norm(self.matrix, axis=0))

    def terms(self) -> list[Term]:
        rates = self.matrix
        blocks = rates[:, None] if self.shape is Shape.TURNED_PRODUCT else [rates]
        envelope: tuple[Factor, ...] = tuple(MaternFactor(self.nu, block) for block in blocks)
        if self.cycle is None:
            return [Term(self.variances[0], envelope)]
        along = self.cycle.frequency * np.eye(rates.shape[1])[self.cycle.axis]
        return [
            Term(variance, (*envelope, CosineFactor(order * along)))
            for order, variance in zip(self.cycle.orders, self.variances, strict=True)
        ]

    @property
    def _free_entries(self) -> Mask:
        """Those of E in a step rates ← exp(E) rates. A radial kernel is the same under any rotation."""
        size = len(self.rates)
        free = {Shape.ALIGNED: np.eye(size), Shape.TURNED: np.tri(size)}
        return np.asarray(free.get(self.shape, np.ones((size, size))) > 0)

    @property
    def parameters(self) -> int:
        is_tuned = self.cycle is not None and not self.cycle.is_stated
        return len(self.variances) + int(self._free_entries.sum()) + is_tuned

    def moved(self, step: Array) -> Self:
        """By a step in the variances' logarithms, in E, and in the phase gained over a length scale."""
        from scipy.linalg import expm

        if not step.any():
            return self
        count, free, cycle = len(self.variances), self._free_entries, self.cycle
        exponent = np.zeros(free.shape)
        exponent[free] = step[count : count + free.sum()]
        if cycle is not None and not cycle.is_stated:
            coherent = min(1.0, float(self.lengths()[cycle.axis]))
            cycle = cycle._replace(frequency=abs(cycle.frequency + float(step[-1]) / coherent))
        variances = tuple((np.array(self.variances) * np.exp(step[:count])).tolist())
        return dataclasses.replace(self, variances=variances, cycle=cycle).with_rates(
            expm(exponent) @ self.matrix
        )

    def scaled(self, factor: float) -> Self:
        return dataclasses.replace(self, variances=tuple(factor * variance for variance in self.variances))

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"shape": self.shape.value, "cycle": self.cycle and self.cycle._asdict()}

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int) -> Self:
        variances = tuple(checks.positive("a variance", variance) for variance in stored["variances"])
        rates, cycle = checks.finite("rates", stored["rates"]), None
        if (cyclic := stored["cycle"]) is not None:
            cycle = Cycle(
                checks.whole("an input", cyclic["axis"], 0, dim - 1),
                checks.not_negative("a frequency", cyclic["frequency"]),
                tuple(checks.whole("an order", order, 1) for order in cyclic["orders"]),
                bool(cyclic["is_stated"]),
            )
        is_known = stored["nu"] in SMOOTHNESSES and len(variances) == (len(cycle.orders) if cycle else 1)
        if not (is_known and variances and rates.size and rates.shape[1:] == (dim,)):
            raise ValueError("a component of its kernel has no known form")
        return cls(stored["nu"], variances, (), Shape(stored["shape"]), cycle).with_rates(rates)


@dataclass(frozen=True)
class FieldHyperparameters(Hyperparameters):
    """Those of a series or a field.

    Attributes:
        components: None stands for the kernel that the user gave, which has no trend.
        noise: The variance of a row's noise, where the kernel has the amplitude one.
        slopes: The inputs along which the trend is linear, beside its constant.
    """

    engine = "field"
    components: tuple[Component, ...]
    noise: float
    slopes: tuple[int, ...] = ()
    transform: Transform = Transform.IDENTITY

    def terms(self) -> list[Term]:
        return [term for component in self.components for term in component.terms()]

    def profiles(self) -> tuple[AnyKernel, ...]:
        """The largest component, as one Matérn kernel an input."""
        largest = max(self.components, key=lambda component: sum(component.variances))
        return tuple(Matern(largest.nu, min(length, 1e100)) for length in largest.lengths().tolist())

    @property
    def has_cycles(self) -> bool:
        return any(component.cycle for component in self.components)

    def to_json(self) -> dict[str, Any]:
        return {
            "components": [component.to_json() for component in self.components],
            "noise": self.noise,
            "slopes": self.slopes,
            "scale": self.transform.value,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        components = tuple(Component.from_json(component, dim) for component in stored["components"])
        if given == bool(components):
            raise ValueError("its kernel is neither given nor learnt")
        slopes = tuple(checks.whole("an input", axis, 0, dim - 1) for axis in stored["slopes"])
        return cls(
            components, checks.not_negative("noise", stored["noise"]), slopes, Transform(stored["scale"])
        )


def frequency_of(period: float) -> float:
    return 2 * math.pi / period
