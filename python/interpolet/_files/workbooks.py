"""Workbooks in and out, through openpyxl: the `excel` extra."""

import contextlib
import csv
import datetime as dt
import errno
import io
import itertools
import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import iso8601
from .._base.numerals import parse_number
from .._errors import optional

LARGEST = 200 * 2**20  # the most bytes that a workbook may unpack to
_MOST_CELLS = 20_000_000  # in a sheet that is read, empty ones included
_ROWS = 1 << 20  # the rows that one sheet can hold
_COLUMNS = 1 << 14  # the columns that one sheet can hold
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FIRST_DATE = dt.datetime(1900, 3, 1)  # before it, spreadsheets disagree
_NANOS_A_TICK = 10**6  # they keep milliseconds
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_IN_THOUSANDTHS = re.compile(r"-?\d+\.\d{3}")


class TimeText(str):
    """A date or a duration as text, which a workbook holds as a time if it can."""


class Page(NamedTuple):
    """A sheet with tabs between its cells. The workbook shows one when it is opened."""

    title: str
    text: str
    is_open: bool
    is_hidden: bool


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def pages(content: bytes, name: str, title: str | None) -> list[Page]:
    """All sheets, or the one with this `title`."""
    _check_size(content, name)
    excel = optional("openpyxl.reader.excel", "excel")
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which do not matter here.
            warnings.simplefilter("ignore")
            readers = [excel.ExcelReader(io.BytesIO(content), True, data_only=only) for only in (True, False)]
            for reader in readers:
                reader.read()
            titles = [sheet.title for sheet in readers[0].wb.worksheets]
            chosen = [each for each in titles if title is None or each.casefold() == title.casefold()]
            found = [_page(readers[0], readers[1].wb, each) for each in chosen]
    except OverflowError:
        raise ValueError(
            f"{name} has more than {_MOST_CELLS:,} cells in a sheet; save the table as CSV"
        ) from None
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise ValueError(f"{name} is a damaged workbook, or another kind of archive: {error}") from None
    if title is not None and not found:
        raise ValueError(f"{name} has no sheet {title!r}; there are {titles}")
    return found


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


def _page(reader: Any, formulas: Any, title: str) -> Page:
    """Only the XML tells of merged cells and of a pending calculation: openpyxl's quick reader does not."""
    sheet = reader.wb[title]
    part = next(relation.target for entry, relation in reader.parser.find_sheets() if entry.name == title)
    is_stale = _RECALCULATE.search(reader.archive.read(reader.parser.workbook_part_name)) is not None
    xml = reader.archive.read(part)
    rows = _rows(sheet, formulas[title] if _FORMULA.search(xml) else None, is_stale=is_stale)
    if (width := max(map(len, rows), default=0)) * len(rows) > _MOST_CELLS:
        raise OverflowError
    rows = [row + [""] * (width - len(row)) for row in rows]
    for merged in _MERGED.findall(xml):
        _spread(rows, *optional("openpyxl.utils", "excel").range_boundaries(merged.decode()))
    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(rows)
    return Page(title, text.getvalue(), sheet is reader.wb.active, sheet.sheet_state != "visible")


def _rows(sheet: Any, formulas: Any, *, is_stale: bool) -> list[list[str]]:
    """Programs that calculate nothing store 0 for every formula, and mark the workbook as stale."""
    # A file's own word on its size may be wrong either way.
    sheet.reset_dimensions()
    if formulas is not None:
        formulas.reset_dimensions()
    rows, results, count = list[list[str]](), [], 0
    for cells, sources in itertools.zip_longest(sheet.iter_rows(), formulas.iter_rows() if formulas else ()):
        if (count := count + len(cells) + 1) > _MOST_CELLS:
            raise OverflowError
        results += [
            (len(rows), at, cells[at]) for at, cell in enumerate(sources or ()) if cell.data_type == "f"
        ]
        rows.append([_as_text(cell) for cell in cells])
    are_placeholders = is_stale and not any(cell.value for _, _, cell in results)
    for row, at, cell in results:
        # A formula that gave empty text has that type. One that was never calculated must not pass for a gap.
        if cell.data_type != "str" and (cell.value is None or are_placeholders):
            rows[row][at] = "a formula that was never calculated"
    return rows


def _spread(rows: list[list[str]], left: int, top: int, right: int, bottom: int) -> None:
    """A merged cell holds for all its rows. A number holds for all its columns too, but a title does not."""
    if top > len(rows) or left > len(rows[0]):
        return
    text = rows[top - 1][left - 1]
    last = min(right, len(rows[0])) if parse_number(text) is not None else left
    for row in rows[top - 1 : bottom]:
        row[left - 1 : last] = [text] * (last - left + 1)


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime) and value.time() == dt.time() and "h" not in cell.number_format.lower():
        value = value.date()
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return iso8601.duration_text(value // dt.timedelta(microseconds=1) * 1000)
    if type(value) is float:
        # With an exponent, no number can be taken for one with a thousands mark.
        return (
            np.format_float_scientific(value, trim="0")
            if _IN_THOUSANDTHS.fullmatch(repr(value))
            else repr(value)
        )
    return "" if value is None else " ".join(str(value).split())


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

    try:
        for row in (header, *rows):
            sheet.append(list(cells(row)))
        sheet.close()
    except Exception as error:
        # Left open, the sheet's temporary file would fail again at exit, with a traceback.
        with contextlib.suppress(Exception):
            sheet.close()
        # Where lxml is installed it does the writing, and has errors of its own such as IO_ENOSPC.
        if str(error).startswith("IO_"):
            code = getattr(errno, str(error).removeprefix("IO_"), errno.EIO)
            raise OSError(code, os.strerror(code)) from error
        raise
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
