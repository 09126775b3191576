"""The study file: its settings, every run, and where its design stands."""

import contextlib
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import strict_json
from .._base.checks import Array, Indices, Mask
from .._base.curves import Along
from .._base.files import FilePath, damage
from .._inputs.box import Box
from .._posterior.history import OFF_LATTICE, History, Planned, Progress, State
from . import schema
from .database import Database
from .ledger import STATES, Ledger
from .owners import Owners
from .schema import COLUMNS, Row

# SQLite takes a file shorter than its least page for an empty database.
_LEAST_PAGE = 512


class Failure(NamedTuple):
    """A failed run. `exit_status` is that of its command, if it had one that ended by itself."""

    id: int
    point: Array
    exit_status: int | None
    message: str


def new_settings(box: Box, outputs: Sequence[str] | None = None, design: str = "auto") -> dict[str, Any]:
    names = {
        "outputs": outputs and list(outputs),
        "output_shape": None if outputs is None else shape_of(outputs),
    }
    return box.to_json() | names | {"kernels": None, "tol": 1e-8} | schema.DEFAULTS | {"design": design}


def shape_of(outputs: Sequence[str]) -> list[int]:
    return [] if len(outputs) == 1 else [len(outputs)]


def _inputs_in(settings: dict[str, Any]) -> tuple[Any, Any]:
    return settings["inputs"], settings.get("copula")


