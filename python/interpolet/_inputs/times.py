"""Dates and durations, read exactly from whatever holds them: NumPy, pandas, Arrow, Python or text."""

import datetime as dt
import numbers
import re
import zoneinfo
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import iso8601
from .._base.checks import Indices
from .._base.iso8601 import NANOS, Reading
from .._base.numerals import MISSING, labels_among, parse_number

# A column of text may be a choice if it has at most this many words, and they repeat.
_FEW_LABELS = 20
_TELLING_WORDS = 1000  # this many different ones show what a column holds
_TICKS_IN_A_SECOND = {"ms": 10**3, "us": 10**6, "ns": NANOS}
_MICROSECOND = dt.timedelta(microseconds=1)
_EPOCH = dt.datetime(1970, 1, 1)
_OFFSET = re.compile(r"([+-])(\d\d):(\d\d)")
_SCALARS = (dt.date, dt.timedelta, np.datetime64, np.timedelta64)


class Kind(Enum):
    """Times of different kinds cannot be compared."""

    NAIVE = "naive"
    ZONED = "zoned"
    DURATION = "duration"

    @property
    def plural(self) -> str:
        zone = "with" if self is Kind.ZONED else "without"
        return "durations" if self is Kind.DURATION else f"dates {zone} a time zone"


@dataclass(frozen=True, eq=False)
class Times:
    """An array of durations, or of dates as the time since 1970. Those with a zone count in UTC.

    Attributes:
        nanos: What remains after the whole `seconds`, never negative.
        zone: In which to show them: a name of the IANA database, or an offset such as +01:00.
    """

    kind: Kind
    seconds: Indices
    nanos: Indices
    zone: str = "UTC"

    def __getitem__(self, rows: Any) -> "Times":
        return Times(self.kind, self.seconds[rows], self.nanos[rows], self.zone)

    def as_numpy(self) -> NDArray[Any]:
        """In UTC, if they have a zone. The unit is the coarsest that holds them, from seconds down."""
        letter, size = (
            "m" if self.kind is Kind.DURATION else "M",
            int(np.abs(self.seconds).max(initial=0)) + 1,
        )
        unit, ticks = "s", 1
        for finer, more in _TICKS_IN_A_SECOND.items():
            if np.any(self.nanos % (NANOS // ticks)) and size * more < 2**63:
                unit, ticks = finer, more
        return np.asarray(self.seconds * ticks + self.nanos // (NANOS // ticks)).astype(f"{letter}8[{unit}]")

    def shown(self) -> NDArray[Any]:
        """NumPy's own types. They have no zone, so with one these are Python's, to the microsecond."""
        if self.kind is not Kind.ZONED:
            return self.as_numpy()
        epoch, zone = _EPOCH.replace(tzinfo=dt.UTC), zone_called(self.zone)
        dates = [(epoch + nanos // 1000 * _MICROSECOND).astimezone(zone) for nanos in self._all_nanos()]
        return np.array(dates, object).reshape(self.seconds.shape)

    def texts(self) -> list[str]:
        """In ISO 8601, flattened."""
        if self.kind is Kind.DURATION:
            return [iso8601.duration_text(nanos) for nanos in self._all_nanos()]
        if self.kind is Kind.ZONED:
            return [date.isoformat() for date in self.shown().flat]
        are_days = not (self.nanos.any() or np.any(self.seconds % iso8601.DAY))
        dates = self.as_numpy().ravel()
        return list(np.datetime_as_string(dates.astype("M8[D]") if are_days else dates).tolist())

    def _all_nanos(self) -> list[int]:
        pairs = zip(self.seconds.ravel().tolist(), self.nanos.ravel().tolist(), strict=True)
        return [seconds * NANOS + nanos for seconds, nanos in pairs]


def zone_called(name: str) -> dt.tzinfo:
    """UTC where the machine knows no such zone, which changes only how dates are shown."""
    if match := _OFFSET.fullmatch(name):
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3]))
        return dt.timezone(-offset if match[1] == "-" else offset)
    try:
        return dt.UTC if name == "UTC" else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return dt.UTC


def _name_of(zone: Any) -> str:
    """Of a zone from the standard library, pytz or Arrow."""
    name = zone if isinstance(zone, str) else getattr(zone, "key", None) or getattr(zone, "zone", None)
    if not name and (offset := zone.utcoffset(None)):
        hours, minutes = divmod(abs(offset) // dt.timedelta(minutes=1), 60)
        return f"{'-' if offset.days < 0 else '+'}{hours:02}:{minutes:02}"
    return str(name or "UTC")


def _common_name(zones: Iterable[dt.tzinfo]) -> str:
    """UTC if they differ. Those of dateutil cannot be hashed, and those of pytz differ only by season."""
    names = {_name_of(zone) for zone in {id(zone): zone for zone in zones}.values()}
    return names.pop() if len(names) == 1 else "UTC"


def is_time(cell: Any) -> bool:
    """Whether it is one date or duration by its type."""
    return isinstance(cell, _SCALARS) or type(cell).__name__ == "Period"


def holds_times(column: Any) -> bool:
    """Whether any cell is a date or a duration by its type."""
    if isinstance(column, Times) or _zone_of(column) is not None:
        return True
    try:
        array = np.asarray(column)
    except ValueError:
        return False
    return array.dtype.kind in "mM" or (array.dtype.kind == "O" and any(map(is_time, array.flat)))


def spells_times(words: Sequence[str], *, prefer_labels: bool) -> bool:
    """Whether a column of text is meant as times, readable or not.

    A few words that repeat, such as the days of three batches, serve well as labels. They stay labels with
    `prefer_labels`, or unless they are ISO dates.
    """
    telling = list(dict.fromkeys(words))[:_TELLING_WORDS]
    distinct = {word for word in map(str.strip, telling) if not MISSING.fullmatch(word)}
    are_few = len(distinct) <= min(_FEW_LABELS, len(words) / 2) and bool(labels_among(distinct))
    if are_few:
        return not prefer_labels and iso8601.are_dates(distinct)
    return iso8601.are_dates(distinct) or iso8601.are_other_times(distinct)


def times_in(name: str, column: Any, *, prefer_labels: bool = False) -> Times | None:
    """The times of a column, if its type or its text says that it has any."""
    if holds_times(column):
        times = times_of(name, column)
        if not times.seconds.size:
            raise ValueError(f"{name} must have at least one time, but is empty")
        return times
    try:
        array = np.asarray(column)
    except ValueError:
        return None
    is_text = array.dtype.kind in "OUT" and getattr(getattr(column, "dtype", None), "name", "") != "category"
    words = [cell for cell in array.ravel().tolist() if isinstance(cell, str)] if is_text else []
    are_times = 2 * len(words) > array.size and spells_times(words, prefer_labels=prefer_labels)
    return times_of(name, column) if are_times else None


def times_of(name: str, column: Any) -> Times:
    """The times in a scalar or an array of any shape. Anything else in it is an error."""
    if isinstance(column, Times):
        return column
    zone = _zone_of(column)
    # Turned into an array, pandas' dates with a zone would be objects, and a list would get one unit for all.
    unit = zone and getattr(getattr(column, "dtype", None), "unit", None)
    array = np.asarray(column, f"M8[{unit}]" if unit else None)
    if isinstance(column, list | tuple) or array.dtype.kind not in "mM":
        array = cells_of(column)

    def place(row: int) -> str:
        return f"{name}, row {row}" if array.size > 1 else name

    if np.ma.is_masked(column):
        raise ValueError(f"{place(int(np.argmax(column.mask)))}: the time is masked; leave out that row")
    if array.dtype.kind == "O":
        times = read_cells(array.ravel().tolist(), place)
        return times[np.arange(array.size).reshape(array.shape)]
    if (gaps := np.isnat(array)).any():
        raise ValueError(f"{place(int(gaps.argmax()))}: the time is missing (NaT); leave out that row")
    try:
        seconds, nanos = _split(array)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    kind = Kind.DURATION if array.dtype.kind == "m" else Kind.NAIVE if zone is None else Kind.ZONED
    return Times(kind, seconds, nanos, "UTC" if zone is None else _name_of(zone))


def _zone_of(column: Any) -> Any:
    """That of a column of pandas, Arrow or Polars, which NumPy would drop without a word."""
    if hasattr(column, "columns"):
        # A frame's attributes may be its columns.
        return None
    dtype = column.dtype if hasattr(column, "dtype") else getattr(column, "type", None)
    return getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)


def cells_of(rows: Any) -> NDArray[Any]:
    """An array of objects. NumPy's own conversion turns nanosecond times into plain integers."""

    def nested(part: Any) -> Any:
        if isinstance(part, list | tuple):
            return [nested(inner) for inner in part]
        if isinstance(part, np.ndarray) and part.dtype.kind in "mM":
            return nested(list(part)) if part.ndim else part[()]
        return part

    is_typed = hasattr(rows, "__array__") and _zone_of(rows) is None
    return np.array(nested(np.asarray(rows) if is_typed else rows), object)


def _split(array: NDArray[Any]) -> tuple[Indices, Indices]:
    """The seconds and the nanoseconds of NumPy's times. No one unit has both the range and the precision."""
    unit, multiple = np.datetime_data(array.dtype)
    if array.dtype.kind == "m" and unit in ("Y", "M", "generic"):
        raise ValueError(f"a {array.dtype} has no fixed length; give it in days or a finer unit")
    if unit in ("ps", "fs", "as"):
        raise ValueError(f"a {array.dtype} is finer than nanoseconds; give plain numbers")
    ticks = _TICKS_IN_A_SECOND.get(unit, 1)
    if ticks == 1 or multiple > 1:
        array = array.astype(f"{array.dtype.kind}8[{'s' if ticks == 1 else unit}]")
    seconds, rest = np.divmod(array.astype(np.int64), ticks)
    return np.asarray(seconds), np.asarray(rest * (NANOS // ticks))


def read_cells(cells: Sequence[Any], place: Callable[[int], str]) -> Times:
    """The times in objects or text, which must be of one kind. Errors name the `place` of a row."""
    if usual := iso8601.parse_usual(cells):
        (seconds, micros), zones = np.divmod(usual[0], 10**6), usual[1]
        return Times(Kind.ZONED if zones else Kind.NAIVE, seconds, 1000 * micros, _common_name(zones))
    readings: list[Reading] = []
    try:
        for cell in cells:
            readings.append(_reading(cell))
    except (TypeError, ValueError) as error:
        # Of dates with the year last, one that has two readings shows best why none is taken.
        unclear = (
            row for row, cell in enumerate(cells) if isinstance(cell, str) and iso8601.is_ambiguous(cell)
        )
        if (row := next(unclear, len(readings))) > len(readings):
            read_cells([cells[row]], lambda _: place(row))
        raise type(error)(f"{place(len(readings))}: {error}") from None
    kinds = [
        Kind.DURATION if reading.is_duration else Kind.NAIVE if reading.zone is None else Kind.ZONED
        for reading in readings
    ]
    if (odd := next((row for row, kind in enumerate(kinds) if kind is not kinds[0]), None)) is not None:
        raise ValueError(
            f"{place(odd)}: {kinds[odd].plural}, such as '{cells[odd]}', cannot be mixed with "
            f"{kinds[0].plural}, such as '{cells[0]}'"
        )
    zones = [reading.zone for reading in readings if reading.zone is not None]
    seconds = np.array([reading.nanos // NANOS for reading in readings], np.int64)
    nanos = np.array([reading.nanos % NANOS for reading in readings], np.int64)
    return Times(kinds[0] if kinds else Kind.NAIVE, seconds, nanos, _common_name(zones))


def _reading(cell: Any) -> Reading:
    if isinstance(cell, str):
        if MISSING.fullmatch(cell.strip()) or cell.strip() == "NaT":
            raise ValueError("the time is missing; leave out that row")
        if ":" in cell or parse_number(cell) is None:
            return iso8601.parse(cell)
        raise ValueError(f"{cell!r} is a number, where a date or a duration is needed, as ISO 8601 text")
    if cell is None or type(cell).__name__ == "NAType" or (np.ndim(cell) == 0 and cell != cell):
        raise ValueError(f"the time is missing ({cell}); leave out that row")
    if not is_time(cell):
        what = "a number" if isinstance(cell, numbers.Number) else f"a {type(cell).__name__}"
        raise TypeError(f"{cell!r} is {what}, where a date or a duration is needed")
    cell = getattr(cell, "start_time", cell)  # pandas' period
    exact = getattr(cell, "asm8", cell)  # pandas' nanoseconds
    if isinstance(exact, np.datetime64 | np.timedelta64):
        seconds, nanos = _split(np.asarray(exact))
        is_duration = isinstance(exact, np.timedelta64)
        return Reading(int(seconds) * NANOS + int(nanos), is_duration, getattr(cell, "tzinfo", None))
    if isinstance(cell, dt.timedelta):
        return Reading(cell // _MICROSECOND * 1000, is_duration=True)
    return _of_python(cell if isinstance(cell, dt.datetime) else dt.datetime.combine(cell, dt.time()))


def _of_python(date: dt.datetime) -> Reading:
    wall, offset = date.replace(tzinfo=None), date.utcoffset()
    if offset is None:
        return Reading((wall - _EPOCH) // _MICROSECOND * 1000)
    if date.astimezone(dt.UTC).astimezone(date.tzinfo).replace(tzinfo=None) != wall:
        raise ValueError(f"{wall} does not exist in {date.tzinfo}, whose clocks skip it")
    return Reading((wall - _EPOCH - offset) // _MICROSECOND * 1000, zone=date.tzinfo)


def written(column: NDArray[Any]) -> list[Any]:
    """A column's cells as Python's numbers and text, with any times in ISO 8601."""
    return times_of("a column", column).texts() if holds_times(column) else list(column.tolist())
