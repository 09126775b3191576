"""Reads a long text file quickly.

Its start shows what the columns hold. A compiled parser then takes the rest in pieces. The line between
two pieces, and all of a piece with anything irregular in it, get the full treatment.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.checks import Array
from . import numbers
from .columns import places_of, table_of
from .decoding import decodings, wide_encoding
from .finding import find_in_sheet
from .pieces import Cell, Layout, regular_columns
from .sheets import Sheet
from .table import MOST_CELLS, Block, Request, Words

SHORTEST = 1 << 20  # in bytes; below this, importing a parser takes longer than it saves
_HEAD = 1 << 15  # bytes at the start, enough for most preambles
_TAIL = 1 << 12  # bytes at the end, enough for totals and footers
_PIECE = 1 << 22  # bytes, at first; fewer calls are quicker
_SMALLEST_PIECE = 1 << 16  # bytes; an irregular piece is cut down to this
_CUTS = 8  # and into this many each time
_Part = TypeVar("_Part")


class _Piece(NamedTuple):
    """The bytes from `start` to `stop` are `rows` lines, of which the first has the number `line`."""

    start: int
    stop: int
    line: int
    rows: int


def long_block(content: bytes, name: str, request: Request) -> Block | None:
    """`None` if the file has to be read line by line."""
    if len(content) < SHORTEST or request.options.lines or request.options.matrix or wide_encoding(content):
        return None
    start = content.find(b"\n", _HEAD) + 1
    if (layout := _layout(content[:start], name, request)) is None:
        return None
    pieces = list(_pieces(content, start, len(content) - _TAIL, content.count(b"\n", 0, start) + 1, _PIECE))
    if sum(piece.rows for piece in pieces) * len(layout.cells) > MOST_CELLS:
        raise ValueError(f"{name} has more than {MOST_CELLS:,} cells; fit it from Python")
    regular = dict(_regular(content, pieces, layout, _PIECE))
    sheet = _sheet_without(list(regular), content, name)
    outer = None if sheet is None else find_in_sheet(sheet, request)
    if outer is None or not all(_is_within(piece, outer) for piece in regular):
        return None
    values = _numeric_columns(outer, request)
    if list(values) != [at for at, cell in enumerate(layout.cells) if cell is Cell.NUMBER]:
        return None
    return _spliced(outer, values, regular)


def _layout(head: bytes, name: str, request: Request) -> Layout | None:
    """That of the table with which the `head` ends, if it has the columns."""
    try:
        block = find_in_sheet(Sheet.of(name, next(decodings(head, name))), request)
        if block is None or np.count_nonzero(block.lines == head.count(b"\n")) != 1:
            return None
        numeric, (places, state) = _numeric_columns(block, request), places_of(block, request)
    except ValueError:
        return None
    texts = [column for at, column in enumerate(block.columns) if at in numeric and isinstance(column, Words)]
    mark = request.options.decimal or numbers.settled_mark(texts) or ("." if block.delimiter == "," else None)
    cells = [
        Cell.NUMBER
        if at in numeric
        else Cell.TEXT
        if request.rest or not heading or at in (state, *places.values())
        else Cell.UNUSED
        for at, heading in enumerate(block.header)
    ]
    return Layout(cells, block.delimiter, mark) if numeric else None


def _numeric_columns(block: Block, request: Request) -> dict[int, Array]:
    """By place, and in that order, the values of the columns that have bare numbers."""
    table, places = table_of(block, request), places_of(block, request)[0]
    columns = {at: name for name, at in places.items() if name not in (*table.choices, *table.times)}
    return {
        at: table.values[:, table.labels.index(columns[at])]
        for at, words in enumerate(block.columns)
        if at in columns and isinstance(words, Words) and not numbers.without_unit(words)[1]
    }


def _regular(
    content: bytes, pieces: Iterable[_Piece], layout: Layout, size: int
) -> Iterator[tuple[_Piece, list[Words | Array | None]]]:
    for piece in pieces:
        if (columns := regular_columns(content[piece.start : piece.stop], piece.rows, layout)) is not None:
            yield piece, columns
        elif size > _SMALLEST_PIECE:
            smaller = _pieces(content, piece.start, piece.stop, piece.line, size // _CUTS)
            yield from _regular(content, smaller, layout, size // _CUTS)


def _pieces(content: bytes, start: int, end: int, line: int, size: int) -> Iterator[_Piece]:
    """Of at most this `size`, with one line between each and the next."""
    codes = np.frombuffer(content, np.uint8)
    while start < (stop := content.rfind(b"\n", start, min(start + size, end)) + 1):
        # This is several times as fast as `bytes.count`.
        count = int(np.count_nonzero(codes[start:stop] == ord("\n")))
        yield _Piece(start, stop, line, count)
        if not (start := content.find(b"\n", stop) + 1):
            return
        line += count + 1


def _sheet_without(pieces: list[_Piece], content: bytes, name: str) -> Sheet | None:
    """`None` if its lines cannot be numbered, or if the pieces are in another encoding."""
    starts, stops = [0, *(piece.stop for piece in pieces)], [*(piece.start for piece in pieces), len(content)]
    rest = b"".join(content[start:stop] for start, stop in zip(starts, stops, strict=True))
    sheet = Sheet.of(name, text := next(decodings(rest, name)))
    is_utf8 = rest.decode(errors="replace").replace("\ufeff", "") == text
    if len(sheet.lines) != rest.count(b"\n") + 1:
        return None
    if not (is_utf8 or all(content[piece.start : piece.stop].isascii() for piece in pieces)):
        return None
    firsts = [1, *(piece.line + piece.rows for piece in pieces)]
    ends = [*(piece.line for piece in pieces), firsts[-1] + content.count(b"\n", starts[-1]) + 1]
    return sheet._replace(numbers=list(itertools.chain.from_iterable(map(range, firsts, ends))))


def _is_within(piece: _Piece, block: Block) -> bool:
    """Whether the lines on both sides are rows of the table."""
    at = int(np.searchsorted(block.lines, piece.line))
    return at > 0 and block.lines[at - 1 : at + 1].tolist() == [piece.line - 1, piece.line + piece.rows]


def _spliced(
    outer: Block, values: dict[int, Array], regular: dict[_Piece, list[Words | Array | None]]
) -> Block:
    cuts = np.searchsorted(outer.lines, [piece.line for piece in regular])
    lines = _woven(np.split(outer.lines, cuts), [np.arange(piece.rows) + piece.line for piece in regular])
    columns = list[Words | Array]()
    for at, column in enumerate(outer.columns):
        inner = [parts[at] for parts in regular.values()]
        texts = [part for part in inner if isinstance(part, Words)]
        if at in values:
            columns.append(np.concatenate(_woven(np.split(values[at], cuts), list(map(np.asarray, inner)))))
        elif isinstance(column, Words) and len(texts) == len(inner):
            columns.append(
                Words.joined(
                    _woven([column._replace(codes=codes) for codes in np.split(column.codes, cuts)], texts)
                )
            )
        else:
            columns.append(np.zeros(sum(map(len, lines))))
    return outer._replace(columns=columns, lines=np.concatenate(lines))


def _woven(outer: list[_Part], inner: list[_Part]) -> list[_Part]:
    return [*itertools.chain.from_iterable(zip(outer, inner, strict=False)), outer[-1]]
