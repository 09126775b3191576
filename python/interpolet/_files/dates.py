"""Rewrites a column of dates in ISO 8601, where the file or the user says in which order they are."""

import re
from collections.abc import Callable

from .._base.iso8601 import is_ambiguous
from .table import Words

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name: at + 1 for at, month in enumerate(_MONTHS) for name in (month, month[:3])}
_CLOCK = r"(?:,?[T ]+(?P<hour>\d\d?)(?P<rest>:[\d:.]+) ?(?P<half>[AP]M)?(?P<zone>Z|UTC|[+-][\d:]+)?)?"
_YEAR_LAST = re.compile(
    rf"(?P<first>\d\d?|[a-z]{{3,9}})[-/. ] ?(?P<second>\d\d?|[a-z]{{3,9}})[-/., ] ?(?P<year>\d{{4}}){_CLOCK}",
    re.IGNORECASE | re.ASCII,
)


def has_month_names(words: Words) -> bool:
    """Whether all cells that are filled are dates such as 4 Mar 2021."""
    found = (_YEAR_LAST.fullmatch(word) for word in words.distinct if word)
    return any(words.distinct) and all(date and _named_month(date) for date in found)


def _named_month(date: re.Match[str]) -> int | None:
    return _MONTH_NUMBERS.get(date["first"].lower()) or _MONTH_NUMBERS.get(date["second"].lower())


def in_iso(words: Words, order: str | None, place: Callable[[int], str]) -> Words:
    """Without an `order`, a day above 12 shows it for the whole column. Other cells stay as they are."""
    dates = {word: date for word in words.distinct if (date := _YEAR_LAST.fullmatch(word))}
    numeric = [date for date in dates.values() if (date["first"] + date["second"]).isdigit()]
    parts = {"dmy": "first", "mdy": "second"}
    shown = [name for name, part in parts.items() if any(int(date[part]) > len(_MONTHS) for date in numeric)]
    order = order or (shown[0] if shown else None)
    if order is None and (unclear := next(filter(is_ambiguous, dates), None)):
        raise ValueError(
            f"{place(words.first_row(unclear))}: {unclear!r} is ambiguous, as the day or the month may come "
            "first; pass --dates dmy or --dates mdy"
        )
    return words._replace(
        distinct=[_iso(dates[word], order) if word in dates else word for word in words.distinct]
    )


def _iso(date: re.Match[str], order: str | None) -> str:
    digits = [int(part) for part in (date["first"], date["second"]) if part.isdigit()]
    if (month := _named_month(date)) and digits:
        day = digits[0]
    elif len(digits) == 2:
        day, month = digits[::-1] if order == "mdy" else digits
    else:
        return date[0]
    text = f"{date['year']}-{month:02}-{day:02}"
    if not date["hour"]:
        return text
    hour = int(date["hour"]) % 12 + 12 * (date["half"].upper() == "PM") if date["half"] else int(date["hour"])
    return f"{text}T{hour:02}{date['rest']}{date['zone'] or ''}"
