"""Reads the arguments of `fit_data` and `fit_table` as numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array, Indices
from .._base.frames import Frame, Source, frame_of, is_single, title_of
from .._base.numerals import labels_among
from .._inputs.box import Box, Range
from .._inputs.inputs import input_of
from .._inputs.kinds import Choice
from .._inputs.times import Times, cells_of, holds_times, is_time, times_in
from .._inspection.spellings import distinct_labels


class Columns(NamedTuple):
    """Numbers with NaN for a gap, and the names of their columns, if those have any."""

    values: Array
    names: tuple[str, ...] | None


def columns_of(name: str, table: Any) -> Columns:
    """An array as it is; a frame or a dict as its columns."""
    if (frame := frame_of(table)) is None or frame.is_field:
        title, values = title_of(table), _numbers(name, table)
        return Columns(values, (title,) if title and values.ndim == 1 else None)
    return _stacked(name, frame.columns(name), is_named=not frame.is_counted)


def _stacked(name: str, columns: Mapping[str, Any], *, is_named: bool) -> Columns:
    if not columns:
        raise ValueError(f"{name} has no columns")
    parts = {label: _numbers(f"{name}[{label!r}]", column) for label, column in columns.items()}
    first = next(iter(parts))
    for label, part in parts.items():
        if part.ndim != 1 or part.shape != parts[first].shape:
            raise ValueError(
                f"the columns of {name} must be 1-D and equally long, but {label!r} has shape "
                f"{part.shape} and {first!r} {parts[first].shape}"
            )
    return Columns(np.column_stack(list(parts.values())), tuple(parts) if is_named else None)


def inputs_of(x: Any, box: Box | None) -> tuple[Columns, dict[int, Range]]:
    """`x` with its labels as indices and its times as days; and by input, the bounds that those make."""
    if (frame := frame_of(x) or frame_of(_split(x, box))) is None:
        inputs = columns_of("x", x)
        return inputs._replace(values=box.rounded_in(inputs.values)) if box and is_single(x) else inputs, {}
    columns, entries = _input_columns(frame, box), dict[int, Range]()
    for place, (label, column) in enumerate(columns.items()):
        name = f"x[{label!r}]"
        if box and place < box.dim:
            item = box.inputs[place]
            if item.labels or item.clock or holds_times(column) or is_single(column):
                columns[label] = box.numbers(place, column, name)
        elif (times := times_in(name, column, prefer_labels=True)) is not None:
            entries[place] = times
            columns[label] = input_of(label, name, times).numbers(name, times)
        elif choice := choice_in(name, column):
            entries[place] = choice
            columns[label] = input_of(label, name, choice).numbers(name, column)
    return _stacked("x", columns, is_named=not frame.is_counted), entries


def _input_columns(frame: Frame, box: Box | None) -> dict[str, Any]:
    """In the order of the bounds, if those have names that the frame may be asked for."""
    if not (box and box.named):
        return frame.columns("x")
    if not (frame.has_text or frame.has(box.varying)):
        frame.check_position("x")
        return frame.columns("x")
    given = frame.columns("x", [name for name in box.names if name in frame or name in box.varying], "inputs")
    first = next(iter(given.values()), ())
    count = len(first.seconds if isinstance(first, Times) else first)
    fixed = {item.name: item.shown(np.full(count, item.low)) for item in box.inputs if item.name not in given}
    return {name: given[name] if name in given else fixed[name] for name in box.names}


def _split(x: Any, box: Box | None) -> dict[Any, Any] | None:
    """The columns of an array, a series or a list of rows, if it has any text or times or should have."""
    has_times = holds_times(x) or bool(box and box.temporal)
    try:
        if has_times and np.ndim(x) == 1:
            return {0 if box and box.named else title_of(x) or 0: x}
        is_mixed = not isinstance(x, np.ndarray) or x.dtype.kind in "OUT"
        if not (has_times or is_mixed):
            return None
        cells = x if not is_mixed else cells_of(x) if has_times else np.array(x, object)
    except ValueError:
        return None
    if cells.ndim not in (1, 2) or not (has_times or any(isinstance(cell, str) for cell in cells.flat)):
        return None
    return dict(enumerate(cells.reshape(len(cells), -1).T))


def choice_in(name: str, column: Any) -> Choice | None:
    """Of a column that is text."""
    if not len(cells := np.asarray(column).ravel()) or cells.dtype.kind not in "OUT":
        return None
    words = np.array(column, object).ravel().tolist()
    texts = [word for word in words if isinstance(word, str) and word.strip()]
    if 2 * len(texts) <= len(words) or not labels_among(texts):
        return None
    for row, word in enumerate(words):
        if not (isinstance(word, str) and word.strip()):
            raise TypeError(f"{name} is text, and so needs a label in every row; got {word!r} in row {row}")
    return Choice(distinct_labels(name, texts))


def split_groups(x: Any, groups: Any, inputs: Sequence[str] | None) -> tuple[Any, Indices | None]:
    """`x` without the column that `groups` may name, unless `inputs` has it; and each row's group."""
    if groups is None:
        return x, None
    if isinstance(groups, str):
        if (frame := frame_of(x)) is None or groups not in frame:
            has = frame.labels if frame else "no named columns"
            raise ValueError(f"groups names the column {groups!r}, but x has {has}")
        column = frame[groups]
        # Other numbers than whole ones are no mere names, and may well have an effect.
        is_measured = np.asarray(column).dtype.kind == "f" and bool(np.any(np.asarray(column) % 1))
        x, groups = frame if is_measured or groups in (inputs or ()) else frame.without(groups), column
    if (cells := np.asarray(groups)).ndim != 1:
        raise ValueError(
            f"groups must have one label for each row, or name a column; got shape {cells.shape}"
        )
    numbers: dict[Any, int] = {}
    for row, label in enumerate(labels := cells.tolist()):
        if label is None or type(label).__name__ == "NAType" or label != label:
            raise ValueError(f"groups must have a label in every row, got {label!r} in row {row}")
        numbers.setdefault(label, len(numbers))
    if len(numbers) < 2:
        raise ValueError("groups must have at least 2 different labels, so that one can be held out")
    return x, np.array([numbers[label] for label in labels])


