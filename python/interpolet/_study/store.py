"""The study file: every run, in SQLite. docs/formats.md describes it."""

import contextlib
import json
import os
import secrets
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._base.files import FilePath, damage
from .._design.history import History
from .._grids.adaptive import checked_positions
from .._grids.nodes import END, Positions
from .._inputs.box import Box

APPLICATION_ID = 0x49504F4C
VERSION = 1
# The owner of a pending run that any campaign may take.
NOBODY = "nobody"
_SCHEMA = (
    "CREATE TABLE settings (content TEXT NOT NULL, checksum INTEGER NOT NULL)",
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY,
        position BLOB NOT NULL,
        state TEXT NOT NULL CHECK (state IN ('pending', 'finished', 'failed')),
        owner TEXT,
        outputs BLOB,
        checksum INTEGER NOT NULL,
        exit_status INTEGER,
        message TEXT
    )""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


class Failure(NamedTuple):
    """A failed run. `exit_status` is that of its command, if it had one that ended by itself."""

    id: int
    point: Array
    exit_status: int | None
    message: str


class Store:
    """One connection to a study; without a path, to one in memory. Run ids count from 1, without gaps."""

    def __init__(self, path: FilePath | None, settings: dict[str, Any] | None = None) -> None:
        """Opens the study. If there is none yet, creates it with `settings`."""
        self.path = None if path is None else Path(path).resolve()
        self.name = "the study" if path is None else os.fspath(path)
        if self.path is not None and (
            self.path.is_dir() or not (self.path if settings is None else self.path.parent).exists()
        ):
            self.path.open("rb").close()
        with self._errors():
            self._connection = sqlite3.connect(self.path or ":memory:", timeout=0.2, isolation_level=None)
        try:
            self._open(settings)
        except BaseException:
            self.close()
            raise

    def _open(self, settings: dict[str, Any] | None) -> None:
        with self.transaction(write=False):
            empty = not self._execute("SELECT count(*) FROM sqlite_master")[0][0]
        if empty and settings is not None and self.path is not None and 0 < self.path.stat().st_size < 512:
            raise ValueError(f"{self.name} is not an interpolet study")
        with self.transaction(write=empty and settings is not None):
            if settings is not None and not self._execute("SELECT count(*) FROM sqlite_master")[0][0]:
                for statement in _SCHEMA:
                    self._execute(statement)
                self._write_settings(settings)
            if self._execute("PRAGMA application_id")[0][0] != APPLICATION_ID:
                raise ValueError(f"{self.name} is not an interpolet study")
            if (version := self._execute("PRAGMA user_version")[0][0]) > VERSION:
                raise ValueError(
                    f"{self.name} has format version {version}, "
                    f"newer than the {VERSION} that this interpolet reads; upgrade interpolet"
                )
            if self.path is not None and self.path.stat().st_size % self._execute("PRAGMA page_size")[0][0]:
                raise ValueError(f"{self.name} is truncated or damaged: it ends within a page")
            stored = self.settings()
        with damage(self.name):
            self.box = Box.from_json(stored)

    def close(self) -> None:
        self._connection.close()

    @contextlib.contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """All or nothing. Within another transaction it is part of that one."""
        if self._connection.in_transaction:
            yield
            return
        self._execute("BEGIN IMMEDIATE" if write else "BEGIN")
        try:
            yield
            self._execute("COMMIT")
        finally:
            if self._connection.in_transaction:
                self._connection.rollback()

    def settings(self) -> dict[str, Any]:
        rows = self._execute("SELECT content, checksum FROM settings")
        with damage(self.name):
            [(content, checksum)] = rows
            if zlib.crc32(content.encode()) != checksum:
                raise ValueError("the checksum of its settings does not match")
            return dict(json.loads(content))

    def update_settings(self, **changes: Any) -> None:
        with self.transaction():
            if (changed := (old := self.settings()) | changes) != old:
                self._write_settings(changed)

    def history(self) -> History:
        rows = self._execute("SELECT id, position, state, outputs, checksum FROM runs ORDER BY id")
        with damage(self.name):
            for expected, (run, position, state, outputs, checksum) in enumerate(rows, 1):
                consistent = state in ("pending", "failed") if outputs is None else state == "finished"
                if (
                    run != expected
                    or not consistent
                    or checksum != zlib.crc32(outputs or b"", zlib.crc32(position))
                ):
                    raise ValueError(f"run {expected} is missing or does not match its checksum")
            points = np.frombuffer(b"".join(row[1] for row in rows), "<i4").reshape(len(rows), self.box.dim)
            finished = np.array([row[3] is not None for row in rows], bool)
            flat = np.frombuffer(b"".join(row[3] or b"" for row in rows), "<f8")
            values = np.full((len(rows), len(flat) // max(finished.sum(), 1)), np.nan)
            values[finished] = flat.reshape(finished.sum(), values.shape[1])
            return History(
                checked_positions(points, self.box.dim),
                values,
                np.array([row[2] == "failed" for row in rows], bool),
            )

    def points(self, positions: Positions) -> Array:
        return self.box.from_unit(positions / END)

    def failures(self) -> list[Failure]:
        with self.transaction(write=False):
            points = self.points(self.history().points)
            rows = self._execute(
                "SELECT id, exit_status, message FROM runs WHERE state = 'failed' ORDER BY id"
            )
        return [
            Failure(run, points[run - 1], status if isinstance(status, int) else None, str(message))
            for run, status, message in rows
        ]

    def add(self, positions: Positions, owner: str | None) -> Indices:
        """Adds pending runs. Without an owner they wait for `tell`."""
        with self.transaction():
            first = self._execute("SELECT coalesce(max(id), 0) + 1 FROM runs")[0][0]
            rows = [
                (run, blob := row.tobytes(), owner, zlib.crc32(blob))
                for run, row in enumerate(positions.astype("<i4"), first)
            ]
            self._many(
                "INSERT INTO runs (id, position, state, owner, checksum) VALUES (?, ?, 'pending', ?, ?)", rows
            )
        return np.arange(first, first + len(rows))

    def finish(self, ids: Indices, positions: Positions, values: Array) -> None:
        """A run that has finished keeps its first result."""
        blobs = zip(ids.tolist(), positions.astype("<i4"), values.astype("<f8"), strict=True)
        rows = [
            (outputs.tobytes(), zlib.crc32(position.tobytes() + outputs.tobytes()), run)
            for run, position, outputs in blobs
        ]
        changes = (
            "state = 'finished', outputs = ?, checksum = ?, owner = NULL, exit_status = NULL, message = NULL"
        )
        self._many(f"UPDATE runs SET {changes} WHERE id = ? AND state != 'finished'", rows)

    def fail(self, ids: Indices, message: str, exit_status: int | None = None) -> None:
        rows = [(message.encode(errors="replace").decode(), exit_status, run) for run in ids.tolist()]
        self._many(
            "UPDATE runs SET state = 'failed', owner = NULL, message = ?, "
            "exit_status = ? WHERE id = ? AND state = 'pending'",
            rows,
        )

    def retry(self, owner: str | None) -> Indices:
        """Makes the failed runs pending again."""
        with self.transaction():
            ids = self._ids("state = 'failed'")
            self._execute("UPDATE runs SET state = 'pending', owner = ? WHERE state = 'failed'", owner)
        return ids

    def claim(self, owner: str, limit: int) -> Indices:
        """Takes over the pending runs of campaigns that have ended. Returns the owner's first runs."""
        with self.transaction():
            for (other,) in self._execute(
                "SELECT DISTINCT owner FROM runs WHERE state = 'pending' AND owner != ?", owner
            ):
                if not self._is_alive(other):
                    self._execute(
                        "UPDATE runs SET owner = ? WHERE state = 'pending' AND owner = ?", owner, other
                    )
            return self._ids("state = 'pending' AND owner = ?", owner)[:limit]

    @contextlib.contextmanager
    def ownership(self) -> Iterator[str]:
        """A campaign's name. It locks a file of that name, which the system unlocks however it ends."""
        owner = secrets.token_hex(8)
        if self.path is None:
            yield owner
            return
        try:
            with contextlib.ExitStack() as stack:
                with self._errors():
                    lock = stack.enter_context(
                        contextlib.closing(sqlite3.connect(self._lock_path(owner), isolation_level=None))
                    )
                    lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
                yield owner
        finally:
            self._lock_path(owner).unlink(missing_ok=True)

    def _lock_path(self, owner: str) -> Path:
        return Path(f"{self.path}-run-{owner}")

    def _is_alive(self, owner: object) -> bool:
        if not (isinstance(owner, str) and owner.isalnum() and self._lock_path(owner).exists()):
            return False
        try:
            with contextlib.closing(
                sqlite3.connect(self._lock_path(owner), timeout=0, isolation_level=None)
            ) as lock:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            return True
        self._lock_path(owner).unlink(missing_ok=True)
        return False

    def _write_settings(self, settings: dict[str, Any]) -> None:
        content = json.dumps(settings)
        self._execute("DELETE FROM settings")
        self._execute("INSERT INTO settings VALUES (?, ?)", content, zlib.crc32(content.encode()))

    def _ids(self, condition: str, *parameters: object) -> Indices:
        return np.array(
            [
                row[0]
                for row in self._execute(f"SELECT id FROM runs WHERE {condition} ORDER BY id", *parameters)
            ],
            np.int64,
        )

    def _execute(self, statement: str, *parameters: object) -> list[Any]:
        """Waits for other processes in short turns, so that Ctrl-C gets through."""
        with self._errors():
            while True:
                try:
                    return self._connection.execute(statement, parameters).fetchall()
                except sqlite3.OperationalError as error:
                    if getattr(error, "sqlite_errorcode", 0) & 255 != sqlite3.SQLITE_BUSY:
                        raise

    def _many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        with self.transaction(), self._errors():
            # A generator runs Python code between the rows, which lets Ctrl-C through.
            self._connection.executemany(statement, (row for row in rows))

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 255
            if code in (
                sqlite3.SQLITE_FULL,
                sqlite3.SQLITE_IOERR,
                sqlite3.SQLITE_CANTOPEN,
                sqlite3.SQLITE_READONLY,
                sqlite3.SQLITE_PERM,
            ):
                raise OSError(f"cannot use {self.name}: {error}; the runs stored so far are safe") from None
            if code == sqlite3.SQLITE_NOTADB:
                raise ValueError(f"{self.name} is not an interpolet study, or its start is damaged") from None
            raise ValueError(f"{self.name} is damaged or truncated: {error}") from None
