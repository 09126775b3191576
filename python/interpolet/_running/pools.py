"""Runs tasks on the user's executor, and finds out which of them kill their workers."""

from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from .._base.checks import Indices

# Seconds between looks for cancelled tasks, which wake no waiter if their executor has shut down.
_POLL = 0.5
# A process pool has no public way to start again, or to say how it was made. It keeps these, after a "_".
_ARGUMENTS = ("max_workers", "mp_context", "initializer", "initargs", "max_tasks_per_child")


class Pool:
    """Calls `f` on an executor. A dead worker breaks a process pool for good, so a like one takes over.

    Attributes:
        running: The rows of each task that has not been handed back, in the order of their submission.
    """

    def __init__(self, executor: Executor, f: Callable[..., Any]) -> None:
        self._given = self._executor = executor
        self._f, self._arguments = f, _arguments_of(executor)
        self.running: dict[Future[Any], Indices] = {}

    def submit(self, rows: Indices, argument: Any) -> bool:
        """Whether the task was taken. If not, the pool has just broken, and its tasks must end first."""
        try:
            self.running[self._executor.submit(self._f, argument)] = rows
        except BrokenExecutor:
            if self.running:
                return False
            if self._arguments is None:
                raise
            self._renew(self._arguments)
            return self.submit(rows, argument)
        return True

    def _renew(self, arguments: dict[str, Any]) -> None:
        self.close()
        self._executor = ProcessPoolExecutor(**arguments)
        # Workers that cannot start, or cannot import f, are no point's fault. This raises then.
        self._executor.submit(callable, self._f).result()

    def ended(self) -> Iterator[tuple[Future[Any], Indices]]:
        """Waits for some tasks to end. Results come first, so that a broken pool loses none of them."""
        while not (done := [future for future in self.running if future.done()]):
            futures.wait(self.running, timeout=_POLL, return_when=futures.FIRST_COMPLETED)
        for future in sorted(done, key=lambda future: error_of(future) is not None):
            yield future, self.running.pop(future)

    def survives(self, error: BaseException | None) -> bool:
        """Whether an error is a worker's death, after which tasks can still be run."""
        is_renewed = isinstance(error, BrokenProcessPool) and self._arguments is not None
        return is_renewed or type(error).__name__ == "KilledWorker"

    def had_started(self, earlier_losses: int) -> bool:
        """Whether a lost task may have been under way. A process pool starts them in order."""
        return self._arguments is None or earlier_losses < self._arguments["max_workers"]

    def cancel_unstarted(self) -> None:
        """Only these two know which tasks are under way. Dask would cancel those, and lose them."""
        if isinstance(self._executor, futures.ThreadPoolExecutor | ProcessPoolExecutor):
            self.running = {future: rows for future, rows in self.running.items() if not future.cancel()}

    def close(self) -> None:
        for future in self.running:
            future.cancel()
        if self._executor is not self._given:
            self._executor.shutdown(wait=not self.running)


def _arguments_of(executor: Executor) -> dict[str, Any] | None:
    """Those that make another like it. A subclass may have more."""
    if type(executor) is not ProcessPoolExecutor or any(
        f"_{name}" not in vars(executor) for name in _ARGUMENTS
    ):
        return None
    return {name: vars(executor)[f"_{name}"] for name in _ARGUMENTS}


def error_of(future: Future[Any]) -> BaseException | None:
    return (
        futures.CancelledError("the executor cancelled a run") if future.cancelled() else future.exception()
    )


def is_the_executor_s(error: BaseException | None) -> bool:
    """Whether an error comes from the executor, and not from the function."""
    of_dask = type(error).__module__.partition(".")[0] == "distributed"
    return of_dask or isinstance(error, futures.CancelledError | BrokenExecutor)
