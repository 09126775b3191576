"""Tells the rows of a table from the other lines below its header, and finds where it ends."""

import itertools
import operator
import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from .._base.numerals import MISSING
from .header import Header, names_columns
from .headings import headings, label
from .numbers import starts_as_number
from .sheets import Row, Sheet
from .table import Request

_SAMPLED = 100  # this many lines show which columns hold numbers
_COMMENT = re.compile(r"#+|%+|//|!")
_RULE = re.compile(r"[-=_:+\s]{3,}|```\w*")
# A spreadsheet's error, Fortran's overflow, a limit of detection and a verdict stand where a number would.
_FOR_A_NUMBER = re.compile(
    r"#[^\W\d_][\w/.]*[!?]|#N/[AV]|#GETTING_DATA|#{3,}|\*{3,}|[<>~≈≤≥] ?[\d.,]+|a formula that .*"
    r"|(?i:failed|diverged|crashed|timeout)"
)
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|std\.? ?(dev)?|summe|gesamt|mittelwert|moyenne)[.:]?",
    re.IGNORECASE,
)
# These are also the names of load cases, so they count only beside one of the others.
_EXTREME = re.compile(r"(min|max|minimum|maximum|count|sd)[.:]?", re.IGNORECASE)


class _Kind(Enum):
    DATA = auto()
    # A comment or a rule.
    ASIDE = auto()
    # The header again.
    REPEAT = auto()
    # Words where the numbers would be.
    TEXT = auto()


class Body(NamedTuple):
    """The rows under a `header`. The table ends before the index `end` of the lines."""

    header: Header
    rows: list[Row]
    end: int


def body_under(sheet: Sheet, header: Header, request: Request) -> Body:
    """A line that may be a damaged row counts as a row, so that it is refused and not left out."""
    shape, rows, between = _Shape(sheet, header, request), list[Row](), list[tuple[_Kind, Row]]()
    end = len(sheet.lines)
    for row in sheet.rows(header.delimiter, header.end):
        if (kind := shape.kind(row.cells)) is not _Kind.DATA:
            between.append((kind, row))
            continue
        if between:
            if rows and (start := _next_table(shape, between, row)) is not None:
                end, between = start, [entry for entry in between if entry[1].at < start]
                break
            rows += _damaged(shape, between, is_first=not rows)
            between = []
        rows.append(row)
    if rows:
        rows += _damaged(shape, between, is_first=False)
        end = min([end, *(row.at for _, row in between[:1] if row.at > rows[-1].at)])
    else:
        rows = [row for kind, row in between if kind is _Kind.TEXT and not shape.is_marker(row.cells)]
    return Body(header, _without_totals(rows, shape), end)


class _Shape:
    """What the rows under a header are like."""

    def __init__(self, sheet: Sheet, header: Header, request: Request) -> None:
        self.sheet, self.header, self.request, self.width = sheet, header, request, len(header.cells)
        rows = sheet.rows(header.delimiter, header.end, header.end + _SAMPLED)
        fitting = [cells for row in rows if header.fits(cells := header.aligned(row.cells))]
        sample = [cells for cells in fitting if any(map(starts_as_number, cells))]
        sample = [cells for cells in sample if not _COMMENT.match(cells[0])] or sample
        columns = list(itertools.zip_longest(*sample, fillvalue=""))[: self.width]
        known = {at: request.choices.get(name) for name, at in header.columns.items()}
        declared = {at for name, at in header.columns.items() if request.takes_numbers(name)}
        seen = {at for at, cells in enumerate(columns) if not known.get(at) and _are_numbers(cells)}
        self.numeric = sorted(declared | seen)
        self.labels = {
            at: {cell for cell in cells if any(map(str.isalnum, cell))}
            for at, cells in enumerate(columns)
            if at not in self.numeric
        }
        self.given = {at: set(map(str, labels)) for at, labels in known.items() if labels}
        self.labels |= self.given
        self._is_indented = bool(sample) and not any((header.cells[0], *columns[0][:2]))
        self._probe = self.numeric[0] if self.numeric else 0

    def kind(self, cells: list[str]) -> _Kind:
        if self._is_indented and cells[0][:1].isalpha() and not self._is_tagged_row(cells):
            return _Kind.TEXT
        if len(cells) == self.width and starts_as_number(cells[self._probe]) and cells[0][:1].isalnum():
            return _Kind.REPEAT if cells == self.header.cells else _Kind.DATA
        cells = self.header.aligned(cells)
        if _COMMENT.match(cells[0]) and not self._is_marked_row(cells):
            return _Kind.ASIDE
        numbers = [cells[at] for at in self.numeric if at < len(cells)]
        if any(map(starts_as_number, numbers)):
            return _Kind.TEXT if self._is_remark(cells) else _Kind.DATA
        if headings(cells, self.header.delimiter, self.request.names) == self.header.cells:
            return _Kind.REPEAT
        if _RULE.fullmatch("".join(cells)):
            return _Kind.ASIDE
        has_label = any(cells[at] in labels for at, labels in self.labels.items() if at < len(cells))
        is_gap = self.header.fits(cells) and all(map(MISSING.fullmatch, numbers))
        is_broken = len(cells) == self.width and any(map(_FOR_A_NUMBER.fullmatch, numbers))
        is_title = self.width > 2 and not any(cells[1:])
        return _Kind.DATA if has_label or is_broken or (is_gap and not is_title) else _Kind.TEXT

    def _is_tagged_row(self, cells: list[str]) -> bool:
        """Whether a word in the empty margin of an indented table stands beside a whole row."""
        numbers = (cells[at] for at in self.numeric)
        return len(cells) == self.width and all(starts_as_number(cell) or not cell for cell in numbers)

    def _is_marked_row(self, cells: list[str]) -> bool:
        """Whether a first cell such as #4 is a label or a spreadsheet's error, and starts no comment."""
        first, labels = cells[0], self.labels.get(0, set())
        if MISSING.fullmatch(first) or first in self.given.get(0, ()):
            return True
        if _FOR_A_NUMBER.fullmatch(first):
            return len(cells) == self.width > 1 or bool(first.strip("#"))
        if len(cells) != self.width or not any(map(starts_as_number, cells[1:])):
            return False
        if 0 not in self.header.columns.values() and not self.request.rest:
            return True
        bare = _COMMENT.sub("", first, count=1)
        return 0 not in self.numeric and bare[:1].isalnum() and bare not in labels

    def _is_remark(self, cells: list[str]) -> bool:
        """Such as "Points,40" or "(40 rows)". A row of units may have a 1 among them."""
        if len(cells) == 1 < self.width and re.search(r"[^\W\d]{4}", cells[0]):
            return True
        words = [cell for cell in cells if not (starts_as_number(cell) or MISSING.fullmatch(cell))]
        has_key = 0 in self.numeric and cells[0] in words and not _FOR_A_NUMBER.fullmatch(cells[0])
        is_pair = self.width > 3 and not any(cells[2:])
        if has_key and (len(cells) != self.width or cells[0].endswith(":") or is_pair):
            return True
        numbers = [cells[at] for at in self.numeric if at < len(cells)]
        return sum(cell in words for cell in numbers) > 1 and all(
            cell in (*words, "", "1") for cell in numbers
        )

    def is_marker(self, cells: list[str]) -> bool:
        """Whether a line of text lacks the shape of a row."""
        if len(cells) != self.width or cells[0].endswith(":") or (self._is_indented and cells[0]):
            return True
        return self.width > 1 and not any(cells[1 if self.width <= 3 else 2 :])


