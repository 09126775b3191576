"""A kernel on the whole unit cube. The library holds it as one for each input."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from . import terms
from .kernels import Anchored, AnyKernel, Kernel, Matern, check_kernel, form_of, of_one_input, to_json
from .terms import Term


@dataclass(frozen=True)
class Joint(AnyKernel):
    """What stands for each input, if their `kernel` is no product over them."""

    kernel: AnyKernel

    @property
    def nu(self) -> float:
        return self.kernel.nu

    def __call__(self, x: ArrayLike, y: ArrayLike) -> NoReturn:
        self._form()

    def _form(self) -> NoReturn:
        raise ValueError(
            f"a grid needs a kernel that is a product over the inputs, and {self.kernel!r} is none; "
            "pass a list with one kernel for each input, or use fit_data"
        )

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "joint", "kernel": to_json(self.kernel)}

    def _parts(self) -> tuple[AnyKernel, ...]:
        return (self.kernel,)

    def _along(self, axis: int, dim: int) -> None:
        return None


def per_input(kernel: object, dim: int) -> tuple[AnyKernel, ...]:
    """One kernel for each input, from one or from a sequence."""
    if not isinstance(kernel, list | tuple | np.ndarray):
        whole = check_kernel(kernel)
        factors = tuple(filter(None, (whole._along(axis, dim) for axis in range(dim))))
        return factors or (Joint(whole),) * dim
    if len(kernel) != dim:
        raise ValueError(f"kernel must be one kernel, or one for each of the {dim} inputs; got {len(kernel)}")
    if (
        dim > 1
        and isinstance(kernel[0], Joint)
        and all(to_json(check_kernel(item)) == to_json(kernel[0]) for item in kernel)
    ):
        return tuple(kernel)
    return tuple(map(of_one_input, kernel))


def is_product(kernels: Sequence[AnyKernel]) -> bool:
    return not isinstance(kernels[0], Joint)


def terms_of(kernels: Sequence[AnyKernel]) -> list[Term]:
    first, axes = kernels[0], np.eye(len(kernels))
    factors = [(first.kernel, axes)] if isinstance(first, Joint) else zip(kernels, axes[:, None], strict=True)
    return terms.multiplied(*(kernel._terms(along) for kernel, along in factors))


def _are_simple(kernels: Sequence[AnyKernel]) -> bool:
    return all(isinstance(kernel, Matern | Kernel | Anchored) for kernel in kernels)


def given_covariance(kernels: Sequence[AnyKernel]) -> _core.Covariance:
    """For any points."""
    if _are_simple(kernels):
        return _core.Covariance.given([(form.inner, form.weight) for form in map(form_of, kernels)])
    return _core.Covariance.composite(len(kernels), terms.for_core(terms_of(kernels)))


def stored_covariance(kernels: Sequence[AnyKernel]) -> dict[str, Any]:
    """The same, for the Rust crate to read."""
    if _are_simple(kernels):
        return {"given": list(map(to_json, kernels))}
    return {"composite": terms.to_json(terms_of(kernels))}
