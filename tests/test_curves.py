"""Outputs that are curves, in the shell."""

import csv
import io
import math
import shutil
import subprocess
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from interpolet._base.curves import Along, resampled
from interpolet._cli import ranges
from interpolet._running.reading import cut_curve, read_curves, read_results
from shell import interpolet

NAN = math.nan
ALONG = Along("time", (0.0, 1.0, 2.0))
# Its steps are its own, and it reaches the time that is filled in.
RAMP = 'BEGIN { print "time temp"; for (t = 0; t <= %s; t += 0.75) print t, {a} * t }'


@pytest.mark.parametrize(
    ("spelled", "places"),
    [
        ("t=-0.3:0.3:7", ["-0.3", "-0.2", "-0.1", "0", "0.1", "0.2", "0.3"]),
        ("t=1:0:4", ["0", "0.333333", "0.666667", "1"]),
        ("f=10:1e4:4:log", ["10", "100", "1000", "10000"]),
        ("t=4,1,2.5", ["1", "2.5", "4"]),
        ("t=1000000:1000001:3", ["1000000", "1000000.5", "1000001"]),
    ],
)
def test_places_are_named_as_typed(spelled, places):
    assert ranges.along(spelled).outputs(["y"]) == [f"y[{place}]" for place in places]


@pytest.mark.parametrize(
    ("spelled", "cause"),
    [("t=0:1", "FIRST:LAST:COUNT"), ("t=0:1:1", "count"), ("t=0:1:5:log", "positive"), ("t=1,1", "differ")],
)
def test_bad_places_are_refused(spelled, cause):
    with pytest.raises(Exception, match=cause):
        ranges.along(spelled)


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        pytest.param([0, 0.5, 2.5], [0, 1, 3], [0, 1.5, 2.5], id="uneven"),
        pytest.param([2.5, 0.5, 0], [3, 1, 0], [0, 1.5, 2.5], id="falling"),
        pytest.param([0.5, 2.5, 0], [1, 3, 0], [0, 1.5, 2.5], id="shuffled"),
        pytest.param([0, 1.5, 1.5, 2.5], [0, 3, 10, 12], [0, 2, 11], id="a jump"),
        pytest.param([0, 1, 1, 2], [0, 5, 6, 7], [0, 6, 7], id="repeated"),
        pytest.param([0, 0.5, 1, 1.5, 0.5, 2], [0, 9, 9, 9, 1, 4], [0, 2, 4], id="a restart"),
        pytest.param([0.5, 1.5], [1, 3], [NAN, 2, NAN], id="short"),
        pytest.param([1e-9, 1.999999], [0, 2], [0, 1, 2], id="rounded ends"),
        pytest.param([0, 0.5, 1.5, 2], [0, NAN, 1, 2], [0, NAN, 2], id="a gap"),
    ],
)
def test_rows_are_interpolated_and_never_extrapolated(x, y, expected):
    values = resampled(np.array(x, float), np.array(y, float), np.array(ALONG.places))
    assert values == pytest.approx(expected, nan_ok=True, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "b,Time [s],a\n5,0,1\n9,2,3",
        "time;a;b\n0,0;1,0;5\n2,0;3,0;9",
        "mesh is read\n time a b\n 0 1D0 5\nWarning: small step\n 2 3D0 9\nend at time 2",
        "time a b\n0 0 0\n2 0 0\n\nFiner mesh\ntime a b\n0 1 5\n2 3 9",
        "time a\n0 1\n2 3\n\ntime b\n0 5\n1 7\n2 9",
        "time a time b\n0 1 0 5\n2 3 2 9",
        "solving in time now, please wait\n0 1 5\n2 3 9\ndone",
        "0 1 0 5\n2 3 2 9",
    ],
)
def test_curves_are_found_in_a_log(text):
    assert read_curves(text, "out", ALONG, ["a", "b"]).tolist() == [1, 2, 3, 5, 7, 9]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time a b\n0 1 5\n1.5 3 9", "out spans time = 0 to 1.5, but the study's places reach from 0 to 2"),
        ("time a\n0 1\n2 3", "no table with the columns 'time' and 'b'"),
        ("t [s], b [m], a [m]\n0, 1, 5\n2, 3, 9", "no table with the columns 'time' and 'a'"),
        ("time,a,b\n0,1,5\n2,3", "line 3: 2 cells under 3 headings"),
        ("time a b\n0 1 5\nNaN 1 1\n2 3 9", "line 3: time is no number"),
        ("time a b\n0 1 5\n1 1 1\n2 3 9\n1 2 2\n0 0 0", "back and forth"),
    ],
)
def test_a_table_without_the_curves_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_curves(text, "out", ALONG, ["a", "b"])


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("source", ["printed", "bare", "named"])
def test_what_ngspice_prints_and_writes(here, source):
    """Its print has pages, splits four curves into two tables, and is followed by another analysis."""
    deck = """RC
        V1 in 0 PULSE(0 1 0 1n 1n 1 2) AC 1
        R1 in out 1000
        C1 out 0 1u
        .control
        tran 20u 5m
        let drop = v(in) - v(out)
        print v(out) v(in) i(v1) drop
        wrdata bare v(out) drop
        set wr_vecnames
        wrdata named drop v(out)
        ac dec 3 10 1k
        print vdb(out)
        quit
        .endc
        .end"""
    Path("rc.cir").write_text("\n".join(map(str.strip, deck.splitlines())))
    Path("printed").write_bytes(subprocess.check_output(["ngspice", "-b", "rc.cir"]))
    values = read_curves(
        Path(source).read_text(), source, ranges.along("time=1e-3:5e-3:5"), ["v(out)", "drop"]
    )
    assert values == pytest.approx(np.r_[1 - np.exp(-np.arange(1, 6)), np.exp(-np.arange(1, 6))], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "axis"),
    [
        ("time [s],y\n0,1\n1,2\n2,3", "time"),
        ("step Time y\n1 0 1\n2 0.1 2\n3 0.2 3", "Time"),
        ("depth y\n9 1\n6 2\n3 3", "depth"),
        ("iter residual y\n1 0.1 1\n2 0.01 2\n3 0.001 3", None),
        ("time y\n0 1\n1 2\n2 3\ny = 4\nend", None),
        ("time y\n2 3", None),
    ],
)
def test_a_time_series_is_told_from_iterations(text, axis):
    assert cut_curve(text, ["y"], read_results(text, ["y"])) == axis


