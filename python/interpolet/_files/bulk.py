"""Reads a long text file quickly.

Its two ends get the full treatment. If one table runs from the first into the second, a compiled parser
reads what lies between. Anything irregular there makes this give up, and never guess.
"""

import importlib.util
import io
import warnings
from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._errors import optional
from . import numbers
from .columns import places_of, table_of
from .decoding import decodings, wide_encoding
from .finding import find_in_sheet
from .sheets import Sheet, is_spaced
from .table import MOST_CELLS, Block, Request, Words

SHORTEST = 1 << 20  # in bytes; below this, importing a parser takes longer than it saves
_HEAD = 1 << 15  # bytes at the start, enough for most preambles
_TAIL = 1 << 12  # bytes at the end, enough for totals and footers
_GAPS = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
# No row of data starts with one of these for sure.
_COMMENTS = ("#", "%", "//", "!")


def long_block(content: bytes, name: str, request: Request) -> Block | None:
    """`None` if the file has to be read line by line."""
    if len(content) < SHORTEST or request.options.lines or request.options.matrix or wide_encoding(content):
        return None
    start, stop = content.find(b"\n", _HEAD) + 1, content.rfind(b"\n", 0, -_TAIL) + 1
    if not 0 < start < stop:
        return None
    middle, outer = memoryview(content)[start:stop], content[:start] + content[stop:]
    sheet = Sheet.of(name, text := next(decodings(outer, name)))
    is_utf8 = outer.decode(errors="replace").replace("\ufeff", "") == text
    before, count = content.count(b"\n", 0, start), _line_count(middle)
    if len(sheet.lines) != outer.count(b"\n") + 1:
        return None
    sheet = sheet._replace(numbers=[number + count * (number > before) for number in sheet.numbers])
    try:
        ends = find_in_sheet(sheet, request)
        if ends is None or not _spans(ends, before, count):
            return None
        numeric, mark = _numeric_columns(ends, request)
    except ValueError:
        return None
    if count * len(ends.header) > MOST_CELLS:
        raise ValueError(f"{name} has more than {MOST_CELLS:,} cells; fit it from Python")
    parts = _parsed(middle, ends, numeric, mark) if numeric else None
    if parts is None or not _are_rows(parts, count, is_utf8=is_utf8):
        return None
    return _spliced(ends, numeric, parts, before)


def _line_count(text: memoryview) -> int:
    """In pieces that stay in the cache. It is several times as fast as `bytes.count`."""
    codes, step = np.frombuffer(text, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[at : at + step] == ord("\n"))) for at in range(0, len(codes), step))


def _spans(ends: Block, before: int, count: int) -> bool:
    """Whether the lines on both sides of the middle are its rows, one each, as those of a map are not."""
    return all(np.count_nonzero(ends.lines == line) == 1 for line in (before, before + count + 1))


def _numeric_columns(ends: Block, request: Request) -> tuple[dict[int, Array], str]:
    """By place, the values of the columns that have bare numbers; and their decimal mark."""
    table, places = table_of(ends, request), places_of(ends, request)[0]
    texts = {at: column for at, column in enumerate(ends.columns) if isinstance(column, Words)}
    numeric = {
        at: table.values[:, column]
        for column, (name, at) in enumerate(places.items())
        if at is not None
        and name not in (*table.choices, *table.times)
        and not numbers.without_unit(texts[at])[1]
    }
    mark = request.options.decimal or numbers.settled_mark([texts[at] for at in numeric])
    if mark is None and ends.delimiter != ",":
        return {}, "."
    return numeric, mark or "."


def _parsed(
    text: memoryview, ends: Block, numeric: dict[int, Array], mark: str
) -> list[Words | Array] | None:
    are_numbers = [at in numeric for at in range(len(ends.header))]
    try:
        if importlib.util.find_spec("pyarrow") and not is_spaced(ends.delimiter):
            return _by_arrow(text, ends.delimiter, are_numbers, mark)
        return _by_numpy(text, ends.delimiter, are_numbers) if mark == "." else None
    except ValueError:
        return None


def _by_arrow(text: memoryview, delimiter: str, are_numbers: list[bool], mark: str) -> list[Words | Array]:
    arrow, csv = optional("pyarrow", "parquet"), optional("pyarrow.csv", "parquet")
    words = arrow.dictionary(arrow.int32(), arrow.string())
    types = {str(at): arrow.float64() if is_number else words for at, is_number in enumerate(are_numbers)}
    table = csv.read_csv(
        arrow.BufferReader(arrow.py_buffer(text)),
        csv.ReadOptions(column_names=list(types), use_threads=False),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(column_types=types, null_values=_GAPS, decimal_point=mark),
    )
    columns: list[Words | Array] = []
    for column, is_number in zip(table.columns, are_numbers, strict=True):
        if is_number:
            columns.append(column.to_numpy())
        else:
            whole = column.combine_chunks()
            columns.append(Words(whole.dictionary.to_pylist(), whole.indices.to_numpy()))
    return columns


def _by_numpy(text: memoryview, delimiter: str, are_numbers: list[bool]) -> list[Words | Array]:
    dtype = np.dtype([(str(at), float if is_number else object) for at, is_number in enumerate(are_numbers)])
    with warnings.catch_warnings():
        # Blank lines show in the count of rows.
        warnings.simplefilter("ignore", UserWarning)
        separator = None if is_spaced(delimiter) else delimiter
        rows = np.loadtxt(io.BytesIO(text), dtype, None, separator, encoding="utf-8", quotechar='"', ndmin=1)
    return [
        rows[str(at)] if is_number else Words.of(rows[str(at)].tolist())
        for at, is_number in enumerate(are_numbers)
    ]


def _are_rows(parts: Sequence[Words | Array], count: int, *, is_utf8: bool) -> bool:
    """Whether each line is one row, which the slow reading would take as it stands."""
    has_no_number = np.ones(count, bool)
    for at, part in enumerate(parts):
        if len(part.codes if isinstance(part, Words) else part) != count:
            return False
        if not isinstance(part, Words):
            has_no_number &= np.isnan(part)
            continue
        text = "".join(part.distinct)
        is_marked = at == 0 and any(word.lstrip().startswith(_COMMENTS) for word in part.distinct)
        if is_marked or '"' in text or not text.isprintable() or not (is_utf8 or text.isascii()):
            return False
    return not has_no_number.any()


def _spliced(ends: Block, numeric: dict[int, Array], parts: Sequence[Words | Array], before: int) -> Block:
    cut, columns = int(np.searchsorted(ends.lines, before, "right")), list[Words | Array]()
    for at, (outer, part) in enumerate(zip(ends.columns, parts, strict=True)):
        if isinstance(outer, Words) and isinstance(part, Words):
            head, tail = (outer._replace(codes=codes) for codes in np.split(outer.codes, [cut]))
            inner = part._replace(distinct=[word.strip() for word in part.distinct])
            columns.append(Words.joined([head, inner, tail]))
        else:
            columns.append(np.concatenate([numeric[at][:cut], np.asarray(part), numeric[at][cut:]]))
    lines = np.concatenate([ends.lines[:cut], np.arange(before + 1, ends.lines[cut]), ends.lines[cut:]])
    return ends._replace(columns=columns, lines=lines)
