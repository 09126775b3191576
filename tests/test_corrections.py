"""Correcting a study, and results with names."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import interpolet as ip
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from shell import interpolet

SAMPLES = Path(__file__).with_name("samples")


def f(x):
    return np.sin(2 * x[:, 0]) + x[:, 1] ** 2


def filled(design="auto"):
    study = ip.Study("s.db", bounds={"a": (0, 1), "b": (1, 2)}, outputs=["y"], design=design)
    for _ in range(2):
        ids, points = study.ask(20)
        study.tell(ids, f(points))
    return study


def query(statement):
    with closing(sqlite3.connect("s.db")) as connection:
        return connection.execute(statement).fetchall()


def test_replaced_and_forgotten_results_stay_in_the_file(here):
    study = filled()
    first = study.table()["y"][2]
    study.tell([3], [77.0], replace=True)
    study.forget([3])
    assert np.frombuffer(query("SELECT outputs FROM replaced WHERE id = 3")[0][0]) == first
    assert (study.table()["state"][2], study.table()["y"][2]) == ("forgotten", 77)
    assert len(study.model().runs.points) == 39
    assert study.model()([0.4, 1.5]) == pytest.approx(np.sin(0.8) + 2.25, abs=1e-3)


@pytest.mark.parametrize("design", ["auto", "grid"])
def test_after_an_edit_every_run_that_applies_is_used(here, design):
    study = filled(design)
    study.edit(bounds={"a": (0, 0.6)})
    assert len(study.model().runs.points) == np.sum(study.table()["a"] <= 0.6) < 40
    study.edit(bounds={"a": (-1, 1)})
    ids, points = study.ask(30)
    study.tell(ids, f(points))
    assert len(study.model().runs.points) == 70
    assert study.model()([-0.7, 1.3]) == pytest.approx(np.sin(-1.4) + 1.69, abs=5e-3)


def test_an_added_output_can_be_told_for_old_runs(here):
    study = filled()
    study.edit(outputs=["z"])
    table = pd.DataFrame(study.table())
    study.tell(table["id"], table.assign(z=2 * table["a"]))
    assert study.model()([0.25, 1.5])[1] == pytest.approx(0.5, abs=1e-4)


def test_a_bad_correction_changes_nothing(here):
    study = filled()
    for call, cause in (
        (lambda: study.add([[0.5, 1.5], [7, 1.5]], [1, 2]), "outside the range of a"),
        (lambda: study.forget([1, 99]), "unknown id 99"),
        (lambda: study.edit(bounds={"a": (0, 2)}, outputs=["b"]), "taken"),
        (lambda: study.edit(bounds={"c": (0, 2)}), "no input 'c'"),
        (lambda: study.save("s.db"), "overwrite"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
    assert (study.counts()["finished"], study.bounds["a"]) == (40, (0, 1))


def test_adding_the_same_runs_again_changes_nothing(here):
    study = ip.Study("s.db", bounds={"a": (0, 1)})
    for _ in range(2):
        assert study.add({"a": [0.1, 0.1, 0.7]}, [1, 1, 3]).tolist() == [1, 2, 3]


ROW = {"drag": 1.0, "lift": 100.0}


@pytest.mark.parametrize(
    "result",
    [
        ROW,
        pd.Series(ROW),
        pd.DataFrame([ROW]),
        pa.table({name: [value] for name, value in ROW.items()}),
        xr.DataArray([1.0, 100.0], coords={"output": list(ROW)}),
        xr.Dataset(ROW),
    ],
)
def test_labelled_results_are_matched_by_name(here, result):
    study = ip.Study("s.db", bounds={"x": (0, 1)}, outputs=["lift", "drag"])
    study.tell(study.ask(1).ids[0], result)
    ip.fit(lambda x: result, study.bounds, budget=2, vectorized=False, store="s.db")
    assert study.table()["lift"].tolist() == [100, 100]


def test_a_labelled_table_is_matched_by_its_dimensions():
    nodes = xr.Dataset(coords={"a": np.linspace(0, 1, 9), "b": np.linspace(1, 0, 9)})
    model = ip.Surrogate(ip.TensorGrid({"a": (0, 1), "b": (0, 1)}, 3), 10 * nodes.b + nodes.a)
    assert model([0, 1]) == pytest.approx(10)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.slow
def test_named_inputs_and_outputs(vectorized):
    def wing(*, b, a):
        return {"lift": a + 2 * b, "drag": a * b}

    model = ip.fit(wing, {"a": (0, 1), "b": (1, 2)}, budget=25, named=True, vectorized=vectorized)
    assert model.output_names == ("lift", "drag")
    assert model([0.5, 1.2]) == pytest.approx([2.9, 0.6], abs=1e-3)


@pytest.mark.slow
def test_a_field_keeps_its_shape(here):
    shape = np.arange(6.0).reshape(2, 3)
    ip.fit(lambda x: f(x)[:, None, None] * shape, [(0, 1), (1, 2)], budget=30).save("m")
    model, x = ip.load("m"), np.array([[0.3, 1.4]])
    assert model(x) == pytest.approx(f(x) * shape[None], abs=1e-2)
    assert (model.gradient(x).shape, model.sobol().total_order.shape) == ((1, 2, 3, 2), (2, 3, 2))


def test_a_path_through_a_link_is_the_one_that_the_system_opens(here):
    Path("scratch/case").mkdir(parents=True)
    Path("case").symlink_to("scratch/case")
    ip.Study("case/../s.db", bounds=[(0, 1)]).ask(2)
    assert ip.Study("scratch/s.db").counts()["pending"] == 2


def test_a_format_1_study_migrates_whole(here):
    shutil.copy(SAMPLES / "release-1" / "study.db", "s.db")
    study, rest = ip.Study("s.db"), "SELECT id, state, outputs, exit_status, message FROM runs"
    before, table = query(rest), pd.DataFrame(study.table())
    assert query("PRAGMA user_version") == [(1,)]
    assert set(table["state"]) == {"finished", "pending", "failed"}
    study.forget([])
    assert query("PRAGMA user_version") == [(3,)]
    assert query(rest) == before
    assert table.equals(pd.DataFrame(study.table()))


@pytest.mark.slow
def test_an_export_is_read_without_its_unused_runs(here):
    study = filled()
    study.tell([3], [-9999.0], replace=True)
    study.forget([3])
    study.ask(2)
    interpolet("export", "s.db", "-o", "runs.csv")
    interpolet("tell", "s.db", "runs.csv", "--replace")
    assert list(study.table()["state"][[2, 41]]) == ["forgotten", "pending"]
    other = ip.Study("other.db", bounds=study.bounds, outputs=["y"])
    assert "1 forgotten" in interpolet("add", "other.db", "runs.csv").stderr
    assert len(other.table()["id"]) == 39
    assert "does not mark its outputs" in interpolet("fit", "runs.csv", "--output", "y", "-o", "m").stderr
    assert ip.load("m")([0.4, 1.5]) == pytest.approx(np.sin(0.8) + 2.25, abs=1e-3)


@pytest.mark.slow
def test_only_an_output_that_the_runs_have_may_be_left_out(here):
    study = filled()
    study.edit(outputs=["z"])
    interpolet("tell", "s.db", "-", input="id,z\n1,5\n")
    assert study.table()["z"][0] == 5
    study.ask(1)
    assert "'y'" in interpolet("tell", "s.db", "-", input="id,z\n41,5\n", status=1).stderr


@pytest.mark.parametrize("slip", ["x=normal:200,10", "x=0,5:1,5", "x=1:9,int"])
def test_a_range_with_commas_is_no_list_of_labels(here, slip):
    assert "colons" in interpolet("init", "s.db", "--input", slip, "--output", "y", status=2).stderr


@pytest.mark.slow
def test_a_campaign_ends_by_naming_an_absurd_result(here):
    ip.Study("s.db", bounds={"a": (0, 1)}, outputs=["y"])
    solver = ["sh", "-c", "if [ {id} = 5 ]; then echo -9999; else echo {a}; fi"]
    assert "interpolet forget s.db 5" in interpolet("run", "s.db", "--budget", "15", "--", *solver).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", [("predict", "s.db", "-"), ("summary", "s.db"), ("save", "s.db", "-o", "m")], ids=" ".join
)
def test_whatever_uses_a_study_s_model_names_an_absurd_result(here, words):
    study = filled()
    assert "forget" not in interpolet(*words, input="a,b\n0.4,1.5\n").stderr
    study.tell([3], [-9999.0], replace=True)
    assert "interpolet forget s.db 3" in interpolet(*words, input="a,b\n0.4,1.5\n").stderr


def test_a_conflicting_result_says_how_to_correct_a_run(here):
    with pytest.raises(ValueError, match="replace=True"):
        filled().tell([3], [77.0])


@pytest.mark.slow
def test_every_input_that_the_solver_never_sees_is_named(here):
    ip.Study("s.db", bounds={"span": (0, 1), "load": (0, 1), "ribs": (0, 1)}, outputs=["y"])
    assert "{load} or {ribs}" in interpolet("run", "s.db", "--budget", "5", "--", "echo", "{span}").stderr
