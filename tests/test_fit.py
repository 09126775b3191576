"""Choosing kernels and points."""

import math
import random
import time
from concurrent.futures import ThreadPoolExecutor

import interpolet as ip
import numpy as np
import pytest
from interpolet._cli.demo import BOUNDS, borehole

SQUARE = [(0, 1)] * 2


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def smooth(x):
    return np.exp(x[:, 0]) * np.sin(1 + 2 * x[:, 1]) + x[:, 0] * x[:, 1] ** 3


def sample(model, count=1000):
    return model.grid._box.from_unit(np.random.default_rng(0).random((count, model.grid.dim)))


def error(model, f):
    x = sample(model)
    return np.sqrt(np.mean((model(x) - f(x)) ** 2, axis=0)) / f(x).std(axis=0)


class Recorded:
    def __init__(self, f):
        self.f, self.batches = f, []

    def __call__(self, x):
        self.batches.append(x.copy())
        values = self.f(x)
        x[:] = np.nan
        return values


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "design"), [(80, "auto"), (500, "grid")])
def test_a_budget_is_spent_once_in_large_batches(budget, design):
    f = Recorded(borehole)
    model, again = (ip.fit(function, BOUNDS, budget=budget, design=design) for function in (f, borehole))
    assert np.array_equal(np.concatenate(f.batches), model.runs.points)
    assert len(np.unique(model.runs.points, axis=0)) == budget
    assert len(f.batches) < 25
    assert np.array_equal(again.runs.points, model.runs.points)
    finer = model.refine(f, budget=3 * budget)
    runs = np.concatenate(f.batches)
    assert len(np.unique(runs, axis=0)) == len(runs) == len(finer.runs.points) == 3 * budget
    assert error(finer, borehole) < 0.5 * error(model, borehole)


@pytest.mark.parametrize("budget", [1, 2, 5, 20])
def test_tiny_budgets(budget):
    model = ip.fit(smooth, SQUARE, budget=budget)
    assert model(model.grid.points) == pytest.approx(smooth(model.grid.points))
    assert len(model.grid) == budget
    assert np.all(model.std(sample(model, 5)) >= 0)


@pytest.mark.parametrize("options", [{"budget": 300}, {"level": 4}])
@pytest.mark.slow
def test_grid_values_and_kernels_give_the_same_model(options):
    model = ip.fit(smooth, SQUARE, **options)
    again, x = ip.Surrogate(model.grid, model.values, kernel=model.kernels), sample(model, 50)
    assert np.array_equal(again(x), model(x))
    assert np.array_equal(again.std(x), model.std(x))


