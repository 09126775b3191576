"""Gaps in a distribution, and the cost of a rare chance."""

import pickle

import interpolet as ip
import numpy as np
import pytest
from interpolet._answers.conditions import Condition
from interpolet._answers.tails import Tails
from interpolet._inputs.box import Box
from interpolet._surrogate.model import contents_of
from scipy import stats

HISTOGRAM = stats.rv_histogram(([3, 0, 0, 5, 1, 0, 2], np.arange(8.0)))


@pytest.mark.parametrize("kept", [lambda box: box, lambda box: pickle.loads(pickle.dumps(box))])
def test_no_probability_falls_into_a_gap(kept):
    box, probabilities = kept(Box([HISTOGRAM])), (np.arange(100_000) + 0.5) / 100_000
    x = box.along(0, box.inputs[0].drawn(probabilities))
    counts, _ = np.histogram(x, np.arange(8))
    assert not counts[[1, 2, 5]].any()
    assert HISTOGRAM.cdf(x) == pytest.approx(probabilities, abs=2e-4)
    nodes, weights = box.inputs[0].rule()
    assert weights @ box.along(0, nodes) == pytest.approx(36.5 / 11, abs=1e-4)


@pytest.mark.parametrize("given", [stats.norm(), stats.cauchy(), stats.beta(0.5, 0.5), stats.lognorm(2)])
def test_a_smooth_distribution_needs_no_knots(given):
    assert not Box([given]).inputs[0].distribution.knots


def test_a_rare_chance_of_a_large_model_takes_few_predictions(monkeypatch):
    model = ip.fit_table([np.linspace(0, 1, 50)] * 2, np.add.outer(*[np.linspace(0, 1, 50)] * 2))
    fitted, counts = contents_of(model).fitted, {"mean": 0, "std": 0}
    for name in counts:

        def counted(self, x, name=name, answer=getattr(type(fitted), name)):  # noqa: B008
            counts[name] += len(x)
            return answer(self, x)

        monkeypatch.setattr(type(fitted), name, counted)
    found, _ = Tails(fitted).probability(Condition.between(1.97, 0, np.inf))
    assert found.low < 0.03**2 / 2 < found.high < 1.2 * found.low
    assert counts["mean"] < 150_000
    assert counts["std"] < 10_000
