"""An outside program as a simulator."""

import math
import os
import time
import warnings
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._base.curves import Along, curves_among
from .._files.curves import last_numbers
from .._files.reader import as_text
from .._inputs.box import Box
from . import processes
from .folders import Folders, SharedFolder, signature
from .messages import message_of
from .placeholders import COMMAND, RUN_ID, Placeholders
from .processes import Patience, Program
from .reading import cut_curve, overruled, read_curves, read_gradients, read_results
from .simulator import Outcome, Simulator

_RESULT = 1 << 25  # how far from its end a result file is read
_TABLE_LINES = 3  # so many last lines of numbers may be the end of a curve
_FIRST_POLL = 0.001  # seconds between looks at the running commands, at first
_POLL_SHARE = 0.02  # that wait grows by this share of the commands' age
_LAST_POLL = 0.1  # the longest wait, in seconds
_LOOKS = 200  # a shared folder is watched for this many looks
_LOOK_EVERY = 0.1  # the fewest seconds between looks at a shared folder
_FOR_A_FILTER = Patience(silence=2.0, in_all=60.0)  # it passes the last output on, and then closes the stream
_FOR_A_SERVER = Patience(silence=0.3, in_all=3.0)  # it never does, and every run would wait for it


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How to run a program.

    Attributes:
        words: The command, with placeholders.
        study: The study's file, beside which the runs' folders lie by default.
        template: A file or folder to copy into each run's folder.
        workdir: Where those folders lie.
        result: The file that holds the results, in place of standard output. It may have placeholders.
    """

    words: Sequence[str]
    study: Path
    jobs: int = 1
    timeout: float | None = None
    template: Path | None = None
    workdir: Path | None = None
    result: str | None = None


class _Job(NamedTuple):
    row: int
    program: Program
    folder: Path | None
    result: Path | None
    # The result file before the run, so that an old one is not taken for its own.
    stale: tuple[int, ...] | None


class Command(Simulator):
    def __init__(self, solver: Solver, box: Box, outputs: Sequence[str], along: Along | None = None) -> None:
        self._solver, self._box, self._labels, self._along = solver, box, outputs, along
        self._has_cut_curve = False
        self.outputs = () if len(outputs) == 1 else (len(outputs),)
        self._placeholders = Placeholders(box.written_point(box.limits[:, 0]))
        self._folders, self._words = None, list(solver.words)
        texts = {COMMAND: "\n".join([*solver.words, solver.result or ""])}
        if solver.template or solver.workdir:
            root = solver.workdir or solver.study.with_name(f"{solver.study.stem}-runs")
            self._folders = Folders(root, solver.template, solver.study)
            self._words[:2] = [
                _found_from_here(word, self._folders, place) for place, word in enumerate(self._words[:2])
            ]
            texts |= {f"the template {name}": text.content for name, text in self._folders.texts.items()}
        self._placeholders.check(texts, optional=[item.name for item in box.inputs if item.is_fixed])
        self._check_result()
        self._shared = SharedFolder(solver.study) if solver.jobs > 1 and self._folders is None else None
        self._looks, self._last_look, self._has_overruled = 0, -math.inf, False
        # Whatever still writes a result file holds the program's standard error, as a rule.
        self._patience, self._awaits_errors = _FOR_A_FILTER, solver.result is not None

    def _check_result(self) -> None:
        result = self._solver.result
        if result is None or self._solver.jobs == 1 or self._placeholders.names_in(result):
            return
        if self._folders is None or os.path.isabs(result) or ".." in Path(result).parts:
            raise ValueError(
                f"parallel jobs would share the result file {result}; "
                f"pass --workdir and a name within it, or put {{id}} in the name"
            )

    def run(self, ids: Indices, points: Array) -> Generator[Outcome, None, None]:
        waiting, running, unstarted = list(range(len(points)))[::-1], list[_Job](), None
        try:
            while running or (waiting and not self.stopping):
                while waiting and len(running) < self._solver.jobs and not self.stopping:
                    row = waiting.pop()
                    try:
                        running.append(self._start(row, int(ids[row]), points[row]))
                    except OSError as error:
                        unstarted, self.stopping = error, True
                for job in self._wait(running):
                    status = job.program.process.poll()
                    processes.end([job.program])
                    running.remove(job)
                    yield self._outcome(job, status)
        finally:
            processes.end([job.program for job in running])
        if unstarted is not None:
            where = f" ({unstarted.filename})" if unstarted.filename not in (None, self._words[0]) else ""
            raise OSError(f"cannot start {self._solver.words[0]!r}: {unstarted.strerror or unstarted}{where}")

    def _wait(self, running: list[_Job]) -> list[_Job]:
        """The jobs that have ended or are out of time. If there are none, it sleeps a little."""
        now, timeout = time.monotonic(), self._solver.timeout or math.inf
        ended = [
            job
            for job in running
            if job.program.is_over(self._patience, errors_too=self._awaits_errors)
            or (now - job.program.started > timeout and job.program.process.poll() is None)
        ]
        self._watch(now, at_once=bool(ended))
        if running and not ended:
            time.sleep(min(_FIRST_POLL + _POLL_SHARE * (now - running[-1].program.started), _LAST_POLL))
        return ended

    def _watch(self, now: float, *, at_once: bool) -> None:
        if self._shared is None or not (
            at_once or now - self._last_look > _LOOK_EVERY + self._looks / _LOOKS
        ):
            return
        self._looks, self._last_look = self._looks + 1, now
        if written := self._shared.written():
            message = (
                f"parallel jobs share one folder, and {written.name} was written there: a job may read its "
                "neighbour's files and record a wrong result; --workdir gives each run a folder of its own"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        self._shared = None if written or self._looks >= _LOOKS else self._shared

    def _start(self, row: int, run: int, point: Array) -> _Job:
        values = {RUN_ID: run} | self._box.written_point(point)

        def fill(text: str) -> str:
            return self._placeholders.fill(text, values)

        folder = None if self._folders is None else self._folders.prepare(run, fill)
        result = None if self._solver.result is None else (folder or Path()) / fill(self._solver.result)
        stale = None if result is None else signature(result)
        return _Job(row, Program([fill(word) for word in self._words], folder), folder, result, stale)

    def _outcome(self, job: _Job, status: int | None) -> Outcome:
        rows, printed, values = np.array([job.row]), job.program.output.text(), None
        if status is None:
            problem = f"timed out after {self._solver.timeout:g} s"
        elif status != 0:
            problem = f"exit status {status}" if status > 0 else f"ended by signal {-status}"
        elif job.result is not None and signature(job.result) in (None, job.stale):
            problem = f"it did not write {job.result.name}"
        else:
            text = printed if job.result is None else _end_of(job.result)
            source = "its output" if job.result is None else job.result.name
            results, problem = (
                self._curves(text, source, self._along) if self._along else self._numbers(text, source)
            )
            if not problem:
                self._warn_if_left_open(job.program)
                gradients = None if self._along else read_gradients(text, self._labels, self._box.names)
                return Outcome(rows, results[None], gradients=None if gradients is None else gradients[None])
            values = results[None] if np.isfinite(results).any() else None
        where = "" if job.folder is None else f", in {job.folder}"
        return Outcome(rows, values, message_of(problem + where, printed, job.program.errors.text()), status)

    def _numbers(self, text: str, source: str) -> tuple[Array, str]:
        """The results, and what is wrong with them, if anything."""
        if not np.isfinite(results := np.array(read_results(text, self._labels))).all():
            return results, self._what_is_missing(source, text, results)
        self._warn_if_overruled(text)
        self._warn_if_cut(text, results)
        return results, ""

    def _curves(self, text: str, source: str, along: Along) -> tuple[Array, str]:
        """Likewise."""
        try:
            results = read_curves(text, source, along, list(curves_among(self._labels, along)))
        except ValueError as error:
            return np.empty(0), str(error)
        gaps = np.flatnonzero(np.isnan(results))
        return results, f"{source} has no finite value for {self._labels[gaps[0]]}" if len(gaps) else ""

    def _warn_if_cut(self, text: str, results: Array) -> None:
        """Once. The end of a time series may be all that is wanted, so it is no error."""
        if self._has_cut_curve or (axis := cut_curve(text, self._labels, results.tolist())) is None:
            return
        self._has_cut_curve = True
        message = (
            f"a run gives a table along {axis!r}, of which only the last row is kept; "
            f"for whole curves, init a study with --along {axis}=FIRST:LAST:COUNT"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _warn_if_left_open(self, program: Program) -> None:
        """Once. An earlier iteration's value would otherwise pass for the result."""
        if self._patience is _FOR_A_SERVER or not program.open_streams(errors_too=self._awaits_errors):
            return
        self._patience = _FOR_A_SERVER
        message = (
            "a run has ended, but something that it started still holds its output, so its result may be "
            "incomplete; make the command wait for that, or send that program's output elsewhere"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _warn_if_overruled(self, text: str) -> None:
        """Once. A count of iterations on the last line would otherwise pass for the result."""
        if self._has_overruled or (named := overruled(text, self._labels)) is None:
            return
        self._has_overruled, line = True, text.rpartition("\n")[2].strip()
        message = (
            f"a run gives {named[0]} = {named[1]:g}, but its last line, {line[:200]!r}, is taken as the "
            "result; if that is wrong, end the output with a word, and forget or replace the runs so far"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _what_is_missing(self, source: str, text: str, results: Array) -> str:
        name, line = self._labels[int(np.argmin(np.isfinite(results)))], text.rpartition("\n")[2].strip()
        is_table = len(last_numbers(text.split("\n")[-_TABLE_LINES:])[0]) == _TABLE_LINES
        return (
            f"{source} has no finite {name!r}: not in JSON, "
            f"nor as its last '{name} = value', and its last line, "
            f"{line[:200]!r}, is not {len(self._labels)} finite number(s)"
        ) + "; curves need a study with --along" * is_table


def _found_from_here(word: str, folders: Folders, place: int) -> str:
    """The program or its script as a path that works in a run's folder, unless the template has it."""
    is_path = os.path.isfile(word) and (place > 0 or os.path.dirname(word))
    return os.path.join(os.getcwd(), word) if is_path and not folders.has(word) else word


def _end_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _RESULT, 0))
            content = file.read()
        return as_text(content, path.name) or processes.decoded(content)
    except OSError as error:
        return str(error.strerror)
    except (ValueError, ImportError) as error:
        return str(error)
