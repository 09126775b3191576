"""One SQLite connection, with transactions that Ctrl-C gets through and errors that name the file."""

import contextlib
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from .._base.files import FilePath

# Seconds for which one attempt waits for another process.
_TURN = 0.2
_CANNOT_USE = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_PERM,
)


class Database:
    """Without a path it is in memory. Unless it `may_create` the file, that must exist."""

    def __init__(self, path: FilePath | None, *, may_create: bool) -> None:
        self.path = None if path is None else Path(path).resolve()
        self.name = "the study" if path is None else os.fspath(path)
        if self.path is not None and (
            self.path.is_dir() or not (self.path.parent if may_create else self.path).exists()
        ):
            # The system's own error says more than SQLite's.
            self.path.open("rb").close()
        with self._errors():
            self.connection = sqlite3.connect(self.path or ":memory:", timeout=_TURN, isolation_level=None)

    @contextlib.contextmanager
    def transaction(self, *, write: bool) -> Iterator[None]:
        """All or nothing. Within another transaction it is part of that one."""
        if self.connection.in_transaction:
            yield
            return
        self.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        try:
            yield
            self.execute("COMMIT")
        finally:
            if self.connection.in_transaction:
                self.connection.rollback()

    def execute(self, statement: str, *parameters: object) -> list[Any]:
        """Waits for other processes in short turns."""
        with self._errors():
            while True:
                try:
                    return self.connection.execute(statement, parameters).fetchall()
                except sqlite3.OperationalError as error:
                    if _code(error) != sqlite3.SQLITE_BUSY:
                        raise

    def one(self, statement: str) -> Any:
        return self.execute(statement)[0][0]

    def many(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with self._errors():
            # A generator runs Python code between the rows, which lets Ctrl-C through.
            self.connection.executemany(statement, (row for row in rows))

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            if _code(error) in _CANNOT_USE:
                raise OSError(f"cannot use {self.name}: {error}; the runs stored so far are safe") from None
            if _code(error) == sqlite3.SQLITE_NOTADB:
                raise ValueError(f"{self.name} is not an interpolet study, or its start is damaged") from None
            raise ValueError(f"{self.name} is damaged or truncated: {error}") from None


def _code(error: Exception) -> int:
    """The primary result code, without its extension."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 255
