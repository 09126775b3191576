"""Kernels given as functions, and perturbed nodes."""

import interpolet as ip
import numpy as np
import pytest
import scipy.linalg
from exact import Exact, kernel_value, queries
from flint import arb


class Warped:
    """A Matérn kernel with a warped argument and a varying scale."""

    def __init__(self, nu):
        self.inner, self.calls, self.pairs = ip.Matern(nu, 0.5), 0, 0

    def __call__(self, x, y):
        self.calls, self.pairs = self.calls + 1, self.pairs + len(x)
        return (1 + x) * (1 + y) * self.inner(x + x * x / 2, y + y * y / 2)

    def exact(self, x, y):
        x, y = arb(x), arb(y)
        return (1 + x) * (1 + y) * kernel_value(self.inner, x + x * x / 2, y + y * y / 2)


pytestmark = pytest.mark.slow


def perturbed(level):
    t = np.linspace(0, 1, 2**level + 1)
    return t + 0.15 * t * (1 - t) * np.cos(3 * t)


@pytest.mark.parametrize(("nu", "level"), [(0.5, 8), (0.8, 6), (1.5, 5), (2.5, 3)])
def test_surrogates_are_exact(nu, level, rng):
    grid, kernel = ip.SparseGrid([(0, 1)], level), ip.Kernel(Warped(nu), nu=nu)
    values, x = rng.uniform(-1, 1, len(grid)), queries(rng, 1, level)
    model, exact = ip.Surrogate(grid, values, kernel=kernel), Exact([kernel], grid.points, values)
    assert np.abs(model(x) - exact(x)).max() <= 1e-8
    assert model.std(x) / model.amplitude == pytest.approx(exact.power(x), abs=1e-4 * exact.power(x).max())


@pytest.mark.parametrize("build", [ip.Surrogate, ip.combination_technique])
def test_several_inputs(build, rng):
    grid, kernels = (
        ip.SparseGrid([(0, 1)] * 2, 4),
        [ip.Anchored(ip.Kernel(Warped(1.5), nu=1.5)), ip.Kernel(Warped(0.5), nu=0.5)],
    )
    values, x = rng.uniform(-1, 1, len(grid)), queries(rng, 2, 4)
    assert (
        np.abs(build(grid, values, kernel=kernels)(x) - Exact(kernels, grid.points, values)(x)).max() <= 1e-8
    )


def test_brownian_motion_interpolates_linearly_on_a_fine_level(rng):
    grid, x = ip.TensorGrid([(0, 1)], 12), rng.random(300)
    values = rng.uniform(-1, 1, len(grid))
    model = ip.Surrogate(grid, values, kernel=ip.Kernel(lambda x, y: 1 + np.minimum(x, y), nu=0.5))
    assert np.abs(model(x) - np.interp(x, grid.points[:, 0], values)).max() <= 1e-8


def test_calls_are_few_and_grow_linearly():
    counts = []
    for level in (11, 13):
        ip.compress(ip.Kernel(function := Warped(0.5), nu=0.5), level, tol=1e-3)
        assert function.pairs / function.calls > 10_000
        counts.append(function.pairs)
    assert counts[1] < 6 * counts[0]


@pytest.mark.parametrize(
    ("kernel", "nodes"), [(ip.Kernel(Warped(0.5), nu=0.5), None), (ip.Matern(0.7, 0.3), perturbed(10))]
)
def test_compressed_against_dense(kernel, nodes, rng):
    K = ip.compress(kernel, 10, tol=1e-6, nodes=nodes)
    dense, f, x = kernel(K.nodes[:, None], K.nodes), rng.uniform(-1, 1, K.shape[0]), rng.random(200)
    exact = K.basis @ (K.basis @ dense).T
    whitened = np.linalg.solve(
        factor := np.linalg.cholesky(exact), np.linalg.solve(factor, K.to_scipy().toarray() - exact).T
    )
    assert np.linalg.norm(whitened, 2) <= 1e-6
    assert K.nnz < 0.5 * K.shape[0] ** 2
    assert K.interpolant(f)(x) == pytest.approx(
        kernel(x[:, None], K.nodes) @ np.linalg.solve(dense, f), abs=1e-5
    )


def test_rounding_is_detected(rng):
    grid, kernel = ip.SparseGrid([(0, 1)], 10), ip.Kernel(Warped(2.5), nu=2.5)
    with pytest.raises(ip.PrecisionError, match="level"):
        ip.Surrogate(grid, rng.random(len(grid)), kernel=kernel)
    with pytest.raises(ip.PrecisionError, match="level"):
        ip.compress(kernel, 10)


@pytest.mark.parametrize("level", [3, 9])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y: np.exp(-np.abs(x - y)) * (1 + 0.1 * x), "symmetric"),
        (lambda x, y: np.abs(x - y) + 0.1, "definite"),
        (lambda x, y: -np.exp(-np.abs(x - y)), "definite"),
        (lambda x, y: np.where(x == y, 1, np.nan), "finite"),
        (lambda x, y: 1.0, "shape"),
    ],
)
def test_bad_kernels_are_refused(function, message, level):
    grid, kernel = ip.SparseGrid([(0, 1)], level), ip.Kernel(function, nu=0.5)
    with pytest.raises(ValueError, match=message):
        ip.compress(kernel, level)
    with pytest.raises(ValueError, match=message):
        ip.Surrogate(grid, np.ones(len(grid)), kernel=kernel)


