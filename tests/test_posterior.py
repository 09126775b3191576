"""One contract for every engine: its posterior is the dense one, and its draws follow it."""

import functools
import math

import interpolet as ip
import numpy as np
import pytest
from exact import Exact
from interpolet._answers import draws
from interpolet._fitting.engines import fit
from interpolet._grids.free import ScatteredSet
from interpolet._grids.grids import grid_of
from interpolet._inputs.box import Box
from interpolet._posterior.interface import Selection, Settings
from interpolet._posterior.observations import Observations
from interpolet._posterior.transforms import Transform
from interpolet._scattered import engine
from interpolet._scattered.hyperparameters import Approximation, ProcessHyperparameters, Sum, Term
from interpolet._surrogate.model import assembled
from interpolet._surrogate.outputs import Outputs
from interpolet._surrogate.storage import Contents
from interpolet._vecchia import solvers
from interpolet._vecchia.hyperparameters import Component, FieldHyperparameters

SQUARE = [(0, 1)] * 2
X, Z, ROWS = (np.random.default_rng(seed).random((count, 2)) for seed, count in enumerate((14, 9, 60)))
NODES = [np.array([0, 0.1, 0.35, 0.5, 0.8, 1]), np.array([1, 0.7, 0.55, 0.2, 0])]
PLAIN = [ip.Matern(1.5, 0.4), ip.Matern(2.5, 0.3)]
ANCHORED = [ip.Anchored(ip.Matern(2.5, 0.5), 2), ip.Anchored(ip.Matern(0.8, 1), 0.3)]
BROWNIAN = [ip.Kernel(lambda x, y: 1 + np.minimum(x, y), nu=0.5), ip.Matern(1.5)]
LEARNT, NOISE = Sum((1.2, 0.0), (Term(1.5, 1.0, (0.5, 0.8)),)), 1e-3


def f(x):
    return np.sin(3 * x[:, 0]) * np.exp(x[:, -1]) + 4


def product(kernels):
    return lambda a, b: math.prod(kernel(a[:, None, axis], b[:, axis]) for axis, kernel in enumerate(kernels))


def learnt(a, b):
    """`LEARNT`, written out; with a large constant for the unknown mean."""
    a, b = (np.c_[np.log1p(math.expm1(1.2) * x[:, 0]) / 1.2 / 0.5, x[:, 1] / 0.8] for x in (a, b))
    r = math.sqrt(3) * np.linalg.norm(a[:, None] - b, axis=-1)
    return (1 + r) * np.exp(-r)


def on_grid(grid, kernels):
    return ip.Surrogate(grid, f(grid.points), kernel=kernels), product(kernels), 0


def conditioned(hyper, y=None):
    """On `ROWS`, without a search."""
    data = Observations.of(ScatteredSet(Box(SQUARE), ROWS), f(ROWS) if y is None else y)
    return assembled(
        Contents(grid_of(data.points), fit(data, Settings(), Selection.shared(hyper, 1)), Outputs(()))
    )


def approximated(way):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "DENSE_LIMIT", 20)
        return conditioned(ProcessHyperparameters(LEARNT, NOISE, approximation=way))


