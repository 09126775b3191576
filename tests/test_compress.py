"""Compressed matrices, and the paper's results for them."""

import math

import interpolet as ip
import numpy as np
import pytest
from exact import Exact, floats, matrix
from flint import arb_mat
from interpolet._cli.paper import experiments
from scipy import linalg
from scipy.sparse.linalg import aslinearoperator

PAPER = {"order": 4, "compression": ip.Compression()}
WHOLE = ip.Compression(first_band=math.inf, second_band=math.inf, threshold=0)


@pytest.mark.slow
def test_the_condition_table():
    rows = list(experiments.conditions(12))
    assert len(rows) == 156
    for row in rows:
        misprinted = (row["order"], row["level"], row["nu"]) == (4, 12, 2)
        assert row["computed"] == pytest.approx(6815 if misprinted else row["published"], rel=0.01), row


@pytest.mark.slow
def test_the_papers_rates():
    rows = [row for row in experiments.errors(1, 14) if row["level"] >= 8]
    whole, inside = (
        -np.polyfit(range(8, 15), np.log2([row[name] for row in rows]), 1)[0]
        for name in ("l2", "l2_interior")
    )
    assert whole == pytest.approx(27 / 16, abs=0.05)
    assert inside >= 2


def test_the_papers_sparsity():
    K = ip.compress(ip.Matern(11 / 16), 18, **PAPER)
    assert K.nnz <= 55 * K.shape[0]


def test_factored_errors_match_a_tensor_quadrature():
    grid, (nodes, weights) = ip.SparseGrid([(0, 1)] * 2, 3), np.polynomial.legendre.leggauss(400)
    total = ip.combination_technique(grid, np.ones(len(grid)), kernel=experiments.KERNEL, **PAPER)
    errors = 1 - total(np.stack(np.meshgrid(*[(nodes + 1) / 2] * 2), axis=-1).reshape(-1, 2)).reshape(
        400, 400
    )
    *_, row = experiments.errors(2, 3)
    assert row["l2"] == pytest.approx(math.sqrt(weights @ errors**2 @ weights / 4), rel=0.01)
    assert row["max"] == pytest.approx(np.abs(errors).max(), rel=0.05)


@pytest.mark.parametrize(
    ("nu", "length", "tol", "order"),
    [
        (0.1, 1, 1e-6, None),
        (0.5, 1e-3, 1e-6, None),
        (11 / 16, 100, 1e-3, 4),
        (1, 1, 1e-8, None),
        (2.5, 0.05, 1e-4, None),
        (3, 1, 1e-6, None),
    ],
)
@pytest.mark.slow
def test_tol_bounds_the_quadratic_form(nu, length, tol, order):
    kernel = ip.Matern(nu, length)
    K = ip.compress(kernel, 9, tol=tol, order=order)
    # The rows' weights are dyadic, apart from one factor each.
    basis = K.basis.toarray()
    factors = np.array(
        [2.0 ** (-0.5 * max(K.coarsest_level, max(row - 1, 1).bit_length() - 1)) for row in range(len(basis))]
    )
    weights = arb_mat((np.round(basis / factors[:, None] * 2.0**44) / 2.0**44).tolist())
    exact = floats(
        weights * matrix([kernel], K.nodes[:, None], K.nodes[:, None]) * weights.transpose()
    ) * np.outer(factors, factors)
    scale = np.outer(*[exact.diagonal() ** -0.5] * 2)
    assert np.abs(linalg.eigvalsh((K.to_scipy().toarray() - exact) * scale, exact * scale)).max() <= tol
    assert K.nnz < K.shape[0] ** 2


@pytest.mark.parametrize("order", [2, 4, 8])
def test_wavelets_have_vanishing_moments_and_a_fast_transform(order, rng):
    K = ip.compress(ip.Matern(0.5), 7, order=order, compression=WHOLE)
    moments = K.basis @ np.vander(K.nodes, order)
    assert np.abs(moments[2**K.coarsest_level + 1 :]).max() < 1e-13
    assert K.basis[[-1]].toarray()[0, -2] == pytest.approx(2**-3)
    v = rng.random((K.shape[0], 3))
    assert K.transform(v) == pytest.approx(K.basis @ v, abs=1e-13)
    assert K.inverse_transform(K.transform(v[:, 0])) == pytest.approx(v[:, 0], abs=1e-12)


@pytest.mark.parametrize("level", [0, 1, 4, 10])
def test_members_against_dense_algebra(level, rng):
    kernel = ip.Matern(0.6, 0.2)
    K = ip.compress(kernel, level, tol=1e-9)
    dense, u = kernel(K.nodes[:, None], K.nodes), rng.standard_normal((K.shape[0], 2))
    product, solved = K @ u, K.solve(u, full_output=True)
    assert product == pytest.approx(dense @ u, abs=1e-7)
    assert aslinearoperator(K).matvec(u[:, 0]) == pytest.approx(product[:, 0])
    assert np.linalg.norm(solved[0] - np.linalg.solve(dense, u)) <= 1e-7 * np.linalg.norm(solved[0])
    assert solved.residual <= 1e-12
    assert 0 < solved.iterations < 60
    assert K.logdet() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-6)
    assert (K.to_scipy() != K.to_scipy().T).nnz == 0
    assert K.to_scipy().nnz == K.nnz


@pytest.mark.slow
def test_huge_coefficients_warn_and_the_interpolant_stays_exact(rng):
    kernel = ip.Matern(2.5)
    K = ip.compress(kernel, 8)
    f, x = rng.uniform(-1, 1, K.shape[0]), rng.random(20)
    with pytest.warns(linalg.LinAlgWarning, match="interpolant"):
        K.solve(f)
    assert K.interpolant(f)(x) == pytest.approx(Exact([kernel], K.nodes, f)(x), abs=1e-6)


def test_a_solve_that_cannot_converge_raises(rng):
    K = ip.compress(ip.Matern(0.7), 9)
    with pytest.raises(ip.PrecisionError, match="residual"):
        K.solve(rng.random(K.shape[0]), rtol=1e-30)


def test_a_bad_rule_says_which_fault_it_has():
    with pytest.raises(ValueError, match="order"):
        ip.compress(ip.Matern(2.5), 8, **PAPER)
    with pytest.raises(ip.PrecisionError, match="positive definite"):
        ip.compress(ip.Matern(1.2), 9, order=12, compression=ip.Compression(threshold=3))
    with pytest.raises(ValueError, match="order"):
        ip.compress(ip.Matern(0.5), 5, order=3)


@pytest.mark.parametrize("kernel", [ip.Matern(0.7, 0.1), ip.Kernel(ip.Matern(0.7, 0.1), nu=0.7)])
@pytest.mark.slow
def test_logdet_and_condition_number_of_a_sparse_matrix(kernel):
    K = ip.compress(kernel, 11, tol=1e-2)
    wavelet = K.to_scipy().toarray()
    eigenvalues = linalg.eigvalsh(wavelet / np.sqrt(np.outer(wavelet.diagonal(), wavelet.diagonal())))
    assert 8 * K.nnz < wavelet.size
    assert K.condition_number() == pytest.approx(eigenvalues[-1] / eigenvalues[0], rel=1e-3)
    assert K.logdet() == pytest.approx(np.linalg.slogdet(kernel(K.nodes[:, None], K.nodes))[1], abs=1e-2)
