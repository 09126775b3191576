"""Models that rise or fall with some inputs."""

import pickle

import interpolet as ip
import numpy as np
import pytest
from interpolet._informed.monotone import rises, rising
from scipy.optimize import isotonic_regression

NODES = {
    "age": np.array([0, 1, 2, 2.5, 4, 7, 8]),
    "load": np.array([5.0, 3, 2, 1]),
    "tilt": np.linspace(0, 1, 5),
}


def f(x):
    """Flat, then steep, then flat again. It has no direction in its last input."""
    return np.clip(x[:, 0] - x[:, 1] - 3 * np.sin(4 * x[:, -1]), 0, 2)


def wrong_lines(model, signs):
    """Among 1,000 random lines along each of those inputs, the margins included."""
    (low, high), rng, count = model.limits.T, np.random.default_rng(0), 0
    for axis, sign in signs.items():
        lines = np.repeat(rng.uniform(low, high, (1000, 1, len(low))), 40, axis=1)
        lines[..., axis] = np.sort(rng.uniform(low[axis], high[axis], (1000, 40)))
        y = model(lines.reshape(-1, len(low))).reshape(1000, 40, -1)
        count += np.any(sign * np.diff(y, axis=1) < -1e-13 * np.abs(y).max(), axis=(1, 2)).sum()
    return count


def cells():
    points = np.stack(np.meshgrid(*NODES.values(), indexing="ij"), axis=-1)
    return points.reshape(-1, 3), f(points.reshape(-1, 3)).reshape(points.shape[:-1])


def test_a_rising_table_is_the_isotonic_regression_on_a_line_and_rises_along_all(rng):
    table, weights = rng.normal(size=(2, 6, 5, 4))
    line = rising(table[:, 0, 0], weights[:, 0, 0] ** 2, [0])
    assert line == pytest.approx(isotonic_regression(table[:, 0, 0], weights=weights[:, 0, 0] ** 2).x)
    assert rises(ordered := rising(table, weights**2, [0, 2]), [0, 2])
    assert not rises(ordered, [1])
    assert np.array_equal(rising(ordered, weights**2, [0, 2]), ordered)


def test_a_table_keeps_its_cells_and_never_goes_the_wrong_way(tmp_path):
    (points, values), signs = cells(), {0: 1, 1: -1}
    model = ip.fit_table(NODES, values, monotone={"age": 1, "load": -1})
    assert wrong_lines(model, signs) == 0 < wrong_lines(ip.fit_table(NODES, values), signs)
    assert model(points) == pytest.approx(values.ravel(), abs=1e-12)
    model.save(tmp_path / "m")
    x, rebuilt = (
        points[1:] / 3 + points[:-1] * 2 / 3,
        ip.Surrogate(model.grid, model.values, kernel=model.kernels),
    )
    for other in (ip.load(tmp_path / "m"), pickle.loads(pickle.dumps(model)), rebuilt):
        assert np.array_equal([other(x), other.std(x)], [model(x), model.std(x)])
    assert wrong_lines(ip.Surrogate(model.grid, model.values**2, kernel=model.kernels), signs) == 0


def test_a_hole_gives_way_and_a_cell_that_contradicts_is_named():
    points, values = cells()
    values[3, 1, 2] = np.nan
    model, known = ip.fit_table(NODES, values, monotone={"age": 1}), ~np.isnan(values.ravel())
    assert model(points[known]) == pytest.approx(values.ravel()[known], abs=1e-9)
    with pytest.warns(ip.DataWarning, match=r"at cell \[2\], the output plainly does not rise with 'age'"):
        model = ip.fit_table({"age": [0, 1, 2, 3]}, [0, 3, 2, 4], monotone={"age": 1})
    assert model([0, 1, 2, 3]) == pytest.approx([0, 2.5, 2.5, 4])


def test_a_cubic_that_is_monotone_anyway_stays_and_so_does_its_mean():
    nodes = np.array([1, 1.5, 2.2, 3, 4, 5])
    model = ip.fit_table([nodes], nodes**3, monotone={0: 1})
    assert (model(2.6), model.gradient(2.6)[0], model.mean()) == pytest.approx((2.6**3, 3 * 2.6**2, 39))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_noisy_rows_never_go_the_wrong_way_and_lose_no_accuracy(rng):
    x, test = np.split(rng.uniform([0, 1, 0], [8, 5, 1], (1000, 3)), [150])
    y, signs = f(x) + rng.normal(0, 0.3, 150), {0: 1, 1: -1}
    model, free = (ip.fit_data(x, y, monotone=each) for each in (signs, None))
    assert wrong_lines(model, signs) == 0 < wrong_lines(free, signs)
    assert np.std(model(test) - f(test)) < np.std(free(test) - f(test))
    assert np.mean(np.abs(model(test) - f(test)) < 2 * model.std(test)) > 0.85


@pytest.mark.slow
def test_a_negative_output_over_decades_with_labels(rng):
    x = {"t": rng.random(60), "metal": rng.choice(["steel", "tin", "zinc"], 60)}
    y = -np.exp(-9 * x["t"]) * np.where(x["metal"] == "tin", 5, 1)
    model = ip.fit_data(x, y, monotone={"t": 1})
    assert model(x) == pytest.approx(y, rel=1e-3)


@pytest.mark.slow
def test_rows_that_plainly_contradict_it_are_named(rng):
    x = np.linspace(0, 1, 40)
    with pytest.warns(ip.DataWarning, match="rows 2.*the output plainly does not rise with 'age'"):
        model = ip.fit_data({"age": x}, np.sin(2.6 * x) + rng.normal(0, 0.01, 40), monotone={"age": 1})
    assert wrong_lines(model, {0: 1}) == 0
    assert model.error_estimate > 0.05


def test_a_spline_that_is_too_coarse_says_so_and_has_no_bias(rng, monkeypatch):
    monkeypatch.setattr("interpolet._fitting.shaping._BUDGET", 8)
    monkeypatch.setattr("interpolet._fitting.shaping._LEAST_BUDGET", 8)
    x = rng.random((60, 3))
    with pytest.warns(ip.DataWarning, match="less accurate than the data allow"):
        model = ip.fit_data(
            x, np.sum(x**2, axis=1), bounds=[(0, 1)] * 3, kernel=ip.Matern(4.5, 3), noise=0, monotone={0: 1}
        )
    # The best line misses a square by 1 / √180.
    assert (model.mean(), model.error_estimate) == pytest.approx((1, np.sqrt(3 / 180)), abs=0.02)


@pytest.mark.slow
def test_a_study_keeps_it_and_so_does_refining(tmp_path):
    def ramp(x):
        return np.maximum(x[:, 0] - x[:, 1] ** 2, 0)

    model = ip.fit(ramp, [(0, 1), (-1, 1)], budget=25, monotone={0: 1}, store=tmp_path / "s")
    for each in (model, ip.Study(tmp_path / "s").model(), model.refine(ramp, budget=30)):
        assert wrong_lines(each, {0: 1}) == 0


@pytest.mark.parametrize(
    ("monotone", "error", "match"),
    [
        (["t"], TypeError, "must be a dict"),
        ({"time": 1}, ValueError, "monotone must be one of"),
        ({"t": 2}, ValueError, "1 for rising or -1 for falling"),
        ({"metal": 1}, ValueError, "labels have no order"),
    ],
)
def test_bad_directions_are_refused_before_any_run(monotone, error, match):
    with pytest.raises(error, match=match):
        ip.fit(pytest.fail, {"t": (0, 1), "metal": ip.Choice(["a", "b"])}, budget=9, monotone=monotone)
