"""The solvers for series and fields against dense NumPy, and what the search finds in known signals."""

import datetime
import math
import pickle

import interpolet as ip
import numpy as np
import pytest
from interpolet._kernels.cube import per_input, terms_of
from interpolet._posterior.transforms import Transform
from interpolet._scattered import engine as scattered
from interpolet._scattered.sites import Merging, Sample, Sites
from interpolet._surrogate.model import contents_of
from interpolet._vecchia import likelihood, periodogram, solvers
from interpolet._vecchia.hyperparameters import Component, Cycle, FieldHyperparameters, Shape
from interpolet._vecchia.likelihood import SLOPE_VARIANCE, Sight, Trial, likelihood_for
from interpolet._vecchia.posterior import DENSE, STATE_SPACE, FieldPosterior, Solver
from interpolet._vecchia.scoring import Learnt, tune
from scipy import optimize
from sklearn.gaussian_process import kernels as sk

NOISE = 0.01


def sample_of(x, y, centred=True):
    sites = Sites.of(x, y[:, None], Merging.REPEATS)
    return Sample.of(sites, y[:, None], None, Transform.IDENTITY, centred=centred)


def gapped(rng, count, dim):
    x = rng.random((2 * count, dim))
    return x[np.linalg.norm(x - 0.5, axis=1) > 0.08][:count]


def drawn(rng, kernel, x):
    return np.linalg.cholesky(kernel(x, x) + NOISE * np.eye(len(x))) @ rng.standard_normal(len(x))


def dense(kernel, x, y, queries, noise=NOISE):
    """The mean, and the covariance and the log-likelihood at the likeliest amplitude."""
    matrix = kernel(x, x) + noise * np.eye(len(x))
    solved = np.linalg.solve(matrix, np.c_[y, kernel(x, queries)])
    square = y @ solved[:, 0] / len(y)
    covariance = square * (kernel(queries, queries) - kernel(queries, x) @ solved[:, 1:])
    deviance = np.linalg.slogdet(matrix)[1] + len(y) * (math.log(2 * math.pi * square) + 1)
    return kernel(queries, x) @ solved[:, 0], covariance, -deviance / 2


def posterior_of(kernel, x, y, solver):
    given = per_input(kernel, x.shape[1])
    return FieldPosterior(sample_of(x, y, centred=False), FieldHyperparameters((), NOISE), given, solver)


def learnt_in(model):
    return contents_of(model).fitted.selection.hyperparameters[0]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ip.Matern(0.5, 0.2), sk.Matern(0.2, nu=0.5)),
        (ip.Matern(3.5, 0.05), sk.Matern(0.05, nu=3.5)),
        (
            ip.Matern(1.5, 1) + 0.1 * ip.Matern(2.5, 0.01),
            sk.Matern(1, nu=1.5) + 0.1 * sk.Matern(0.01, nu=2.5),
        ),
        (ip.Matern(1.5, 0.5) * ip.Periodic(0.1, 1.2), sk.Matern(0.5, nu=1.5) * sk.ExpSineSquared(1.2, 0.1)),
    ],
)
def test_on_a_line_the_posterior_is_exact(rng, ours, theirs):
    x, queries = gapped(rng, 300, 1), np.linspace(-0.1, 1.1, 41)[:, None]
    posterior = posterior_of(ours, x, y := drawn(rng, theirs, x), STATE_SPACE)
    mean, covariance, log_likelihood = dense(theirs, x, y, queries)
    assert posterior.mean(queries)[:, 0] == pytest.approx(mean, abs=1e-7)
    assert posterior.std(queries)[:, 0] == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-6)
    assert posterior.log_likelihood() == pytest.approx(log_likelihood, abs=1e-5)


