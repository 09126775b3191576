"""What a model offers: shapes, derivatives, moments and error bars."""

import math

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from exact import Exact, queries
from scipy import special

UNIT = [(0, 1)] * 2
KERNEL = ip.Matern(2.5)


def wave(x):
    return np.sin(3 * x[:, 0]) * np.exp(x[:, 1]) + x[:, 1] ** 2


@pytest.fixture(scope="module")
def model():
    return ip.fit(wave, UNIT, level=5, kernel=KERNEL)


def test_matern_is_the_bessel_formula():
    r = np.array([1e-3, 0.2, 1.0])
    for nu in (0.3, 0.5, 2.5, 4, 9.5, 35):
        z = math.sqrt(2 * nu) * r / 0.7
        assert ip.Matern(nu, 0.7)(r, 0) == pytest.approx(
            2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z), rel=1e-9
        )
        assert ip.Matern(nu)(r[:, None], r).diagonal() == pytest.approx(1)
    assert len({ip.Matern(1.5), ip.Matern(1.5, 1)}) == 1


def test_grids():
    assert len(ip.SparseGrid([(0, 1)] * 12, 12)) == 1_079_233_793
    bounds = {"a": (0.1, 0.7), "b": ip.Log(3, 700), "c": (-1, 1)}
    grid, finer = ip.SparseGrid(bounds, 4), ip.SparseGrid(bounds, 5)
    assert np.array_equal(finer.points[: len(grid)], grid.points)
    assert np.array_equal(np.concatenate(list(grid.chunks(7))), grid.points)
    assert len(np.unique(grid.points, axis=0)) == len(grid) == 177
    assert (grid.points.min(axis=0).tolist(), grid.points.max(axis=0).tolist()) == (
        [0.1, 3, -1],
        [0.7, 700, 1],
    )
    assert ip.TensorGrid([(0, 2), (5, 7)], [1, 0]).points.tolist() == [[0, 6], [1, 6], [2, 6]]
    assert len(ip.SparseGrid(UNIT, 2, weights=[1, 2])) == 7


def test_shapes(model, rng):
    x = rng.random((5, 2))
    both = ip.Surrogate(model.grid, np.c_[model.values, 2 * model.values], kernel=KERNEL)
    assert both(x) == pytest.approx(np.c_[model(x), 2 * model(x)])
    assert [np.shape(member(x[0])) for member in (model, both, model.std, both.std, both.gradient)] == [
        (),
        (2,),
        (),
        (2,),
        (2, 2),
    ]
    assert both(np.empty((0, 2))).shape == both.std(np.empty((0, 2))).shape == (0, 2)
    line = ip.fit(lambda x: x[:, 0], [(0, 1)], level=3)
    assert (line([0.3]).shape, np.shape(line(0.3)), line.gradient([0.3, 0.4]).shape) == ((1,), (), (2, 1))
    assert model(x[3]) == model(x)[3]
    assert ip.fit(lambda x: 3 + 0 * x[:, 0], UNIT, level=0)([0, 1]) == 3


def test_an_array_of_the_tensor_shape_is_one_output(rng):
    grid, values = ip.TensorGrid(UNIT, [2, 3]), rng.random((5, 9))
    assert ip.Surrogate(grid, values, kernel=KERNEL)([0.25, 0.875]) == pytest.approx(values[1, 7])


@pytest.mark.parametrize("dtype", [">f8", "f4", "f2", "i2", ">u8", "?", np.longdouble, object])
def test_any_real_array(dtype, rng):
    grid = ip.SparseGrid(UNIT, 3)
    values, x = rng.integers(0, 2, len(grid)), rng.integers(0, 2, (2, 6))
    strided = np.repeat(values, 2).astype(dtype)[::2]
    strided.flags.writeable = False
    assert np.array_equal(
        ip.Surrogate(grid, strided, kernel=KERNEL)(x.astype(dtype).T),
        ip.Surrogate(grid, 1.0 * values, kernel=KERNEL)(1.0 * x.T),
    )


def test_outside(model):
    x = np.array([[0.5, 0.5], [0.2, 1.5]])
    for member in (model, model.std, model.gradient):
        with pytest.raises(ValueError, match=r"x\[1, 1\] = 1.5"):
            member(x)
        assert np.isnan(member(x, outside="nan")).reshape(2, -1).all(axis=1).tolist() == [False, True]
    assert model(x, outside="clip")[1] == model([0.2, 1])
    assert model([np.nextafter(1, 2), np.nextafter(0, -1)]) == model([1, 0])


def test_frames_are_matched_by_name(rng):
    named = ip.fit(wave, {"a": (0, 1), "b": (0, 1)}, level=3)
    x = rng.random((4, 2))
    assert np.array_equal(named(pd.DataFrame({"extra": 1, "b": x[:, 1], "a": x[:, 0]})), named(x))
    with pytest.raises(ValueError, match="no column 'b'"):
        named(pd.DataFrame({"a": [0.5], "c": [0.5]}))


