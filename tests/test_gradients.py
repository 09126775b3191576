"""Values with their gradients."""

import functools
import math
import pickle

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from interpolet._grids.free import ScatteredSet
from interpolet._informed.agreement import contradicting
from interpolet._informed.derivatives import GradientHyperparameters, GradientProcess, SlopedSample
from interpolet._informed.gradient_tuning import Objective
from interpolet._inputs.box import Box
from interpolet._posterior.observations import Observations
from interpolet._posterior.transforms import Transform
from interpolet._running.reading import read_gradients, read_results
from interpolet._scattered.hyperparameters import GAUSSIAN, Sum, Term
from interpolet._surrogate.model import contents_of

BOUNDS = {"a": (0, 1), "b": ip.Log(1, 10), "c": (-2, 2)}
BOX = Box(BOUNDS)
X, TEST = (BOX.from_unit(np.random.default_rng(count).random((count, 3))) for count in (16, 300))


def f(x):
    return np.sin(3 * x[:, 0]) * np.log(x[:, 1]) + np.cos(x[:, 2] - x[:, 0])


def gradient(x):
    a, b, c = x.T
    return np.c_[3 * np.cos(3 * a) * np.log(b) + np.sin(c - a), np.sin(3 * a) / b, -np.sin(c - a)]


def error(model):
    return np.std(model(TEST) - f(TEST)) / np.std(f(TEST))


def observed(gradients, x=X, y=None, **known):
    return Observations.of(
        ScatteredSet(BOX, x), f(x) if y is None else y, gradients=gradients[:, None], **known
    )


def partial():
    return np.where(np.random.default_rng(0).random(X.shape) < 0.4, np.nan, gradient(X))


def hyperparameters(nu, *noises):
    term = Term(nu, 1.0, (0.3, 0.5, 0.4), (0.9, 0.6, 0.8))
    return GradientHyperparameters(Sum((0.8, -0.5, 0.0), (term,), (0, 0, 0)), *noises)


@functools.cache
def model_of(known):
    return ip.fit_data(X, f(X), bounds=BOUNDS, gradients=gradient(X) if known else None)


@pytest.mark.parametrize("nu", [2.5, GAUSSIAN])
def test_the_posterior_is_the_dense_one_of_difference_quotients(nu):
    def kernel(x, z):
        x, z = (BOX.to_unit(points) for points in (x, z))
        for unit in (x, z):
            unit[:, :2] = np.log1p(np.expm1([0.8, -0.5]) * unit[:, :2]) / [0.8, -0.5]
        r = np.abs(x[:, None] - z) / [0.3, 0.5, 0.4]
        profile = (
            np.exp(-(r**2) / 2) if nu == GAUSSIAN else (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)
        )
        return np.prod(1 + np.array([0.9, 0.6, 0.8]) * (profile - 1), axis=-1) + 1e3

    x, known, z = X[:5], partial()[:5], TEST[:6]
    rows, axes = np.nonzero(np.isfinite(known))
    steps, eye = 2e-3 * np.eye(3)[axes], np.eye(len(rows))
    points = np.r_[x, x[rows] + steps, x[rows] - steps]
    operator = np.block(
        [[np.eye(5), np.zeros((5, 2 * len(rows)))], [np.zeros((len(rows), 5)), eye / 4e-3, -eye / 4e-3]]
    )
    across = operator @ kernel(points, z)
    weights = np.linalg.solve(operator @ kernel(points, points) @ operator.T, across).T

    posterior = GradientProcess(SlopedSample.of(observed(known, x), Transform.IDENTITY), hyperparameters(nu))
    unit = BOX.to_unit(z)
    assert posterior.mean(unit)[:, 0] == pytest.approx(weights @ np.r_[f(x), known[rows, axes]], abs=2e-3)
    covariance = posterior.core.covariance(unit, unit, 0) / posterior.amplitude() ** 2
    assert covariance == pytest.approx((kernel(z, z) - weights @ across).ravel(), abs=1e-3)


@pytest.mark.parametrize(("nu", "noise"), [(2.5, None), (GAUSSIAN, np.array(0.1))])
def test_the_deviance_has_its_gradient_and_follows_the_extension(nu, noise):
    sloped = SlopedSample.of(observed(partial(), noise=noise), Transform.IDENTITY)
    objective = Objective(hyperparameters(nu, 1e-2, 2e-2, 3e-2), sloped)
    steps = 1e-5 * np.eye(len(start := objective.start))
    expected = [(objective(start + step)[0] - objective(start - step)[0]) / 2e-5 for step in steps]
    assert objective(start)[1] == pytest.approx(expected, abs=1e-7)
    # The priors do not depend on the noise.
    both = [hyperparameters(nu, *noises) for noises in ((1e-2, 2e-2, 3e-2), (0.1, 1e-3, 1e-4))]
    first, second = (
        (each := Objective(hyper, sloped))(each.start)[0] * len(sloped.rows()[0]) for hyper in both
    )
    likelihoods = [GradientProcess(sloped, hyper).log_likelihood()[0] for hyper in both]
    assert first - second == pytest.approx(2 * (likelihoods[1] - likelihoods[0]))


