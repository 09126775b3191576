"""The flags that aim a study, and how its answer is shown."""

import json
import math
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from interpolet._base.curves import Along
from interpolet._cli import answer_figures, answers, main, report
from interpolet._cli.measured import at_places, read_measured
from interpolet._inputs.box import Box
from interpolet._study.study import snapshot, study_of_curves
from interpolet._study.suspects import suspects
from scipy import stats
from shell import interpolet

NAN = math.nan
ALONG = Along("time", (0.0, 1.0, 2.0, 3.0, 4.0))
CURVES = ALONG.outputs(["temp", "flux"])


@pytest.fixture
def command(here, capsys):
    """In this process. It returns what was printed."""

    def call(*words, status=0):
        try:
            code = main(list(map(str, words)))
        except SystemExit as ending:
            code = ending.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return call


@pytest.fixture
def study(here):
    """Its runs lie on a grid of 5 by 5, so that the best of them is known."""
    study = ip.Study("s.db", bounds={"a": (0, 1), "b": (0, 1)}, outputs=["cost", "gain"])
    a, b = (x.ravel() for x in np.meshgrid(*[np.linspace(0, 1, 5)] * 2))
    study.add(np.c_[a, b], np.c_[a + (b - 0.5) ** 2, 2 * a])
    return study


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (["--minimize", "cost", "--probability", "gain > 1"], 2, "different questions"),
        (["--match", "m.csv", "--everywhere"], 2, "different questions"),
        (["--where", "gain > 1"], 2, "needs --minimize or --maximize"),
        (["--probability", "gain > 1", "--where", "a < 1"], 2, "one condition"),
        (["--minimize", "cots"], 1, "the nearest is 'cost'"),
        (["--minimize", "cost", "--maximize", "cost"], 1, "more than once"),
        (["--minimize", "cost", "--where", "a < gian"], 1, "--where 'a < gian', at character 5: no input"),
        (["--minimize", "cost", "--where", "a > 2"], 1, "where"),
        (["--probability", "gain = 1"], 1, "write == to compare"),
        (["--match", "absent.csv"], 1, "absent.csv"),
    ],
)
def test_a_bad_question_changes_nothing(study, command, flags, status, cause):
    before = Path("s.db").read_bytes()
    assert cause in command("ask", "s.db", *flags, status=status).err
    assert Path("s.db").read_bytes() == before


def test_ask_stores_the_question_until_it_is_cleared(study, command):
    def question():
        return json.loads(command("status", "s.db", "--json").out).get("question")

    command("ask", "s.db", "-n", 1, "--maximize", "gain", "--where", "a + b <= 0.9")
    assert "aimed at the greatest gain, where a + b <= 0.9" in command("ask", "s.db", "-n", 2).err
    assert study.pending().points.sum(axis=1).max() <= 0.9
    assert question()["standing"] == "gain = 1.5"
    command("ask", "s.db", "--pending", "--everywhere")
    assert question() is None


@pytest.mark.slow
def test_summary_answers_without_storing(study, command):
    before, flags = Path("s.db").read_bytes(), ["--minimize", "cost", "--where", "a >= 0.4"]
    content = json.loads(command("summary", "s.db", "--json", *flags).out)
    assert [content["answer"][key] for key in ("x", "value", "run")] == [{"a": 0.5, "b": 0.5}, 0.5, 13]
    assert content["predicted"]["value"] == pytest.approx(0.4, abs=0.01)
    assert list(content["outputs"]) == ["cost", "gain"]
    front = command("summary", "s.db", "--minimize", "cost", "--maximize", "gain").out.splitlines()
    assert front[0].endswith(": 5 design(s) that no other beats")
    assert front[3].split() == ["0.25", "0.5", "0.25", "0.5", "12"]
    assert Path("s.db").read_bytes() == before

    study.save("s.model")
    chance = json.loads(command("summary", "s.model", "--json", "--probability", "gain > 1.5").out)["answer"]
    assert chance["low"] <= 0.25 <= chance["high"] < 0.27


@pytest.mark.slow
def test_run_ends_with_the_answer_and_goes_on_with_it(study):
    solver = ["--", "awk", "BEGIN { print {a} + ({b} - 0.5)^2, 2 * {a} }"]
    before = Path("s.db").read_bytes()
    interpolet("run", "s.db", "--budget", 26, "--minimize", "cost", "--", "echo", "{a:.3g} {c:.3g}", status=1)
    assert Path("s.db").read_bytes() == before
    done = interpolet("run", "s.db", "--budget", 25, "--minimize", "cost", "--where", "gain > 3", *solver)
    assert done.stdout.startswith("The least cost, where gain > 3: no run meets the conditions")
    interpolet("run", "s.db", "--budget", 26, "--minimize", "cost", "--where", "gain >= 0.8", *solver)
    headline = interpolet("run", "s.db", "--budget", 34, *solver).stdout.splitlines()[0]
    assert float(headline.rpartition(": ")[2]) == pytest.approx(0.4, abs=0.01)


def test_no_measurement_gives_more_than_one_value():
    places, x = np.arange(11.0), np.array([0.9, 4, 4, 7.2, 9.8, 12])
    values, noise, moves = at_places(x, 2 * x + [0, -1, 1, 0, 0, 0], np.full(6, 0.2), places)
    assert np.flatnonzero(~np.isnan(values)).tolist() == [1, 4, 7, 10]
    assert values[[1, 4, 7, 10]] == pytest.approx([2, 8, 14, 20])
    assert noise[[1, 4]] == pytest.approx([0.2, 0.2 / math.sqrt(2)])
    assert moves[[1, 4, 7, 10]] == pytest.approx([0.1, 0, 0.2, 0.2])
    # The nearest places lie beyond these two, and nothing is extrapolated.
    values, *_ = at_places(np.array([1.2, 3.9]), np.array([1.2, 3.9]), np.full(2, NAN), places)
    assert values[1:5] == pytest.approx([NAN, 2, 3, NAN], nan_ok=True)


