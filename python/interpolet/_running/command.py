"""An outside program as a simulator."""

import contextlib
import math
import os
import re
import signal
import subprocess
import tempfile
import time
import warnings
from collections.abc import Generator, Sequence
from typing import IO, NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._base.numerals import parse_number
from .simulator import Outcome, Simulator

# How much of the end of its error output a failed run keeps, and how far back its result may start.
_KEPT, _RESULT = 4000, 1 << 25


class _Job(NamedTuple):
    row: int
    process: subprocess.Popen[bytes]
    started: float
    # Files, not pipes: nothing blocks on a full pipe, or on one that a grandchild keeps open.
    output: IO[bytes]
    errors: IO[bytes]


class Command(Simulator):
    """Starts a command without a shell, with each {NAME} replaced by that input and {id} by the run's id."""

    def __init__(
        self, words: Sequence[str], inputs: Sequence[str], outputs: int, jobs: int, timeout: float | None
    ) -> None:
        self.words, self.inputs, self.count, self.jobs, self.timeout = (
            words,
            inputs,
            outputs,
            jobs,
            timeout or math.inf,
        )
        self.outputs = () if outputs == 1 else (outputs,)
        self._placeholder = re.compile(
            "|".join(re.escape(f"{{{name}}}") for name in sorted([*inputs, "id"], key=len, reverse=True))
        )

        if unused := [name for name in inputs if not any(f"{{{name}}}" in word for word in words)]:
            # Wrong results would be stored for good, so a likely slip stops the campaign before it starts.
            rest = self._placeholder.sub("", " ".join(words))
            if unknown := re.search(r"(?<!\$)\{\w+\}", rest):
                raise ValueError(
                    f"the command has {unknown[0]}, which is no input, and lacks {{{unused[0]}}}"
                )
            warnings.warn(
                f"the command has no {{{unused[0]}}}, so it never sees that input",
                RuntimeWarning,
                stacklevel=1,
            )

    def run(self, ids: Indices, points: Array) -> Generator[Outcome, None, None]:
        waiting, running, unstarted = list(range(len(points)))[::-1], list[_Job](), None
        try:
            while running or (waiting and not self.stopping):
                while waiting and len(running) < self.jobs and not self.stopping:
                    row = waiting.pop()
                    try:
                        running.append(self._start(row, int(ids[row]), points[row]))
                    except OSError as error:
                        unstarted, self.stopping = error, True
                now = time.monotonic()
                ended = [
                    job
                    for job in running
                    if job.process.poll() is not None or now - job.started > self.timeout
                ]
                for job in ended:
                    outcome = self._outcome(job)
                    running.remove(job)
                    _end(job)
                    yield outcome
                if running and not ended:
                    time.sleep(min(0.001 + 0.02 * (now - running[-1].started), 0.1))
        finally:
            for job in running:
                _end(job)
        if unstarted is not None:
            raise OSError(f"cannot start {self.words[0]!r}: {unstarted.strerror or unstarted}")

    def _start(self, row: int, run: int, point: Array) -> _Job:
        values = {"id": run} | dict(zip(self.inputs, point.tolist(), strict=True))
        words = [
            self._placeholder.sub(lambda match: repr(values[match[0][1:-1]]), word) for word in self.words
        ]
        with contextlib.ExitStack() as stack:
            output, errors = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))
            process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, start_new_session=True
            )
            stack.pop_all()
        return _Job(row, process, time.monotonic(), output, errors)

    def _outcome(self, job: _Job) -> Outcome:
        rows, status = np.array([job.row]), job.process.returncode
        line = _tail(job.output, _RESULT if self.count > 100 else 1 << 16).rpartition("\n")[2].strip()
        # Between semicolons, commas are decimal ones.
        words = re.split(r"\s*[,;]\s*|\s+", line.replace(",", ".") if ";" in line else line)
        numbers = [parse_number(word) for word in words]
        if status is None:
            problem = f"timed out after {self.timeout:g} s"
        elif status != 0:
            problem = f"exit status {status}" if status > 0 else f"ended by signal {-status}"
        elif len(numbers) == self.count and all(
            number is not None and math.isfinite(number) for number in numbers
        ):
            return Outcome(rows, np.array([numbers], float))
        else:
            problem = f"its last line, {line[:200]!r}, is not {self.count} finite number(s)"
        details = _tail(job.errors, _KEPT)
        return Outcome(rows, None, f"{problem}\n{details}" if details else problem, status)


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
    return file.read().decode("utf-8-sig", errors="replace").replace("\r\n", "\n").replace("\r", "\n").strip()


def _end(job: _Job) -> None:
    """Ends a command that is still running, with its whole process group."""
    if job.process.poll() is None:
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(job.process.pid, signal.SIGKILL)
        job.process.kill()
        job.process.wait()
    job.output.close()
    job.errors.close()