def sparse_factor():
    component = Component.of(1.5, 1.0, np.array([[2.0, 1], [0, 1.5]]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solvers, "DENSE_SITES", 20)
        return conditioned(FieldHyperparameters((component,), NOISE, (0, 1)))


def table(**options):
    cells = f(np.stack(np.meshgrid(*NODES, indexing="ij"), -1).reshape(-1, 2)).reshape(6, 5)
    return ip.fit_table(NODES, cells * options.pop("holes", 1), **options)


def with_noise():
    model = ip.fit_data(ROWS, f(ROWS), bounds=SQUARE, kernel=PLAIN, noise=(noise := 0.02 + 0.1 * ROWS[:, 0]))
    return model, product(PLAIN), (noise / model.amplitude) ** 2


# Each gives a model, its kernel, and its noise over its amplitude's square.
EXACT = {
    "sparse grid": lambda: on_grid(ip.SparseGrid(SQUARE, 4), PLAIN),
    "anchored grid": lambda: on_grid(ip.SparseGrid(SQUARE, 4, weights=[1, 1.5]), ANCHORED),
    "callable on a grid": lambda: on_grid(ip.SparseGrid(SQUARE, 3), BROWNIAN),
    "tensor grid": lambda: on_grid(ip.TensorGrid(SQUARE, [2, 3]), ANCHORED),
    "fine level": lambda: on_grid(ip.TensorGrid(SQUARE, [9, 1]), [ip.Matern(0.5, 0.05), ip.Matern(1.5)]),
    "rows": lambda: (ip.fit_data(ROWS, f(ROWS), bounds=SQUARE, kernel=PLAIN, noise=0), product(PLAIN), 0),
    "noisy rows": with_noise,
    "table": lambda: (table(kernel=ANCHORED), product(ANCHORED), 0),
}
OTHERS = {
    "learnt": lambda: conditioned(ProcessHyperparameters(LEARNT, NOISE)),
    "logarithmic": lambda: conditioned(
        ProcessHyperparameters(LEARNT, 0.1, Transform.NEGATIVE_LOG), -np.exp(np.sin(9 * ROWS.sum(axis=1)))
    ),
    "low rank": lambda: approximated(Approximation(20, None, 0.0, False)),
    "local": lambda: approximated(Approximation(0, LEARNT, NOISE, False)),
    "sparse factor": sparse_factor,
    "spline": table,
    "spline with a hole": lambda: table(holes=np.where(np.arange(30).reshape(6, 5) == 12, np.nan, 1)),
    "smooth grid": lambda: ip.fit(f, SQUARE, level=5),
    "adaptive grid": lambda: ip.fit(f, SQUARE, budget=60, design="grid"),
    "failures": lambda: ip.fit(
        lambda x: np.where(x[:, 0] > 0.8, np.nan, f(x)), SQUARE, level=4, failures="fill"
    ),
    "corrected": lambda: ip.fit_data(ROWS[:8], f(ROWS[:8]) + ROWS[:8, 0] ** 2, coarse=model_of("spline")),
    "gradients": lambda: ip.fit_data(
        ROWS[:4], f(ROWS[:4]), bounds=SQUARE, gradients=model_of("spline").gradient(ROWS[:4])
    ),
    "monotone": lambda: table(monotone={1: 1}),
    "constant": lambda: ip.fit_data(ROWS, np.ones(60), bounds=SQUARE, noise=0.1),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")


@functools.cache
def model_of(name):
    return EXACT[name]()[0] if name in EXACT else OTHERS[name]()


def correlation(covariance):
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


@pytest.mark.parametrize("name", EXACT)
def test_the_posterior_is_the_dense_one(name):
    model, kernel, noise = EXACT[name]()
    points, y, square = model.grid.points, model.values, model.amplitude**2
    # Pairs within a cell of the finest level, too.
    z = np.r_[Z, np.clip(X[:5] + 4e-4, 0, 1)]
    matrix = kernel(points, points) + noise * np.eye(len(y))
    weights = np.linalg.solve(matrix, kernel(points, X)).T
    expected = square * (kernel(X, z) - weights @ kernel(points, z))
    assert model(X) == pytest.approx(weights @ y, abs=1e-7)
    assert model.covariance(X, z) == pytest.approx(expected, abs=2e-5 * model.std(X).max() ** 2)
    deviance = np.linalg.slogdet(2 * math.pi * square * matrix)[1] + y @ np.linalg.solve(matrix, y) / square
    assert model.log_likelihood == pytest.approx(-deviance / 2, rel=1e-6)


@pytest.mark.parametrize("name", ["learnt", "local"])
def test_a_learnt_kernel_has_the_dense_mean_and_correlation(name):
    """Local kriging is exact where every row is a neighbour. It subtracts the sample mean."""
    model, y, constant = model_of(name), f(ROWS), 1e5 * (name == "learnt")
    weights = np.linalg.solve(
        learnt(ROWS, ROWS) + constant + NOISE * np.eye(60), learnt(ROWS, X) + constant
    ).T
    assert model(X) == pytest.approx(y.mean() + weights @ (y - y.mean()), abs=1e-6)
    expected = learnt(X, X) + constant - weights @ (learnt(ROWS, X) + constant)
    assert correlation(model.covariance(X)) == pytest.approx(correlation(expected), abs=1e-4)


def test_a_low_rank_process_with_every_row_has_the_dense_correlation():
    model = approximated(Approximation(60, None, 0.0, False))
    used = ROWS[~(ROWS[:, None] == model.checks.points).all(axis=-1).any(axis=1)]
    expected = learnt(X, X) - learnt(X, used) @ np.linalg.solve(
        learnt(used, used) + NOISE * np.eye(57), learnt(used, X)
    )
    assert correlation(model.covariance(X)) == pytest.approx(correlation(expected), abs=1e-2)


def test_a_spline_has_the_correlation_of_its_matern_limit():
    nodes, x = np.array([0, 0.1, 0.35, 0.5, 0.8, 0.9, 1])[:, None], X[:, :1]
    model, kernel = ip.fit_table([nodes[:, 0]], np.exp(nodes[:, 0])), product([ip.Matern(1.5, 30)])
    expected = kernel(x, x) - kernel(x, nodes) @ np.linalg.solve(kernel(nodes, nodes), kernel(nodes, x))
    assert correlation(model.covariance(x)) == pytest.approx(correlation(expected), abs=1e-2)


@pytest.mark.parametrize(("nu", "length", "level"), [(2.5, 10, 6), (5.5, 10, 4), (8.5, 3, 3)])
def test_correlations_keep_their_digits_where_doubles_have_none(nu, length, level):
    grid, x = ip.SparseGrid([(0, 1)], level), np.array([0.301, 0.305, 0.33, 0.4, 0.46, 0.93])
    model = ip.Surrogate(grid, np.sin(grid.points[:, 0]), kernel=ip.Matern(nu, length), tol=1e-4)
    expected = Exact(model.kernels, grid.points, model.values).covariance(x)
    assert expected.diagonal().max() < 1e-13
    assert correlation(model.covariance(x)) == pytest.approx(correlation(expected), abs=1e-3)


@pytest.mark.parametrize("name", [*EXACT, *OTHERS])
def test_the_covariance_is_one(name):
    model = model_of(name)
    x = np.r_[X, Z, X[:2], model.grid.points[:3]]
    covariance = model.covariance(x)
    assert covariance.diagonal() == pytest.approx(model.std(x) ** 2, rel=1e-9, abs=1e-300)
    assert np.array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance).min() > -1e-7 * covariance.max()
    assert model.covariance(X, Z) == pytest.approx(covariance[:14, 14:23], abs=1e-6 * covariance.max())


def assert_moments(sample, mean, covariance, slack=0.0):
    """To five standard errors, which the sample's own fourth moments give."""
    std, count = np.sqrt(covariance.diagonal()), len(sample)
    scores = (sample - mean) / std
    products = scores[:, :, None] * scores[:, None]
    assert np.abs(scores.mean(axis=0)).max() < 5 / math.sqrt(count)
    excess = np.abs(products.mean(axis=0) - correlation(covariance)) - 5 * products.std(axis=0) / math.sqrt(
        count
    )
    assert excess.max() < slack


@pytest.mark.parametrize("name", [*EXACT, *OTHERS])
def test_draws_have_the_mean_and_the_covariance(name):
    model = model_of(name)
    sample = model.sample(X, 20_000, rng=0)
    assert_moments(sample, model(X), model.covariance(X))
    assert np.all(sample < 0) or name != "logarithmic"


@pytest.mark.parametrize("name", ["sparse grid", "learnt", "logarithmic", "spline", "adaptive grid"])
def test_draws_at_many_points_come_in_blocks(name, monkeypatch, rng):
    monkeypatch.setattr(draws, "_EXACT", 300)
    monkeypatch.setattr(draws, "_BLOCK", 150)
    model, x = model_of(name), rng.random((1000, 2))
    seen = np.r_[np.argsort(np.linalg.norm(x - 0.4, axis=1))[:15], np.arange(15)]
    assert_moments(model.sample(x, 4000, rng=1)[:, seen], model(x[seen]), model.covariance(x[seen]), 0.02)


def test_shapes_seeds_and_bad_arguments():
    grid = ip.SparseGrid(SQUARE, 3)
    model = ip.Surrogate(grid, np.outer(f(grid.points), [1, 10, 100]), kernel=PLAIN)
    model.output_names = ["a", "b", "c"]
    assert model.covariance(X, Z).shape == (3, 14, 9)
    assert model.covariance(X, Z, output="b") == pytest.approx(100 * model.covariance(X, Z, output=0))
    assert (model.covariance(X[0], Z).shape, model.covariance(X[:0]).shape) == ((3, 9), (3, 0, 0))
    assert (model.sample(X).shape, model.sample(X[0], 5, output="c").shape) == ((1, 14, 3), (5,))
    assert np.array_equal(model.sample(X, 2, 7), model.sample(X, size=2, rng=np.random.default_rng(7)))
    assert np.array_equal(*model.sample(X[[0, 0]], 3, output=0).T)
    assert model.sample(grid.points, output=0)[0] == pytest.approx(f(grid.points))
    with pytest.raises(ValueError, match="outside"):
        model.covariance(X, Z + 1)
    with pytest.raises(ValueError, match="size"):
        model.sample(X, -1)
    with pytest.raises(MemoryError, match="covariance"):
        model.covariance(np.zeros((300_000, 2)))


def test_the_risk_follows_the_runs():
    model = model_of("failures")
    assert model.risk(model.failed) == pytest.approx(1)
    assert model.risk(model.runs.points) == pytest.approx(0)
    assert model.risk([0.2, 0.4]) == 0
    assert model.risk([0.97, 0.45]) > 0.9
    assert np.isnan(model.risk([2, 0], outside="nan"))
    assert model_of("spline with a hole").risk(X).tolist() == [0] * 14
