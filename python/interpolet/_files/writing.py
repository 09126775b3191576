"""Writes a table in the format that its name asks for. Spreadsheets take its text as text."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from .._inputs.times import holds_times, written
from .parquet import parquet
from .suffixes import suffix_of
from .workbooks import TimeText, workbook

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def rows_of(columns: Iterable[Any]) -> list[list[Any]]:
    """Of arrays that may be of different kinds."""
    cells = (map(TimeText, written(x)) if holds_times(x) else x.tolist() for x in columns)
    return [list(row) for row in zip(*cells, strict=True)]


def with_blanks(rows: Iterable[Sequence[Any]]) -> list[list[Any]]:
    """In the place of NaN."""
    return [["" if cell != cell else cell for cell in row] for row in rows]


def table_file(name: str, header: Sequence[str], rows: Sequence[Sequence[float | str]]) -> bytes:
    suffix = suffix_of(name)
    if suffix == ".xlsx":
        return workbook(header, rows)
    if suffix in (".parquet", ".pq"):
        return parquet(header, rows)
    return format_table(header, rows, "\t" if suffix in (".tsv", ".tab") else ",").encode(errors="replace")


def format_table(header: Sequence[str], rows: Iterable[Sequence[float | str]], delimiter: str = ",") -> str:
    """CSV with digits that round-trip. Text that a spreadsheet would run gets an apostrophe in front."""
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(
        [
            "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA) else cell
            for cell in row
        ]
        for row in itertools.chain([header], rows)
    )
    return text.getvalue()
