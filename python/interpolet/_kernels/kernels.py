"""The kernels that users pass, and the one interface through which they answer."""

import dataclasses
import math
import numbers
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from . import bessel
from .terms import GAUSSIAN_NU, MaternFactor, SideFactor, Term, multiplied

Function: TypeAlias = Callable[[ArrayLike, ArrayLike], Array]

# Where a callable kernel is sampled, to recognise it again after loading.
PROBES = np.array([[0.1, 0.3, 0.5, 0.9, 1.0], [0.1, 0.35, 0.8, 0.2, 0.9]])


class Form(NamedTuple):
    """All that the library needs to know of a kernel.

    Attributes:
        nu: The smoothness.
        length_scale: That of a Matérn kernel; zero for a callable.
        function: The kernel inside that is evaluated in Python, if there is one.
        weight: The product of the weights, if the kernel is anchored.
        free_mean: Whether its likelihood leaves out the value at the centre.
    """

    nu: float
    length_scale: float = 0.0
    function: Function | None = None
    weight: float | None = None
    free_mean: bool = False

    @property
    def anchored(self) -> bool:
        return self.weight is not None

    @property
    def sampled(self) -> bool:
        """Whether the kernel is known only through its values, in doubles."""
        return self.function is not None

    @property
    def inner(self) -> tuple[float, float | Function]:
        """The kernel before anchoring, as the extension takes it."""
        return self.nu, self.length_scale if self.function is None else weakly(self.function)

    @property
    def key(self) -> tuple[float, float, int, bool]:
        """Equal for kernels that differ at most in weight, and so can share their tables."""
        return self.nu, self.length_scale, id(self.function), self.anchored


def weakly(kernel: Function) -> Function:
    """Python's collector cannot see what the extension holds, so that must not keep a kernel alive.

    Whoever holds the extension's object holds the kernel too.
    """
    proxy: Any = weakref.proxy(kernel)

    # The extension's own coordinates need no check and no copy.
    def called(x: Any, y: Any) -> Array:
        return _at_pairs(proxy.function, x, y)

    return called if isinstance(kernel, Kernel) else proxy


def _at_pairs(function: Callable[[Array, Array], ArrayLike], x: Array, y: Array) -> Array:
    """A user's `function` on two flat arrays, which it may change."""
    values = checks.numbers_of("the kernel's result", function(x, y))
    if values.shape != (x.size,):
        raise ValueError(f"kernel must return one value a pair, of shape ({x.size},), got {values.shape}")
    return values


class AnyKernel(ABC):
    """What each kind of kernel implements. Kernels add, multiply and scale: `a + 0.1 * b * c`.

    Given for several inputs at once, a kernel of one input stands for its product over them.
    """

    # So that NumPy's numbers leave the product to `__rmul__`.
    __array_ufunc__ = None

    if TYPE_CHECKING:

        @property
        def nu(self) -> float: ...

    @abstractmethod
    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array: ...

    def __add__(self, other: "AnyKernel") -> "AnyKernel":
        return Sum((self, other)) if isinstance(other, AnyKernel) else NotImplemented

    def __mul__(self, other: "AnyKernel | float") -> "AnyKernel":
        if isinstance(other, AnyKernel):
            return Product((self, other))
        if isinstance(other, numbers.Real):
            return Product((self,), checks.positive("a kernel's factor", other))
        return NotImplemented

    def __rmul__(self, other: float) -> "AnyKernel":
        return self * other

    def _form(self) -> Form:
        return Form(self.nu, function=self)

    def _summary(self) -> str:
        return f"composite, ν = {self.nu:g}"

    @abstractmethod
    def _to_json(self) -> dict[str, Any]: ...

    def _parts(self) -> tuple["AnyKernel", ...]:
        """The kernels that it is made of."""
        return ()

    def _along(self, axis: int, dim: int) -> "AnyKernel | None":
        """Its factor along one of `dim` inputs, if it is a product over them."""
        return self

    def _terms(self, axes: Array) -> list[Term]:
        """As a kernel of some inputs, whose directions are the rows of `axes`."""
        form = self._form()
        factors = (SideFactor(int(row.argmax()), (form.inner, form.weight), self._to_json()) for row in axes)
        return [Term(1.0, tuple(factors))]

    def _with_function(self, function: Any) -> Self:
        """The same kernel around another callable one."""
        return self


