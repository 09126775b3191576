"""How the times of one input are counted as numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.iso8601 import DAY, NANOS
from .times import Kind, Times

# Days count from the start of a range if a rounding step would otherwise be more than this share of it.
_COARSEST_STEP = 1e-10
# Seconds beyond this would overflow.
_MOST_SECONDS = 2**62


@dataclass(frozen=True)
class Clock:
    """Counts days of 86,400 seconds.

    Attributes:
        origin: The second at which it shows zero, from 1970 if it counts dates.
        zone: As for `Times`.
    """

    kind: Kind
    origin: int = 0
    zone: str = field(default="UTC", compare=False)

    @classmethod
    def suiting(cls, times: Times) -> Self:
        """Its origin is zero, unless doubles could then not resolve their range: under an hour, today."""
        first, last = int(times.seconds.min()), int(times.seconds.max())
        span = np.ptp(times.seconds - first + times.nanos / NANOS)
        is_coarse = 0 < _COARSEST_STEP * span < DAY * math.ulp(max(-first, last) / DAY)
        return cls(times.kind, first if is_coarse else 0, times.zone)

    def days(self, times: Times) -> Array:
        return np.asarray((times.seconds - self.origin + times.nanos / NANOS) / DAY)

    def times(self, days: Array) -> Times:
        """The inverse of `days`, rounded to the digits that those hold."""
        noise = 2 * DAY * NANOS * math.ulp(float(np.abs(days).max(initial=0)))
        step, whole = min(10 ** math.ceil(math.log10(max(noise, 1))), NANOS), np.trunc(days)
        seconds, nanos = np.divmod(
            np.rint((days - whole) * (DAY * NANOS / step)).astype(np.int64) * step, NANOS
        )
        seconds = seconds + whole.astype(np.int64) * DAY + self.origin
        return Times(self.kind, np.asarray(seconds), np.asarray(nanos), self.zone)

    def texts(self, *days: float) -> list[str]:
        return self.times(np.array(days)).texts()

    def __str__(self) -> str:
        if self.kind is Kind.DURATION and not self.origin:
            return "days"
        return f"days since {self.texts(0.0)[0]}"

    def check(self, place: str, name: str, times: Times) -> None:
        """That `times`, which errors call `place`, suit the input called `name`."""
        if times.kind is self.kind or not times.seconds.size:
            return
        advice = {
            (Kind.ZONED, Kind.NAIVE): "; say which zone they are in, as by +01:00 in text or by tz_localize",
            (Kind.NAIVE, Kind.ZONED): "; drop the zone, or fit on dates that have one",
        }.get((self.kind, times.kind), "")
        raise ValueError(f"{place} has {times.kind.plural}, but {name} takes {self.kind.plural}{advice}")

    def to_json(self) -> dict[str, Any]:
        return {"time": self.kind.value, "origin": self.origin, "zone": self.zone}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        origin = checks.whole("an origin", stored["origin"], -_MOST_SECONDS, _MOST_SECONDS)
        return cls(Kind(stored["time"]), origin, str(stored["zone"]))
