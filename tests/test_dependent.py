"""Inputs that depend on each other: `Joint`, `Sample`, `under` and `shapley`."""

import json
import math
import pickle
from types import SimpleNamespace

import interpolet as ip
import numpy as np
import pytest
from interpolet._answers.shapley import shapley_effects
from interpolet._inputs.box import Box
from interpolet._inputs.mixture import Mixture
from interpolet._posterior.points import box_points
from scipy import stats
from shell import interpolet

PEARSON = np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
RANK = 6 / math.pi * math.asin(0.4)
NORMALS = ip.Joint(dict.fromkeys("abc", stats.norm()), {("a", "b"): RANK})
SLOPES = np.array([1.0, 2.0, 1.5])
VARIANCE = SLOPES @ PEARSON @ SLOPES
# Of two correlated normal inputs, each gets half of what the other's slope explains through it.
SHAPLEY = np.array([1 + 1.6 + 0.32 * 3, 4 + 1.6 - 0.32 * 3, 2.25]) / VARIANCE


def draws(bounds, count=8192):
    box = Box(bounds)
    return box.from_unit(box_points(box, count))


def parts(count=200, seed=0):
    return dict(
        zip("abc", np.random.default_rng(seed).multivariate_normal([0] * 3, PEARSON, count).T, strict=True)
    )


@pytest.fixture(scope="module")
def linear():
    return ip.fit(lambda x: x @ SLOPES, NORMALS, budget=24)


@pytest.fixture(scope="module")
def wide():
    return ip.fit(lambda x: x @ SLOPES, dict.fromkeys("abc", (-8, 8)), level=4)


def test_draws_have_the_marginals_and_the_rank_correlations():
    marginals = [stats.lognorm(0.8), stats.uniform(2, 3), stats.gumbel_r()]
    ranks = [[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]]
    x = draws(joint := ip.Joint([marginals[0], (2, 5), marginals[2]], ranks))
    assert stats.spearmanr(x).statistic == pytest.approx(np.array(ranks), abs=0.003)
    assert joint.correlation == pytest.approx(np.array(ranks))
    for column, marginal in zip(x.T, marginals, strict=True):
        assert stats.kstest(column, marginal.cdf).statistic < 0.005


def test_a_multivariate_normal_serves_as_bounds():
    normal = stats.multivariate_normal([1, -2], [[4, -1.5], [-1.5, 1]])
    assert np.cov(draws(normal).T) == pytest.approx(normal.cov, rel=0.005)
    assert np.array_equal(draws(ip.Joint(normal)), draws(normal))


def test_a_frame_of_correlations_goes_by_name_and_none_leave_the_inputs_independent():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(NORMALS.correlation, list("abc"), list("abc")).loc[list("cab"), list("bca")]
    assert ip.Joint(NORMALS.inputs, frame).correlation == pytest.approx(NORMALS.correlation)
    assert Box(ip.Joint([(0, 1), (0, 2)], np.eye(2))).to_json() == Box([(0, 1), (0, 2)]).to_json()


@pytest.mark.parametrize(
    ("correlation", "cause"),
    [
        (
            {("a", "b"): 0.9, ("b", "c"): 0.9, ("c", "d"): 0.1},
            r"of a, b, c are impossible.*a with c 0.*counts as 0",
        ),
        ({("a", "b"): 1.2}, "a and b must lie from -1 to 1"),
        ({("a", "b"): math.nan}, "must lie from -1 to 1"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "given twice"),
        ({("a", "z"): 0.5}, "got 'z'"),
        ({("a", "e"): 0.5}, "e has no ranks"),
        (np.eye(2), r"shape \(5, 5\)"),
        (2 * np.eye(5), "ones on its diagonal"),
        (np.eye(5) + 0.3 * np.eye(5, k=1), "symmetric"),
    ],
)
def test_a_wrong_correlation_is_refused_with_the_cause(correlation, cause):
    with pytest.raises(ValueError, match=cause):
        ip.Joint(dict.fromkeys("abcd", (0, 1)) | {"e": ip.Choice(["x", "y", "z"])}, correlation)