@pytest.mark.parametrize(
    ("solver", "nu", "share", "likelihood"),
    [
        (DENSE, 1.5, 1e-6, 1e-5),
        (Solver("vecchia", 63), 0.5, 0.1, 1),
        (Solver("vecchia", 63), 1.5, 0.1, 1),
        (Solver("low rank", 400), math.inf, 0.01, 0.1),
    ],
)
def test_in_a_field_each_solver_is_near_the_dense_posterior(rng, solver, nu, share, likelihood):
    x, queries, theirs = gapped(rng, 1000, 2), rng.random((60, 2)), sk.Matern([0.2, 0.4], nu=nu)
    posterior = posterior_of(ip.Radial(min(nu, 1e6), [0.2, 0.4]), x, y := drawn(rng, theirs, x), solver)
    mean, covariance, log_likelihood = dense(theirs, x, y, queries)
    std = np.sqrt(covariance.diagonal())
    assert np.all(np.abs(posterior.mean(queries)[:, 0] - mean) < share * std)
    assert posterior.std(queries)[:, 0] == pytest.approx(std, rel=share)
    assert posterior.log_likelihood() == pytest.approx(log_likelihood, abs=likelihood)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_sparse_factor_bears_scales_that_lie_across_each_other(seed):
    """No pattern suits both, and what the factor drops would feed on itself until it overflows."""
    rng, shape = np.random.default_rng(seed), Shape.TURNED_PRODUCT
    ridges = Component(2.5, (0.2,), ((0.6, 14.0), (3.2, 5.4)), shape)
    hills = Component(1.5, (0.7,), ((-1.7, 1.5), (1.5, 1.5)), shape)
    x, queries = rng.random((4000, 2)), rng.random((200, 2))
    sample = sample_of(x, np.sin(5 * x[:, 0] + 9 * x[:, 1]) + 0.1 * rng.standard_normal(len(x)))
    hyper = FieldHyperparameters((ridges, hills), 0.025)
    sparse, exact = (FieldPosterior(sample, hyper, (), solver) for solver in (Solver("vecchia", 31), DENSE))
    std = exact.std(queries)
    assert np.sqrt(np.mean(((sparse.mean(queries) - exact.mean(queries)) / std) ** 2)) < 0.5
    assert np.quantile(sparse.std(queries) / std, [0.1, 0.9]) == pytest.approx(1, abs=0.15)


def test_the_sparse_factor_sees_the_whole_rim_of_a_wide_gap(rng):
    x = rng.random((2500, 2))
    x, queries = x[np.linalg.norm(x - 0.5, axis=1) > 0.3], 0.35 + 0.3 * rng.random((40, 2))
    theirs = sk.Matern(2, nu=0.5) + 0.2 * sk.Matern(0.02, nu=1.5)
    ours, y = ip.Radial(0.5, 2) + 0.2 * ip.Radial(1.5, 0.02), drawn(rng, theirs, x)
    mean, covariance, _ = dense(theirs, x, y, queries)
    errors = posterior_of(ours, x, y, Solver("vecchia", 31)).mean(queries)[:, 0] - mean
    assert np.all(np.abs(errors) < 0.1 * np.sqrt(covariance.diagonal()))


def test_the_sparse_factor_is_continuous_where_its_neighbours_change(rng):
    x = gapped(rng, 500, 2)
    posterior = posterior_of(ip.Radial(1.5, 0.3), x, rng.standard_normal(500), Solver("vecchia", 7))
    start, direction = np.array([0.3, 0.35]), np.array([0.4, 0.3])
    for answer in (posterior.mean, posterior.std):
        # Bisection closes in on the largest step. A jump would stay as large.
        low, high = 0.0, 1.0
        for _ in range(6):
            along = np.linspace(low, high, 65)
            steps = np.abs(np.diff(answer(start + along[:, None] * direction)[:, 0]))
            low, high = along[steps.argmax()], along[steps.argmax() + 1]
        assert steps.max() < 1e-6


@pytest.mark.parametrize("dim", [1, 2])
def test_the_likelihood_from_innovations_is_the_restricted_one(rng, dim):
    """With so few sites all are predecessors."""
    x, theirs = rng.random((20, dim)), sk.Matern(0.3, nu=1.5)
    sample = sample_of(x, drawn(rng, theirs, x) + x[:, 0])
    x, z, kernel = sample.unit, sample.z[:, 0], terms_of(per_input(ip.Radial(1.5, 0.3), dim))
    inverse = np.linalg.inv(
        theirs(x) + NOISE * np.eye(20) + SLOPE_VARIANCE * np.outer(x[:, 0] - 0.5, x[:, 0] - 0.5)
    )
    form = z @ inverse @ z - (inverse @ z).sum() ** 2 / inverse.sum()
    expected = form - np.linalg.slogdet(inverse)[1] + math.log(inverse.sum())
    deviances = likelihood_for(sample, kernel, Sight.ALL).deviances([Trial(kernel, NOISE)], [0])
    assert deviances == pytest.approx(expected, abs=1e-6)


