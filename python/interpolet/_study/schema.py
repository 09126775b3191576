"""The study file's tables, and the migrations from earlier formats. docs/formats.md describes them."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._grids.adaptive import checked_positions
from .._grids.nodes import END
from .._inputs.box import Box
from .._posterior.history import Role
from .database import Database

APPLICATION_ID = 0x49504F4C
VERSION = 3
_SETTINGS = "CREATE TABLE settings (content TEXT NOT NULL, checksum INTEGER NOT NULL)"
_TABLES = (
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY,
        point BLOB NOT NULL,
        position BLOB,
        role INTEGER NOT NULL,
        state TEXT NOT NULL CHECK (state IN ('pending', 'finished', 'failed')),
        forgotten INTEGER NOT NULL,
        outputs BLOB,
        checksum INTEGER NOT NULL,
        owner TEXT,
        exit_status INTEGER,
        message TEXT,
        noise BLOB
    )""",
    "CREATE TABLE replaced (id INTEGER NOT NULL, outputs BLOB NOT NULL)",
    "CREATE TABLE queue (content BLOB NOT NULL, checksum INTEGER NOT NULL)",
    f"PRAGMA user_version = {VERSION}",
)
# A study gets these tables when it first needs them.
COARSE_TABLE = "CREATE TABLE IF NOT EXISTS coarse (content BLOB NOT NULL)"
GRADIENTS_TABLE = """CREATE TABLE IF NOT EXISTS gradients (
    id INTEGER PRIMARY KEY, content BLOB NOT NULL, checksum INTEGER NOT NULL
)"""
# What earlier formats lack among their settings.
DEFAULTS: dict[str, Any] = {
    "design": "grid",
    "noise": None,
    "memory": {},
    "goal": {"name": "accuracy"},
    "revision": 0,
    "along": None,
    "coarse": False,
    "gradients": False,
    "monotone": None,
}
# As the setting `noise`: it is learnt, even beside a kernel that the user gave.
LEARNT_NOISE = "learnt"


class Row(NamedTuple):
    """The columns of a run that its checksum covers."""

    id: int
    point: bytes
    position: bytes | None
    role: int
    state: str
    forgotten: int
    outputs: bytes | None
    noise: bytes | None = None

    @property
    def checksum(self) -> int:
        text = f"{self.id} {self.role} {self.state} {self.forgotten}".encode()
        return zlib.crc32(
            self.point + (self.position or b"") + (self.outputs or b"") + text + (self.noise or b"")
        )


COLUMNS = ", ".join(Row._fields)
COLUMNS_OF_FORMAT_2 = COLUMNS.replace("noise", "NULL")


def create(database: Database) -> None:
    for statement in (_SETTINGS, *_TABLES, f"PRAGMA application_id = {APPLICATION_ID}"):
        database.execute(statement)


def checked_rows(stored: list[Any], first: int) -> list[Row]:
    """From `COLUMNS` and the checksum of the runs from `first` on."""
    rows = [Row(*columns[:-1]) for columns in stored]
    for expected, (row, columns) in enumerate(zip(rows, stored, strict=True), first):
        if row.id != expected or row.checksum != columns[-1]:
            raise ValueError(f"run {expected} is missing or does not match its checksum")
    return rows


FORMAT_1 = "SELECT id, position, state, outputs, checksum FROM runs ORDER BY id"


def checked_rows_of_format_1(stored: list[Any], box: Box) -> list[Row]:
    """From what `FORMAT_1` selects. All its runs lie on the lattice."""
    for expected, (run, position, state, outputs, checksum) in enumerate(stored, 1):
        consistent = state in ("pending", "failed") if outputs is None else state == "finished"
        if run != expected or not consistent or checksum != zlib.crc32(outputs or b"", zlib.crc32(position)):
            raise ValueError(f"run {expected} is missing or does not match its checksum")
    positions = np.frombuffer(b"".join(columns[1] for columns in stored), "<i4").reshape(len(stored), box.dim)
    points = box.from_unit(checked_positions(positions, box.dim) / END).astype("<f8")
    return [
        Row(run, point.tobytes(), position, int(Role.GRID), state, 0, outputs)
        for point, (run, position, state, outputs, _) in zip(points, stored, strict=True)
    ]


def migrate(database: Database, version: int, rows: Callable[[], list[Row]]) -> None:
    """Brings a study of an earlier `version` up to date. A kill undoes the whole transaction."""
    if version == 2:
        database.execute("ALTER TABLE runs ADD COLUMN noise BLOB")
        database.execute(f"PRAGMA user_version = {VERSION}")
        return
    runs, rest = rows(), database.execute("SELECT owner, exit_status, message FROM runs ORDER BY id")
    for statement in ("DROP TABLE runs", *_TABLES):
        database.execute(statement)
    database.many(
        f"INSERT INTO runs ({COLUMNS}, checksum, owner, exit_status, message) VALUES ({', '.join('?' * 12)})",
        ((*row, row.checksum, *others) for row, others in zip(runs, rest, strict=True)),
    )
