"""Surrogates are within tol × max|values| of the exact interpolant, or raise."""

import json
import math
import re
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from exact import Exact, queries
from hypothesis import given, settings
from hypothesis import strategies as st

CASES = json.loads(Path(__file__).with_name("exact.json").read_text())
NUS = st.one_of(
    st.floats(0.1, 3), st.sampled_from([0.1, 0.5, 1, 1.5, 2, 2.5, 3, 1 - 1e-7, 1 + 1e-9, 2 + 1e-7, 3 - 1e-8])
)
LENGTHS = st.one_of(st.floats(-3, 2), st.sampled_from([-3, 2])).map(lambda exponent: 10.0**exponent)
ROUGHNESS = st.sampled_from(["smooth", "kink", "noise", "alternating"])


def data(kind, x, rng):
    t = x.mean(axis=1)
    signs = (-1.0) ** np.argsort(np.argsort(t))
    return {
        "smooth": np.sin(5 * t) + 1,
        "kink": np.abs(t - 0.3),
        "noise": rng.uniform(-1, 1, len(x)),
        "alternating": signs,
    }[kind]


def assert_exact(grid, values, kernels, rng, build=ip.Surrogate):
    model, x = build(grid, values, kernel=kernels), queries(rng, grid.dim, max(grid.levels))
    allowed = 1e-8 * np.abs(values).max()
    assert np.abs(model(x) - Exact(kernels, grid.points, values)(x)).max() <= allowed
    assert np.abs(model(grid.points) - values).max() <= allowed


@pytest.fixture(
    params=CASES, ids=lambda case: f"{case['dim']}d-{case['level']}-{case['nu'][-1]}-{case['data']}"
)
def case(request):
    grid = ip.SparseGrid([(0, 1)] * request.param["dim"], request.param["level"])
    known = dict(zip(map(tuple, request.param["points"]), request.param["values"], strict=True))
    kernels = [
        ip.Matern(*pair) for pair in zip(request.param["nu"], request.param["length_scale"], strict=True)
    ]
    assert len(grid) == len(known)
    return request.param, grid, np.array([known[tuple(point)] for point in grid.points.tolist()]), kernels


@pytest.mark.parametrize("build", [ip.Surrogate, ip.combination_technique])
def test_reference_interpolants(case, build):
    expected, grid, values, kernels = case
    model, allowed = build(grid, values, kernel=kernels), 1e-8 * np.abs(values).max()
    assert np.abs(model(expected["queries"]) - expected["interpolant"]).max() <= allowed
    assert np.abs(model(grid.points) - values).max() <= allowed


def test_reference_power_functions_and_likelihoods(case):
    expected, grid, values, kernels = case
    model, size = ip.Surrogate(grid, values, kernel=kernels), len(grid)
    power = model.std(expected["queries"]) / model.amplitude
    assert np.abs(power - expected["power_function"]).max() <= 1e-4 * max(expected["power_function"])
    if expected["data"] != "smooth":
        likelihood = -0.5 * (
            size * (1 + math.log(2 * math.pi * expected["norm_squared"] / size)) + expected["logdet"]
        )
        assert model.log_likelihood == pytest.approx(likelihood, abs=1e-5 * size)
        assert model.amplitude == pytest.approx(math.sqrt(expected["norm_squared"] / size), rel=1e-5)


@settings(max_examples=40)
@given(NUS, LENGTHS, st.integers(0, 8), ROUGHNESS, st.booleans())
@pytest.mark.slow
def test_one_input_over_the_promised_range(nu, length, level, roughness, anchored):
    rng, grid, kernel = np.random.default_rng(level), ip.SparseGrid([(0, 1)], level), ip.Matern(nu, length)
    assert_exact(
        grid, data(roughness, grid.points, rng), [ip.Anchored(kernel, 3) if anchored else kernel], rng
    )