def test_an_exception_in_the_kernel_arrives_intact():
    own = KeyError("mine")

    def function(x, y):
        raise own

    with pytest.raises(KeyError) as caught:
        ip.compress(ip.Kernel(function, nu=0.5), 9)
    assert caught.value is own


@pytest.mark.parametrize(
    "nodes", [[0, 0.5, 0.25, 0.75, 1], [0, 0.25, 0.25, 0.75, 1], [0, 0.5, 1], [0, 0.25, 0.5, 0.75, 1.5]]
)
def test_bad_nodes_are_refused(nodes):
    with pytest.raises(ValueError, match="nodes"):
        ip.compress(ip.Matern(0.5), 2, nodes=nodes)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: np.exp(-abs(x - y)) + 0.5 * np.exp(-abs(x + y - 1)),
        lambda x, y: np.maximum(1 - abs(x - y) / 0.3, 0),
        lambda x, y: np.maximum(1 - abs(x - y) / 0.97, 0),
        lambda x, y: (1 + abs(x - 0.3)) * (1 + abs(y - 0.3)) * np.exp(-abs(x - y)),
    ],
)
@pytest.mark.parametrize("level", [7, 9])
def test_kinks_off_the_diagonal_are_exact_or_refused(function, level, rng):
    grid, kernel, x = ip.TensorGrid([(0, 1)], level), ip.Kernel(function, nu=0.5), np.linspace(0, 1, 1999)
    values, dense = rng.uniform(-1, 1, len(grid)), kernel(grid.points, grid.points.T)
    u = np.linalg.solve(dense, values)
    for compute, expected in (
        (lambda: ip.Surrogate(grid, values, kernel=kernel)(x), kernel(x[:, None], grid.points.T) @ u),
        (lambda: ip.compress(kernel, level, tol=1e-9).solve(values) / np.abs(u).max(), u / np.abs(u).max()),
    ):
        try:
            found = compute()
        except ip.PrecisionError as error:
            found = str(error)
        if level > 7 and isinstance(found, str):
            assert "not smooth away from the diagonal" in found
        else:
            assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("level", "nodes"), [(9, None), (7, perturbed(7))])
def test_an_anchored_kernel_compresses(level, nodes, rng):
    K = ip.compress(kernel := ip.Anchored(ip.Matern(0.7), 2), level, nodes=nodes)
    f, x = rng.uniform(-1, 1, K.shape[0]), np.linspace(0.45, 0.55, 99)
    u = np.linalg.solve(kernel(K.nodes[:, None], K.nodes), f)
    assert np.linalg.norm(K.solve(f) - u) <= 1e-5 * np.linalg.norm(u)
    assert K.interpolant(f)(x) == pytest.approx(kernel(x[:, None], K.nodes) @ u, abs=1e-6)


def two_spots(x):
    return np.exp(-(((x - 0.3) / 0.01) ** 2)) + np.exp(-(((x - 0.8) / 0.01) ** 2))


def test_a_stationary_kernel_is_asked_for_a_few_values_a_node():
    asked = []

    def function(x, y):
        asked.append(len(x))
        return np.exp(-np.abs(x - y))

    K, known = (
        ip.compress(own, 13, compression=ip.Compression())
        for own in (ip.Kernel(function, nu=0.5), ip.Matern(0.5))
    )
    assert sum(asked) < 6 * K.shape[0]
    assert abs(K.to_scipy() - known.to_scipy()).max() < 1e-12


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: np.exp(-abs(x - y)),
        lambda x, y: np.exp(-abs(x - y)) * (1.5 + np.cos(90 * (x - y))),
        lambda x, y: (
            np.exp(-abs(x - y)) + sum(np.exp(-(((abs(x - y) - k / 2) / 0.02) ** 2)) for k in range(3))
        ),
        lambda x, y: np.exp(-abs(x - y)) + np.exp(-((x - 0.6) ** 2 + (y - 0.6) ** 2) / 0.02**2),
        lambda x, y: np.exp(-abs(x - y)) + two_spots(x) * two_spots(y),
    ],
)
def test_stationary_kernels_and_nearly_stationary_ones_against_dense(function, rng):
    K = ip.compress(ip.Kernel(function, nu=0.5), 10, tol=1e-6)
    u = np.linalg.solve(function(K.nodes[:, None], K.nodes), f := rng.uniform(-1, 1, K.shape[0]))
    assert np.linalg.norm(K.solve(f) - u) <= 1e-5 * np.linalg.norm(u)


@pytest.mark.parametrize(
    ("sharpness", "level", "order", "tol"), [(200, 8, 8, 1e-3), (200, 9, 10, 1e-4), (50, 8, None, 1e-3)]
)
def test_a_ridge_across_the_corners_is_kept(sharpness, level, order, tol):
    def function(x, y):
        return np.exp(-abs(x - y)) + np.exp(-sharpness * np.sin(4 * (x - y)) ** 2)

    K = ip.compress(ip.Kernel(function, nu=0.5), level, order=order, tol=tol)
    basis = K.basis.toarray()
    whole = basis @ function(K.nodes[:, None], K.nodes) @ basis.T
    assert scipy.linalg.eigvalsh(K.to_scipy().toarray(), whole) == pytest.approx(1, abs=tol)
