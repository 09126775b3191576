"""Plans the batches of a design that covers the whole box, with scattered runs or a sparse grid."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._grids.nodes import END
from .._posterior.history import Design, History, Planned, Role, State
from .._posterior.observations import is_constant
from .._posterior.points import all_points
from .._posterior.transforms import Transform, unwarp
from .._scattered.replicates import replicate_of
from .._sparse.refinement import GridRuns, Refiner
from . import batch, switch
from .acquisition import Acquire, AcquisitionModel
from .selection import is_lattice_only, observations_of
from .state import DesignState, Problem
from .steering import FEWEST_RESULTS, MOST_CHOSEN, acquisition_models

# The first batch has this many runs for each input.
_FIRST_EACH = 3
# But no fewer than this.
_FEWEST_FIRST = 10
# And no more than this.
_MOST_FIRST = 24
# Each later scattered batch adds this share to the runs.
_GROWTH = 0.4
# It has at least this many.
_LEAST_BATCH = 6
# One run in this many is spread evenly, as a check.
_EARLY_RUNS_PER_CHECK = 10
# This many checks are enough to calibrate on.
_EARLY_CHECKS = 60
# After those, one run in this many is.
_LATE_RUNS_PER_CHECK = 100
# The first near replicate comes with the first batch, and another whenever the runs grow by this factor.
_REPLICATE_GROWTH = 4
# This many settle whether there is noise.
_MOST_REPLICATES = 4
# With more inputs than this a process takes many minutes to learn, and `auto` takes the grid.
_MOST_SCATTERED_INPUTS = 500
# A discrete space is listed once it has at most this many points for each run.
_LISTED = 8


def plan(
    problem: Problem, history: History, state: DesignState, acquire: Acquire
) -> tuple[Planned, DesignState]:
    """The next batch, and the state after it. It is empty only if kernels and bounds allow no more."""
    box = problem.box
    known = {point.tobytes() for point in history.runs.points + 0.0}
    if box.count == math.inf:
        planned, state = _next_batch(problem, history, state, acquire)
        if planned.is_on_lattice.any() or not planned.size:
            return planned, state
        if not (new := _new_among(planned, known)).size:
            # A range may hold only a few doubles. If even points find no other, the design is at its end.
            planned, state = _even(problem, history, state, planned.size)
            new = _new_among(planned, known)
        return new, state
    if len(known) >= box.count:
        return Planned.nothing(box.dim), state
    planned, state = _next_batch(problem, history, state, acquire)
    if box.count <= _LISTED * (history.size + planned.size):
        # So few are left that chance may not hit them.
        rest = box.from_unit(np.random.default_rng(history.size).permutation(all_points(box)))
        spare = Planned.join([planned, Planned.off_lattice(rest, Role.CHOSEN)])
        return _new_among(spare, known).take(slice(planned.size)), state
    while not (new := _new_among(planned, known)).size:
        planned, state = _even(problem, history, state, planned.size)
    return new, state


def _design_for(problem: Problem) -> Design:
    """A user's kernel, a margin and a distribution have no place on a lattice in learnt coordinates."""
    box, is_auto = problem.box, problem.design is Design.AUTO
    is_off_lattice = problem.settings.kernels or box.margin or not box.is_uniform
    if (is_auto and is_off_lattice) or box.discrete or box.count == 1 or problem.is_informed:
        return Design.SCATTERED
    return Design.GRID if is_auto and box.dim > _MOST_SCATTERED_INPUTS else problem.design


def _next_batch(
    problem: Problem, history: History, state: DesignState, acquire: Acquire
) -> tuple[Planned, DesignState]:
    design, runs = _design_for(problem), history.size
    if design is Design.GRID:
        return _on_grid(problem, history, state)
    if history.usable.sum() < FEWEST_RESULTS:
        return _opening(problem, history, state)
    may_switch = design is Design.AUTO
    data = observations_of(
        problem, history, lattice_only=may_switch and is_lattice_only(problem, history, state)
    )
    if may_switch and state.on_grid:
        if (state := switch.judged_on_grid(problem, data, history, state)).on_grid:
            planned, state = _on_grid(problem, history, state)
            if planned.size:
                return planned, state
        state = replace(state, on_grid=False, next_trial=max(state.next_trial, 2 * runs))

    models: list[AcquisitionModel] = []
    if min(data.points.size, state.learnt_at) <= MOST_CHOSEN or (may_switch and runs >= state.next_trial):
        models, state = acquisition_models(data, history, state)
    if may_switch and (state := switch.onto_grid(state, history, [model.output for model in models])).on_grid:
        planned, state = _on_grid(problem, history, state)
        if planned.size:
            return planned, state
    if runs > MOST_CHOSEN and models:
        state = replace(state, next_trial=max(state.next_trial, 2 * runs))
    return _scattered(problem, history, state, acquire, models if runs <= MOST_CHOSEN else [])


def _batch_size(problem: Problem, history: History) -> int:
    first = min(max(_FIRST_EACH * problem.box.dim, _FEWEST_FIRST), _MOST_FIRST)
    return problem.whole_rounds(max(int(_GROWTH * history.size), _LEAST_BATCH, first + 1 - history.size))


