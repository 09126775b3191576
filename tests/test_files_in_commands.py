"""What the commands make of a file's rows and columns, and which files they write."""

import errno
import gc
import io
from pathlib import Path

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from any_table import read_table
from interpolet._cli import main, models
from interpolet._files.workbooks import TimeText, workbook
from interpolet._files.writing import table_file
from interpolet._running.command import _end_of
from interpolet._running.reading import read_results

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
}
INIT = "--input a=0:1 b=0:9 blades=1,2,4 skin=#4,tin --output lift drag"


class FittedError(Exception):
    """Holds what the command would fit."""


@pytest.fixture
def run(here, capfd):
    def run(command, status=0):
        assert main(command.split()) == status, capfd.readouterr().err
        return capfd.readouterr()

    return run


@pytest.fixture
def fitted(here, monkeypatch):
    """The rows that `fit` takes from a file."""

    def stop(inputs, outputs, **_):
        raise FittedError(pd.DataFrame(inputs | outputs))

    def fitted(arguments):
        with monkeypatch.context() as patch, pytest.raises(FittedError) as caught:  # noqa: PT012
            patch.setattr(models, "fit_data", stop)
            main(f"fit {arguments} -o m".split())
        return caught.value.args[0]

    return fitted


def with_results(frame):
    return frame.assign(lift=(frame.a + frame.b / 7).round(9), drag=(frame.a * frame.blades).round(9))


def in_order(frame):
    return frame[sorted(frame)].sort_values(["a", "b", "blades", "skin"], ignore_index=True)


def shuffled(frame, rng, suffix):
    WRITERS[suffix](
        frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng), f"in.{suffix}"
    )
    return f"in.{suffix}"


def runs(rng):
    a, b = rng.random((2, 12)).round(6)
    return with_results(pd.DataFrame({"a": a, "b": b, "blades": [1, 2, 4] * 4, "skin": ["#4", "tin"] * 6}))


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_and_columns_does_not_matter(seed, suffix, run, fitted):
    rng = np.random.default_rng(seed)
    frame = runs(rng)
    taken = fitted(f"{shuffled(frame.assign(id=range(12)), rng, suffix)} --output lift drag")
    pd.testing.assert_frame_equal(in_order(taken), in_order(frame), check_dtype=False, check_exact=True)

    run(f"init s.db {INIT}")
    told = with_results(pd.read_csv(io.StringIO(run("ask s.db -n 5").out)))
    run(f"tell s.db {shuffled(told, rng, suffix)}")
    run(f"add s.db {shuffled(frame, rng, suffix)}")
    run(f"export s.db -o out.{suffix}")
    expected = pd.concat([told[list(frame)], frame])
    pd.testing.assert_frame_equal(
        in_order(fitted(f"out.{suffix} --output lift drag")),
        in_order(expected),
        check_dtype=False,
        rtol=1e-14,
    )


def test_the_order_of_rows_and_columns_does_not_change_a_prediction(run, rng):
    frame = runs(rng)
    model = ip.fit_data({name: frame[name] for name in ("a", "b", "blades", "skin")}, {"lift": frame.lift})
    model.save("m")
    expected = in_order(frame.drop(columns="drag").assign(lift=model(frame[list(model.bounds)]).ravel()))
    for suffix in [*WRITERS] * 3:
        printed = run(f"predict m {shuffled(frame, rng, suffix)}").out
        pd.testing.assert_frame_equal(
            in_order(pd.read_csv(io.StringIO(printed))), expected, check_dtype=False, rtol=1e-12
        )


def test_a_gap_in_an_input_costs_its_row(run, fitted, capfd):
    Path("in").write_text(
        "eval_id,a,skin,void,y\n1,NA,tin,,1\n2,1,,,2\n3,2,tin,,3\n4,3,zinc,,4\n5,4,tin,,5\n"
    )
    assert fitted("in --output y").to_dict("list") == {
        "a": [2, 3, 4],
        "skin": ["tin", "zinc", "tin"],
        "y": [3, 4, 5],
    }
    said = capfd.readouterr().err
    assert "line(s) 2 and 3, with no value of 'a' or 'skin'" in said
    assert "column(s) 'void'" in said
    run("init s.db --input a=0:9 --output y")
    assert "left out line(s) 2," in run("add s.db in").err


