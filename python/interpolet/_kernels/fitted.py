"""A model's `kernels`, as users get them and pass them on."""

from collections.abc import Iterable
from typing import Any, Self

from .cube import per_input
from .kernels import Anchored, AnyKernel, Matern, all_anchored, form_of

# Every level of a grid supports an anchored Matérn kernel up to this smoothness.
_SMOOTHEST = 2.5
# And between these length scales.
_LENGTHS = (1e-3, 100)


class FittedKernels(tuple[AnyKernel, ...]):
    """Each input's kernel, with all else by which the same values give the same model.

    Only the public calls see one. They unwrap it at once.

    Attributes:
        given: Whether the kernels are the user's own, and not a summary of learnt ones.
        state: The model's fitted state, in the format of a model file.
    """

    given: bool
    state: bytes

    def __new__(cls, kernels: Iterable[AnyKernel], given: bool, state: bytes) -> Self:
        self = super().__new__(cls, kernels)
        self.given, self.state = given, state
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return FittedKernels, (tuple(self), self.given, self.state)


def are_learnt(kernel: object) -> bool:
    return isinstance(kernel, FittedKernels) and not kernel.given


def for_lattice(kernel: object, dim: int) -> tuple[AnyKernel, ...]:
    """As `per_input`. Kernels that were learnt elsewhere become ones that every level of a grid supports."""
    kernels = per_input(kernel, dim)
    if not are_learnt(kernel) or all_anchored(kernels):
        return kernels
    return tuple(
        Anchored(Matern(min(form.nu, _SMOOTHEST), min(max(form.length_scale, _LENGTHS[0]), _LENGTHS[1])))
        for form in map(form_of, kernels)
    )