def test_the_callers_array_is_not_kept(rng):
    grid = ip.SparseGrid(UNIT, 4)
    model = ip.Surrogate(grid, values := rng.random(len(grid)), kernel=KERNEL)
    before, kept = model([0.3, 0.3]), values.copy()
    values[:] = 0
    assert model([0.3, 0.3]) == before
    assert np.array_equal(model.values, kept)


@pytest.mark.parametrize("kernel", [ip.Matern(0.8, 0.5), ip.Matern(2, 3), ip.Anchored(ip.Matern(2.5, 10))])
@pytest.mark.parametrize("level", [3, 9])
def test_gradients_are_difference_quotients(kernel, level, rng):
    grid = ip.SparseGrid([(-2, 3), ip.Log(1, 50)], level)
    model = ip.Surrogate(grid, rng.random((len(grid), 2)), kernel=kernel)
    x, step = rng.uniform([-1.9, 1.1], [2.9, 49], (30, 2)), 3e-7
    quotients = np.stack(
        [(model(x + step * e) - model(x - step * e)) / (2 * step) for e in np.eye(2)], axis=-1
    )
    assert np.abs(model.gradient(x) - quotients).max() <= 1e-5 * np.abs(quotients).max()


def test_a_rough_kernel_has_no_gradient():
    with pytest.raises(ValueError, match="no derivative"):
        ip.fit(wave, UNIT, level=2, kernel=ip.Matern(0.5)).gradient([0.3, 0.3])


def quadrature(level):
    """Gauss points in each cell, crowded to its ends, where the interpolant is not smooth."""
    t, w = np.polynomial.legendre.leggauss(14 if level < 8 else 8)
    t = (t + 1) / 2
    cells = np.arange(2**level)[:, None]
    return ((cells + t * t * (3 - 2 * t)) / 2**level).ravel(), np.tile(
        3 * w * t * (1 - t), 2**level
    ) / 2**level


@pytest.mark.parametrize(
    "kernel",
    [ip.Matern(0.7, 0.3), ip.Anchored(ip.Matern(2.5, 10)), [ip.Anchored(ip.Matern(1.5)), ip.Matern(3, 2)]],
)
@pytest.mark.parametrize(("level", "weights"), [(4, None), (9, [1, 3]), (8, [3, 1])])
@pytest.mark.slow
def test_moments_against_quadrature(kernel, level, weights, rng):
    grid = ip.SparseGrid([(0, 2), ip.Log(1, math.e**2)], level, weights=weights)
    model = ip.Surrogate(grid, rng.random(len(grid)), kernel=kernel)
    (s, u), (t, v) = map(quadrature, grid.levels)
    table = model(np.stack(np.meshgrid(2 * s, np.exp(2 * t), indexing="ij"), axis=-1).reshape(-1, 2)).reshape(
        len(s), len(t)
    )
    mean = u @ table @ v
    variance = u @ (table - mean) ** 2 @ v
    first = np.array([u @ (table @ v - mean) ** 2, (u @ table - mean) ** 2 @ v]) / variance
    assert (model.mean(), model.variance()) == pytest.approx((mean, variance), rel=1e-5)
    assert model.integral() == pytest.approx(4 * u @ table @ (v * np.exp(2 * t)), rel=1e-5)
    assert model.sobol().first_order == pytest.approx(first, abs=1e-5)
    assert model.sobol().total_order == pytest.approx(1 - first[::-1], abs=1e-5)


@pytest.mark.parametrize("kernel", [None, KERNEL])
def test_a_constant_output_has_zero_indices(kernel):
    model = ip.fit(lambda x: np.c_[wave(x), np.full(len(x), 7.0)], UNIT, level=4, kernel=kernel)
    assert not np.any(model.sobol().first_order[1])
    assert not np.any(model.sobol().total_order[1])
    assert model.sobol().total_order[0].sum() >= 1


@pytest.mark.parametrize(
    ("kernels", "level"),
    [
        ([ip.Anchored(ip.Matern(1.5, 0.5), 4), ip.Anchored(ip.Matern(3.5, 3), 0.01)], 4),
        ([ip.Matern(0.3, 1e-3)], 8),
        ([ip.Matern(1, 1e-3)], 4),
        ([ip.Anchored(ip.Matern(2.9, 100), 2)], 8),
    ],
)
@pytest.mark.slow
def test_std_and_likelihood_against_a_dense_process(kernels, level, rng):
    grid = ip.SparseGrid([(0, 1)] * len(kernels), level)
    values, x, size = rng.random(len(grid)), queries(rng, grid.dim, level), len(grid)
    model, exact = ip.Surrogate(grid, values, kernel=kernels), Exact(kernels, grid.points, values)
    squared = exact.norm_squared()[0] / size
    std = math.sqrt(squared) * exact.power(x)
    assert model.std(x) == pytest.approx(std, abs=1e-4 * std.max())
    assert model.log_likelihood == pytest.approx(
        -0.5 * (size * (1 + math.log(2 * math.pi * squared)) + exact.logdet()), abs=1e-5 * size
    )


