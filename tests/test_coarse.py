"""A coarse model beside a few fine runs."""

import functools
import math
import pickle

import interpolet as ip
import numpy as np
import pytest
from interpolet._fitting.engines import fit
from interpolet._grids.free import ScatteredSet
from interpolet._informed.corrected import CorrectedHyperparameters
from interpolet._inputs.box import Box
from interpolet._posterior.interface import Selection, Settings
from interpolet._posterior.observations import Observations
from interpolet._scattered.hyperparameters import GAUSSIAN, ProcessHyperparameters, Sum, Term
from interpolet._surrogate.coarse import CoarseModel
from interpolet._surrogate.outputs import Outputs

SQUARE = [(0, 1)] * 2
X, ROWS, TEST = (np.random.default_rng(seed).random((count, 2)) for seed, count in enumerate((9, 70, 300)))


def cheap(x):
    return np.sin(7 * x[:, 0]) * np.cos(5 * x[:, 1]) + x[:, 1]


def fine(x):
    return 1.5 * cheap(x) + 0.4 * x[:, 0] - 2


def error(model, f=fine):
    return np.std(model(TEST) - f(TEST)) / np.std(f(TEST))


@functools.cache
def coarse():
    return ip.fit_data(ROWS, cheap(ROWS), bounds=SQUARE, kernel=ip.Matern(4.5, 0.6), noise=0)


@functools.cache
def corrected():
    return ip.fit_data(X, fine(X), coarse=coarse())


def test_the_posterior_is_that_of_the_dense_formulas():
    """The coarse model has another box and a large error of its own."""
    rough = ip.fit_data(ROWS[:12], cheap(ROWS[:12]), bounds=[(-1, 1), (0, 3)], kernel=ip.Matern(1.5), noise=0)
    box, weight, weight_std, z = Box(SQUARE), 1.4, 0.2, TEST[:7]
    data = Observations.of(ScatteredSet(box, X), fine(X), coarse=CoarseModel.of(rough).on(box, Outputs(())))
    process = ProcessHyperparameters(Sum((0.0, 0.0), (Term(GAUSSIAN, 1.0, (0.3, 0.3)),)))
    selection = Selection.shared(CorrectedHyperparameters(process, weight, weight_std), 1)
    posterior = fit(data, Settings(), selection).groups[0].posterior

    points = np.r_[z, X]
    kernel = np.exp(-np.sum((points[:, None] - points) ** 2, axis=-1) / (2 * 0.3**2))
    bordered = np.block([[kernel[7:, 7:], np.ones((9, 1))], [np.ones((1, 9)), 0]])
    weights = np.linalg.solve(bordered, np.r_[kernel[7:, :7], np.ones((1, 7))])[:9].T
    misses, g = np.c_[np.eye(7), -weights], rough(points)
    prior = posterior.amplitude() ** 2 * kernel + weight_std**2 * np.outer(g, g)
    expected = misses @ (prior + weight**2 * rough.covariance(points)) @ misses.T
    assert posterior.mean(z)[:, 0] == pytest.approx(weights @ fine(X) + weight * misses @ g)
    assert posterior.core.covariance(z, z, 0) == pytest.approx(expected.ravel(), rel=1e-6)


def test_a_few_runs_correct_a_coarse_model():
    model, step = corrected(), np.array([1e-6, 0])
    assert error(model) < 0.1 * error(ip.fit_data(X, fine(X), bounds=SQUARE))
    assert np.mean(np.abs(model(TEST) - fine(TEST)) < 2 * model.std(TEST)) > 0.85
    assert model(X) == pytest.approx(fine(X), abs=1e-5)
    assert model.limits.tolist() == [[0, 1], [0, 1]]
    assert model.gradient(X)[:, 0] == pytest.approx((model(X + step) - model(X - step)) / 2e-6, abs=1e-3)


@pytest.mark.slow
def test_noise_is_found_where_the_coarse_model_leaves_nothing_else(rng):
    x = TEST[:100]
    assert ip.fit_data(x, cheap(x) + rng.normal(0, 0.1, 100), coarse=coarse()).noise == pytest.approx(
        0.1, rel=0.25
    )


@pytest.mark.filterwarnings("error")
def test_runs_that_are_the_coarse_model_s_own_leave_it_as_it_is():
    x, line = np.array([0, 0.25, 0.75, 1]), ip.fit_table([[0, 1]], [-1, 1])
    assert ip.fit_data(x, line(x), coarse=line)([0.1, 0.4]) == pytest.approx([-0.8, -0.2], abs=1e-12)


