"""Kernels on the unit interval."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import checks
from .._base.checks import Array


@dataclass(frozen=True)
class Matern:
    """The Matérn kernel 2^(1−ν)/Γ(ν) z^ν K_ν(z), with z = √(2ν) |x − y| / length_scale.

    This is the paper's parametrisation, and scikit-learn's. The length scale is a fraction of the
    input's range.
    """

    nu: float
    length_scale: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))
        object.__setattr__(self, "length_scale", checks.positive("length_scale", self.length_scale))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        distance = np.abs(checks.finite("x", x) - checks.finite("y", y))
        with np.errstate(all="ignore"):
            z = np.minimum(math.sqrt(2 * self.nu) * (distance / self.length_scale), 1e3 + 10 * self.nu)
            values: Array = _matern(self.nu, np.asarray(z))[()]
        return values


def _matern(nu: float, z: Array) -> Array:
    from scipy import special

    if nu % 1 == 0.5 and nu < 30:
        n, coefficients = int(nu), [1.0]
        for k in range(n):
            coefficients.append(coefficients[-1] * 2 * (n - k) / ((k + 1) * (2 * n - k)))
        return np.asarray(np.polyval(coefficients[::-1], z) * np.exp(-z))
    if nu >= 30:
        # K_ν overflows here. The kernel is the mean of exp(−z²/4s) over s from a gamma distribution.
        t = np.arange(-12, 9.1, 0.25) / math.sqrt(nu)
        weights = np.exp(nu * (t - np.expm1(t)))
        terms = (weight * np.exp(-z * z / (4 * nu * s)) for weight, s in zip(weights, np.exp(t), strict=True))
        return np.asarray(sum(terms) / sum(weights))
    values = 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
    # At the smallest z this is 0 × ∞, and the kernel is one to the last digit.
    return np.where(np.isfinite(values) & (z**nu > 1e-290), np.minimum(values, 1), 1.0)


@dataclass(frozen=True)
class Kernel:
    """Any vectorised, symmetric, positive definite `function(x, y)` on [0, 1]², stationary or not.

    `nu` is its smoothness on the Matérn scale. The function gets two equally long 1-D arrays, perhaps
    from another thread. Its values are doubles, which limits the levels that it can reach.
    """

    function: Callable[[Array, Array], ArrayLike]
    _: KW_ONLY
    nu: float

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, got {self.function!r}")
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        left, right = np.broadcast_arrays(checks.finite("x", x), checks.finite("y", y))
        values = checks.numbers_of("the kernel's result", self.function(left.flatten(), right.flatten()))
        if values.shape != (left.size,):
            raise ValueError(
                f"kernel must return one value a pair, of shape ({left.size},), got {values.shape}"
            )
        shaped: Array = values.reshape(left.shape)[()]
        return shaped


@dataclass(frozen=True)
class Anchored:
    """1 + weight × (κ(x, y) − κ(x, ½) − κ(½, y) + κ(½, ½)), whose interpolants reproduce constants.

    The weight says how much the input matters. It changes error bars and likelihoods, not predictions.
    If all of a model's kernels have `free_mean`, its amplitude and likelihood leave out the value at
    the centre, so that a large offset does not count as variation.
    """

    kernel: "AnyKernel"
    weight: float = 1.0
    _: KW_ONLY
    free_mean: bool = False

    def __post_init__(self) -> None:
        check_kernel(self.kernel)
        object.__setattr__(self, "weight", checks.positive("weight", self.weight))
        object.__setattr__(self, "free_mean", bool(self.free_mean))

    @property
    def nu(self) -> float:
        """The smoothness of the inner kernel."""
        return self.kernel.nu

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        k = self.kernel
        return 1 + self.weight * (k(x, y) - (k(x, 0.5) + k(0.5, y)) + k(0.5, 0.5))


AnyKernel: TypeAlias = Matern | Kernel | Anchored
Kernels: TypeAlias = AnyKernel | Sequence[AnyKernel]


def check_kernel(kernel: object) -> AnyKernel:
    if not isinstance(kernel, AnyKernel):
        hint = "; wrap a function as Kernel(function, nu=...)" if callable(kernel) else ""
        raise TypeError(f"kernel must be a Matern, Kernel or Anchored, got {kernel!r}{hint}")
    return kernel


def per_input(kernel: object, dim: int) -> tuple[AnyKernel, ...]:
    """One kernel for each input, from one or from a sequence."""
    if not isinstance(kernel, list | tuple | np.ndarray):
        return (check_kernel(kernel),) * dim
    if len(kernel) != dim:
        raise ValueError(f"kernel must be one kernel, or one for each of the {dim} inputs; got {len(kernel)}")
    return tuple(map(check_kernel, kernel))


def unwrap(kernel: AnyKernel) -> tuple[Matern | Kernel, float | None]:
    """The innermost kernel, and its weight if it is anchored. Anchoring twice multiplies the weights."""
    if not isinstance(kernel, Anchored):
        return kernel, None
    inner, weight = unwrap(kernel.kernel)
    return inner, kernel.weight * (weight or 1.0)


def describe(kernel: AnyKernel) -> tuple[float, Any]:
    """The kernel as the extension takes it."""
    return kernel.nu, kernel.length_scale if isinstance(kernel, Matern) else kernel


@functools.lru_cache(maxsize=64)
def anchored_axis(kernel: Matern) -> _core.Axis:
    """Choosing kernels tries the same few again and again, so their tables are kept."""
    return _core.Axis(describe(kernel), True)


def axes_of(kernels: Sequence[AnyKernel]) -> list[_core.Axis]:
    """The extension's axes. Inputs with equal kernels share their tables."""
    shared: dict[object, _core.Axis] = {}
    axes = []
    for inner, weight in map(unwrap, kernels):
        key = (inner if isinstance(inner, Matern) else id(inner), weight is None)
        if key not in shared:
            keep = isinstance(inner, Matern) and weight is not None and inner.nu % 1 == 0.5
            shared[key] = anchored_axis(inner) if keep else _core.Axis(describe(inner), weight is not None)
        axes.append(shared[key] if weight is None else shared[key].weighted(weight))
    return axes
