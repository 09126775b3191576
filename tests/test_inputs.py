"""Distributions, whole numbers, choices and fixed inputs, wherever inputs go."""

import csv
import json
import pickle
from pathlib import Path

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shell import interpolet


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return x**2


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1e6, 1e-2),
        stats.lognorm(1.5),
        stats.gumbel_r(5, 2),
        stats.expon(),
        stats.weibull_min(0.8),
        stats.beta(2, 5),
        stats.uniform(3, 2),
        stats.loguniform(1, 1e4),
        stats.t(4),
        Ramp(a=0, b=1)(),
    ],
    ids=lambda law: law.dist.name,
)
@pytest.mark.slow
def test_moments_follow_a_distribution_and_survive_a_file(law, here):
    model = ip.fit(lambda x: x[:, 0] + law.std() * x[:, 1], [law, (-1, 1)], budget=50)
    assert model.bounds[0] is law
    assert model.mean() == pytest.approx(law.mean(), abs=3e-3 * law.std())
    assert model.variance() == pytest.approx(4 / 3 * law.var(), rel=0.01)
    far = [[law.ppf(1e-9), 0], [law.isf(1e-9), 0]]
    model.save("m")
    for again in (ip.load("m"), pickle.loads(pickle.dumps(model))):
        assert (again(far).tolist(), again.mean()) == (model(far).tolist(), model.mean())
        assert ip.Study("s.db", bounds=again.bounds).bounds[1] == (-1, 1)