@pytest.mark.slow
def test_gradients_are_worth_several_times_the_runs(tmp_path):
    model = model_of(True)
    assert error(model) < 0.3 * error(model_of(False))
    assert np.mean(np.abs(model(TEST) - f(TEST)) < 2 * model.std(TEST)) > 0.85
    assert model.gradient(X) == pytest.approx(gradient(X), abs=1e-3)
    model.save(tmp_path / "m")
    rebuilt = ip.Surrogate(model.grid, model.values, kernel=model.kernels)
    for other in (ip.load(tmp_path / "m"), pickle.loads(pickle.dumps(model)), rebuilt):
        assert np.array_equal([other(TEST), other.std(TEST)], [model(TEST), model.std(TEST)])


@pytest.mark.slow
def test_noisy_columns_by_name_still_help():
    noisy = gradient(X) * np.random.default_rng(0).normal(1, 0.05, X.shape)
    table = pd.DataFrame(X, columns=list(BOUNDS)).assign(
        lift=f(X), **{"dlift/dc": noisy[:, 2], "dlift/da": noisy[:, 0]}
    )
    model = ip.fit_data(table[["c", "a", "b"]], table["lift"], bounds=BOUNDS, gradients=table)
    assert error(model) < 0.6 * error(model_of(False))


@pytest.mark.parametrize(
    ("factors", "wrong"),
    [
        ((1, 1, 1), ()),
        ((1, -1, 1), (1,)),
        ((1, 1, 57.3), (2,)),
        ((1e-3, 1, 1), (0,)),
        ((-1, -1, -1), (0, 1, 2)),
    ],
)
def test_a_wrong_sign_or_unit_is_found(factors, wrong):
    assert contradicting(observed(gradient(TEST[:25]) * factors, TEST[:25])) == wrong


def test_true_gradients_of_fast_waves_contradict_nothing(rng):
    for x in np.split(TEST, 15):
        waves = rng.normal(0, 3, 3)
        assert contradicting(observed(np.outer(np.cos(x @ waves), waves), x, np.sin(x @ waves))) == ()


@pytest.mark.slow
def test_wrong_ones_are_named_and_left_out():
    x = TEST[:25]
    with pytest.warns(ip.DataWarning, match="derivatives of y along 'b' contradict the values"):
        model = ip.fit_data(x, f(x), bounds=BOUNDS, gradients=gradient(x) * [1, -1, 1])
    unknown = ip.fit_data(x, f(x), bounds=BOUNDS, gradients=gradient(x) * [1, np.nan, 1])
    assert np.array_equal(model(TEST), unknown(TEST))


@pytest.mark.slow
def test_a_study_keeps_them_and_refining_goes_on_with_or_without(tmp_path):
    def one(x):
        return (math.nan, None) if x[0] > 0.9 else (f(x[None])[0], gradient(x[None])[0])

    with pytest.warns(RuntimeWarning, match="runs failed"):
        model = ip.fit(
            one, BOUNDS, budget=12, gradients=True, vectorized=False, failures="fill", store=tmp_path / "s"
        )
    assert np.array_equal(ip.Study(tmp_path / "s").model()(TEST), model(TEST))
    assert model.gradient(model.runs.points) == pytest.approx(gradient(model.runs.points), abs=1e-3)
    refined = model_of(True).refine(f, budget=18)
    assert refined.gradient(X) == pytest.approx(gradient(X), abs=1e-3)


@pytest.mark.slow
def test_a_study_is_told_them_in_columns_and_a_correction_drops_them(tmp_path):
    study = ip.Study(tmp_path / "s", bounds=BOUNDS, outputs=["lift"])
    ids, points = study.ask(6)
    table = pd.DataFrame({"id": ids, "lift": f(points), "dlift/db": gradient(points)[:, 1]})
    study.tell(ids, table[::-1])
    study.add(X[0], {"lift": f(X)[0], "dlift/da": gradient(X)[0, 0]})
    study.tell(ids[0], f(points)[0] + 0.01, replace=True)
    expected = np.full((7, 3), np.nan)
    expected[1:6, 1], expected[6, 0] = gradient(points)[1:, 1], gradient(X)[0, 0]
    assert contents_of(study.model()).fitted.data.gradients[:, 0] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    ["lift = 2\ndlift/db = -0.5", '{"lift": 2, "dlift/db": -0.5}', "step lift dlift/db\n1 3 0.1\n2 2 -0.5"],
)
def test_a_solver_prints_them_by_name(text):
    assert read_results(text, ["lift"]) == [2]
    assert read_gradients(text, ["lift"], "ab") == pytest.approx(np.array([[np.nan, -0.5]]), nan_ok=True)
    assert read_gradients(text, ["lift"], "ac") is None


def test_bad_gradients_are_refused():
    with pytest.raises(ValueError, match=r"gradients must have shape \(16, 3\).*got \(3, 16\)"):
        ip.fit_data(X, f(X), gradients=gradient(X).T)
    with pytest.raises(ValueError, match="columns such as 'dy/da'"):
        ip.fit_data(X, f(X), bounds=BOUNDS, gradients={"a": X[:, 0]})
    with pytest.raises(ValueError, match="another order"):
        ip.fit_data(dict(zip("cba", X.T[::-1], strict=True)), f(X), bounds=BOUNDS, gradients=gradient(X))
    with pytest.raises(ValueError, match="leave out kernel"):
        ip.fit_data(X, f(X), gradients=gradient(X), kernel=ip.Matern(2.5))
    with pytest.raises(ValueError, match=r"must return a tuple \(values, gradients\)"):
        ip.fit(f, BOUNDS, budget=9, gradients=True)
    with pytest.raises(TypeError, match="gradients must be True"):
        ip.fit(f, BOUNDS, budget=9, gradients=gradient)
