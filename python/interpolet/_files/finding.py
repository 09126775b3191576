"""Chooses the one table that is meant, among a file's sheets and the tables in them."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from . import matrix, workbooks
from .body import Body, body_under
from .decoding import decodings
from .header import MOST_TRIES, Header, header_at, mentions, missing_column, plausibility
from .headings import match
from .notes import listed, on_lines_left_out
from .numbers import starts_as_number
from .sheets import Sheet
from .table import MOST_CELLS, Block, Request, Words

_MATRIX = "--matrix DOWN ACROSS with the names of the inputs down its side and along its top"


def find_in_text(content: bytes, name: str, request: Request) -> Block:
    """In the first encoding that shows the required names."""
    tried = []
    for text in decodings(content, name):
        sheet = _selected(Sheet.of(name, text), request)
        if block := find_in_sheet(sheet, request):
            return block
        tried.append(sheet)
        if all(map(str.isascii, request.required)):
            break
    raise _refusal(tried, name, request)


def find_in_workbook(content: bytes, name: str, request: Request) -> Block:
    """Of several sheets with the columns, the one that was left open is meant, and never a hidden one."""
    pages = workbooks.pages(content, name, request.options.sheet)
    sheets = {
        page: _selected(Sheet.of(f"{name}, sheet {page.title!r}", page.text, ["\t"]), request)
        for page in pages
    }
    fitting = [page for page in pages if _has_table(sheets[page], request)]
    shown = [page for page in fitting if not page.is_hidden] or fitting
    chosen = [page for page in shown if page.is_open] or shown
    if len(chosen) > 1:
        titles = listed([repr(page.title) for page in chosen])
        raise ValueError(f"{name} has the columns in the sheets {titles}; pass --sheet with one of them")
    for page in chosen or pages:
        if block := find_in_sheet(sheets[page], request):
            if others := [repr(other.title) for other in fitting if other is not page]:
                note = f"reading {block.name}, and not {listed(others)}; --sheet says which"
                return block._replace(notes=[note, *block.notes])
            return block
    raise _refusal(list(sheets.values()), name, request)


def _selected(sheet: Sheet, request: Request) -> Sheet:
    return sheet.within(request.options.lines) if request.options.lines else sheet


def _has_table(sheet: Sheet, request: Request) -> bool:
    headers = (header_at(sheet, at, request) for at in mentions(sheet, request)[:MOST_TRIES])
    return any(header and header.has_rows for header in headers) or bool(_named_matrices(sheet, request))


def find_in_sheet(sheet: Sheet, request: Request) -> Block | None:
    bodies = [] if request.options.matrix else _bodies_in(sheet, request)
    if not (bodies and bodies[0].header.has_rows) and (maps := _named_matrices(sheet, request)):
        _check_is_one(sheet, [(found.at, found.rows[-1].at) for found, _ in maps], "maps")
        found, axes = maps[0]
        block = matrix.as_rows(sheet, found, axes, request.outputs[0])
        used = [found.at, *(row.at for row in found.rows)]
        return block._replace(notes=[*block.notes, *on_lines_left_out(sheet, used, found.delimiter)])
    if not bodies:
        return None
    spans = [(body.header.at, body.rows[-1].at if body.rows else body.header.at) for body in bodies]
    _check_is_one(sheet, spans, "tables with these columns")
    _check_is_no_matrix(sheet, bodies[0], request)
    return _block(sheet, bodies[0])


def _bodies_in(sheet: Sheet, request: Request) -> list[Body]:
    """All that have the columns. If no header has rows that suit it, that of the likeliest."""
    bodies, bare, end, tries = list[Body](), list[Header](), 0, 0
    for at in mentions(sheet, request):
        if at < end:
            continue
        if (header := header_at(sheet, at, request)) and header.has_rows:
            if len(header.cells) * (len(sheet.lines) - at) > MOST_CELLS:
                raise ValueError(f"{sheet.name} has more than {MOST_CELLS:,} cells; fit it from Python")
            bodies.append(body_under(sheet, header, request))
            end = bodies[-1].end
            continue
        bare += [header] if header else []
        if (tries := tries + 1) > MOST_TRIES:
            break
    if not bodies and bare:
        return [body_under(sheet, max(reversed(bare), key=plausibility), request)]
    return [body for body in bodies[:-1] if not _is_preamble(body)] + bodies[-1:]


def _is_preamble(body: Body) -> bool:
    """Pairs of a key and a value pass for a table if one of the values is a column's name."""
    keys = [row.cells[0] for row in body.rows]
    are_pairs = not any(
        cell for cells in (body.header.cells, *(row.cells for row in body.rows)) for cell in cells[2:]
    )
    is_named = 0 in body.header.columns.values()
    return are_pairs and not is_named and len(set(keys)) == len(keys) and not any(map(starts_as_number, keys))


