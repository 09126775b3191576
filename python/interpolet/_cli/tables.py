"""Reads tables as people save them, and writes CSV that spreadsheets take as text and numbers."""

import codecs
import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._base.numerals import INFINITE, MISSING, labels_among, parse_number
from .._inputs.clock import Clock
from .._inputs.kinds import Label
from .._inputs.times import Times, read_cells, spells_times
from .._study.study import OUTSIDE, STATE_HEADINGS, STATE_WORDS
from . import parquet, workbooks

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Numbers read the same in all of these, so the one in which the header has our names is right.
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "cp437",
    "cp866",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
    "big5",
    "latin-1",
)
_DELIMITERS = (",", ";", "\t", "|", "  ", " ")
_HEADER_WITHIN = 200  # the rows that are searched for a header
# The most headings in a message.
_SHOWN = 30
_UNITS = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")
# A spreadsheet's errors, such as #REF!, are cells and not comments.
_CELL_ERROR = re.compile(r"#[^\W\d_][\w/.]*[!?]|#N/[AV]|#GETTING_DATA|#{3,}")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class Table(NamedTuple):
    """Numbers by row and requested column; NaN where a cell is empty or its column is absent."""

    name: str
    values: Array
    lines: list[int]
    headings: list[str]
    labels: list[str]
    # By column, the labels whose indices it holds.
    choices: dict[str, Sequence[Label]]
    # Of each row, if the file is a study's export.
    states: Sequence[str] = ()
    # By name, the headings whose units the name lacks, or spells otherwise.
    other_units: Mapping[str, str] = {}
    # By name, the columns of dates or durations.
    times: Mapping[str, "TimeColumn"] = {}

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, line {self.lines[row]}, {self.headings[column]}"

    def take(self, rows: Indices) -> "Table":
        times = {name: column.take(rows) for name, column in self.times.items()}
        return self._replace(values=self.values[rows], lines=[self.lines[row] for row in rows], times=times)


class TimeColumn(NamedTuple):
    """The times of the cells that are not empty, and the text of all."""

    times: Times
    texts: list[str]

    def take(self, rows: Indices) -> "TimeColumn":
        is_filled = np.array([bool(text) for text in self.texts])
        places = (np.cumsum(is_filled) - 1)[rows[is_filled[rows]]]
        return TimeColumn(self.times[places], [self.texts[row] for row in rows])


class MissingColumnError(ValueError):
    """No row of the file has all the required names."""


class _Header(NamedTuple):
    """A row that has all required names: its `place` among the rows, and the `columns` of each name."""

    delimiter: str
    place: int
    cells: list[str]
    columns: list[list[int]]


def read_table(
    content: bytes,
    name: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    decimal: str | None = None,
    *,
    rest: bool = False,
    choices: Mapping[str, Sequence[Label]] | None = None,
    clocks: Mapping[str, Clock] | None = None,
) -> Table:
    """The columns called `required`, then those called `optional`, and with `rest` all other named ones.

    `decimal` is the decimal mark. The columns in `choices` hold those labels. If it has none for a column,
    that may hold any text, or numbers. So may the other columns of `rest`. Those in `clocks` hold times,
    which become its days.
    """
    wanted = [*required, *optional]
    choices = dict(choices or {})
    name, text, header = _find_header(content, name, wanted, len(required))
    delimiter = ";" if len(header.cells) == 1 else header.delimiter
    rows = list(_rows(text, delimiter, name, strict=True))[header.place :]
    taken = {at for columns in header.columns for at in columns}
    states = {} if 1 in taken else _export_states(rows)
    if rest:
        taken |= {1} if states else set()
        others = (_label(cell, at) for at, cell in enumerate(header.cells) if at not in taken)
        choices |= (extra := dict.fromkeys(filter(None, others), ()))
        wanted += extra
    columns = _match(header.cells, wanted)
    for label, at in zip(wanted, columns, strict=True):
        if len(at) > 1:
            raise ValueError(
                f"{name}, line {rows[0][0]}: columns {at[0] + 1} and {at[1] + 1} are both called {label!r}"
            )
    table, cells = _cells(name, rows, [at[0] if at else None for at in columns], wanted, delimiter)
    times, days = {}, {}
    for column, label in enumerate(wanted):
        texts, clock = [row[column].removeprefix("'") for row in cells], (clocks or {}).get(label)
        if any(texts) and (clock or (choices.get(label) == () and spells_times(texts, prefer_labels=False))):
            times[label], days[column] = _read_times(table, column, texts, clock)
            for row in cells:
                row[column] = ""
        elif label in choices and columns[column]:
            _index_labels(table, cells, column, choices[label])
    spelt = {label: header.cells[at[0]] for label, at in zip(wanted, columns, strict=True) if at}
    table = table._replace(
        states=[states[line] for line in table.lines if states],
        other_units={label: cell for label, cell in spelt.items() if _units(cell) != _units(label)},
        times=times,
    )
    table = _with_numbers(table, cells, decimal or _decimal_mark(table, cells, delimiter))
    for column, numbers in days.items():
        table.values[:, column] = numbers
    return table


