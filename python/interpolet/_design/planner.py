"""Plans the next batch of runs.

A batch is a function of the runs before it and of the `Memory`. Its size does not depend on any budget, which
only cuts it short. So a campaign takes the same course whoever runs it, and wherever it is resumed.
"""

import dataclasses
import math

import numpy as np

from .._base.checks import Array, Mask
from .._engines import assessing
from .._engines.designed import Contest, Terms, errors_of
from .._engines.joined import Part
from .._engines.points import all_points, sobol_points
from .._engines.process import DenseProcess
from .._grids.history import Design, History, Planned, Role, State
from .._grids.nodes import END
from .._inputs.box import Box
from .._kernels.learnt import Recipe, Scale, bent, unbent
from .._learning import outputs, twins
from .._learning.failures import Risk
from .._learning.measuring import rms
from .._learning.outputs import Data
from . import lanes, scatter
from .memory import Memory
from .refinement import GridRuns, Refiner

# The first batch has this many runs for each input, within these bounds.
_FIRST_EACH, _FIRST_BOUNDS = 3, (10, 24)
# Each later scattered batch adds this share to the runs, and at least the second number.
_GROWTH, _LEAST_BATCH = 0.4, 6
# With fewer results than this, there is nothing to learn from.
_FEWEST_RESULTS = 5
# One run in this many is spread evenly, as a check. From the second number of checks on, one in the third.
_CHECK_EVERY, _ENOUGH_CHECKS, _RARE_CHECKS = 10, 60, 100
# The first twin comes with the first batch, and another whenever the runs have grown by this factor, up to
# the second number of them.
_TWIN_GROWTH, _MOST_TWINS = 4, 4
# Recipes are searched anew when the runs have grown by this factor; beyond the second number, by its square.
_SEARCH_GROWTH, _COSTLY_SEARCH = 1.9, 600
# At most this many outputs steer the scattered runs.
_GUIDES = 6
# The grid's error is measured whenever it has grown by this factor.
_GRID_GROWTH = 1.4
# With more inputs than this a process is too slow to learn, and `auto` takes the grid.
_MOST_SCATTERED_INPUTS = 60
# Smaller bends are dropped: they gain nothing, and straight coordinates have formulas for moments.
_LEAST_BEND = 0.1
# The even points' own scrambling, apart from that of the points at which errors are averaged.
_EVEN_SEED = 7
# A discrete space is listed once it has at most this many points for each run.
_LISTED = 8


def terms_for(design: Design, terms: Terms, memory: Memory, history: History) -> Terms:
    """How the runs of this design are modelled."""
    is_on, is_noisy = history.runs.is_on_lattice, terms.noise is not None and bool(terms.noise.any())
    only_checks = bool(np.all(is_on | (history.runs.roles == Role.EVEN))) and not memory.scattered_errors
    if terms.given:
        # A user's kernel knows nothing of our coordinates.
        return dataclasses.replace(terms, lattice_only=design is Design.GRID and only_checks and not is_noisy)
    return dataclasses.replace(
        terms,
        lattice_only=(only_checks and not is_noisy) or (memory.on_grid and memory.grid_leads),
        bends=memory.bends,
        logarithmic=memory.logarithmic,
        earlier=memory.recipes,
    )