def test_scoring_finds_the_likeliest_kernel(rng):
    x = rng.random((200, 1))
    sample = sample_of(x, drawn(rng, sk.Matern(0.05, nu=1.5), x))

    def deviance(logs):
        variance, length, noise = np.exp(logs)
        inverse = np.linalg.inv(variance * sk.Matern(length, nu=1.5)(sample.unit) + noise * np.eye(200))
        form = (z := sample.z[:, 0]) @ inverse @ z - (inverse @ z).sum() ** 2 / inverse.sum()
        return form - np.linalg.slogdet(inverse)[1] + math.log(inverse.sum())

    start = Learnt((Component.of(1.5, 1.0, np.array([[2.0]])),), 0.5, learns_noise=True)
    least = tune(start, likelihood_for(sample, start.trial().terms, Sight.ALL), 30)[1]
    assert least == pytest.approx(optimize.minimize(deviance, np.log([1, 0.05, NOISE])).fun, abs=0.5)


@pytest.mark.parametrize("solver", [DENSE, STATE_SPACE, Solver("vecchia", 31)])
def test_a_trend_is_that_of_universal_kriging(rng, solver):
    x, queries = rng.random((200, 1)), np.linspace(-0.1, 1.1, 13)[:, None]
    cyclic = Component(0.5, (0.3,), ((2.0,),), Shape.ALIGNED, Cycle(0, 40.0, (2,), is_stated=False))
    hyper = FieldHyperparameters((Component.of(1.5, 1.0, np.array([[10.0]])), cyclic), NOISE, (0,))

    def kernel(a, b):
        return sk.Matern(0.1, nu=1.5)(a, b) + 0.3 * sk.Matern(0.5, nu=0.5)(a, b) * np.cos(80 * (a - b.T))

    y = drawn(rng, kernel, x) + 5 * x[:, 0]
    posterior = FieldPosterior(sample_of(x, y), hyper, (), solver)
    mean, covariance, _ = dense(lambda a, b: kernel(a, b) + 1e6 * (1 + a * b.T), x, y, queries)
    std, share = np.sqrt(covariance.diagonal() * 200 / 198), 0.2 if solver.size else 1e-4
    assert np.all(np.abs(posterior.mean(queries)[:, 0] - mean) < share * std)
    assert posterior.std(queries)[:, 0] == pytest.approx(std, rel=share)


def test_the_periodogram_finds_a_faint_cycle_and_none_in_noise(rng):
    places, noise = rng.random(3000), rng.standard_normal(3000)
    peak = periodogram.highest_peak(places, noise + 0.3 * np.sin(777 * places))
    assert peak.frequency == pytest.approx(777, abs=2)
    assert (
        peak.gain > 3 * periodogram.search_penalty(places) > 2 * periodogram.highest_peak(places, noise).gain
    )


def seasonal(t):
    return 0.002 * t + np.sin(2 * np.pi * t / 50) + 0.5 * np.cos(4 * np.pi * t / 50 + 1)


@pytest.fixture(scope="module")
def record():
    rng = np.random.default_rng(1)
    t = rng.uniform(0, 1000, 400)
    return (t := t[np.abs(t - 500) > 60]), seasonal(t) + rng.normal(0, 0.1, len(t))


@pytest.fixture(scope="module")
def seasons(record):
    return ip.fit_data(*record)


@pytest.mark.slow
def test_seasons_carry_through_a_gap_and_into_a_forecast(seasons):
    t = np.r_[np.linspace(445, 555, 50), np.linspace(1000, 1090, 50)]
    errors = seasons(t) - seasonal(t)
    assert np.sqrt(np.mean(errors**2)) < 0.04
    assert np.mean(np.abs(errors) < 2 * seasons.std(t)) >= 0.9
    assert seasons.noise == pytest.approx(0.1, rel=0.15)
    assert seasons.gradient(t)[:, 0] == pytest.approx(
        (seasons(t + 1e-4) - seasons(t - 1e-4)) / 2e-4, abs=1e-3
    )


@pytest.mark.slow
def test_a_field_is_saved_pickled_and_refitted_from_its_kernels(seasons, tmp_path):
    seasons.save(tmp_path / "m")
    t, again = np.linspace(0, 1050, 30), ip.Surrogate(seasons.grid, seasons.values, kernel=seasons.kernels)
    for model in (ip.load(tmp_path / "m"), pickle.loads(pickle.dumps(seasons)), again):
        assert np.array_equal([model(t), model.std(t)], [seasons(t), seasons.std(t)])


