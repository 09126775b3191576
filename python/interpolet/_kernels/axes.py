"""Kernels as the extension's axes, which hold the tables of each level."""

import functools
from collections.abc import Sequence

from .. import _core
from .kernels import AnyKernel, Form, form_of


@functools.lru_cache(maxsize=64)
def anchored_axis(nu: float, length_scale: float) -> _core.Axis:
    """Choosing kernels tries the same few again and again, so their tables are kept."""
    return _core.Axis((nu, length_scale), True)


def axes_of(kernels: Sequence[AnyKernel]) -> list[_core.Axis]:
    """Inputs with equal kernels share their tables."""
    shared: dict[object, _core.Axis] = {}
    axes = []
    for form in map(form_of, kernels):
        if form.key not in shared:
            shared[form.key] = _unweighted_axis(form)
        axes.append(shared[form.key] if form.weight is None else shared[form.key].weighted(form.weight))
    return axes


def _unweighted_axis(form: Form) -> _core.Axis:
    may_be_chosen = form.anchored and not form.sampled and form.nu % 1 == 0.5
    return (
        anchored_axis(form.nu, form.length_scale) if may_be_chosen else _core.Axis(form.inner, form.anchored)
    )
