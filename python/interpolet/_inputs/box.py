"""All inputs together, and their map onto the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._base.frames import Frame, Source, check_same_rows, frame_of, is_single, row_labels, title_of
from .._base.numerals import parse_number
from .bounds import Range as Range
from .bounds import Ranges
from .copula import Copula
from .inputs import CLEAR_STEPS, Flag, Input
from .joint import Joint, Parts, Sample, bounds_of, parts_of
from .times import cells_of, written

Bounds: TypeAlias = Ranges | Joint | Sample

# Plots leave out this probability at each end of an unbounded input.
_UNSHOWN = 1e-3


class Outside(Enum):
    """What becomes of a query outside the box."""

    RAISE = "raise"
    CLIP = "clip"
    NAN = "nan"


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

    Attributes:
        copula: How the inputs depend on each other, if they do. It only changes what is `drawn`.
    """

    def __init__(self, bounds: Bounds, margin: float = 0.0) -> None:
        inputs, named, copula = parts_of("bounds", bounds)
        self._hold(list(inputs), named, margin, copula)

    @classmethod
    def of(
        cls, inputs: Iterable[Input], named: bool, margin: float = 0.0, copula: Copula | None = None
    ) -> Self:
        box = cls.__new__(cls)
        box._hold(list(inputs), named, margin, copula)
        return box

    def _hold(self, inputs: list[Input], named: bool, margin: float, copula: Copula | None) -> None:
        if not 1 <= len(inputs) <= _core.MAX_DIM:
            raise ValueError(f"bounds must have from 1 to {_core.MAX_DIM} inputs, got {len(inputs)}")
        self.inputs, self.named, self.margin, self.dim = inputs, named, margin, len(inputs)
        self.names, self.domain = tuple(item.name for item in inputs), _domain_of(inputs)
        self.copula = copula
        self._reach = [item.widened(margin) for item in inputs] if margin else inputs
        self._queried = _domain_of(self._reach) if margin else self.domain
        # The whole numbers and choices that have more than one value.
        self.discrete = [axis for axis, item in enumerate(inputs) if 1 < item.count < math.inf]
        # The dates and durations.
        self.temporal = [axis for axis, item in enumerate(inputs) if item.clock]

    @property
    def limits(self) -> Array:
        """The least and the greatest value of each input that a query may have."""
        return np.array([(item.low, item.high) for item in self._reach])

    @property
    def bounds(self) -> Any:
        """A list or a dict; or a `Joint` or a `Sample`."""
        return bounds_of(Parts(self.inputs, self.named, self.copula))

    @property
    def is_uniform(self) -> bool:
        """Whether the inputs that vary fill the unit cube evenly."""
        return not self.is_dependent and all(item.is_uniform for item in self.inputs)

    @property
    def is_dependent(self) -> bool:
        """Whether each input's own distribution does not say all."""
        copula = self.copula
        return bool(copula and copula.free and (len(copula.axes) > 1 or copula.levels))

    @property
    def is_sampled(self) -> bool:
        """Whether a distribution is only estimated, from a `Sample`."""
        return bool(self.copula and self.copula.free and self.copula.size)

    @property
    def has_tails(self) -> checks.Mask:
        """Which inputs are drawn from a normal score, so that some of their places are rare."""
        coupled = self.copula.free if self.copula else ()
        return self.continuous & [
            not item.is_uniform or axis in coupled for axis, item in enumerate(self.inputs)
        ]

    @property
    def continuous(self) -> checks.Mask:
        return np.array([item.count == math.inf for item in self.inputs])

    @property
    def count(self) -> float:
        """How many different points there are."""
        return math.prod(item.count for item in self.inputs)

    @property
    def label_counts(self) -> tuple[int, ...]:
        """Zero for an input that is a number."""
        return tuple(len(item.labels) for item in self.inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Box.from_json, (self.to_json(),)

    def to_json(self) -> dict[str, Any]:
        stored = Parts(self.inputs, self.named, self.copula).to_json()
        return stored | ({"margin": self.margin} if self.margin else {})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        margin = checks.not_negative("margin", stored.get("margin", 0))
        inputs, named, copula = Parts.from_json(stored)
        return cls.of(inputs, named, margin, copula)

    def finest_levels(self) -> list[int]:
        """For each input, the last level whose nodes are clearly distinct as doubles."""
        levels = []
        for item in self.inputs:
            low, high = item.low, item.high
            span = math.log1p(min((high - low) / low, 1e300)) if item.log else high - low
            step = max(math.ulp(low) / low, 2e-16) * (1 + span) if item.log else math.ulp(max(-low, high))
            levels.append(min(int(math.log2(max(span / (CLEAR_STEPS * step), 1))), _core.MAX_LEVEL))
        return levels

    def check_for_grid(self) -> None:
        if self.discrete:
            name = self.names[self.discrete[0]]
            raise ValueError(
                f"a grid has no place for the whole numbers or labels of input {name}; "
                "fit with a budget, and leave out level and design"
            )
        if self.count == 1:
            raise ValueError(f"bounds of a grid must have an input with low < high, got {self.bounds}")

    def check_levels(self, levels: Sequence[int]) -> None:
        self.check_for_grid()
        for item, level, finest in zip(self.inputs, levels, self.finest_levels(), strict=True):
            if level > finest:
                raise ValueError(
                    f"bounds of input {item.name}, ({item.low!r}, {item.high!r}), "
                    f"are too narrow for the nodes of level {level} "
                    f"to differ in doubles; use at most level {finest}, or shift the input"
                )

    def drawn(self, probabilities: Array) -> Array:
        """Rows that are even in the unit cube, made to follow the inputs' joint distribution there."""
        if self.copula:
            probabilities = self.copula.placed(self.copula.latent(probabilities), probabilities)
        return self.quantiles(probabilities)

    def quantiles(self, probabilities: Array) -> Array:
        """The unit coordinates at which each input's own distribution has these probabilities."""
        levels = self.copula.levels if self.copula else {}
        return np.column_stack(
            [
                item.unit(levels[axis].at(p)) if axis in levels else item.drawn(p)
                for axis, (item, p) in enumerate(zip(self.inputs, probabilities.T, strict=True))
            ]
        )

    def line(self, axis: int, most: int) -> Array:
        """Ascending values of one input, for a plot. Those of a distribution leave out its far tails."""
        item = self.inputs[axis]
        ends = (0, 1) if item.is_bounded else item.drawn(np.array([_UNSHOWN, 1 - _UNSHOWN]))
        return self.along(axis, np.linspace(ends[0], ends[1], int(min(most, item.count))))

    def evened(self) -> "Box":
        """The same unit cube, with every input that varies uniform in it."""
        return Box.of(
            (Input(item.name, item.low, item.high, item.log, item.core) for item in self.inputs), self.named
        )

    def shown(self, points: Array) -> dict[str, NDArray[Any]]:
        """The columns as named calls, tables and commands hold them."""
        return {item.name: item.shown(x) for item, x in zip(self.inputs, points.T.copy(), strict=True)}

    def shown_point(self, point: Array) -> dict[str, Any]:
        columns = self.shown(point[None]).items()
        return {name: x[0] if x.dtype.kind in "mM" else x.tolist()[0] for name, x in columns}

    def written_point(self, point: Array) -> dict[str, Any]:
        """The same with times as text."""
        return {name: written(x)[0] for name, x in self.shown(point[None]).items()}

    def from_unit(self, unit: Array) -> Array:
        points = np.empty(unit.shape)
        for axis in range(self.dim):
            points[:, axis] = self.along(axis, unit[:, axis])
        return points

    def along(self, axis: int, unit: Array) -> Array:
        return self.inputs[axis].nearest(self.domain.along(axis, np.ascontiguousarray(unit)))

    def queries(self, x: Any, levels: Sequence[int], outside: str) -> Queries:
        """The points in `x`. Those on a node of `levels` get exactly its unit coordinates."""
        mode = Outside.RAISE if outside == "raise" else checks.member("outside", outside, Outside)
        points, shape = self.points_in(x)
        self._check_discrete(points.reshape(-1, self.dim), mode)
        if mode is Outside.RAISE:
            self._check_times(points.reshape(-1, self.dim))
        unit, beyond = self._queried.to_unit(points, levels, mode is Outside.RAISE)
        points, unit = points.reshape(-1, self.dim), unit.reshape(-1, self.dim)
        if self.margin:
            unit = self.to_unit(np.clip(points, *self.limits.T))
        return Queries(points, unit, shape, beyond, mode)

    def _check_discrete(self, points: Array, mode: Outside) -> None:
        """Labels have no order, so none is clipped."""
        for item, x in ((self.inputs[axis], points[:, axis]) for axis in self.discrete):
            if isinstance(item, Flag):
                continue
            is_wrong = item.refuses(x) if item.labels and mode is not Outside.NAN else item.nearest(x) != x
            if rows := np.flatnonzero(is_wrong & np.isfinite(x)).tolist():
                raise ValueError(f"x, row {rows[0]}: {item.objection(float(x[rows[0]]))}")

    def _check_times(self, points: Array) -> None:
        for item, x in ((self._reach[axis], points[:, axis]) for axis in self.temporal):
            if (is_outside := item.refuses(x)).any():
                row = int(is_outside.argmax())
                raise ValueError(
                    f"x, row {row}: {item.objection(float(x[row]))}; fit with wider bounds, "
                    'or pass outside="clip" or outside="nan"'
                )

    def contains(self, points: Array) -> checks.Mask:
        """For each row, whether it lies within the bounds, but for rounding."""
        return np.asarray(~self.outside(points).any(axis=1))

    def outside(self, points: Array) -> checks.Mask:
        """The same for each coordinate, negated."""
        return np.column_stack([item.refuses(x) for item, x in zip(self.inputs, points.T, strict=True)])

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
        is_plain = type(x) is np.ndarray and x.dtype.char == "d"
        frame = None if is_plain else self._frame_in(x)
        points = checks.numbers_of("x", self._by_position(x) if frame is None else self._by_name(frame, x))
        if not is_plain and is_single(x):
            points = self.rounded_in(points)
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

    def _by_position(self, rows: Any) -> Any:
        if not self.temporal:
            return self._with_indices(rows) if any(self.label_counts) else rows
        is_plain = type(rows) is np.ndarray and rows.dtype.kind == "f"
        if is_plain and rows.shape[-1:] == (self.dim,):
            return self._in_days(rows)
        if self.dim == 1:
            return self.inputs[0].numbers("x", rows)
        if (cells := cells_of(rows)).shape[-1:] != (self.dim,):
            # The shape is what is wrong.
            return np.zeros(cells.shape)
        parts = [item.numbers(f"x[{item.name!r}]", cells[..., axis]) for axis, item in enumerate(self.inputs)]
        return np.stack(parts, axis=-1)

    def _in_days(self, rows: Array) -> Array:
        """A model's own arrays count times in days. Numbers beyond the limits were meant in another way."""
        for item, x in ((self._reach[axis], rows[..., axis].ravel()) for axis in self.temporal):
            if (outside := x[item.refuses(x)]).size:
                raise ValueError(
                    f"x has the number {outside[0]} for {item.name}, which takes dates or durations: {item}. "
                    f"In an array of floats they are {item.clock}, from {item.low} to {item.high}"
                )
        return rows

    def _with_indices(self, rows: Any) -> Any:
        """Rows may have labels among their numbers, if those are text."""
        if np.asarray(rows).dtype.kind not in "OUT":
            return rows
        cells = np.array(rows, object)
        for place, cell in np.ndenumerate(cells if self.dim == 1 or cells.shape[-1:] == (self.dim,) else []):
            if isinstance(cell, str) and (item := self.inputs[place[-1] if self.dim > 1 else 0]).labels:
                cells[place] = float(item.numbers("x", cell))
        return cells

    @cached_property
    def varying(self) -> list[str]:
        """The names that a table must have. It may leave out those of fixed inputs."""
        return [item.name for item in self.inputs if not item.is_fixed]

    def _frame_in(self, x: Any) -> Frame | None:
        """With one input a series is a column, unless it has another name and labels of text."""
        if self.dim == 1 and title_of(x) == self.names[0] and np.ndim(x) == 1:
            return frame_of({self.names[0]: x})
        is_row = self.dim > 1 or any(len(index) and isinstance(index[0], str) for index in row_labels(x))
        return frame_of(x, self.varying, is_row=is_row)

    def _by_name(self, frame: Frame, x: Any) -> Any:
        if self._takes_by_name(frame):
            names = [item.name for item in self.inputs if item.name in frame or not item.is_fixed]
            columns = frame.columns("x", names, "inputs")
            check_same_rows({"x": columns})
        else:
            frame.check_position("x")
            is_table = frame.source is not Source.ROW and frame.has_text
            if not (is_table and len(set(frame.names)) == len(frame.names) == self.dim):
                return self._by_position(x)
            columns = dict(zip(self.names, frame.columns("x").values(), strict=True))
        parts = [
            self.numbers(axis, columns[item.name], f"x[{item.name!r}]")
            if item.name in columns
            else np.array(item.low)
            for axis, item in enumerate(self.inputs)
        ]
        return np.stack(np.broadcast_arrays(*parts), axis=-1) if self.dim > 1 else parts[0]

    def _takes_by_name(self, frame: Frame) -> bool:
        """Labels that cannot have been meant as these inputs' names leave a frame to go by position."""
        if frame.source is Source.DICT or frame.has(self.varying):
            return True
        if not self.named or frame.has_text:
            return self.named
        if frame.is_counted:
            return frame.source is Source.TABLE and any(parse_number(name) is None for name in self.names)
        return frame.source is Source.TABLE or frame.has_any(self.names)

    def numbers(self, axis: int, column: Any, name: str) -> Array:
        """One input's column of a table, which errors call `name`."""
        x, reach = self.inputs[axis].numbers(name, column), self._reach[axis]
        return _within_single(x, reach.low, reach.high) if is_single(column) else x

    def rounded_in(self, points: Array) -> Array:
        """Rows that came in single precision, which may have rounded a limit to just beyond itself."""
        if self.dim > 1 and points.shape[-1:] != (self.dim,):
            return points
        return _within_single(points, *self.limits.T).reshape(points.shape)


def _within_single(x: Array, low: Any, high: Any) -> Array:
    """Numbers of single precision, of which those that stand for a limit are not beyond it."""
    with np.errstate(over="ignore"):
        is_limit = np.isfinite(x) & ((x == np.float32(low)) | (x == np.float32(high)))
    return np.where(is_limit, np.clip(x, low, high), x)


def _domain_of(inputs: Sequence[Input]) -> _core.Domain:
    return _core.Domain([(item.name, item.low, item.high, item.log, item.core) for item in inputs])
