"""The inputs' names and ranges."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array

# Nodes count as distinct in doubles while this many rounding steps lie between them.
_CLEAR_STEPS = 4


class Outside(Enum):
    """What becomes of a query outside the box."""

    RAISE = "raise"
    CLIP = "clip"
    NAN = "nan"


@dataclass(frozen=True)
class Log:
    """The range of an input that is spaced logarithmically, in place of a pair in `bounds`.

    Args:
        low: The least value, above zero.
        high: The greatest value.

    Raises:
        ValueError: Unless 0 < low < high, and both are finite.

    Examples:
        >>> ip.TensorGrid([ip.Log(1, 100)], 1).points.round(9).ravel().tolist()
        [1.0, 10.0, 100.0]
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = _checked_range("Log bounds", self.low, self.high)
        if low <= 0:
            raise ValueError(f"Log bounds must be positive, got low = {low}")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)


Range: TypeAlias = tuple[float, float] | Log
Bounds: TypeAlias = Iterable[Sequence[float] | Log] | Mapping[str, Sequence[float] | Log]


def _checked_range(name: str, low: object, high: object, fixed: bool = False) -> tuple[float, float]:
    start, end = checks.real(name, low), checks.real(name, high)
    if not ((start < end or (fixed and start == end)) and math.isfinite(end - start)):
        raise ValueError(f"{name} must be finite, with low < high and a finite width, got ({start}, {end})")
    return start, end


class Input(NamedTuple):
    """One input's name and range."""

    name: str
    low: float
    high: float
    log: bool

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
        return self._replace(low=self.low - extra, high=self.high + extra)

    def unit(self, x: Array) -> Array:
        """The unit coordinates of any `x`."""
        if self.log:
            return np.log1p((x - self.low) / self.low) / self.log_span
        return (x - self.low) / ((self.high - self.low) or math.inf)

    def stretch(self, x: Array) -> Array:
        """dx/du at `x`, where u is the unit coordinate."""
        if self.log:
            return self.log_span * np.clip(x, self.low, self.high)
        return np.full(len(x), (self.high - self.low) or math.inf)


class Queries(NamedTuple):
    """Points that a model is asked about, as rows.

    Attributes:
        points: In the user's units.
        unit: In the unit cube, clipped to it and its margin.
        shape: The leading shape of a result: () for one point, else (m,).
        beyond: The (row, input) of each coordinate that lies outside the box.
        outside: What becomes of those rows.
    """

    points: Array
    unit: Array
    shape: tuple[int, ...]
    beyond: list[tuple[int, int]]
    outside: Outside

    def answer(self, rows: Array, trailing: tuple[int, ...]) -> Any:
        """`rows`, one for each point, in the shape that the user expects. It may overwrite them."""
        if self.beyond and self.outside is Outside.NAN:
            rows[[row for row, _ in self.beyond]] = np.nan
        return rows.reshape(self.shape + trailing)[()]


