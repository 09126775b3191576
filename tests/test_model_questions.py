"""Questions put to a model, against closed forms."""

import pickle

import interpolet as ip
import numpy as np
import pytest
from interpolet._answers.fronts import undominated
from interpolet._answers.measurements import Likelihood, Measurements
from interpolet._answers.sampling import Particles
from interpolet._design.goals.front import undominated_cells
from interpolet._inputs.box import Box
from scipy import stats

TIMES = np.linspace(0, 1, 8)


def on_a_grid(f, bounds, outputs=None, level=5):
    return ip.fit(f, bounds, level=level, outputs=outputs, kernel=ip.Anchored(ip.Matern(3.5, 2)))


@pytest.fixture(scope="module")
def model():
    def f(x):
        a, b = x.T
        return np.c_[a**2 + b**2, (a - 1) ** 2 + b**2, a + 2 * b]

    return on_a_grid(f, {"a": (-1, 2), "b": (-1, 1)}, ["near", "far", "sum"])


@pytest.mark.parametrize(
    ("where", "x"),
    [
        ("sum >= 1", [0.2, 0.4]),
        ("sum == 1", [0.2, 0.4]),
        ("a + b == 1", [0.5, 0.5]),
        (["sum >= 1", "b <= 0.25"], [0.5, 0.25]),
        ("a >= 0.9 or b <= -0.3", [0, -0.3]),
    ],
)
def test_an_optimum_keeps_its_conditions(model, where, x):
    best = model.minimize(output="near", where=where)
    assert best.x == pytest.approx(x, abs=2e-3)
    assert best.feasible is True
    assert best.outputs["sum"] == pytest.approx(x[0] + 2 * x[1], abs=2e-3)
    assert best.outputs["near"] == best.value


def test_without_a_feasible_point_the_closest_comes_with_a_warning(model):
    with pytest.warns(ip.DataWarning, match="no point of the model meets the conditions"):
        best = model.minimize(output="near", where="sum >= 5")
    assert best.feasible is False
    assert best.x == pytest.approx([2, 1])


def test_an_optimum_still_unpacks_and_pickles_whole(model):
    x, value, std = best = pickle.loads(pickle.dumps(model.maximize(output="sum", where="b <= 0")))
    assert (*x, value, std) == pytest.approx((2, 0, 2, 0), abs=1e-3)
    assert (best.feasible, best.model, list(best.outputs)) == (True, None, ["near", "far", "sum"])


def test_a_front_is_the_segment_between_the_two_optima(model):
    x, values = model.pareto(minimize=["near", "far"], where="a <= 0.8")
    assert np.abs(x[:, 1]).max() < 0.02
    assert np.sqrt(values[:, :2]).sum(axis=1) == pytest.approx(1, abs=0.02)
    assert x[[0, -1], 0] == pytest.approx([0, 0.8], abs=0.01)
    assert np.all(np.diff(values[:, 0]) > 0)
    assert np.diff(x[:, 0]).max() < 0.05


def test_a_front_needs_two_objectives(model):
    with pytest.raises(ValueError, match="two or more"):
        model.pareto(minimize="near")
    with pytest.raises(ValueError, match="got 'fra'; the nearest is 'far'"):
        model.pareto(minimize="near", maximize="fra")


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_cells_tile_what_is_not_dominated(rng, objectives):
    costs, points = rng.random((30, objectives)), rng.uniform(-0.2, 1, (2000, 1, objectives))
    beaten = [np.any(np.all(costs <= row, axis=1) & np.any(costs < row, axis=1)) for row in costs]
    assert sorted(undominated(costs)) == np.flatnonzero(np.logical_not(beaten)).tolist()
    lows, highs = undominated_cells(costs[undominated(costs)], np.ones(objectives))
    cells = np.all((lows < points) & (points < highs), axis=2).sum(axis=1)
    assert np.array_equal(cells, ~np.all(costs <= points, axis=2).any(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({"where": "u > 3 or v > 0.0035"}, 1 - stats.norm.cdf(3) * stats.norm.cdf(3.5)),
        ({"where": ["u > 2", "b > 2"]}, stats.norm.sf(2) ** 2),
        ({"where": "abs(u) < 3.5"}, 1 - 2 * stats.norm.sf(3.5)),
        ({"above": 1, "output": "u", "where": "v < 0"}, stats.norm.sf(1) / 2),
    ],
)
def test_the_probability_of_a_condition(options, exact):
    model = on_a_grid(lambda x: x * [1, 1e-3], {"a": stats.norm(), "b": stats.norm()}, ["u", "v"])
    value, low, high = model.probability(**options)
    assert min(value, 1 - value) == pytest.approx(min(exact, 1 - exact), rel=0.05)
    assert low < exact < high


