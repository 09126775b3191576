"""Decides when a campaign has met `rtol`, or never will."""

import math
from enum import Enum

# A measured error can be low by chance, so it must be this many times below `rtol`.
_MARGIN = 1.5
# With m checks, this over m times more.
_FEW_CHECKS = 60
# No campaign stops on fewer checks than this.
_FEWEST_CHECKS = 8
# Nor on fewer results than this. With 95% confidence they touch any feature that fills 7% of the box.
_FEWEST_RESULTS = 42
# Without a budget, the trend is judged from this many runs on.
_JUDGED = 3000
# It must reach `rtol` within this many.
_REACH = 200_000
# It may do so at this many times its rate so far.
_OPTIMISM = 2
# No model is made to test `rtol` while planning's own, older estimate is this many times above it.
_FAR_ABOVE = 30
# Without a budget, a question is given up after this many runs.
_MOST_AIMED = 2000
# An error below this is rounding, and falls no further.
_ROUNDING = 1e-13


class Verdict(Enum):
    MET = "met"
    GO_ON = "go on"
    OUT_OF_REACH = "out of reach"


class Stopping:
    """Follows the error of one campaign. Only one without a budget gives up."""

    measure = "the estimated error"

    def __init__(self, rtol: float, *, may_give_up: bool) -> None:
        self.rtol, self._may_give_up = rtol, may_give_up
        # The estimate of planning's from which a model is made, to measure the error.
        self.worth_measuring = _FAR_ABOVE * rtol
        self._errors: list[tuple[int, float]] = []

    def is_met(self, error: float, checks: int) -> bool:
        return (_MARGIN + _FEW_CHECKS / max(checks, 1)) * error <= self.rtol and (
            checks >= _FEWEST_CHECKS or error == 0
        )

    def is_too_early(self, results: int) -> bool:
        """A few runs may all lie on a flat part, and then predict each other perfectly."""
        return results < _FEWEST_RESULTS

    def verdict(self, runs: int, error: float, checks: int) -> Verdict:
        """The `error` is infinite while it cannot be measured."""
        if self.is_met(error, checks):
            return Verdict.MET
        self._errors.append((runs, error))
        before = [(count, then) for count, then in self._errors if count <= runs / 3]
        if not (self._may_give_up and runs >= _JUDGED and before):
            return Verdict.GO_ON
        if not (earlier := [(count, then) for count, then in before if then < math.inf]):
            return Verdict.GO_ON if error < math.inf else Verdict.OUT_OF_REACH
        best = max(min(recent for _, recent in self._errors[-3:]), 1e-300)
        rate = math.log(earlier[-1][1] / best) / math.log(runs / earlier[-1][0])
        falls_short = _OPTIMISM * rate * math.log(_REACH / runs) < math.log(_MARGIN * best / self.rtol)
        return Verdict.OUT_OF_REACH if runs > _REACH or falls_short or best < _ROUNDING else Verdict.GO_ON


class AnswerStopping(Stopping):
    """For what a question has left to do. It waits for `fewest` results."""

    measure = "what is left of the answer's uncertainty"

    def __init__(self, rtol: float, fewest: int, *, may_give_up: bool) -> None:
        super().__init__(rtol, may_give_up=may_give_up)
        self._fewest, self.worth_measuring = fewest, rtol

    def is_met(self, error: float, checks: int) -> bool:
        return error <= self.rtol

    def is_too_early(self, results: int) -> bool:
        return results < self._fewest

    def verdict(self, runs: int, error: float, checks: int) -> Verdict:
        if self.is_met(error, checks):
            return Verdict.MET
        return Verdict.OUT_OF_REACH if self._may_give_up and runs >= _MOST_AIMED else Verdict.GO_ON
