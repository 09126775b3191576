"""Every batch brings new points, or the design says that it has none."""

import interpolet as ip
import numpy as np
import pytest
from interpolet import _core
from interpolet._design import batch
from interpolet._design.acquisition import Acquisition, AcquisitionModel, Ranking
from interpolet._design.goals.accuracy import Accuracy, _Reductions
from interpolet._grids.free import ScatteredSet
from interpolet._inputs.box import Box
from interpolet._posterior.interface import Settings
from interpolet._posterior.observations import Observations
from interpolet._scattered.engine import ScatteredEngine
from interpolet._study.store import opened
from scipy import stats


class Outwards(Acquisition, Ranking):
    """A goal that wants the end of the tail, however often that has been run."""

    def acquisition(self, models, pending):
        return self

    def with_pending(self, x):
        return self

    def among(self, candidates, weights):
        self.candidates = candidates
        return self

    def scores(self, candidates):
        return self.candidates[candidates].T

    def take(self, candidate):
        pass


@pytest.mark.parametrize("is_run", [False, True])
def test_the_end_of_a_tail_is_chosen_once(is_run, here):
    box = Box([stats.norm()])
    ip.Study("s.db", bounds=box.bounds).add([0, 1, box.limits[0, 1]][: 2 + is_run], [1, 2, 3][: 2 + is_run])
    with opened("s.db") as store:
        history = store.history()
    chosen = batch.best_points(
        box, history, Outwards().acquisition, [AcquisitionModel(0, None, 1)], np.empty((0, 1)), 6
    )
    assert len(np.unique(chosen)) == 6
    assert np.sum(chosen > 1 - 1e-9) == 1 - is_run


def test_a_range_of_a_few_doubles_ends_the_campaign():
    with pytest.warns(RuntimeWarning, match="no finer points"):
        model = ip.fit(lambda x: x[:, 0], [(1, 1 + 5 * 2.0**-52)], budget=40)
    assert sorted(model.runs.points[:, 0]) == [1 + step * 2.0**-52 for step in range(6)]


def test_the_only_run_off_a_flat_part_draws_the_next_one():
    """Left out, it has a residual and no error bar."""
    x = np.linspace(0, 1, 17)[:, None]
    data = Observations.of(ScatteredSet(Box([(0, 1)]), x), np.maximum(x - 0.95, 0))
    engine = ScatteredEngine(Settings())
    posterior = engine.condition(data, engine.search(data, 0, None), [0])
    held = posterior.cross_validate()
    exact = held._replace(std=held.std * (held.unit < 1), noise=0 * held.noise)
    posterior.cross_validate = lambda: exact
    acquisition = Accuracy().acquisition([AcquisitionModel(0, posterior, 1.0)], x[:0])
    scores = acquisition.among(between := (x[1:] + x[:-1]) / 2, np.ones((1, 16))).scores(np.arange(16))
    assert np.isfinite(scores).all()
    assert between[scores.argmax()] > 0.75


@pytest.mark.parametrize(
    ("distribution", "low"),
    [
        (stats.lognorm(0.4), np.exp(-6 * 0.4)),
        (stats.lognorm(0.3, loc=5), 5 + np.exp(-6 * 0.3)),
        (stats.gamma(10), stats.gamma(10).ppf(stats.norm.cdf(-6))),
        (stats.halfnorm(), 0),
        (stats.weibull_min(2), 0),
        (stats.beta(5, 5), 0),
    ],
)
def test_a_grid_runs_the_end_of_a_half_line_only_if_the_distribution_reaches_it(distribution, low):
    assert ip.SparseGrid([distribution], 2).points.min() == pytest.approx(low)


def test_old_scores_choose_about_as_well_as_new_ones(rng):
    """By the variance that is left among the candidates, from a dense solve."""
    x = rng.random((400, 3))
    covariance = np.exp(-(np.linalg.norm(x[:, None] - x, axis=2) ** 2) / 0.1)

    def left(chosen):
        explained = np.linalg.solve(
            covariance[np.ix_(chosen, chosen)] + 1e-6 * np.eye(60), covariance[chosen]
        )
        return np.trace(covariance) - np.sum(covariance[chosen] * explained)

    def chosen(runs):
        ranking = _Reductions([_core.VarianceReduction(covariance, np.ones(400), 1e-6)])
        return batch._greedy(ranking, np.ones((1, 400)), np.zeros(400, bool), 60, runs)

    assert len(set(lazily := chosen(10_000))) == 60
    assert left(lazily) < 1.05 * left(chosen(0)) < 0.7 * left(np.arange(60))
