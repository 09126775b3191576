"""A table's spline beside cells that only rise, and beside close nodes."""

import interpolet as ip
import numpy as np
import pytest
from interpolet._table.hermite import hermite
from interpolet._table.hyperparameters import TableHyperparameters
from interpolet._table.splines import AxisSpline, choose_spline
from scipy.integrate import trapezoid
from scipy.interpolate import BPoly, make_interp_spline

EVEN, FINE = np.linspace(0, 1, 13), np.linspace(0, 1, 2000)


@pytest.mark.parametrize("count", [2, 3])
def test_hermite_splines_against_bernstein_polynomials(count, rng):
    derivatives = rng.normal(size=(count, len(EVEN), 2))
    expected = BPoly.from_derivatives(EVEN**2, derivatives[..., 1].T)(FINE)
    assert hermite(EVEN**2, list(derivatives))(FINE)[:, 1] == pytest.approx(expected, abs=1e-12)


def test_distant_weights_are_those_of_the_cardinal_splines():
    nodes = np.linspace(0, 1, 120) ** 1.2
    expected = make_interp_spline(nodes, np.eye(120), 5)((nodes[1:] + nodes[:-1]) / 2)
    expected *= 1 - np.eye(119, 120) - np.eye(119, 120, 1)
    assert AxisSpline(nodes, 5, 0.0).distant_weights().toarray() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("nodes", "f"),
    [
        (np.r_[0, np.geomspace(0.004, 1, 9)], lambda x: x**3 / (x**3 + 0.007**3)),
        (EVEN, lambda x: np.tanh(40 * (x - 0.46))),
        (EVEN, lambda x: -np.maximum(x - 0.3, 0)),
        (EVEN[::4], lambda x: np.exp(-20 * x)),
        (EVEN[::6], lambda x: x**6),
    ],
)
def test_cells_that_go_one_way_are_not_left(nodes, f):
    values, cell = f(nodes), np.searchsorted(nodes, FINE).clip(1)
    predicted = ip.fit_table([nodes], values)(FINE)
    ends, slack = np.sort([values[cell - 1], values[cell]], axis=0), 1e-3 * np.ptp(values)
    assert np.all((predicted >= ends[0] - slack) & (predicted <= ends[1] + slack))


def test_a_vertex_in_the_first_cell_is_kept():
    nodes = EVEN[::2]
    assert ip.fit_table([nodes], (nodes - 0.07) ** 2)(FINE) == pytest.approx((FINE - 0.07) ** 2, abs=1e-13)


def test_a_wave_whose_crest_lies_in_an_end_cell_keeps_its_smooth_spline():
    lines = np.sin(2.5 * EVEN[:, None] + np.linspace(0, 6, 200)) + 0.2 * np.sin(7 * EVEN[:, None])
    assert not choose_spline(EVEN, lines).is_limited


def test_a_clipped_map_stays_in_its_range_and_is_saved(rng, tmp_path):
    values, queries = np.clip(3 * np.outer(EVEN, 0.5 + EVEN) - 0.5, 0, 1), rng.random((2000, 2))
    (model := ip.fit_table([EVEN, EVEN], values)).save(tmp_path / "model")
    assert model(model.grid.points) == pytest.approx(values.ravel(), abs=1e-13)
    assert np.abs(model(queries) - 0.5).max() < 0.505
    x = FINE[:, None] * [1, 0] + [0, 0.4]
    assert trapezoid(model.gradient(x)[:, 0], FINE) == pytest.approx(1, abs=1e-3)
    middles = np.stack(np.meshgrid(*[np.arange(0.5, 300) / 300] * 2), axis=-1).reshape(-1, 2)
    assert model.mean() == pytest.approx(model(middles).mean(), abs=1e-5)
    again = ip.load(tmp_path / "model")
    assert np.array_equal([again(queries), again.std(queries)], [model(queries), model.std(queries)])


@pytest.mark.parametrize("place", [0, 1, 7, 11])
def test_a_last_digit_between_close_nodes_stays_small(place):
    nodes = np.insert(EVEN, place + 1, EVEN[place] + 1e-5)
    values = np.sin(4 * nodes) + 1e-3 * (np.arange(len(nodes)) == place + 1)
    assert ip.fit_table([nodes], values)(FINE) == pytest.approx(np.sin(4 * FINE), abs=3e-3)


def test_bars_allow_for_the_rounding_that_close_nodes_show():
    nodes = np.insert(EVEN, 5, EVEN[4] + 1e-5)
    model = ip.fit_table([nodes], np.sin(4 * nodes) + 1e-3 * (-1) ** np.arange(14))
    assert np.mean(np.abs(model(FINE) - np.sin(4 * FINE)) <= 2 * model.std(FINE)) > 0.9


def test_steps_between_close_nodes_on_two_axes_do_not_multiply(rng):
    nodes = np.array([0, 0.2, 0.5, 0.5 + 1e-7, 0.8, 1])
    values = rng.random((6, 6)).cumsum(axis=0).cumsum(axis=1)
    predicted = ip.fit_table([nodes, nodes], values)(rng.random((2000, 2)))
    assert np.all((predicted > 0) & (predicted < 1.05 * values.max()))


def test_each_side_of_a_jump_keeps_its_curve(tmp_path):
    def f(x):
        return np.cos(3 * x) + (x > 0.5) * (1 + x)

    nodes = np.insert(EVEN, 7, 0.5 + 1e-6)
    ip.fit_table([nodes], f(nodes)).save(tmp_path / "model")
    assert ip.load(tmp_path / "model")(FINE) == pytest.approx(f(FINE), abs=1e-3)


def test_exact_close_nodes_are_followed_and_leave_the_bars_alone():
    nodes = np.insert(EVEN, 5, EVEN[4] + 1e-6)
    assert not choose_spline(nodes, np.sin(4 * nodes)[:, None]).breaks
    model = ip.fit_table([nodes], np.sin(4 * nodes))
    assert 0.3 < model.error_estimate / np.sqrt(np.mean((model(FINE) - np.sin(4 * FINE)) ** 2)) < 5


def test_files_without_guards_have_none():
    hyper = TableHyperparameters.from_json({"lines": [[3, 0.0]]}, 1, given=False)
    assert (hyper.breaks, hyper.limited, hyper.local_bars) == (((),), (False,), True)
    assert TableHyperparameters.from_json(hyper.to_json(), 1, given=False) == hyper