@pytest.mark.slow
def test_periods_are_stated_or_ruled_out(record):
    t, y = record
    assert abs(ip.fit_data({"t": t}, y, periods={})(500.0) - seasonal(500)) > 0.1
    # Two cycles are too few to be found unaided.
    first = t < 110
    dates = np.datetime64("2020-01-01") + (t[first] * 86400).astype("m8[s]")
    for x, period, query in (
        (t[first], 50, 118.0),
        (dates, datetime.timedelta(50), np.datetime64("2020-01-01") + 118),
    ):
        model = ip.fit_data({"t": x}, y[first], periods={"t": period})
        assert model(query) == pytest.approx(seasonal(118), abs=0.15)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"periods": 7}, TypeError, "dict by input"),
        ({"periods": {"time": 7}}, ValueError, "time"),
        ({"periods": {"t": -7}}, ValueError, r"periods\['t'\]"),
        ({"periods": {"t": datetime.timedelta(7)}}, TypeError, "holds numbers"),
        ({"periods": {"t": 7}, "kernel": ip.Matern(1.5)}, ValueError, "Periodic"),
    ],
)
def test_bad_periods_name_their_fault(record, options, error, message):
    with pytest.raises(error, match=message):
        ip.fit_data({"t": record[0]}, record[1], **options)


@pytest.mark.slow
def test_a_turned_field_is_as_good_as_one_along_the_inputs(rng):
    x = rng.random((1400, 2)) * 2 - 1
    x = x[np.linalg.norm(x, axis=1) < 1][:900]
    y = drawn(rng, sk.Matern([1.5, 0.15], nu=1.5), x)
    errors = [
        np.std(ip.fit_data(at[:500], y[:500])(at[500:], outside="clip") - y[500:])
        for at in (x, x @ np.array([[0.8, 0.6], [-0.6, 0.8]]))
    ]
    assert errors[1] < 1.1 * errors[0]


@pytest.mark.parametrize("dim", [1, 2])
def test_past_the_dense_limit_a_given_kernel_keeps_its_likelihood(rng, monkeypatch, dim):
    monkeypatch.setattr(scattered, "DENSE_LIMIT", 200)
    monkeypatch.setattr(solvers, "DENSE_SITES", 200)
    monkeypatch.setattr(solvers, "GIVEN_DENSE_SITES", 200)
    x, queries, theirs = gapped(rng, 500, dim), rng.random((40, dim)), sk.Matern(0.3, nu=1.5)
    model = ip.fit_data(x, y := drawn(rng, theirs, x), bounds=[(0, 1)] * dim, kernel=ip.Radial(1.5, 0.3))
    noise = (model.noise / model.amplitude) ** 2
    mean, covariance, log_likelihood = dense(theirs, x, y, queries, noise)
    assert noise == pytest.approx(NOISE, rel=0.5)
    assert np.all(np.abs(model(queries) - mean) < 0.1 * np.sqrt(covariance.diagonal()))
    assert model.log_likelihood == pytest.approx(log_likelihood, abs=0.5)


@pytest.mark.slow
def test_a_solver_that_fails_its_check_says_so(rng, monkeypatch):
    monkeypatch.setattr(scattered, "DENSE_LIMIT", 200)
    monkeypatch.setattr(solvers, "DENSE_SITES", 200)
    monkeypatch.setattr(solvers, "GIVEN_DENSE_SITES", 200)
    monkeypatch.setattr(solvers, "_PAIRS", ((Solver("vecchia", 2), Solver("vecchia", 4)),))
    x = rng.random((400, 2))
    with pytest.warns(RuntimeWarning, match="approximation limits"):
        ip.fit_data(x, np.sin(9 * x[:, 0]) + rng.normal(0, 0.1, 400), kernel=ip.Matern(2.5, 0.3))


def test_of_very_many_sites_the_last_tuning_predicts_a_share(rng, monkeypatch):
    """From every scale, so the likeliest noise stays what it is."""
    monkeypatch.setattr(likelihood, "_MOST_PREDICTED", 800)
    x = rng.random((4000, 2))
    sample = sample_of(x, np.sin(9 * x).sum(axis=1) + 0.1 * rng.standard_normal(len(x)))
    start = Learnt((Component.of(2.5, 1.0, 3 * np.eye(2)),), 0.1, True)
    seen = likelihood_for(sample, start.trial().terms, Sight.ALL)
    assert seen.count < 1000
    assert np.sqrt(tune(start, seen, 20)[0].noise) * sample.spreads[0] == pytest.approx(0.1, rel=0.1)
