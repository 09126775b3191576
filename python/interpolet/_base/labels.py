"""Results whose outputs have names."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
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
    One of the `outputs` that turns out to be a curve gives way to the names of its places.
    """
    frame = frame_of_results(result, outputs, one_run=one_run)
    if frame is None or not _goes_by_name(name, frame, outputs):
        return checks.numbers_of(name, result), outputs
    keys = [_key_in(frame, output) for output in outputs or ()]
    columns = frame.columns(name, list(dict.fromkeys(keys)) or None, "outputs")
    if not one_run:
        check_same_rows({name: columns})
    parts = {key: checks.numbers_of(f"{name}[{key!r}]", column) for key, column in columns.items()}
    chosen, first = outputs or list(columns), next(iter(parts.values()), np.empty(0))
    if not outputs or keys == list(outputs):
        if len(parts) == 1 and frame.source is Source.DICT:
            if first.ndim <= (not one_run):
                return first, chosen
            if not outputs or math.prod(first.shape[not one_run :]) == 1:
                return first, outputs
        if all(part.shape == first.shape and part.ndim <= 1 for part in parts.values()):
            table = np.stack(list(parts.values()), axis=-1)
            if not one_run or first.size == 1:
                return table.reshape(-1) if one_run else table, chosen
            if not outputs:
                # One run's curves of one length are a field, with a column for each.
                return table, [curve_names(key, [at])[0] for at in range(first.size) for key in parts]
    return _flattened(name, parts, list(zip(keys or chosen, chosen, strict=True)), one_run=one_run)


def _key_in(frame: Frame, output: str) -> str:
    """The output's own name, or else that of its curve."""
    return curve_of(output) if output not in frame and curve_of(output) in frame else output


def _flattened(
    name: str, parts: dict[str, Array], outputs: list[tuple[str, str]], *, one_run: bool
) -> tuple[Array, list[str]]:
    """Numbers and curves side by side. Each of the `outputs` is the key of its part, and its name."""
    tables = {key: part[None] if one_run else part for key, part in parts.items()}
    runs = {table.shape[:1] for table in tables.values()}
    if len(runs) > 1 or any(table.ndim not in (1, 2) or 0 in table.shape[1:] for table in tables.values()):
        shapes = {key: part.shape for key, part in parts.items()}
        raise ValueError(
            f"{name} must have one number or one curve a run for each of its names, got the shapes {shapes}"
        )
    widths, places = Counter(key for key, _ in outputs), dict[str, Iterator[Array]]()
    names, columns = list[str](), list[Array]()
    for key, output in outputs:
        table = tables[key] if tables[key].ndim == 2 else tables[key][:, None]
        if key == output:
            names += curve_names(key, range(table.shape[1])) if table.shape[1] > 1 else [key]
            columns += list(table.T)
            continue
        if key not in places:
            # A failed run may give one NaN for a whole curve.
            if table.shape[1] != widths[key] and not np.isnan(table).all():
                raise ValueError(
                    f"{name}[{key!r}] must have {widths[key]} values a run, got {table.shape[1]}"
                )
            places[key] = itertools.cycle(table.T)
        names.append(output)
        columns.append(next(places[key]))
    flat = np.stack(columns, axis=-1)
    return flat[0] if one_run else flat, names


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


def matching_names(names: Sequence[str] | None, shape: Sequence[int] | None) -> Sequence[str] | None:
    """Those that a result is matched to. A released study may name only the columns of its field."""
    return names if names is None or shape is None or len(names) == math.prod(shape) else None


def curve_names(name: str, places: Iterable[object]) -> list[str]:
    """Those of the outputs that make up one curve."""
    return [f"{name}[{place}]" for place in places]


def with_curves(outputs: Sequence[str], example: Any) -> list[str]:
    """The outputs' names, with those of its places for each that is a curve in an `example` of one result."""
    parts = example if isinstance(example, dict) else {}
    sizes = {output: np.size(parts.get(output, 0)) for output in outputs}
    return [
        name
        for output, size in sizes.items()
        for name in (curve_names(output, range(size)) if size > 1 else [output])
    ]


def curve_of(name: str) -> str:
    """The name of an output's curve, or else its own."""
    return curve[1] if (curve := _PLACE_ON_CURVE.fullmatch(name)) else name


def quantities(names: Sequence[str] | None, shape: Sequence[int]) -> dict[str, list[int]]:
    """The columns of each named output. A curve is one, and so is a whole result without names."""
    if names is None:
        return {"y": list(range(math.prod(shape)))}
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(curve_of(name), []).append(column)
    return columns