def _even(problem: Problem, history: History, state: DesignState, count: int) -> tuple[Planned, DesignState]:
    unit, used = batch.even_points(problem.box, history, state.even, count)
    return Planned.off_lattice(problem.box.from_unit(unit), Role.EVEN), replace(state, even=used)


def _checks(
    problem: Problem, history: History, state: DesignState, count: int
) -> tuple[Planned, DesignState]:
    """Those that are due among `count` more runs."""

    def due(runs: int) -> int:
        late = max(runs - _EARLY_RUNS_PER_CHECK * _EARLY_CHECKS, 0)
        return min(runs // _EARLY_RUNS_PER_CHECK, _EARLY_CHECKS) + late // _LATE_RUNS_PER_CHECK

    return _even(problem, history, state, due(history.size + count) - due(history.size))


def _wants_replicates(problem: Problem) -> bool:
    return problem.noise is None and problem.box.count == math.inf


def _replicates(problem: Problem, points: Array) -> Planned:
    box = problem.box
    return Planned.off_lattice(
        box.from_unit(replicate_of(box.to_unit(points), box.continuous)), Role.NEAR_REPLICATE
    )


def _replicate_due(problem: Problem, history: History) -> Planned:
    """Beside the last run that has worked. One that failed does not count."""
    is_replicate = history.runs.roles == Role.NEAR_REPLICATE
    wanted = min(1 + int(math.log(max(history.size / _FEWEST_FIRST, 1), _REPLICATE_GROWTH)), _MOST_REPLICATES)
    is_due = _wants_replicates(problem) and np.sum(is_replicate & ~history.where(State.FAILED)) < wanted
    return _replicates(problem, history.runs.points[history.usable & ~is_replicate][::-1][: int(is_due)])


def _opening(problem: Problem, history: History, state: DesignState) -> tuple[Planned, DesignState]:
    replicates = int(not history.size and _wants_replicates(problem))
    even, state = _even(problem, history, state, _batch_size(problem, history) - replicates)
    return Planned.join([even, _replicates(problem, even.points[:replicates])]), state


def _scattered(
    problem: Problem,
    history: History,
    state: DesignState,
    acquire: Acquire,
    models: Sequence[AcquisitionModel],
) -> tuple[Planned, DesignState]:
    box, count, replicate = problem.box, _batch_size(problem, history), _replicate_due(problem, history)
    if not models:
        even, state = _even(problem, history, state, count - replicate.size)
        return Planned.join([replicate, even]), state
    checks, state = _checks(problem, history, state, count)
    pending = box.to_unit(np.concatenate([history.runs.points[history.where(State.PENDING)], checks.points]))
    best = batch.best_points(box, history, acquire, models, pending, count - replicate.size - checks.size)
    chosen = Planned.off_lattice(box.from_unit(best), Role.CHOSEN)
    return _spread_among(Planned.join([replicate, chosen]), checks), state


def _on_grid(problem: Problem, history: History, state: DesignState) -> tuple[Planned, DesignState]:
    box, warpings, is_on = problem.box, state.warpings, history.runs.is_on_lattice
    refiner = Refiner(box, problem.settings.kernels or None, problem.settings.tol, warpings)
    count = problem.whole_rounds(refiner.batch_size(int(is_on.sum())))
    checks, state = _checks(problem, history, state, count)
    runs = GridRuns(
        history.runs.positions[is_on],
        _steering_values(history, state)[is_on],
        (history.where(State.FAILED) & ~history.usable)[is_on],
        batch.risk_of(box, history, history.usable, warpings),
    )
    positions = refiner.propose(runs, count - checks.size)
    unit = unwarp(positions / END, warpings) if warpings else positions / END
    planned = Planned.on_lattice(box.from_unit(unit), positions)
    return _spread_among(planned, checks) if planned.size else planned, state


def _steering_values(history: History, state: DesignState) -> Array:
    """The outputs that vary, on the grid's scales."""
    values = np.where(history.usable[:, None], history.values, np.nan)
    columns = []
    for output, column in enumerate(values.T):
        if len(known := column[~np.isnan(column)]) and not is_constant(known):
            logarithm = Transform.logarithm_for(known) if output in state.logarithmic else None
            columns.append((logarithm or Transform.IDENTITY).forward(column))
    return np.column_stack(columns) if columns else np.where(history.usable, 0.0, np.nan)[:, None]


def _new_among(planned: Planned, known: set[bytes]) -> Planned:
    """The first of each point, unless that is `known`."""
    firsts = np.sort(np.unique(planned.points, axis=0, return_index=True)[1]).tolist()
    return planned.take(
        np.array([row for row in firsts if (planned.points[row] + 0.0).tobytes() not in known], np.int64)
    )


def _spread_among(planned: Planned, checks: Planned) -> Planned:
    """Both in their own order, so that a batch that is cut short has its share of the checks."""
    places = np.r_[
        np.arange(planned.size) / max(planned.size, 1), (np.arange(checks.size) + 0.7) / max(checks.size, 1)
    ]
    return Planned.join([planned, checks]).take(np.argsort(places, kind="stable"))