def test_a_lone_counter_is_an_input_and_day_numbers_get_a_warning(fitted, capfd):
    Path("in").write_text("run,y\n1,1\n2,4\n")
    assert list(fitted("in --output y")) == ["run", "y"]
    Path("in").write_text("run,date,y\n1,44259,1\n2,44270,4\n")
    assert list(fitted("in --output y")) == ["date", "y"]
    assert "'date' looks like a spreadsheet's day numbers" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["1", "", "", "2"], "2 rows lack one; --input"), (["1 cm", "5 mm", "2.5 m", "3 m"], "no one unit")],
)
def test_a_column_that_may_be_an_input_is_not_dropped(cells, message, run):
    Path("in").write_text("a,b,y\n" + "".join(f"{at},{cell},1\n" for at, cell in enumerate(cells)))
    assert message in run("fit in --output y -o m", 1).err


@pytest.mark.parametrize(
    "command",
    [
        "save s.db -o m.xlsx",
        "save s.db -o m.C",
        "fit missing --output y -o m.csv",
        "ask s.db -o m.json",
        "export s.db -o m.csv.gz",
        "predict s.db missing -o m.xls",
        "report s.db -o m.pdf",
        "init m.csv --input a=0:1 --output y",
    ],
)
def test_a_suffix_of_another_format_is_refused_before_any_work(command, run):
    assert "means another format" in run(command, 1).err
    assert not list(Path().iterdir())


def test_python_saves_under_any_name_but_warns(here):
    model = ip.Surrogate(grid := ip.TensorGrid([(0, 1)], [1]), grid.points[:, 0])
    with pytest.warns(UserWarning, match=r"\.fmu means another format"):
        model.save("m.fmu")
    assert ip.load("m.fmu")(0.5) == model(0.5)


def test_a_suffix_means_its_format():
    header, rows = ["=t", "skin", "y"], [[TimeText("2021-03-04T12:00+01:00"), "=1", 0.1 + 0.2]]
    rows += [[TimeText("2021-03-05T12:00+01:00"), "007", ""]]
    assert table_file("f.TSV", header, rows).startswith(b"'=t\tskin\ty\n")
    frame = pd.read_parquet(io.BytesIO(table_file("f.parquet", header, rows)))
    assert frame.iloc[0].tolist() == [pd.Timestamp(str(rows[0][0])), "=1", 0.1 + 0.2]
    assert (frame.skin[1], np.isnan(frame.y[1])) == ("007", True)
    for name in ("f.csv", "f.tsv", "f.xlsx", "f.parquet"):
        assert read_table(table_file(name, header, rows), name, ["y"]).values[0, 0] == 0.1 + 0.2


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_solver_may_write_any_of_the_formats(suffix, here):
    WRITERS[suffix](pd.DataFrame({"drag": [9, 4.5], "step": [1, 2], "lift": [9, 3.125]}), f"out.{suffix}")
    assert read_results(_end_of(Path(f"out.{suffix}")), ["lift", "drag"]) == [3.125, 4.5]


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_workbook_on_a_full_disk_fails_once(monkeypatch):
    if not Path("/dev/full").exists():
        pytest.skip("there is no full device")
    monkeypatch.setattr("openpyxl.worksheet._writer.create_temporary_file", lambda: "/dev/full")
    monkeypatch.setattr("openpyxl.worksheet._writer.WorksheetWriter.cleanup", lambda _: None)
    with pytest.raises(OSError, match=str(errno.ENOSPC)):
        workbook(["y"], [[1.5]] * 1000)
    gc.collect()
