"""What an optimum and a front share: costs to lower, conditions to keep, and the search for such a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._answers.conditions import LARGEST_MARGIN, Condition, sizes_of
from .._answers.fronts import Objectives
from .._base.checks import Array, Indices, Mask
from .._posterior.observations import is_constant
from .candidates import Candidates
from .emulator import Emulator, Frame, Rows, Scale
from .evidence import Evidence
from .learning import Learner
from .trends import with_trend

# An emulator of the whole box has at most this many rows.
MOST_ROWS = 400
# With fewer than this, there is none.
_FEWEST_ROWS = 3
# Scales may have these shares of the values' usual distance from their origin as their widths.
_WIDTHS = (1.0, 0.03)
# This many of the best candidates start a climb.
_CLIMBS = 6
# Runs that span less than this share of the box are modelled on their plain scale.
_NARROW = 0.5
# Under noise, a run counts as surely feasible if each margin is this many error bars.
_SURE = 1.0


def scales_about(origin: float, y: Array) -> list[Scale]:
    usual = float(np.median(np.abs(y - origin))) or float(np.abs(y - origin).max())
    return [Scale(), *(Scale(origin, share * usual) for share in _WIDTHS)]


class Quantity(NamedTuple):
    """A cost or a margin at every run; NaN where it is unknown. `origin` is `None` for a cost.

    With a coarse model, `coarse` gives that one's at any unit coordinates.
    """

    key: str
    values: Array
    is_noisy: bool
    stated: Array | None
    origin: float | None
    coarse: Callable[[Array], Array] | None = None

    def emulator(
        self, learner: Learner, unit: Array, rows: Indices, frame: Frame | None = None
    ) -> Emulator | None:
        """Of those `rows`, unless they show no change. Without a `frame` it is of the whole box."""
        rows = rows[np.abs(self.values[rows]) < (np.inf if self.origin is None else LARGEST_MARGIN)]
        if (
            len(rows) < _FEWEST_ROWS
            or is_constant(y := self.values[rows])
            or not np.ptp(unit[rows], axis=0).any()
        ):
            return None
        stated = None if self.stated is None else self.stated[rows]
        data = Rows(
            frame or Frame.whole(unit.shape[1]),
            unit[rows],
            y[:, None],
            self.is_noisy,
            stated,
        )
        scales = scales_about(float(y.min()) if self.origin is None else self.origin, y)
        scales = scales[:1] if frame and np.ptp(unit[rows], axis=0).mean() < _NARROW else scales
        if self.coarse is not None and frame is None:
            return with_trend(learner, self.key, data, scales, self.coarse)
        return learner.emulator(self.key + " nearby" * bool(frame), data, scales, moves=bool(frame))


def margins_of(evidence: Evidence, condition: Condition) -> list[Quantity]:
    points, values, quantities = evidence.points, evidence.values, []
    for at, comparison in enumerate(condition.comparisons):
        stated = None if evidence.stated is None else comparison.std(points, values, evidence.stated)
        is_noisy = bool(evidence.is_noisy[comparison.outputs].any())
        margin, coarse = comparison.margin(points, values), evidence.coarsely(comparison.margin)
        quantities.append(Quantity(f"margin {at}", margin, is_noisy, stated, 0.0, coarse))
    return quantities


def denoised(evidence: Evidence, learner: Learner, columns: Sequence[int]) -> tuple[Array, Array]:
    """The values and their error bars. Those of the noisy ones among these outputs come from all the runs."""
    values, std = evidence.values.copy(), np.zeros(evidence.values.shape)
    for column in (column for column in columns if evidence.is_noisy[column]):
        stated = None if evidence.stated is None else evidence.stated[:, column]
        rows = np.flatnonzero(evidence.has([column]))
        output = Quantity(f"output {column}", values[:, column], True, stated, None)
        if emulator := output.emulator(learner, evidence.unit, rows[::-1][: 5 * MOST_ROWS]):
            values[rows, column] = emulator.median(evidence.unit[rows])
            std[rows, column] = emulator.std(evidence.unit[rows]) * emulator.sample.spreads[0]
    return values, std


@dataclass(frozen=True)
class Emulators:
    """Those of some costs and margins, in one frame. A cost that shows no change has none.

    Attributes:
        clauses: As in a `Condition`, of the `margins`.
    """

    costs: list[Emulator | None]
    margins: list[Emulator]
    clauses: list[list[int]]

    @property
    def all(self) -> list[Emulator]:
        return [*filter(None, self.costs), *self.margins]

    def believing(self, pending: Array) -> "Emulators":
        costs = [cost and cost.believing(pending) for cost in self.costs]
        return Emulators(costs, [margin.believing(pending) for margin in self.margins], self.clauses)

    def believed_costs(self, pending: Array) -> Array:
        """Those that there are emulators for, at the pending runs that should be feasible."""
        holds = np.array([margin.median(pending) > 0 for margin in self.margins])
        is_feasible = np.all(
            [np.ones(len(pending), bool), *(holds[clause].any(axis=0) for clause in self.clauses)], axis=0
        )
        return np.column_stack([cost.median(pending) for cost in self.costs if cost])[is_feasible]

    def criterion(self, gain: Any, boldness: float = 1.0) -> _core.Criterion:
        """The costs' error bars count `boldness` times."""
        costs = [(cost.process, 0.0, boldness * cost.amplitude) for cost in self.costs if cost]
        margins = [(margin.process, -float(margin.level(0.0)), margin.amplitude) for margin in self.margins]
        clauses = [[len(costs) + at for at in clause] for clause in self.clauses]
        return _core.Criterion(costs + margins, gain, clauses, [emulator.trend for emulator in self.all])