def _are_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not MISSING.fullmatch(cell)]
    return 2 * sum(map(starts_as_number, filled)) > len(filled)


def _next_table(shape: _Shape, between: list[tuple[_Kind, Row]], after: Row) -> int | None:
    """Where another table starts, if one does in the lines `between` two rows of data."""
    sheet, request = shape.sheet, shape.request
    above = list(itertools.takewhile(lambda entry: entry[0] is not _Kind.REPEAT, between))
    texts = [row for kind, row in above if kind is _Kind.TEXT]
    if len(above) < len(between):
        # Files that were joined have their header again, but no title.
        return texts[0].at if texts and not request.options.lines else None
    is_apart = any(row.follows_blank for _, row in between)
    for kind, row in between:
        is_heading = sum(map(bool, row.cells)) > 1 and not any(map(starts_as_number, row.cells))
        if is_heading and names_columns(sheet, row.at, request) and _differs(shape, row):
            return between[0][1].at
        # With one column of numbers, a row with a label and a word looks just like a header.
        is_set_off = (is_apart and len(shape.numeric) > 1) or len(texts) > 1 or len(row.cells) != shape.width
        if kind is _Kind.TEXT and is_heading and is_set_off and len(row.cells) == len(after.cells):
            return texts[0].at
    if texts and not shape.header.fits(shape.header.aligned(after.cells)):
        return texts[0].at
    if texts and is_apart and not request.options.lines:
        first, last = sheet.numbers[shape.header.at], sheet.numbers[texts[0].at] - 1
        raise ValueError(
            f"{sheet.place(texts[0].at)}: {sheet.lines[texts[0].at].strip()[:60]!r} may start another table, "
            f"or a part of this one; pass --lines {first}-{last} for the rows above it, "
            f"or --lines {first}- for all"
        )
    return None


def _differs(shape: _Shape, row: Row) -> bool:
    """Whether a line with the required names is another header. As a comment, it may be this one again."""
    cells = headings(row.cells, shape.header.delimiter, shape.request.names)
    is_prose = _COMMENT.match(row.cells[0]) and len(cells) != shape.width
    names = ([label(cell, at) for at, cell in enumerate(each)] for each in (cells, shape.header.cells))
    return operator.ne(*names) and not is_prose


def _damaged(shape: _Shape, between: list[tuple[_Kind, Row]], *, is_first: bool) -> list[Row]:
    """The lines of text that stand where a row would, and have its shape. Under a header, they are units."""
    if is_first:
        texts = [row for kind, row in between[-1:] if kind is _Kind.TEXT and not shape.is_marker(row.cells)]
        return [
            row
            for row in texts
            if any(re.fullmatch(r"[^\W\d]+\.? [\d.,]{2,}", row.cells[at]) for at in shape.numeric)
        ]
    rows = []
    for kind, row in between:
        if kind is _Kind.REPEAT or row.follows_blank or (kind is _Kind.TEXT and shape.is_marker(row.cells)):
            break
        if kind is _Kind.TEXT and not _TOTAL.fullmatch(row.cells[0]):
            rows.append(row)
    return rows


def _without_totals(rows: list[Row], shape: _Shape) -> list[Row]:
    """The last rows may sum up the others, under a word that labels no other row."""
    found, has_total = dict[str, int](), False
    for row in reversed(rows[1:]):
        words = (
            (cell, at)
            for at, cell in enumerate(row.cells)
            if (_TOTAL.fullmatch(cell) or _EXTREME.fullmatch(cell)) and cell not in shape.given.get(at, ())
        )
        word, at = next(words, ("", 0))
        if not word or word in found:
            break
        found[word] = at
        has_total |= at in shape.numeric or _TOTAL.fullmatch(word) is not None
    kept = rows[: len(rows) - len(found)]
    is_label = any(row.cells[at : at + 1] == [word] for word, at in found.items() for row in kept)
    return kept if has_total and not is_label else rows
