"""Models from scattered rows."""

import math
import pickle

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from interpolet._scattered import engine as scattered
from interpolet._scattered import replicates
from interpolet._vecchia import solvers


def wave(x):
    return np.sin(3 * x[:, 0]) * np.exp(x[:, 1]) + x[:, -1]


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def inside(rng, dim, count=500):
    return rng.uniform(0.02, 0.98, (count, dim))


def gram(kernels, a, b):
    return math.prod(kernel(a[:, None, axis], b[:, axis]) for axis, kernel in enumerate(kernels))


def brownian(x, y):
    return 1 + np.minimum(x, y)


@pytest.fixture(scope="module")
def noisy():
    rng = np.random.default_rng(1)
    x = rng.random((300, 3))
    return x, (y := wave(x) + rng.normal(0, 0.05, 300)), ip.fit_data(x, y)


def test_noise_is_learnt_and_averaged_away(noisy, rng):
    (x, y, model), queries = noisy, inside(rng, 3)
    misses = model(queries) - wave(queries)
    assert model.noise == pytest.approx(0.05, rel=0.15)
    assert rms(misses) < 0.02
    assert 0.5 < model.error_estimate / rms(misses) < 2
    assert np.mean(np.abs(misses) <= 2 * model.std(queries)) >= 0.85
    assert model.std(queries, noise=True) == pytest.approx(np.hypot(model.std(queries), model.noise))
    assert np.array_equal(model.values, y)
    assert np.array_equal(model.runs.points, x)
    assert rms(model.checks.values - model.checks.predicted) == pytest.approx(0.053, rel=0.15)


def test_exact_rows_are_interpolated(rng):
    x, queries = rng.random((120, 3)), inside(rng, 3)
    model = ip.fit_data(x, wave(x), bounds=[(0, 1)] * 3)
    assert model.noise == 0
    assert model(x) == pytest.approx(wave(x), abs=1e-4)
    assert rms(model(queries) - wave(queries)) < min(1e-3, 3 * model.error_estimate)


def test_a_power_law_is_found_in_learnt_coordinates_and_scale(rng):
    def law(x):
        return -(x[:, 0] ** 3) / np.sqrt(x[:, 1])

    x, queries = 10 ** rng.uniform(0, 3, (60, 2)), 10 ** rng.uniform(0.3, 2.7, (100, 2))
    assert ip.fit_data(x, law(x))(queries) == pytest.approx(law(queries), rel=1e-3)


@pytest.mark.parametrize(
    "kernels",
    [
        [ip.Matern(2.5, 0.3)] * 2,
        [ip.Matern(0.8, 2), ip.Anchored(ip.Matern(1.5, 0.5), 3)],
        [ip.Kernel(brownian, nu=0.5), ip.Matern(1.5)],
    ],
)
def test_a_given_kernel_is_its_plain_posterior(kernels, rng):
    x, queries = rng.random((100, 2)), rng.random((20, 2))
    y, matrix, cross = 5 + wave(x), gram(kernels, x, x), gram(kernels, queries, x)
    model = ip.fit_data(x, y, bounds=[(0, 1)] * 2, kernel=kernels, noise=0)
    assert model(queries) == pytest.approx(cross @ np.linalg.solve(matrix, y), abs=1e-7)
    assert model.amplitude == pytest.approx(math.sqrt(y @ np.linalg.solve(matrix, y) / 100))
    power = np.diag(gram(kernels, queries, queries) - cross @ np.linalg.solve(matrix, cross.T)) ** 0.5
    assert model.std(queries) == pytest.approx(model.amplitude * power, rel=1e-4)

    sd = rng.uniform(0.05, 0.2, 100)
    model = ip.fit_data(x, y, bounds=[(0, 1)] * 2, kernel=kernels, noise=sd)
    expected = cross @ np.linalg.solve(matrix + np.diag(sd / model.amplitude) ** 2, y)
    assert model(queries) == pytest.approx(expected, abs=1e-7)
    assert model.noise == pytest.approx(rms(sd))


def test_a_given_kernel_is_exact_or_says_so(rng):
    with pytest.raises(ip.PrecisionError, match="smaller nu"):
        ip.fit_data(x := rng.random(200), np.abs(x - 0.5), kernel=ip.Matern(2.5, 3), noise=0)


