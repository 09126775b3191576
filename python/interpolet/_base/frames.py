"""The one reader of labelled data: dicts, frames, records, pandas' rows and xarray's arrays.

Columns go by name. Rows go by position, unless their labels say otherwise, which is refused.
"""

import numbers
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from enum import Enum
from typing import Any

import numpy as np


class Source(Enum):
    DICT = "dict"  # its keys always count as names
    TABLE = "table"
    ROW = "row"
    ARRAY = "array"  # an xarray of two dimensions


class Frame:
    """Columns by name. Each is still its library's own, with its type, time zone and row labels.

    Args:
        column: Gives the column of a label.
        beside: The levels of an index, or the coordinates. They are read only if they are asked for.

    Attributes:
        names: The labels as text.
        has_text: Whether any label is text. Otherwise they are numbers, as a rule.
        is_counted: Whether the labels only count the columns, as 0, 1 and so on.
    """

    def __init__(
        self, labels: Iterable[Any], column: Callable[[Any], Any], source: Source, beside: Iterable[Any] = ()
    ) -> None:
        self.labels, self.source, self._column = list(labels), source, column
        self.names = tuple(map(_name_of, self.labels))
        self.has_text = any(isinstance(label, str) for label in self.labels)
        self.is_counted = not self.has_text and self.names == _counted(len(self.names))
        self._beside = [label for label in beside if isinstance(label, str)]
        self._labels = dict(zip([*self._beside, *self.names], [*self._beside, *self.labels], strict=True))

    @property
    def is_field(self) -> bool:
        """Whether, as outputs, its labels are coordinates and no names."""
        return self.source is Source.ARRAY and not self.has_text

    def __contains__(self, name: str) -> bool:
        return name in self._labels

    def __getitem__(self, name: str) -> Any:
        return self._column(self._labels[name])

    def has(self, names: Iterable[str]) -> bool:
        return all(name in self for name in names)

    def has_any(self, names: Iterable[str]) -> bool:
        return any(name in self for name in names)

    def without(self, name: str) -> "Frame":
        kept = (label for label in self.labels if _name_of(label) != name)
        return Frame(kept, self._column, self.source, self._beside)

    def columns(self, what: str, names: Sequence[str] | None = None, role: str = "names") -> dict[str, Any]:
        """These, or all. Errors call the frame `what`, and the names by their `role`."""
        chosen = self.names if names is None else names
        if missing := [name for name in chosen if name not in self]:
            raise ValueError(
                f"{what} has no column {missing[0]!r}: the {role} are {list(chosen)}, "
                f"and it has {self.labels}"
            )
        counts = Counter(self.names) if len(set(self.names)) < len(self.names) else None
        if counts and (repeated := [name for name in chosen if counts[name] > 1]):
            raise ValueError(f"{what} has more than one column {repeated[0]!r}")
        return {name: self[name] for name in chosen}

    def check_position(self, what: str) -> None:
        """Before its columns are taken in the order in which they stand."""
        if not (self.has_text or self.is_counted) and set(self.names) == set(_counted(len(self.names))):
            raise ValueError(
                f"{what} has the columns {self.labels}, which could go by number or by position; "
                "sort them, or pass an array"
            )


def _name_of(label: Any) -> str:
    """450, 450.0 and "450" are one name."""
    if type(label) is str:
        return label
    is_whole = isinstance(label, numbers.Real) and not isinstance(label, bool) and float(label).is_integer()
    return str(int(label) if is_whole else label)


def _counted(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def frame_of(table: Any, wanted: Collection[str] = (), *, is_row: bool = False) -> Frame | None:
    """The columns of `table`, or `None` if it has no labels for them.

    Args:
        wanted: The names that will be asked for. They show which axis of an array has the columns.
        is_row: Whether something with one axis is a row. Otherwise it is a column, unless it has such a name.
    """
    if isinstance(table, Frame):
        return table
    if isinstance(table, list | tuple):
        return _of_records(table, wanted)
    if isinstance(table, np.ndarray | np.void):
        source = Source.TABLE if table.ndim else Source.ROW
        return (
            Frame(table.dtype.names, np.asanyarray(table).__getitem__, source) if table.dtype.names else None
        )
    if isinstance(table, Mapping):
        return Frame(table, table.__getitem__, Source.DICT, getattr(table, "coords", ()))
    if is_xarray(table):
        return _of_xarray(table, wanted, is_row)
    if is_pandas(table) and table.ndim == 1:
        is_row = is_row or any(name in table.index for name in wanted)
        return Frame(table.index, table.loc.__getitem__, Source.ROW) if is_row else None
    return _of_table(table) if hasattr(type(table), "columns") or hasattr(table, "columns") else None


def is_pandas(table: Any) -> bool:
    return hasattr(type(table), "iloc")


def is_xarray(table: Any) -> bool:
    return hasattr(type(table), "dims") and hasattr(type(table), "indexes")


def _of_table(table: Any) -> Frame:
    """A lazy frame is collected."""
    import narwhals.stable.v2 as nw

    if is_pandas(table) and hasattr(table, "index"):
        # narwhals hides the index, and refuses a name that is there twice even if it is not asked for.
        def column(label: Any) -> Any:
            return table[label] if label in table.columns else table.index.get_level_values(label)

        return Frame(table.columns, column, Source.TABLE, table.index.names)
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.DataFrame | nw.LazyFrame):
        eager = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        return Frame(eager.columns, lambda label: eager.get_column(label).to_native(), Source.TABLE)
    # The `columns` of Arrow's record batch are the data.
    return Frame(getattr(table, "column_names", table.columns), table.__getitem__, Source.TABLE)


