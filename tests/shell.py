"""Runs the command, each time in a process of its own."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from interpolet._cli import main

COMMAND = Path(sys.executable).with_name("interpolet")
TIMEOUT = 200
# Imports take over a second, which is most of a usual call. Processes from this server start with them done.
SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload(["interpolet._cli", "pytest", "scipy.stats"])


def interpolet(*words, status=0, input=None, **options):
    """With `options` for `subprocess.run`, the installed program is started afresh."""
    done = _installed(words, input, options) if options else _forked(words, input)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def _installed(words, text, options):
    command = [COMMAND, *words]
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=TIMEOUT, **options)


def _forked(words, text):
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = streams = [Path(folder, name) for name in ("in", "out", "err")]
        stdin.write_text(text or "")
        process = SERVER.Process(target=_child, args=(list(map(str, words)), dict(os.environ), streams))
        process.start()
        process.join(TIMEOUT)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(words, TIMEOUT)
        return subprocess.CompletedProcess(words, process.exitcode, stdout.read_text(), stderr.read_text())


def _child(words, environment, streams):
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, (path, mode) in enumerate(zip(streams, "raa", strict=True)):
        with path.open(mode) as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv, sys.stdin = [str(COMMAND), *words], os.fdopen(0)
    sys.exit(main())
