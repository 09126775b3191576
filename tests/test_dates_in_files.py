"""Dates and durations on the command line."""

import datetime as dt
import json
from pathlib import Path

import interpolet as ip
import openpyxl
import pandas as pd
import pytest
from any_table import read_table
from interpolet._cli import main

FIRST_OF_MARCH = 18_687  # days from 1970, in 2021
SERIES = "t,y\n" + "".join(f"2021-03-{day + 1:02},{day}\n" for day in range(8))


@pytest.fixture
def run(here, capfd):
    """The command's output; or its message, if it is to fail."""

    def run(command, table=None, status=0):
        if table is not None:
            Path("in").write_text(table)
        assert (main(command.split()) or 0) == status, capfd.readouterr().err
        return capfd.readouterr()[bool(status)]

    return run


def rows(output):
    return [(line.split(",")[0], round(float(line.split(",")[-1]), 2)) for line in output.splitlines()[1:]]


def test_fit_and_predict(run):
    run("fit in --output y -o m", SERIES)
    assert rows(run("predict m in", "t\n2021-03-04 12:00\n2021-03-02\n")) == [
        ("2021-03-04 12:00", 3.5),
        ("2021-03-02", 1),
    ]
    run("predict m in -o out.xlsx")
    assert openpyxl.load_workbook("out.xlsx").active["A2"].value == dt.datetime(2021, 3, 4, 12)
    assert "line 2, column 1 (t): 2030-01-01 is outside" in run("predict m in", "t\n2030-01-01\n", 1)
    assert run("predict m in --outside nan") == "t,y\n2030-01-01,nan\n"
    assert "line 2, column 1 (t): '44259' is a number" in run("predict m in", "t\n44259\n", 1)
    assert "'03/04/2021' is ambiguous" in run("predict m in", "t\n03/04/2021\n", 1)
    assert "t takes dates without a time zone" in run("predict m in", "t\n2021-03-04T00:00Z\n", 1)


def test_offsets_count_and_come_back(run):
    hours = ["00:00+01:00", "01:00+01:00", "03:00+02:00", "04:00+02:00", "05:00+02:00"]
    table = "t,y\n" + "".join(f"2021-03-28T{hour},{y}\n" for y, hour in enumerate(hours))
    run("fit in --output y -o m", table)
    assert rows(run("predict m in", "t\n2021-03-28T09:30+09:00\n")) == [("2021-03-28T09:30+09:00", 1.5)]


def test_a_range_of_dates(run):
    run("fit in --output y --input t=2021-03-01/2021-04-01 -o m", SERIES)
    assert ip.load("m").limits.tolist() == [[FIRST_OF_MARCH, FIRST_OF_MARCH + 31]]


@pytest.mark.slow
def test_the_summary_and_the_report_have_dates(run):
    run("fit in --output y -o m", SERIES)
    facts = json.loads(run("summary m --json"))
    assert facts["inputs"] == {"t": "2021-03-01 to 2021-03-08"}
    assert facts["outputs"]["y"]["maximum"]["x"] == {"t": "2021-03-08"}
    run("report m -o m.html")
    assert "t = 2021-03-08" in Path("m.html").read_text()


def test_a_study_has_dates_in_its_tables(run):
    run("init s.db --input t=2021-03-01/2021-03-09 --output y")
    run("add s.db in", SERIES)
    assert run("export s.db").splitlines()[2] == "2,finished,2021-03-02,1.0"
    asked = run("ask s.db -n 1").splitlines()[1]
    assert asked.startswith("9,2021-03-0")
    run("tell s.db in", f"id,t,y\n{asked},5\n")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("04/04/2021 03/04/2021 05/04/2021", r"line 3, column 1 \(t\): '03/04/2021' is ambiguous.*--dates"),
        ("13/04/2021 04/13/2021 14/04/2021", "line 3.*is no date"),
        ("13.04.21 14.04.21 15.04.21", "line 2.*is no ISO 8601 date"),
        ("2021-03-01T00:00 2021-03-02T00:00Z", "line 3.*cannot be mixed with dates without a time zone"),
        ("2021-02-27 2021-02-28 2021-02-29", "line 4.*is no date"),
        ("2021-02-27 2021-02-28 soon", "line 4.*'soon' is no ISO 8601 date"),
    ],
)
def test_a_wrong_cell_is_named(cells, cause):
    table = "t,y\n" + "".join(f"{cell},1\n" for cell in cells.split())
    with pytest.raises(ValueError, match=cause):
        read_table(table.encode(), "f", ["y"], rest=True)


def test_a_missing_date_is_named(run):
    run("fit in --output y -o m", SERIES + ",3\n")
    assert "line 3, column 1 (t): the time is missing" in run("predict m in", "t,z\n2021-03-02,1\n,3\n", 1)


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        ("01.03.2021|13.03.2021", None),
        ("3/1/2021 12:00 AM|3/13/2021 0:00", None),
        ("1 Mar 2021|March 13, 2021", None),
        ("01/03/2021|13/03/2021", "dmy"),
        ("03/01/2021", "mdy"),
    ],
)
def test_dates_with_the_year_last_are_read_once_their_order_is_known(cells, order):
    text = "t;y\n" + "".join(f"{cell};1\n" for cell in cells.split("|"))
    days = read_table(text, "f", ["y"], rest=True, dates=order).values[:, 1] - FIRST_OF_MARCH
    assert days.tolist() == [0, 12][: len(days)]


@pytest.mark.parametrize(
    "cells", ["03/04/2021 03/05/2021 " * 2, "2011-12 2012-13", "10/40/50 20/40/40", "1-2-10 1-2-11"]
)
def test_other_text_stays_labels(cells):
    table = "t,y\n" + "".join(f"{cell},1\n" for cell in cells.split())
    assert read_table(table.encode(), "f", ["y"], rest=True).choices == {"t": sorted(set(cells.split()))}


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_what_pandas_writes(writer, here):
    dates = pd.to_datetime(["2021-03-01 00:00", "2021-03-02 12:00"])
    frame = pd.DataFrame({"y": [1.234, 2], "t": dates, "day": dates.date})
    expected = [[1.234, FIRST_OF_MARCH, FIRST_OF_MARCH], [2, FIRST_OF_MARCH + 1.5, FIRST_OF_MARCH + 1]]
    if writer != "to_excel":
        frame = frame.assign(zoned=dates.tz_localize("Etc/GMT-6"), age=dates - dates[0])
        expected = [[*expected[0], FIRST_OF_MARCH - 0.25, 0], [*expected[1], FIRST_OF_MARCH + 1.25, 1.5]]
    getattr(frame, writer)("f.xlsx", index=False)
    assert (
        read_table(Path("f.xlsx").read_bytes(), "f", ["y"], decimal=".", rest=True).values.tolist()
        == expected
    )


def test_a_damaged_parquet_file(here):
    pd.DataFrame({"y": [1.0]}).to_parquet("f")
    with pytest.raises(ValueError, match="damaged Parquet"):
        read_table(Path("f").read_bytes()[:-20], "f", ["y"])
