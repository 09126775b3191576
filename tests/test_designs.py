"""The designs: their course, their measured errors, noise, several outputs and failures."""

import math
import pickle
import warnings

import interpolet as ip
import numpy as np
import pytest

SQUARE, CUBE = [(0, 1)] * 2, [(0, 1)] * 3


def smooth(x):
    return np.exp(x[:, 0] * x[:, 1]) + np.sin(2 * x[:, -1])


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def sample(model, count=2000):
    return np.random.default_rng(1).uniform(*model.limits.T, (count, model.grid.dim))


def error(model, f):
    x = sample(model)
    return np.sqrt(np.mean((model(x) - f(x)) ** 2, axis=0))


@pytest.mark.parametrize("design", ["auto", "scattered", "grid"])
@pytest.mark.slow
def test_the_course_is_the_same_however_it_is_driven(design, tmp_path):
    whole = ip.fit(smooth, CUBE, budget=70, design=design)
    assert len(np.unique(whole.runs.points, axis=0)) == 70

    ip.fit(smooth, CUBE, budget=27, design=design).save(tmp_path / "model")
    refined = ip.load(tmp_path / "model").refine(smooth, budget=70)
    ip.fit(smooth, CUBE, budget=40, design=design, store=tmp_path / "resumed")
    resumed = ip.fit(smooth, CUBE, budget=70, store=tmp_path / "resumed")
    study = ip.Study(tmp_path / "told", bounds=CUBE, design=design)
    for _ in range(70):
        ids, points = study.ask()
        study.tell(ids, smooth(points))
    for other in (refined, resumed, study.model(), pickle.loads(pickle.dumps(whole))):
        assert np.array_equal(other.runs.points, whole.runs.points)
        assert np.array_equal(other(sample(whole, 9)), whole(sample(whole, 9)))


@pytest.mark.parametrize(
    ("f", "bounds", "options"),
    [
        (ishigami, [(-math.pi, math.pi)] * 3, {"budget": 100}),
        (ishigami, [(-math.pi, math.pi)] * 3, {"budget": 100, "design": "grid"}),
        (ishigami, [(-math.pi, math.pi)] * 3, {"budget": 100, "kernel": ip.Anchored(ip.Matern(2.5))}),
        (lambda x: np.abs(4 * x - 2).prod(axis=1), [(0, 1)] * 4, {"budget": 150}),
        (
            lambda x: x[:, 0] + 2 * x[:, 1] * x[:, 2] * x[:, 3],
            [(-1, 1)] * 4,
            {"budget": 40, "design": "grid"},
        ),
    ],
)
@pytest.mark.slow
def test_what_hides_between_grid_lines_is_measured(f, bounds, options):
    model = ip.fit(f, bounds, **options)
    x = sample(model)
    assert 1 / 3 < model.error_estimate / error(model, f) < 5
    assert np.mean(np.abs(model(x) - f(x)) <= 2 * model.std(x)) >= 0.85
    assert model.checks.values == pytest.approx(f(model.checks.points))


@pytest.mark.slow
def test_a_smooth_function_moves_to_the_grid_and_past_the_dense_floor():
    def f(x):
        return np.sqrt(x[:, 0]) * np.exp(np.sin(3 * x[:, 1]))

    model = ip.fit(f, [(0.01, 1), (0, 1)], budget=600)
    assert error(model, f) < 1e-9
    assert len(model.grid) + len(model.checks.points) <= len(model.runs.points) == 600
    again = ip.Surrogate(model.grid, model.values, kernel=model.kernels)
    assert np.array_equal(again.std(x := sample(model, 20)), model.std(x))
    assert model.gradient(x)[:, 0] == pytest.approx(0.5 * f(x) / x[:, 0], rel=1e-5)


def test_rtol_stops_soon_after_it_is_met():
    def f(x):
        return np.sin(3 * x[:, 0]) * np.exp(x[:, 1])

    model = ip.fit(f, SQUARE, rtol=1e-3, budget=300)
    assert len(model.runs.points) <= 60
    assert error(model, f) < 1e-3 * f(sample(model)).std()


def test_a_missed_rtol_warns_and_gives_the_best_model():
    with pytest.warns(RuntimeWarning, match="rtol"):
        assert (
            len(ip.fit(lambda x: 1.0 * (x.sum(axis=1) > 0.8), SQUARE, rtol=1e-4, budget=40).runs.points) == 40
        )


@pytest.mark.slow
def test_noise_is_found_and_averaged_away(rng):
    model = ip.fit(lambda x: smooth(x) + rng.normal(0, 0.05, len(x)), CUBE, budget=250)
    x = sample(model)
    assert model.noise == pytest.approx(0.05, rel=0.25)
    assert error(model, smooth) < 0.025
    assert np.sqrt(np.mean((model.gradient(x)[:, 2] - 2 * np.cos(2 * x[:, 2])) ** 2)) < 0.2


@pytest.mark.slow
def test_detail_is_not_taken_for_noise():
    model = ip.fit(lambda x: x[:, 0] + 0.1 * np.sin(300 * x.prod(axis=1)), SQUARE, budget=80)
    assert model.noise == 0
    assert model.error_estimate > 0.02