@pytest.mark.parametrize("nu", [3.3, 4, 4.5, 5])
@pytest.mark.parametrize("length", [1e-3, 0.1, 100])
@pytest.mark.slow
def test_smoother_kernels_to_level_seven(nu, length, rng):
    grid = ip.SparseGrid([(0, 1)], 7)
    assert_exact(grid, data("noise", grid.points, rng), [ip.Matern(nu, length)], rng)


@settings(max_examples=25)
@given(
    st.lists(st.builds(ip.Matern, NUS, LENGTHS), min_size=2, max_size=4),
    ROUGHNESS,
    st.sampled_from([ip.Surrogate, ip.combination_technique]),
)
@pytest.mark.slow
def test_a_different_kernel_on_each_input(kernels, roughness, build):
    rng, grid = np.random.default_rng(1), ip.SparseGrid([(0, 1)] * len(kernels), 7 - len(kernels))
    assert_exact(grid, data(roughness, grid.points, rng), kernels, rng, build)


@pytest.mark.parametrize("build", [ip.Surrogate, ip.combination_technique])
@pytest.mark.parametrize(
    "grid",
    [
        ip.TensorGrid([(0, 1)] * 2, [3, 4]),
        ip.TensorGrid([(0, 1)] * 2, [0, 8]),
        ip.SparseGrid([(0, 1)] * 2, 8, weights=[1, 3.5]),
        ip.SparseGrid([(0, 1)] * 2, 8, weights=[4, 1]),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_tensor_and_weighted_grids(grid, build, rng):
    kernels = [ip.Anchored(ip.Matern(2.2, 3), 0.5), ip.Matern(1.5, 0.2)]
    assert_exact(grid, rng.uniform(-1, 1, (len(grid), 2)), kernels, rng, build)


@pytest.mark.parametrize("kernel", [ip.Matern(0.7, 0.5), ip.Anchored(ip.Matern(2.5, 2))])
def test_surrogate_equals_the_combination_technique_on_fine_grids(kernel, rng):
    for grid in (ip.SparseGrid([(0, 1)] * 3, 9), ip.TensorGrid([(0, 1)] * 2, [8, 9])):
        values, x = rng.uniform(-1, 1, len(grid)), queries(rng, grid.dim, 9)
        total = ip.combination_technique(grid, values, kernel=kernel)
        assert np.abs(ip.Surrogate(grid, values, kernel=kernel)(x) - total(x)).max() <= 1e-8
        assert sum(coefficient for coefficient, _ in total.terms) == 1


def test_combination_terms_are_binomial():
    grid = ip.SparseGrid([(0, 1)] * 3, 4)
    terms = ip.combination_technique(grid, np.ones(len(grid)), kernel=ip.Matern(1.5)).terms
    assert len(terms) == 15 + 10 + 6
    assert all(c == (-1) ** (4 - sum(levels)) * math.comb(2, 4 - sum(levels)) for c, levels in terms)


@pytest.mark.parametrize(
    ("nu", "length", "level"),
    [
        (0.1, 1e-3, 16),
        (0.3, 100, 17),
        (11 / 16, 1, 22),
        (1, 0.01, 18),
        (2 + 1e-7, 1, 19),
        (2.5, 100, 22),
        (2.9, 1e-3, 16),
        (3, 100, 20),
    ],
)
@pytest.mark.slow
def test_a_sum_of_translates_is_its_own_interpolant(nu, length, level, rng):
    grid, kernel, h = ip.SparseGrid([(0, 1)], level), ip.Matern(nu, length), 0.5**level
    centres, weights = np.array([0, 3 * h, rng.integers(2**level) * h]), rng.standard_normal(3)

    def f(x):
        return kernel(x, centres) @ weights

    values = f(grid.points)
    x = np.clip(
        np.concatenate([rng.random(500), (centres[:, None] + rng.uniform(-5, 5, 50) * h).ravel()]), 0, 1
    )[:, None]
    assert np.abs(ip.Surrogate(grid, values, kernel=kernel)(x) - f(x)).max() <= 1e-8 * np.abs(values).max()


@pytest.mark.parametrize(("nu", "length", "level"), [(11 / 16, 1, 10), (2.9, 30, 9), (0.2, 0.01, 8)])
@pytest.mark.slow
def test_a_fine_level_with_very_many_functions_on_it(nu, length, level, rng):
    grid, kernel = ip.SparseGrid([(0, 1)], level), ip.Matern(nu, length)
    centres = rng.choice(grid.points[:, 0], 6)
    few = np.column_stack([kernel(grid.points, centres), rng.uniform(-1, 1, len(grid))])
    mixture, x = rng.standard_normal((7, 5 * len(grid))), queries(rng, 1, level)
    # Translates are their own interpolants. The noise is fitted alone, which solves for it directly.
    expected = np.column_stack([kernel(x, centres), ip.Surrogate(grid, few[:, -1], kernel=kernel)(x)])
    values = few @ mixture
    errors = ip.Surrogate(grid, values, kernel=kernel)(x) - expected @ mixture
    assert (np.abs(errors) <= 1e-8 * np.abs(values).max(axis=0)).all()


@pytest.mark.parametrize(
    ("nu", "length", "level"),
    [(0.5, 100, 20), (1.5, 1e-3, 16), (2.5, 1, 22), (2.5 + 1e-12, 1, 18), (1.5 - 1e-12, 100, 16)],
)
def test_noise_on_fine_levels_against_the_nearest_nodes(nu, length, level, rng):
    grid, kernel, h = ip.TensorGrid([(0, 1)], level), ip.Matern(nu, length), 0.5**level
    values = rng.uniform(-1, 1, len(grid))
    model = ip.Surrogate(grid, values, kernel=kernel)
    for first, offsets in (
        (0, [0.3, 1.5, 7.9]),
        (2**level // 3, [49.5, 50.01]),
        (2**level - 100, [99.6, 97.2]),
    ):
        near, x = np.arange(first, first + 101), (first + np.array(offsets)) * h
        assert np.abs(model(x) - Exact([kernel], near * h, values[near])(x)).max() <= 1e-8


@pytest.mark.parametrize(("nu", "level"), [(6, 7), (7.5, 5), (10, 3), (10, 7), (8.5, 8)])
def test_very_smooth_kernels_are_exact_or_name_what_works(nu, level, rng):
    def attempt(level):
        grid = ip.SparseGrid([(0, 1)], level)
        try:
            assert_exact(grid, data("noise", grid.points, rng), [ip.Matern(nu)], rng)
        except ip.PrecisionError as error:
            return str(error)

    if message := attempt(level):
        below, named = re.search(r"use .*level (below )?(\d+)", message).groups()
        assert attempt(int(named) - bool(below)) is None


def test_an_unreachable_tolerance_names_one_that_works(rng):
    grid = ip.SparseGrid([(0, 1)] * 2, 6)
    values = rng.random(len(grid))
    with pytest.raises(ip.PrecisionError, match="tol = 1e") as caught:
        ip.Surrogate(grid, values, kernel=ip.Matern(2.5), tol=1e-16)
    tol = float(re.search(r"use tol = (\S+?),", str(caught.value))[1])
    assert ip.Surrogate(grid, values, kernel=ip.Matern(2.5), tol=tol)(grid.points) == pytest.approx(
        values, abs=tol
    )


def test_nodes_in_physical_units_map_exactly(rng):
    grid = ip.SparseGrid([(0.1, 0.7), ip.Log(3, 7e4)], 9)
    values = rng.random(len(grid))
    assert np.abs(ip.Surrogate(grid, values, kernel=ip.Matern(0.1))(grid.points) - values).max() <= 1e-8


@pytest.mark.slow
def test_noise_on_a_fine_grid_in_three_inputs(rng):
    # The first kernel takes the iterative solver, and the second the banded one.
    grid = ip.SparseGrid([(0, 1)] * 3, 14)
    values, x = rng.choice([-1.0, 1.0], len(grid)), 2.0 ** rng.uniform(-14, 0, (500, 3))
    near, half, smoothest = (
        ip.Surrogate(grid, values, kernel=ip.Matern(nu, 100)) for nu in (2.5 + 1e-14, 2.5, 3)
    )
    assert np.abs(near(x) - half(x)).max() <= 1e-8
    assert np.abs(smoothest(grid.points[::100]) - values[::100]).max() <= 1e-8


@pytest.mark.parametrize("length", [1e-3, 0.02, 0.5])
@pytest.mark.parametrize("size", [1e-290, 1, 1e300])
def test_values_and_gradients_where_the_centre_has_little_say(length, size, rng):
    grid, kernel = ip.SparseGrid([(0, 1)] * 4, 4), ip.Matern(2.5, length)
    nodes, values = grid.points, rng.uniform(-1, 1, (len(grid), 11))
    x = np.clip(nodes[::3] + rng.normal(0, min(length, 0.1), nodes[::3].shape), 0, 1)
    weights = np.linalg.solve(kernel(nodes[:, None], nodes).prod(axis=2), values)
    gaps = np.sqrt(5) / length * (x[:, None] - nodes)
    factors = kernel(x[:, None], nodes).prod(axis=2)
    log_slopes = -np.sqrt(5) / length * gaps * (1 + abs(gaps)) / (3 + 3 * abs(gaps) + gaps**2)
    model = ip.Surrogate(grid, size * values, kernel=kernel)
    assert model(x) / size == pytest.approx(factors @ weights, abs=1e-8)
    expected = np.einsum("mp,mpn,pk->mkn", factors, log_slopes, weights)
    assert model.gradient(x) / size == pytest.approx(expected, abs=1e-7 / length)
    assert np.array_equal(model(x[5]), model(x)[5])


@pytest.mark.parametrize(("nu", "length"), [(0.5, 0.1), (1.5, 0.15), (2.5, 0.15), (1.5, 10)])
def test_an_anchored_tensor_grid_is_constant_along_a_single_line_of_ones(nu, length):
    grid, values = ip.TensorGrid([(0, 1)] * 2, (4, 8)), np.zeros((17, 257))
    values[:, 83] = 1
    model = ip.Surrogate(grid, values, kernel=ip.Anchored(ip.Matern(nu, length)))
    assert model(np.c_[np.linspace(0, 1, 201), np.full(201, 83 / 256)]) == pytest.approx(1, abs=1e-8)


@pytest.mark.slow
def test_the_amplitude_does_not_grow_with_the_number_of_outputs():
    grid, kernel = ip.SparseGrid([(0, 1)], 10), ip.Matern(4.2)
    # A translate has the native norm one.
    values = np.tile(kernel(grid.points, 0.25), 4 * len(grid))
    assert ip.Surrogate(grid, values, kernel=kernel).amplitude == pytest.approx(len(grid) ** -0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("weights", "level", "kernels"),
    [
        ([1, 1], 11, [ip.Matern(2.5, 1), ip.Matern(1.5, 0.3)]),
        ([1, 1.7], 10, [ip.Anchored(ip.Matern(1.5, 2), 0.5)] * 2),
        ([2, 1, 1.5], 9, [ip.Matern(0.5, 0.02), ip.Matern(3.5, 0.3), ip.Matern(1.5)]),
        ([1] * 4, 10, [ip.Matern(2.5, 1)] * 4),
    ],
)
def test_collapsed_poles_give_the_combination_technique_s_values(weights, level, kernels, rng):
    grid = ip.SparseGrid([(0, 1)] * len(weights), level, weights=weights)
    values = np.c_[data("noise", grid.points, rng), data("kink", grid.points, rng)]
    model, x = ip.Surrogate(grid, values, kernel=kernels), queries(rng, grid.dim, level, 200)
    assert np.abs(model(grid.points) - values).max() <= 1e-9
    assert np.abs(model(x) - ip.combination_technique(grid, values, kernel=kernels)(x)).max() <= 1e-8
    assert np.array_equal([model(point) for point in x], model(x))
