"""Compiled parsers for a run of regular rows: PyArrow's if it is installed, and else NumPy's."""

import importlib.util
import io
import warnings
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._errors import optional
from .sheets import is_spaced
from .table import Words

_GAPS = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
_COMMENTS = ("#", "%", "//", "!")


class Cell(Enum):
    NUMBER = auto()
    TEXT = auto()
    UNUSED = auto()


class Layout(NamedTuple):
    """What each column holds. The decimal `mark` is `None` if no cell has shown it."""

    cells: list[Cell]
    delimiter: str
    mark: str | None


def regular_columns(text: bytes, count: int, layout: Layout) -> list[Words | Array | None] | None:
    """`None` unless each of the `count` lines is a row that the full treatment would take as it stands."""
    if layout.mark is None and (b"." in text or b"," in text):
        return None
    has_arrow = not is_spaced(layout.delimiter) and importlib.util.find_spec("pyarrow")
    try:
        columns = _by_arrow(text, layout) if has_arrow else _by_numpy(text, layout)
    except ValueError:
        return None
    has_no_number = np.ones(count, bool)
    for at, column in enumerate(columns):
        if isinstance(column, Words):
            if not _are_tame(column, is_first=at == 0):
                return None
            columns[at] = column._replace(distinct=list(map(str.strip, column.distinct)))
        elif column is not None:
            if len(column) != count:
                return None
            has_no_number &= np.isnan(column)
    return None if has_no_number.any() else columns


def _are_tame(words: Words, *, is_first: bool) -> bool:
    text = "".join(words.distinct)
    if '"' in text or not text.isprintable():
        return False
    has_mark = is_first and any(mark in text for mark in _COMMENTS)
    return not (has_mark and any(word.lstrip().startswith(_COMMENTS) for word in words.distinct))


def _by_arrow(text: bytes, layout: Layout) -> list[Words | Array | None]:
    arrow, csv = optional("pyarrow", "parquet"), optional("pyarrow.csv", "parquet")
    number = arrow.float64() if layout.mark else arrow.int64()
    kinds = {Cell.NUMBER: number, Cell.TEXT: arrow.dictionary(arrow.int32(), arrow.string())}
    types = {str(at): kinds[cell] for at, cell in enumerate(layout.cells) if cell in kinds}
    table = csv.read_csv(
        arrow.BufferReader(text),
        csv.ReadOptions(column_names=list(map(str, range(len(layout.cells)))), use_threads=False),
        csv.ParseOptions(delimiter=layout.delimiter),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=_GAPS,
            decimal_point=layout.mark or ".",
        ),
    )
    columns: list[Words | Array | None] = []
    for at, cell in enumerate(layout.cells):
        if cell is Cell.TEXT:
            whole = table[str(at)].combine_chunks()
            columns.append(Words(whole.dictionary.to_pylist(), whole.indices.to_numpy()))
        else:
            columns.append(table[str(at)].to_numpy() if cell is Cell.NUMBER else None)
    return columns


def _by_numpy(text: bytes, layout: Layout) -> list[Words | Array | None]:
    if layout.mark == ",":
        if Cell.TEXT in layout.cells or layout.delimiter == "," or b"." in text:
            raise ValueError("NumPy takes only decimal points")
        text = text.replace(b",", b".")
    kinds = {Cell.NUMBER: "f8", Cell.TEXT: "O", Cell.UNUSED: "U1"}
    dtype = np.dtype([(str(at), kinds[cell]) for at, cell in enumerate(layout.cells)])
    separator = None if is_spaced(layout.delimiter) else layout.delimiter
    with warnings.catch_warnings():
        # Blank lines show in the count of rows.
        warnings.simplefilter("ignore", UserWarning)
        rows = np.loadtxt(io.BytesIO(text), dtype, None, separator, encoding="utf-8", quotechar='"', ndmin=1)
    return [
        Words.of(rows[str(at)].tolist())
        if cell is Cell.TEXT
        else rows[str(at)]
        if cell is Cell.NUMBER
        else None
        for at, cell in enumerate(layout.cells)
    ]
