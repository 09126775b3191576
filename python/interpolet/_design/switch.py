"""Decides whether the next runs are scattered or go to the sparse grid.

Scattered runs win early, and on functions that stay hard. A dense process stops near 1e-6 of the spread and
at a few thousand runs, and the grid goes on from there. A study has no budget, so both are extrapolated.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._posterior.history import History
from .._posterior.observations import Observations
from .._posterior.transforms import Transform
from .selection import errors_of, lattice_models
from .state import DesignState, Measurement, Problem
from .steering import MOST_CHOSEN, steering_spreads

# About the least error of a dense process, over the spread.
_FLOOR = 4e-6
# In many inputs it stalls earlier, so it is not counted on to go below this.
_SURE_FLOOR = 2e-5
# A function looks smooth once the error is below this.
_SMOOTH = 1e-3
# The grid is then tried from this many runs on.
_SMOOTH_RUNS = 250
# It likes kinks along the inputs, so with those it is tried from this many on, whatever the error.
_KINKED_RUNS = 600
# It is judged no sooner than at this many runs for each input, since its first ones only open the inputs.
_PATIENCE = 30
# Nor before it has as many as the scattered runs, or this many.
_TRIAL_RUNS = 400
# Once further scattered runs gain little, the trial may cost this share of them.
_LATE_TRIAL = 0.4
# Within the square of this factor of the floor little is left to lose, and the patience is that much longer.
_NEAR_THE_END = 4
# Both errors are extrapolated to this many more runs for each so far.
_HORIZON = 2
# No error is taken to fall with a higher power of the runs than this.
_FASTEST = 6
# After a failed trial, the runs must grow by this factor before the next.
_RETRIAL = 4
# The grid's error is measured whenever it has grown by this factor.
_GRID_GROWTH = 1.4
# Smaller warpings are dropped: they gain nothing, and straight coordinates have formulas for moments.
_LEAST_WARPING = 0.1
# Stands for the error of an output that has no model on the grid.
_NO_MODEL = 1e10


def onto_grid(state: DesignState, history: History, outputs: Sequence[int]) -> DesignState:
    """Starts or resumes the grid if that is due, with the warpings and transforms learnt for `outputs`."""
    hypers, runs = {output: state.hyperparameters[output] for output in outputs}, history.size
    kernels = [hyper.kernel for hyper in hypers.values() if hyper.kernel]
    if not kernels or runs < state.next_trial or any(hyper.noise for hyper in hypers.values()):
        return state
    error = state.scattered_errors[-1].error
    is_smooth = error < _SMOOTH and runs >= _SMOOTH_RUNS
    is_kinked = runs >= _KINKED_RUNS and all(kernel.has_kinks for kernel in kernels)
    if not (error < _FLOOR or is_smooth or is_kinked or runs >= MOST_CHOSEN):
        return state
    if not history.runs.is_on_lattice.any():
        medians = np.median([kernel.warpings for kernel in kernels], axis=0)
        warpings = tuple(np.where(np.abs(medians) < _LEAST_WARPING, 0, medians).tolist())
        logarithmic = tuple(
            output for output, hyper in hypers.items() if hyper.transform is not Transform.IDENTITY
        )
        state = replace(state, warpings=warpings, logarithmic=logarithmic)
    return replace(state, on_grid=True)


def judged_on_grid(problem: Problem, data: Observations, history: History, state: DesignState) -> DesignState:
    """Measures the grid's error on the scattered runs if that is due; and then stays on it, or goes back."""
    count = int(data.is_on_lattice.sum())
    if count < _GRID_GROWTH * (state.grid_errors[-1].runs if state.grid_errors else 1):
        return state
    errors = errors_of(
        lattice_models(problem, data, history.runs.roles[history.usable], state)[1], data.outputs
    )
    worst = max(
        (float(errors[output] / spread) for output, spread in steering_spreads(data).items()), default=0.0
    )
    error, rival = min(worst, _NO_MODEL), state.scattered_errors[-1].error
    # The grid's runs would improve a process too, but hardly below its floor.
    leads = error < _FLOOR / 10 or (history.size > 2 * MOST_CHOSEN and error < rival / 2)
    state = replace(state, grid_errors=(*state.grid_errors, Measurement(count, error)), grid_leads=leads)
    if _falls_behind(state, history.size, problem.box.dim):
        return replace(state, on_grid=False, next_trial=_RETRIAL * history.size)
    return state


def _falls_behind(state: DesignState, runs: int, dim: int) -> bool:
    (on_grid, error), (scattered, other) = state.grid_errors[-1], state.scattered_errors[-1]
    patience = _PATIENCE * dim * (_NEAR_THE_END if other < _NEAR_THE_END**2 * _SURE_FLOOR else 1)
    trial = scattered * _LATE_TRIAL if scattered > MOST_CHOSEN else min(scattered, _TRIAL_RUNS)
    if on_grid < max(trial, patience):
        return False
    more = _HORIZON * runs
    # Past the dense limit, further scattered runs count for less.
    useful = min(more, max(2 * MOST_CHOSEN - scattered, scattered // 2))
    expected = error * (1 + more / on_grid) ** -_rate(state.grid_errors)
    rival = max(other * (1 + useful / scattered) ** -_rate(state.scattered_errors), min(other, _SURE_FLOOR))
    return bool(expected > rival and error > _FLOOR)


def _rate(measurements: Sequence[Measurement]) -> float:
    """The r in error ∝ runs^(−r), since there were half as many runs."""
    runs, error = measurements[-1]
    before, then = next(
        (earlier for earlier in reversed(measurements) if earlier.runs <= runs / 2), measurements[0]
    )
    if before == runs or not 0 < error < then < math.inf:
        return 0.0
    return min(math.log(then / error) / math.log(runs / before), _FASTEST)
