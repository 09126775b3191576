"""Tells live campaigns from dead ones. Each locks a file, which the system unlocks however it ends.

The locks belong to the open file and not to the process, so nothing else that opens the file drops them.
"""

import contextlib
import glob
import re
import secrets
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

# The owner of a pending run that any campaign may take.
NOBODY = "nobody"
_NAME = re.compile(r"[0-9a-f]{16}")


class Owners:
    """Of the study at `path`. Use it only within a write transaction, which keeps others from racing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._held: dict[str, BaseFileLock] = {}

    def enter(self) -> str:
        """A new campaign's name. The files of dead ones are cleared away."""
        owner = secrets.token_hex(8)
        if self._path is not None:
            for path in self._path.parent.glob(f"{glob.escape(self._path.name)}-run-*"):
                self.is_alive(path.name.rpartition("-")[2])
            self._held[owner] = FileLock(self._file(owner))
            self._held[owner].acquire()
        return owner

    def leave(self, owner: str) -> None:
        if owner in self._held:
            self._held.pop(owner).release()
            self._file(owner).unlink(missing_ok=True)

    def is_alive(self, owner: object) -> bool:
        if not (isinstance(owner, str) and _NAME.fullmatch(owner) and self._file(owner).is_file()):
            return False
        try:
            with FileLock(self._file(owner), timeout=0):
                pass
        except (Timeout, PermissionError):
            return True
        with contextlib.suppress(OSError):
            self._file(owner).unlink()
        return False

    def _file(self, owner: str) -> Path:
        return Path(f"{self._path}-run-{owner}")
