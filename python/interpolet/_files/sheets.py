"""The text of a file or of one sheet, and how its lines split into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

ALIGNED = "  "  # stands for two or more spaces, or a tab
DELIMITERS = (",", ";", "\t", "|", ALIGNED, " ")


class Row(NamedTuple):
    """One that is not blank. It starts at the index `at` of its sheet's lines."""

    at: int
    cells: list[str]
    follows_blank: bool


class Sheet(NamedTuple):
    """Lines of text, with the `numbers` that they have in the file called `name`."""

    name: str
    lines: Sequence[str]
    numbers: Sequence[int]
    delimiters: Sequence[str] = DELIMITERS

    @classmethod
    def of(cls, name: str, text: str, delimiters: Sequence[str] = DELIMITERS) -> "Sheet":
        lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
        return cls(name, lines, range(1, len(lines) + 1), delimiters)

    def within(self, spans: Sequence[range]) -> "Sheet":
        kept = [at for at, number in enumerate(self.numbers) if any(number in span for span in spans)]
        return self._replace(lines=[self.lines[at] for at in kept], numbers=[self.numbers[at] for at in kept])

    def place(self, at: int) -> str:
        return f"{self.name}, line {self.numbers[at]}"

    def rows(self, delimiter: str, start: int, stop: int | None = None) -> Iterator[Row]:
        """Without a `stop`, text that cannot be split is an error. With one, it is the end."""
        end = len(self.lines) if stop is None else min(stop, len(self.lines))
        lines = _evenly_spaced((self.lines[at] for at in range(start, end)), delimiter)
        delimiter = "\t" if delimiter == ALIGNED else delimiter
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
        at, follows_blank = start, False
        try:
            for cells in reader:
                after = start + reader.line_num
                if stop is None and after > at + 1 and self._is_unclosed(at, after):
                    raise ValueError(f"{self.place(at)}: a quotation mark is never closed")
                if is_filled := any(cells := [cell.strip() for cell in cells]):
                    yield Row(at, cells, follows_blank)
                at, follows_blank = after, not is_filled
        except csv.Error as error:
            if stop is None:
                raise ValueError(f"{self.place(at)}: {error}") from None

    def _is_unclosed(self, start: int, stop: int) -> bool:
        lines = self.lines[start:stop]
        return stop == len(self.lines) and any(lines[1:]) and "".join(lines).count('"') % 2 == 1


def is_spaced(delimiter: str) -> bool:
    """Whether an empty cell leaves no trace."""
    return delimiter.startswith(" ")


def _evenly_spaced(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    if delimiter == ALIGNED:
        return (re.sub(r"[^\S\n]{2,}|\t", "\t", line.strip(" \t")) for line in lines)
    if delimiter == " ":
        # Units belong to the heading before them.
        spaced = (line.replace("\t", " ").replace("\xa0", " ").strip() for line in lines)
        return (re.sub(r" +(?=[\[(])", "", line) for line in spaced)
    return lines
