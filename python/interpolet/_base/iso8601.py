"""Dates and durations as text."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .checks import Indices

DAY = 86_400  # seconds
NANOS = 10**9  # in a second

_FIRST_OF_1970 = dt.date(1970, 1, 1).toordinal()
# The standard library drops nanoseconds, and reads the offset of 2021-03-04+01:00 as one o'clock.
_DATE = re.compile(
    r"(?P<day>\d{4}([-/])\d\d?\2\d\d?|\d{4}-W\d\d-\d|\d{8}(?=T))"
    r"(?:(?:T| +)(?P<hour>\d\d|\d(?=:))"
    r"(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<digits>\d+))?)?)?"
    r" ?(?P<zone>Z|UTC|[+-]\d\d(?::?[0-5]\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
# What programs write. NumPy reads it, once the zone is cut off.
_USUAL = re.compile(
    r"[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII
)
_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])", re.ASCII)
_DURATION = re.compile(
    r"(?P<sign>-?)P(?=.*\d)(?:(?P<weeks>\d{1,9})W)?(?:(?P<days>\d{1,9})D)?"
    r"(?:T(?=\d)(?:(?P<hours>\d{1,9})H)?(?:(?P<minutes>\d{1,12})M)?"
    r"(?:(?P<seconds>\d{1,15})(?:[.,](?P<digits>\d+))?S)?)?",
    re.ASCII,
)
# As pandas and Python print durations. Only the days have a sign.
_PRINTED_DURATION = re.compile(
    r"(?=.)(?:(?P<days>-?\d{1,9}) days?(?:,? \+?|$))?"
    r"(?:(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d)(?:\.(?P<digits>\d+))?)?",
    re.ASCII,
)
_SECONDS_IN = {"weeks": 7 * DAY, "days": DAY, "hours": 3600, "minutes": 60, "seconds": 1}
_STARTS_AS_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?(?:$|[T ]+\d)|\d{4}-W\d\d-\d|\d{8}T\d\d", re.ASCII)
# A code such as 1-2-10 is too short for one.
_YEAR_LAST = re.compile(
    r"(?!(?:\d[-.]\d\d?|\d\d[-.]\d)[-.]\d\d$)"
    r"(0?[1-9]|[12]\d|3[01])([-/.])(0?[1-9]|[12]\d|3[01])\2(\d{4}|\d\d)(?:$|,?[T ]+\d)",
    re.ASCII,
)


class Reading(NamedTuple):
    """Nanoseconds: of a duration, or since 1970. With a `zone` they count in UTC."""

    nanos: int
    is_duration: bool = False
    zone: dt.tzinfo | None = None


def parse(text: str) -> Reading:
    """Raises a `ValueError` that quotes the text and names the cause."""
    text = text.strip()
    if match := _DATE.fullmatch(f"{text}-01" if _MONTH.fullmatch(text) else text):
        try:
            return _date(match)
        except ValueError as error:
            raise ValueError(f"{text!r} is no date: {error}") from None
    if match := _DURATION.fullmatch(text) or _PRINTED_DURATION.fullmatch(text):
        parts = match.groupdict()
        seconds = sum(int(parts.get(unit) or 0) * size for unit, size in _SECONDS_IN.items())
        nanos = seconds * NANOS + _nanos(parts["digits"])
        return Reading(-nanos if parts.get("sign") else nanos, is_duration=True)
    raise ValueError(f"{text[:60]!r} {_objection(text)}")


def parse_usual(texts: Sequence[object]) -> tuple[Indices, list[dt.tzinfo]] | None:
    """The microseconds and the zones of many dates, quickly; `None` if `parse` has to judge any of them."""
    walls, endings = [], []
    for text in texts:
        if not (match := isinstance(text, str) and _USUAL.fullmatch(text)):
            return None
        endings.append(ending := match[1] or "")
        walls.append(match[0].removesuffix(ending))
    try:
        micros = np.array(walls, "M8[us]").astype(np.int64)
        midnights = {ending: parse(f"1970-01-01T00:00{ending}") for ending in set(endings)}
    except ValueError:
        return None
    if "" in midnights:
        return (micros, []) if len(midnights) == 1 else None
    shifts = np.array([midnights[ending].nanos // 1000 for ending in endings], np.int64)
    return micros + shifts, [midnight.zone for midnight in midnights.values() if midnight.zone]


def _date(match: re.Match[str]) -> Reading:
    day, mark, *clock, digits, zone = match.groups()
    date = dt.date(*map(int, day.split(mark))) if mark else dt.date.fromisoformat(day.upper())
    hour, minute, second = (int(part or 0) for part in clock)
    if (hour, minute, second) != (24, 0, 0):
        dt.time(hour, minute, second)
    seconds = (date.toordinal() - _FIRST_OF_1970) * DAY + 3600 * hour + 60 * minute + second
    if zone is None:
        return Reading(seconds * NANOS + _nanos(digits))
    offset = 0 if zone.isalpha() else 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
    offset = -offset if zone[0] == "-" else offset
    return Reading((seconds - offset) * NANOS + _nanos(digits), zone=dt.timezone(dt.timedelta(0, offset)))


def _nanos(digits: str | None) -> int:
    return int(digits[:9].ljust(9, "0")) if digits else 0


def _objection(text: str) -> str:
    if is_ambiguous(text):
        return "is ambiguous, as the day or the month may come first; write dates as YYYY-MM-DD"
    if re.match(r"-?P\d+[YM]", text):
        return "is ambiguous, as months and years have no fixed length; give it in days, as in P30D"
    return "is no ISO 8601 date or duration, such as 2021-03-04, 2021-03-04T15:30+01:00 or PT90M"


def is_ambiguous(text: str) -> bool:
    """Whether it is one date with the day first, and another with the month first."""
    match = _YEAR_LAST.match(text.strip())
    return match is not None and int(match[1]) != int(match[3]) and max(int(match[1]), int(match[3])) <= 12


def are_dates(words: Iterable[str]) -> bool:
    """Whether a column's distinct words are meant as ISO dates, but for a stray one."""
    words = list(words)
    # A season such as 2011-12 is no month, which shows if there is also 2012-13.
    return _most(words, _STARTS_AS_DATE) or (bool(words) and all(map(_MONTH.fullmatch, words)))


def are_other_times(words: Iterable[str]) -> bool:
    """The same for durations, and for dates with the year last. Either might be codes as well."""
    words = list(words)
    are_printed = any("day" in word for word in words) and all(map(_PRINTED_DURATION.fullmatch, words))
    return are_printed or _most(words, _YEAR_LAST) or (bool(words) and all(map(_DURATION.fullmatch, words)))


def _most(words: list[str], start: re.Pattern[str]) -> bool:
    return 2 * sum(start.match(word) is not None for word in words) > len(words)


def duration_text(nanos: int) -> str:
    seconds, rest = divmod(abs(nanos), NANOS)
    days, hours, minutes = seconds // DAY, seconds // 3600 % 24, seconds // 60 % 60
    last = f"{seconds % 60}.{rest:09}".rstrip("0").rstrip(".")
    clock = f"{hours}H" * bool(hours) + f"{minutes}M" * bool(minutes) + f"{last}S" * (last != "0")
    return "-" * (nanos < 0) + "P" + f"{days}D" * bool(days or not clock) + f"T{clock}" * bool(clock)
