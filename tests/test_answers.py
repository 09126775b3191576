"""Chances, quantiles, optima, effects and second derivatives, against closed forms."""

import functools
import math

import interpolet as ip
import numpy as np
import pytest
from scipy import stats

METALS = {"steel": 0.0, "tin": -12.0, "brass": 5.0}
MARGIN = {
    "strength": stats.norm(200, 10),
    "load": stats.lognorm(0.15, scale=140),
    "bolts": ip.Integer(1, 9),
    "metal": ip.Choice(list(METALS)),
    "g": 9.81,
}


@pytest.mark.slow
def test_a_margin_with_every_kind_of_input():
    def margin(strength, load, bolts, metal, g):
        assert (type(bolts), bolts in range(1, 10), g) == (int, True, 9.81)
        assert np.isfinite(strength)
        assert 0 < load < math.inf
        return strength - load + 2 * bolts + METALS[metal] - g

    model = ip.fit(margin, MARGIN, budget=150, named=True, vectorized=False)
    shifts = np.add.outer(2 * np.arange(1, 10), list(METALS.values())).ravel() - 9.81
    parts = np.array([100, MARGIN["load"].var(), 4 * 80 / 12, np.var(list(METALS.values())), 0])
    assert model.mean() == pytest.approx(200 - MARGIN["load"].mean() + shifts.mean(), abs=3e-3)
    assert np.array(model.sobol()) == pytest.approx(np.array([parts / parts.sum()] * 2), abs=3e-3)
    exact = MARGIN["load"].expect(lambda load: stats.norm.cdf(load - shifts, 200, 10).mean())
    found = model.probability(below=0)
    assert found.value == pytest.approx(exact, rel=0.1)
    assert found.low < exact < found.high < 1.5 * exact
    assert np.diff(model.effect("metal", ["tin", "brass"])) == pytest.approx([17], abs=3e-3)
    assert model.maximize().x[2:].tolist() == [9, 2, 9.81]
    assert model.gradient([200, 140, 3, "tin", 9.81]) == pytest.approx([1, -1, 0, 0, 0], abs=1e-3)


@pytest.mark.slow
def test_the_far_tail_of_a_sum_of_normals():
    model = ip.fit(lambda x: x.sum(axis=1) / 2, [stats.norm()] * 4, budget=150)
    found = model.probability(above=stats.norm.isf(1e-6))
    assert found.value == pytest.approx(1e-6, rel=0.25)
    assert found.low < 1e-6 < found.high < 2e-6
    chances = [1e-5, 0.3, 0.99]
    assert model.quantile(chances) == pytest.approx(stats.norm.ppf(chances), abs=0.01)
    assert model.probability(above=-1, below=1).value == pytest.approx(math.erf(0.5**0.5), abs=2e-3)
    assert 1 - model.probability(below=4).value == pytest.approx(stats.norm.sf(4), rel=0.1)


def test_a_model_from_few_runs_claims_no_small_chance():
    def f(x):
        return np.sin(x[:, 0] * x[:, 1]) + x[:, 2] + np.abs(x[:, 3])

    low, high = ip.fit(f, [stats.norm()] * 4, budget=20).probability(above=8)[1:]
    assert high > 100 * low


@pytest.mark.slow
def test_failure_in_several_directions_is_all_found():
    model = ip.fit(lambda x: np.sum(x**2, axis=1), [stats.norm()] * 3, budget=80)
    assert model.probability(above=stats.chi2(3).isf(1e-5)).value == pytest.approx(1e-5, rel=0.15)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


@functools.cache
def ishigami_model(engine):
    cube, nodes = [(-np.pi, np.pi)] * 3, np.linspace(-np.pi, np.pi, 41)
    if engine.endswith("table"):
        cells = ishigami(np.stack(np.meshgrid(nodes, nodes, nodes, indexing="ij"), -1).reshape(-1, 3))
        kernel = ip.Matern(2.5, 0.3) if engine == "kernel table" else None
        return ip.fit_table([nodes] * 3, cells.reshape(41, 41, 41), kernel=kernel)
    options = {"auto": {"budget": 400}, "grid": {"level": 9}, "plain": {"level": 9, "kernel": ip.Matern(2.5)}}
    return ip.fit(ishigami, cube, **options[engine])


