"""Decides when a campaign has met `rtol`, or never will."""

import math
from enum import Enum

import numpy as np

from .._base.checks import Array
from .._learning.measuring import rms
from .._learning.outputs import is_constant

# A measured error can be low by chance, so it must be this many times below `rtol`; and with m checks,
# the second number over m times more.
_MARGIN, _FEW = 1.5, 60
# No campaign stops on fewer checks than this.
_FEWEST_CHECKS = 8
# Outputs that have not varied yet may do so in a corner. They count as constant from this many runs on.
_CONSTANT_RUNS = 200
# Without a budget, the trend is judged from this many runs on. It must reach `rtol` within the second
# number, at twice its rate so far.
_JUDGED, _REACH, _OPTIMISM = 3000, 200_000, 2
# An error below this is rounding, and falls no further.
_ROUNDING = 1e-13


class Verdict(Enum):
    MET = "met"
    GO_ON = "go on"
    OUT_OF_REACH = "out of reach"


def relative_error(errors: Array, values: Array) -> float:
    """The worst error over its output's standard deviation. `values` are the runs'."""
    worst = 0.0
    for error, column in zip(errors.tolist(), values.T, strict=True):
        if len(y := column[~np.isnan(column)]) > 1 and not is_constant(y):
            worst = max(worst, error / float(rms(y - y.mean())))
        elif len(y) < _CONSTANT_RUNS and all(is_constant(own[~np.isnan(own)]) for own in values.T):
            return math.inf
    return worst


class Stopping:
    """Follows the error of one campaign. Only one without a budget gives up."""

    def __init__(self, rtol: float, *, may_give_up: bool) -> None:
        self.rtol, self._may_give_up = rtol, may_give_up
        self._errors: list[tuple[int, float]] = []

    def is_met(self, error: float, checks: int) -> bool:
        return (_MARGIN + _FEW / max(checks, 1)) * error <= self.rtol and (
            checks >= _FEWEST_CHECKS or error == 0
        )

    def verdict(self, runs: int, error: float, checks: int) -> Verdict:
        if self.is_met(error, checks):
            return Verdict.MET
        self._errors.append((runs, error))
        earlier = [own for own in self._errors if own[0] <= runs / 3 and own[1] < math.inf]
        if not (self._may_give_up and runs >= _JUDGED and earlier):
            return Verdict.GO_ON
        best = max(min(own for _, own in self._errors[-3:]), 1e-300)
        rate = math.log(earlier[-1][1] / best) / math.log(runs / earlier[-1][0])
        falls_short = _OPTIMISM * rate * math.log(_REACH / runs) < math.log(_MARGIN * best / self.rtol)
        return Verdict.OUT_OF_REACH if runs > _REACH or falls_short or best < _ROUNDING else Verdict.GO_ON
