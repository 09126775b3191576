"""Reads the arguments of `fit_data` and `fit_table`: arrays, dicts, frames and labelled arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array, Indices
from .._base.numerals import labels_among
from .._inputs.box import Box, Range
from .._inputs.inputs import input_of
from .._inputs.kinds import Choice
from .._inputs.times import cells_of, holds_times, is_time, times_in
from .._inspection.spellings import distinct_labels


class Columns(NamedTuple):
    """Numbers with NaN for a gap, and the names of their columns, if those have any."""

    values: Array
    names: tuple[str, ...] | None


def columns_of(name: str, table: Any, wanted: Sequence[str] | None = None) -> Columns:
    """An array as it is; a frame or a dict as its `wanted` columns, by default all."""
    labels = _labels(table)
    if labels is None:
        title = getattr(table, "name", None)
        values = _numbers(name, table)
        return Columns(values, (title,) if isinstance(title, str) and title and values.ndim == 1 else None)
    if not labels:
        raise ValueError(f"{name} has no columns")
    named = all(isinstance(label, str) for label in labels)
    if missing := [label for label in wanted or () if named and label not in labels]:
        raise ValueError(f"{name} has no column {missing[0]!r}: it has {labels}")
    chosen = list(wanted) if wanted and named else labels
    if repeated := [label for label in chosen if labels.count(label) > 1]:
        raise ValueError(f"{name} has more than one column {repeated[0]!r}")
    parts = [_numbers(f"{name}[{label!r}]", table[label]) for label in chosen]
    for label, part in zip(chosen, parts, strict=True):
        if part.ndim != 1 or part.shape != parts[0].shape:
            raise ValueError(
                f"the columns of {name} must be 1-D and equally long, but {label!r} has shape "
                f"{part.shape} and {chosen[0]!r} {parts[0].shape}"
            )
    return Columns(np.column_stack(parts), tuple(chosen) if named else None)


def as_numbers(x: Any, box: Box | None) -> tuple[Any, dict[int, Range]]:
    """`x` with its labels as indices and its times as days; and by input, the bounds that those make."""
    if (labels := _labels(x)) is None:
        split = _split(x, box)
        return (x, {}) if split is None else as_numbers(split, box)
    if len(set(labels)) < len(labels):
        return x, {}
    columns = {label: x[label] for label in labels}
    entries: dict[int, Range] = {}
    by_name = bool(box and box.named and set(box.names) & set(labels))
    for place, label in enumerate(box.names if box and by_name else labels):
        item = box.inputs[place] if box and place < box.dim else None
        name = f"x[{label!r}]"
        if item is None and (times := times_in(name, columns[label], prefer_labels=True)) is not None:
            columns[label] = entries[place] = times
        elif item is None and (choice := _choice_in(name, columns[label])):
            entries[place] = choice
        if place in entries:
            item = input_of(str(label), name, entries[place])
        if item and label in columns and (item.labels or item.clock or holds_times(columns[label])):
            columns[label] = item.numbers(name, columns[label])
    for item in box.inputs if box and by_name else ():
        if item.is_fixed and item.name not in columns:
            columns[item.name] = np.full(len(columns[labels[0]]), item.low)
    return columns, entries


def _split(x: Any, box: Box | None) -> dict[Any, Any] | None:
    """The columns of an array, a series or a list of rows, if it has any text or times or should have."""
    has_times = holds_times(x) or bool(box and box.temporal)
    try:
        if has_times and np.ndim(x) == 1:
            title = getattr(x, "name", None)
            is_named = isinstance(title, str) and title and not (box and box.named)
            return {title if is_named else 0: x}
        is_mixed = not isinstance(x, np.ndarray) or x.dtype.kind in "OUT"
        if not (has_times or is_mixed):
            return None
        cells = x if not is_mixed else cells_of(x) if has_times else np.array(x, object)
    except ValueError:
        return None
    if cells.ndim not in (1, 2) or not (has_times or any(isinstance(cell, str) for cell in cells.flat)):
        return None
    return dict(enumerate(cells.reshape(len(cells), -1).T))


def _choice_in(name: str, column: Any) -> Choice | None:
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


def split_groups(x: Any, groups: Any) -> tuple[Any, Indices | None]:
    """`x` without the column that `groups` may name, and a number for each row's group."""
    if groups is None:
        return x, None
    if isinstance(groups, str):
        if groups not in (labels := _labels(x) or []):
            raise ValueError(f"groups names the column {groups!r}, but x has {labels or 'no named columns'}")
        column = x[groups]
        # Other numbers than whole ones are no mere names, and may well have an effect.
        is_measured = np.asarray(column).dtype.kind == "f" and bool(np.any(np.asarray(column) % 1))
        x, groups = x if is_measured else {label: x[label] for label in labels if label != groups}, column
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
    columns = [table] if (labels := _labels(table)) is None else [table[label] for label in labels]
    firsts = (next(iter(column), None) if isinstance(column, list) else column for column in columns)
    return any(
        isinstance(first, bool) or "bool" in str(getattr(first, "dtype", "")).lower() for first in firsts
    )


def each_column(table: Any) -> list[Any]:
    """Those of a frame. Anything else counts as one, such as a sparse matrix that is a dict too."""
    labels = None if isinstance(table, Mapping) else _labels(table)
    return [table] if labels is None else [table[label] for label in labels]


def _labels(table: Any) -> list[Any] | None:
    if isinstance(table, Mapping):
        return list(table)
    # Arrow's `columns` are the data.
    for attribute in ("column_names", "columns"):
        if hasattr(table, attribute):
            return list(getattr(table, attribute))
    return None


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


def check_same_index(*tables: Any) -> None:
    """Rows are paired by position. Labels in another order would have meant something else."""
    columns = (
        part for table in tables for part in (table.values() if isinstance(table, Mapping) else [table])
    )
    indices = [part.index for part in columns if hasattr(getattr(part, "index", None), "equals")]
    if any(not other.equals(indices[0]) and set(other) == set(indices[0]) for other in indices[1:]):
        raise ValueError(
            "x, y and noise have the same row labels in different orders; align them, as by y.loc[x.index]"
        )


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
    is_by_output = names and hasattr(noise, "keys") and set(names) <= set(noise.keys())
    if names is None or not (is_by_output or isinstance(noise, Mapping)):
        return _numbers("noise", noise)
    if missing := [name for name in names if name not in noise]:
        raise ValueError(f"noise has nothing for the output {missing[0]!r}")
    parts = [_numbers(f"noise[{name!r}]", noise[name]) for name in names]
    if all(part.ndim == 0 for part in parts):
        return np.array([parts])
    return np.stack([np.broadcast_to(part, rows) for part in parts], axis=-1)
