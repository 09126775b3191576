"""Writing files whole or not at all, and reporting damaged ones."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

# As many as Linux follows.
_MOST_LINKS = 40


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is complete."""
    target = Path(path)
    if (descriptor := _descriptor_of(target)) is not None:
        # Such as /dev/stdout. If a log lies behind it, replacing or reopening that would lose its lines.
        with open(os.dup(descriptor), "wb") as file:
            yield file
        return
    if target.exists() and not target.is_file():
        # A pipe or a device is written to, not replaced; a directory gives its own error.
        with target.open("wb") as file:
            yield file
        return
    target = target.resolve()
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def _descriptor_of(path: Path) -> int | None:
    """The open file of this process that the path names, through any links."""
    for _ in range(_MOST_LINKS):
        if path.name.isdigit() and path.parent.resolve() in (
            Path("/dev/fd").resolve(),
            Path("/proc/self/fd").resolve(),
        ):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextlib.contextmanager
def damage(name: str) -> Iterator[None]:
    """Reports content that makes no sense as damage to the file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None
