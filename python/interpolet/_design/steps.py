"""The steps towards an optimum.

Two kinds take turns, and each goes on for as long as it improves (Diouane et al., 2023). Both maximise the
expected improvement times the probability of being feasible. A global step searches the whole box. A local
one has emulators of only the nearest runs, and stays among those. Once it has nothing left to gain at the
best run, it turns to another valley.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._posterior.history import Role
from .aiming import Steering
from .descent import descended
from .emulator import Frame
from .improvement import MOST_ROWS, Emulators, Limits, Standings, most_promising
from .valleys import Valleys

# The cost's error bars count this much. At their full size, too many runs go to the corners.
_BOLDNESS = 0.6
# A global step starts from this many candidates all over the box, and as many around the best runs.
_CANDIDATES = 400
# Those lie around this many runs.
_LEADERS = 5
# And at up to this distance.
_LEADER_RADIUS = 0.3
# Once the best valley is exhausted, it must expect this share of the cost's spread. Or else an even run is
# made.
_WORTHWHILE = 1e-3
# It must then also lie this far from all runs.
_APART = 0.02
# A local step starts from this many candidates.
_LOCAL_CANDIDATES = 150
# Its emulators have this many runs for each input.
_NEARBY_EACH = 5
# And no fewer than this.
_FEWEST_NEARBY = 14
# Under noise they have at least this share of all runs, and the trust region holds half of those.
_NOISY_SHARE = 0.7
# A trust region reaches at most this far along each input.
_WIDEST = 0.3
# Local steps lose their turn after this many in a row that do not improve.
_PATIENCE = 2
# A valley is exhausted once a local step expects less than this share of the cost's spread.
_EXHAUSTED = 1e-6
# When it is tried again, less than this.
_POLISHED = 1e-8
# One beside the best is left once a step expects less than this share of what it lags behind.
_HOPELESS = 0.05
# The most valleys that one step tries.
_VALLEYS = 2


class Step(NamedTuple):
    """A point, and the gain that is expected there, over the cost's spread."""

    unit: Array
    role: Role
    gain: float


