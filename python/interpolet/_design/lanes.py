"""Decides whether the next runs are scattered or go to the sparse grid.

Scattered runs win early, and on functions that stay hard. A dense process stops near 1e-6 of the spread and
at a few thousand runs, and the grid goes on from there. A study has no budget, so both are extrapolated.
"""

import math
from collections.abc import Sequence

from .memory import Memory

# About the least error of a dense process, over the spread.
FLOOR = 4e-6
# In many inputs it stalls earlier, so it is not counted on to go below this.
_SURE_FLOOR = 2e-5
# Beyond this many runs, scattered points are no longer chosen one by one.
MOST_CHOSEN = 4000
# The grid is tried once the error is below the first number and there are the second number of runs. If the
# function has kinks along the inputs, as it likes, the third number of runs is enough.
_SMOOTH, _SMOOTH_RUNS, _KINKED_RUNS = 1e-3, 250, 600
# It is judged no sooner than at this many runs for each input, since its first ones only open the inputs.
_PATIENCE = 30
# Nor before it has as many as the scattered runs, or this many.
_TRIAL_RUNS = 400
# Once further scattered runs gain little, the trial may cost this share of them.
_LATE_TRIAL = 0.4
# Within the square of this factor of the floor little is left to lose,
# and the patience is that much longer.
_NEAR_THE_END = 4
# Both errors are extrapolated to this many more runs for each so far, at a rate of at most the second number.
_HORIZON, _FASTEST = 2, 6
# After a failed trial, the runs must grow by this factor before the next.
_RETRIAL = 4


def should_try_grid(memory: Memory, runs: int, *, is_noisy: bool, has_kinks: bool) -> bool:
    if runs < memory.next_trial or not memory.scattered_errors or is_noisy:
        return False
    error = memory.scattered_errors[-1][1]
    is_smooth = error < _SMOOTH and runs >= _SMOOTH_RUNS
    return error < FLOOR or is_smooth or (has_kinks and runs >= _KINKED_RUNS) or runs >= MOST_CHOSEN


def judge_grid(memory: Memory, runs: int, dim: int) -> None:
    """After a new measurement of the grid's error: stays on it, or goes back."""
    (on_grid, error), (scattered, other) = memory.grid_errors[-1], memory.scattered_errors[-1]
    patience = _PATIENCE * dim * (_NEAR_THE_END if other < _NEAR_THE_END**2 * _SURE_FLOOR else 1)
    trial = scattered * _LATE_TRIAL if scattered > MOST_CHOSEN else min(scattered, _TRIAL_RUNS)
    if on_grid < max(trial, patience):
        return
    more = _HORIZON * runs
    # Past the dense limit, further scattered runs count for less.
    useful = min(more, max(2 * MOST_CHOSEN - scattered, scattered // 2))
    expected = error * (1 + more / on_grid) ** -_rate(memory.grid_errors)
    rival = max(other * (1 + useful / scattered) ** -_rate(memory.scattered_errors), min(other, _SURE_FLOOR))
    if expected > rival and error > FLOOR:
        memory.on_grid, memory.next_trial = False, _RETRIAL * runs


def _rate(errors: Sequence[tuple[int, float]]) -> float:
    """The r in error ∝ runs^(−r), since there were half as many runs."""
    count, error = errors[-1]
    before, then = next((own for own in reversed(errors) if own[0] <= count / 2), errors[0])
    if before == count or not 0 < error < then < math.inf:
        return 0.0
    return min(math.log(then / error) / math.log(count / before), _FASTEST)