def _read_times(table: Table, column: int, texts: list[str], clock: Clock | None) -> tuple[TimeColumn, Array]:
    """With their days on the `clock`, or on one that suits them. An empty cell has NaN."""
    rows = [row for row, text in enumerate(texts) if text]
    times = read_cells([texts[row] for row in rows], lambda at: table.place(rows[at], column))
    clock, days = clock or Clock.suiting(times), np.full(len(texts), np.nan)
    clock.check(f"{table.name}, {table.headings[column]}", table.labels[column], times)
    days[rows] = clock.days(times)
    return TimeColumn(times, texts), days


def _export_states(rows: list[tuple[int, list[str]]]) -> dict[int, str]:
    """Each line's state, if the `rows` are a study's export."""
    header, states = rows[0][1], {line: "".join(cells[1:2]) for line, cells in rows[1:]}
    is_export = header[0] == "id" and "".join(header[1:2]) in STATE_HEADINGS
    return states if is_export and set(states.values()) <= {*STATE_WORDS, OUTSIDE, ""} else {}


def _find_header(content: bytes, name: str, wanted: list[str], required: int) -> tuple[str, str, _Header]:
    """The place, text and header of the first encoding or sheet that shows the first `required` names."""
    nearest: tuple[tuple[int, int], list[str], list[str]] = ((required + 1, 0), wanted[:required], [])
    for place, text, delimiters in _readings(content, name):
        candidates = []
        for delimiter in delimiters:
            candidate = None
            rows = itertools.islice(_rows(text, delimiter, place, strict=False), _HEADER_WITHIN)
            for index, (_, cells) in enumerate(rows):
                columns = _match(cells, wanted)
                missing = [label for label, at in zip(wanted[:required], columns, strict=False) if not at]
                words = sum(parse_number(cell) is None for cell in cells) * (delimiter != " ")
                nearest = min(nearest, ((len(missing), -words), missing, cells), key=lambda entry: entry[0])
                # A title just above the header may have the same words in it.
                if not missing:
                    candidate = _Header(delimiter, index, cells, columns)
                elif candidate:
                    break
            candidates += [candidate] if candidate else []
        if candidates:
            return place, text, min(candidates, key=_doubtfulness)
    needs, has = (
        ", ".join(repr(heading[:40]) for heading in names[:_SHOWN])
        for names in (wanted[:required], nearest[2])
    )
    raise MissingColumnError(
        f"{name} has no header with the column {nearest[1][0]!r}; "
        f"it needs {needs}, and has {has or 'nothing'}"
    )


def _readings(content: bytes, name: str) -> Iterator[tuple[str, str, Sequence[str]]]:
    """Each text that the file may hold, with its name and the delimiters that it may have."""
    if workbooks.is_workbook(content):
        yield from (
            (f"{name}, sheet {title!r}", text, ["\t"]) for title, text in workbooks.sheets(content, name)
        )
    elif parquet.is_parquet(content):
        yield name, parquet.as_text(content, name), ["\t"]
    elif content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{name} is an old or locked workbook, or an archive; save it as CSV or as .xlsx")
    else:
        yield from ((name, text, _DELIMITERS) for text in _decodings(content, name))


def _doubtfulness(header: _Header) -> tuple[bool, int, int]:
    """Spaces also split a title into words, so any other reading comes first; then the lowest and widest."""
    return header.delimiter == " " or len(header.cells) == 1, -header.place, -len(header.cells)


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _units(heading: str) -> str:
    """Letter case counts here: mPa is not MPa."""
    match = _UNITS.search(_plain(heading))
    return match[1] if match else ""