class Steps:
    def __init__(self, steering: Steering, standings: Standings) -> None:
        self._standings, self._candidates, self._evidence = standings, steering.candidates, steering.evidence
        self._box, self._memory = steering.problem.box, steering.learner.memory
        self._valleys = Valleys(self._evidence, standings.order, self._memory)
        self._costs, self._best = standings.costs[:, 0], int(standings.order[0])
        wide = self._costs[standings.worked & (self._evidence.roles != Role.LOCAL)]
        wide = wide if len(wide) > 1 else self._costs[standings.worked]
        self._spread = float(np.ptp(np.quantile(wide, [0.25, 0.75])) or np.ptp(wide) or 1.0)
        self._pending_roles = self._evidence.pending_roles.tolist()

    def next(self) -> Step | None:
        """`None` if an even run would do as well."""
        step = (self._local() if self._is_local_turn() else None) or self._global()
        self._pending_roles.append(Role.EVEN if step is None else step.role)
        return step

    def remaining(self) -> float:
        """The larger gain that the two kinds of step last expected."""
        gains = self._memory.get("gains", {})
        return float(max(gains.get(role.name, math.inf) for role in (Role.AIMED, Role.LOCAL)))

    def _note(self, role: Role, gain: float) -> None:
        """Pending runs of its kind would take their share of the gain."""
        if role not in self._pending_roles:
            is_known = not self._standings.violations[self._best]
            self._memory["gains"] = self._memory.get("gains", {}) | {
                role.name: gain if is_known else math.inf
            }

    def _is_local_turn(self) -> bool:
        """Of runs that are under way together, half are local."""
        roles = self._evidence.roles
        if self._pending_roles:
            return bool(2 * self._pending_roles.count(Role.LOCAL) <= len(self._pending_roles))
        if not np.isin(roles, (Role.AIMED, Role.LOCAL)).any():
            return False
        latest = np.flatnonzero(roles != Role.NEAR_REPLICATE)[-_PATIENCE:].tolist()
        if roles[latest[-1]] != Role.LOCAL:
            return bool(latest[-1] != self._best)
        return any(roles[row] != Role.LOCAL or self._valleys.is_lowest(row) for row in latest)

    def _best_step(
        self, emulators: Emulators, to_beat: int, unit: Array, limits: Limits, role: Role
    ) -> Step | None:
        pending, cost = limits.inside(self._candidates.pending), emulators.costs[0]
        least = math.inf if self._standings.violations[to_beat] else self._costs[to_beat]
        if cost is not None and len(pending):
            least = emulators.believed_costs(pending).min(initial=least)
        gain = None if cost is None or least == math.inf else float(cost.level(least))
        if gain is None and not emulators.clauses:
            return None
        criterion = emulators.believing(pending).criterion(gain, _BOLDNESS)
        found = most_promising(self._candidates, criterion, emulators.all[0].frame, unit, limits)
        size = 1.0 if cost is None or gain is None else float(cost.stretch(least)) / self._spread
        return None if found is None else Step(found[0], role, size * math.exp(found[1]))

    @cached_property
    def _of_the_whole(self) -> Emulators:
        """The fine detail within a cluster of exact runs would hide the shape of the whole."""
        rows = self._standings.rows_of_the_whole(self._standings.order)
        return self._standings.emulators(rows if self._standings.is_noisy else self._valleys.thinned(rows))

    def _global(self) -> Step | None:
        candidates, leaders = self._candidates, self._evidence.unit[self._standings.order[:_LEADERS]]
        around = candidates.around(leaders, np.full(self._box.dim, _LEADER_RADIUS), _CANDIDATES)
        unit = np.r_[candidates.anywhere(_CANDIDATES), around]
        step = self._best_step(self._of_the_whole, self._best, unit, Limits.cube(self._box.dim), Role.AIMED)
        self._note(Role.AIMED, math.inf if step is None else step.gain)
        if step is None or not self._valleys.is_exhausted(self._best):
            return step
        is_apart = np.abs(self._evidence.taken - step.unit).max(axis=1).min() > _APART
        return step if step.gain > _WORTHWHILE and is_apart else None

    def _local(self) -> Step | None:
        for centre in itertools.islice(self._valleys.open_ones(), _VALLEYS):
            gain = step.gain if (step := self._step_from(centre)) else 0.0
            if centre == self._best:
                self._note(Role.LOCAL, gain)
            lag = max(self._costs[centre] - self._costs[self._best], 0) / self._spread
            if gain > (_POLISHED if self._valleys.times_exhausted(centre) else _EXHAUSTED) + _HOPELESS * lag:
                return step
            if Role.LOCAL not in self._pending_roles:
                self._valleys.exhaust(centre)
        return None

    def _step_from(self, row: int) -> Step | None:
        """The trust region reaches as far as the nearest n + 2 runs, so it shrinks as steps fail."""
        unit, box, distances = self._evidence.unit, self._box, self._valleys.distances(row)
        for_noise = min(int(_NOISY_SHARE * len(unit)), MOST_ROWS) * self._standings.is_noisy
        nearest = np.argsort(distances, kind="stable")
        rows = nearest[: max(_NEARBY_EACH * box.dim, _FEWEST_NEARBY, for_noise)]
        reach = distances[nearest[: max(self._valleys.dim + 3, for_noise // 2)][-1]]
        one_step = [1 if item.labels else 1 / max(item.count - 1, 1) for item in box.inputs]
        radii = np.maximum(min(reach / math.sqrt(box.dim), _WIDEST), one_step)
        limits = Limits(np.maximum(unit[row] - radii, 0), np.minimum(unit[row] + radii, 1))
        frame = Frame.around(box, np.r_[unit[rows], [limits.low, limits.high]])
        emulators = self._standings.emulators(rows, frame)
        around = np.clip(self._candidates.around(unit[None, row], radii, _LOCAL_CANDIDATES), *limits)
        ends = descended(emulators, self._candidates.region, unit[row], limits)
        way = np.concatenate([unit[row] + share * (ends - unit[row]) for share in (1, 0.9, 0.5)])
        return self._best_step(emulators, row, np.r_[way, around], limits, Role.LOCAL)
