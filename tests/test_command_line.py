"""The installed command."""

import contextlib
import csv
import json
import math
import os
import pty
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from interpolet._cli import main
from shell import COMMAND, interpolet

pytestmark = pytest.mark.slow
# It notes each call in a file, does what its first argument says, and prints a − b² as its last line.
SIMULATOR = """
import os, subprocess, sys, time
mode, a, b = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
with open("calls", "a") as calls:
    print(a, b, file=calls)
if mode == "broken" or (mode == "corner" and a == 1):
    sys.exit("<b>diverged</b>")
if mode == "hang" and a == 1:
    subprocess.Popen(["sh", "-c", "sleep 2; touch survivor"])
    time.sleep(60)
while mode == "gate" and a == 0.25 and not os.path.exists("open"):
    open("waiting", "w").close()
    time.sleep(0.02)
print("iteration 1\\n", a - b * b, "\\n")
"""


def run(mode, budget, *options):
    return [
        "run",
        "s.db",
        "--budget",
        str(budget),
        *options,
        "--",
        sys.executable,
        "-S",
        "simulator.py",
        mode,
        "{a}",
        "{b}",
    ]


def counts():
    status = json.loads(interpolet("status", "s.db", "--json").stdout)
    return status["finished"], status["pending"], status["failed"]


def calls():
    return Path("calls").read_text().splitlines()


@contextlib.contextmanager
def campaign_at_the_gate():
    process = subprocess.Popen([COMMAND, *run("gate", 30)], stderr=subprocess.DEVNULL)
    try:
        while not Path("waiting").exists():
            assert process.poll() is None
            time.sleep(0.02)
        yield process
    finally:
        Path("open").touch()
        process.wait(60)


@pytest.fixture(autouse=True)
def _study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("simulator.py").write_text(SIMULATOR)
    interpolet(
        "init", "s.db", "--input", "a=0:1", "--input", "b=0.1:2:log", "--output", "y", "--design", "grid"
    )


def test_ask_tell_predict():
    asked = interpolet("ask", "s.db", "-n", "40").stdout
    assert interpolet("ask", "s.db", "--pending").stdout == asked
    rows = [
        f"{float(row['a']) - float(row['b']) ** 2};{row['id']}".replace(".", ",")
        for row in csv.DictReader(asked.splitlines())
    ]
    Path("results.csv").write_text("\n".join(["Results", "Y;ID", *reversed(rows[:-1]), ";40"]), "utf-16")
    for _ in range(2):
        assert interpolet("tell", "s.db", "results.csv").stdout == ""
    assert counts() == (39, 0, 1)
    [row] = csv.DictReader(
        interpolet("predict", "s.db", "-", "--std", input="B\ta\n0.5\t3D-1\n").stdout.splitlines()
    )
    assert list(row) == ["a", "b", "y", "y_std"]
    assert float(row["y"]) == pytest.approx(0.05, abs=1e-3)
    assert "line 2, column 1 (a)" in interpolet("predict", "s.db", "-", input="a,b\n7,1\n", status=1).stderr


def test_a_bad_row_records_nothing():
    interpolet("ask", "s.db", "-n", "3")
    for row, place in (("9,1", "line 3, column 1"), ("1,3", "line 3, column 2"), ("2,x", "line 3, column 2")):
        assert place in interpolet("tell", "s.db", "-", input=f"id,y\n1,2\n{row}\n", status=1).stderr
    assert counts() == (0, 3, 0)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_killed_run_resumes(how):
    with campaign_at_the_gate() as process:
        process.send_signal(how)
        process.wait(10)
    interpolet(*run("gate", 30, "--jobs", "2"))
    assert counts() == (30, 0, 0)
    assert (len(calls()), len(set(calls()))) == (31, 30)


def test_points_of_a_live_run_and_of_ask_are_left_alone():
    interpolet("ask", "s.db", "-n", "2")
    with campaign_at_the_gate():
        interpolet(*run("plain", 30))
    assert counts() == (28, 2, 0)
    assert len(calls()) == len(set(calls())) == 28


def test_a_full_disk_loses_nothing():
    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    size = os.path.getsize("s.db") + 4096 * 2
    assert "safe" in interpolet(*run("plain", 250), status=1, preexec_fn=cap).stderr
    finished = counts()[0]
    interpolet(*run("plain", finished + 30))
    assert finished > 0
    assert len(calls()) - 1 <= len(set(calls())) == counts()[0]


def test_failures_are_kept_reported_and_retried():
    assert "diverged" in interpolet(*run("corner", 30)).stderr
    failure = json.loads(interpolet("status", "s.db", "--json").stdout)["failures"][0]
    assert (failure["exit_status"], failure["point"][0]) == (1, 1)
    interpolet("report", "s.db", "-o", "report.html")
    page = Path("report.html").read_text()
    assert "&lt;b&gt;diverged" in page
    assert "http" not in page.replace("base64", "\n").split("\n")[0]
    interpolet(*run("plain", 30, "--retry-failed"))
    assert counts() == (30, 0, 0)