def _label(cell: str, at: int) -> str:
    """A heading without the apostrophe that keeps it text, or the mark that makes its line a comment."""
    return cell[1:].strip() if at == 0 and cell[:1] == "#" else cell.removeprefix("'")


def _decodings(content: bytes, name: str) -> Iterator[str]:
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if marked is None and content.count(0) > len(content) // 4:
        marked = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    for encoding in (marked,) if marked else ("utf-8", *_CODE_PAGES):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            if marked:
                raise ValueError(
                    f"{name} is damaged {marked} text: {error.reason} at byte {error.start}"
                ) from None
            continue
        yield text.replace("\ufeff", "").rstrip("\x1a\x00")
        if encoding == "utf-8":
            return


def _rows(text: str, delimiter: str, name: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """The (line, cells) of each row that is not blank."""
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if delimiter == "  ":
        lines, delimiter = (re.sub(r"[^\S\n]{2,}|\t", "\t", line.strip(" \t")) for line in lines), "\t"
    elif delimiter == " ":
        # Units belong to the heading before them.
        lines = (re.sub(r" +(?=[\[(])", "", re.sub("[\t\xa0]", " ", line)).strip() for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if (
                strict
                and any("\n" in cell and delimiter in cell.partition("\n")[2] for cell in cells[-1:])
                and text.count('"') % 2
            ):
                raise ValueError(f"{name}, line {start}: a quotation mark is never closed")
            if any(cell.strip() for cell in cells):
                yield start, [cell.strip() for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"{name}, line {start}: {error}") from None


def _match(header: list[str], wanted: Sequence[str]) -> list[list[int]]:
    """For each name its columns: spelled the same, or else in any letter case, or else with units."""
    names, exact, folded = set(map(_plain, wanted)), dict[str, list[int]](), dict[str, list[int]]()
    for at, cell in enumerate(map(_plain, header)):
        label = cell if cell in names else _label(cell, at)
        (exact.setdefault(label, []) if label in names else folded.setdefault(label.casefold(), [])).append(
            at
        )
    bare = dict[str, list[int]]()
    for label, places in folded.items():
        if label not in {name.casefold() for name in names}:
            bare.setdefault(_UNITS.sub("", label), []).extend(places)
    return [
        exact.get(name) or folded.get(name.casefold()) or bare.get(name.casefold(), [])
        for name in map(_plain, wanted)
    ]


def _cells(
    name: str, rows: list[tuple[int, list[str]]], columns: list[int | None], wanted: list[str], delimiter: str
) -> tuple[Table, list[list[str]]]:
    """The table without its values, and the text of its cells."""
    header, spaced = rows[0][1], delimiter.startswith(" ")
    if spaced and header[0] == "#":
        header, columns = header[1:], [None if at is None else at - 1 for at in columns]
    headings = [f"column {(at or 0) + 1} ({label})" for at, label in zip(columns, wanted, strict=True)]
    body = [
        (line, cells)
        for line, cells in rows[1:]
        if not _is_decoration(cells, rows[0][1], len(header), columns)
    ]
    picked = [_picked(f"{name}, line {line}", cells, len(header), columns, delimiter) for line, cells in body]
    return Table(
        name, np.empty((len(body), len(columns))), [line for line, _ in body], headings, wanted, {}
    ), picked


def _index_labels(table: Table, picked: list[list[str]], column: int, labels: Sequence[Label]) -> None:
    """Puts each label's index in its place.

    Without `labels`, they are the column's words, if it has words.
    """
    words = [cells[column].removeprefix("'") for cells in picked]
    if not (labels := labels or labels_among(words)):
        return
    table.choices[table.labels[column]] = labels
    spellings = [
        {_spelling(str(label), loosely): at for at, label in enumerate(labels)} for loosely in (False, True)
    ]
    for row, word in enumerate(words):
        index = spellings[0].get(
            _spelling(picked[row][column], False), spellings[0].get(_spelling(word, False))
        )
        if index is None and len(spellings[1]) == len(labels):
            index = spellings[1].get(_spelling(word, True))
        if index is None:
            raise ValueError(
                f"{table.place(row, column)}: {word[:60]!r} is an unknown label; there are {list(labels)}"
            )
        picked[row][column] = str(index)


def _spelling(word: str, loosely: bool) -> str | float:
    """Loosely, letter case does not count, and a spreadsheet may have rewritten a number."""
    if not loosely:
        return _plain(word)
    number = parse_number(word.replace(",", "."))
    return _plain(word).casefold() if number is None or math.isnan(number) else number


def _with_numbers(table: Table, picked: list[list[str]], mark: str) -> Table:
    for row, cells in enumerate(picked):
        for column, cell in enumerate(cells):
            if (value := _number(cell, mark)) is None:
                how = " with a decimal comma" if mark == "," else ""
                raise ValueError(f"{table.place(row, column)}: {cell[:60]!r} is not a number{how}")
            table.values[row, column] = math.inf if INFINITE.fullmatch(cell) else value
    return table


def _is_decoration(cells: list[str], header: list[str], width: int, columns: list[int | None]) -> bool:
    """Whether a row is the header again, a rule or a comment."""
    is_rule = re.fullmatch(r"[-=_:+\s]{3,}", "".join(cells)) is not None
    is_marked = cells[0].startswith("#") and not (
        MISSING.fullmatch(cells[0])
        or (_CELL_ERROR.fullmatch(cells[0]) and (len(cells) == width > 1 or cells[0].strip("#")))
    )
    return cells == header or is_rule or (is_marked and (0 in columns or len(cells) != width))


def _picked(place: str, cells: list[str], width: int, columns: list[int | None], delimiter: str) -> list[str]:
    """A row's cells in the wanted `columns`, under a header of this `width`."""
    if delimiter == "  " and len(cells) != width:
        # A wide number may leave only one space before it. Words do not make up for an empty cell.
        cells = [
            part for cell in cells for part in ([cell] if re.search(r"[^\W\d_]{2}", cell) else cell.split())
        ]
    needed = width if delimiter.startswith(" ") else max(at or 0 for at in columns) + 1
    if any(cells[width:]) or len(cells) < needed:
        hint = (
            "are there decimal commas, or is the file cut short"
            if delimiter == ","
            else "write nan in an empty cell"
        )
        raise ValueError(
            f"{place}: {len(cells)} cells under {width} headings, so the columns are ambiguous ({hint}?)"
        )
    return ["" if at is None else cells[at].replace("\xa0", " ").replace("\u202f", " ") for at in columns]


def _number(cell: str, mark: str) -> float | None:
    """The number in a cell with this decimal mark, and perhaps with its thousands grouped."""
    is_grouped = len(cell) > 4 and _GROUPED[mark].fullmatch(cell)
    digits = re.sub(rf"[^-+\d{mark}]", "", cell) if is_grouped else cell
    return None if mark == "," and "." in digits else parse_number(digits.replace(mark, "."))


def _decimal_mark(table: Table, rows: list[list[str]], delimiter: str) -> str:
    """The mark that the cells settle. A cell like 1,234 settles nothing: it may be over a thousand."""
    sure: dict[str, tuple[int, int]] = {}
    unsure: dict[str, tuple[int, int]] = {}
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if (at := max(cell.rfind("."), cell.rfind(","))) >= 0 and any(map(str.isdigit, cell)):
                mark, other = cell[at], ",."[cell[at] == ","]
                if cell.count(mark) > 1:
                    continue
                (unsure if _GROUPED[other].fullmatch(cell) else sure).setdefault(mark, (row, column))
    mark = min(sure, key=sure.__getitem__) if sure else "," if delimiter == ";" and "," in unsure else "."
    ambiguous = unsure.get(",."[mark == ","])
    if ambiguous is not None and not any(
        _GROUPED[mark].fullmatch(cell) and mark in cell and len(set(cell) & set(".,")) == 2
        for cells in rows
        for cell in cells
    ):
        raise ValueError(
            f"{table.place(*ambiguous)}: {rows[ambiguous[0]][ambiguous[1]]!r} is ambiguous, "
            "with a decimal or a thousands mark; pass --decimal point or --decimal comma"
        )
    return mark


def format_table(header: Sequence[str], rows: Iterable[Sequence[float | str]]) -> str:
    """CSV with digits that round-trip. Text that a spreadsheet would run gets an apostrophe in front."""
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        [
            "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA) else cell
            for cell in row
        ]
        for row in itertools.chain([header], rows)
    )
    return text.getvalue()
