"""`compress` on any nodes, with noise."""

import gc
import pickle
from contextlib import nullcontext

import interpolet as ip
import numpy as np
import pytest
from exact import floats, matrix
from flint import arb, arb_mat
from scipy import linalg
from uneven import KINDS, exact_product, nodes_of, worst_error

KERNEL = ip.Matern(1.5, 0.1)


def dense(kernel, t, noise):
    return kernel(t[:, None], t) + np.diag(np.broadcast_to(noise, t.shape) ** 2)


def relative_error(K, exact):
    return np.abs(linalg.eigvalsh(K @ np.eye(len(exact)) - exact, exact)).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("kernel", "noise", "tol"),
    [
        (ip.Matern(0.3, 0.2), 1e-2, 1e-8),
        (ip.Matern(1, 1e-3), 10, 1e-6),
        (ip.Matern(2.5, 3), 1e-3, 1e-4),
        (ip.Matern(12, 0.05), 0.1, 1e-6),
        (ip.Anchored(KERNEL, 3), np.geomspace(1e-3, 10, 250), 1e-6),
        (ip.Kernel(lambda x, y: np.exp(-(((x - y) / 0.02) ** 2)), nu=9), 0.1, 1e-6),
        (ip.Kernel(np.minimum, nu=0.5), 1e-2, 1e-6),
    ],
)
def test_tol_bounds_the_quadratic_form(kind, kernel, noise, tol, rng):
    t = nodes_of(kind, 250, rng)
    assert relative_error(ip.compress(kernel, nodes=t, noise=noise, tol=tol), dense(kernel, t, noise)) <= tol


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nu", "noise", "kind"), [(0.5, 0, "random"), (2.5, 1e-7, "gapped"), (0.7, 1e-7, "repeated")]
)
def test_tiny_noise_against_400_bits(nu, noise, kind, rng):
    kernel, t = ip.Matern(nu), nodes_of(kind, 130, rng)
    exact = matrix([kernel], t[:, None], t[:, None])
    for i in range(len(t)):
        exact[i, i] += arb(noise) ** 2

    def product(u):
        return floats(exact * arb_mat(u[:, None].tolist()))[:, 0].astype(np.longdouble)

    K = ip.compress(kernel, nodes=t, noise=noise)
    with pytest.warns(linalg.LinAlgWarning, match="more noise") if noise else nullcontext():
        assert worst_error(K, product) <= 1e-6
    assert K.logdet() == pytest.approx(float(exact.det().log()), abs=1e-5)


@pytest.mark.parametrize(("kind", "kernel"), [("gapped", KERNEL), ("repeated", ip.Matern(1.5, 1e-4))])
def test_many_nodes_keep_tol_in_few_steps(kind, kernel, rng):
    t = nodes_of(kind, 5000, rng)
    K = ip.compress(kernel, nodes=t, noise=1e-3, tol=1e-8)
    assert worst_error(K, exact_product(kernel, t, 1e-3), steps=3) <= 1e-8
    assert K.solve(np.sin(7 * t), full_output=True).iterations <= 3
    assert K.nnz <= 80 * len(t)


@pytest.mark.parametrize("size", [1, 2, 41, 330])
def test_members_follow_the_order_given(size, rng):
    kernel, t, noise = ip.Matern(0.7, 0.2), nodes_of("gapped", size, rng), rng.uniform(0.05, 0.5, size)
    t[-1] = t[0]
    K, exact = ip.compress(kernel, nodes=t, noise=noise, tol=1e-9), dense(kernel, t, noise)
    u, x = rng.standard_normal((size, 2)), np.append(np.linspace(0, 1, 50), t[:9])
    assert np.array_equal(K.nodes, t)
    assert K @ u == pytest.approx(exact @ u, abs=1e-7)
    assert K.solve(u) == pytest.approx(np.linalg.solve(exact, u), abs=1e-6)
    assert K.logdet() == pytest.approx(np.linalg.slogdet(exact)[1], abs=1e-7)
    assert K.interpolant(u)(x) == pytest.approx(kernel(x[:, None], t) @ np.linalg.solve(exact, u), abs=1e-7)

    basis, entries = K.basis.toarray(), K.to_scipy()
    wavelet = basis @ exact @ basis.T
    assert K.transform(u) == pytest.approx(basis @ u, abs=1e-11)
    assert K.inverse_transform(basis @ u) == pytest.approx(u, abs=1e-9)
    assert np.abs(entries.toarray() - wavelet).max() <= 1e-9
    assert entries.nnz == K.nnz
    assert (entries != entries.T).nnz == 0
    eigenvalues = linalg.eigvalsh(wavelet / np.sqrt(np.outer(wavelet.diagonal(), wavelet.diagonal())))
    assert K.condition_number() == pytest.approx(eigenvalues[-1] / eigenvalues[0], rel=1e-3)
    assert np.array_equal(pickle.loads(pickle.dumps(K)) @ u, K @ u)