def test_bounds_are_as_given(here):
    bounds = {
        "E": stats.norm(200, 10),
        "n": ip.Integer(1, 9),
        "m": ip.Choice(["a", "b"]),
        "g": 9.81,
        "v": (2, 2),
    }
    model = ip.fit(lambda x: x[:, 0], bounds, budget=12)
    assert model.bounds == bounds
    assert model.limits.tolist() == [[140, 260], [1, 9], [0, 1], [9.81, 9.81], [2, 2]]
    assert model({"E": 210, "n": 3, "m": "b"}) == pytest.approx(210, abs=1)
    for query, cause in (
        ({"n": 2.5}, "no whole number"),
        ({"m": "c"}, r"\['a', 'b'\]"),
        ({"E": 300}, "E lies in"),
    ):
        with pytest.raises(ValueError, match=cause):
            model({"E": 210, "n": 3, "m": "b"} | query)
    with pytest.raises(ValueError, match="unbounded or discrete"):
        model.integral()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (stats.norm, "frozen"),
        (stats.poisson(3), "not supported"),
        (stats.multivariate_normal([0, 0]), "not supported"),
        (stats.norm([0, 1]), "arrays"),
        (stats.norm(0, -1), "parameters"),
        ("steel", "Choice"),
    ],
)
def test_a_bad_input_names_its_cause(entry, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ip.fit(np.sum, {"a": entry}, budget=5)


@pytest.mark.parametrize("options", [{"budget": 10**9}, {"rtol": 1e-12}])
def test_a_discrete_space_ends_cleanly(options, rng):
    table = rng.normal(size=(12, 3))
    model = ip.fit(
        lambda x: table[tuple(x.T.astype(int))], [ip.Integer(0, 11), ip.Choice([*"abc"])], **options
    )
    assert len(np.unique(model.runs.points, axis=0)) == len(model.runs.points) == 36
    assert (model.mean(), model.minimize().value) == pytest.approx((table.mean(), table.min()), abs=1e-4)
    assert model.probability(above=0).value == pytest.approx(np.mean(table > 0))


@pytest.mark.parametrize(
    "options", [{"level": 4}, {"level": 4, "kernel": ip.Matern(2.5)}, {"budget": 60, "design": "grid"}]
)
def test_a_fixed_input_costs_a_grid_no_runs(options, here):
    model = ip.fit(lambda x: x[:, 0] * x[:, 1] + x[:, 2], [(0, 1), 4, (0, 2)], **options)
    assert len(model.runs.points) == options.get("budget", 65)
    assert (model.mean(), model.integral(), model.variance()) == pytest.approx((3, 6, 5 / 3), rel=1e-3)
    model.save("m")
    assert ip.load("m")([0.3, 4, 1]) == model([0.3, 4, 1])


def test_labels_have_no_order(rng):
    frame = pd.DataFrame({"t": rng.random(120), "alloy": rng.choice([*"abcdef"], 120)})
    y = np.sin(3 * frame["t"]) * frame["alloy"].map(dict(zip("abcdef", [1, -3, 2, 0.5, -1, 4], strict=True)))
    model, renamed = (ip.fit_data(own, y) for own in (frame, frame.replace({"a": "z", "d": "A"})))
    assert model.bounds["alloy"] == ip.Choice([*"abcdef"])
    assert model({"t": 0.5, "alloy": "b"}) == pytest.approx(-3 * np.sin(1.5), abs=1e-3)
    assert renamed({"t": 0.5, "alloy": "z"}) == pytest.approx(np.sin(1.5), abs=1e-3)
    assert ip.plot.slice(model, "alloy").get_xticklabels()[1].get_text() == "b"
    assert ip.plot.contour(model).get_ylabel() == "alloy"


def test_a_choice_in_a_study_may_gain_labels(here):
    study = ip.Study("s.db", bounds={"m": ip.Choice(["tin", "steel"]), "n": ip.Integer(1, 2)})
    study.add({"m": ["steel"], "n": [2]}, [5.0])
    assert len(study.ask(16).ids) == 3
    study.edit(bounds={"m": ip.Choice(["brass", "steel", "tin"])})
    assert (study.table()["m"][0], len(study.ask(16).ids)) == ("steel", 2)
    with pytest.raises(ValueError, match="only gain"):
        study.edit(bounds={"m": ip.Choice(["tin"])})


@pytest.mark.slow
def test_every_kind_on_the_command_line(here):
    inputs = ["E=normal:200:10", "k=lognormal:0:0.2", "n=1:9:int", "metal=@steel,tin", "g=9.81"]
    interpolet("init", "s.db", "--input", *inputs, "--output", "y")
    script = (
        'BEGIN { if ("{n}" ~ /[.]/) exit 1; printf "%.17g\\n", {E} + {k} + {n} + ("{metal}" == "tin") * 20 }'
    )
    interpolet("run", "s.db", "--budget", "40", "--", "awk", script)
    asked = list(csv.DictReader(interpolet("ask", "s.db", "-n", "6").stdout.splitlines()))
    assert {row["metal"] for row in asked} <= {"'@steel", "tin"}
    assert all(row["n"].isdigit() for row in asked)

    [row] = csv.DictReader(
        interpolet("predict", "s.db", "-", input="E,k,n,metal\n190,1,3,Tin\n").stdout.splitlines()
    )
    assert (row["metal"], float(row["y"])) == ("tin", pytest.approx(214, abs=0.05))
    for cells, cause in (("3,lead", "'tin'"), ("2.5,tin", "no whole number")):
        assert (
            cause
            in interpolet("predict", "s.db", "-", input=f"E,k,n,metal\n190,1,{cells}\n", status=1).stderr
        )

    facts = json.loads(interpolet("summary", "s.db", "--json").stdout)["outputs"]["y"]
    assert facts["mean"] == pytest.approx(215 + np.exp(0.02), abs=0.05)
    assert facts["maximum"]["x"]["metal"] == "tin"
    assert "metal = tin" in interpolet("summary", "s.db").stdout
    interpolet("report", "s.db", "-o", "r.html")
    assert "norm(200, 10)" in Path("r.html").read_text()

    interpolet("export", "s.db", "-o", "runs.xlsx")
    pd.read_excel("runs.xlsx").dropna().drop(columns="state").to_csv("runs.csv", index=False)
    interpolet("fit", "runs.csv", "--output", "y", "-o", "m")
    assert ip.load("m").bounds["metal"] == ip.Choice(["@steel", "tin"])
    assert "40 finished" in interpolet("add", "s.db", "runs.xlsx").stderr


def test_a_label_without_runs_gets_a_warning():
    rows = {"t": np.linspace(0, 1, 9), "metal": ["tin"] * 9}
    with pytest.warns(RuntimeWarning, match=r"no run has metal in \['lead'\]"):
        ip.fit_data(rows, rows["t"], bounds={"t": (0, 1), "metal": ip.Choice(["tin", "lead"])})


def test_a_gap_in_a_text_column_is_named():
    with pytest.raises(TypeError, match="None in row 2"):
        ip.fit_data({"t": [0, 1, 2, 3], "metal": ["tin", "lead", None, "tin"]}, [1, 2, 3, 4])


def test_a_sweep_over_labels_is_checked_between_its_levels():
    def f(t, metal):
        return np.sin(9 * t) + (metal == "tin")

    t, metal = np.tile(np.linspace(0, 1, 5), 3), np.repeat(["tin", "lead", "zinc"], 5)
    model, fine = ip.fit_data({"t": t, "metal": metal}, f(t, metal)), np.linspace(0, 1, 99)
    error = np.sqrt(np.mean((model({"t": fine, "metal": "tin"}) - f(fine, "tin")) ** 2))
    assert model.error_estimate > error / 3
