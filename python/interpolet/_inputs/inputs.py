"""One input of each kind: its unit coordinate, its distribution, and its values as users see them."""

import dataclasses
import math
import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.checks import Array, Mask
from .._base.numerals import parse_number
from .clock import Clock
from .distributions import Distribution, below, is_distribution, scores_of
from .kinds import Choice, Integer, Label, Log, checked_range, folded
from .times import Kind, Times, holds_times, is_time, times_in, times_of

# Values count as distinct in doubles while this many rounding steps lie between them.
CLEAR_STEPS = 4
# A distribution's middle 90% should fill this share of its unit coordinate. A normal one's fills 0.27.
_ROOMY = 0.1
# In a logarithmic coordinate, the median should lie within this of the middle.
_OFF_CENTRE = 0.25
# A half-line's end is a limit if the last quantile has come this close, as a share of the median's distance.
_REACHED = 1e-3
# The most nodes of a rule for integrals.
_RULE_NODES = 1024


@dataclass(frozen=True)
class Input:
    """A range, which is uniform in its unit coordinate. If it is a single value, that coordinate is ½.

    Attributes:
        core: The centre c and the scale s of a coordinate that is even in asinh((x − c) / s).
    """

    name: str
    low: float
    high: float
    log: bool = False
    core: tuple[float, float] | None = None

    @property
    def given(self) -> Any:
        """Its entry of `bounds`."""
        return Log(self.low, self.high) if self.log else (self.low, self.high)

    def to_json(self) -> list[Any]:
        return [self.name, self.low, self.high, self.log]

    def __str__(self) -> str:
        return (
            f"fixed at {self.low:g}"
            if self.is_fixed
            else f"{self.low:g} to {self.high:g}" + ", logarithmic" * self.log
        )

    def is_like(self, other: "Input") -> bool:
        """Whether both are the same but for their names."""
        return (self.is_fixed and other.given == (self.low, self.low)) or dataclasses.replace(
            self, name=other.name
        ) == other

    @property
    def is_fixed(self) -> bool:
        return self.low == self.high

    @property
    def count(self) -> float:
        """How many values it can take."""
        return 1 if self.is_fixed else math.inf

    @property
    def labels(self) -> tuple[Label, ...]:
        return ()

    @property
    def clock(self) -> Clock | None:
        """What its numbers count, if it takes dates or durations."""
        return None

    @property
    def is_uniform(self) -> bool:
        """Whether its unit coordinate is."""
        return True

    @property
    def is_bounded(self) -> bool:
        return True

    @property
    def log_span(self) -> float:
        """ln(high / low), or zero for an evenly spaced input."""
        if not self.log:
            return 0.0
        excess = (self.high - self.low) / self.low
        return math.log1p(excess) if math.isfinite(excess) else math.log(self.high) - math.log(self.low)

    def widened(self, margin: float) -> "Input":
        """With this share of the range added at each end. Only even ranges have margins."""
        extra = margin * (self.high - self.low)
        is_even = type(self) in (Input, Temporal, Flag) and not self.log
        return dataclasses.replace(self, low=self.low - extra, high=self.high + extra) if is_even else self

    def unit(self, x: Array) -> Array:
        """The unit coordinates of any `x`."""
        if self.core is not None:
            start, end, position = (
                np.arcsinh((at - self.core[0]) / self.core[1]) for at in (self.low, self.high, x)
            )
            return np.asarray((position - start) / (end - start))
        if self.log:
            near = np.log1p((np.minimum(x, 2 * self.low) - self.low) / self.low)
            return np.where(x < 2 * self.low, near, np.log(x) - math.log(self.low)) / self.log_span
        return np.full(np.shape(x), 0.5) if self.is_fixed else (x - self.low) / (self.high - self.low)

    def unit_span(self, name: str, span: Any) -> float:
        """A positive `span` along it, which errors call `name`, as a length in its unit coordinate.

        It is a number in the input's units, which are days for times; or for those a duration.
        """
        if self.log or self.core is not None or self.labels or self.is_fixed:
            raise ValueError(f"{name} needs an evenly spaced input that varies, but {self.name} is {self}")
        if is_time(span) or (self.clock and isinstance(span, str)):
            if self.clock is None:
                raise TypeError(f"{name} must be a number, as {self.name} holds numbers; got {span!r}")
            if (times := times_of(name, span)).kind is not Kind.DURATION:
                raise TypeError(f"{name} must be a duration or a number of days, got the date {span}")
            span = float(Clock(Kind.DURATION).days(times))
        return checks.positive(name, span) / (self.high - self.low)

    def stretch(self, x: Array) -> Array:
        """dx/du at `x`, where u is the unit coordinate. It is infinite where there is no derivative."""
        if self.core is not None:
            span = np.ptp(np.arcsinh((np.array([self.low, self.high]) - self.core[0]) / self.core[1]))
            return np.asarray(span * np.hypot(self.core[1], x - self.core[0]))
        if self.log:
            return self.log_span * np.clip(x, self.low, self.high)
        return np.full(len(x), self.high - self.low if self.count == math.inf else math.inf)

    def drawn(self, probabilities: Array) -> Array:
        """The unit coordinates of the quantiles at these `probabilities`."""
        return np.full(len(probabilities), 0.5) if self.is_fixed else probabilities

    def rule(self) -> tuple[Array, Array]:
        """Unit coordinates and weights that give means."""
        nodes, weights = np.polynomial.legendre.leggauss(1 if self.is_fixed else 32)
        return (nodes + 1) / 2, weights / 2

    def nearest(self, x: Array) -> Array:
        """The values that it can take, for some within its range."""
        return x

    def refuses(self, x: Array) -> Mask:
        """Which are no value of it, beyond rounding."""
        slack = CLEAR_STEPS * np.finfo(float).eps * max(abs(self.low), abs(self.high))
        return np.asarray(~((x >= self.low - slack) & (x <= self.high + slack)) | (self.nearest(x) != x))

    def objection(self, x: float) -> str:
        """What is wrong with a value that it refuses."""
        if self.low <= x <= self.high:
            return f"{x!r} is no whole number, as {self.name} must be"
        return f"{x!r} is outside the range of {self.name}, [{self.low!r}, {self.high!r}]"

    def shown(self, x: Array) -> NDArray[Any]:
        """As named calls, tables and commands hold them."""
        return x

    def numbers(self, name: str, shown: Any) -> Array:
        """The inverse of `shown`."""
        if holds_times(shown):
            raise TypeError(f"{name} must hold real numbers, as {self.name} does; got dates or durations")
        return checks.numbers_of(name, shown)


