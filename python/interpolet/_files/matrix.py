"""A map laid out as a matrix: one input down the side, another along the top, and an output in the cells."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .headings import match
from .numbers import starts_as_number
from .sheets import Row, Sheet, is_spaced
from .table import Block, Request, Words

_SEARCHED = 2000  # a map starts within this many lines
_FEWEST_NODES = 2  # along each axis


class Matrix(NamedTuple):
    """The line at the index `at` has the `corner` and the axis `across`. Each row starts with its node."""

    at: int
    corner: str
    across: list[str]
    rows: list[Row]
    delimiter: str


def matrices(sheet: Sheet, request: Request) -> list[Matrix]:
    for delimiter in sheet.delimiters:
        if found := list(_matrices(sheet, delimiter, is_expected=bool(request.options.matrix))):
            return found
    return []


def _matrices(sheet: Sheet, delimiter: str, *, is_expected: bool) -> Iterator[Matrix]:
    """Unless a map `is_expected`, a number in the corner shows a table without a header."""
    end = 0
    for top, below in itertools.pairwise(sheet.rows(delimiter, 0, _SEARCHED)):
        if top.at < end:
            continue
        cells = _trimmed(top.cells)
        if is_spaced(delimiter) and len(cells) + 1 == len(below.cells):
            cells = ["", *cells]
        side = next((at for at, cell in enumerate(below.cells) if starts_as_number(cell)), len(cells))
        across = cells[side + 1 :]
        if not (len(set(across)) == len(across) >= _FEWEST_NODES and all(map(starts_as_number, across))):
            continue
        if starts_as_number(cells[side]) and not is_expected:
            return
        rows = list(_rows(sheet, delimiter, below.at, side))
        if len(rows) >= _FEWEST_NODES:
            yield Matrix(top.at, cells[side], across, rows, delimiter)
            end = rows[-1].at + 1


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]


def _rows(sheet: Sheet, delimiter: str, start: int, side: int) -> Iterator[Row]:
    width = None
    for row in sheet.rows(delimiter, start, len(sheet.lines)):
        cells, width = row.cells[side:], width or len(row.cells)
        if row.cells[0].startswith("#"):
            continue
        if not (cells and starts_as_number(cells[0])) or (row.follows_blank and len(row.cells) != width):
            return
        yield row._replace(cells=cells)


def axes_of(matrix: Matrix, request: Request) -> Sequence[str] | None:
    """The names down the side and along the top, if the user or the corner gives them."""
    if request.options.matrix:
        return request.options.matrix
    parts = [part.strip() for part in matrix.corner.split("\\")]
    inputs = [name for name in request.required if name not in request.outputs]
    if len(parts) == 2 and all(parts):
        return parts if all(match(parts, inputs)) else None
    # As pandas writes a pivot table, with the name of its index.
    others = [name for name, found in zip(inputs, match(parts, inputs), strict=True) if not found]
    return [matrix.corner, *others] if len(inputs) == 2 and len(others) == 1 else None


def as_rows(sheet: Sheet, matrix: Matrix, axes: Sequence[str], output: str) -> Block:
    """One for each cell that is not empty."""
    entries, width = [], len(matrix.across) + 1
    for row in matrix.rows:
        if any(row.cells[width:]) or (is_spaced(matrix.delimiter) and len(row.cells) < width):
            raise ValueError(
                f"{sheet.place(row.at)}: {len(row.cells) - 1} cells under {width - 1} nodes, "
                "so the columns are ambiguous (write nan in an empty cell?)"
            )
        pairs = zip(matrix.across, row.cells[1:], strict=False)
        entries += [(row.cells[0], node, cell, sheet.numbers[row.at]) for node, cell in pairs if cell]
    columns = [Words.of([str(entry[at]) for entry in entries]) for at in range(3)]
    lines = np.array([entry[3] for entry in entries], np.int64)
    note = (
        f"reading {sheet.name} as a map of {output!r}: {axes[0]!r} down the side, {axes[1]!r} along the top"
    )
    return Block(
        sheet.name, sheet.numbers[matrix.at], [*axes, output], columns, lines, matrix.delimiter, [note]
    )
