"""An expansion as dicts, lists and arrays: what the runtimes for Python and JavaScript read."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._expansion.forms import (
    Combination,
    Expansion,
    KernelSum,
    LocalSum,
    Mapped,
    ProductSum,
    WindowSum,
    walk,
)
from .._expansion.formulas import Formula, Program
from .._expansion.pieces import Pieces


class PlainForms:
    """Tables that several forms share stay shared.

    Args:
        written: What stands for a program. It gets the name of its field, and this to convert tables with.
    """

    def __init__(self, written: Callable[[str, Program, "PlainForms"], Any]) -> None:
        self._written = written
        self.pieces = functools.cache(_pieces)

    def of(self, form: Expansion) -> dict[str, Any]:
        if isinstance(form, Combination):
            parts = [part._asdict() | {"inner": self.of(part.inner)} for part in form.parts]
            return {"form": "combination", "offsets": form.offsets, "parts": parts}
        if isinstance(form, Mapped):
            return {
                "form": "mapped",
                "inner": self.of(form.inner),
                **self._program("formula", [form.formula]),
            }
        fields = vars(form) | self._program("coordinates", form.coordinates) | {"size": form.weights[0].size}
        if isinstance(form, KernelSum):
            return {"form": "kernel_sum"} | fields | self._program("kernel", [form.kernel])
        if isinstance(form, LocalSum):
            return (
                {"form": "local_sum", "places": form.places} | fields | self._program("kernel", [form.kernel])
            )
        fields["bases"] = list(map(self.pieces, form.bases))
        if isinstance(form, WindowSum):
            return {"form": "window_sum"} | fields | {"blocks": list(map(list, form.blocks))}
        return {"form": "product_sum", "depth": _depth(form), "chunk": form.weights.shape[2]} | fields

    def _program(self, field: str, formulas: Sequence[Formula]) -> dict[str, Any]:
        return {field: self._written(field, Program.of(formulas), self)}


def _pieces(pieces: Pieces) -> dict[str, Any]:
    shapes = pieces.shapes and _pieces(pieces.shapes)
    return vars(pieces) | {"terms": pieces.powers.shape[1], "width": pieces.width, "shapes": shapes}


def _depth(form: ProductSum) -> int:
    """The most taps in one product."""
    ancestors, depth = np.arange(len(form.parents)), 0
    while ancestors.any():
        ancestors, depth = form.parents[ancestors], depth + 1
    return depth


def as_steps(field: str, program: Program, plain: PlainForms) -> dict[str, Any]:
    """A program as data."""
    steps = [
        (operation, arguments, plain.pieces(detail) if operation == "table" else detail)
        for operation, arguments, detail in program.steps
    ]
    return {"steps": steps, "results": program.results}


def cost_of(expansion: Expansion) -> int:
    """The most numbers that one array has for a query."""

    def of_form(form: Expansion) -> int:
        if isinstance(form, LocalSum):
            return max(form.noise.size, form.most_neighbours**2)
        if isinstance(form, WindowSum):
            widths = (math.prod(form.bases[basis].width for basis in block) for block in form.blocks)
            return max(widths) * len(form.weights)
        return int(form.weights[0].size) if isinstance(form, KernelSum | ProductSum) else 1

    return max(map(of_form, walk(expansion)))
