"""What a command prints: what is still on its way when it ends, and what a failure keeps."""

from pathlib import Path

import numpy as np
import pytest
from interpolet._inputs.box import Box
from interpolet._running import command
from interpolet._running.messages import ends_of
from interpolet._running.processes import Patience

SLOWLY = 'while read line; do sleep 0.15; echo "$line"; done'
ITERATIONS = 'for i in 1 2 3 4; do echo "y = $i"; done'


def outcomes(script, count=1, **options):
    solver = command.Solver(words=["bash", "-c", script, "{a}"], study=Path("s.db"), **options)
    return list(
        command.Command(solver, Box({"a": (0, 1)}), ["y"]).run(np.arange(count), np.zeros((count, 1)))
    )


@pytest.mark.parametrize(
    ("redirection", "options"),
    [(f">({SLOWLY})", {}), (">(sleep 0.5; cat)", {}), (f">({SLOWLY} > out)", {"result": "out"})],
    ids=["line by line", "all at once", "into a file"],
)
def test_a_slow_filter_is_waited_for(redirection, options, here, monkeypatch):
    monkeypatch.setattr(command, "_FOR_A_FILTER", Patience(60, 60))
    [outcome] = outcomes(f"exec > {redirection}; {ITERATIONS}", **options)
    assert outcome.values.tolist() == [[4]]


@pytest.mark.parametrize("doing", [":", "echo alive"], ids=["silent", "chatty"])
def test_a_program_that_keeps_the_output_open_gives_one_warning(doing, here, monkeypatch):
    for name in ("_FOR_A_FILTER", "_FOR_A_SERVER"):
        monkeypatch.setattr(command, name, Patience(0.1, 0.2))
    try:
        with pytest.warns(RuntimeWarning, match="still holds its output") as warned:
            found = outcomes(f"echo 'y = 4'; until [ -e stop ]; do {doing}; sleep 0.05; done &", 2)
    finally:
        Path("stop").touch()
    assert ([outcome.values.item() for outcome in found], len(warned)) == ([4, 4], 1)


@pytest.mark.parametrize("script", ["echo tangled; seq 2000 >&2", "seq 2000; echo tangled >&2"])
def test_chatter_on_one_stream_does_not_hide_the_other(script, here):
    [outcome] = outcomes(f"{script}; exit 1")
    shown = ends_of(outcome.message.partition("\n")[2], 20, "...")
    assert "tangled" in shown
    assert "...\n1997\n1998\n1999\n2000" in shown
