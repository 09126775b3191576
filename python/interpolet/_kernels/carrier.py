"""A model's `kernels`: one an input, in a tuple that also carries what was learnt jointly."""

import dataclasses
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.checks import Array
from .kernels import Anchored, AnyKernel, Matern, all_anchored, form_of, per_input
from .learnt import AnyRecipe

# An output without a recipe is constant.
CONSTANT = -1


class Checks(NamedTuple):
    """Real results, each beside a prediction that was made without it.

    Attributes:
        points: Of shape (m, n).
        values: The results, of shape (m,) or (m, k).
        predicted: The predictions; NaN where an output has none.
        std: The standard deviation that was expected of each miss, noise included.
    """

    points: Array
    values: Array
    predicted: Array
    std: Array


class Calibration(NamedTuple):
    """What the checks say of each output. On the fitted scale, variance = (widening × own std)² + floor².

    Attributes:
        error: The RMS error, in the user's units.
        noise: The noise's standard deviation on the fitted scale.
    """

    widening: Array
    floor: Array
    error: Array
    noise: Array


@dataclass(frozen=True)
class Knowledge:
    """What was learnt from some values.

    Attributes:
        recipes: The distinct recipes.
        recipe_of: For each output the place of its recipe, or `CONSTANT`.
        stated: The noise's standard deviations, to be broadcast against the values; `None` to learn them.
        designed: Whether the points were chosen to cover the box, so that errors are meant over all of it.
        fingerprint: Of the points and values that the remaining attributes hold for.
        settings: What else an engine has decided, as JSON.
        arrays: What else it has worked out.
    """

    recipes: tuple[AnyRecipe, ...] = ()
    recipe_of: tuple[int, ...] = ()
    stated: Array | None = None
    designed: bool = False
    fingerprint: int | None = None
    calibration: Calibration | None = None
    checks: Checks | None = None
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    arrays: dict[str, Array] = dataclasses.field(default_factory=dict)


class Learnt(tuple[AnyKernel, ...]):
    """Each input's kernel, with the `Knowledge` by which the same values give the same model.

    Attributes:
        given: Whether the kernels are the user's own, and not a summary of learnt ones.
    """

    knowledge: Knowledge
    given: bool

    def __new__(cls, kernels: Iterable[AnyKernel], knowledge: Knowledge, given: bool) -> Self:
        self = super().__new__(cls, kernels)
        self.knowledge, self.given = knowledge, given
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Learnt, (tuple(self), self.knowledge, self.given)


def knowledge_of(kernels: object) -> Knowledge | None:
    return kernels.knowledge if isinstance(kernels, Learnt) else None


def carried(kernel: object, dim: int) -> tuple[AnyKernel, ...]:
    """As `per_input`, but a model's kernels keep what they carry."""
    kernels = per_input(kernel, dim)
    return kernel if isinstance(kernel, Learnt) else kernels


def for_lattice(kernel: object, dim: int) -> tuple[AnyKernel, ...]:
    """As `per_input`. Kernels that were learnt elsewhere become ones that every level of a grid supports."""
    kernels = per_input(kernel, dim)
    if not isinstance(kernel, Learnt) or kernel.given or all_anchored(kernels):
        return kernels
    forms = map(form_of, kernels)
    return tuple(
        Anchored(Matern(min(form.nu, 2.5), min(max(form.length_scale, 1e-3), 100))) for form in forms
    )


def fingerprint(*arrays: Array) -> int:
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(np.ascontiguousarray(np.where(np.isnan(array), np.inf, array)).data, checksum)
    return checksum
