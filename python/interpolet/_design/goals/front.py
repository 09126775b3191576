"""The Pareto front: each run goes where it should add most to the volume that feasible runs dominate."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._answers.fronts import Objectives, objectives_in, undominated
from ..._answers.results import Front
from ..._base.checks import Array, Indices
from ..aiming import Proposal, Steering
from ..emulator import Emulator, Frame
from ..improvement import Limits, Standings, most_promising
from ..state import Standing
from .constrained import NONE_FEASIBLE, Constrained
from .interface import Results

# A step starts from this many candidates all over the box, and as many around the front.
_CANDIDATES = 400
# Those lie up to this far from its runs.
_RADIUS = 0.5
# Volume counts up to this share of the front's width beyond its worst corner.
_BEYOND = 0.3
# Every so many runs it counts up to the worst of all runs, so that a piece far off is found too.
_WIDE_EVERY = 4
# The error bars then count this many times.
_WIDE_BOLDNESS = 3.0
# Of more cells than this, the smallest are left out.
_MOST_CELLS = 2000


@dataclass(frozen=True, kw_only=True)
class Pareto(Constrained):
    name = "pareto"
    minimize: Any = None
    maximize: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for field, outputs in zip(
            ("minimize", "maximize"), objectives_in(self.minimize, self.maximize), strict=True
        ):
            object.__setattr__(self, field, outputs)

    def objectives(self, names: Sequence[str]) -> Objectives:
        return Objectives.of(self.minimize, self.maximize, names)

    def proposals(self, steering: Steering) -> Iterator[Proposal]:
        candidates, box = steering.candidates, steering.problem.box
        standings = self.standings(steering.problem, steering.evidence, steering.learner, candidates.region)
        rows = _rows_of_front(standings)
        steering.focus, is_feasible = int(rows[0]), standings.violations[rows[0]] == 0
        emulators = standings.emulators(standings.rows_of_the_whole(candidates.rng.permutation(rows)))
        varying = [at for at, cost in enumerate(emulators.costs) if cost]
        all_costs, of_costs = (
            standings.costs[standings.worked][:, varying],
            list(filter(None, emulators.costs)),
        )
        text = f"{len(rows)} on the front" if is_feasible else NONE_FEASIBLE
        steering.standing = Standing(text, math.inf)
        for turn in itertools.count(len(steering.evidence.taken)) if varying else ():
            front = standings.costs[rows if is_feasible else []][:, varying]
            if len(pending := candidates.pending):
                front = np.r_[front, emulators.believed_costs(pending)]
            is_wide = turn % _WIDE_EVERY == 0
            gain = (
                _volume(front[undominated(front)], all_costs, of_costs, is_wide=is_wide)
                if len(front)
                else None
            )
            around = candidates.around(steering.evidence.unit[rows], np.full(box.dim, _RADIUS), _CANDIDATES)
            unit, cube = np.r_[candidates.anywhere(_CANDIDATES), around], Limits.cube(box.dim)
            criterion = emulators.believing(pending).criterion(gain, _WIDE_BOLDNESS if is_wide else 1.0)
            if (found := most_promising(candidates, criterion, Frame.whole(box.dim), unit, cube)) is None:
                return
            if is_feasible and turn == len(steering.evidence.taken):
                steering.standing = Standing(text, math.exp(found[1]))
            yield Proposal(found[0])

    def answer(self, results: Results) -> Front:
        evidence, standings = self.final_standings(results)
        rows, first = (
            _rows_of_front(standings),
            self.objectives(results.problem.output_names or ()).columns[0],
        )
        rows = rows[np.argsort(standings.values[rows, first], kind="stable")]
        front = Front(evidence.points[rows], standings.values[rows])
        return front.having(feasible=bool(standings.violations[rows[0]] == 0))


def _rows_of_front(standings: Standings) -> Indices:
    """Or else that of the run which comes closest."""
    feasible = np.flatnonzero(standings.violations == 0)
    return feasible[undominated(standings.costs[feasible])] if len(feasible) else standings.order[:1]


def _volume(front: Array, all_costs: Array, emulators: Sequence[Emulator], *, is_wide: bool) -> Any:
    """The gain for the extension. The box from the front's best corner to the reference has volume one."""
    best, worst = front.min(axis=0), front.max(axis=0)
    if is_wide or len(front) <= front.shape[1]:
        worst = np.maximum(worst, all_costs.max(axis=0))
    widths = np.where(worst > best, worst - best, np.ptp(all_costs, axis=0))
    reference = worst + _BEYOND * widths
    lows, highs = undominated_cells(front, reference)
    levels, ends = [], []
    for axis, emulator in enumerate(emulators):
        values = np.unique(np.r_[front[:, axis], reference[axis]])
        z = emulator.level(values)
        # Between levels that rounding cannot tell apart, the tangent stands in for the chord.
        is_apart = np.diff(z) > 1e-9
        chords = np.where(
            is_apart, np.diff(values) / np.where(is_apart, np.diff(z), 1), emulator.stretch(values[1:])
        )
        stretches = np.r_[emulator.stretch(values[0]), chords] / (reference[axis] - best[axis])
        levels.append(list(zip(z.tolist(), stretches.tolist(), strict=True)))
        ends.append([np.searchsorted(values, corner[:, axis], side="right") for corner in (lows, highs)])
    return levels, [list(map(tuple, cell)) for cell in np.transpose(ends, (2, 0, 1)).tolist()]


def undominated_cells(front: Array, reference: Array) -> tuple[Array, Array]:
    """The corners of boxes that tile what lies below the `reference` and is not dominated.

    Each point cuts the boxes that it reaches into one for each objective: the part where that is the first in
    which the point is beaten.
    """
    lows, highs = np.full((1, len(reference)), -np.inf), reference[None].copy()
    for point in front:
        is_cut = np.all(point < highs, axis=1)
        parts, low, high = [(lows[~is_cut], highs[~is_cut])], lows[is_cut], highs[is_cut]
        for axis, value in enumerate(point):
            is_left = low[:, axis] < value
            parts.append((low[is_left], np.where(np.arange(len(point)) == axis, value, high[is_left])))
            low[:, axis] = np.maximum(low[:, axis], value)
        lows, highs = (np.concatenate(corners) for corners in zip(*parts, strict=True))
        if len(lows) > _MOST_CELLS:
            floor = 2 * front.min(axis=0) - reference
            largest = np.argsort(-np.prod(highs - np.maximum(lows, floor), axis=1), kind="stable")[
                :_MOST_CELLS
            ]
            lows, highs = lows[largest], highs[largest]
    return lows, highs
