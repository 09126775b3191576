"""Reads a column of labels."""

import itertools
import math
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from .._base.checks import Array
from .._base.numerals import labels_among, parse_number
from .._inputs.kinds import Label
from .headings import plain
from .numbers import in_ascii, signed
from .table import Words

_TELLING = 2000  # this many different cells, from all over a column, show what it holds


def labels_in(words: Words) -> list[str]:
    """The sorted labels of a column of text, each in its commonest spelling; none if it has numbers."""
    telling = words._replace(distinct=words.distinct[:: len(words.distinct) // _TELLING + 1])
    cells = (word.removeprefix("'") for word in in_ascii(telling).distinct)
    if not labels_among(signed(cell) if set(cell) & set(".,") else cell for cell in cells):
        return []
    spellings = dict[str, str]()
    for at in np.argsort(-np.bincount(words.codes), kind="stable").tolist():
        if word := words.distinct[at].removeprefix("'"):
            spellings.setdefault(plain(word), unicodedata.normalize("NFC", word))
    # A full stop after a label is a slip, if the label comes without one too.
    return sorted(word for key, word in spellings.items() if key[-1:] != "." or key[:-1] not in spellings)


def indices(words: Words, labels: Sequence[Label], place: Callable[[int], str]) -> Array:
    """Of each row's label; NaN for an empty cell."""
    places = dict(zip(labels, itertools.count()))
    if all(word in places for word in words.distinct):
        return np.array([places[word] for word in words.distinct], float)[words.codes]
    exact = {plain(str(label)): at for at, label in enumerate(labels)}
    loose = {_loosely(str(label)): at for at, label in enumerate(labels)}
    found = []
    for cell in words.distinct:
        word = cell.removeprefix("'")
        spellings = (plain(cell), plain(word), plain(word).removesuffix("."))
        index: float | None = next((exact[spelling] for spelling in spellings if spelling in exact), None)
        if index is None and len(loose) == len(labels):
            index = loose.get(_loosely(word))
        if index is None and word:
            raise ValueError(
                f"{place(words.first_row(cell))}: {word[:60]!r} is an unknown label; there are {list(labels)}"
            )
        found.append(math.nan if index is None else index)
    return np.array(found, float)[words.codes]


def _loosely(word: str) -> str | float:
    """Letter case does not count, and a spreadsheet may have rewritten a number."""
    number = parse_number(word.replace(",", "."))
    return plain(word).casefold() if number is None or math.isnan(number) else number