@dataclass(frozen=True)
class Matern(AnyKernel):
    """The Matérn kernel 2^(1−ν)/Γ(ν) z^ν K_ν(z), with z = √(2ν) |x − y| / length_scale.

    This is the paper's parametrisation, and scikit-learn's.

    Args:
        nu: The smoothness ν. Half-integers are the fastest on fine levels.
        length_scale: A fraction of the input's range.

    Raises:
        ValueError: Unless both are positive and finite.

    Examples:
        >>> print(f"{ip.Matern(0.5, 2)(0, 1):.4f}")  # exp(−1/2)
        0.6065
    """

    nu: float
    length_scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))
        object.__setattr__(self, "length_scale", checks.positive("length_scale", self.length_scale))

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
        distance = np.abs(checks.finite("x", x) - checks.finite("y", y))
        with np.errstate(all="ignore"):
            z = math.sqrt(2 * self.nu) * (distance / self.length_scale)
            values: Array = bessel.profile(self.nu, z)[()]
        return values

    def _form(self) -> Form:
        return Form(self.nu, self.length_scale)

    def _summary(self) -> str:
        shape = "Gaussian" if self.nu == GAUSSIAN_NU else f"Matérn, ν = {self.nu:g}"
        return f"{shape}, length {self.length_scale:.3g}"

    def _terms(self, axes: Array) -> list[Term]:
        return [Term(1.0, tuple(MaternFactor(self.nu, row[None] / self.length_scale) for row in axes))]

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "matern", "nu": self.nu, "length_scale": self.length_scale}