def test_an_unrelated_coarse_model_does_no_harm():
    x, f = TEST[:14], lambda x: np.exp(x[:, 0]) - x[:, 1] ** 2
    with_it, without = (ip.fit_data(x, f(x), bounds=SQUARE, coarse=each) for each in (coarse(), None))
    assert error(with_it, f) <= 1.2 * error(without, f)


def test_it_is_saved_and_may_have_a_coarse_model_of_its_own(tmp_path):
    def finest(x):
        return 3 - 2 * fine(x)

    model = ip.fit_data(ROWS[:5], finest(ROWS[:5]), coarse=corrected())
    assert error(model, finest) < 2 * error(corrected())
    model.save(tmp_path / "m")
    rebuilt = ip.Surrogate(model.grid, model.values, kernel=model.kernels)
    for other in (ip.load(tmp_path / "m"), pickle.loads(pickle.dumps(model)), rebuilt):
        assert np.array_equal([other(TEST), other.std(TEST)], [model(TEST), model.std(TEST)])


@pytest.mark.slow
def test_outputs_go_by_name_and_a_ratio_is_fitted_in_logarithms():
    def both(x):
        return {"b": np.exp(3 * cheap(x)), "a": x[:, 0] ** 2}

    def f(x):
        return both(x)["b"] * np.exp(x[:, 0])

    cheaper = ip.fit_data(
        {"u": TEST[:150, 0], "v": TEST[:150, 1]}, both(TEST[:150]), bounds={"u": (0, 1), "v": (0, 1)}
    )
    assert error(ip.fit_data({"v": X[:, 1], "u": X[:, 0]}, {"b": f(X)}, coarse=cheaper), f) < 0.01
    with pytest.raises(ValueError, match="coarse lacks the output 'c'"):
        ip.fit_data(X, {"c": f(X)}, coarse=cheaper)
    with pytest.raises(ValueError, match="coarse has the inputs u and v, but x has u and w"):
        ip.fit_data({"u": X[:, 0], "w": X[:, 1]}, {"b": f(X)}, coarse=cheaper)


@pytest.mark.slow
def test_a_study_keeps_it_and_refining_goes_on_with_it(tmp_path):
    model = ip.fit(fine, SQUARE, budget=8, coarse=coarse(), store=tmp_path / "s.db")
    assert np.array_equal(ip.Study(tmp_path / "s.db").model()(TEST), model(TEST))
    assert error(model.refine(fine, budget=14)) < 2 * error(coarse(), cheap)
    with pytest.raises(ValueError, match="sparse grid uses only the values"):
        ip.fit(fine, SQUARE, level=2, store=tmp_path / "s.db")


@pytest.mark.slow
def test_questions_use_it():
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 400)] * 2), axis=-1).reshape(-1, 2)
    assert ip.minimize(fine, SQUARE, budget=9, coarse=coarse()).value < fine(grid).min() + 0.01
    chance = ip.probability(fine, SQUARE, above=-0.3, budget=10, coarse=coarse())
    assert chance.value == pytest.approx(np.mean(fine(grid) > -0.3), rel=0.1)


@pytest.mark.slow
def test_a_calibration_uses_it():
    def curve(k):
        return np.sin(9 * k * np.array([1, 1.5, 2.5]))

    cheaper = ip.Surrogate(grid := ip.SparseGrid([(0, 1)], 7), curve(grid.points), kernel=ip.Matern(2.5))
    measured = 0.8 * curve(0.62) + 0.1 * 0.62
    found = ip.calibrate(
        lambda k: 0.8 * curve(k) + 0.1 * k, [(0, 1)], measured, noise=0.01, budget=6, coarse=cheaper
    )
    assert found.x == pytest.approx(0.62, abs=0.003)


def test_what_does_not_go_with_it_is_refused():
    with pytest.raises(TypeError, match="coarse must be a Surrogate, got function"):
        ip.fit_data(X, fine(X), coarse=cheap)
    with pytest.raises(ValueError, match="coarse needs a learnt kernel"):
        ip.fit_data(X, fine(X), coarse=coarse(), kernel=ip.Matern(2.5))
    with pytest.raises(ValueError, match="coarse has 1 output"):
        ip.fit_data(X, X**2, coarse=coarse())
    with pytest.raises(ValueError, match="same inputs"):
        ip.fit(math.sqrt, [(0, 1)], budget=9, coarse=coarse())
    with pytest.raises(ValueError, match="sparse grid uses only the values"):
        ip.fit(fine, SQUARE, level=3, coarse=coarse())
    with pytest.warns(ip.DataWarning, match="does not cover the range of 'x1'"):
        ip.fit_data(X[:3], fine(X[:3]), bounds=[(0, 1), (0, 2)], coarse=coarse())
