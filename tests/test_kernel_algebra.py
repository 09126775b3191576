"""Sums and products of kernels, `Radial` and `Periodic`, beside scikit-learn's."""

import pickle

import interpolet as ip
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

X, ROWS = (np.random.default_rng(seed).random((count, 2)) for seed, count in enumerate((10, 50)))
Y = np.sin(4 * ROWS[:, 0]) + ROWS[:, 1]
MIXTURE = ip.Matern(1.5, 0.5) + 0.1 * ip.Matern(0.5, 2) * ip.Periodic(0.3, 0.8)
SK_MIXTURE = sk.Matern(0.5, nu=1.5) + 0.1 * sk.Matern(2, nu=0.5) * sk.ExpSineSquared(0.8, 0.3)


def along(*kernels):
    return lambda a, b: kernels[0](a[:, :1], b[:, :1]) * kernels[-1](a[:, 1:], b[:, 1:])


def brownian(x, y):
    return 1 + np.minimum(x, y)


def on_rows(kernel):
    return ip.fit_data(ROWS, Y, bounds=[(0, 1)] * 2, kernel=kernel, noise=0)


def test_they_evaluate_as_scikit_learn_s():
    assert MIXTURE(X[:, :1], ROWS[:, 0]) == pytest.approx(SK_MIXTURE(X[:, :1], ROWS[:, :1]))
    assert (np.float64(2) * ip.Radial(0.7, 0.3))(0.1, 0.4) == pytest.approx(
        2 * sk.Matern(nu=0.7)([[0]], [[1]])[0, 0]
    )
    assert ip.Radial(2.5, [0.3, 2])(X[:, None], ROWS) == pytest.approx(sk.Matern([0.3, 2], nu=2.5)(X, ROWS))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ip.Radial(1.5, [0.3, 2]), sk.Matern([0.3, 2], nu=1.5)),
        (ip.Radial(0.8, 0.4), sk.Matern(0.4, nu=0.8)),
        ([MIXTURE, ip.Radial(0.5, 3)], along(SK_MIXTURE, sk.Matern(3, nu=0.5))),
        (
            ip.Matern(1.5) + 0.3 * ip.Radial(0.5) * ip.Periodic(0.4),
            lambda a, b: (
                along(sk.Matern(nu=1.5))(a, b)
                + 0.3 * sk.Matern(nu=0.5)(a, b) * along(sk.ExpSineSquared(1, 0.4))(a, b)
            ),
        ),
    ],
)
def test_rows_get_their_posterior_and_keep_it_in_files(ours, theirs, tmp_path):
    (model := on_rows(ours)).save(tmp_path / "m")
    expected = theirs(X, ROWS) @ np.linalg.solve(theirs(ROWS, ROWS), Y)
    for same in (
        model,
        ip.load(tmp_path / "m"),
        pickle.loads(pickle.dumps(model)),
        on_rows(tuple(model.kernels)),
    ):
        assert same(X) == pytest.approx(expected, abs=1e-7)


def test_the_gradient_follows_the_product_rule():
    model = on_rows(ip.Radial(2.5, [0.5, 1]) + 0.3 * ip.Matern(1.5) * ip.Periodic(0.4))
    differences = [(model(X + step) - model(X - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert model.gradient(X) == pytest.approx(np.transpose(differences), abs=1e-5)


def test_a_grid_takes_a_sum_along_an_input(tmp_path):
    grid = ip.SparseGrid([(0, 1)], 5)
    ip.Surrogate(grid, y := np.sin(5 * grid.points[:, 0]), kernel=MIXTURE).save(tmp_path / "m")
    expected = GaussianProcessRegressor(SK_MIXTURE, optimizer=None).fit(grid.points, y).predict(X[:, :1])
    assert ip.load(tmp_path / "m")(X[:, 0]) == pytest.approx(expected, abs=1e-7)


def test_a_grid_takes_a_scaled_product():
    grid = ip.SparseGrid([(0, 1)] * 2, 4)
    scaled, plain = (
        ip.Surrogate(grid, grid.points.sum(axis=1), kernel=kernel)
        for kernel in (4 * ip.Matern(0.5) * ip.Matern(0.5), ip.Matern(0.5, 0.5))
    )
    assert scaled(X) == pytest.approx(plain(X), abs=1e-7)
    assert 2 * scaled.amplitude == pytest.approx(plain.amplitude, rel=1e-6)


@pytest.mark.parametrize("kernel", [MIXTURE, ip.Radial(1.5), 2 * ip.Radial(1.5) * ip.Matern(0.5)])
def test_a_grid_refuses_what_is_no_product_before_any_run(kernel):
    with pytest.raises(ValueError, match="product over the inputs"):
        ip.fit(lambda x: pytest.fail("it ran"), [(0, 1)] * 2, level=3, kernel=kernel)


def test_a_callable_within_a_sum_is_asked_for_again(tmp_path):
    (model := on_rows(kernel := ip.Kernel(brownian, nu=0.5) + ip.Radial(1.5))).save(tmp_path / "m")
    assert ip.load(tmp_path / "m", kernel=kernel)(X) == pytest.approx(model(X))
    with pytest.raises(ValueError, match="files hold no code"):
        ip.load(tmp_path / "m")
    with pytest.raises(ValueError, match="differs"):
        ip.load(tmp_path / "m", kernel=ip.Kernel(brownian, nu=0.5) + ip.Radial(2.5))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: -1 * ip.Matern(1.5), ValueError, "factor"),
        (lambda: ip.Matern(1.5) + 1, TypeError, "unsupported"),
        (lambda: ip.Periodic(0), ValueError, "period"),
        (lambda: ip.Radial(1.5, []), ValueError, "length_scale"),
        (lambda: on_rows(ip.Radial(1.5, [1, 2, 3])), ValueError, "each of 2"),
        (lambda: on_rows([ip.Radial(1.5, [1, 2]), ip.Matern(1.5)]), ValueError, "each of 1"),
    ],
)
def test_bad_kernels_name_their_fault(make, error, message):
    with pytest.raises(error, match=message):
        make()
