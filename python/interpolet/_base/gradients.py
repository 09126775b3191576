"""Reads the user's gradients."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .frames import frame_of


def column_names(outputs: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """Those of the derivatives, by output and input."""
    return [f"d{output}/d{item}" for output in outputs for item in inputs]


def gradients_in(
    name: str, given: Any, rows: int, outputs: Sequence[str], inputs: Sequence[str], *, lenient: bool = False
) -> Array:
    """Of shape (rows, k, n), with NaN for what is unknown. A table's other columns are of no concern.

    If it is `lenient`, infinities pass, as at the foot of a square root.
    """
    read = checks.numbers_of if lenient else checks.with_holes
    shape = (rows, len(outputs), len(inputs))
    frame = frame_of(given, is_row=rows == 1)
    if frame is None or not frame.has_text:
        array = read(name, given)
        sizes, wanted = ([size for size in each if size != 1] for each in (array.shape, shape))
        # A field keeps its own axes.
        is_field = array.ndim > 2 and array.shape[-1] == shape[2] and (rows == 1 or len(array) == rows)
        if array.size != np.prod(shape) or not (sizes == wanted or is_field):
            expected = shape if len(outputs) > 1 else shape[::2]
            raise ValueError(
                f"{name} must have shape {expected}, as a model's gradient has, with NaN for unknown; "
                f"got {array.shape}"
            )
        return np.array(array.reshape(shape))
    gradients, found, names = np.full(shape, np.nan), False, column_names(outputs, inputs)
    for (output, axis), label in zip(np.ndindex(shape[1:]), names, strict=True):
        if label in frame:
            column, found = read(f"{name}[{label!r}]", frame[label]), True
            if column.size != rows:
                raise ValueError(f"{name}[{label!r}] must have {rows} number(s), got shape {column.shape}")
            gradients[:, output, axis] = column.ravel()
    if not found:
        raise ValueError(f"{name} must have columns such as {names[0]!r}, but has {frame.labels}")
    return gradients
