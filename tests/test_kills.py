"""`kill -9` at random moments loses no finished run. Set KILLS for more rounds than CI takes."""

import os
import shutil
import signal
import time
from pathlib import Path

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from interpolet._cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")]
RELEASED = Path(__file__).with_name("samples") / "release-1" / "study.db"
KINDS = ("migration", "run", "tell", "add", "edit")


def table():
    return pd.DataFrame(ip.Study("s.db").table()).set_index("id")


def prepared(kind, rng):
    """The command, on a new copy of the released study. All kinds but the first find it migrated."""
    for path in Path().glob("s.db*"):
        path.unlink()
    shutil.copy(RELEASED, "s.db")
    study = ip.Study("s.db")
    first, second = study.bounds
    if kind != "migration":
        study.forget([])
    if kind == "run":
        script = f"echo {{id}} >> started; echo {{{first}}} {{{second}}}"
        return ["run", "s.db", "--budget", "60", "--", "sh", "-c", script]
    if kind == "edit":
        return ["edit", "s.db", "--input", f"{first}=0:4", "--output", "moment"]
    if kind == "tell":
        rows = pd.DataFrame({"id": study.ask(100).ids})
    else:
        rows = pd.DataFrame({first: rng.uniform(1, 3, 100), second: rng.uniform(10, 1000, 100)})
    rows.assign(lift=1.0, drag=2.0).to_csv("rows.csv", index=False)
    return ["tell" if kind == "tell" else "add", "s.db", "rows.csv"]


def seconds_of(words, kill_after=None):
    """A fork has everything imported, so the kill falls into the command's own work."""
    start = time.perf_counter()
    if not (pid := os.fork()):
        try:
            main(words)
        finally:
            os._exit(0)
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)
    return time.perf_counter() - start


@pytest.mark.parametrize("kind", KINDS)
def test_a_kill_loses_nothing(kind, here, rng):
    duration = seconds_of(prepared(kind, rng))
    for _ in range(int(os.environ.get("KILLS", 20)) // len(KINDS)):
        words = prepared(kind, rng)
        before = table().query("state == 'finished'")
        Path("started").write_text("")
        seconds_of(words, rng.uniform(0, duration))
        finished = table().query("state == 'finished'")
        assert finished.loc[before.index, before.columns].equals(before)
        # One job runs at a time, so all but the last that started have finished.
        assert set(map(int, Path("started").read_text().split()[:-1])) <= set(finished.index)
        if kind != "run":
            assert len(finished) - len(before) in (0, 100)
        assert main(words) == 0
        assert len(table().query("state == 'finished'")) > len(before) or kind == "edit"
        assert np.isin(before.index, table().index).all()
