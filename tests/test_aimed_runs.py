"""Runs aimed at a question, on problems whose answers are known."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import interpolet as ip
import numpy as np
import pytest
from scipy import optimize, stats

pytestmark = pytest.mark.slow
SQUARE = {"a": (-1, 2), "b": (-1, 1)}
TIMES = np.linspace(0.2, 4, 10)


class Recorded:
    def __init__(self, f):
        self.f, self.batches = f, []

    def __call__(self, x):
        self.batches.append(x.copy())
        return self.f(x)

    @property
    def points(self):
        return np.concatenate(self.batches)


def design(x):
    a, b = x.T
    return {"near": a**2 + b**2, "far": (a - 1) ** 2 + b**2, "sum": a + 2 * b}


def decay(x):
    return x[:, :1] * np.exp(-x[:, 1:] * TIMES)


def test_the_optimum_is_a_feasible_run():
    best = ip.minimize(f := Recorded(design), SQUARE, budget=22, output="near", where="sum >= 1")
    assert len(np.unique(f.points, axis=0)) == len(f.points) == 22
    assert best.x.tolist() in f.points.tolist()
    assert best.outputs == {name: y[0] for name, y in design(best.x[None]).items()}
    assert (best.feasible, best.std) == (True, 0)
    assert 0.2 <= best.value < 0.2001
    assert len(pickle.loads(pickle.dumps(best)).model.runs.points) == 22


def test_no_run_breaks_a_condition_on_the_inputs():
    f = Recorded(lambda x: -((x - [0.9, 0.5, 0.0]) ** 2).sum(axis=1))
    best = ip.maximize(f, dict.fromkeys("abc", (0, 1)), budget=25, where=["a + b + c == 1", "a <= 0.6"])
    assert np.abs(f.points.sum(axis=1) - 1).max() < 1e-9
    assert f.points[:, 0].max() <= 0.6
    assert best.x == pytest.approx([0.6, 0.4, 0], abs=1e-3)


def test_whole_numbers_and_choices():
    def cost(size, ribs, metal):
        return {
            "cost": (size - ribs / 10) ** 2 + (ribs - 6.7) ** 2 / 20 + (metal != "zinc"),
            "stiff": size * ribs,
        }

    bounds = {
        "size": (0, 1),
        "ribs": ip.Integer(1, 12),
        "metal": ip.Choice(["tin", "zinc", "lead"]),
        "fixed": 3,
    }
    best = ip.minimize(
        lambda fixed, **x: cost(**x), bounds, named=True, budget=35, output="cost", where="stiff >= 5.25"
    )
    assert best.x == pytest.approx([0.75, 7, 1, 3], abs=1e-3)


def test_a_small_space_ends_with_its_last_allowed_point():
    f = Recorded(lambda x: np.sin(7 * x[:, 0] + x[:, 1] ** 2))
    best = ip.minimize(f, [ip.Integer(0, 4)] * 2, budget=100, where="x0 + x1 <= 4")
    assert sorted(map(tuple, f.points)) == [(i, j) for i in range(5) for j in range(5 - i)]
    assert best.value == f.f(f.points).min()


def test_an_optimum_at_the_edge_of_where_runs_fail():
    f = Recorded(lambda x: np.where(x.sum(axis=1) > 1, np.nan, ((x - 0.8) ** 2).sum(axis=1)))
    best = ip.minimize(f, [(0, 1)] * 2, budget=45, failures="fill")
    assert 0.18 <= best.value < 0.19
    assert best.x.tolist() in f.points.tolist()


@pytest.mark.parametrize("noise", [None, 0.1])
def test_under_noise_the_optimum_is_not_the_luckiest_run(rng, noise):
    results = []

    def f(x):
        results.extend(y := 1 + ((x - 0.3) ** 2).sum(axis=1) + 0.1 * rng.standard_normal(len(x)))
        return y

    best = ip.minimize(f, [(-1, 1)] * 2, budget=45, noise=noise)
    truth = 1 + ((best.x - 0.3) ** 2).sum()
    assert min(results) < 0.9 < best.value
    assert truth < 1.04
    assert abs(best.value - truth) < 3 * best.std < 0.15


def test_a_steep_exact_output_is_not_taken_for_noise():
    best = ip.minimize(
        lambda x: np.c_[x.sum(axis=1), 1e-3 / x.prod(axis=1) ** 3],
        [(0.01, 1)] * 2,
        budget=35,
        output=0,
        where="y1 <= 1e3",
    )
    assert best.std == 0
    assert best.value == pytest.approx(0.2, rel=0.01)


def test_a_jump_at_the_best_run_is_not_taken_for_noise():
    best = ip.minimize(lambda x: ((x - 0.5) ** 2).sum(axis=1) + (x[:, 0] < 0.5), [(0, 1)] * 2, budget=10)
    assert (best.value, best.std) == (0, 0)


def test_noise_is_found_under_an_equation(rng):
    def f(x):
        return ((x - 0.3) ** 2).sum(axis=1) + 0.1 * rng.standard_normal(len(x))

    assert ip.minimize(f, [(0, 1)] * 3, budget=12, where="x0 + x1 + x2 == 1").std > 0.01


def test_an_output_of_any_size():
    best = ip.minimize(lambda x: 1e200 * ((x - 0.3) ** 2).sum(axis=1), [(0, 1)] * 2, budget=18)
    assert best.x == pytest.approx(0.3, abs=2e-3)


def test_a_flag_that_never_showed_may_still_do_so():
    value, _, high = ip.probability(lambda x: 1.0 * (x[:, 0] > 0.999), [(0, 1)], above=0.5, budget=15)
    assert value == 0
    assert high == pytest.approx(3 / 15)


def test_without_a_feasible_run_there_is_a_warning():
    with pytest.warns(ip.DataWarning, match="no run meets the conditions"):
        best = ip.minimize(design, SQUARE, budget=10, output="near", where="sum >= 5")
    assert best.feasible is False
    assert best.x == pytest.approx([2, 1])


def test_rtol_ends_an_optimum():
    best = ip.minimize(f := Recorded(design), SQUARE, rtol=1e-4, output="far")
    assert len(f.points) < 40
    assert best.value < 1e-3


def test_a_front_of_runs():
    x, values = ip.pareto(
        f := Recorded(design), SQUARE, budget=30, minimize=["far", "near"], where="a <= 0.8"
    )
    assert all(point in f.points.tolist() for point in x.tolist())
    assert np.array_equal(values, np.column_stack(list(design(x).values())))
    assert np.all(np.diff(values[:, 1]) > 0)
    assert np.sqrt(values[:, :2]).sum(axis=1) == pytest.approx(1, abs=0.05)
    assert np.diff(np.r_[0.8, x[:, 0], 0]).min() > -0.12


def test_a_small_probability_in_two_regions():
    value, low, high = ip.probability(lambda x: x.prod(axis=1), [stats.norm()] * 2, above=8, budget=30)
    z = np.linspace(0.5, 8, 4000)
    exact = 2 * np.trapezoid(stats.norm.pdf(z) * stats.norm.sf(8 / z), z)
    assert value == pytest.approx(exact, rel=0.05)
    assert 0.8 * exact < low < exact < high < 1.2 * exact


def test_rtol_ends_a_probability():
    f = Recorded(design)
    value, low, high = ip.probability(f, SQUARE, where="near < 1 and b > 0", rtol=0.05, budget=200)
    assert len(f.points) < 60
    assert low < np.pi / 12 < high < low + 0.05 * value


def test_a_calibration_matches_least_squares(rng):
    measured = decay(np.array([[2, 0.7]]))[0] + 0.01 * rng.standard_normal(10)
    measured[3], known = np.nan, np.arange(10) != 3
    exact, covariance = optimize.curve_fit(
        lambda t, a, k: a * np.exp(-k * t),
        TIMES[known],
        measured[known],
        sigma=np.full(9, 0.01),
        absolute_sigma=True,
    )
    fit = ip.calibrate(decay, [(0.5, 5), ip.Log(0.1, 10)], measured, noise=0.01, budget=25)
    deviations = np.sqrt(covariance.diagonal())
    assert np.abs((fit.x - exact) / deviations).max() < 0.1
    assert fit.samples.std(axis=0) == pytest.approx(deviations, rel=0.1)


def test_a_narrow_posterior_is_not_lost_among_unsure_places(rng):
    t, truth = np.linspace(0.2, 4, 20), np.array([2.4, 1.8, 2.5])

    def rise(x):
        return x[:, :1] / (1 + np.exp(-x[:, 1:2] * (t - x[:, 2:])))

    measured = rise(truth[None])[0] + 1e-3 * rng.standard_normal(20)
    exact, covariance = optimize.curve_fit(
        lambda _, *x: rise(np.array([x]))[0], t, measured, truth, np.full(20, 1e-3), True
    )
    fit = ip.calibrate(rise, [(1, 3), (1, 6), (0.5, 3.5)], measured, noise=1e-3, budget=24)
    deviations = np.sqrt(covariance.diagonal())
    assert np.abs((fit.samples.mean(axis=0) - exact) / deviations).max() < 0.3
    assert fit.samples.std(axis=0) == pytest.approx(deviations, rel=0.2)


def test_after_too_few_runs_the_samples_still_hold_the_truth():
    truth = np.array([[2, 0.7]])
    fit = ip.calibrate(decay, [(0.5, 5), (0.1, 3)], decay(truth)[0], noise=1e-5, budget=8)
    low, high = np.quantile(fit.samples, [0.005, 0.995], axis=0)
    assert np.all((low < truth) & (truth < high))


QUESTIONS = {
    "minimize": {"output": "near", "where": "sum >= 1"},
    "pareto": {"minimize": "near", "maximize": "sum"},
    "probability": {"where": "sum > 3"},
    "calibrate": {"measured": {"near": 0.5, "sum": 1.0}, "noise": 0.1},
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_course_is_the_same_when_resumed_or_asked_for(name, here):
    ask, options = getattr(ip, name), QUESTIONS[name]
    whole = Recorded(design)
    first = ask(whole, SQUARE, budget=16, **options)
    study = ip.Study("s.db", bounds=SQUARE)
    study.aim(name, **options)
    for _ in range(14):
        ids, points = study.ask()
        study.tell(ids, design(points))
    with ThreadPoolExecutor(2) as executor:
        resumed = ask(design, SQUARE, budget=16, store="s.db", executor=executor, **options)
    assert np.array_equal(np.c_[study.table()["a"], study.table()["b"]], whole.points)
    assert np.array_equal(first[0], resumed[0])


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_batch_keeps_every_worker_busy(name):
    getattr(ip, name)(f := Recorded(design), SQUARE, budget=24, workers=4, **QUESTIONS[name])
    assert all(len(batch) % 4 == 0 for batch in f.batches)
    assert len(np.unique(f.points, axis=0)) == 24


def test_every_run_serves_the_next_question(here):
    ip.fit(design, SQUARE, budget=15, store="s.db")
    study = ip.Study("s.db")
    with pytest.raises(ValueError, match="has no question"):
        study.answer()
    study.aim("minimize", output="far")
    assert study.answer().value == study.table()["far"].min()
    assert ip.minimize(design, SQUARE, budget=19, output="far", store="s.db").value < 1e-4
    study.aim(None)
    assert np.ptp(study.ask(6).points[:, 0]) > 1.5


@pytest.mark.parametrize(
    ("options", "runs", "cause"),
    [
        ({"output": "near", "where": "sum >= "}, 0, "character 8"),
        ({"output": "near", "where": "a > 3"}, 0, "no point within the bounds"),
        ({"output": "near", "where": "sun > 3", "outputs": ["near", "far", "sum"]}, 0, "nearest is 'sum'"),
        ({"output": "near", "where": "sun > 3"}, 1, "nearest is 'sum'"),
        ({"output": "naer"}, 1, "nearest is 'near'"),
        ({}, 1, "pass output"),
    ],
)
def test_a_bad_question_costs_no_more_runs_than_it_must(options, runs, cause, here):
    with pytest.raises(ValueError, match=cause):
        ip.minimize(f := Recorded(design), SQUARE, budget=20, store="s.db", **options)
    assert sum(map(len, f.batches)) == runs
    assert (here / "s.db").exists() == bool(runs)
