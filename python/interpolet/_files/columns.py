"""Turns the cells of a table into the numbers, labels and times that were asked for."""

import functools
import re
from collections.abc import Callable

import numpy as np

from .._base.checks import Array
from .._base.numerals import MISSING
from .._inputs.clock import Clock
from .._inputs.times import read_cells, spells_times
from . import dates, headings, labels, numbers
from .notes import listed
from .table import Block, Request, Table, TimeColumn, Words

_STOPWATCH = re.compile(r"\d+:[0-5]\d:[0-5]\d(\.\d+)?")


def table_of(block: Block, request: Request) -> Table:
    places, state = places_of(block, request)
    names = list(places)
    titles = [f"column {(at or 0) + 1} ({name})" for name, at in places.items()]
    values = np.empty((len(block.lines), len(names)), order="F")
    states = _words(block.columns[state]).cells() if state is not None else ()
    table = Table(block.name, values, block.lines, titles, names, {}, {}, list(block.notes), states)
    unread, units = {}, {}
    for column, (name, at) in enumerate(places.items()):
        cells = np.nan if at is None else block.columns[at]
        if isinstance(cells, np.ndarray) and (request.choices.get(name) or name in request.clocks):
            cells = _words(cells)
        if not isinstance(cells, Words):
            values[:, column] = cells
            continue
        bare, unit = numbers.without_unit(numbers.in_ascii(cells))
        if (read := _times_or_labels(table, column, cells, request, has_unit=bool(unit))) is None:
            unread[column], units[column] = bare, unit
        else:
            values[:, column] = read
    mark = request.options.decimal or numbers.decimal_mark(unread, block.delimiter, table.place)
    for column, words in unread.items():
        place = functools.partial(table.place, column=column)
        values[:, column] = numbers.numbers(words, mark, units[column], place)
    table.notes.extend(_on_units(block, places, {names[column]: unit for column, unit in units.items()}))
    table.notes.extend(_on_columns_left_out(block, {state, *places.values()}))
    return table


def places_of(block: Block, request: Request) -> tuple[dict[str, int | None], int | None]:
    """By name, the place of each requested column; and that of the states, if it is a study's export."""
    names = request.names
    taken = {at for found in headings.match(block.header, names) for at in found}
    state = _place_of_states(block, request, taken)
    if request.rest:
        others = (
            headings.label(cell, at)
            for at, cell in enumerate(block.header)
            if at not in (*taken, state) and not _is_empty(block.columns[at])
        )
        names += dict.fromkeys(filter(None, others))
    places = dict(zip(names, headings.match(block.header, names), strict=True))
    for name, found in places.items():
        if len(found) > 1:
            raise ValueError(
                f"{block.name}, line {block.line}: "
                f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}"
            )
    return {name: found[0] if found else None for name, found in places.items()}, state


def _place_of_states(block: Block, request: Request, taken: set[int]) -> int | None:
    cells = [cell.casefold() for cell in block.header]
    for at, (cell, column) in enumerate(zip(cells, block.columns, strict=True)):
        is_candidate = "id" in cells and cell in request.states and at not in taken
        if is_candidate and isinstance(column, Words) and {*column.distinct} <= {*request.states[cell], ""}:
            return at
    return None


def _is_empty(column: Words | Array) -> bool:
    if isinstance(column, Words):
        return bool(column.distinct) and all(map(MISSING.fullmatch, column.distinct))
    return bool(len(column) and np.isnan(column[0]) and np.isnan(column).all())


def _words(column: Words | Array) -> Words:
    if isinstance(column, Words):
        return column
    distinct, codes = np.unique(column, return_inverse=True)
    return Words(["" if x != x else repr(x).removesuffix(".0") for x in distinct.tolist()], codes)


def _times_or_labels(
    table: Table, column: int, words: Words, request: Request, *, has_unit: bool
) -> Array | None:
    """`None` for a column of numbers. The `table` gets the times or the labels."""
    name, place = table.labels[column], functools.partial(table.place, column=column)
    if name in request.names and request.takes_numbers(name):
        return None
    known, clock = request.choices.get(name, ()), request.clocks.get(name)
    if not (known or clock) and numbers.are_plain(words):
        return None
    texts = words._replace(distinct=[word.removeprefix("'") for word in words.distinct])
    if any(texts.distinct) and (clock or (not known and _are_times(texts, request))):
        table.times[name], days = _times(dates.in_iso(texts, request.options.dates, place), clock, place)
        if clock:
            clock.check(f"{table.name}, {table.headings[column]}", name, table.times[name].times)
        return days
    if not (found := known or (() if has_unit or clock else labels.labels_in(words))):
        return None
    table.choices[name] = found
    return labels.indices(words, found, place)


def _are_times(words: Words, request: Request) -> bool:
    filled = [word for word in words.distinct if word]
    # A few words that repeat stay labels, unless the user speaks of dates.
    are_few = 2 * len(filled) <= len(words.codes) and not request.options.dates
    if not are_few and (dates.has_month_names(words) or all(map(_STOPWATCH.fullmatch, filled))):
        return True
    return spells_times(words.cells() if are_few else filled, prefer_labels=False)


def _times(words: Words, clock: Clock | None, place: Callable[[int], str]) -> tuple[TimeColumn, Array]:
    """With their days on the `clock`, or on one that suits them. An empty cell has NaN."""
    texts = ["" if MISSING.fullmatch(word) else word for word in words.distinct]
    is_filled = np.array([bool(text) for text in texts])
    filled = np.flatnonzero(is_filled).tolist()
    times = read_cells(
        [texts[at] for at in filled], lambda at: place(int(np.argmax(words.codes == filled[at])))
    )
    rows, days = is_filled[words.codes], np.full(len(words.codes), np.nan)
    times = times[(np.cumsum(is_filled) - 1)[words.codes[rows]]]
    if filled:
        days[rows] = (clock or Clock.suiting(times)).days(times)
    return TimeColumn(times, words._replace(distinct=texts).cells()), days


def _on_units(block: Block, places: dict[str, int | None], units: dict[str, str]) -> list[str]:
    spelt = {name: block.header[at] for name, at in places.items() if at is not None}
    pairs = [
        f"{cell!r} as {name!r}"
        for name, cell in spelt.items()
        if headings.units(cell) != headings.units(name)
    ]
    pairs += [
        f"{name!r} without its {unit!r}"
        for name, unit in units.items()
        if unit and not numbers.is_fraction(unit)
    ]
    fractions = [repr(name) for name, unit in units.items() if numbers.is_fraction(unit)]
    notes = [f"reading {listed(pairs)}; units are not converted"] if pairs else []
    return notes + ([f"reading {listed(fractions)} as fractions: 50% is 0.5"] if fractions else [])


def _on_columns_left_out(block: Block, used: set[int | None]) -> list[str]:
    unused = [
        repr(cell) if cell else f"{at + 1} (no heading)"
        for at, cell in enumerate(block.header)
        if at not in used and (cell or not _is_empty(block.columns[at])) and len(block.lines)
    ]
    return [f"{block.name}: left out column(s) {listed(unused)}"] if unused else []