@pytest.mark.parametrize("scale", [1e-150, 1e150])
@pytest.mark.parametrize("options", [{"level": 4}, {"level": 9, "kernel": ip.Matern(1.2)}, {"budget": 100}])
@pytest.mark.slow
def test_extreme_values_scale(scale, options, rng):
    # A power of two scales without rounding.
    scale, x = 2.0 ** round(math.log2(scale)), rng.random((5, 2))
    plain, scaled = ip.fit(wave, UNIT, **options), ip.fit(lambda x: scale * wave(x), UNIT, **options)
    assert scaled(x) / scale == pytest.approx(plain(x), rel=1e-9)
    assert scaled.std(x) / scale == pytest.approx(plain.std(x), rel=1e-3)
    assert scaled.variance() / scale**2 == pytest.approx(plain.variance())
    assert scaled.error_estimate / scale == pytest.approx(plain.error_estimate, rel=1e-3)


def test_a_thousand_inputs(rng):
    slopes = rng.random(1000)
    model = ip.fit(lambda x: x @ slopes, [(0, 1)] * 1000, level=1)
    x = rng.random((3, 1000))
    assert model(x) == pytest.approx(x @ slopes, rel=1e-3)
    assert model.sobol().first_order == pytest.approx(slopes**2 / (slopes**2).sum(), rel=1e-2)


GRID = ip.SparseGrid(UNIT, 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ip.Surrogate(GRID, [1, 2, np.nan, 4, np.inf]), ValueError, r"values\[2\] = nan"),
        (
            lambda: ip.Surrogate(GRID, np.ma.masked_equal([1, 2, 3, 4, 5], 4)),
            ValueError,
            r"masked.*values\[3\]",
        ),
        (lambda: ip.Surrogate(GRID, np.ones(5) * 1j), TypeError, "values.*real"),
        (lambda: ip.Surrogate(GRID, list("abcde")), TypeError, "values.*real"),
        (lambda: ip.Surrogate(GRID, np.ones(4)), ValueError, r"values.*\(5,\)"),
        (lambda: ip.Surrogate(GRID, np.ones(5), kernel=[KERNEL] * 3), ValueError, "kernel"),
        (lambda: ip.Surrogate(GRID, np.ones(5), kernel=np.minimum), TypeError, "wrap"),
        (lambda: ip.Surrogate(GRID, np.ones(5), tol=0), ValueError, "tol"),
        (lambda: ip.Surrogate(GRID, np.ones(5))(np.ones((2, 3))), ValueError, "transpose"),
        (lambda: ip.Surrogate(GRID, np.ones(5))([0, np.nan], outside="clip"), ValueError, "finite"),
        (lambda: ip.Surrogate(GRID, np.ones(5))([0, 0], outside="wrap"), ValueError, "outside"),
        (lambda: ip.fit(wave, [(300, 400), (5, 6)], level=0)([0.5, 0.5]), ValueError, "unit coordinates"),
        (lambda: ip.SparseGrid([(1, 0)], 1), ValueError, "low < high"),
        (lambda: ip.SparseGrid([(1, 1)], 1), ValueError, "low < high"),
        (lambda: ip.SparseGrid([], 1), ValueError, "bounds"),
        (lambda: ip.SparseGrid([(1, 1 + 1e-15)], 5), ValueError, "too narrow"),
        (lambda: ip.SparseGrid(UNIT, -1), ValueError, "level"),
        (lambda: ip.SparseGrid(UNIT, 27), ValueError, "level"),
        (lambda: ip.SparseGrid(UNIT, 2.0), TypeError, "level"),
        (lambda: ip.SparseGrid(UNIT, 2, weights=[1, 0]), ValueError, "weights"),
        (lambda: ip.SparseGrid([(0, 1)] * 10_001, 0), ValueError, "10000"),
        (lambda: ip.Log(0, 1), ValueError, "positive"),
        (lambda: ip.Matern(math.inf), ValueError, "nu"),
        (lambda: ip.Matern(1, 0), ValueError, "length_scale"),
        (lambda: ip.fit(wave, UNIT), ValueError, "budget"),
        (lambda: ip.fit(lambda x: x.T, UNIT, level=2), ValueError, "shape"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_one_point_is_answered_as_in_a_batch(rng):
    grid = ip.SparseGrid({"a": (-1, 3), "b": ip.Log(0.1, 70), "c": 2.0}, 4)
    x = np.r_[grid.points[:9], np.c_[rng.uniform(0.1, 3, (9, 2)), np.full(9, 2.0)]]
    for values in (rng.random(len(grid)), rng.random((len(grid), 2, 3))):
        model = ip.Surrogate(grid, values, kernel=ip.Matern(0.3))
        for form in (
            np.array,
            list,
            tuple,
            lambda point: np.repeat(point, 2)[::2],
            lambda x: x.astype(">f8"),
        ):
            singly = [model(form(point)) for point in x]
            assert np.array_equal(singly, model(x))
            assert type(singly[0]) is type(model(x)[0])
    for wrong, cause in (([3.5, 1.0, 2.0], "outside"), ([np.nan, 1.0, 2.0], "finite"), ([0.0, 1.0], "shape")):
        with pytest.raises(ValueError, match=cause):
            model(np.array(wrong))
