"""Kernels as they come out of files, which hold no code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .kernels import PROBES, Anchored, AnyKernel, Kernel, Matern, form_of, with_function

# A function that is passed again may have been compiled or vectorised otherwise.
_SAME_VALUES = 1e-11


def from_json(stored: dict[str, Any]) -> AnyKernel:
    """A callable kernel comes back as a stand-in, for `with_functions` to replace."""
    if stored["kind"] == "anchored":
        return Anchored(from_json(stored["kernel"]), stored["weight"], free_mean=stored["free_mean"])
    if stored["kind"] == "matern":
        return Matern(stored["nu"], stored["length_scale"])
    samples = np.array(stored["samples"], float).reshape(PROBES.shape[1])
    return Kernel(lambda x, y: samples, nu=stored["nu"])


def with_functions(
    stored: tuple[AnyKernel, ...], given: Sequence[AnyKernel] | None, name: str
) -> tuple[AnyKernel, ...]:
    """The stored kernels, with the callables taken from those that the user gave."""
    return tuple(
        _restored(kernel, None if given is None else given[axis], axis, name)
        for axis, kernel in enumerate(stored)
    )


def _restored(kernel: AnyKernel, given: AnyKernel | None, axis: int, name: str) -> AnyKernel:
    if (stand_in := form_of(kernel).function) is None:
        return kernel
    if given is None:
        raise ValueError(
            f"{name} has a callable kernel on input {axis}, "
            "and files hold no code; pass the same kernel again, as kernel=..."
        )
    form = form_of(given)
    function = form.function or Matern(form.nu, form.length_scale)
    if form.nu != kernel.nu or not np.allclose(function(*PROBES), stand_in(*PROBES), _SAME_VALUES, 0):
        raise ValueError(f"kernel of input {axis} differs from the one that {name} was made with")
    return with_function(kernel, function)