def test_every_member_works(noisy, rng, tmp_path):
    (x, y, model), queries = noisy, inside(rng, 3, 10)
    quotients = [(model(queries + 1e-4 * e) - model(queries - 1e-4 * e)) / 2e-4 for e in np.eye(3)]
    assert model.gradient(queries) == pytest.approx(np.transpose(quotients), abs=1e-4)
    model.save(tmp_path / "model")
    rebuilt = ip.Surrogate(model.grid, model.values, kernel=model.kernels)
    for again in (ip.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)), rebuilt, ip.fit_data(x, y)):
        assert np.array_equal(again(queries), model(queries))
        assert np.array_equal(again.std(queries), model.std(queries))
        assert np.array_equal(again.checks.predicted, model.checks.predicted)
    assert isinstance(model.grid, ip.Grid)
    assert model.grid.levels == (9, 9, 9)
    assert np.isfinite([model.amplitude, model.log_likelihood]).all()


def test_moments_against_closed_forms(rng):
    x = rng.uniform(1, 3, (150, 3))
    model = ip.fit_data(x, x[:, 0] * x[:, 1] ** 2, bounds=[(1, 3), (1, 3), ip.Log(1, 3)])
    # The means of a, a², b² and b⁴ are 2, 13/3, 13/3 and 121/5.
    variance, of_first, of_second = (
        13 / 3 * 121 / 5 - (26 / 3) ** 2,
        (13 / 3) ** 2 / 3,
        4 * (121 / 5 - 169 / 9),
    )
    assert (model.mean(), model.integral(), model.variance()) == pytest.approx(
        (26 / 3, 208 / 3, variance), rel=1e-5
    )
    assert model.sobol().first_order == pytest.approx(np.array([of_first, of_second, 0]) / variance, abs=1e-5)
    assert model.sobol().total_order[0] == pytest.approx(1 - of_second / variance, abs=1e-5)


def test_queries_may_lie_a_tenth_outside(noisy):
    x, _, model = noisy
    assert model.bounds == list(zip(x.min(axis=0), x.max(axis=0), strict=True))
    assert model.limits[:, 1] == pytest.approx(x.max(axis=0) + 0.1 * np.ptp(x, axis=0))
    assert model([1.05, 0.5, 0.5]) == pytest.approx(wave(np.array([[1.05, 0.5, 0.5]]))[0], abs=0.15)
    with pytest.raises(ValueError, match="outside"):
        model([1.2, 0.5, 0.5])


def test_units_and_order_do_not_matter(noisy, rng):
    (x, y, model), queries, order = noisy, inside(rng, 3), rng.permutation(300)
    scale, shift = np.array([1e6, 1e-3, -1]), np.array([5e6, 1, 0])
    other = ip.fit_data(x[order] * scale + shift, 1e-40 * y[order])
    assert rms(1e40 * other(queries * scale + shift) - model(queries)) < 0.2 * model.error_estimate


@pytest.mark.parametrize("jitter", [0, 1e-9, 1e-5])
def test_repeated_rows_do_not_flatter(jitter, rng):
    x = rng.random((40, 3))
    y = wave(x) + np.sin(9 * x[:, 1])
    once, copies = ip.fit_data(x, y), np.tile(x, (5, 1)) + jitter * rng.standard_normal((200, 3))
    assert 0.5 < ip.fit_data(copies, np.tile(y, 5)).error_estimate / once.error_estimate < 2


def test_replicates_show_the_noise(rng):
    x = np.repeat(np.linspace(0, 1, 5), 40)
    model = ip.fit_data(x, np.sin(6 * x) + rng.normal(0, 0.2, 200))
    assert model.noise == pytest.approx(0.2, rel=0.25)
    assert model(x) == pytest.approx(np.sin(6 * x), abs=0.1)


@pytest.mark.parametrize("dim", [1, 2, 7, 40])
def test_near_replicates_are_found_on_a_lattice(rng, dim):
    runs = ip.SparseGrid([(0, 1)] * dim, 2 if dim > 7 else 4).points
    chosen, continuous = rng.permutation(len(runs))[:6], np.ones(dim, bool)
    offsets = np.repeat([replicates.OFFSET, replicates.FINE_OFFSET, replicates.OFFSET / 2], 2)[:, None]
    found = replicates.pairs(np.r_[runs, replicates.replicate_of(runs[chosen], continuous, offsets)])
    assert {tuple(pair) for pair in found} == {(run, len(runs) + at) for at, run in enumerate(chosen[:4])}