@pytest.mark.parametrize("engine", ["auto", "grid", "plain", "table", "kernel table"])
@pytest.mark.slow
def test_ishigami(engine):
    model, pair = ishigami_model(engine), 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    share = pair / (pair + 49 / 8 + (1 + 0.02 * np.pi**4) ** 2 / 2)
    assert model.interactions() == pytest.approx(
        share * np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]]), abs=2e-3
    )
    best = model.minimize()
    assert (best.value, ishigami(best.x[None])[0]) == pytest.approx([-1 - 0.1 * np.pi**4] * 2, abs=0.05)
    at = np.array([-2, 0.3, 1])
    assert model.effect(0, at) == pytest.approx(3.5 + np.sin(at) * (1 + 0.02 * np.pi**4), abs=5e-3)
    a, b, c = x = [0.7, -1.1, 2.0]
    mixed = 0.4 * np.cos(a) * c**3
    exact = [
        [-np.sin(a) * (1 + 0.1 * c**4), 0, mixed],
        [0, 14 * np.cos(2 * b), 0],
        [mixed, 0, 1.2 * np.sin(a) * c**2],
    ]
    assert model.hessian(x) == pytest.approx(np.array(exact), abs=0.05)


def test_interactions_under_distributions():
    model = ip.fit(
        lambda x: x[:, 0] * x[:, 1] + x[:, 2], [stats.norm(), ip.Integer(0, 1), stats.expon()], budget=80
    )
    assert model.variance() == pytest.approx(1.5, abs=2e-3)
    assert model.interactions()[0] == pytest.approx([0, 1 / 6, 0], abs=1e-3)


def test_many_outputs_add_an_axis():
    model = ip.fit(
        lambda x: {"sum": x.sum(axis=1), "square": x[:, 0] ** 2}, [(0, 1), (0, 1), (0, 1)], level=4
    )
    assert model.quantile([0, 0.5, 1]) == pytest.approx(np.array([[0, 0], [1.5, 0.25], [3, 1]]), abs=3e-3)
    assert model.probability(above=[1.5, 0.81]).value == pytest.approx([0.5, 0.1], abs=2e-3)
    assert model.probability(above=0.81, output="square").value == pytest.approx(0.1, abs=2e-3)
    assert (model.maximize().x.shape, model.maximize(output=1).x.shape) == ((2, 3), (3,))
    assert (model.interactions().shape, model.effect("x0", [0.1] * 4).shape) == ((2, 3, 3), (4, 2))
    assert model.hessian(np.full((5, 3), 0.4)).shape == (5, 2, 3, 3)
    assert model.hessian([0.4] * 3, output="square")[0, 0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda model: model.probability(), "above, below or both"),
        (lambda model: model.probability(above=2, below=1), "less than"),
        (lambda model: model.probability(above=math.nan), "above must be a number"),
        (lambda model: model.quantile(99), "from 0 to 1"),
        (lambda model: model.effect(0, 7), "outside the range of x0"),
        (lambda model: model.minimize(output="z"), "'y'"),
    ],
)
def test_bad_questions_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(ip.fit(lambda x: x[:, 0], [(0, 1)], level=2))


def test_ties_in_a_space_that_was_run_whole_are_counted_exactly():
    dice = ip.fit(lambda x: x.sum(axis=1), [ip.Integer(1, 6)] * 2, budget=50)
    assert dice.probability(above=7) == pytest.approx([15 / 36] * 3)
    assert dice.probability(below=3) == pytest.approx([1 / 36] * 3)
    assert dice.probability(above=-np.inf) == (1, 1, 1)
