"""Starts a program, keeps what it prints, and ends it with all that it has started."""

import contextlib
import os
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple

import psutil

_KEPT = 1 << 25  # how much of the end of each stream is held in memory
_READ = 1 << 16  # the most bytes that are read at a time
_GRACE = 3.0  # seconds from asking processes to end until they are killed
_POLL = 0.01  # seconds between looks at whether they have ended
_LAST_OUTPUT = 0.3  # seconds for what is in a pipe to be read


class Patience(NamedTuple):
    """How many seconds to wait for a stream that a program has left open: of `silence`, and `in_all`."""

    silence: float
    in_all: float


class _PipeReader:
    """Reads a pipe as it fills. A file in its place would be overwritten by whatever opens /dev/stdout."""

    def __init__(self, pipe: IO[bytes], log: IO[bytes] | None) -> None:
        self._pipe, self._log, self._tail = pipe, log, bytearray()
        self.last_heard = time.monotonic()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        with self._pipe, contextlib.suppress(OSError), self._log or contextlib.nullcontext():
            while chunk := self._pipe.read(_READ):
                self.last_heard = time.monotonic()
                self._tail += chunk
                del self._tail[:-_KEPT]
                if self._log is not None:
                    # A full disk must not stop the solver.
                    with contextlib.suppress(OSError):
                        self._log.write(chunk)

    @property
    def is_open(self) -> bool:
        return self._reader.is_alive()

    def text(self) -> str:
        """What was printed, once the program has ended."""
        self._reader.join(_LAST_OUTPUT)
        return decoded(bytes(self._tail))


def decoded(raw: bytes) -> str:
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return raw.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n").strip()


class Program:
    """A command, started without a shell in a session of its own. In a `folder` it leaves its logs there."""

    def __init__(self, words: Sequence[str], folder: Path | None) -> None:
        with contextlib.ExitStack() as stack:
            logs = [
                None if folder is None else stack.enter_context(open(folder / name, "wb", 0))
                for name in ("stdout.log", "stderr.log")
            ]
            pipe, nothing = subprocess.PIPE, subprocess.DEVNULL
            # A shell takes its folder from PWD where it can.
            environment = os.environ | {"PWD": str(folder)} if folder else None
            self.process = subprocess.Popen(
                words,
                0,
                stdin=nothing,
                stdout=pipe,
                stderr=pipe,
                cwd=folder,
                env=environment,
                start_new_session=True,
            )
            stack.pop_all()
        assert self.process.stdout is not None
        assert self.process.stderr is not None
        self.output = _PipeReader(self.process.stdout, logs[0])
        self.errors = _PipeReader(self.process.stderr, logs[1])
        self.started = time.monotonic()
        self._ended: float | None = None

    def open_streams(self, *, errors_too: bool) -> list[_PipeReader]:
        """Once it has ended, those that something which it started still holds, such as a filter."""
        return [stream for stream in (self.output, self.errors)[: 1 + errors_too] if stream.is_open]

    def is_over(self, patience: Patience, *, errors_too: bool) -> bool:
        """Whether it has ended, and its output has arrived or been waited for long enough."""
        if self.process.poll() is None:
            return False
        now = time.monotonic()
        ended = self._ended = self._ended or now
        return now - ended > patience.in_all or all(
            now - max(ended, stream.last_heard) > patience.silence
            for stream in self.open_streams(errors_too=errors_too)
        )


def end(programs: Sequence[Program]) -> None:
    """Asks first, since launchers such as mpirun pass that on to other machines; then kills what is left."""
    running = [program.process for program in programs if program.process.poll() is None]
    family = _family({process.pid for process in running})
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.terminate()
    deadline = time.monotonic() + _GRACE
    while any(map(_is_alive, family)) and time.monotonic() < deadline:
        time.sleep(_POLL)
    for member in sorted({*family, *_family({process.pid for process in running})}, key=_depth):
        with contextlib.suppress(psutil.Error):
            member.kill()
    for process in running:
        process.wait()


def _family(leaders: set[int]) -> list[psutil.Process]:
    """The members of these sessions, in whichever process group, and all their descendants.

    Parents come first: a script whose child ended before it would go on to its next command.
    """
    members = set()
    for pid in psutil.pids() if leaders else ():
        with contextlib.suppress(OSError, psutil.Error):
            if pid in leaders or (hasattr(os, "getsid") and os.getsid(pid) in leaders):
                members.update([member := psutil.Process(pid), *member.children(recursive=True)])
    return sorted(members, key=_depth)


def _depth(member: psutil.Process) -> int:
    try:
        return len(member.parents())
    except psutil.Error:
        return 0


def _is_alive(member: psutil.Process) -> bool:
    try:
        return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
