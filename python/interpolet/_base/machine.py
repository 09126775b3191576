"""The machine's threads and memory."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from .. import _core
from . import checks

# Smaller requests are not worth the time that looking takes.
_SMALL = 1 << 26


def set_num_threads(count: int | None) -> None:
    """Sets the number of threads for later calls. Results do not depend on it.

    Args:
        count: From 1 to 4,096. `None` restores the default: `RAYON_NUM_THREADS` if that is set, else
            one for each core.

    Raises:
        ValueError: If `count` is out of that range.

    Examples:
        >>> ip.set_num_threads(3)
        >>> ip.get_num_threads()
        3
        >>> ip.set_num_threads(None)
    """
    _core.set_threads(0 if count is None else checks.whole("count", count, 1, 4096))


def get_num_threads() -> int:
    """The number of threads that long calls use.

    Returns:
        What `set_num_threads` set, or else the default.

    Examples:
        >>> ip.get_num_threads() >= 1
        True
    """
    return _core.threads()


def require_memory(needed: float, what: str) -> None:
    """Refuses work before it allocates, where it would otherwise swap or be killed."""
    if needed > _SMALL and needed > (available := min(_limits(), default=2**62)):
        raise MemoryError(
            f"{what} needs about {int(needed):,} bytes ({needed / 2**30:.3g} GiB), "
            f"but only {max(available, 0):,} bytes are available"
        )


def _limits() -> Iterator[int]:
    """The bytes left under each limit that this system shows."""
    with contextlib.suppress(OSError):
        yield psutil.virtual_memory().available
    if sys.platform != "linux":
        return
    import resource

    for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError, psutil.Error):
                yield limit - getattr(psutil.Process().memory_info(), used)
    with contextlib.suppress(OSError):
        yield from container_limits(Path("/proc/self/cgroup").read_text(), Path("/sys/fs/cgroup"))


class _Files(NamedTuple):
    """Where a control group has its limit and its use; and the prefix of its totals in memory.stat."""

    limit: str
    used: str
    total: str


_VERSION_2 = _Files("memory.max", "memory.current", "")
_VERSION_1 = _Files("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


def container_limits(membership: str, root: Path) -> Iterator[int]:
    """The bytes left in the process's control group and in each one above it."""
    for line in membership.splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, files = (root / "memory", _VERSION_1) if controllers else (root, _VERSION_2)
        path = Path(group.lstrip("/"))
        for folder in (top / part for part in (path, *path.parents)):
            with contextlib.suppress(OSError, ValueError):
                limit, used = (int((folder / name).read_text()) for name in files[:2])
                yield limit - used + _cached(folder / "memory.stat", files.total)


def _cached(stat: Path, prefix: str) -> int:
    """The page cache, which the kernel takes back before it kills, from the active list too."""
    table = _table(stat) if stat.exists() else {}
    return sum(table.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))


def _table(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}