@pytest.mark.parametrize(
    ("f", "bounds"),
    [
        (borehole, BOUNDS),
        (lambda x: np.abs(x.mean(axis=1) - 0.3), [(0, 1)] * 4),
        (lambda x: np.tanh(30 * (x[:, 0] - x[:, 1] ** 2 - 0.2)), SQUARE),
        (lambda x: np.cos(1 + x @ [3, 2, 1.5, 1, 0.5]), [(0, 1)] * 5),
        (lambda x: np.prod(1 / (0.1 + (x - 0.37) ** 2), axis=1), [(0, 1)] * 3),
    ],
)
@pytest.mark.parametrize(
    "options",
    [{"budget": 1000, "design": "grid"}, {"level": 4}, pytest.param({"budget": 600}, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_error_estimates_and_bars(f, bounds, options):
    model = ip.fit(f, bounds, **options)
    x = sample(model)
    errors, std = np.abs(model(x) - f(x)), model.std(x)
    rms = np.sqrt(np.mean(errors**2))
    assert 0.2 <= model.error_estimate / rms <= 5
    assert np.mean(errors <= 2 * std) >= 0.75
    assert np.median(std) <= 30 * rms
    if options != {"budget": 600}:
        # A dense process has a nugget, and a grid has none.
        assert model.std(model.grid.points[:200]).max() <= 1e-3 * rms


def test_a_ridge_is_refined_locally():
    def f(x):
        return np.tanh(50 * (x[:, 0] - 0.3)) + x[:, 1]

    # 200 runs on the grid, and its checks.
    model = ip.fit(f, SQUARE, budget=220, design="grid")
    assert error(model, f) < 0.01 * error(ip.fit(f, SQUARE, level=6), f)
    skipped = np.setdiff1d(np.linspace(0, 1, 2 ** model.grid.levels[0] + 1), model.grid.points[:, 0])
    assert len(skipped)
    assert np.all(model.std(np.c_[skipped, np.full(len(skipped), 0.5)]) > 0)


@pytest.mark.slow
def test_ishigami():
    model = ip.fit(ishigami, [(-math.pi, math.pi)] * 3, budget=2000)
    parts = np.array([(1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225])
    first, second, mixed = parts / parts.sum()
    assert (model.mean(), model.variance()) == pytest.approx((3.5, parts.sum()), abs=1e-3)
    assert model.sobol().first_order == pytest.approx([first, second, 0], abs=1e-3)
    assert model.sobol().total_order == pytest.approx([first + mixed, second, mixed], abs=1e-3)


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        *((dim, {"rtol": 1e-2}) for dim in (1, 2, 3)),
        (1, {"budget": 3000}),
        (2, {"budget": 3000}),
        (3, {"budget": 3000, "design": "grid"}),
    ],
)
@pytest.mark.slow
def test_functions_that_vanish_on_the_first_levels(dim, options):
    def f(x):
        return np.prod(np.sin(2 * np.pi * x) ** 2, axis=1)

    assert error(ip.fit(f, [(0, 1)] * dim, **options), f) < 1e-2


@pytest.mark.slow
def test_rtol_is_met_without_waste():
    model = ip.fit(borehole, BOUNDS, rtol=1e-3)
    assert error(model, borehole) < 1e-3
    assert len(model.grid) < 1500


def test_an_unreachable_rtol_warns(rng, monkeypatch):
    """test_stopping.py tests the verdict at its true sizes."""
    monkeypatch.setattr("interpolet._design.stopping._JUDGED", 60)
    monkeypatch.setattr("interpolet._design.stopping._REACH", 200)
    with pytest.warns(RuntimeWarning, match="out of reach"):
        ip.fit(lambda x: rng.random(len(x)), SQUARE, rtol=1e-3)


@pytest.mark.parametrize("options", [{"budget": 300}, {"level": 6}])
@pytest.mark.slow
def test_a_large_offset_does_not_mislead(options):
    def f(x):
        return 1e9 + smooth(x)

    model = ip.fit(f, SQUARE, **options)
    assert error(model, f) < 1e-6 + 3 * error(ip.fit(smooth, SQUARE, **options), smooth)
    x = sample(model)
    assert model.std(x).max() < 1e-2
    assert np.mean(np.abs(model(x) - f(x)) <= 2 * model.std(x)) >= 0.75


def test_the_choice_follows_the_data():
    model = ip.fit(lambda x: np.sin(3 * x[:, 0]) + np.abs(x[:, 1] - 0.3), SQUARE, level=6)
    assert model.kernels[0].nu > model.kernels[1].nu


def test_the_choice_supports_fine_levels():
    def f(x):
        return np.sin(3 * x[:, 0])

    assert error(ip.fit(f, [(0, 1)], level=17), f) < 1e-8


@pytest.mark.slow
def test_a_hundred_inputs():
    def f(x):
        return np.exp(x @ 0.5 ** np.arange(100))

    assert error(ip.fit(f, [(0, 1)] * 100, budget=1500), f) < 5e-3


@pytest.mark.slow
def test_outputs_of_very_different_scales():
    def f(x):
        return np.c_[1e12 * np.sin(5 * x[:, 0]), 1e-12 * np.abs(x[:, 1] - 0.3)]

    model = ip.fit(lambda x: np.c_[f(x), np.full(len(x), 4.0)], SQUARE, budget=300)
    x = sample(model)
    assert np.all(np.abs(model(x)[:, :2] - f(x)).mean(axis=0) < 1e-3 * f(x).std(axis=0))
    assert np.all(model(x)[:, 2] == 4)
    assert model.error_estimate[2] == 0


@pytest.mark.slow
def test_the_order_of_results_does_not_matter():
    def slow(x):
        time.sleep(random.random() / 500)
        return smooth(x[None])[0]

    with ThreadPoolExecutor(8) as pool:
        model = ip.fit(slow, SQUARE, budget=100, vectorized=False, executor=pool)
    serial = ip.fit(slow, SQUARE, budget=100, vectorized=False)
    assert np.array_equal(model(sample(model)), serial(sample(model)))


def fragile(x):
    if x[0] + x[1] > 1.7:
        raise RuntimeError("diverged")
    return smooth(x[None])[0]


@pytest.mark.parametrize("options", [{"budget": 200}, {"level": 5}])
def test_a_failure_names_its_point_and_keeps_the_runs(options):
    with pytest.raises(ip.SimulationError, match=r"x0=.*diverged") as caught:
        ip.fit(fragile, SQUARE, vectorized=False, **options)
    assert caught.value.point.sum() > 1.7
    assert len(caught.value.points) >= 5
    assert caught.value.values == pytest.approx(smooth(caught.value.points))


@pytest.mark.parametrize("options", [{"budget": 200}, {"level": 5}])
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.slow
def test_failures_are_filled(options, vectorized):
    f = (lambda x: np.where(x.sum(axis=1) > 1.7, np.nan, smooth(x))) if vectorized else fragile
    with pytest.warns(RuntimeWarning, match="failed"):
        model = ip.fit(f, SQUARE, vectorized=vectorized, failures="fill", **options)
    x = sample(model)
    x = x[x.sum(axis=1) < 1.5]
    assert np.abs(model(x) - smooth(x)).max() < 2e-2
    assert 0 < len(model.failed) < 25
    assert np.all(model.std(model.failed) > 0)
    assert model.error_estimate < 5e-2
    assert model.grid.points.sum(axis=1).max() <= 1.7


def test_a_failed_centre_is_filled():
    with pytest.warns(RuntimeWarning, match="1 runs failed"):
        model = ip.fit(
            lambda x: np.where((x == 0.5).all(axis=1), np.nan, smooth(x)),
            SQUARE,
            budget=200,
            failures="fill",
            design="grid",
        )
    assert error(model, smooth) < 1e-2


@pytest.mark.parametrize("options", [{"budget": 1000}, {"level": 7, "store": "study.db"}])
@pytest.mark.slow
def test_a_failing_region_does_not_stop_the_fit(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(RuntimeWarning, match="failed"):
        model = ip.fit(
            lambda x: np.where(x[:, 0] > 0.7, np.nan, smooth(x)), SQUARE, failures="fill", **options
        )
    x = sample(model) * [0.6, 1]
    assert np.abs(model(x) - smooth(x)).max() < 1e-3
    assert len(model.failed) < (150 if "budget" in options else 300)


def test_an_input_whose_centre_fails():
    with pytest.warns(RuntimeWarning, match="failed"):
        model = ip.fit(
            lambda x: np.where(x[:, 3] == 0.5, np.nan, smooth(x)),
            [(0, 1)] * 4,
            budget=400,
            failures="fill",
            design="grid",
        )
    assert error(model, smooth) < 0.1


def test_refine_leaves_failed_points_alone():
    f = Recorded(lambda x: np.where((x == 1).all(axis=1), np.nan, smooth(x)))
    with pytest.warns(RuntimeWarning, match="failed"):
        ip.fit(f, SQUARE, budget=50, failures="fill", design="grid").refine(f, budget=80)
    assert len(np.unique(np.concatenate(f.batches), axis=0)) == sum(map(len, f.batches)) == 80


@pytest.mark.parametrize("options", [{"budget": 200, "design": "grid"}, {"level": 5}])
def test_ctrl_c_keeps_the_runs(options):
    def f(x):
        if x[0] == 0.125:
            raise KeyboardInterrupt
        return smooth(x[None])[0]

    with pytest.raises(KeyboardInterrupt) as caught:
        ip.fit(f, SQUARE, vectorized=False, **options)
    assert len(caught.value.points) >= 9
    assert caught.value.values == pytest.approx(smooth(caught.value.points))


def test_a_hopeless_kernel_costs_no_run():
    with pytest.raises(ip.PrecisionError):
        ip.fit(lambda x: pytest.fail("f was called"), [(0, 1)], level=12, kernel=ip.Matern(8))


def test_slips_in_how_f_is_written_get_their_remedy():
    bounds = {"a": (0, 1), "b": (1, 2)}
    with pytest.raises(ip.SimulationError, match="pass named=True"):
        ip.fit(lambda a, b: a * b, bounds, budget=30)
    with pytest.raises(ValueError, match="column_stack"):
        ip.fit(lambda x: (x[:, 0], x[:, 1]), bounds, budget=30)