def test_a_time_limit_ends_the_process_group():
    assert "timed out" in interpolet(*run("hang", 5, "--timeout", "1")).stderr
    time.sleep(2)
    assert counts() == (4, 0, 1)
    assert not Path("survivor").exists()


def test_a_hopeless_command_stops_at_once():
    assert (
        "cannot start"
        in interpolet("run", "s.db", "--budget", "99", "--", "./missing", "{a}", status=1).stderr
    )
    assert "diverged" in interpolet(*run("broken", 99), status=1).stderr
    assert len(calls()) <= 5
    interpolet(*run("plain", 12))
    assert counts() == (12, 0, 0)


def test_names_stay_text():
    name, output = "=x'); DROP TABLE runs;-- $(touch owned)", "<script>$y^$"
    interpolet("init", "n.db", "--input", f"{name}=0:1", "--output", output, "--design", "grid")
    interpolet("run", "n.db", "--budget", "9", "--", "echo", f"{{{name}}}")
    header, row = csv.reader(interpolet("predict", "n.db", "-", input=f"{name}\n0.25\n").stdout.splitlines())
    assert header == [f"'{name}", output]
    assert math.isclose(float(row[1]), 0.25)
    interpolet("report", "n.db", "-o", "n.html")
    assert "<script>" not in Path("n.html").read_text()
    assert not Path("owned").exists()


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("init t.db --input a=1:0 --output y", 2),
        ("ask s.db -n 0", 2),
        ("run s.db --budget 5", 2),
        ("init s.db --input a=0:2 --output y", 1),
        ("status missing.db", 1),
        ("predict s.db simulator.py", 1),
        ("ask s.db -o s.db", 1),
    ],
)
def test_user_errors_are_one_line(words, status):
    done = interpolet(*words.split(), status=status)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


def test_progress_shows_on_a_terminal_only():
    assert interpolet(*run("plain", 5)).stderr == "5 finished, 0 pending, 0 failed\n"
    ours, theirs = pty.openpty()
    slow = ["run", "s.db", "--budget", "10", "--", "sh", "-c", "sleep 0.2; echo {a}"]
    subprocess.run([COMMAND, *slow], stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"running" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def test_help_has_examples():
    assert "interpolet run wing.db" in interpolet("--help").stdout


def test_demo(monkeypatch, capsys):
    monkeypatch.setattr("interpolet._cli.demo._BUDGET", 40)
    assert not main(["demo"])
    assert "RMS error" in capsys.readouterr().out
    assert Path("interpolet-demo.html").read_text().count("<figure>") == 4


def test_paper():
    assert "96 of 96" in interpolet("paper", "--quick", "-o", "out").stdout
    assert len(list(Path("out").glob("*.png"))) == 5


def test_a_mistyped_placeholder_costs_no_run():
    assert "{B}" in interpolet(*run("plain", 5)[:-1], "{B}", status=1).stderr
    assert counts() == (0, 0, 0)


def test_told_inputs_may_be_rounded_but_not_mixed_up():
    interpolet("init", "n.db", "--input", "a=1e-6:1:log", "--output", "y", "--design", "grid")
    interpolet("ask", "n.db", "-n", "3")
    assert "line 2, column 2" in interpolet("tell", "n.db", "-", input="id,a,y\n1,1e-6,5\n", status=1).stderr
    interpolet("tell", "n.db", "-", input="id,a,y\n1,0.001,5\n2,0.000,6\n")


def test_fit_reads_a_table_and_predict_uses_its_model():
    rows = [
        (i, a := i * 0.618 % 1, b := i * 0.414 % 1, a - b * b, "" if i % 7 == 0 else 2 * a)
        for i in range(1, 41)
    ]
    lines = ["Test log", "id;a;b;Y;z", *(";".join(map(str, row)).replace(".", ",") for row in rows)]
    Path("data.csv").write_text("\n".join(lines), "utf-16")
    assert "the inputs are a, b" in interpolet("fit", "data.csv", "--output", "y", "z", "-o", "m").stderr
    [row] = csv.DictReader(interpolet("predict", "m", "-", input="b,a\n0.5,0.3\n").stdout.splitlines())
    assert (float(row["y"]), float(row["z"])) == pytest.approx((0.05, 0.6), abs=1e-3)
    interpolet("report", "m", "-o", "m.html")
    assert "Sobol" in Path("m.html").read_text()
    assert (
        "overwrite"
        in interpolet("fit", "data.csv", "--output", "y", "--input", "a", "-o", "data.csv", status=1).stderr
    )
    assert (
        "line 3, column 1 (a)"
        in interpolet("fit", "-", "--output", "y", "-o", "m", input="a,y\n1,2\nx,3\n", status=1).stderr
    )