def init(*words, **options):
    return interpolet("init", "s.db", "--input", "a=1:2", "--output", "temp", *words, **options)


def run(end, budget, **options):
    return interpolet("run", "s.db", "--budget", budget, "--", "awk", RAMP % end, **options)


@pytest.mark.slow
def test_a_last_row_is_kept_with_one_warning(here):
    init()
    assert run(3, 2).stderr.count("--along time=") == 1
    runs = ip.Study("s.db").table()
    assert runs["temp"] == pytest.approx(3 * runs["a"], rel=1e-5)
    assert "has no curves" in init("--along", "time=0:2:5", status=1).stderr


@pytest.mark.slow
def test_curves_from_init_to_export(here):
    init("--along", "time=0:2:5")
    assert "spans time = 0 to 1.5" in run(1.5, 8, status=1).stderr
    init("--along", "time=0:2:5")
    assert "warning" not in run(3, 8).stderr
    assert interpolet("status", "s.db").stdout.count("RMS error of 'temp") == 1
    [row] = csv.DictReader(io.StringIO(interpolet("predict", "s.db", "-", input="a\n1.3\n").stdout))
    assert [float(row[f"temp[{t}]"]) for t in (0, 0.5, 2)] == pytest.approx([0, 0.65, 2.6], abs=1e-3)

    exported = interpolet("export", "s.db").stdout
    interpolet("init", "copy.db", "--input", "a=1:2", "--output", "temp", "--along", "time=0:2:5")
    interpolet("add", "copy.db", "-", input=exported)
    assert interpolet("export", "copy.db").stdout == exported


@pytest.mark.slow
def test_tell_takes_long_and_wide_tables(here):
    def tell(text, **options):
        return interpolet("tell", "s.db", "-", input=text, **options).stderr

    init("--along", "time=0:2:3")
    (study := ip.Study("s.db")).ask(4)
    assert "run 3 spans time = 0 to 1" in tell("id,time,temp\n1,0,0\n2,2,8\n1,4,4\n2,0,4\n3,0,1\n3,1,2\n")
    tell("id,temp[0],temp[1],temp[2]\n4,7,8,9\n")
    assert "'id', 'time' and 'temp'" in tell("id,temp\n1,0\n", status=1)
    interpolet("edit", "s.db", "--output", "heat")
    tell("id,time,heat\n1,0,10\n1,2,30\n")
    assert "no column 'temp'" in tell("id,time,heat\n3,0,10\n3,2,30\n", status=1)
    columns = np.array(list(study.table().values())[3:])
    assert (
        pytest.approx(np.array([[0, 1, 2], [4, 6, 8], [1, 2, NAN], [7, 8, 9]]), nan_ok=True) == columns[:3].T
    )
    assert (study.outputs[3:], columns[3:, 0].tolist()) == (("heat[0]", "heat[1]", "heat[2]"), [10, 20, 30])
