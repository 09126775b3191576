"""Keeps the threads of SciPy's BLAS out of the extension's way."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any


class _Limit:
    """It holds for the whole process, so the first thread to come sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._restore = contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._restore.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._restore.close()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# After each small call, OpenBLAS' threads spin for a while on the cores that the extension needs next.
one_blas_thread = _Limit().held
