"""Kernels as they come out of files, which hold no code; and their callables in pickles."""

import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .cube import Joint
from .kernels import (
    PROBES,
    Anchored,
    AnyKernel,
    Kernel,
    Matern,
    Product,
    Sum,
    callables_in,
    form_of,
    to_json,
    with_function,
)
from .shapes import Periodic, Radial

# A function that is passed again may have been compiled or vectorised otherwise.
_SAME_VALUES = 1e-11


def from_json(stored: dict[str, Any]) -> AnyKernel:
    """A callable kernel comes back as a stand-in, for `with_functions` to replace."""
    match stored["kind"]:
        case "matern":
            return Matern(stored["nu"], stored["length_scale"])
        case "radial":
            return Radial(stored["nu"], stored["length_scale"])
        case "periodic":
            return Periodic(stored["period"], stored["length_scale"])
        case "anchored":
            return Anchored(from_json(stored["kernel"]), stored["weight"], free_mean=stored["free_mean"])
        case "joint":
            return Joint(from_json(stored["kernel"]))
        case "sum" if stored["parts"]:
            return Sum(tuple(map(from_json, stored["parts"])))
        case "product" if stored["parts"]:
            return Product(
                tuple(map(from_json, stored["parts"])), checks.positive("factor", stored["factor"])
            )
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
    if not (stand_ins := callables_in(kernel)):
        return kernel
    if given is None:
        raise ValueError(
            f"{name} has a callable kernel on input {axis}, "
            "and files hold no code; pass the same kernel again, as kernel=..."
        )
    if isinstance(kernel, Joint) or form_of(kernel).function is not stand_ins[0]:
        if _is_same(to_json(kernel), to_json(given)):
            return given
    elif not isinstance(given, Joint):
        form = form_of(given)
        function = form.function or Matern(form.nu, form.length_scale)
        if form.nu == kernel.nu and np.allclose(function(*PROBES), stand_ins[0](*PROBES), _SAME_VALUES, 0):
            return with_function(kernel, function)
    raise ValueError(f"kernel of input {axis} differs from the one that {name} was made with")


def _is_same(stored: Any, given: Any) -> bool:
    """Of two kernels as JSON."""
    if isinstance(stored, dict):
        return bool(
            stored.keys() == given.keys() and all(_is_same(stored[key], given[key]) for key in stored)
        )
    if isinstance(stored, list) and isinstance(stored[0], dict):
        return len(stored) == len(given) and all(map(_is_same, stored, given))
    if isinstance(stored, str) or np.shape(stored) != np.shape(given):
        return bool(stored == given)
    return np.allclose(stored, given, _SAME_VALUES, 0)


class PickledFunctions(NamedTuple):
    """Callable kernels on their way through pickle, with a clear error if they cannot go."""

    kernels: tuple[AnyKernel, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.kernels)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            advice = (
                "define its function at the top level of a module, "
                "or use save(path) and load(path, kernel=...)"
            )
            raise pickle.PicklingError(
                f"the model's callable kernel cannot be pickled ({error}); {advice}"
            ) from None
        return tuple, (self.kernels,)