@pytest.mark.slow
def test_six_digits_cost_little():
    def printed(x):
        return np.array([float(f"{value:.6g}") for value in smooth(x)])

    assert error(ip.fit(printed, CUBE, budget=50), smooth) < 10 * error(
        ip.fit(smooth, CUBE, budget=50), smooth
    )


@pytest.mark.parametrize("options", [{"budget": 60}, {"budget": 60, "design": "grid"}, {"rtol": 1e-2}])
@pytest.mark.slow
def test_an_output_of_rounding_errors_spoils_nothing(options):
    def both(x):
        a, b = np.exp(x[:, 0]), 1.5 + np.sin(2 * x[:, 1])
        return np.c_[smooth(x), a / (a + b) + b / (a + b) - 1, 7.3 * a * b / a / b]

    model, alone = ip.fit(both, CUBE, **options), ip.fit(smooth, CUBE, **options)
    assert error(model, both)[0] < 2 * error(alone, smooth)
    assert not model.sobol().total_order[1:].any()


@pytest.mark.parametrize("design", ["auto", "grid"])
@pytest.mark.slow
def test_each_output_has_its_own_missing_values(design):
    def f(x):
        return np.c_[smooth(x), np.where(x[:, 0] > 0.6, np.nan, x[:, 1])]

    with pytest.warns(RuntimeWarning, match="failed"):
        model = ip.fit(f, CUBE, budget=120, failures="fill", design=design)
    x = sample(model)
    assert np.abs(model(x)[:, 0] - smooth(x)).max() < 1e-2
    assert np.isnan(model.runs.values[:, 1]).sum() == len(model.failed) > 0


@pytest.mark.parametrize("ulps", [0, 3, 6, 9])
@pytest.mark.slow
def test_where_runs_fail_the_bars_grow_and_few_runs_go(ulps):
    """Rounding changes the course of a design, so several courses are tried. Even runs would lose 30."""

    def f(x):
        return np.where(x[:, 0] > 0.7, np.nan, smooth(x) * (1 + ulps * math.ulp(1)))

    with pytest.warns(RuntimeWarning, match="failed"):
        model = ip.fit(f, SQUARE, budget=100, failures="fill")
    assert len(model.failed) < 20
    assert model.std([0.95, 0.5]) > 1e-3 > 10 * model.std([0.3, 0.5])


def test_a_simulator_that_fails_on_every_face_and_centre_line():
    with warnings.catch_warnings(action="ignore"):
        model = ip.fit(
            lambda x: np.where((x % 0.5 == 0).any(axis=1), np.nan, smooth(x)),
            SQUARE,
            budget=60,
            failures="fill",
        )
    assert error(model, smooth) < 1e-3


def test_workers_widen_the_batches():
    sizes = []
    ip.fit(lambda x: sizes.append(len(x)) or smooth(x), CUBE, budget=150, workers=50)
    assert sizes == [50, 50, 50]


def test_a_model_from_data_can_be_refined(rng):
    x, calls = rng.random((20, 2)), []
    model = ip.fit_data(x, smooth(x), bounds=SQUARE)
    finer = model.refine(lambda x: calls.extend(x) or smooth(x), budget=60)
    assert len(calls) == 40
    assert error(finer, smooth) < 0.2 * error(model, smooth)
    regular = model.refine(smooth, level=3)
    assert isinstance(regular.grid, ip.SparseGrid)
    assert np.array_equal(regular.checks.points, x)
    assert 1 / 3 < regular.error_estimate / error(regular, smooth) < 3


def test_a_table_can_be_refined():
    axes = [np.linspace(0, 1, 4)] * 2
    table = smooth(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)).reshape(4, 4)
    assert error(ip.fit_table(axes, table).refine(smooth, budget=50), smooth) < 1e-3


def test_a_kernel_is_used_on_a_study_s_runs_as_they_lie(tmp_path):
    points = ip.fit(smooth, SQUARE, budget=20, store=tmp_path / "s").runs.points
    kernel, x = ip.Matern(1.5, 0.5), np.array([[0.3, 0.6]])
    matrix, cross = (kernel(a[:, None], points).prod(axis=-1) for a in (points, x))
    expected = cross @ np.linalg.solve(matrix, smooth(points))
    assert ip.Study(tmp_path / "s").model(kernel=kernel)(x) == pytest.approx(expected, abs=1e-7)


def test_learnt_kernels_still_serve_a_grid():
    kernels = ip.fit(smooth, SQUARE, budget=30).kernels
    assert error(ip.fit(smooth, SQUARE, level=6, kernel=kernels), smooth) < 1e-2


def test_the_plot_of_checks_shows_them():
    model = ip.fit(smooth, CUBE, budget=30)
    actual, predicted = ip.plot.checks(model).containers[0][0].get_data()
    assert (list(actual), list(predicted)) == (model.checks.values.tolist(), model.checks.predicted.tolist())
    with pytest.raises(ValueError, match="no checks"):
        ip.plot.checks(ip.fit(smooth, SQUARE, level=2))