@dataclass(frozen=True)
class Fixed(Input):
    """One that was given as a number."""

    @property
    def given(self) -> float:
        return self.low

    def to_json(self) -> list[Any]:
        return [*super().to_json(), {"fixed": True}]

    def is_like(self, other: Input) -> bool:
        return other.given in (self.low, (self.low, self.low))


@dataclass(frozen=True)
class Whole(Input):
    @property
    def given(self) -> Any:
        return Integer(int(self.low), int(self.high))

    def to_json(self) -> list[Any]:
        return [*super().to_json(), {"whole": True}]

    def __str__(self) -> str:
        return f"whole numbers, {self.low:.0f} to {self.high:.0f}"

    @property
    def count(self) -> float:
        return self.high - self.low + 1

    @property
    def is_uniform(self) -> bool:
        return self.is_fixed

    def drawn(self, probabilities: Array) -> Array:
        return self.unit(self.low + np.minimum(np.floor(probabilities * self.count), self.count - 1))

    def rule(self) -> tuple[Array, Array]:
        if self.count > _RULE_NODES:
            return super().rule()
        return self.unit(np.arange(self.low, self.high + 1)), np.full(int(self.count), 1 / self.count)

    def nearest(self, x: Array) -> Array:
        return np.rint(x) + 0.0

    def shown(self, x: Array) -> NDArray[Any]:
        return x.astype(np.int64)


@dataclass(frozen=True)
class Flag(Whole):
    """A column of zeros and ones. Answers take those two values, but a query may lie between."""

    @property
    def given(self) -> Any:
        return (self.low, self.high)

    def to_json(self) -> list[Any]:
        return [*super().to_json()[:-1], {"flag": True}]

    def __str__(self) -> str:
        return "0 or 1"

    def stretch(self, x: Array) -> Array:
        return np.ones(len(x))

    def numbers(self, name: str, shown: Any) -> Array:
        is_truth = np.asarray(shown).dtype == bool
        return np.asarray(shown, float) if is_truth else super().numbers(name, shown)


