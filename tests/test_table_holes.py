"""The solve that fills a table's holes, and the error bars around them."""

import interpolet as ip
import numpy as np
import pytest
from interpolet._table import filling
from scipy import sparse


def test_least_squares_converges_or_says_how_far_it_moved(rng):
    matrix, targets = np.diff(np.eye(44), 2, axis=0)[:, 2:-2], rng.normal(size=(42, 2)) * [1, 0]
    expected = np.linalg.lstsq(matrix, targets, rcond=None)[0]
    solution, drift = filling.least_squares(sparse.csc_array(matrix), targets, lambda rows: rows, 400)
    assert solution == pytest.approx(expected, abs=1e-6)
    assert not drift.any()
    _, drift = filling.least_squares(sparse.csc_array(matrix), targets, lambda rows: rows, 10)
    assert drift.any(axis=0).tolist() == [True, False]


@pytest.mark.parametrize("seed", range(5))
def test_an_axis_of_exact_polynomials_leaves_the_rest_to_the_others(seed):
    nodes = [np.linspace(0, 1, 12), np.array([0, 0.2, 0.3, 0.7, 1])]
    table = (np.sin(2 * nodes[0])[:, None] + np.outer(nodes[0], nodes[1] ** 2))[..., None]
    holes = np.random.default_rng(seed).random((12, 5)) < 0.1
    holes[5] = True
    fourth_difference = (2 / 11) ** 4
    assert filling.fill(nodes, table, holes, 4).values == pytest.approx(table, abs=fourth_difference)


def test_what_no_difference_settles_stays_near_the_cells():
    table, holes = np.array([[0.2], [np.nan], [np.nan], [np.nan], [0.4]]), np.arange(5) % 4 > 0
    assert filling.fill([np.linspace(0, 1, 5)], table, holes, 4).values == pytest.approx(0.3, abs=0.15)


def test_a_deep_hole_is_filled_about_as_well_without_a_factorisation(monkeypatch):
    x, y, z = np.meshgrid(*(nodes := [np.linspace(0, 1, 19)] * 3), indexing="ij")
    table, holes = np.exp(x - y / 2) * np.cos(z), x + y + z > 1.9
    gapped = np.where(holes, np.nan, table)[..., None]
    factorised = filling.fill(nodes, gapped, holes, 4).values[..., 0]
    monkeypatch.setattr(filling, "_MOST_FACTORISED", 300)
    iterated = filling.fill(nodes, gapped, holes, 4).values[..., 0]
    assert (
        np.linalg.norm(iterated - table)
        < 2 * np.linalg.norm(factorised - table)
        < 0.01 * np.linalg.norm(table[holes])
    )


@pytest.mark.parametrize("hole", [np.s_[:4], np.s_[:, -3:], np.s_[6:11, 4:9]])
def test_bars_cover_in_and_beside_a_hole(hole, rng):
    def f(a, b):
        return np.cos(4 * a + b) / (1 + 2 * b**2)

    axes, queries = [np.linspace(0, 1, 17), np.linspace(0, 1, 13)], rng.random((3000, 2))
    table = f(*np.meshgrid(*axes, indexing="ij"))
    table[hole] = np.nan
    model = ip.fit_table(axes, table)
    assert np.mean(np.abs(model(queries) - f(*queries.T)) <= 2 * model.std(queries)) >= 0.9


def test_a_hole_lies_between_cells_that_only_rise():
    nodes = np.linspace(0, 1, 14)
    values = np.tanh(25 * (nodes - 0.5))
    model = ip.fit_table([nodes], np.where(np.isin(np.arange(14), [4, 5, 9]), np.nan, values))
    assert np.abs(model(np.linspace(0, 1, 500))).max() < 1.002