def has_truths(table: Any) -> bool:
    """Whether a column holds True and False."""
    columns = [table] if (frame := frame_of(table)) is None else [frame[name] for name in frame.names]
    firsts = (next(iter(column), None) if isinstance(column, list) else column for column in columns)
    return any(
        isinstance(first, bool) or "bool" in str(getattr(first, "dtype", "")).lower() for first in firsts
    )


def _numbers(name: str, column: Any) -> Array:
    """None and pandas' NA are gaps. The first cell that is no number is named."""
    if np.ma.isMaskedArray(column) or (isinstance(column, np.ndarray) and column.dtype.kind in "biuf"):
        return checks.with_holes(name, column)
    try:
        kind = np.asarray(column).dtype.kind
    except ValueError:
        return checks.with_holes(name, column)
    if kind not in ("O", "U", "S", "T"):
        return checks.with_holes(name, column)
    cells = np.array(column, dtype=object)
    for place, cell in np.ndenumerate(cells):
        if cell is None or type(cell).__name__ == "NAType":
            cells[place] = math.nan
        elif isinstance(cell, str | bytes | complex) or is_time(cell) or not hasattr(cell, "__float__"):
            raise TypeError(f"{name} must hold real numbers, got {cell!r} in {_place(place)}")
    return checks.with_holes(name, cells)


def _place(index: tuple[int, ...]) -> str:
    return ", ".join(f"{word} {at}" for word, at in zip(("row", "column"), index, strict=False)) or "it"


def stated_noise(noise: Any, rows: tuple[int, ...], outputs: Columns) -> Array | None:
    """The standard deviations, to be broadcast against (N, k). `rows` is the shape of one output's values."""
    if noise is None:
        return None
    if isinstance(noise, bool | np.bool_):
        raise TypeError(f"noise must be a standard deviation, or None to learn it; got {noise!r}")
    values, size = _noise_by_name(noise, rows, outputs.names), math.prod(rows)
    count = outputs.values.size // size
    if values.shape == (count,) == rows and count > 1:
        raise ValueError(
            f"noise of shape {rows} could be by row or by output; give it shape (N, 1) or (1, k)"
        )
    by_row = values.shape[: len(rows)] == rows and values.size in (size, size * count)
    if not (by_row or values.shape in ((), (1,), (count,), (1, count))):
        raise ValueError(
            f"noise must be one number, or one for each row, output or value; got shape {values.shape} "
            f"for values of shape {outputs.values.shape}"
        )
    table = values.reshape(size if by_row else 1, -1)
    # The noise of a hole does not matter.
    holes = np.isnan(outputs.values).reshape(size, count)
    if by_row:
        table = np.where(holes if table.shape[1] == count else holes.all(axis=1, keepdims=True), 0, table)
    if invalid := np.argwhere(~(table >= 0)).tolist():
        row, column = invalid[0]
        where = f" in row {row}" if by_row else ""
        raise ValueError(f"noise must be a number that is not negative, got {table[row, column]}{where}")
    return table


def _noise_by_name(noise: Any, rows: tuple[int, ...], names: tuple[str, ...] | None) -> Array:
    frame = frame_of(noise, names or ())
    if names is None or frame is None or not (frame.source is Source.DICT or frame.has(names)):
        return _numbers("noise", noise)
    if missing := [name for name in names if name not in frame]:
        raise ValueError(f"noise has nothing for the output {missing[0]!r}")
    parts = [_numbers(f"noise[{name!r}]", frame[name]) for name in names]
    if all(part.ndim == 0 for part in parts):
        return np.array([parts])
    return np.stack([np.broadcast_to(part, rows) for part in parts], axis=-1)