def test_a_mixture_is_drawn_with_its_moments_and_tails():
    mixture = Mixture(
        np.array([0.7, 0.3]), np.array([[0.0, 0], [4, -2]]), np.array([np.eye(2), PEARSON[:2, :2]])
    )
    even = stats.qmc.Sobol(3, seed=0).random(1 << 14)
    covariance = [[1 + 0.21 * 16, 0.24 - 0.21 * 8], [0.24 - 0.21 * 8, 1 + 0.21 * 4]]
    for picks in (None, even[:, 2]):
        rows = mixture.completed(stats.norm.ppf(even[:, :2]), np.zeros(2, bool), picks)
        assert np.cov(rows.T) == pytest.approx(np.array(covariance), abs=0.01)
    assert mixture.quantiles(0, np.array([stats.norm.isf(3e-7)])) == pytest.approx(4 + stats.norm.isf(1e-6))


def test_a_sample_follows_skew_equations_and_labels(rng):
    size = np.exp(rng.normal(0, 0.7, 400))
    assert np.quantile(draws(ip.Sample(size)), 0.999) == pytest.approx(
        stats.lognorm(0.7).ppf(0.999), rel=0.25
    )
    shares = draws(ip.Sample(rng.dirichlet([20, 30, 50], 100)))
    assert shares.sum(axis=1) == pytest.approx(1, abs=1e-4)
    is_steel = np.arange(300) < 240
    x = draws(
        ip.Sample({"metal": np.where(is_steel, "steel", "tin"), "E": rng.normal(50 + 150 * is_steel, 5)})
    )
    assert x[:, 0].mean() == pytest.approx(0.2, abs=0.002)
    assert [x[x[:, 0] == label, 1].mean() for label in (0, 1)] == pytest.approx([200, 50], abs=3)


