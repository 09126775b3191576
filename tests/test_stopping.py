"""When a campaign has met `rtol`, and when it gives up."""

import pytest
from interpolet._design.stopping import Stopping, Verdict

CHECKS = 100


def outcome(error_at, rtol, may_give_up=True):
    """The first verdict that ends a campaign whose runs double, and the runs by then."""
    stopping = Stopping(rtol, may_give_up=may_give_up)
    for runs in (10 * 2**batch for batch in range(17)):
        if (verdict := stopping.verdict(runs, error_at(runs), CHECKS)) is not Verdict.GO_ON:
            break
    return verdict, runs


@pytest.mark.parametrize(
    ("error_at", "rtol"),
    [(lambda runs: 1.0, 1e-3), (lambda runs: runs**-0.1, 1e-3), (lambda runs: 0.01 * runs**-3.4, 1e-20)],
    ids=["noise", "too slow", "rounding"],
)
def test_a_hopeless_campaign_is_given_up_once_its_trend_is_known(error_at, rtol):
    assert outcome(error_at, rtol) == (Verdict.OUT_OF_REACH, 5120)


def test_a_slow_campaign_that_will_arrive_goes_on():
    assert outcome(lambda runs: 1 / runs, 1e-4) == (Verdict.MET, 40_960)


def test_a_campaign_with_a_budget_never_gives_up():
    assert outcome(lambda runs: 1.0, 1e-3, may_give_up=False)[0] is Verdict.GO_ON


@pytest.mark.parametrize(
    ("error", "checks", "is_met"),
    [(0.4, 100, True), (0.9, 100, False), (0.4, 10, False), (1e-9, 7, False), (0.0, 0, True)],
)
def test_fewer_checks_need_a_wider_margin(error, checks, is_met):
    assert Stopping(1.0, may_give_up=True).is_met(error, checks) is is_met


def test_an_error_that_can_never_be_measured_is_given_up():
    assert outcome(lambda runs: float("inf"), 1e-3) == (Verdict.OUT_OF_REACH, 5120)


def test_no_campaign_stops_while_a_feature_in_a_tenth_of_the_box_is_likely_to_be_missed():
    first = next(runs for runs in range(1000) if not Stopping(1.0, may_give_up=True).is_too_early(runs))
    assert 0.9**first < 0.05
