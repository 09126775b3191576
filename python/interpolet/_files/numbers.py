"""Numbers as people and spreadsheets write them: with either decimal mark, thousands marks, or a unit."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from .._base.checks import Array
from .._base.numerals import INFINITE, MISSING, parse_number
from .table import Words

_FULL_WIDTH = {0xFEE0 + ord(char): char for char in "0123456789+-.,eE%"}
_ASCII = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "–": "-"}) | _FULL_WIDTH
# The units 1/s and 10^3 m do not.
_START = re.compile(r"'?[-+−–\uff0d(]?[$€£¥]?[.,]?\d(?!/[^\W\d]|0\^)")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
# As accountants write them.
_NEGATIVE = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
# Other words after a number make a label, such as 304 SS.
_UNIT = (
    r"(?:[pnuµμmcdhkMG]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|W|Wh|V|Ah|Ω|ohm|F|H|T|l|L|bar|rad|eV|Nm)"
    r"|min|h|hr|sec|days?|years?|rpm|deg|psi|ksi|in|ft|lbs?|lbf|mph|hp|dB|ppm|ppb|t|C)(?:\^?[23²³])?"
)
# So does a lone letter right after a digit, as in 4A.
_WITH_UNIT = re.compile(
    r"(?P<sign>[-+]?)(?P<before>[$€£¥]?) ?(?P<number>[-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)"
    rf"(?P<after> ?(?:[%‰$€£¥]|°[CF]?)|(?: |(?=..)){_UNIT}(?:[/·]{_UNIT})*|)"
)
_GAP = re.compile(r"--?|[?.—]")
_PLAIN = re.compile(r"(?:(?:[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+)?+\n)*+", re.ASCII)
_SCALES = {"%": "e-2", "‰": "e-3"}


def starts_as_number(cell: str) -> bool:
    return _START.match(cell) is not None


def in_ascii(words: Words) -> Words:
    """With the digits, signs and spaces of other scripts replaced."""
    if "".join(words.distinct).isascii():
        return words
    return words._replace(distinct=[word.translate(_ASCII) for word in words.distinct])


def are_plain(words: Words) -> bool:
    """Whether each is empty or a number as C prints it, as a quick first test."""
    text = "\n".join([*words.distinct, ""])
    return text.count("\n") == len(words.distinct) and _PLAIN.fullmatch(text) is not None


def without_unit(words: Words) -> tuple[Words, str]:
    """The bare numbers and their unit, if every cell has the same."""
    units, numbers = set(), []
    for word in words.distinct:
        if MISSING.fullmatch(word) or _GAP.fullmatch(word):
            numbers.append(word)
            continue
        if not (found := _WITH_UNIT.fullmatch(word)):
            return words, ""
        units.add(unit := (found["before"] + found["after"]).strip())
        if not unit or len(units) > 1:
            return words, ""
        numbers.append(found["sign"] + found["number"])
    return words._replace(distinct=numbers), "".join(units)


def is_fraction(unit: str) -> bool:
    return unit in _SCALES


def signed(cell: str) -> str:
    """With a minus sign in front, and not as brackets or at the end."""
    found = _NEGATIVE.fullmatch(cell)
    return f"-{found[1] or found[2]}" if found else cell


def number(cell: str, mark: str) -> float | None:
    """That in a cell with this decimal mark, and perhaps with its thousands grouped."""
    if INFINITE.fullmatch(cell):
        return math.inf
    if _GAP.fullmatch(cell):
        return math.nan
    cell = signed(cell.removeprefix("'"))
    is_grouped = len(cell) > 4 and _GROUPED[mark].fullmatch(cell)
    digits = re.sub(rf"[^-+\d{mark}]", "", cell) if is_grouped else cell
    return None if mark == "," and "." in digits else parse_number(digits.replace(mark, "."))


def numbers(words: Words, mark: str, unit: str, place: Callable[[int], str]) -> Array:
    """Of each row. A percentage is a fraction, as it is in a workbook."""
    if mark == "." and not is_fraction(unit) and are_plain(words):
        return np.array([word or "nan" for word in words.distinct], float)[words.codes]
    values = []
    for word in words.distinct:
        if (value := number(word, mark)) is None:
            how = " with a decimal comma" if mark == "," else ""
            raise ValueError(f"{place(words.first_row(word))}: {word[:60]!r} is not a number{how}")
        # Dividing would round twice.
        is_scaled = is_fraction(unit) and math.isfinite(value)
        values.append(float(np.format_float_positional(value) + _SCALES[unit]) if is_scaled else value)
    return np.array(values, float)[words.codes]


def _marked(words: Words, mark: str, *, is_sure: bool) -> Iterator[str]:
    """The cells whose last mark this is. One like 1,234 is not sure: it may be over a thousand."""
    other = ",."[mark == ","]
    for word in words.distinct if mark in "".join(words.distinct) else ():
        is_last = word.count(mark) == 1 and word.rfind(other) < word.find(mark) and starts_as_number(word)
        if is_last and is_sure == (_GROUPED[other].fullmatch(signed(word)) is None):
            yield word


def settled_mark(columns: Sequence[Words]) -> str | None:
    """That of the first cell which can be read only one way."""
    firsts = [
        (words.first_row(word), at, mark)
        for at, words in enumerate(columns)
        for mark in ".,"
        if (word := next(_marked(words, mark, is_sure=True), None))
    ]
    return min(firsts)[2] if firsts else None


def decimal_mark(columns: Mapping[int, Words], delimiter: str, place: Callable[[int, int], str]) -> str:
    """The mark that the cells settle, or else the one that goes with the delimiter."""
    settled = settled_mark(list(columns.values()))
    mark = settled or ("," if delimiter == ";" else ".")
    other = ",."[mark == ","]
    for at, words in columns.items():
        doubtful = next(_marked(words, other, is_sure=False), None)
        if doubtful and settled and _shows_both_marks(columns, mark):
            break
        # Beside 950, 1.200 is likelier the next number than one that is 800 times smaller.
        if not (doubtful or settled or delimiter == ",") and any(map(_is_in_hundreds, words.distinct)):
            doubtful = next(_marked(words, mark, is_sure=False), None)
        if doubtful:
            raise ValueError(
                f"{place(words.first_row(doubtful), at)}: {doubtful!r} is ambiguous, "
                "with a decimal or a thousands mark; pass --decimal point or --decimal comma"
            )
    return mark


def _is_in_hundreds(word: str) -> bool:
    return len(digits := word.lstrip("+-")) == 3 and digits.isdigit()


def _shows_both_marks(columns: Mapping[int, Words], mark: str) -> bool:
    words = (signed(word) for column in columns.values() for word in column.distinct)
    return any("." in word and "," in word and _GROUPED[mark].fullmatch(word) for word in words)