def test_untidy_columns(rng):
    def columns(x):
        return np.c_[x, np.full(len(x), 7.0), 2 * x[:, 0] - 1]

    x, queries = rng.random((80, 2)), inside(rng, 2)
    y = np.c_[wave(x), np.full(80, 3.0), np.where(x[:, 0] > 0.5, np.nan, x[:, 1])]
    model = ip.fit_data(columns(x), y)
    found = model(columns(queries))
    assert rms(found[:, 0] - wave(queries)) < 1e-2
    assert np.all(found[:, 1] == 3)
    assert found[:, 2] == pytest.approx(queries[:, 1], abs=2e-2)
    assert not model.sobol().total_order[1].any()
    assert not model.gradient(columns(queries))[:, :, 2].any()
    assert np.array_equal(model.values, y, equal_nan=True)


def test_more_columns_than_rows(rng):
    x, queries = rng.random((25, 40)), rng.uniform(0.2, 0.8, (200, 40))
    model = ip.fit_data(x, 3 * x[:, 5])
    assert rms(model(queries, outside="clip") - 3 * queries[:, 5]) < 0.05


def test_a_field_takes_few_searches(rng, monkeypatch):
    def field(x):
        return (
            np.sin(np.outer(x[:, 0], np.linspace(1, 6, 300))) + np.outer(x[:, 1], np.linspace(0, 1, 300)) ** 2
        )

    searches, searched = [], scattered.outputs.searched
    monkeypatch.setattr(scattered.outputs, "searched", lambda *a: searches.append(1) or searched(*a))
    x, queries = rng.random((60, 2)), inside(rng, 2)
    model = ip.fit_data(x, field(x), bounds=[(0, 1)] * 2)
    assert len(searches) <= 300 / 20
    assert rms(model(queries) - field(queries)).max() < 1e-2


def test_names_come_from_frames_and_dicts(rng):
    frame = pd.DataFrame(rng.random((30, 2)), columns=["a", "b"])
    model = ip.fit_data(
        frame, {"sum": frame.a + frame.b, "first": frame.a}, bounds={"b": (0, 1), "a": (0, 1)}
    )
    assert (model.grid.names, model.output_names) == (("b", "a"), ("sum", "first"))
    assert model({"a": 0.2, "b": 0.7}) == pytest.approx([0.9, 0.2], abs=1e-4)
    with pytest.raises(ValueError, match="different orders"):
        ip.fit_data(frame, frame.a[::-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "noise", "most"),
    [(wave, 0.1, 0.012), (lambda x: np.abs(np.sin(25 * x[:, 0] * x[:, 1])), 0, 0.04)],
)
@pytest.mark.filterwarnings("ignore:there are too many rows")
def test_past_the_dense_limit(f, noise, most, rng, monkeypatch):
    monkeypatch.setattr(scattered, "DENSE_LIMIT", 2000)
    x, queries = rng.random((5000, 2)), inside(rng, 2, 1000)
    model = ip.fit_data(x, f(x) + noise * rng.standard_normal(5000))
    misses = model(queries) - f(queries)
    assert rms(misses) < most
    assert 0.4 < model.error_estimate / rms(misses) < 2.5
    assert np.mean(np.abs(misses) <= 2 * model.std(queries)) >= 0.85
    assert np.array_equal(pickle.loads(pickle.dumps(model))(queries), model(queries))


@pytest.mark.slow
def test_an_approximation_that_limits_says_so(rng, monkeypatch):
    monkeypatch.setattr(scattered, "DENSE_LIMIT", 2000)
    monkeypatch.setattr(solvers, "DENSE_SITES", 2000)
    monkeypatch.setattr(solvers, "GIVEN_DENSE_SITES", 2000)
    x = rng.random((2500, 6))
    with pytest.warns(RuntimeWarning, match="approximation limits"):
        ip.fit_data(x, np.cos(3 * x.sum(axis=1)), kernel=ip.Matern(2.5, 0.5), noise=1e-3)


ROWS = np.arange(8.0).reshape(4, 2)


