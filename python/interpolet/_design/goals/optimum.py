"""The best feasible run.

Two kinds of step take turns, and each goes on for as long as it improves (Diouane et al., 2023). Both
maximise the expected improvement times the probability of being feasible. A global step searches the whole
box. A local one has emulators of only the nearest runs, and stays among those. Once it has nothing left to
gain at the best run, it turns to the best of another valley.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..._answers.fronts import Objectives, column_of
from ..._answers.results import Optimum
from ..._base import checks
from ..._base.checks import Array, Indices
from ..._posterior.history import Role
from ..aiming import Proposal, Steering
from ..descent import descended
from ..emulator import Frame
from ..improvement import Emulators, Limits, Standings, most_promising
from ..state import Standing
from .constrained import Constrained
from .interface import Results

# A global step starts from this many candidates all over the box, and as many around the best runs.
_CANDIDATES = 400
# Those lie around this many runs, at up to this distance.
_LEADERS = 5
_LEADER_RADIUS = 0.3
# A local step starts from this many.
_LOCAL_CANDIDATES = 150
# Its emulators have this many runs for each input, and no fewer than the next number.
_NEARBY_EACH = 6
_FEWEST_NEARBY = 14
# A run's neighbours are this many for each input, and this many more.
_NEIGHBOURS_EACH = 1
_MORE_NEIGHBOURS = 2
# A trust region reaches at most this far along each input.
_WIDEST = 0.3
# Its error bars count this much.
_LOCAL_BOLDNESS = 0.3
# A valley is exhausted once a local step expects less than this share of the cost's spread.
_EXHAUSTED = 1e-7
# One beside the best is left once it expects less than this share of its distance from the best.
_HOPELESS = 1e-2
# The most valleys that one step tries.
_VALLEYS = 2


@dataclass(frozen=True, kw_only=True)
class Minimum(Constrained):
    name = "minimize"
    sign: ClassVar[int] = 1
    output: int | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.output is None or isinstance(self.output, str)):
            object.__setattr__(self, "output", checks.whole("output", self.output))

    def objectives(self, names: Sequence[str]) -> Objectives:
        if self.output is None and len(names) > 1:
            raise ValueError(
                f"there are {len(names)} outputs, so pass output, the one to {self.name}: {list(names[:20])}"
            )
        return Objectives([column_of("output", self.output or 0, names)], np.array([float(self.sign)]))

    def proposals(self, steering: Steering) -> Iterator[Proposal]:
        problem, candidates = steering.problem, steering.candidates
        standings = self.standings(problem, steering.evidence, steering.learner, candidates.region)
        steps, best = _Steps(steering, standings), int(standings.order[0])
        step = steps.local() if steps.is_local_s_turn() else None
        is_local_done, step = step is not None, step or steps.global_()
        name = (problem.output_names or ())[self.objectives(problem.output_names or ()).columns[0]]
        text = f"{name} = {self.sign * standings.costs[best, 0]:.7g}"
        steering.focus = best
        steering.standing = Standing(
            "none is feasible yet" if standings.violations[best] else text, steps.remaining()
        )
        while step is not None:
            yield Proposal(step.unit, step.role)
            step, is_local_done = (None if is_local_done else steps.local()) or steps.global_(), True

    def answer(self, results: Results) -> Optimum:
        evidence, standings = self.final_standings(results)
        names, best = results.problem.output_names or (), standings.order[0]
        column, values = self.objectives(names).columns[0], standings.values[best]
        optimum = Optimum(
            evidence.points[best].copy(), float(values[column]), float(standings.std[best, column])
        )
        outputs = dict(zip(names, values.tolist(), strict=True))
        return optimum.having(feasible=bool(standings.violations[best] == 0), outputs=outputs)


@dataclass(frozen=True, kw_only=True)
class Maximum(Minimum):
    name = "maximize"
    sign = -1


class _Step(NamedTuple):
    """A point, and the gain that is expected there, over the cost's spread."""

    unit: Array
    role: Role
    gain: float


