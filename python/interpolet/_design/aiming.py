"""Plans a question's batches: a few even runs, near replicates that show noise, and then its proposals."""

import dataclasses
import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._answers.region import Region
from .._answers.results import Answer
from .._base.blas import one_blas_thread
from .._base.checks import Array, Indices
from .._posterior.history import History, Planned, Role
from .._posterior.points import sobol_points
from .._scattered.replicates import FINE_OFFSET, replicate_of
from .candidates import Candidates
from .evidence import Evidence
from .goals.interface import Goal, Results
from .learning import FREE, Families, Learner
from .state import DesignState, Problem, Standing
from .stopping import AnswerStopping, Stopping

# A batch has at least this share of the runs so far, since planning costs more as they grow.
_GROWTH = 1 / 64
# After the opening runs comes a near replicate, and another whenever the runs have grown by this factor.
_REPLICATE_GROWTH = 4
# This many settle whether there is noise.
_MOST_REPLICATES = 3
# If the run that matters most can have none, this many of the latest are tried.
_REPLICABLE = 4
# The even points' own scrambling.
_EVEN_SEED = 7
# They are looked for among this many for each that is wanted, and then among that many times more.
_EVEN_CANDIDATES = 32
# `rtol` is not judged before there are this many times the opening runs.
_EARLIEST_STOP = 3
# One run can make little seem left to do by chance, so the most of this many batches counts.
_CONFIRMATIONS = 3
_UNKNOWN = Standing("", math.inf)


class Proposal(NamedTuple):
    unit: Array
    role: Role = Role.AIMED


@dataclass
class Steering:
    """All that a question has at hand while it proposes runs.

    Attributes:
        standing: Where its answer stands. It sets this before its first proposal.
        focus: The row of the run beside which noise matters most. Likewise.
    """

    problem: Problem
    evidence: Evidence
    learner: Learner
    candidates: Candidates
    standing: Standing = _UNKNOWN
    focus: int | None = None


class Question(Goal):
    """A goal that has an answer of its own, and chooses its runs one at a time."""

    families: ClassVar[Families] = FREE

    def opening_runs(self, dim: int) -> int:
        return dim + 2

    def spread_out(self, problem: Problem, probabilities: Array) -> Array:
        """The unit coordinates of even points."""
        return problem.box.drawn(probabilities)

    def region(self, problem: Problem) -> Region:
        """Where its runs may lie."""
        return Region(problem.box)

    @abstractmethod
    def columns(self, problem: Problem) -> list[int]:
        """The outputs that it needs."""

    @abstractmethod
    def proposals(self, steering: Steering) -> Iterator[Proposal]:
        """Each is among the `candidates.pending` before the next is asked for. Even runs fill any lack."""

    @abstractmethod
    def answer(self, results: Results) -> Answer: ...

    def remaining(self, results: Results) -> tuple[float, int]:
        return self.estimate(results.state, results.history.size), 0

    def estimate(self, state: DesignState, runs: int) -> float:
        return max((standing.remaining for standing in state.standings), default=math.inf)

    def stopping(self, problem: Problem, rtol: float, *, may_give_up: bool) -> Stopping:
        return AnswerStopping(
            rtol, _EARLIEST_STOP * self.opening_runs(problem.box.dim), may_give_up=may_give_up
        )

    def plan(self, problem: Problem, history: History, state: DesignState) -> tuple[Planned, DesignState]:
        evidence, box = Evidence.of(problem, history), problem.box
        worked = evidence.has(self.columns(problem) if evidence.values.size else [])
        candidates = Candidates(self.region(problem), evidence, worked)
        opening = self.opening_runs(box.dim - sum(item.is_fixed for item in box.inputs))
        lacking = opening - len(np.unique(evidence.unit[worked], axis=0))
        count = problem.whole_rounds(max(int(_GROWTH * history.size), lacking - len(evidence.pending), 1))
        roles: list[Role] = []
        if lacking <= 0:
            learner = Learner(box, self.families, len(worked), state.emulators)
            steering = Steering(problem, evidence, learner, candidates)
            with one_blas_thread():
                for unit, role in itertools.islice(
                    _with_replicate(self.proposals(steering), steering, opening), count
                ):
                    candidates.take(unit)
                    roles.append(role)
            state = dataclasses.replace(
                state,
                emulators=learner.memory,
                standings=(*state.standings, steering.standing)[-_CONFIRMATIONS:],
            )
        used = self._take_even(problem, candidates, state.even, count - len(roles))
        points = np.clip(box.from_unit(candidates.pending[len(evidence.pending) :]), *box.limits.T)
        planned = Planned.off_lattice(points, Role.EVEN)
        planned.roles[: len(roles)] = roles
        return planned, dataclasses.replace(state, even=used)

    def _take_even(self, problem: Problem, candidates: Candidates, used: int, count: int) -> int:
        """From one Sobol sequence, of which so many points are `used`. Returns how many then are.

        Points that lie in the region are preferred to those that must be moved there.
        """
        region, wanted = candidates.region, len(candidates.pending) + count
        for size in (_EVEN_CANDIDATES * count, _EVEN_CANDIDATES**2 * count) if count else ():
            probabilities = sobol_points(region.box.dim, used + size, _EVEN_SEED)
            # The centre is nearest to wherever the answer may lie.
            probabilities[0] = 0.5
            drawn = self.spread_out(problem, probabilities[used:])
            unit = region.towards(drawn)
            order = np.lexsort((~region.contains(drawn), ~candidates.are_safe(unit)))
            rows = _take_new(candidates, unit, order[region.contains(unit)[order]], wanted)
            used += max(rows, default=size - 1) + 1
            if len(candidates.pending) == wanted:
                break
        if region.listed is not None:
            _take_new(candidates, region.listed, candidates.rng.permutation(len(region.listed)), wanted)
        return used


def _take_new(candidates: Candidates, unit: Array, order: Indices, wanted: int) -> list[int]:
    """Until so many are pending. Returns their rows."""
    rows: list[int] = []
    for row in order[candidates.are_new(unit[order])].tolist() if len(candidates.pending) < wanted else ():
        if candidates.are_new(unit[None, row])[0]:
            candidates.take(unit[row])
            rows.append(row)
        if len(candidates.pending) == wanted:
            break
    return rows


def _with_replicate(proposals: Iterator[Proposal], steering: Steering, opening: int) -> Iterator[Proposal]:
    """If one is due, it takes the place of the first proposal."""
    first: Any = list(itertools.islice(proposals, 1))
    evidence, box = steering.evidence, steering.problem.box
    is_replicate = evidence.roles == Role.NEAR_REPLICATE
    made = np.sum(is_replicate & evidence.has([])) + np.sum(evidence.pending_roles == Role.NEAR_REPLICATE)
    due = min(1 + int(math.log(len(is_replicate) / opening, _REPLICATE_GROWTH)), _MOST_REPLICATES)
    # What looks like noise is checked at once, at another run.
    due = max(due, 2 * int(evidence.is_noisy.any()))
    if made < due and evidence.stated is None and box.continuous.any():
        rows = np.flatnonzero(evidence.has([]) & ~is_replicate)[::-1][:_REPLICABLE]
        rows = rows if steering.focus is None else np.r_[steering.focus, rows]
        # Equal offsets would be undone by a condition on the sum of the inputs.
        offsets = FINE_OFFSET * np.geomspace(1, 0.1, box.dim)
        beside = steering.candidates.admitted(replicate_of(evidence.unit[rows], box.continuous, offsets))
        first = [Proposal(unit, Role.NEAR_REPLICATE) for unit in beside[:1]] or first
    yield from first
    yield from proposals
