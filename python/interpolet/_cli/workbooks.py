"""Workbooks in and out, through openpyxl: the `excel` extra."""

import csv
import datetime as dt
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .._base import iso8601
from .._errors import optional

LARGEST = 200 * 2**20  # the most bytes that a workbook may unpack to
_MOST_CELLS = 20_000_000  # in a sheet that is read, empty ones included
_ROWS = 1 << 20  # the rows that one sheet can hold
_COLUMNS = 1 << 14  # the columns that one sheet can hold
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FIRST_DATE = dt.datetime(1900, 3, 1)  # before it, spreadsheets disagree
_NANOS_A_TICK = 10**6  # they keep milliseconds


class TimeText(str):
    """A date or a duration as text, which a workbook holds as a time if it can."""


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def sheets(content: bytes, name: str) -> Iterator[tuple[str, str]]:
    """Each sheet's title and its cells as CSV, a line for each row. The active sheet comes first."""
    _check_size(content, name)
    openpyxl = optional("openpyxl", "excel")
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not matter here.
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            ordered = sorted(values.worksheets, key=lambda sheet: sheet is not values.active)
            tables = [(sheet.title, _as_csv(sheet, formulas[sheet.title])) for sheet in ordered]
    except OverflowError:
        raise ValueError(
            f"{name} has more than {_MOST_CELLS:,} cells in a sheet; save the table as CSV"
        ) from None
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise ValueError(f"{name} is a damaged workbook, or another kind of archive: {error}") from None
    return iter(tables)


def _check_size(content: bytes, name: str) -> None:
    """By the archive's directory, beyond whose sizes Python unpacks nothing."""
    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ValueError(f"{name} is a damaged workbook, or another kind of archive") from None
    if size > LARGEST:
        raise ValueError(
            f"{name} would unpack to {size / 2**20:,.0f} MiB, "
            f"over the {LARGEST >> 20} MiB allowed; save it as CSV"
        )


def _as_csv(sheet: Any, formulas: Any) -> str:
    # A file's own word on its size may be wrong either way.
    sheet.reset_dimensions()
    formulas.reset_dimensions()
    rows, count = [], 0
    for values, written in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        if (count := count + len(values) + 1) > _MOST_CELLS:
            raise OverflowError
        rows.append([_as_text(cell, formula) for cell, formula in zip(values, written, strict=True)])
    if (width := max(map(len, rows), default=0)) * len(rows) > _MOST_CELLS:
        raise OverflowError
    # At least two columns, so that a lone one is not split at its spaces or commas.
    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(
        row + [""] * (max(width, 2) - len(row)) for row in rows
    )
    return text.getvalue()


def _as_text(cell: Any, written: Any) -> str:
    if cell.value is None:
        # A formula that gave empty text has that type. One that was never calculated must not pass for a gap.
        return "" if written is None or cell.data_type == "str" else "a formula that was never calculated"
    # With an exponent, no number can be taken for one with a thousands mark.
    return f"{cell.value:.17e}" if type(cell.value) is float else " ".join(str(cell.value).split())


def workbook(header: Sequence[str], rows: Sequence[Sequence[float | str]]) -> bytes:
    """Text stays text, and numbers keep all their digits."""
    if len(rows) >= _ROWS or len(header) > _COLUMNS:
        raise ValueError(f"{len(rows):,} rows of {len(header):,} columns do not fit in a sheet; write CSV")
    book = optional("openpyxl", "excel").Workbook(write_only=True)
    sheet, new_cell = book.create_sheet("runs"), optional("openpyxl.cell", "excel").WriteOnlyCell

    def cells(row: Iterable[float | str]) -> Iterator[Any]:
        for value in row:
            is_text = isinstance(value, str | bool)
            if isinstance(value, TimeText) and (time := _as_time(value)) is not None:
                yield new_cell(sheet, time)
                continue
            if not isinstance(value, str) and not math.isfinite(value):
                yield None
                continue
            cell = new_cell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
            # Left to itself, openpyxl takes a leading = for a formula, and rounds numbers to 16 digits.
            cell.data_type = "s" if is_text else "n"
            yield cell

    for row in (header, *rows):
        sheet.append(list(cells(row)))
    book.save(content := io.BytesIO())
    return content.getvalue()


def _as_time(text: str) -> dt.date | None:
    """`None` where a cell would lose something: a zone, an early year or digits. Durations stay text."""
    reading = iso8601.parse(text)
    if reading.is_duration or reading.zone is not None or reading.nanos % _NANOS_A_TICK:
        return None
    date = dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=reading.nanos // 1000)
    if date < _FIRST_DATE:
        return None
    return date if ":" in text or date.time() != dt.time() else date.date()