@dataclass(frozen=True, kw_only=True)
class Labelled(Whole):
    """Its values are the indices of its labels."""

    choice: Choice

    @classmethod
    def of(cls, name: str, choice: Choice) -> "Labelled":
        return cls(name, 0.0, len(choice.labels) - 1.0, choice=choice)

    @property
    def given(self) -> Choice:
        return self.choice

    @property
    def labels(self) -> tuple[Label, ...]:
        return self.choice.labels

    def to_json(self) -> list[Any]:
        return [*super().to_json()[:-1], {"labels": list(self.labels)}]

    def __str__(self) -> str:
        return "one of " + ", ".join(map(str, self.labels))

    def objection(self, x: float) -> str:
        return f"{x!r} is no index of a label of {self.name}, which are {list(self.labels)}"

    def shown(self, x: Array) -> NDArray[Any]:
        is_alike = len(set(map(type, self.labels))) == 1
        return np.asarray(np.array(self.labels, None if is_alike else object)[x.astype(np.int64)])

    def numbers(self, name: str, shown: Any) -> Array:
        """A label may be respelt, as by `folded`, and a table may have read "2" or "True" as that value.

        Where all labels are text and none is such a value, a number is an index.
        """
        if holds_times(shown):
            raise ValueError(
                f"{name} has dates or durations, but {self.name} is a choice of {list(self.labels)}; "
                "to predict between dates, fit on a column of that type"
            )
        cells, index = np.array(shown, object), {label: float(at) for at, label in enumerate(self.labels)}
        spelt = [(_value_spelt(label), at) for label, at in index.items() if isinstance(label, str)]
        values = [value for value, _ in spelt if value is not None]
        takes_indices = len(spelt) == len(self.labels) and not values
        index = {value: at for value, at in spelt if value is not None and values.count(value) == 1} | index
        for place, cell in np.ndenumerate(cells):
            if takes_indices and isinstance(cell, numbers.Real):
                continue
            if isinstance(cell, str) and cell not in index:
                alike = [
                    label for label in self.labels if isinstance(label, str) and folded(label) == folded(cell)
                ]
                cell = alike[0] if len(alike) == 1 else cell
            if cell not in index:
                raise ValueError(
                    f"{name} has the unknown label {cell!r}; those of {self.name} are {list(self.labels)}"
                )
            cells[place] = index[cell]
        return checks.numbers_of(name, cells)


def _value_spelt(label: str) -> float | None:
    """The number or the truth that a reader of tables makes of a label."""
    number = {"false": 0.0, "true": 1.0}.get(folded(label), parse_number(label))
    return None if number is None or math.isnan(number) else number