class Planner:
    """It updates `memory` as it plans.

    Args:
        workers: Batches are whole multiples of this.
    """

    def __init__(self, box: Box, design: Design, terms: Terms, memory: Memory, workers: int = 1) -> None:
        self.box, self.terms, self.memory, self._workers = box, terms, memory, workers
        too_wide = design is Design.AUTO and box.dim > _MOST_SCATTERED_INPUTS
        # A user's kernel and a margin have no place on a lattice in learnt coordinates, which knows of no
        # distribution either.
        is_off_lattice = bool(terms.given or box.margin or not box.is_uniform)
        stays = (design is Design.AUTO and is_off_lattice) or bool(box.discrete) or box.count == 1
        self.design = Design.SCATTERED if stays else Design.GRID if too_wide else design
        self._refiner: Refiner | None = None

    def plan(self, history: History) -> Planned:
        """The next batch. It is empty only if the kernels and bounds allow no more points."""
        if self.box.count == math.inf:
            return self._plan(history)
        known = {point.tobytes() for point in history.runs.points}
        if len(known) >= self.box.count:
            return Planned.nothing(self.box.dim)
        planned = self._plan(history)
        if self.box.count <= _LISTED * (history.size + planned.size):
            # So few are left that chance may not hit them.
            rest = np.random.default_rng(history.size).permutation(all_points(self.box))
            spare = Planned.join([planned, self._planned(rest, Role.CHOSEN)])
            return _new_among(spare, known).take(slice(planned.size))
        while not (new := _new_among(planned, known)).size:
            planned = self._even(planned.size, self._risk(history, history.usable))
        return new

    def _plan(self, history: History) -> Planned:
        if self.design is Design.GRID:
            return self._on_grid(history)
        if history.usable.sum() < _FEWEST_RESULTS:
            return self._opening(history)
        contest = Contest(self.box, history, terms_for(self.design, self.terms, self.memory, history))
        if self.memory.on_grid and self.design is Design.AUTO:
            self._measure_grid(contest, history)
            if self.memory.on_grid and (planned := self._on_grid(history)).size:
                return planned
            self.memory.on_grid, self.memory.next_trial = False, max(self.memory.next_trial, 2 * history.size)
        guides = self._learn(contest.data, history)
        if (
            self.design is Design.AUTO
            and self._begin_grid(guides, history)
            and (planned := self._on_grid(history)).size
        ):
            return planned
        if history.size > lanes.MOST_CHOSEN:
            self.memory.next_trial = max(self.memory.next_trial, 2 * history.size * bool(guides))
        return self._scattered(guides, history)

    def _whole_rounds(self, count: int) -> int:
        return self._workers * math.ceil(count / self._workers)

    def _batch_size(self, history: History) -> int:
        first = int(np.clip(_FIRST_EACH * self.box.dim, *_FIRST_BOUNDS))
        return self._whole_rounds(max(int(_GROWTH * history.size), _LEAST_BATCH, first + 1 - history.size))

    def _planned(self, unit: Array, role: Role) -> Planned:
        return Planned.off_lattice(self.box.from_unit(unit), role)

    def _even(self, count: int, risk: Risk) -> Planned:
        """The next points of one Sobol sequence, but for those where runs are likely to fail."""
        unit = sobol_points(self.box.dim, self.memory.even + 4 * count, _EVEN_SEED)[self.memory.even :]
        unit = self.box.drawn(unit)
        safe = np.flatnonzero(risk.of_failure(unit) < 0.5)
        chosen = safe[:count] if len(safe) >= count else np.arange(count)
        self.memory.even += int(chosen.max(initial=-1)) + 1
        return self._planned(unit[chosen], Role.EVEN)

    def _risk(self, history: History, worked: Mask, bends: tuple[float, ...] = ()) -> Risk:
        """Failures say nothing of where runs fail, until some run has worked."""
        unit = self.box.to_unit(history.runs.points)
        unit = bent(unit, bends) if bends else unit
        return Risk(unit[worked], unit[history.where(State.FAILED) & ~worked & worked.any()])

    def _opening(self, history: History) -> Planned:
        count = self._batch_size(history)
        twin = int(not history.size and self._wants_twins)
        even = self._even(count - twin, self._risk(history, history.usable))
        return Planned.join([even, self._twins_of(even.points[:twin])])

    def _checks_due(self, history: History, count: int) -> int:
        def due(runs: int) -> int:
            return (
                min(runs // _CHECK_EVERY, _ENOUGH_CHECKS)
                + max(runs - _CHECK_EVERY * _ENOUGH_CHECKS, 0) // _RARE_CHECKS
            )

        return due(history.size + count) - due(history.size)

    def _twin_due(self, history: History) -> Planned:
        """Beside an even run that has worked. A twin that failed does not count."""
        runs, have = (
            history.runs,
            int(np.sum((history.runs.roles == Role.TWIN) & ~history.where(State.FAILED))),
        )
        wanted = min(1 + int(math.log(max(history.size / _FIRST_BOUNDS[0], 1), _TWIN_GROWTH)), _MOST_TWINS)
        free = np.flatnonzero(history.usable & (runs.roles != Role.TWIN))[::-1]
        rows = free[: int(self._wants_twins and have < wanted)]
        return self._twins_of(runs.points[rows])

    @property
    def _wants_twins(self) -> bool:
        return self.terms.noise is None and self.box.count == math.inf

    def _twins_of(self, points: Array) -> Planned:
        return self._planned(twins.twin_of(self.box.to_unit(points), self.box.continuous), Role.TWIN)

    def _learn(self, data: Data, history: History) -> dict[int, scatter.Guide]:
        """Brings the recipes up to date, and notes the error. Of very many runs it uses a sample."""
        memory, count = self.memory, len(data.unit)
        is_beyond = min(count, memory.learnt_at) > lanes.MOST_CHOSEN
        if is_beyond and (history.size < memory.next_trial or self.design is not Design.AUTO):
            return {}
        growth = _SEARCH_GROWTH ** (1 + (count > _COSTLY_SEARCH))
        is_due = count >= growth * memory.searched_at
        memory.searched_at = count if is_due else memory.searched_at
        guides, errors = {}, [0.0]
        for output in _steering(data):
            earlier = memory.recipes.get(output)
            if earlier is not None and count == memory.learnt_at:
                recipe = earlier
            elif is_due or earlier is None:
                recipe = outputs.searched(data, output, lambda: None, earlier)
            else:
                recipe = outputs.resumed(data, output, earlier)
            memory.recipes[output] = recipe
            guides[output], error = self._guide(data, history, output, recipe)
            errors.append(error)
        memory.learnt_at = count
        memory.scattered_errors.append(
            (int(np.sum(history.usable & ~history.runs.is_on_lattice)), max(errors))
        )
        return guides

    def _guide(
        self, data: Data, history: History, output: int, recipe: Recipe
    ) -> tuple[scatter.Guide, float]:
        sample = data.sample([output], recipe.scale).take(slice(2 * lanes.MOST_CHOSEN))
        process, spread = DenseProcess(sample, recipe, ()), spread_of(data, output)
        error = assessing.of_process(data, Part([output], process, recipe.scale), []).calibration.error[0]
        risk = self._risk(history, history.usable & ~np.isnan(history.values[:, output]))
        return scatter.Guide(process, spread, risk.of_success), float(error / spread)

    def _scattered(self, guides: dict[int, scatter.Guide], history: History) -> Planned:
        count, risk, twin = (
            self._batch_size(history),
            self._risk(history, history.usable),
            self._twin_due(history),
        )
        if not guides or history.size > lanes.MOST_CHOSEN:
            return Planned.join([twin, self._even(count - twin.size, risk)])
        even = self._even(self._checks_due(history, count), risk)
        pending = self.box.to_unit(
            np.concatenate([history.runs.points[history.where(State.PENDING)], even.points])
        )
        chosen = scatter.choose(
            self.box, list(guides.values()), pending, count - twin.size - even.size, history.size
        )
        return _spread_among(Planned.join([twin, self._planned(chosen, Role.CHOSEN)]), even)

    def _begin_grid(self, guides: dict[int, scatter.Guide], history: History) -> bool:
        """Starts or resumes the grid if that is due, in the coordinates and on the scales learnt so far."""
        recipes = {output: guide.process.recipe for output, guide in guides.items()}
        kernels = [recipe.kernel for recipe in recipes.values() if recipe.kernel]
        has_kinks = all(any(term.shares and term.nu < 2 for term in kernel.terms) for kernel in kernels)
        is_noisy = any(recipe.noise for recipe in recipes.values())
        if not kernels or not lanes.should_try_grid(
            self.memory, history.size, is_noisy=is_noisy, has_kinks=has_kinks
        ):
            return False
        if not history.runs.is_on_lattice.any():
            bends = np.median([kernel.bends for kernel in kernels], axis=0)
            self.memory.bends = tuple(np.where(np.abs(bends) < _LEAST_BEND, 0, bends).tolist())
            self.memory.logarithmic = [
                output for output, own in recipes.items() if own.scale is not Scale.PLAIN
            ]
            self._refiner = None
        self.memory.on_grid = True
        return True

    def _measure_grid(self, contest: Contest, history: History) -> None:
        """On the scattered runs, none of which the grid's model has seen."""
        memory, count = self.memory, int(np.sum(history.usable & history.runs.is_on_lattice))
        if count < _GRID_GROWTH * (memory.grid_errors[-1][0] if memory.grid_errors else 1):
            return
        errors = errors_of(contest.on_lattice()[2], history.values.shape[1])
        relative = [errors[output] / spread_of(contest.data, output) for output in _steering(contest.data)]
        memory.grid_errors.append((count, min(float(max(relative, default=0)), 1e10)))
        # The grid's runs would improve a process too, but hardly below its floor.
        memory.grid_leads = memory.grid_errors[-1][1] < lanes.FLOOR / 10 or (
            history.size > 2 * lanes.MOST_CHOSEN
            and memory.grid_errors[-1][1] < memory.scattered_errors[-1][1] / 2
        )
        lanes.judge_grid(memory, history.size, self.box.dim)

    def _on_grid(self, history: History) -> Planned:
        bends, is_on = self.memory.bends, history.runs.is_on_lattice
        self._refiner = self._refiner or Refiner(self.box, self.terms.given or None, self.terms.tol, bends)
        count = self._whole_rounds(self._refiner.batch_size(int(is_on.sum())))
        even = self._even(self._checks_due(history, count), self._risk(history, history.usable))
        own = history.take(is_on)
        failed, risk = own.where(State.FAILED) & ~own.usable, self._risk(history, history.usable, bends)
        runs = GridRuns(own.runs.positions, self._steering_values(history)[is_on], failed, risk)
        positions = self._refiner.propose(runs, count - even.size)
        unit = unbent(positions / END, bends) if bends else positions / END
        planned = Planned.on_lattice(self.box.from_unit(unit), positions)
        return _spread_among(planned, even) if planned.size else planned

    def _steering_values(self, history: History) -> Array:
        """The outputs that vary, on the grid's scales."""
        values = np.where(history.usable[:, None], history.values, np.nan)
        columns = []
        for output, column in enumerate(values.T):
            if len(known := column[~np.isnan(column)]) and not outputs.is_constant(known):
                scale = Scale.logarithm_for(known) if output in self.memory.logarithmic else None
                columns.append((scale or Scale.PLAIN).forward(column))
        return np.column_stack(columns) if columns else np.where(history.usable, 0.0, np.nan)[:, None]


def spread_of(data: Data, output: int) -> float:
    y = data.columns([output])[0]
    return max(float(rms(y - y[0] - np.mean(y - y[0]))[0]), np.finfo(float).tiny)


def _steering(data: Data) -> list[int]:
    """The outputs that vary, or an even sample of them."""
    varying = [
        output
        for output in range(data.values.shape[1])
        if data.rows(output).sum() >= _FEWEST_RESULTS and not outputs.is_constant(data.columns([output])[0])
    ]
    return (
        varying
        if len(varying) <= _GUIDES
        else [varying[at] for at in np.linspace(0, len(varying) - 1, _GUIDES).astype(int)]
    )


def _new_among(planned: Planned, known: set[bytes]) -> Planned:
    """The first of each point, unless that is `known`."""
    firsts = np.sort(np.unique(planned.points, axis=0, return_index=True)[1]).tolist()
    return planned.take(
        np.array([row for row in firsts if planned.points[row].tobytes() not in known], np.int64)
    )


def _spread_among(planned: Planned, checks: Planned) -> Planned:
    """Both in their own order, so that a batch that is cut short has its share of the checks."""
    places = np.r_[
        np.arange(planned.size) / max(planned.size, 1), (np.arange(checks.size) + 0.7) / max(checks.size, 1)
    ]
    return Planned.join([planned, checks]).take(np.argsort(places, kind="stable"))
