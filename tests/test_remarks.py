"""An answer says what it rests on, and says nothing on ordinary data."""

import json
import warnings

import interpolet as ip
import numpy as np
import pytest
from interpolet._answers.coverage import missing_rows, ties_of
from interpolet._cli import main, report
from scipy import stats

pytestmark = pytest.mark.filterwarnings("error::interpolet.DataWarning")


def quietly(fit, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return fit(*arguments, **options)


@pytest.mark.parametrize("shape", [(5, 2), (10, 20), (12, 3), (30, 10), (200, 4)])
def test_independent_columns_have_no_ties(shape, rng):
    for draw in [rng.random, rng.standard_normal] * 20:
        assert not ties_of(draw(shape), np.arange(shape[1]))


def test_the_steps_of_a_few_runs_are_no_tie(rng):
    for _ in range(20):
        rows = np.c_[rng.random((5, 3)).repeat(40, axis=0), np.tile(np.linspace(0, 1, 40), 5)]
        assert not ties_of(rows, np.arange(4))


@pytest.mark.parametrize(
    ("derived", "axes", "is_equation"),
    [
        (lambda a, b: 1 - (a + b) / 2, [0, 1, 3], True),
        (lambda a, b: a * b, [0, 1, 3], False),
        (lambda a, b: (2 * a - 1) ** 2, [0, 3], False),
    ],
)
def test_a_derived_column_is_a_tie(derived, axes, is_equation, rng):
    free = rng.random((400, 3))
    rows = np.c_[free, derived(*free.T[:2])]
    (tie,) = ties_of(rows[:300], np.arange(4))
    assert (tie.axes, tie.is_equation) == (axes, is_equation)
    assert not tie.is_broken(rows[300:]).any()
    assert tie.is_broken(np.array([[0.1, 0.1, 0.5, 0.1 if derived(0.1, 0.1) > 0.5 else 0.9]])).all()


def test_a_hole_lacks_rows_by_its_area(rng):
    rows, assumed = rng.random((3000, 2)), rng.random((20_000, 2))
    rows = rows[np.hypot(*(rows - 0.5).T) > 0.3]
    missing = missing_rows(np.array([[0.5, 0.5], [0.1, 0.1]]), rows, assumed)
    assert missing == pytest.approx([len(rows) * np.pi * 0.3**2, 0], rel=0.05, abs=7)


@pytest.mark.parametrize("draw", ["random", "standard_normal"])
def test_ordinary_rows_get_no_warning(draw, rng):
    x = getattr(rng, draw)((60, 3))
    y = x[:, 0] + x[:, 1] * x[:, 2] + 0.05 * rng.standard_normal(60)
    model = ip.fit_data(x, y)
    model.mean(), model.variance(), model.maximize(), model.probability(above=np.median(y))


def test_a_mean_over_a_gap_between_rows_warns(rng):
    x = np.r_[rng.uniform(0, 0.2, 50), rng.uniform(0.8, 1, 50)]
    model = quietly(ip.fit_data, x, {"level": np.sin(40 * x) + 0.05 * rng.standard_normal(100)})
    with pytest.warns(ip.DataWarning, match="the mean of level rests on a region without rows") as caught:
        model.mean()
    assert caught[0].filename == __file__


def test_the_best_mixture_sums_to_one(rng):
    """On a + b = 1 the output is 1 + 4ab, and more of c only lowers it."""
    a, b, c = rng.dirichlet([1, 1, 1], 60).T
    model = quietly(ip.fit_data, {"a": a, "b": b, "c": c}, a + b + 0.5 * c + 4 * a * b)
    best = model.maximize()
    assert best.x.sum() == pytest.approx(1, abs=1e-5)
    assert [*best.x, best.value] == pytest.approx([0.5, 0.5, 0, 2], abs=0.03)
    with pytest.warns(ip.DataWarning, match="a, b and c depend on each other"):
        model.probability(above=2.5)


def test_answers_among_failed_runs():
    def f(x):
        return np.where(x[:, 0] > 0.6, np.nan, x[:, 0] + (x[:, 1] - 0.5) ** 2)

    model = quietly(ip.fit, f, [(0, 1)] * 2, level=4, failures="fill")
    with pytest.warns(ip.DataWarning, match="kept away"):
        assert 0.5 <= model.maximize().x[0] <= 0.6
    with pytest.warns(ip.DataWarning, match="where runs fail"):
        model.probability(above=0.9)
    assert model.minimize().x[0] == 0
    assert model.probability(below=0.1).value > 0


@pytest.mark.parametrize(
    ("given", "moments"),
    [(stats.cauchy(), 0), (stats.t(2), 1), (stats.pareto(1.5), 1), (stats.t(4), 2), (stats.lognorm(1), 2)],
)
def test_only_moments_that_do_not_exist_warn(given, moments):
    model = ip.fit(lambda x: x[:, 0], {"load": given}, budget=30)
    for power, answer in enumerate([model.mean, model.variance], 1):
        if power <= moments:
            answer()
            continue
        with pytest.warns(ip.DataWarning, match="may not exist.* load"):
            answer()


def test_runs_that_miss_a_heavy_tail_do_not_show_that_a_mean_exists():
    with pytest.warns(ip.DataWarning, match="may not exist"):
        ip.fit(lambda x: x[:, 0], [stats.cauchy()], budget=12).mean()


def test_a_bounded_output_of_a_heavy_tail_has_its_moments():
    model = ip.fit(lambda x: np.arctan(x[:, 0]), [stats.cauchy()], budget=40)
    assert model.variance() == pytest.approx(np.pi**2 / 12, rel=0.01)


def test_the_summary_and_the_report_state_what_they_assume(here, capsys, rng):
    bore = rng.normal(20, 0.1, 40)
    gap = rng.normal(0.05, 0.01, 40)
    (model := quietly(ip.fit_data, {"bore": bore, "shaft": bore - gap}, {"gap": gap})).save("m")
    assert main(["summary", "m", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["assumes"]["distributions"]["bore"] == f"uniform, {bore.min():g} to {bore.max():g}"
    assert facts["outputs"]["gap"]["rows"]["quantiles"]["0.25"] == pytest.approx(np.quantile(gap, 0.25))
    assert len(facts["warnings"]) == 1
    assert main(["summary", "m"]) == 0
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        page = report.page(model, "m")
    for text in (capsys.readouterr().out, page):
        assert "independent of each other" in text
        assert text.count("bore and shaft depend on each other") == 1


def test_the_report_keeps_the_cause_of_a_failure():
    shown = report._abridged("exit status 73\n" + "iterating " * 200 + "diverged")
    assert shown.startswith("exit status 73\n")
    assert shown.endswith("diverged")
    assert len(shown) < 700
