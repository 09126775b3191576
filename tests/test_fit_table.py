"""Models of lookup tables."""

import math
import pickle

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.cbook import get_sample_data
from scipy.interpolate import RegularGridInterpolator


def wave(x):
    return np.sin(3 * x[..., 0]) * np.exp(x[..., 1])


def cells(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def assert_honest(model, f, queries):
    misses = model(queries) - f(queries)
    assert 0.3 < model.error_estimate / rms(misses) < 5
    assert np.mean(np.abs(misses) <= 2 * model.std(queries)) >= 0.85


AXES = [np.linspace(0, 1, 23) ** 1.3, np.linspace(1, 0, 14)]


def test_uneven_and_descending_axes(rng):
    model, queries = ip.fit_table(AXES, table := wave(cells(*AXES))), rng.random((500, 2))
    assert model(model.grid.points) == pytest.approx(table.ravel(), abs=1e-13)
    assert np.array_equal(model.values, table.ravel())
    assert rms(model(queries) - wave(queries)) < 1e-6
    assert_honest(model, wave, queries)
    slopes = np.c_[3 * np.cos(3 * queries[:, 0]) * np.exp(queries[:, 1]), wave(queries)]
    assert model.gradient(queries) == pytest.approx(slopes, abs=1e-3)
    assert model.checks.values == pytest.approx(wave(model.checks.points))
    assert 0 < rms(model.checks.predicted - model.checks.values) < 1e-3


def test_moments_against_closed_forms():
    axes = [np.geomspace(1, 3, 40), [3, 2.5, 1.5, 1], [7]]
    model = ip.fit_table(axes, (x := cells(*axes))[..., 0] * x[..., 1] ** 2)
    variance, of_first, of_second = (
        13 / 3 * 121 / 5 - (26 / 3) ** 2,
        (13 / 3) ** 2 / 3,
        4 * (121 / 5 - 169 / 9),
    )
    assert (model.mean(), model.integral(), model.variance()) == pytest.approx((26 / 3, 104 / 3, variance))
    assert model.sobol().first_order == pytest.approx(np.array([of_first, of_second, 0]) / variance, abs=1e-9)
    assert model.sobol().total_order == pytest.approx(
        [1 - of_second / variance, 1 - of_first / variance, 0], abs=1e-9
    )


def test_a_logarithmic_axis_is_found():
    nodes, x = np.geomspace(1e2, 1e7, 11), np.geomspace(1e2, 1e7, 200)
    assert ip.fit_table([nodes], np.log(nodes) ** 2)(x) == pytest.approx(np.log(x) ** 2, rel=1e-9)


def test_terrain_beside_scipy(rng):
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    steps = (np.cumsum(rng.integers(1, 4, count)) for count in heights.shape)
    axes = [
        np.union1d(own[own < count], [0, count - 1]) for own, count in zip(steps, heights.shape, strict=True)
    ]
    table, every = heights[np.ix_(*axes)], cells(*map(np.arange, heights.shape)).reshape(-1, 2)
    model, cubic = ip.fit_table(axes, table), RegularGridInterpolator(axes, table, "cubic")
    misses = model(every) - heights.ravel()
    assert rms(misses) <= 1.02 * rms(cubic(every) - heights.ravel())
    assert 0.5 < model.error_estimate / rms(misses) < 2
    assert np.mean(np.abs(misses) <= 2 * model.std(every) + 1e-9) >= 0.85


@pytest.mark.parametrize("hole", [np.s_[::5, 1::3], np.s_[8:14, 5:9], np.s_[:4, :3], np.s_[10]])
def test_holes_are_filled_and_widen_the_bars(hole):
    table, points = wave(cells(*AXES)), cells(*AXES)[hole].reshape(-1, 2)
    table[hole] = np.nan
    model = ip.fit_table(AXES, table)
    misses = model(points) - wave(points)
    assert np.abs(misses).max() < 2e-3
    assert np.mean(np.abs(misses) <= 2 * model.std(points)) >= 0.85
    assert np.array_equal(model.values, table.ravel(), equal_nan=True)


@pytest.mark.parametrize(
    ("side", "noise"), [(15, None), pytest.param(120, None, marks=pytest.mark.slow), (100, 0.1)]
)
def test_noise_is_averaged_away(side, noise, rng):
    axes = [np.linspace(0, 1, side)] * 2
    table = wave(cells(*axes)) + rng.normal(0, 0.1, (side, side))
    table[3, 4] = np.nan
    model, queries = ip.fit_table(axes, table, noise=noise), rng.random((500, 2))
    assert model.noise == pytest.approx(0.1, rel=0.2)
    assert rms(model(queries) - wave(queries)) < 0.8 / side
    assert_honest(model, wave, queries)
    assert np.array_equal(pickle.loads(pickle.dumps(model))(queries), model(queries))


def test_a_given_kernel_is_its_interpolant(rng):
    kernels, points = [ip.Matern(1.5, 0.3), ip.Anchored(ip.Matern(0.8))], cells(*AXES).reshape(-1, 2)
    model, queries = ip.fit_table(AXES, wave(cells(*AXES)), kernel=kernels), rng.random((20, 2))
    matrix, cross = (
        math.prod(kernel(x[:, None, axis], points[:, axis]) for axis, kernel in enumerate(kernels))
        for x in (points, queries)
    )
    assert model(queries) == pytest.approx(cross @ np.linalg.solve(matrix, wave(points)), abs=1e-8)
    dense = ip.fit_data(points, wave(points), kernel=kernels, noise=0)
    for member in ("std", "gradient"):
        assert getattr(model, member)(queries) == pytest.approx(
            getattr(dense, member)(queries), rel=1e-5, abs=1e-7
        )
    assert (model.amplitude, model.log_likelihood) == pytest.approx((dense.amplitude, dense.log_likelihood))
    assert (model.mean(), model.variance()) == pytest.approx((dense.mean(), dense.variance()), rel=1e-4)


def test_stored_and_rebuilt_tables_are_the_same(rng, tmp_path):
    table = np.stack([wave(cells(*AXES)), np.ones((23, 14))], axis=-1)
    table[5, 5, 0] = np.nan
    (model := ip.fit_table(AXES, table)).save(tmp_path / "model")
    queries = rng.random((9, 2))
    for again in (ip.load(tmp_path / "model"), ip.Surrogate(model.grid, model.values, kernel=model.kernels)):
        assert np.array_equal(again(queries), model(queries))
        assert np.array_equal(again.std(queries), model.std(queries))
    assert np.all(model(queries)[:, 1] == 1)


def test_labelled_arrays_are_matched_by_name():
    a, b = [0.0, 1, 2], [5.0, 6, 7]
    array = xr.DataArray(np.subtract.outer(a, b), {"a": a, "b": b}, name="gap")
    for model in (ip.fit_table(array), ip.fit_table({"b": b, "a": a}, array)):
        assert model({"a": 0.5, "b": 6.5}) == pytest.approx(-6)
        assert model.output_names == ("gap",)


@pytest.mark.parametrize(
    ("axes", "values", "message"),
    [
        ([[0, 2, 1]], [1, 2, 3], r"axes\[0\].*node 2"),
        ({"a": [0, 0]}, [1, 2], r"axes\['a'\]"),
        ([[0, 1], [0, 1, 2]], np.ones((3, 2)), r"\(2, 3\)"),
        ([[0, 1]], [1, np.inf], r"values\[1\] = inf"),
        ([[0, 1]], [np.nan, np.nan], "all NaN"),
    ],
)
def test_bad_tables_name_their_cause(axes, values, message):
    with pytest.raises(ValueError, match=message):
        ip.fit_table(axes, values)


def test_a_step_between_close_nodes_does_not_swing():
    nodes = np.array([0, 1, 2, 3, 4, 4.001, 5, 6, 7, 8])
    assert ip.fit_table([nodes], 1.0 * (nodes > 4))([3.5, 4.5]) == pytest.approx([0, 1])


def test_a_missing_corner_is_tame_and_unsure(rng):
    def f(x):
        return np.sin(6 * x[..., 0]) * np.cos(5 * x[..., 1])

    x, queries = cells(*(axes := [np.linspace(0, 1, 30)] * 2)), rng.random((1000, 2))
    model = ip.fit_table(axes, np.where(x.sum(axis=-1) > 1, np.nan, f(x)))
    assert np.abs(model(queries)).max() < 3
    assert_honest(model, f, queries)


def test_unknown_noise_does_not_hide_a_kink(rng):
    axes, queries = [line := np.linspace(0, 1, 20), line[::5]], rng.random((500, 2)) * [1, 0.7]
    model = ip.fit_table(axes, np.abs(cells(*axes)[..., 0] - 0.43), noise=None)
    assert rms(model(queries) - np.abs(queries[:, 0] - 0.43)) < 4 * model.error_estimate


def test_a_frame_is_matched_by_labels_that_are_the_nodes():
    axes = {"s": [0, 1, 3], "t": [10, 20, 30]}
    frame = pd.DataFrame(np.outer([3, 0, 1], [30, 20, 10]), index=[3, 0, 1], columns=[30, 20, 10])
    for values in (frame, frame.T, frame.rename(columns=str), pd.DataFrame(np.outer(*axes.values()))):
        assert ip.fit_table(axes, values)([[3, 10], [1, 30]]) == pytest.approx([30, 30])
    grid, nodes = ip.TensorGrid([(0, 1)] * 2, 1), np.array([1, 0.5, 0])
    frame = pd.DataFrame(np.add.outer(nodes, 2 * nodes), index=nodes, columns=nodes)
    assert ip.Surrogate(grid, frame, kernel=ip.Matern(1.5))([1, 0.5]) == pytest.approx(2)


def test_row_numbers_are_not_taken_for_nodes():
    records = pd.DataFrame({"s": [2, 0, 1, 3], "y": [20, 0, 10, 30]}).sort_values("s")
    assert ip.fit_table([records.s], records.y)([0, 2]) == pytest.approx([0, 20])
    assert ip.fit_table([[0, 1, 2, 3]], records.set_index("s").y[::-1])([0, 2]) == pytest.approx([0, 20])