def _named_matrices(sheet: Sheet, request: Request) -> list[tuple[matrix.Matrix, Sequence[str]]]:
    if len(request.outputs) != 1:
        return []
    found = ((each, matrix.axes_of(each, request)) for each in matrix.matrices(sheet, request))
    return [(each, axes) for each, axes in found if axes]


def _check_is_one(sheet: Sheet, spans: list[tuple[int, int]], what: str) -> None:
    if len(spans) > 1:
        options = listed([f"{sheet.numbers[first]}-{sheet.numbers[last]}" for first, last in spans], "or")
        raise ValueError(f"{sheet.name} has {len(spans)} {what}; pass --lines with {options}")


def _check_is_no_matrix(sheet: Sheet, body: Body, request: Request) -> None:
    """A map may have its output's name in the corner, and would then pass for a table."""
    named = [cell for cell in body.header.cells if cell]
    is_axis = len(named) > 2 and all(map(starts_as_number, named[1:]))
    if request.rest and is_axis and any(match(named[:1], request.outputs)):
        raise ValueError(
            f"{sheet.place(body.header.at)}: the other headings are numbers, so this may be a map; "
            f"pass {_MATRIX}, or --input with the columns"
        )


def _refusal(sheets: list[Sheet], name: str, request: Request) -> ValueError:
    if request.options.matrix:
        return ValueError(f"{name} has no map: a row of numbers, above rows that each start with one")
    error = missing_column(sheets, name, request)
    if len(request.outputs) == 1 and any(matrix.matrices(sheet, request) for sheet in sheets):
        return type(error)(f"{error}; if it is a map, pass {_MATRIX}")
    return error


def _block(sheet: Sheet, body: Body) -> Block:
    header, width = body.header, len(body.header.cells)
    rows = [
        row.cells if len(row.cells) == width else _cells(sheet, header, row.at, row.cells)
        for row in body.rows
    ]
    columns = [Words.of([cells[at] for cells in rows]) for at in range(width)]
    lines = np.array([sheet.numbers[row.at] for row in body.rows], np.int64)
    used: Iterable[int] = itertools.chain([header.at], (row.at for row in body.rows))
    notes = on_lines_left_out(sheet, used, header.delimiter)
    return Block(sheet.name, sheet.numbers[header.at], header.cells, columns, lines, header.delimiter, notes)


def _cells(sheet: Sheet, header: Header, at: int, cells: list[str]) -> list[str]:
    """One for each heading."""
    cells, width = header.aligned(cells), len(header.cells)
    if not header.fits(cells):
        is_comma = header.delimiter == ","
        hint = (
            "are there decimal commas, or is the file cut short" if is_comma else "write nan in an empty cell"
        )
        raise ValueError(
            f"{sheet.place(at)}: {len(cells)} cells under {width} headings, "
            f"so the columns are ambiguous ({hint}?)"
        )
    return cells[:width] + [""] * (width - len(cells))