def _of_records(records: Sequence[Any], wanted: Collection[str]) -> Frame | None:
    """A named tuple that has the `wanted` fields, or a list of rows that have names."""
    if wanted and set(fields := getattr(records, "_fields", ())) >= set(wanted):
        return Frame(fields, lambda field: getattr(records, field), Source.ROW)
    if not records or isinstance(records[0], float | int | str | list):
        return None
    if (
        (first := frame_of(records[0], wanted)) is None
        or not first.has_text
        or np.ndim(first[first.names[0]])
    ):
        return None
    rows = [frame_of(record, wanted) for record in records]

    def column(label: Any) -> list[Any]:
        name = _name_of(label)
        if lacking := [at for at, row in enumerate(rows) if row is None or name not in row]:
            raise ValueError(f"row {lacking[0]} has no {name!r}, which the first row has")
        return [row[name] for row in rows if row is not None]

    return Frame(first.labels, column, Source.TABLE)


def _of_xarray(array: Any, wanted: Collection[str], is_row: bool) -> Frame | None:
    """The columns lie along the dimension that has a `wanted` name, or a Dataset's variables, or the last."""
    dims = [dim for dim in array.dims if dim in array.indexes] if array.ndim <= 2 else []
    named = [dim for dim in dims if dim == "variable" or any(name in array.indexes[dim] for name in wanted)]
    if not (named := named or [dim for dim in dims if dim == array.dims[-1] and (is_row or array.ndim == 2)]):
        return None
    dim = named[-1]

    def column(label: Any) -> Any:
        return array.sel({dim: label}, drop=True)

    return Frame(array.indexes[dim], column, Source.ARRAY if array.ndim == 2 else Source.ROW)


def title_of(column: Any) -> str | None:
    """The name of a series."""
    title = getattr(column, "name", None)
    return title if isinstance(title, str) and title else None


def row_labels(table: Any, wanted: Collection[str] = ()) -> Iterator[Any]:
    """The pandas index of `table`, or of each of its columns that has one."""
    if isinstance(table, float | list | np.ndarray):
        return
    if is_pandas(table):
        yield table.index
    elif isinstance(table, Mapping):
        for column in table.values():
            yield from row_labels(column)
    elif is_xarray(table) and table.ndim:
        frame = _of_xarray(table, wanted, False)
        column = frame[frame.names[0]] if frame and frame.names else table
        yield from (column.indexes[dim] for dim in column.dims[:1] if dim in column.indexes)


def check_same_rows(tables: Mapping[str, Any], wanted: Collection[str] = ()) -> None:
    """Rows are paired by position. Labels that would pair them otherwise leave open which is meant."""
    indexes = [(what, index) for what, table in tables.items() for index in row_labels(table, wanted)]
    distinct: list[tuple[str, Any]] = []
    for what, index in indexes:
        if any(index.equals(other) for _, other in distinct):
            continue
        for first, other in distinct:
            if _disagree(other, index):
                both = f"the columns of {what}" if what == first else f"{first} and {what}"
                raise ValueError(
                    f"{both} have the same row labels in different orders; "
                    "align them, as by b.loc[a.index], or pass arrays to pair them by position"
                )
        distinct.append((what, index))


def _disagree(first: Any, second: Any) -> bool:
    """Of two indexes that differ. Labels that only count the rows, or lag by some rows, are no objection."""
    if len(first) != len(second):
        return False
    if set(first) == set(second):
        return True
    if any(not index.is_unique or list(index) == list(range(len(index))) for index in (first, second)):
        return False
    places = {label: place for place, label in enumerate(first)}
    return len({places[label] - place for place, label in enumerate(second) if label in places}) > 1


def is_single(column: Any) -> bool:
    """Whether its numbers have single precision. Its class is asked, as a frame's attributes are columns."""
    if hasattr(type(column), "dtype"):
        kind = column.dtype
        return kind.char == "f" if isinstance(kind, np.dtype) else str(kind) in ("Float32", "float[pyarrow]")
    return hasattr(type(column), "type") and str(column.type) == "float"