@pytest.mark.slow
@pytest.mark.parametrize("is_stated", [True, False])
def test_a_straight_line_has_its_known_posterior(rng, is_stated):
    """Normal with stated noise, and else Student's."""
    design = np.c_[np.ones(8), TIMES]
    measured = design @ [1, 2] + 0.05 * rng.standard_normal(8)
    model = on_a_grid(lambda x: x @ design.T, [(0, 2), (0, 4)])
    best, squares, *_ = np.linalg.lstsq(design, measured)
    noise = 0.05 if is_stated else np.sqrt(squares[0] / 6)
    scales = noise * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    fit = model.calibrate(measured, 0.05 if is_stated else None)
    assert np.abs((fit.x - best) / scales).max() < 0.02
    assert fit.noise == pytest.approx(noise, rel=0.01)
    quantiles = (stats.norm() if is_stated else stats.t(6)).ppf([[0.05], [0.5], [0.95]])
    assert (
        np.abs((np.quantile(fit.samples, [0.05, 0.5, 0.95], axis=0) - best) / scales - quantiles).max() < 0.2
    )


@pytest.mark.slow
def test_the_prior_is_the_bounds():
    """One measurement of 3 ± 1, of a standard normal input."""
    fit = on_a_grid(lambda x: x[:, 0], [stats.norm()], level=6).calibrate(3, noise=1)
    assert (fit.x[0], fit.samples.mean(), fit.samples.var()) == pytest.approx((1.5, 1.5, 0.5), abs=0.05)


def test_separate_modes_keep_their_weights():
    def log_likelihood(unit):
        return np.logaddexp(
            *(np.log(share) + stats.norm.logpdf(unit, at, 0.01).sum(axis=1) for share, at in modes)
        )

    modes = [(0.25, 0.2), (0.75, 0.7)]
    particles = Particles(Box([(0, 1)] * 2), lambda unit: log_likelihood(unit)[:, None], 2000, seed=0)
    particles.temper(1.0, 6)
    upper = particles.unit[particles.unit[:, 0] > 0.5]
    assert len(upper) / 2000 == pytest.approx(0.75, abs=0.06)
    assert upper.std(axis=0) == pytest.approx(0.01, rel=0.1)


def test_the_likelihood_counts_the_patterns_of_the_error(rng):
    measurements = Measurements.of(rng.random(8).tolist(), 0.1, (8,), None)
    errors, predicted = rng.standard_normal((50, 2)) @ rng.standard_normal((2, 8)) / 30, rng.random((3, 8))
    logs = Likelihood(measurements, np.full(8, 0.1), errors).log_densities(
        predicted, factors := np.array([0, 0.5, 2])
    )
    covariances = [0.01 * np.eye(8) + factor * errors.T @ errors / 50 for factor in factors]
    exact = [
        stats.multivariate_normal(*pair).logpdf(measurements.values)
        for pair in zip(predicted, covariances, strict=True)
    ]
    assert np.diff(logs[:, -1]) == pytest.approx(np.diff(exact), abs=0.1)


def test_each_named_output_has_a_level_of_its_own():
    names = [f"{name}[{at}]" for name in "ab" for at in range(4)]
    measured = {"b": [3, -3, 3, np.nan], "a": [0.1, -0.1, 0.1, 0.1]}
    measurements = Measurements.of(measured, None, (8,), names)
    noise = Likelihood(measurements, np.ones(7), np.zeros((1, 7))).noise_at(np.zeros(7))
    assert noise == pytest.approx([0.1] * 4 + [3] * 3)


@pytest.mark.parametrize(
    ("measured", "noise", "cause"),
    [
        ([1, 2], None, r"one result's shape, \(3,\)"),
        ({"naer": 1}, None, "no output; the nearest is 'near'"),
        ({"near": [1, 2]}, None, "must have 1 value"),
        ([np.nan] * 3, None, "no value"),
        ([1, 2, np.inf], None, "finite or NaN"),
        ([1, 2, 3], 0, "noise must be positive"),
    ],
)
def test_bad_measurements_name_their_fault(model, measured, noise, cause):
    with pytest.raises(ValueError, match=cause):
        model.calibrate(measured, noise)
