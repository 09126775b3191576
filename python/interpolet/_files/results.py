"""The row of a solver's table that holds a run's results."""

import contextlib
import math
import re
import sys
from typing import NamedTuple

import numpy as np

from .body import Body, body_under
from .header import MOST_TRIES, header_at, mentions
from .headings import label, match, plain, units
from .numbers import number, starts_as_number
from .sheets import Sheet, is_spaced
from .table import Options, Request

# A log's table goes on after any message.
ALL_LINES = Options(lines=[range(sys.maxsize)])
# Rows along a column with such a heading are a curve, even if they are counted too.
_AXIS = re.compile(r"t|time|zeit|freq(uency)?|wavelength|.*-sweep", re.IGNORECASE)
# Otherwise, rows under such a heading are iterations.
_COUNTER = re.compile(r"(it|iter\w*|steps?|cycles?|epochs?|pass|level|mesh|n)\.?", re.IGNORECASE)
# Fewer rows than these are no curve.
_FEWEST_ROWS = 3


class LastRow(NamedTuple):
    """NaN stands for a value that is no number, or of which there are two readings."""

    values: list[float]
    ends_text: bool
    body: Body | None = None


def last_row(text: str, names: list[str]) -> LastRow | None:
    """Of the last table that has these columns, if there is one."""
    sheet, request = Sheet.of("the results", text), Request(names, options=ALL_LINES)
    bare = []
    for at in reversed(mentions(sheet, request)[-MOST_TRIES:]):
        header = header_at(sheet, at, request)
        # A line such as "lift 0.3" gives a value, and heads nothing.
        if header is None or any(
            number(cell, ".") is not None for cell in header.cells if cell[-1:].isdigit()
        ):
            continue
        if header.cells in bare:
            return LastRow([math.nan] * len(names), ends_text=False)
        with contextlib.suppress(ValueError):
            if header.has_rows and (body := body_under(sheet, header, request)).rows:
                return _last_of(sheet, body, names)
        bare.append(header.cells)
    return None


def _last_of(sheet: Sheet, body: Body, names: list[str]) -> LastRow:
    header, row, unreadable = body.header, body.rows[-1], [math.nan] * len(names)
    cells, is_last = header.aligned(row.cells), row.at == len(sheet.lines) - 1
    if not header.fits(cells):
        # Below a log's table, a line of another shape is no row that was cut short.
        return LastRow(unreadable, is_last and len(cells) > 1 and not is_spaced(header.delimiter))
    if max(map(len, match(header.cells, names))) > 1 or not _is_history(sheet, body, names):
        return LastRow(unreadable, is_last)
    return LastRow([printed_number(cells[header.columns[name]]) for name in names], is_last, body)


def printed_number(cell: str) -> float:
    """NaN if it is none. Programs write no thousands marks."""
    return math.nan if (value := number(cell.replace(",", "."), ".")) is None else value


def axis_of(body: Body) -> str | None:
    """The heading of the column along which the rows are a curve, unless they are a history of iterations."""
    header = body.header
    rows = [cells for row in body.rows if header.fits(cells := header.aligned(row.cells))]
    others = [at for at in range(min(map(len, rows))) if at not in header.columns.values()]
    titles = {at: plain(label(cell, at)) for at, cell in enumerate(header.cells) if at in others}
    names = {at: title.removesuffix(units(title)).strip() for at, title in titles.items()}
    axes = [at for at, name in names.items() if _AXIS.fullmatch(name)]
    if len(rows) < _FEWEST_ROWS or (not axes and any(map(_COUNTER.fullmatch, names.values()))):
        return None
    for at in axes or names:
        steps = np.diff([printed_number(cells[at]) for cells in rows])
        if names[at] and steps.any() and (np.all(steps >= 0) or np.all(steps <= 0)):
            return names[at]
    return None


def _is_history(sheet: Sheet, body: Body, names: list[str]) -> bool:
    """Whether the last row replaces the others. It does not if they are named parts, or have a total."""
    header, last = body.header, body.rows[-1]
    firsts = {row.cells[0] for row in body.rows[-2:]}
    if len(firsts) > 1 and 0 not in header.columns.values() and not any(map(starts_as_number, firsts)):
        return False
    below = (header.aligned(row.cells) for row in sheet.rows(header.delimiter, last.at + 1, last.at + 4))
    return not any(
        header.fits(cells) and all(starts_as_number(cells[header.columns[name]]) for name in names)
        for cells in below
    )
