"""The columns of a solver's table that hold a run's curves."""

import re
from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._base.numerals import parse_number
from .body import Body, body_under
from .header import header_at, mentions
from .headings import match
from .results import ALL_LINES, printed_number
from .sheets import Sheet
from .table import Request

# Units are no cell of their own.
_BETWEEN_CELLS = re.compile(r"\s+(?:\[[^\]]*\]|\([^)]*\))|[\s,;|]")
_WORD = re.compile(r"[^\W\d_]{2}")


def last_curves(text: str, source: str, along: str, names: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    """Each one's places and values, from the last table that has it. SPICE splits a wide table into several.

    Errors call the text its `source`.
    """
    sheet, curves = Sheet.of(source, text), dict[str, tuple[Array, Array]]()
    for name in names:
        if name not in curves and (body := _last_body(sheet, along, name, names)):
            curves |= _curves_in(sheet, body, along, [other for other in names if other not in curves])
    curves = curves or _unnamed(sheet, along, names)
    if missing := [name for name in names if name not in curves]:
        unnamed = f", nor one of {1 + len(names)} columns without a header" * (not curves)
        raise ValueError(f"{source} has no table with the columns {along!r} and {missing[0]!r}{unnamed}")
    return curves


def _last_body(sheet: Sheet, along: str, name: str, names: Sequence[str]) -> Body | None:
    request = Request([along, name], [other for other in names if other != name], options=ALL_LINES)
    last = None
    for at in mentions(sheet, request):
        if (last is None or at >= last.end) and (header := header_at(sheet, at, request)) and header.has_rows:
            body = _before_words(body_under(sheet, header, request), header.columns[along])
            last = body if body.rows else last
    return last


def _before_words(body: Body, axis: int) -> Body:
    """A title with a date in it may pass for a row. It has words where the place belongs."""
    for count, row in enumerate(body.rows):
        cell = "".join(body.header.aligned(row.cells)[axis : axis + 1])
        if _WORD.search(cell) and parse_number(cell) is None:
            return body._replace(rows=body.rows[:count], end=row.at)
    return body


def _curves_in(sheet: Sheet, body: Body, along: str, names: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    header = body.header
    rows = [(row.at, header.aligned(row.cells)) for row in body.rows]
    if misfits := [(at, cells) for at, cells in rows if not header.fits(cells)]:
        at, cells = misfits[0]
        raise ValueError(f"{sheet.place(at)}: {len(cells)} cells under {len(header.cells)} headings")

    def column(place: int) -> Array:
        return np.array([printed_number(cells[place]) for _, cells in rows])

    axes, *found = match(header.cells, [along, *names])
    curves = {}
    for name, places in zip(names, found, strict=True):
        if len(places) > 1:
            raise ValueError(f"{sheet.place(header.at)}: two columns are called {name!r}")
        if not places:
            continue
        # SPICE repeats the places before each curve.
        x = column(max((axis for axis in axes if axis < places[0]), default=axes[0]))
        if not np.isfinite(x).all():
            raise ValueError(f"{sheet.place(rows[int(np.argmin(np.isfinite(x)))][0])}: {along} is no number")
        curves[name] = x, column(places[0])
    return curves


def _unnamed(sheet: Sheet, along: str, names: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    """The last rows of bare numbers: the places and then the curves, or the places again before each."""
    table, above = last_numbers(sheet.lines)
    if len(table) < 2 or not np.isfinite(table[:, 0]).all() or any(match(above, [along, *names])):
        return {}
    if table.shape[1] == 2 * len(names) and np.all(table[:, ::2] == table[:, :1]):
        return {name: (table[:, 0], table[:, 1 + 2 * at]) for at, name in enumerate(names)}
    if table.shape[1] == 1 + len(names):
        return {name: (table[:, 0], table[:, 1 + at]) for at, name in enumerate(names)}
    return {}


def last_numbers(lines: Sequence[str]) -> tuple[Array, list[str]]:
    """The last block of lines with equally many numbers, two or more; and any headings above it."""
    rows = list[list[float | None]]()
    for line in reversed(lines):
        # Between semicolons, commas are decimal ones.
        cells = list(filter(None, _BETWEEN_CELLS.split(line.replace(",", ".") if ";" in line else line)))
        numbers = [parse_number(cell) for cell in cells]
        if len(numbers) > 1 and None not in numbers and (not rows or len(numbers) == len(rows[0])):
            rows.append(numbers)
        elif rows and any(map(str.isalnum, line)):
            headings = [cell for cell in cells if any(map(str.isalnum, cell))]
            return np.array(rows[::-1], float), headings if len(headings) == len(rows[0]) else []
    return np.array(rows[::-1], float), []