@dataclass(frozen=True)
class Kernel(AnyKernel):
    """Any symmetric, positive definite function on [0, 1]², stationary or not.

    Its values are doubles, which limits the levels that it can reach. Its derivative is unknown, so its
    models have no `gradient`, `hessian`, `minimize` or `maximize`.

    Args:
        function: Gets two equally long 1-D arrays, perhaps from another thread, and returns a third.
        nu: Its smoothness on the Matérn scale.

    Raises:
        TypeError: If `function` cannot be called.
        ValueError: Unless `nu` is positive and finite.

    Examples:
        >>> brownian = ip.Kernel(lambda x, y: 1 + np.minimum(x, y), nu=0.5)
        >>> print(brownian(0.25, 0.75))
        1.25
    """

    function: Callable[[Array, Array], ArrayLike]
    _: KW_ONLY
    nu: float

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, got {self.function!r}")
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Evaluates the kernel.

        Args:
            x: Unit coordinates.
            y: Unit coordinates, broadcast against `x`.

        Returns:
            One value a pair.

        Raises:
            ValueError: If a coordinate is not finite, or the function's result has another shape.
        """
        left, right = np.broadcast_arrays(checks.finite("x", x), checks.finite("y", y))
        shaped: Array = _at_pairs(self.function, left.flatten(), right.flatten()).reshape(left.shape)[()]
        return shaped

    def _summary(self) -> str:
        return f"callable, ν = {self.nu:g}"

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "function", "nu": self.nu, "samples": self(*PROBES).tolist()}

    def _with_function(self, function: Any) -> Any:
        return function


@dataclass(frozen=True)
class Anchored(AnyKernel):
    """1 + weight × (κ(x, y) − κ(x, ½) − κ(½, y) + κ(½, ½)), whose interpolants reproduce constants.

    Args:
        kernel: The kernel κ.
        weight: How much the input matters. On a grid it changes error bars and likelihoods, not
            predictions.
        free_mean: If all of a model's kernels have it, its amplitude and likelihood leave out the value
            at the centre, so that a large offset does not count as variation.

    Raises:
        TypeError: If `kernel` is no kernel.
        ValueError: Unless `weight` is positive and finite.

    Examples:
        >>> print(ip.Anchored(ip.Matern(2.5), weight=3)(0.5, 0.5))
        1.0
    """

    kernel: AnyKernel
    weight: float = 1.0
    _: KW_ONLY
    free_mean: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", of_one_input(self.kernel))
        object.__setattr__(self, "weight", checks.positive("weight", self.weight))
        object.__setattr__(self, "free_mean", bool(self.free_mean))

    @property
    def nu(self) -> float:
        """The smoothness of the inner kernel."""
        return self.kernel.nu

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
        k = self.kernel
        return 1 + self.weight * (k(x, y) - (k(x, 0.5) + k(0.5, y)) + k(0.5, 0.5))

    def _form(self) -> Form:
        # Anchoring twice multiplies the weights.
        inner = form_of(self.kernel)
        return inner._replace(weight=self.weight * (inner.weight or 1.0), free_mean=self.free_mean)

    def _to_json(self) -> dict[str, Any]:
        inner = to_json(self.kernel)
        return {"kind": "anchored", "kernel": inner, "weight": self.weight, "free_mean": self.free_mean}

    def _summary(self) -> str:
        return self.kernel._summary()

    def _parts(self) -> tuple[AnyKernel, ...]:
        return (self.kernel,)

    def _with_function(self, function: Any) -> Self:
        return dataclasses.replace(self, kernel=with_function(self.kernel, function))


@dataclass(frozen=True)
class _Combined(AnyKernel):
    parts: tuple[AnyKernel, ...]

    @property
    def nu(self) -> float:
        return min(part.nu for part in self.parts)

    def _parts(self) -> tuple[AnyKernel, ...]:
        return self.parts

    def _along(self, axis: int, dim: int) -> Self | None:
        parts = tuple(filter(None, (part._along(axis, dim) for part in self.parts)))
        return dataclasses.replace(self, parts=parts) if len(parts) == len(self.parts) else None


@dataclass(frozen=True)
class Sum(_Combined):
    """What `a + b` gives."""

    def __repr__(self) -> str:
        return f"({' + '.join(map(repr, self.parts))})"

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        values: Array = np.add.reduce([part(x, y) for part in self.parts])
        return values

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "sum", "parts": list(map(to_json, self.parts))}

    def _along(self, axis: int, dim: int) -> Self | None:
        return super()._along(axis, dim) if dim == 1 else None

    def _terms(self, axes: Array) -> list[Term]:
        return [term for part in self.parts for term in part._terms(axes)]


@dataclass(frozen=True)
class Product(_Combined):
    """What `a * b` and `factor * a` give."""

    factor: float = 1.0

    def __repr__(self) -> str:
        return " * ".join(map(repr, self.parts if self.factor == 1 else (self.factor, *self.parts)))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        values: Array = self.factor * np.multiply.reduce([part(x, y) for part in self.parts])
        return values

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "product", "parts": list(map(to_json, self.parts)), "factor": self.factor}

    def _along(self, axis: int, dim: int) -> Self | None:
        product = super()._along(axis, dim)
        return product and dataclasses.replace(product, factor=self.factor ** (1 / dim))

    def _terms(self, axes: Array) -> list[Term]:
        return multiplied([Term(self.factor, ())], *(part._terms(axes) for part in self.parts))


Kernels: TypeAlias = AnyKernel | Sequence[AnyKernel]


def form_of(kernel: AnyKernel) -> Form:
    return kernel._form()


def to_json(kernel: AnyKernel) -> dict[str, Any]:
    return kernel._to_json()


def with_function(kernel: AnyKernel, function: Function) -> AnyKernel:
    return kernel._with_function(function)


def summary_of(kernel: AnyKernel) -> str:
    return kernel._summary()


def callables_in(kernel: AnyKernel) -> list[Kernel]:
    return (
        [kernel]
        if isinstance(kernel, Kernel)
        else [f for part in kernel._parts() for f in callables_in(part)]
    )


def check_kernel(kernel: object) -> AnyKernel:
    if not isinstance(kernel, AnyKernel):
        hint = "; wrap a function as Kernel(function, nu=...)" if callable(kernel) else ""
        raise TypeError(
            f"kernel must be a Matern, Kernel or Anchored, or another of our kernels, got {kernel!r}{hint}"
        )
    return kernel


def of_one_input(kernel: object) -> AnyKernel:
    if (factor := check_kernel(kernel)._along(0, 1)) is None:
        raise ValueError(f"kernel must be one of a single input here, got {kernel!r}")
    return factor


def any_sampled(kernels: Sequence[AnyKernel]) -> bool:
    return any(form_of(kernel).sampled for kernel in kernels)


def all_anchored(kernels: Sequence[AnyKernel]) -> bool:
    return all(form_of(kernel).anchored for kernel in kernels)