@pytest.mark.parametrize("along", [ALONG, None])
def test_measured_curves_may_have_gaps_and_lack_outputs(here, along):
    Path("m.csv").write_text("flux,time,flux_std\n5,1,0.5\n,2,\n7,4,0.25\n")
    options = read_measured("m.csv", CURVES, along)
    assert list(options["measured"]) == list(options["noise"]) == ["flux"]
    assert options["measured"]["flux"] == pytest.approx([NAN, 5, NAN, NAN, 7], nan_ok=True)
    assert options["noise"]["flux"] == pytest.approx([NAN, 0.5, NAN, NAN, 0.25], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "along", "cause"),
    [
        ("t,temp\n1,2\n", ALONG, "no header has the column 'time' and a column for 'temp' or 'flux'"),
        ("time,temp\n9,2\n", ALONG, "no measured value"),
        ("time,temp\n1,2\n,3\n", ALONG, "line 3.*needs its place"),
        ("time,temp,temp_std\n1,2,0\n", ALONG, "line 2.*must be positive"),
        ("cost,gain\n1,2\n1,3\n", None, "it has 2 rows"),
    ],
)
def test_bad_measurements_are_refused(here, text, along, cause):
    Path("m.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_measured("m.csv", CURVES if along else ["cost", "gain"], along)


@pytest.mark.slow
def test_one_row_of_numbers_is_matched(study, command):
    Path("m.csv").write_text("gain,gain_std\n1.2,0.1\n")
    command("ask", "s.db", "--pending", "--match", "m.csv")
    answered = answers.stored(study)
    facts = answers.facts_of(answered)
    expected = stats.norm(0.6, 0.05).ppf([0.025, 0.5, 0.975])
    assert list(facts["posterior"]["a"]["quantiles"].values()) == pytest.approx(expected, abs=0.015)
    assert facts["noise"] == pytest.approx({"gain": 0.1})
    [(matched, _), _] = answer_figures.pictures(answered)
    assert [label.get_text() for label in matched.axes[0].get_yticklabels()] == ["gain"]


@pytest.mark.slow
def test_a_hundred_places_are_one_output(command):
    t, name = np.linspace(0, 1, 100), "<i>$T$"
    study = study_of_curves("s.db", {"a": (0, 1), "b": (0, 1)}, [name], Along("time", tuple(t)), None)
    ids, x = study.ask(14)
    study.tell(ids, x[:, :1] + 2 * x[:, 1:] * t)
    Path("m.csv").write_text(f"time,{name}\n0,0.31\n0.33,0.69\n0.67,1.1\n1,1.51\n")
    assert "name one of its places" in command("ask", "s.db", "--minimize", name, status=1).err
    command("ask", "s.db", "--pending", "--match", "m.csv")

    text = command("summary", "s.db").out
    assert text.startswith("The inputs that match 4 measured value(s): a = 0.30")
    assert len(text.splitlines()) < 40
    # The variance of a is 1/12, and that of 2 b t is t² / 3.
    assert float(text.rpartition("% b (")[2].partition("%")[0]) == pytest.approx(100 * 4 / 7, abs=1)
    page = report.page(study.model(), "s.db", study)
    assert (page.count("<img"), page.count("<figure>"), "<i>" in page) == (2, 3, False)
    assert page.index("match 4 measured") < page.index("<img")


@pytest.mark.slow
@pytest.mark.parametrize("others", [{}, {"b": (0, 1), "idle": (0, 1), "g": 9.81}])
def test_the_boundary_is_drawn_where_it_lies(here, others):
    study = ip.Study("s.db", bounds={"a": stats.norm(0, 1)} | others, outputs=["y"])
    ids, x = study.ask(16)
    study.tell(ids, x[:, 0] + 3 * x[:, 1:2].sum(axis=1))
    study.aim("probability", above=2.0)
    [(figure, _)] = answer_figures.pictures(answers.of_study(snapshot(study), None))
    [ax] = figure.axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b" if others else "")
    if others:
        line = np.concatenate([path.vertices for path in ax.collections[1].get_paths()])
        assert line @ [1, 3] == pytest.approx(2, abs=0.05)


def test_the_best_so_far_and_the_front_are_drawn(study):
    def lines():
        [(figure, _)] = answer_figures.pictures(answers.stored(study))
        return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}

    study.aim("minimize", output="cost", where="gain >= 1")
    assert lines()["best so far"][[0, 2, 7, 12, 24], 1] == pytest.approx(
        [NAN, 0.75, 0.5625, 0.5, 0.5], nan_ok=True
    )
    study.aim("pareto", minimize="cost", maximize="gain")
    assert lines()["the front"].tolist() == [[a / 4, a / 2] for a in range(5)]


def test_a_crowd_of_aimed_runs_makes_no_other_run_suspect(rng):
    points = np.r_[np.linspace(0, 1, 6), 0.5 + 1e-3 * rng.random(24)][:, None]
    ids, values, is_aimed = np.arange(1, 31), np.sin(3 * points), np.arange(30) >= 6
    assert suspects(Box([(0, 1)]), ids, points, values, is_aimed, quick=True) == []
    values[2] = -9999
    assert suspects(Box([(0, 1)]), ids, points, values, is_aimed, quick=True)[0].id == 3