@pytest.mark.parametrize(
    ("x", "y", "options", "error", "message"),
    [
        ([[0], [1], [0]], [1, 2, 3], {"noise": 0}, ValueError, "rows 0 and 2"),
        (ROWS, [1, 2, np.inf, 4], {}, ValueError, r"y\[2\] = inf"),
        ({"a": [1, np.nan, 3]}, [1, 2, 3], {}, ValueError, "row 1, column 'a'"),
        ({"a": [1, 2, "x"]}, [1, 2, 3], {}, TypeError, r"x\['a'\].*'x' in row 2"),
        (ROWS[:1], [1], {}, ValueError, "at least 2 rows"),
        (ROWS, [1, 2, 3], {}, ValueError, "4 rows"),
        (ROWS, np.c_[ROWS, np.full(4, np.nan)], {}, ValueError, "column 2 has 0"),
        (ROWS, ROWS[:, 0], {"noise": [1, 1, -1, 1]}, ValueError, "row 2"),
        (ROWS, ROWS[:, 0], {"bounds": [(0, 9), (0, 5)]}, ValueError, r"x\[3, 1\]"),
        (np.broadcast_to(0.0, (10**11, 3)), np.broadcast_to(0.0, 10**11), {}, MemoryError, "bytes"),
    ],
)
def test_what_cannot_work_names_its_place(x, y, options, error, message):
    with pytest.raises(error, match=message):
        ip.fit_data(x, y, **options)


def assert_honest(model, queries, exact, *, slack=4):
    misses = model(queries, outside="clip") - exact
    assert rms(misses) <= slack * model.error_estimate + 1e-6
    assert np.mean(np.abs(misses) <= 2 * model.std(queries, outside="clip") + 1e-6) >= 0.75
    return rms(misses)


@pytest.mark.parametrize("levels", [4, 8])
def test_a_sweep_is_judged_between_its_levels(levels, rng):
    x = np.stack(np.meshgrid(np.linspace(0, 1, levels), np.linspace(0, 1, 30)), axis=-1).reshape(-1, 2)
    queries = rng.random((500, 2))
    model = ip.fit_data(x, np.sin(3 * x[:, 0]) + x[:, 1])
    assert assert_honest(model, queries, np.sin(3 * queries[:, 0]) + queries[:, 1]) < 0.1


def test_stated_noise_stays_in_the_user_s_units(rng):
    x, queries = rng.random((200, 2)), inside(rng, 2)
    model = ip.fit_data(x, 5 * np.exp(8 * x[:, 0]) + rng.normal(0, 0.3, 200), noise=0.3)
    assert model.noise == pytest.approx(0.3)
    assert model.std([0.9, 0.5], noise=True) < 0.6
    assert assert_honest(model, queries, 5 * np.exp(8 * queries[:, 0])) < 0.3


def test_a_stray_input_or_far_clusters_are_no_noise(rng):
    x, queries = rng.random((200, 2)), inside(rng, 2)
    assert (
        assert_honest(ip.fit_data(np.r_[x, [[9876, 0.5]]], np.r_[wave(x), 1]), queries, wave(queries)) < 0.05
    )
    x, queries = (rng.uniform(0, 1, count) + 1e4 * rng.integers(0, 3, count) for count in (150, 300))
    assert assert_honest(ip.fit_data(x, np.sin(10 * x)), queries, np.sin(10 * queries)) < 0.02


def test_no_noise_means_that_even_rough_rows_are_met(rng):
    x, y = rng.random(200), rng.normal(0, 0.1, 200)
    assert ip.fit_data(x, y + np.sin(3 * x), noise=0)(x) == pytest.approx(y + np.sin(3 * x), abs=2e-3)


def test_repeats_weigh_by_their_stated_noise(rng):
    x, queries, sd = np.tile(rng.random((100, 2)), (2, 1)), inside(rng, 2), np.repeat([1e-3, 1], 100)
    assert rms(ip.fit_data(x, wave(x) + rng.normal(0, sd), noise=sd)(queries) - wave(queries)) < 3e-3


@pytest.mark.parametrize("jitter", [(1e-3, 0), (0, 1e-6)])
def test_inexact_copies_are_copies(jitter, rng):
    x = rng.random((100, 2))
    y = np.tile(wave(x) + rng.normal(0, 0.1, 100), 5) + rng.normal(0, jitter[1], 500)
    model = ip.fit_data(np.tile(x, (5, 1)) + rng.normal(0, jitter[0], (500, 2)), y)
    assert model.noise == pytest.approx(0.1, rel=0.3)


def test_a_tiny_switch_is_no_rounding(rng):
    x = rng.random((60, 1))
    assert ip.fit_data(x, (x[:, 0] > 0.5) * 2.0**-40)(0.9) == pytest.approx(2.0**-40, rel=0.05, abs=0)
