"""Finds the lines that may head a table with the required columns."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from .._base.numerals import MISSING, parse_number
from .headings import headings, match, plain
from .numbers import starts_as_number
from .sheets import ALIGNED, Sheet, is_spaced
from .table import MissingColumnError, Request

MOST_TRIES = 1000  # lines of a log that have a name in them, and head no table
_HEADER_LINES = 8  # headings with line breaks may spread a header over this many
_LOOK_AHEAD = 40  # the first row of data comes within this many lines of its header
_SEARCHED = 200  # a refusal quotes the likeliest header among this many lines
_SHOWN = 30  # the most headings in a message


class Header(NamedTuple):
    """A row with all required names, which starts at the index `at` of the lines and ends before `end`.

    Attributes:
        delimiter: That of the rows below, which may not be its own.
        columns: By name, the place of each requested column that it has.
        has_rows: Whether rows that suit it follow.
    """

    at: int
    end: int
    cells: list[str]
    delimiter: str
    columns: dict[str, int]
    has_rows: bool = False

    def fits(self, cells: list[str]) -> bool:
        """Whether it is plain which of these cells belongs to which heading."""
        width = len(self.cells)
        needed = width if is_spaced(self.delimiter) else max(self.columns.values(), default=0) + 1
        return len(cells) >= needed and not any(cells[width:])

    def aligned(self, cells: list[str]) -> list[str]:
        """A wide number may leave only one space before it. Words do not make up for an empty cell."""
        if self.delimiter != ALIGNED or len(cells) == len(self.cells):
            return cells
        return [
            part for cell in cells for part in ([cell] if re.search(r"[^\W\d_]{2}", cell) else cell.split())
        ]


def mentions(sheet: Sheet, request: Request) -> list[int]:
    """The lines at which a header may start, by a quick search for one of the names."""
    words = [word for name in request.required for word in re.findall(r"[^\W_]+", plain(name).casefold())]
    key = max(words, key=len, default="")
    pattern = re.compile(rf"(?<![^\W_]){key}(?![^\W_])" if key else r"\S")
    lines = unicodedata.normalize("NFKC", "\n".join(sheet.lines)).casefold().split("\n")
    found = {at for at, line in enumerate(lines) if key in line and pattern.search(line)}
    earlier = {
        at - back for at in itertools.islice(sorted(found), _SEARCHED) for back in range(_HEADER_LINES)
    }
    return sorted(found | {at for at in earlier if at >= 0 and lines[at].count('"') % 2})


def header_at(sheet: Sheet, at: int, request: Request) -> Header | None:
    """The line's best reading as a header, if it has the required names."""
    readings = list(_readings(sheet, at, request))
    # Programs such as Tecplot put commas between the names, and blanks between the numbers.
    listings = [each for each in readings if each.delimiter in (",", "\t", ALIGNED) and len(each.cells) > 1]
    spaced = [each._replace(delimiter=" ") for each in listings if " " in sheet.delimiters]
    # Under an aligned header, a row's words must not make up for its empty cell.
    aligned = [each.cells for each in readings if each.delimiter == ALIGNED]
    if any(ALIGNED in line.strip() for line in sheet.lines[at + 1 : at + _HEADER_LINES]):
        readings, spaced = (
            [each for each in some if each.delimiter != " " or each.cells not in aligned]
            for some in (readings, spaced)
        )
    own = [each._replace(has_rows=_has_rows(sheet, each, request)) for each in readings]
    if not any(each.has_rows for each in own):
        own += [each._replace(has_rows=True) for each in spaced if _has_rows(sheet, each, request)]
    return max(own, key=plausibility, default=None)


def plausibility(header: Header) -> tuple[bool, bool, int]:
    """Spaces also split a title into words, so any other reading comes first; then the widest."""
    return header.has_rows, header.delimiter != " " and len(header.cells) > 1, len(header.cells)


def names_columns(sheet: Sheet, at: int, request: Request) -> bool:
    return any(_readings(sheet, at, request))


def _readings(sheet: Sheet, at: int, request: Request) -> Iterator[Header]:
    for delimiter in sheet.delimiters:
        row = next(sheet.rows(delimiter, at, at + _HEADER_LINES), None)
        if row is None or row.at != at:
            continue
        cells = headings(row.cells, delimiter, request.names)
        if delimiter == " " and _has_row_names(sheet, at, len(cells)):
            cells = ["", *cells]
        places = match(cells, request.names)
        if all(places[: len(request.required)]) and not (is_spaced(delimiter) and "=" in cells):
            end = at + 1 + sum(cell.count("\n") for cell in row.cells)
            columns = {name: found[0] for name, found in zip(request.names, places, strict=True) if found}
            # In a lone column, a comma is a decimal one.
            is_lone = len(cells) == 1 and len(sheet.delimiters) > 1
            yield Header(at, end, cells, ";" if is_lone else delimiter, columns)


def _has_row_names(sheet: Sheet, at: int, width: int) -> bool:
    """R quotes the headings and the names of the rows, and has no heading above those."""
    if not all(line.startswith('"') for line in sheet.lines[at : at + 2]):
        return False
    return any(len(row.cells) == width + 1 for row in sheet.rows(" ", at + 1, at + 2))


def _has_rows(sheet: Sheet, header: Header, request: Request) -> bool:
    numeric = [header.columns[name] for name in request.required if request.takes_numbers(name)]
    for row in sheet.rows(header.delimiter, header.end, header.end + _LOOK_AHEAD):
        if header.fits(cells := header.aligned(row.cells)):
            filled = [cells[at] for at in numeric if not MISSING.fullmatch(cells[at])]
            if all(map(starts_as_number, filled)) and any(map(starts_as_number, cells)):
                return True
        # A title above the header may have the same words in it.
        if names_columns(sheet, row.at, request):
            return False
        if not numeric and header.fits(cells):
            return True
    return False


def missing_column(sheets: list[Sheet], name: str, request: Request) -> MissingColumnError:
    """It quotes the row that comes nearest to a header."""
    required = request.required
    best, missing, nearest = (len(required) + 1, 0), list(required), list[str]()
    for sheet in sheets:
        for delimiter in sheet.delimiters:
            for row in sheet.rows(delimiter, 0, _SEARCHED):
                absent = [
                    name for name, at in zip(required, match(row.cells, required), strict=True) if not at
                ]
                words = sum(parse_number(cell) is None for cell in row.cells) * (delimiter != " ")
                if absent and (rank := (len(absent), -words)) < best:
                    best, missing, nearest = rank, absent, row.cells
    needs, has = (", ".join(repr(cell[:40]) for cell in cells[:_SHOWN]) for cells in (required, nearest))
    return MissingColumnError(
        f"{name} has no header with the column {missing[0]!r}; it needs {needs}, and has {has or 'nothing'}"
    )
