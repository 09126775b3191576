"""Reads a study's runs, and on one connection only those that have changed."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.files import damage
from .._inputs.box import Box
from .._posterior.history import OFF_LATTICE, History, Planned, State
from . import schema
from .database import Database
from .schema import Row

STATES = {"pending": State.PENDING, "finished": State.FINISHED, "failed": State.FAILED}


class Ledger:
    """It notices what other connections write, and must be told what its own does."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._known: History | None = None
        # What those runs were read under. Any change there may change them all.
        self._stamp: object = None

    def forget_from(self, run: int) -> None:
        self._known = self._known and self._known.take(slice(run - 1))

    def rows(self, box: Box, first: int = 1) -> list[Row]:
        """The runs from `first` on, checked. Call it within a transaction."""
        if (version := self._database.one("PRAGMA user_version")) < 2:
            stored = self._database.execute(schema.FORMAT_1)
            with damage(self._database.name):
                return schema.checked_rows_of_format_1(stored, box)[first - 1 :]
        # Ids below one are damage too.
        columns = schema.COLUMNS_OF_FORMAT_2 if version == 2 else schema.COLUMNS
        statement = f"SELECT {columns}, checksum FROM runs WHERE id >= ? ORDER BY id"
        stored = self._database.execute(statement, first if first > 1 else -math.inf)
        with damage(self._database.name):
            return schema.checked_rows(stored, first)

    def history(self, box: Box, width: int) -> History:
        """Every run, with `width` outputs. Call it within a transaction."""
        stamp = (self._database.one("PRAGMA data_version"), box, width)
        if self._known is None or stamp != self._stamp:
            self._known, self._stamp = _history_of([], box.dim, width), stamp
        known, rows = self._known, self.rows(box, self._known.size + 1)
        with damage(self._database.name):
            new = _history_of(rows, box.dim, width)
        self._known = known.then(new)
        # A copy, which the caller may change.
        return self._known.take(np.arange(self._known.size))


def _history_of(rows: list[Row], dim: int, width: int) -> History:
    off, gaps = np.full(dim, OFF_LATTICE, "<i4").tobytes(), np.full(width, np.nan, "<f8").tobytes()
    points = _table((row.point for row in rows), "<f8", len(rows), dim)
    positions = _table((row.position or off for row in rows), "<i4", len(rows), dim)
    values = _table(
        ((row.outputs or b"") + gaps[len(row.outputs or b"") :] for row in rows), "<f8", len(rows), width
    )
    noise = _table(
        ((row.noise or b"") + gaps[len(row.noise or b"") :] for row in rows), "<f8", len(rows), width
    )
    states = [State.FORGOTTEN if row.forgotten else STATES[row.state] for row in rows]
    runs = Planned(points, positions, np.array([row.role for row in rows], np.int64))
    return History(runs, values, np.array(states, np.int64), noise)


def _table(blobs: Iterable[bytes], kind: str, rows: int, width: int) -> Any:
    return np.frombuffer(b"".join(blobs), kind).reshape(rows, width)
