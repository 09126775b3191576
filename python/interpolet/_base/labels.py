"""Tables whose columns have names."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import checks
from .checks import Array


def labels_of(table: Any) -> tuple[str, ...] | None:
    """The names of a data frame's columns, if it is one and they are distinct strings."""
    labels = tuple(getattr(table, "columns", ()))
    return (
        labels
        if labels and len({label for label in labels if isinstance(label, str)}) == len(labels)
        else None
    )


def results(
    name: str, result: Any, outputs: Sequence[str] | None, *, one_run: bool
) -> tuple[Array, Sequence[str] | None]:
    """The numbers of a result with the outputs last, and their names.

    Whatever carries labels is matched to the named `outputs`, or refused. Otherwise it names them.
    """
    if (columns := _columns(result, outputs, one_run)) is None:
        return checks.numbers_of(name, result), outputs
    if missing := [output for output in outputs or () if output not in columns]:
        raise ValueError(
            f"{name} has no column {missing[0]!r}: the outputs are {list(outputs or ())}, "
            f"and it has {list(columns)}"
        )
    chosen = outputs or list(columns)
    parts = [checks.numbers_of(f"{name}[{label!r}]", columns[label]) for label in chosen]
    if len(parts) == 1 and isinstance(result, Mapping):
        return parts[0], chosen if parts[0].ndim <= (not one_run) else outputs
    if any(part.shape != parts[0].shape or part.ndim > 1 for part in parts):
        shapes = {label: part.shape for label, part in zip(chosen, parts, strict=True)}
        raise ValueError(f"{name} must have one number a run for each of its names, got the shapes {shapes}")
    table = np.stack(parts, axis=-1)
    return table[0] if one_run and table.shape[:-1] == (1,) else table, chosen


def _columns(result: Any, outputs: Sequence[str] | None, one_run: bool) -> dict[str, Any] | None:
    """The parts of a dict, frame, row, record or labelled array, by name; `None` if it has no names."""
    if isinstance(result, Mapping):
        return {str(label): part for label, part in result.items()}
    if outputs and set(getattr(result, "_fields", ())) >= set(outputs):
        return {label: getattr(result, label) for label in outputs}
    if hasattr(result, "dims") and hasattr(result, "indexes"):
        return _along_a_labelled_axis(result)
    # Arrow's `columns` are the data, and a pandas row has its names in `index`.
    is_row = (
        hasattr(result, "iloc")
        and np.ndim(result) == 1
        and (one_run or set(outputs or ()) & set(result.index))
    )
    labels = (
        getattr(result, "column_names", None)
        or getattr(getattr(result, "dtype", None), "names", None)
        or list(result.index if is_row else getattr(result, "columns", ()))
    )
    if not labels or not all(isinstance(label, str) for label in labels):
        return None
    if len(set(labels)) < len(labels):
        raise ValueError(f"a result has a name twice: {list(labels)}")
    return {label: result[label] for label in labels}


def _along_a_labelled_axis(array: Any) -> dict[str, Any] | None:
    for dim, index in array.indexes.items():
        if dim in array.dims and array.ndim <= 2 and all(isinstance(label, str) for label in index):
            return {label: array.sel({dim: label}).values for label in index}
    return None


def default_names(names: Sequence[str] | None, shape: Sequence[int]) -> tuple[str, ...]:
    """The outputs' names: those given, or y, or y0, y1 and so on."""
    return tuple(names or ([f"y{i}" for i in range(math.prod(shape))] if shape else ["y"]))
