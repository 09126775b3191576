"""What is asked of a file, the cells that are found in it, and the table that comes back."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._inputs.clock import Clock
from .._inputs.kinds import Label
from .._inputs.times import Times

MOST_CELLS = 50_000_000  # 400 MB as doubles, and several times that as text


class MissingColumnError(ValueError):
    """No row of the file has all the required names."""


class Options(NamedTuple):
    """What the user says of a file that could be read two ways.

    Attributes:
        decimal: The decimal mark.
        dates: "dmy" or "mdy", for dates with the year last.
        lines: The only lines to read, counted from one.
        matrix: The names of the inputs down the side of a map, and along its top.
    """

    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    lines: Sequence[range] = ()
    matrix: Sequence[str] = ()


@dataclass(frozen=True)
class Request:
    """The columns called `required`, then those called `optional`, and with `rest` all other named ones.

    Attributes:
        choices: The labels of some columns. One with none may hold any text or numbers, as those of `rest`.
        clocks: Of the columns that hold times, which become their days.
        outputs: Which of the names are outputs. A lone one may fill a matrix.
        states: The headings that the states may have in a study's export, and their words.
    """

    required: Sequence[str]
    optional: Sequence[str] = ()
    rest: bool = False
    choices: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    clocks: Mapping[str, Clock] = field(default_factory=dict)
    outputs: Sequence[str] = ()
    states: Mapping[str, Sequence[str]] = field(default_factory=dict)
    options: Options = field(default_factory=Options)

    @property
    def names(self) -> list[str]:
        return [*self.required, *self.optional]

    def takes_numbers(self, name: str) -> bool:
        return name not in self.choices and name not in self.clocks


class Words(NamedTuple):
    """A column of text: its `distinct` cells, and for each row the place of its cell among them."""

    distinct: list[str]
    codes: Indices

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Words":
        places = dict(zip(dict.fromkeys(cells), itertools.count()))
        if len(places) == len(cells):
            return cls(list(cells), np.arange(len(cells)))
        return cls(list(places), np.fromiter(map(places.__getitem__, cells), np.int64, len(cells)))

    @classmethod
    def joined(cls, parts: Iterable["Words"]) -> "Words":
        """One below the other. Each word then comes once, and only if a row has it."""
        words, codes = list[str](), []
        for part in parts:
            is_used = np.bincount(part.codes) > 0
            codes.append((np.cumsum(is_used) - 1 + len(words))[part.codes])
            words += map(part.distinct.__getitem__, np.flatnonzero(is_used).tolist())
        merged = cls.of(words)
        return cls(merged.distinct, merged.codes[np.concatenate(codes)])

    def cells(self) -> list[str]:
        return list(np.array(self.distinct, object)[self.codes].tolist())

    def first_row(self, word: str) -> int:
        return int(np.argmax(self.codes == self.distinct.index(word)))


class Block(NamedTuple):
    """The cells of one table, by column, under the `header` on `line`.

    Attributes:
        lines: Of each row.
        delimiter: Between the cells.
        notes: On what the file has besides.
    """

    name: str
    line: int
    header: list[str]
    columns: Sequence[Words | Array]
    lines: Indices
    delimiter: str
    notes: Sequence[str] = ()


class TimeColumn(NamedTuple):
    """The times of the cells that are not empty, and the text of all."""

    times: Times
    texts: list[str]

    def take(self, rows: Indices) -> "TimeColumn":
        is_filled = np.array([bool(text) for text in self.texts])
        places = (np.cumsum(is_filled) - 1)[rows[is_filled[rows]]]
        return TimeColumn(self.times[places], [self.texts[row] for row in rows])


class Table(NamedTuple):
    """Numbers by row and requested column; NaN where a cell is empty or its column is absent.

    Attributes:
        headings: The columns as messages call them.
        labels: Their names.
        choices: By name, the labels whose indices a column holds.
        times: By name, the columns of dates or durations.
        states: Of each row, if the file is a study's export.
        notes: What was left out, and what was not read to the letter.
    """

    name: str
    values: Array
    lines: Indices
    headings: list[str]
    labels: list[str]
    choices: dict[str, Sequence[Label]]
    times: dict[str, TimeColumn]
    notes: list[str]
    states: Sequence[str] = ()

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, line {self.lines[row]}, {self.headings[column]}"

    def take(self, rows: Indices) -> "Table":
        times = {name: column.take(rows) for name, column in self.times.items()}
        states = [self.states[row] for row in rows] if self.states else ()
        return self._replace(values=self.values[rows], lines=self.lines[rows], times=times, states=states)