@dataclass(frozen=True, kw_only=True)
class Distributed(Input):
    """Its coordinate is smooth in the input itself, so a smooth function stays smooth out in the tails."""

    distribution: Distribution

    @classmethod
    def of(cls, name: str, distribution: Distribution) -> "Distributed":
        """The first coordinate that leaves the bulk room: even, logarithmic, or with both tails drawn in."""
        first, last = distribution.quantiles[0], distribution.quantiles[-1]
        bulk = distribution.ppf([0.05, 0.95])
        lower, median, upper = distribution.ppf([0.25, 0.5, 0.75]).tolist()

        def limit(end: float | None, quantile: float) -> float:
            """A grid runs its limits, and a positive quantity that stays clear of zero may not bear it."""
            if end is None:
                return quantile
            is_reached = abs(quantile - end) <= _REACHED * abs(median - end)
            return end if is_reached or None not in distribution.ends else quantile

        low, high = limit(distribution.ends[0], first), limit(distribution.ends[1], last)
        even = cls(name, low, high, distribution=distribution)
        logarithmic = (
            [cls(name, low or first, high, True, distribution=distribution)] if (low or first) > 0 else []
        )
        tails = cls(
            name, low, high, core=(median, (upper - lower) or (high - low)), distribution=distribution
        )
        exact = (item for item in (even, *logarithmic) if item.is_uniform)
        # Where the density reaches down to zero, a logarithm would give nearly all room to that end.
        centred = [item for item in logarithmic if abs(item.unit(np.array(median)) - 0.5) < _OFF_CENTRE]
        roomy = (item for item in (even, *centred) if np.ptp(item.unit(bulk)) >= _ROOMY)
        return next(exact, None) or next(roomy, tails)

    @property
    def given(self) -> Any:
        return self.distribution.as_given()

    def to_json(self) -> list[Any]:
        return [
            *super().to_json(),
            {"core": self.core and list(self.core), "law": self.distribution.to_json()},
        ]

    def __str__(self) -> str:
        return str(self.distribution)

    def is_like(self, other: Input) -> bool:
        return isinstance(other, Distributed) and self.distribution.is_like(other.distribution)

    @cached_property
    def _table(self) -> Array:
        return np.clip(self.unit(self.distribution.table()[1]), 0, 1)

    @cached_property
    def is_uniform(self) -> bool:
        return bool(np.abs(self._table - below(self.distribution.table()[0])).max() < 1e-10)

    @property
    def is_bounded(self) -> bool:
        return None not in self.distribution.ends

    @cached_property
    def at_scores(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(self.distribution.table()[0], self._table)

    def drawn(self, probabilities: Array) -> Array:
        return probabilities if self.is_uniform else np.asarray(self.at_scores(scores_of(probabilities)))

    def rule(self) -> tuple[Array, Array]:
        """The trapezoidal rule in the normal score."""
        scores, weights = self.distribution.rule(_RULE_NODES)
        return self.at_scores(scores), weights


@dataclass(frozen=True, kw_only=True)
class Temporal(Input):
    """Dates or durations. Its numbers are the days of its clock."""

    counted_by: Clock

    @classmethod
    def spanning(cls, name: str, times: Times) -> "Temporal":
        days = (clock := Clock.suiting(times)).days(times)
        return cls(name, float(days.min()), float(days.max()), counted_by=clock)

    @property
    def clock(self) -> Clock:
        return self.counted_by

    @property
    def given(self) -> Any:
        return tuple(self.shown(np.array([self.low, self.high])))

    def to_json(self) -> list[Any]:
        """With no fifth entry it is a plain range, to a reader that takes numbers."""
        return [*super().to_json(), None, self.clock.to_json()]

    def __str__(self) -> str:
        low, high = self.clock.texts(self.low, self.high)
        return f"fixed at {low}" if self.is_fixed else f"{low} to {high}"

    def is_like(self, other: Input) -> bool:
        return dataclasses.replace(self, name=other.name) == other

    def objection(self, x: float) -> str:
        (time,), (low, high) = self.clock.texts(x), self.clock.texts(self.low, self.high)
        return f"{time} is outside the range of {self.name}, {low} to {high}"

    def shown(self, x: Array) -> NDArray[Any]:
        return self.clock.times(x).shown()

    def numbers(self, name: str, shown: Any) -> Array:
        self.clock.check(name, self.name, times := times_of(name, shown))
        return self.clock.days(times)


def _temporal(name: str, place: str, entry: Any) -> Temporal | None:
    """From one time, a pair of them, or all of a column's `Times`."""
    if (times := times_in(place, entry)) is None:
        return None
    if not isinstance(entry, Times) and times.seconds.shape not in ((), (2,)):
        raise ValueError(f"{place} must be a pair (low, high) of dates or durations, got {entry!r}")
    item = Temporal.spanning(name, times)
    if not isinstance(entry, Times) and item.clock.days(times).flat[0] > item.low:
        raise ValueError(f"{place} must have low < high, got {' and '.join(times.texts())}")
    return item


def input_of(name: str, place: str, entry: Any) -> Input:
    """From an `entry` of `bounds`, which errors call `place`."""
    if isinstance(entry, Log):
        return Input(name, entry.low, entry.high, log=True)
    if isinstance(entry, Integer):
        return Whole(name, float(entry.low), float(entry.high))
    if isinstance(entry, Choice):
        return Labelled.of(name, entry)
    if temporal := _temporal(name, place, entry):
        return temporal
    if isinstance(entry, numbers.Real):
        return Fixed(name, *checked_range(place, entry, entry, may_be_fixed=True))
    if is_distribution(entry):
        return Distributed.of(name, Distribution.of(place, entry))
    try:
        low, high = entry
    except (TypeError, ValueError):
        kinds = "a pair (low, high), a Log, an Integer, a Choice, a frozen distribution or a number"
        raise ValueError(f"{place} must be {kinds}; got {entry!r}") from None
    return Input(name, *checked_range(place, low, high, may_be_fixed=True))


def input_from_json(stored: list[Any]) -> Input:
    (name, low, high, log), more = stored[:4], dict(*filter(None, stored[4:5]))
    if not isinstance(name, str):
        raise ValueError("an input has no name")
    plain = input_of(name, "a range", Log(low, high) if log else (low, high))
    if len(stored) > 5:
        return Temporal(name, plain.low, plain.high, counted_by=Clock.from_json(stored[5]))
    if "law" in more:
        core = more["core"] and (
            checks.real("a centre", more["core"][0]),
            checks.positive("a scale", more["core"][1]),
        )
        return Distributed(
            name,
            *checked_range("a range", low, high),
            plain.log,
            core,
            distribution=Distribution.from_json(more["law"]),
        )
    if "flag" in more:
        return Flag(name, 0.0, 1.0)
    if "labels" in more:
        return Labelled.of(name, Choice(more["labels"]))
    return (
        input_of(name, "a range", Integer(int(low), int(high)) if "whole" in more else low) if more else plain
    )
