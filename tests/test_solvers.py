"""Driving outside programs: templates, folders, results and processes."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import interpolet as ip
import numpy as np
import openpyxl
import psutil
import pytest
from interpolet._running.placeholders import Placeholders
from interpolet._running.reading import overruled, read_results
from shell import COMMAND, interpolet

NAN = math.nan


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lift = 9\n1.5 -2", [1.5, -2]),
        ("1.5D+02, 2.0-101", [150, 2e-101]),
        ("1,5;2,5", [1.5, 2.5]),
        ('step 1\n{\n "drag": 2,\n "lift": 1e1\n}\ndone', [10, 2]),
        ('{"lift": 1, "drag": 2, "error": {"lift": 0, "drag": 0}}', [1, 2]),
        ('{"lift": true, "drag": 2}', [NAN, 2]),
        ("lift = 1\ndrag = 5\nlift = 0.3D+01 N\ndrag: 4\nend", [3, 4]),
        ("LIFT [N] = 3, DRAG = 4", [3, 4]),
        ("drag = 4\ninduced drag = 1\nlift = 3\nuplift = 7\nend", [3, 4]),
        ("lift = 1\ndrag = 4\nlift = ********", [NAN, 4]),
        ("lift = 3\ndrag = 4\nlift/drag = 0.75\nlift / drag = 0.75\nwave-drag = 1\nend", [3, 4]),
        ("lift = 3\nlift/drag = 0.75\nend", [3, NAN]),
        ("lift = 3\nstep 1 drag = 9\nFinal drag = 4\nend", [3, 4]),
        ("** lift = 1.5 E-03 N\n- drag = 4 E\nend", [1.5e-3, 4]),
        ("lift = 1,5\ndrag = 4\nend", [NAN, 4]),
        ("drag,lift\n4,3", [3, 4]),
        ("drag [N];lift [N]\n4,5;3,5", [3.5, 4.5]),
        ("drag lift\nN N\n4 3", [3, 4]),
        ("# Forces\n# Time\tdrag\tlift\n1\t9\t9\n2\t4\t3", [3, 4]),
        ("Mesh 1\nlift drag\n9 9\n\nMesh 2\ndrag lift\n4 3\nEnd of the run", [3, 4]),
        ("step drag lift\n1 9 9\n2 ***** 3", [3, NAN]),
        ("step drag lift\n1 9 9\n2 NaN NaN", [NAN, NAN]),
        ("step,drag,lift\n1,9,9\n2,4", [NAN, NAN]),
        ("step drag lift\n1 9 9\nlift = 3\ndrag = 4\nend", [3, 4]),
        ("step drag lift\n1 9 9\n2 8 8\n3 4", [3, 4]),
        pytest.param("lift is 1\n" * 1100 + "drag lift\n4 3", [3, 4], id="long log"),
        ("drag lift\n9 9\n\nrestarting now and then\n4 3", [3, 4]),
        ("drag lift\n9 9\nMesh 2\ndrag lift\n*** ***", [NAN, NAN]),
        ("part,drag,lift\nwing,1,2\nflap,3,4", [NAN, NAN]),
        ("zone,drag,lift\n1,1,2\n2,3,4\nTotal,4,6", [NAN, NAN]),
        ("drag 4 lift 3\n1 2 5 6", [NAN, NAN]),
        ("computing drag and lift\n3 4", [3, 4]),
    ],
)
def test_results_are_found_in_a_log(text, expected):
    assert read_results(text, ["lift", "drag"]) == pytest.approx(expected, nan_ok=True)


def test_a_header_that_names_only_some_outputs_is_held_against_the_last_line():
    assert overruled("drag,CL\n4,3", ["lift", "drag"]) == ("drag", 4)
    assert overruled("drag,lift\n4,3", ["lift", "drag"]) is None


def test_only_placeholders_are_filled():
    deck = "{span} {span:.3g} {id:04d} ${span} {other} BEGIN { print } {{span}}"
    filled = Placeholders({"span": 1.0}).fill(deck, {"span": 0.123456, "id": 7})
    assert filled == "0.123456 0.123 0007 ${span} {other} BEGIN { print } {0.123456}"


@pytest.mark.parametrize("deck", ["{spam}", "{Span}", "{ span }", "{span} {chord:.6g}", "{span:q}"])
def test_a_slip_in_a_template_is_refused(deck):
    with pytest.raises(ValueError, match="the deck has"):
        Placeholders({"span": 1.0}).check({"the deck": deck})


@pytest.fixture
def study(here):
    return ip.Study("s.db", bounds={"x": (8, 12)}, outputs=["y"])


def run(*words, budget=4, **options):
    return interpolet("run", "s.db", "--budget", str(budget), *words, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["--", "sh", "-c", "x={x}; echo ${x}"],
        ["--", "sh", "-c", "printf '%s\\n' 0.100000 0.010000 0.001000 0.000123 > /dev/stdout; echo {x}"],
        ["--", "echo", "{x:.17g}"],
        [
            "-j",
            "2",
            "--workdir",
            "w",
            "--result",
            "out",
            "--",
            "sh",
            "-c",
            "echo y={x} > out; sleep .1; echo 0",
        ],
    ],
)
def test_the_right_number_is_stored(study, words):
    assert "warning" not in run(*words).stderr
    assert study.table()["y"].tolist() == study.table()["x"].tolist()


@pytest.mark.slow
def test_a_template_folder_is_copied_and_filled(study):
    Path("case/mesh").mkdir(parents=True)
    Path("case/mesh/binary").write_bytes(b"\0{x}")
    Path("case/deck").write_bytes(b"caf\xe9 {width}\r\ny = {x}\r\n")
    run("--template", "case", "--", "cat", "deck")
    first = float(study.table()["x"][0])
    assert Path("s-runs/1/deck").read_bytes() == b"caf\xe9 {width}\r\ny = %r\r\n" % first
    assert Path("s-runs/1/mesh/binary").read_bytes() == b"\0{x}"
    assert study.table()["y"][0] == first


@pytest.mark.slow
def test_an_old_result_file_is_not_taken_for_a_new_one(study):
    Path("out").write_text("1\n")
    assert "did not write out" in run("--result", "out", "--", "true", "{x}", status=1).stderr


@pytest.mark.slow
@pytest.mark.parametrize(("stream", "log"), [("1", "stdout.log"), ("2", "stderr.log")])
def test_a_failed_run_keeps_its_reason_and_its_logs(study, stream, log):
    script = f"echo licence server down >&{stream}; exit 2"
    assert "licence" in run("--workdir", "w", "--", "sh", "-c", script, "{x}", status=1).stderr
    assert "licence" in Path("w/1", log).read_text()
    assert "licence" in study.failures()[0].message


@pytest.mark.slow
def test_jobs_that_write_into_one_folder_get_a_warning(study):
    assert "--workdir" in run("-j", "2", "--", "sh", "-c", "echo {x} > case.in; cat case.in").stderr


@pytest.mark.slow
def test_a_last_line_that_overrules_a_named_result_gets_one_warning(study):
    assert run("--", "sh", "-c", "echo y = {x}; echo 42").stderr.count("'42', is taken as the result") == 1


@pytest.mark.slow
def test_a_last_line_that_repeats_a_named_result_gets_none(study):
    assert "is taken" not in run("--", "sh", "-c", "echo y = {x:.3g}; echo {x}").stderr


@pytest.mark.slow
def test_runs_left_pending_do_not_overrun_a_smaller_budget(study):
    run("--", "./absent", "{x}", budget=300, status=1)
    run("--", "echo", "{x}", budget=2)
    assert study.counts()["finished"] == 2


# Like mpirun's ranks, its child has a process group of its own. Neither heeds SIGTERM.
LAUNCHER = """
import signal, subprocess
signal.signal(signal.SIGTERM, signal.SIG_IGN)
rank = subprocess.Popen(["sleep", "60"], process_group=0)
open("pid", "w").write(f"{rank.pid}\\n")
rank.wait()
"""


def assert_the_rank_has_ended():
    pid = int(Path("pid").read_text())
    time.sleep(0.2)
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_no_process_outlives_its_time_limit(study):
    run("--timeout", "2", "--", sys.executable, "-c", LAUNCHER, "{x}", budget=1, status=1)
    assert_the_rank_has_ended()


@pytest.mark.slow
@pytest.mark.parametrize("signum", [signal.SIGHUP, signal.SIGQUIT])
def test_a_signal_ends_the_solvers_and_a_second_does_not_stop_that(signum, study):
    words = ["run", "s.db", "--budget", "1", "--", sys.executable, "-c", LAUNCHER, "{x}"]
    with subprocess.Popen(
        [COMMAND, *words], preexec_fn=lambda: signal.signal(signum, signal.SIG_DFL)
    ) as process:
        while not (Path("pid").exists() and Path("pid").read_text()):
            assert process.poll() is None
            time.sleep(0.02)
        for _ in range(2):
            process.send_signal(signum)
            time.sleep(0.3)
    assert_the_rank_has_ended()


@pytest.mark.slow
def test_output_to_a_descriptor_keeps_the_log_behind_it(study):
    script = f"echo before; {COMMAND} ask s.db -n 1 -o /dev/stdout; echo after"
    subprocess.run(["sh", "-c", f"({script}) >> log"], check=True)
    lines = Path("log").read_text().splitlines()
    assert (lines[:2], lines[3:]) == (["before", "id,x"], ["after"])


@pytest.mark.slow
def test_status_works_in_a_legacy_encoding(here):
    study = ip.Study("s.db", bounds={"x": (0, 1)}, outputs=["Δp"])
    study.add([0.1, 0.5, 0.9], [1, 2, 4])
    assert "u0394p" in interpolet("status", "s.db", env=os.environ | {"PYTHONIOENCODING": "cp1252"}).stdout


@pytest.mark.slow
def test_a_study_from_its_template_to_its_saved_model(here, rng):
    def true(x):
        return np.sin(2 * x[:, 0]) + x[:, 1] ** 2

    def error(high):
        x = rng.uniform([0, 1], [high, 2], (200, 2))
        return np.abs(study.model()(x) - true(x)).max()

    Path("deck.awk").write_text(
        'BEGIN { printf "y = %.17g\\nbye\\n", {id} == 7 ? -9999 : sin(2 * {a}) + {b}^2 }'
    )
    solver = ["--jobs", "2", "--template", "deck.awk", "--", "awk", "-f", "deck.awk"]
    interpolet("init", "s.db", "--input", "a=0:1", "b=1:2", "--output", "y")
    study = ip.Study("s.db")
    run(*solver, budget=40)
    assert json.loads(interpolet("status", "s.db", "--json").stdout)["suspects"][0]["id"] == 7
    assert "forget s.db 7" in interpolet("status", "s.db").stdout

    right = float(true(np.c_[study.table()["a"], study.table()["b"]])[6])
    interpolet("tell", "s.db", "-", input=f"id,y\n7,{right}\n", status=1)
    interpolet("tell", "s.db", "-", "--replace", input=f"id,y\n7,{right}\n9,50\n")
    interpolet("forget", "s.db", "9")
    assert error(1) < 1e-3

    interpolet("edit", "s.db", "--input", "a=0:2")
    run(*solver, budget=70)
    old = rng.uniform([0, 1], [2, 2], (5, 2))
    rows = [f"{b};{a};{y}" for (a, b), y in zip(old.tolist(), true(old).tolist(), strict=True)]
    interpolet("add", "s.db", "-", input="\n".join(["b [m];a (s);y", *rows]))
    assert error(2) < 1e-3
    assert len(study.model().runs.points) == 74

    interpolet("export", "s.db", "-o", "runs.xlsx")
    cells = list(openpyxl.load_workbook("runs.xlsx").active.values)
    assert (cells[0], len(cells), cells[9][1]) == (("id", "state", "a", "b", "y"), 76, "forgotten")
    assert cells[-1][2:4] == tuple(old[-1])
    interpolet("save", "s.db", "-o", "s.model")
    assert ip.load("s.model")([1.7, 1.5]) == pytest.approx(math.sin(3.4) + 2.25, abs=1e-3)