class Box:
    """The map between the user's inputs and the unit cube. Unnamed inputs are x0, x1 and so on.

    Args:
        margin: Queries may lie this share of each range outside it, and so outside the unit cube.
        fixed: Whether a range may be one value. Its unit coordinate is then zero.
    """

    def __init__(self, bounds: Bounds, margin: float = 0.0, fixed: bool = False) -> None:
        if isinstance(bounds, str | bytes | set) or not isinstance(bounds, Iterable):
            raise TypeError(f"bounds must be a list of (low, high) or a dict of them, got {bounds!r}")
        self.named = isinstance(bounds, Mapping)
        items: dict[Any, Any] = dict(bounds.items() if isinstance(bounds, Mapping) else enumerate(bounds))
        if not 1 <= len(items) <= _core.MAX_DIM:
            raise ValueError(f"bounds must have from 1 to {_core.MAX_DIM} inputs, got {len(items)}")
        self.inputs: list[Input] = []
        for key, pair in items.items():
            if self.named and not (isinstance(key, str) and key):
                raise TypeError(f"the names in bounds must be non-empty strings, got {key!r}")
            try:
                low, high = (pair.low, pair.high) if isinstance(pair, Log) else pair
            except (TypeError, ValueError):
                raise ValueError(
                    f"bounds[{key!r}] must be a pair (low, high) or a Log, got {pair!r}"
                ) from None
            name = key if self.named else f"x{key}"
            low, high = _checked_range(f"bounds[{key!r}]", low, high, fixed)
            self.inputs.append(Input(name, low, high, isinstance(pair, Log)))
        self.names = tuple(item.name for item in self.inputs)
        self.dim = len(self.inputs)
        self.domain, self.margin, self.fixed = _core.Domain(self.inputs), margin, fixed
        self._reach = [item.widened(margin) for item in self.inputs]
        self._queried = _core.Domain(self._reach) if margin else self.domain

    @property
    def limits(self) -> Array:
        """The least and the greatest value of each input that a query may have."""
        return np.array([(item.low, item.high) for item in self._reach])

    @property
    def bounds(self) -> list[Range] | dict[str, Range]:
        ranges: list[Range] = [Log(low, high) if log else (low, high) for _, low, high, log in self.inputs]
        return dict(zip(self.names, ranges, strict=True)) if self.named else ranges

    def __reduce__(self) -> tuple[Any, ...]:
        return Box, (self.bounds, self.margin, self.fixed)

    def to_json(self) -> dict[str, Any]:
        stored = {"named": self.named, "inputs": [list(item) for item in self.inputs]}
        return stored | ({"margin": self.margin} if self.margin or self.fixed else {})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Box":
        ranges = {name: Log(low, high) if log else (low, high) for name, low, high, log in stored["inputs"]}
        margin = checks.not_negative("margin", stored.get("margin", 0))
        return cls(ranges if stored["named"] else list(ranges.values()), margin, "margin" in stored)

    def finest_levels(self) -> list[int]:
        """For each input, the last level whose nodes are clearly distinct as doubles."""
        levels = []
        for _, low, high, log in self.inputs:
            span = math.log1p(min((high - low) / low, 1e300)) if log else high - low
            step = max(math.ulp(low) / low, 2e-16) * (1 + span) if log else math.ulp(max(-low, high))
            levels.append(min(int(math.log2(max(span / (_CLEAR_STEPS * step), 1))), _core.MAX_LEVEL))
        return levels

    def check_levels(self, levels: Sequence[int]) -> None:
        for (name, low, high, _), level, finest in zip(
            self.inputs, levels, self.finest_levels(), strict=True
        ):
            if level > finest:
                raise ValueError(
                    f"bounds of input {name}, ({low!r}, {high!r}), "
                    f"are too narrow for the nodes of level {level} "
                    f"to differ in doubles; use at most level {finest}, or shift the input"
                )

    def from_unit(self, unit: Array) -> Array:
        points = np.empty(unit.shape)
        for axis in range(self.dim):
            points[:, axis] = self.domain.along(axis, np.ascontiguousarray(unit[:, axis]))
        return points

    def queries(self, x: Any, levels: Sequence[int], outside: str) -> Queries:
        """The points in `x`. Those on a node of `levels` get exactly its unit coordinates."""
        mode = Outside.RAISE if outside == "raise" else checks.member("outside", outside, Outside)
        points, shape = self.points_in(x)
        unit, beyond = self._queried.to_unit(points, levels, mode is Outside.RAISE)
        points, unit = points.reshape(-1, self.dim), unit.reshape(-1, self.dim)
        if self.margin:
            unit = self.to_unit(np.clip(points, *self.limits.T))
        return Queries(points, unit, shape, beyond, mode)

    def contains(self, points: Array) -> checks.Mask:
        """For each row, whether it lies within the bounds, but for rounding."""
        return np.asarray(~self.outside(points).any(axis=1))

    def outside(self, points: Array) -> checks.Mask:
        """The same for each coordinate, negated."""
        low, high = np.transpose([(item.low, item.high) for item in self.inputs])
        slack = _CLEAR_STEPS * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))
        return np.asarray(~((points >= low - slack) & (points <= high + slack)))

    def to_unit(self, points: Array) -> Array:
        """The unit coordinates of any rows, in the box or not."""
        unit = np.empty(points.shape)
        for axis, item in enumerate(self.inputs):
            unit[:, axis] = item.unit(points[:, axis])
        return unit

    def chain(self, gradients: Array, queries: Queries) -> Array:
        """Turns (m, k, n) gradients on the unit cube into the user's units, in place.

        Clipping makes a model constant along an input that is outside.
        """
        for axis, item in enumerate(self.inputs):
            gradients[:, :, axis] *= (1 / item.stretch(queries.points[:, axis]))[:, None]
        for row, axis in queries.beyond:
            gradients[row, :, axis] = 0
        return gradients

    @property
    def volume(self) -> float:
        """That of the inputs which vary."""
        return math.prod((item.high - item.low) or 1 for item in self.inputs)

    def points_in(self, x: Any) -> tuple[Array, tuple[int, ...]]:
        """The points in `x`, and the leading shape of the result: () for one point, else (m,)."""
        if type(x) is not np.ndarray and (hasattr(x, "keys") or hasattr(x, "columns")):
            x = self._by_name(x)
        points = checks.numbers_of("x", x)
        if points.ndim == 2 and points.shape[1] == self.dim:
            return points, points.shape[:1]
        if self.dim == 1 and points.ndim < 2:
            return points, points.shape
        if points.shape == (self.dim,):
            return points, ()
        if points.shape == (0,):
            return points, (0,)
        hint = "; points are rows, so transpose it" if points.ndim == 2 and len(points) == self.dim else ""
        raise ValueError(f"x must have shape (m, {self.dim}) or ({self.dim},), got {points.shape}{hint}")

    def _by_name(self, table: Any) -> Any:
        """The inputs from a data frame, a dict or a labelled row."""
        is_frame = hasattr(table, "columns")
        labels = list(table.columns if is_frame else table.keys())
        missing = [name for name in self.names if name not in labels]
        textual = any(isinstance(label, str) for label in labels)
        if missing and not isinstance(table, Mapping) and not (self.named and (is_frame or textual)):
            return table
        if missing:
            raise ValueError(
                f"x has no column {missing[0]!r}: the inputs are {list(self.names)}, and it has {labels}"
            )
        if repeated := [name for name in self.names if labels.count(name) > 1]:
            raise ValueError(f"x has more than one column {repeated[0]!r}")
        parts = [checks.numbers_of(f"x[{name!r}]", table[name]) for name in self.names]
        return np.stack(np.broadcast_arrays(*parts), axis=-1) if self.dim > 1 else parts[0]