class Store:
    """One connection to a study; without a path, to one in memory. Run ids count from 1, without gaps."""

    def __init__(self, path: FilePath | None, settings: dict[str, Any] | None = None) -> None:
        """Opens the study. If there is none yet, creates it with `settings`."""
        self._database = Database(path, may_create=settings is not None)
        self.path, self.name = self._database.path, self._database.name
        self._owners = Owners(self._database.path)
        self._ledger = Ledger(self._database)
        try:
            if settings is not None:
                self._create_if_empty(settings)
            with self._database.transaction(write=False):
                self._check_file()
                stored = self.settings()
            with damage(self.name):
                self.box, self._inputs = Box.from_json(stored), _inputs_in(stored)
        except BaseException:
            self.close()
            raise

    def _create_if_empty(self, settings: dict[str, Any]) -> None:
        if self._database.one("SELECT count(*) FROM sqlite_master"):
            return
        if self.path is not None and 0 < self.path.stat().st_size < _LEAST_PAGE:
            raise ValueError(f"{self.name} is not an interpolet study")
        with self._database.transaction(write=True):
            # Another process may have been quicker.
            if not self._database.one("SELECT count(*) FROM sqlite_master"):
                schema.create(self._database)
                self._write_settings(settings)

    def _check_file(self) -> None:
        if self._database.one("PRAGMA application_id") != schema.APPLICATION_ID:
            raise ValueError(f"{self.name} is not an interpolet study")
        if (version := self._version()) > schema.VERSION:
            raise ValueError(
                f"{self.name} has format version {version}, "
                f"newer than the {schema.VERSION} that this interpolet reads; upgrade interpolet"
            )
        if self.path is not None and self.path.stat().st_size % self._database.one("PRAGMA page_size"):
            raise ValueError(f"{self.name} is truncated or damaged: it ends within a page")

    def _version(self) -> int:
        return int(self._database.one("PRAGMA user_version"))

    def close(self) -> None:
        self._database.connection.close()

    @contextlib.contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """All or nothing. The first one that writes to an older format migrates it."""
        try:
            with self._database.transaction(write=write):
                if write and (version := self._version()) < schema.VERSION:
                    schema.migrate(self._database, version, lambda: self._ledger.rows(self.box))
                yield
        except BaseException:
            # What was read since the last commit has been undone.
            self._ledger.forget_from(1)
            raise

    def settings(self) -> dict[str, Any]:
        rows = self._database.execute("SELECT content, checksum FROM settings")
        with damage(self.name):
            [(content, checksum)] = rows
            if zlib.crc32(content.encode()) != checksum:
                raise ValueError("the checksum of its settings does not match")
            return schema.DEFAULTS | dict(strict_json.loads(content))

    def along(self) -> Along | None:
        """If its outputs are curves along one column."""
        settings = self.settings()
        with damage(self.name):
            return None if settings["along"] is None else Along.from_json(settings["along"])

    def update_settings(self, **changes: Any) -> None:
        with self.transaction():
            if (changed := (old := self.settings()) | changes) != old:
                self._write_settings(changed)

    def _write_settings(self, settings: dict[str, Any]) -> None:
        content = strict_json.dumps(settings)
        self._database.execute("DELETE FROM settings")
        self._database.execute("INSERT INTO settings VALUES (?, ?)", content, zlib.crc32(content.encode()))

    def coarse(self) -> bytes:
        """The model file that `keep_coarse` has kept."""
        rows = self._database.execute("SELECT content FROM coarse")
        with damage(self.name):
            [(content,)] = rows
            return bytes(content)

    def keep_coarse(self, content: bytes) -> None:
        with self.transaction():
            self._database.execute(schema.COARSE_TABLE)
            self._database.execute("DELETE FROM coarse")
            self._database.execute("INSERT INTO coarse VALUES (?)", content)

    def gradients(self) -> dict[int, Array]:
        """By id, of shape (k, n), for the runs that have any."""
        with self.transaction(write=False):
            rows = self._database.execute("SELECT * FROM gradients") if self.settings()["gradients"] else []
        with damage(self.name):
            if any(zlib.crc32(content, run) != checksum for run, content, checksum in rows):
                raise ValueError("the checksum of a run's gradients does not match")
            return {run: np.frombuffer(content, "<f8").reshape(-1, self.box.dim) for run, content, _ in rows}

    def keep_gradients(self, ids: Indices, gradients: Array) -> None:
        """By run, output and input. From then on the study expects gradients, even if there are no `ids`."""
        contents = (np.where(np.isfinite(each), each, np.nan).astype("<f8").tobytes() for each in gradients)
        rows = (
            (run, content, zlib.crc32(content, run))
            for run, content in zip(ids.tolist(), contents, strict=True)
        )
        with self.transaction():
            self._database.execute(schema.GRADIENTS_TABLE)
            self._database.many("INSERT OR REPLACE INTO gradients VALUES (?, ?, ?)", rows)
            self.update_settings(gradients=True)

    def history(self) -> History:
        """Every run. Outputs that were added after a run are NaN there."""
        with self.transaction(write=False):
            settings = self.settings()
            with damage(self.name):
                # Another process may have edited the ranges.
                if _inputs_in(settings) != self._inputs:
                    self.box, self._inputs = Box.from_json(settings), _inputs_in(settings)
                width = 0 if settings["output_shape"] is None else math.prod(settings["output_shape"])
            return self._ledger.history(self.box, width)

    def applies(self, history: History) -> Mask:
        """Which runs lie within today's ranges."""
        return self.box.contains(history.runs.points)

    def failures(self) -> list[Failure]:
        with self.transaction(write=False):
            history = self.history()
            rows = self._database.execute(
                "SELECT id, exit_status, message FROM runs WHERE state = 'failed' ORDER BY id"
            )
        return [
            Failure(
                run, history.runs.points[run - 1], status if isinstance(status, int) else None, str(message)
            )
            for run, status, message in rows
            if history.states[run - 1] == State.FAILED
        ]

    def progress(self) -> Progress:
        with self.transaction(write=False):
            rows = self._database.execute("SELECT * FROM queue") if self._version() > 1 else []
            state, queue = self.settings()["memory"], None
        with damage(self.name):
            for content, checksum in rows:
                if zlib.crc32(content) != checksum:
                    raise ValueError("the checksum of its planned points does not match")
                queue = Planned.from_table(np.frombuffer(content, "<f8").reshape(-1, 2 * self.box.dim + 1))
        return Progress(state, queue)

    def keep_progress(self, progress: Progress) -> None:
        with self.transaction():
            self.update_settings(memory=progress.state, revision=self.settings()["revision"] + 1)
            self._database.execute("DELETE FROM queue")
            if progress.queue is not None and progress.queue.size:
                content = progress.queue.as_table().astype("<f8").tobytes()
                self._database.execute("INSERT INTO queue VALUES (?, ?)", content, zlib.crc32(content))

    def add(self, planned: Planned, owner: str | None) -> Indices:
        """Adds pending runs. Without an owner they wait for `tell`."""
        with self.transaction():
            first = self._database.one("SELECT coalesce(max(id), 0) + 1 FROM runs")
            each = zip(planned.points.astype("<f8"), _blobs(planned), planned.roles.tolist(), strict=True)
            rows = (
                Row(run, point.tobytes(), blob, role, "pending", 0, None)
                for run, (point, blob, role) in enumerate(each, first)
            )
            statement = f"INSERT INTO runs ({COLUMNS}, checksum, owner) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
            self._database.many(statement, ((*row, row.checksum, owner) for row in rows))
        return np.arange(first, first + planned.size)

    def _change(
        self, ids: Indices, changes: Iterable[dict[str, Any]], allowed: Sequence[str] = tuple(STATES)
    ) -> None:
        """Sets columns of each run, if its state is among the `allowed`."""
        with self.transaction():
            if len(ids):
                self._ledger.forget_from(int(ids.min()))
            for run, change in zip(ids.tolist(), changes, strict=False):
                [stored] = self._database.execute(f"SELECT {COLUMNS} FROM runs WHERE id = ?", run)
                if (row := Row(*stored)).state in allowed:
                    row = row._replace(**{name: change[name] for name in change if name in Row._fields})
                    assignments = ", ".join(f"{name} = ?" for name in change)
                    statement = f"UPDATE runs SET {assignments}, checksum = ? WHERE id = ?"
                    self._database.execute(statement, *change.values(), row.checksum, run)

    def place(self, ids: Indices, planned: Planned) -> None:
        """Sets where these runs lie on the lattice, or takes them off it."""
        self._change(ids, ({"position": blob} for blob in _blobs(planned)))

    def state_noise(self, ids: Indices, noise: Array) -> None:
        """Gives these runs standard deviations of their own, a row each."""
        self._change(ids, ({"noise": row.tobytes()} for row in noise.astype("<f8")))

    def finish(self, ids: Indices, values: Array) -> None:
        """A run that has finished keeps its first result."""
        self._change(ids, (_result(row) for row in values), ("pending", "failed"))

    def replace(self, ids: Indices, values: Array) -> None:
        """Sets results whatever the state, and keeps the earlier ones. A forgotten run counts again."""
        with self.transaction():
            if self.settings()["gradients"]:
                # They came with the result that was wrong.
                self._database.many("DELETE FROM gradients WHERE id = ?", ([run] for run in ids.tolist()))
            statement = (
                "INSERT INTO replaced SELECT id, outputs FROM runs WHERE id = ? AND outputs IS NOT NULL"
            )
            self._database.many(statement, ([run] for run in ids.tolist()))
            failed = {"state": "failed", "message": TOLD_NOTHING}
            self._change(
                ids,
                (_result(row) | {"forgotten": 0} | (failed if np.isnan(row).all() else {}) for row in values),
            )

    def fail(
        self, ids: Indices, message: str, exit_status: int | None = None, values: Array | None = None
    ) -> None:
        """The runs keep whichever of their `values` are numbers."""
        text = message.encode(errors="replace").decode()
        change = {"state": "failed", "owner": None, "message": text, "exit_status": exit_status}
        if values is None:
            self._change(ids, [change] * len(ids), ("pending",))
        else:
            self._change(ids, (_result(row) | change for row in values), ("pending", "failed"))

    def forget(self, ids: Indices) -> None:
        self._change(ids, [{"forgotten": 1, "owner": None}] * len(ids))

    def retry(self, owner: str | None) -> Indices:
        """Makes the failed runs pending again, if they lie within today's ranges."""
        with self.transaction():
            history = self.history()
            ids = np.flatnonzero(history.where(State.FAILED) & self.applies(history)) + 1
            self._change(ids, [{"state": "pending", "owner": owner}] * len(ids))
        return ids

    def claim(self, owner: str) -> Indices:
        """Takes over the pending runs of campaigns that have ended. Returns all of the owner's."""
        with self.transaction():
            execute = self._database.execute
            for (other,) in execute(
                "SELECT DISTINCT owner FROM runs WHERE state = 'pending' AND owner != ?", owner
            ):
                if not self._owners.is_alive(other):
                    execute("UPDATE runs SET owner = ? WHERE state = 'pending' AND owner = ?", owner, other)
            rows = execute("SELECT id FROM runs WHERE state = 'pending' AND owner = ? ORDER BY id", owner)
        return np.array([run for (run,) in rows], np.int64)

    @contextlib.contextmanager
    def ownership(self) -> Iterator[str]:
        """A campaign's name, which counts as alive until the end of the block or of the process."""
        with self.transaction():
            owner = self._owners.enter()
        try:
            yield owner
        finally:
            self._owners.leave(owner)


TOLD_NOTHING = "told without a finite value"


def opened(path: FilePath) -> contextlib.closing[Store]:
    return contextlib.closing(Store(path))


def _blobs(planned: Planned) -> list[bytes | None]:
    return [
        None if position[0] == OFF_LATTICE else position.tobytes()
        for position in planned.positions.astype("<i4")
    ]


def _result(values: Array) -> dict[str, Any]:
    outputs = np.where(np.isfinite(values), values, np.nan).astype("<f8").tobytes()
    return {"state": "finished", "outputs": outputs, "owner": None, "exit_status": None, "message": None}