class Standings:
    """How the runs rank. Under noise that is by what all of them say of each, so that luck does not count.

    Attributes:
        values: All outputs; those that matter without their noise.
        std: Their error bars.
        costs: A column for each objective.
        violations: Zero for a feasible run, and infinite for one that lacks an output.
    """

    def __init__(
        self,
        evidence: Evidence,
        learner: Learner,
        objectives: Objectives,
        where: Condition,
        inputs: Condition,
    ) -> None:
        """`inputs` has the conditions on those alone, with their tolerances."""
        self._evidence, self._learner, self._objectives = evidence, learner, objectives
        columns = sorted({*objectives.columns, *where.outputs})
        self.worked: Mask = evidence.has(columns)
        self.is_noisy = bool(evidence.is_noisy[columns].any())
        self._on_outputs = where.on_outputs.scaled_to(evidence.points, evidence.values)
        self.values, self.std = denoised(evidence, learner, columns)
        self.costs, whole = objectives.costs(self.values), Condition.all_of([inputs, self._on_outputs])
        margins = whole.margins(evidence.points, self.values)
        sizes = sizes_of(margins)
        cautious = whole.combined(
            (margins - _SURE * whole.stds(evidence.points, self.values, self.std)) / sizes
        )
        least = cautious if np.any(cautious[self.worked] > 0) else whole.combined(margins / sizes)
        shortfalls = np.where(least > 0, 0, np.maximum(-least, np.finfo(float).tiny))
        self.violations: Array = np.where(self.worked, shortfalls, np.inf)

    @cached_property
    def order(self) -> Indices:
        """The runs that worked: the feasible ones by their first cost, and then the others by violation."""
        return np.lexsort((self.costs[:, 0], self.violations))[: self.worked.sum()]

    @cached_property
    def _quantities(self) -> tuple[list[Quantity], list[Quantity], list[list[int]]]:
        """Where runs fail, a margin that is −1 there and 1 elsewhere gives that region a smooth edge."""
        evidence, clauses = self._evidence, [list(clause) for clause in self._on_outputs.clauses]
        costs = [
            Quantity(
                f"cost {column}",
                cost,
                bool(evidence.is_noisy[column]),
                None if evidence.stated is None else evidence.stated[:, column],
                None,
                evidence.coarsely(partial(self._cost, at)),
            )
            for at, (column, cost) in enumerate(
                zip(self._objectives.columns, self._objectives.costs(evidence.values).T, strict=True)
            )
        ]
        margins = margins_of(evidence, self._on_outputs)
        success = Quantity("success", np.where(self.worked, 1.0, -1.0), False, None, 0.0)
        return costs, [*margins, success], [*clauses, [len(margins)]]

    def _cost(self, at: int, points: Array, values: Array) -> Array:
        return self._objectives.costs(values)[:, at]

    def emulators(self, rows: Indices, frame: Frame | None = None) -> Emulators:
        """A margin that shows no change meets its clauses if it is positive, and else says nothing."""
        costs, margins, clauses = self._quantities

        def emulator(quantity: Quantity) -> Emulator | None:
            return quantity.emulator(self._learner, self._evidence.unit, rows, frame)

        fitted = {at: each for at, margin in enumerate(margins) if (each := emulator(margin))}
        is_met = [at not in fitted and np.any(margin.values[rows] > 0) for at, margin in enumerate(margins)]
        places = {at: place for place, at in enumerate(fitted)}
        kept = (
            [places[at] for at in clause if at in places]
            for clause in clauses
            if not any(is_met[at] for at in clause)
        )
        return Emulators(
            list(map(emulator, costs)), list(fitted.values()), [clause for clause in kept if clause]
        )

    def rows_of_the_whole(self, leading: Indices) -> Indices:
        """The `leading` runs and a fair sample of the others, mixed, since tuning sees the first."""
        mixed = np.random.default_rng(0).permutation(len(self.worked))
        is_leading = np.isin(mixed, leading[: MOST_ROWS // 2])
        return mixed[np.sort(np.argsort(~is_leading, kind="stable")[:MOST_ROWS])]


class Limits(NamedTuple):
    """A box within the unit cube."""

    low: Array
    high: Array

    @classmethod
    def cube(cls, dim: int) -> "Limits":
        return cls(np.zeros(dim), np.ones(dim))

    def inside(self, unit: Array) -> Array:
        return np.asarray(unit[np.all((unit >= self.low) & (unit <= self.high), axis=1)])


def most_promising(
    candidates: Candidates, criterion: _core.Criterion, frame: Frame, unit: Array, limits: Limits
) -> tuple[Array, float] | None:
    """The best point and its score, among the points `unit` and the ends of climbs from the best of those."""

    def scores(points: Array) -> Array:
        return np.nan_to_num(
            criterion.scores(frame.inward(points)) + candidates.log_success(points), nan=-np.inf
        )

    if not len(unit := candidates.admitted(unit)):
        return None
    starts = unit[np.argsort(-scores(unit), kind="stable")[:_CLIMBS]]
    is_free = candidates.region.box.continuous
    low, high = (frame.inward(np.where(is_free, end, starts)) for end in (limits.low, limits.high))
    ends = frame.outward(criterion.climbed(frame.inward(starts), low, high).reshape(starts.shape))
    # A climb may have ended among failed runs.
    finalists = np.r_[starts[:1], candidates.admitted(np.r_[ends, (starts + ends) / 2])]
    best = int(np.argmax(finals := scores(finalists)))
    return finalists[best], float(finals[best])
