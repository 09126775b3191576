"""Results whose outputs have names."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .frames import Frame, Source, check_same_rows, frame_of, is_xarray

_PLACE_ON_CURVE = re.compile(r"(.+)\[[-+]?[0-9][0-9.eE+-]*\]", re.DOTALL)


def labels_of(table: Any) -> tuple[str, ...] | None:
    """The names of a frame's columns, if it is one and they are distinct."""
    if (frame := frame_of(table)) is None or frame.is_counted or frame.is_field:
        return None
    return frame.names if len(set(frame.names)) == len(frame.names) else None


def results(
    name: str, result: Any, outputs: Sequence[str] | None, *, one_run: bool
) -> tuple[Array, Sequence[str] | None]:
    """The numbers of a result with the outputs last, and their names.

    Whatever carries labels is matched to the named `outputs`, or refused. Otherwise it names them.
    """
    frame = frame_of_results(result, outputs, one_run=one_run)
    if frame is None or not _goes_by_name(name, frame, outputs):
        return checks.numbers_of(name, result), outputs
    columns = frame.columns(name, outputs or None, "outputs")
    if not one_run:
        check_same_rows({name: columns})
    chosen = outputs or list(columns)
    parts = [checks.numbers_of(f"{name}[{label!r}]", columns[label]) for label in chosen]
    if len(parts) == 1 and frame.source is Source.DICT:
        return parts[0], chosen if parts[0].ndim <= (not one_run) else outputs
    if any(part.shape != parts[0].shape or part.ndim > 1 for part in parts):
        shapes = {label: part.shape for label, part in zip(chosen, parts, strict=True)}
        raise ValueError(f"{name} must have one number a run for each of its names, got the shapes {shapes}")
    table = np.stack(parts, axis=-1)
    return table[0] if one_run and table.shape[:-1] == (1,) else table, chosen


def frame_of_results(result: Any, outputs: Sequence[str] | None, *, one_run: bool) -> Frame | None:
    """While the outputs have no names, any text along an xarray's dimension gives them."""
    indexes = result.indexes.values() if not outputs and is_xarray(result) else ()
    texts = [index[0] for index in indexes if len(index) and isinstance(index[0], str)]
    return frame_of(result, outputs or texts, is_row=one_run)


def _goes_by_name(name: str, frame: Frame, outputs: Sequence[str] | None) -> bool:
    if frame.has_text or frame.source is Source.DICT or (outputs and frame.has(outputs)):
        return True
    if frame.source is Source.ROW or frame.is_field:
        return False
    frame.check_position(name)
    return not frame.is_counted and (not outputs or frame.has_any(outputs))


def default_names(names: Sequence[str] | None, shape: Sequence[int]) -> tuple[str, ...]:
    """The outputs' names: those given, or y, or y0, y1 and so on."""
    return tuple(names or ([f"y{i}" for i in range(math.prod(shape))] if shape else ["y"]))


def curve_names(name: str, places: Iterable[object]) -> list[str]:
    """Those of the outputs that make up one curve."""
    return [f"{name}[{place}]" for place in places]


def quantities(names: Sequence[str] | None, shape: Sequence[int]) -> dict[str, list[int]]:
    """The columns of each named output. A curve is one, and so is a whole result without names."""
    if names is None:
        return {"y": list(range(math.prod(shape)))}
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        curve = _PLACE_ON_CURVE.fullmatch(name)
        columns.setdefault(curve[1] if curve else name, []).append(column)
    return columns