class _Steps:
    def __init__(self, steering: Steering, standings: Standings) -> None:
        self._standings, self._candidates, self._evidence = standings, steering.candidates, steering.evidence
        self._box, self._memory = steering.problem.box, steering.learner.memory
        self._cube = Limits(np.zeros(self._box.dim), np.ones(self._box.dim))
        self._ranks = np.full(len(standings.worked), len(standings.worked))
        self._ranks[standings.order] = np.arange(len(standings.order))
        self._costs, self._best = standings.costs[:, 0], int(standings.order[0])
        wide = self._costs[standings.worked & (self._evidence.roles != Role.LOCAL)]
        wide = wide if len(wide) > 1 else self._costs[standings.worked]
        self._spread = float(np.ptp(np.quantile(wide, [0.25, 0.75])) or np.ptp(wide) or 1.0)

    def remaining(self) -> float:
        """The larger gain that the two kinds of step last expected."""
        gains = self._memory.get("gains", {})
        return float(max(gains.get(role.name, math.inf) for role in (Role.AIMED, Role.LOCAL)))

    def _note(self, role: Role, gain: float) -> None:
        self._memory["gains"] = self._memory.get("gains", {}) | {role.name: gain}

    def is_local_s_turn(self) -> bool:
        roles = self._evidence.roles
        if not len(steps := np.flatnonzero((roles == Role.AIMED) | (roles == Role.LOCAL))):
            return False
        last = steps[-1]
        if roles[last] == Role.AIMED:
            return bool(last != self._best)
        return bool(self._ranks[last] == self._ranks[self._nearest(last)[: self._neighbours + 1]].min())

    @property
    def _neighbours(self) -> int:
        return (
            int(_NEIGHBOURS_EACH * np.count_nonzero(np.ptp(self._evidence.unit, axis=0))) + _MORE_NEIGHBOURS
        )

    def _distances(self, row: int) -> Array:
        """Any two labels lie one apart."""
        gaps = np.abs(self._evidence.unit - self._evidence.unit[row])
        return np.asarray(np.linalg.norm(np.where(self._box.label_counts, gaps > 0, gaps), axis=1))

    def _nearest(self, row: int) -> Indices:
        return np.argsort(self._distances(row), kind="stable")

    def _best_step(
        self, emulators: Emulators, to_beat: int, unit: Array, limits: Limits, role: Role
    ) -> _Step | None:
        pending, cost = self._candidates.pending, emulators.costs[0]
        pending = pending[np.all((pending >= limits.low) & (pending <= limits.high), axis=1)]
        least = math.inf if self._standings.violations[to_beat] else self._costs[to_beat]
        if cost is not None and len(pending):
            least = emulators.believed_costs(pending).min(initial=least)
        gain = None if cost is None or least == math.inf else float(cost.level(least))
        if gain is None and not emulators.clauses:
            return None
        criterion = emulators.believing(pending).criterion(
            gain, _LOCAL_BOLDNESS if role is Role.LOCAL else 1.0
        )
        if (
            found := most_promising(self._candidates, criterion, emulators.all[0].frame, unit, limits)
        ) is None:
            return None
        size = 1.0 if cost is None or gain is None else float(cost.stretch(least)) / self._spread
        return _Step(found[0], role, size * math.exp(found[1]))

    @cached_property
    def _of_the_whole(self) -> Emulators:
        return self._standings.emulators(self._standings.rows_of_the_whole(self._standings.order))

    def global_(self) -> _Step | None:
        candidates, leaders = self._candidates, self._evidence.unit[self._standings.order[:_LEADERS]]
        around = candidates.around(leaders, np.full(self._box.dim, _LEADER_RADIUS), _CANDIDATES)
        unit = np.r_[candidates.anywhere(_CANDIDATES), around]
        step = self._best_step(self._of_the_whole, self._best, unit, self._cube, Role.AIMED)
        self._note(
            Role.AIMED, math.inf if step is None or self._standings.violations[self._best] else step.gain
        )
        return step

    def local(self) -> _Step | None:
        if Role.LOCAL in self._evidence.pending_roles:
            return None
        for _, centre in zip(range(_VALLEYS), self._valleys(), strict=False):
            step = self._step_from(centre)
            gain, behind = (
                step.gain if step else 0.0,
                (self._costs[centre] - self._costs[self._best]) / self._spread,
            )
            if centre == self._best:
                self._note(Role.LOCAL, gain)
            if gain > _EXHAUSTED + _HOPELESS * max(behind, 0):
                return step
            self._memory["exhausted"] = [
                *self._memory.get("exhausted", []),
                self._evidence.unit[centre].tolist(),
            ]
        return None

    def _valleys(self) -> Iterator[int]:
        """The runs that are better than all their neighbours, best first, but for exhausted ones."""
        exhausted = self._memory.get("exhausted", [])
        for row in self._standings.order.tolist():
            is_lowest = self._ranks[row] == self._ranks[self._nearest(row)[: self._neighbours + 1]].min()
            if is_lowest and self._evidence.unit[row].tolist() not in exhausted:
                yield row

    def _step_from(self, row: int) -> _Step | None:
        """The trust region reaches as far as the nearest few runs, so it shrinks as steps fail."""
        unit, box = self._evidence.unit, self._box
        distances, nearest = self._distances(row), self._nearest(row)
        rows = nearest[: max(_NEARBY_EACH * box.dim, _FEWEST_NEARBY)]
        radius = min(distances[nearest[: self._neighbours + 1][-1]] / math.sqrt(box.dim), _WIDEST)
        least = [
            0 if item.count in (1, math.inf) else 1 if item.labels else 1 / (item.count - 1)
            for item in box.inputs
        ]
        limits = self._cube.narrowed(unit[row], radii := np.maximum(radius, least))
        emulators = self._standings.emulators(
            rows, Frame.around(box, np.r_[unit[rows], [limits.low, limits.high]])
        )
        around = self._candidates.around(unit[None, row], radii, _LOCAL_CANDIDATES)
        ends = descended(emulators, self._candidates.region, unit[row], limits)
        way = np.concatenate([unit[row] + share * (ends - unit[row]) for share in (1, 0.9, 0.5)])
        return self._best_step(
            emulators, row, np.r_[way, np.clip(around, limits.low, limits.high)], limits, Role.LOCAL
        )