def test_a_sample_follows_a_curve(rng):
    a = rng.normal(size=300)
    x = draws(ip.Sample(np.c_[a, a**2 + rng.normal(0, 0.2, 300)]))
    # Independent columns would give 1.1.
    assert np.median(np.abs(x[:, 1] - x[:, 0] ** 2)) < 0.25


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (np.ones((3, 2)), "at least 5 rows, got 3"),
        (np.ones((9, 2)), "all rows are the same"),
        ({"a": [*range(9), math.inf]}, "finite"),
        ({"a": range(9), "b": range(8)}, "equally long"),
        ({"id": list("abcdefghi"), "b": range(9)}, "only names the rows"),
        ({"day": np.arange(9).astype("M8[D]")}, "dates"),
        ("parts.csv", "must be a frame"),
    ],
)
def test_wrong_rows_are_refused_with_the_cause(rows, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ip.Sample(rows)


def test_rows_with_gaps_are_left_out():
    (rows := parts(30))["b"][4] = math.nan
    with pytest.warns(ip.DataWarning, match=r"1 row.*row 4.*'b'"):
        assert "29 rows" in repr(ip.Sample(rows))


@pytest.mark.slow
def test_runs_and_answers_follow_the_dependence(linear):
    assert np.corrcoef(linear.runs.points.T)[0, 1] > 0.6
    assert linear.variance() == pytest.approx(VARIANCE, rel=0.01)
    limit = math.sqrt(VARIANCE) * stats.norm.isf(1e-4)
    assert linear.probability(above=limit).value == pytest.approx(1e-4, rel=0.05)
    assert linear.quantile(1e-4) == pytest.approx(-limit, rel=0.01)
    assert linear.effect("a", [-1, 2]) == pytest.approx([-2.6, 5.2], abs=0.01)
    assert linear.shapley() == pytest.approx(SHAPLEY, abs=0.01)
    for refused in (linear.sobol, linear.interactions):
        with pytest.raises(ValueError, match="shapley"):
            refused()


@pytest.mark.slow
def test_the_prior_of_a_calibration_follows_it():
    normal = stats.multivariate_normal([0, 0], PEARSON[:2, :2])
    fit = ip.fit(lambda x: x[:, 0], normal, budget=14).calibrate(2.0, noise=0.5)
    assert fit.x == pytest.approx([1.6, 1.28], abs=0.02)
    assert fit.samples[:, 1].std() == pytest.approx(math.sqrt(0.36 + 0.64 * 0.2), rel=0.1)


def test_an_optimum_keeps_to_the_band_of_correlated_inputs():
    model = ip.fit(lambda x: x[:, 0] - x[:, 1], [(-6, 6)] * 2, level=4)
    best = model.under(stats.multivariate_normal([0, 0], [[1, 0.98], [0.98, 1]])).maximize()
    # The difference has the standard deviation 0.2.
    assert 0.6 < best.value < 1


@pytest.mark.slow
def test_shapley_effects_of_independent_inputs_split_each_interaction():
    def ishigami(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    model = ip.fit(ishigami, [(-math.pi, math.pi)] * 3, level=7)
    assert model.shapley() == pytest.approx([0.3139 + 0.2437 / 2, 0.4424, 0.2437 / 2], abs=0.003)


@pytest.mark.slow
def test_shapley_effects_of_many_inputs_do_not_depend_on_their_order():
    def shares(names):
        a, b, c = map(names.index, "abc")
        box = Box(ip.Joint(dict.fromkeys(names, (-1, 1)), {("a", "d"): 1}))

        def mean(unit):
            x = 2 * unit - 1
            return 3 * x[:, [a]] * x[:, [b]] + x[:, [c]]

        model = SimpleNamespace(box=box, mean=mean, data=SimpleNamespace(outputs=1))
        return dict(zip(names, shapley_effects(model)[0], strict=True))

    # Of the product's variance, 3/4, b adds all whenever it follows one of the twins a and d.
    expected = dict.fromkeys("efgh", 0) | {"a": 1 / 8, "b": 1 / 2, "c": 1 / 4, "d": 1 / 8}
    assert (forward := shares("abcdefgh")) == pytest.approx(expected, abs=0.01)
    assert shares("hgfedcba") == pytest.approx(forward, abs=1e-4)


def test_under_keeps_the_predictions_and_changes_the_answers(wide):
    narrow = wide.under({"a": (0, 2), "b": 3})
    assert narrow([1, -7, 2]) == wide([1, -7, 2])
    assert [narrow.mean(), narrow.variance()] == pytest.approx([7, 1 / 3 + 2.25 * 64 / 3], rel=0.01)
    assert narrow.effect("a", 4) == pytest.approx(10, rel=0.01)
    assert narrow.integral() == pytest.approx(7 * 32, rel=0.01)
    assert narrow.maximize().x == pytest.approx([2, 3, 8])
    assert wide.mean() == pytest.approx(0, abs=1e-6)


def test_a_held_input_moves_those_that_depend_on_it(wide):
    held = wide.under(NORMALS).under({"a": 1})
    assert [held.mean(), held.variance()] == pytest.approx([2.6, 4 * 0.36 + 2.25], rel=0.01)
    assert held.under({"a": -2}).mean() == pytest.approx(-5.2, rel=0.01)
    assert held.under({"a": stats.norm()}).variance() == pytest.approx(VARIANCE, rel=0.01)


def test_a_held_label_keeps_its_index(tmp_path):
    bounds = {"metal": ip.Choice(["steel", "tin", "zinc"]), "n": ip.Integer(1, 4)}
    model = ip.fit(lambda x: 10 * x[:, 0] + x[:, 1], bounds, budget=12)
    model.under({"metal": "tin", "n": (2, 4)}).save(tmp_path / "tin.model")
    assert (tin := ip.load(tmp_path / "tin.model")).minimize().x.tolist() == [1, 2]
    assert tin.mean() == pytest.approx(13, abs=0.01)
    sample = ip.Sample({"metal": ["zinc"] * 15 + ["tin"] * 5})
    assert model.under(sample).mean() == pytest.approx(17.5 + 2.5, abs=0.02)
    for wrong, cause in (
        ({"metal": "gold"}, "unknown label"),
        ({"n": 1.5}, "no whole"),
        ({"m": 1}, "no input"),
    ):
        with pytest.raises(ValueError, match=cause):
            model.under(wrong)


def test_under_warns_beyond_the_runs_and_continues_the_slope(wide, linear):
    with pytest.warns(ip.DataWarning, match="50% of a lies outside -8 to 8"):
        beyond = wide.under({"a": (6, 10)})
    with pytest.warns(ip.DataWarning, match="beyond the model's limits"):
        assert beyond.quantile(0.5) == pytest.approx(8, rel=0.01)
    assert beyond.under({"b": 0, "c": 0}).maximize().x == pytest.approx([8, 0, 0])
    with pytest.warns(ip.DataWarning, match="combinations of a and b that no run has"):
        linear.under(ip.Joint(NORMALS.inputs, {("a", "b"): -0.9}))


@pytest.mark.slow
def test_a_model_of_rows_names_their_sample_as_the_remedy(rng):
    a = rng.normal(size=150)
    rows = {"a": a, "b": a + rng.normal(0, 0.2, 150)}
    model = ip.fit_data(rows, y := rows["a"] - rows["b"])
    with pytest.warns(ip.DataWarning, match=r"under\(ip.Sample\(rows\)\)"):
        model.variance()
    assert model.under(ip.Sample(rows | {"y": y})).variance() == pytest.approx(y.var(), rel=0.05)


@pytest.mark.slow
def test_the_interval_of_a_probability_shrinks_with_the_sample(wide):
    limit, widths = math.sqrt(VARIANCE) * stats.norm.isf(1e-3), []
    for count in (200, 3200):
        _, low, high = wide.under(ip.Sample(parts(count))).probability(above=limit)
        assert low < 1e-3 < high
        widths.append(stats.norm.ppf(high) - stats.norm.ppf(low))
    # Knowing the inputs to be normal, the score would have the variance (1 + z² / 2) / n.
    assert 1 < widths[0] / (2 * 1.96 * math.sqrt((1 + 3.09**2 / 2) / 200)) < 2
    assert widths[0] / widths[1] == pytest.approx(4, rel=0.3)


@pytest.mark.slow
def test_files_and_pickles_keep_the_dependence(wide, linear, tmp_path):
    for model in (linear, wide.under(ip.Sample(parts())).under({"b": 1})):
        model.save(tmp_path / "saved.model")
        for again in (ip.load(tmp_path / "saved.model"), pickle.loads(pickle.dumps(model))):
            assert again.bounds == pickle.loads(pickle.dumps(model.bounds))
            assert again.mean() == model.mean()


def test_a_study_keeps_checks_and_edits_the_dependence(tmp_path):
    study = ip.Study(path := tmp_path / "study.db", bounds=NORMALS)
    assert ip.Study(path, bounds=study.bounds).bounds == NORMALS
    for other in (NORMALS.inputs, ip.Joint(NORMALS.inputs, {("a", "b"): 0.5})):
        with pytest.raises(ValueError, match="depend on each other"):
            ip.Study(path, bounds=other)
    study.edit(bounds={"a": (0, 1)})
    assert (study.bounds.inputs["a"], study.bounds.correlation[0, 1]) == ((0, 1), pytest.approx(RANK))
    study.edit(bounds=ip.Joint(dict.fromkeys("abc", (0, 1)), {}))
    assert study.bounds == dict.fromkeys("abc", (0, 1))


@pytest.mark.slow
def test_the_shell_makes_dependent_studies_and_answers_under_other_inputs(wide, tmp_path):
    rows, table, saved = parts(), tmp_path / "parts.csv", tmp_path / "wide.model"
    x = np.column_stack(list(rows.values()))
    np.savetxt(table, np.c_[np.arange(200), x, x @ SLOPES], delimiter=",", header="id,a,b,c,y", comments="")
    inputs = ["--input", *(f"{name}=normal:0:1" for name in "abc"), "--output", "y"]
    interpolet("init", tmp_path / "joint.db", *inputs, "--correlate", "a,b=0.8")
    assert ip.Study(tmp_path / "joint.db").bounds.correlation[0, 1] == pytest.approx(0.8)
    assert (
        "two of the inputs"
        in interpolet("init", tmp_path / "no.db", *inputs, "--correlate", "a,z=0.8", status=1).stderr
    )
    interpolet("init", tmp_path / "sample.db", "--sample", table, "--input", "d=0:1", "--output", "y")
    assert repr(ip.Study(tmp_path / "sample.db").bounds) == "<Sample of 200 rows of a, b, c, d>"

    wide.save(saved)
    facts = json.loads(interpolet("summary", saved, "--under", table, "--at", "c=2", "--json").stdout)
    assert (facts["assumes"]["independent"], facts["assumes"]["sample"], facts["warnings"]) == (
        False,
        200,
        [],
    )
    output = facts["outputs"]["y"]
    assert (output["mean"], output["maximum"]["x"]["c"]) == (pytest.approx(3, abs=1), 2)
    assert "total_order" not in output
    assert list(output["shapley"].values()) == pytest.approx([*SHAPLEY[:2] / SHAPLEY[:2].sum(), 0], abs=0.03)


@pytest.mark.slow
def test_the_report_has_shapley_effects_in_place_of_sobol_indices(linear, tmp_path):
    linear.save(tmp_path / "linear.model")
    page = interpolet("report", tmp_path / "linear.model", "-o", "-").stdout
    assert "correlated by rank (a with b 0.786)" in page
    assert f"b {SHAPLEY[1]:.0%}" in page
    assert "Sobol" not in page