@pytest.mark.parametrize(
    ("kernel", "t"),
    [
        (KERNEL, np.full(200, 0.25)),
        (KERNEL, np.repeat([1, 0, -0.0], 70)),
        (KERNEL, 0.5 ** np.arange(0, 1000, 5)),
        (ip.Matern(0.5, 1e-9), np.linspace(0, 1, 200)),
    ],
)
def test_degenerate_nodes(kernel, t):
    K, exact, x = ip.compress(kernel, nodes=t, noise=0.1), dense(kernel, t, 0.1), np.linspace(0, 1, 9)
    assert relative_error(K, exact) <= 1e-6
    assert K.interpolant(t)(x) == pytest.approx(kernel(x[:, None], t) @ np.linalg.solve(exact, t), abs=1e-6)


@pytest.mark.parametrize("level", [0, 6])
def test_noise_on_a_level(level):
    K = ip.compress(KERNEL, level, noise=0.1)
    assert np.array_equal(K.nodes, ip.compress(KERNEL, level).nodes)
    assert relative_error(K, dense(KERNEL, K.nodes, 0.1)) <= 1e-6


def test_the_interpolant_outlives_its_arguments(rng):
    t = rng.random(100)
    expected = np.exp(-np.abs(0.3 - t)) @ np.linalg.solve(dense(ip.Matern(0.5), t, 0.1), t)
    K = ip.compress(ip.Kernel(lambda x, y: np.exp(-np.abs(x - y)), nu=0.5), nodes=t, noise=0.1)
    interpolant, t[:] = K.interpolant(t), 0
    assert K.nodes.all()
    del K
    gc.collect()
    assert interpolant(0.3) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["gapped", "clustered"])
def test_a_kink_off_the_diagonal_is_held_whole_or_refused(kind, rng):
    kernel, t = (
        ip.Kernel(lambda x, y: np.maximum(1 - 5 * np.abs(x - y), 0), nu=0.5),
        nodes_of(kind, 1100, rng),
    )
    assert relative_error(ip.compress(kernel, nodes=t[:200], noise=0.1), dense(kernel, t[:200], 0.1)) <= 1e-6
    with pytest.raises(ip.PrecisionError, match="away from the diagonal"):
        ip.compress(kernel, nodes=t, noise=0.1)


def test_rounding_is_owned_up_to(rng):
    t = rng.random(300)
    with pytest.raises(ip.PrecisionError, match="more noise"):
        ip.compress(ip.Matern(3.5), nodes=t)
    with pytest.raises(ip.PrecisionError, match=r"use tol = \S+,") as refusal:
        ip.compress(called := ip.Kernel(KERNEL, nu=1.5), nodes=t, noise=1e-4, tol=1e-10)
    ip.compress(
        called, nodes=t, noise=1e-4, tol=float(str(refusal.value).split("use tol = ")[1].split(",")[0])
    )
    K = ip.compress(ip.Matern(2.5), nodes=t, noise=1e-6)
    with pytest.warns(linalg.LinAlgWarning, match="entries"):
        K.to_scipy()
    with pytest.raises(ip.PrecisionError, match="rough"):
        K.interpolant(rng.random(len(t)))
    with pytest.raises(ip.PrecisionError, match="residual"):
        K.solve(t, rtol=1e-30)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"nodes": []}, "nodes must be from 1"),
        ({"nodes": [0.5, 1.5]}, r"nodes\[1\] = 1.5"),
        ({"nodes": [0.5, 0.1, 0.5]}, r"only with noise.*nodes\[0\] and nodes\[2\]"),
        ({"nodes": [0.5, 0.5, 0.5], "noise": [0, 1, 0]}, "only with noise"),
        ({"nodes": [0.1, 0.5], "noise": -1}, "noise must lie"),
        ({"nodes": [0.1, 0.5], "noise": np.nan}, "noise must be finite"),
        ({"nodes": [0.1, 0.5], "noise": [1, 1, 1]}, "each of the 2 nodes"),
        ({"nodes": [0.1, 0.5], "noise": 1, "level": 3}, "leave level out"),
        ({"nodes": [0.1, 0.5], "order": 4}, "order needs a level"),
        ({"level": 3, "noise": 1, "compression": ip.Compression()}, "compression needs a level and no noise"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ip.compress(KERNEL, **options)


def test_a_level_or_nodes_are_needed():
    with pytest.raises(TypeError, match="level or nodes"):
        ip.compress(KERNEL, noise=0.1)
