"""Calls the user's function, here or on an executor, and checks what it returns."""

import functools
import math
import re
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from .._base import checks, labels
from .._base.checks import Array, Indices
from .._inputs.box import Box
from .simulator import Outcome, Simulator

# A vectorised batch goes to an executor in this many tasks, or in one for each worker if those are more.
_TASKS = 64
# The most tasks that an executor holds at once.
_IN_FLIGHT = 4096
# Seconds between looks for cancelled tasks, which wake no waiter if their executor has shut down.
_POLL = 0.5


class Function(Simulator):
    """A Python function. It gets copies of the points, so it may change them.

    Args:
        named: If given, it is called with these inputs as keywords.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        *,
        vectorized: bool,
        executor: Executor | None,
        workers: int | None = None,
        named: Box | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be callable, got {f!r}")
        self.f = functools.partial(_by_keywords, f, named) if named else f
        self.vectorized, self.executor, self._workers = vectorized, executor, workers
        self._is_named = named is not None

    def run(self, ids: Indices, points: Array) -> Generator[Outcome, None, None]:
        tasks = 1 if self.executor is None else max(_TASKS, self._workers or 1)
        size = math.ceil(len(points) / tasks) if self.vectorized else 1
        # The last is next, and a batch that raises comes back in halves.
        waiting = [np.arange(start, min(start + size, len(points))) for start in range(0, len(points), size)][
            ::-1
        ]
        if self.executor is not None:
            yield from self._on_executor(self.executor, points, waiting)
        while waiting and not self.stopping:
            rows = waiting.pop()
            yield from self._settle(rows, functools.partial(self.f, self._argument(points, rows)), waiting)

    def _argument(self, points: Array, rows: Indices) -> Array:
        return points[rows[0] : rows[-1] + 1].copy() if self.vectorized else points[rows[0]].copy()

    def _on_executor(self, executor: Executor, points: Array, waiting: list[Indices]) -> Iterator[Outcome]:
        """A worker's death is held against every task that it had, so those are then run one at a time."""
        running: dict[Future[Any], Indices] = {}
        suspects: list[Indices] = []
        trouble: BaseException | None = None

        def submit(rows: Indices) -> None:
            running[executor.submit(self.f, self._argument(points, rows))] = rows

        try:
            while running or ((waiting or suspects) and not self.stopping):
                if is_alone := not (waiting or running):
                    submit(suspects.pop())
                while waiting and not self.stopping and len(running) < (self._workers or _IN_FLIGHT):
                    submit(waiting.pop())
                for future in _next_done(running):
                    rows, error = running.pop(future), _error_of(future)
                    if _killed_a_worker(error) and not is_alone:
                        suspects.append(rows)
                    elif error is not None and _is_the_executor_s(error):
                        trouble, self.stopping = trouble or error, True
                    else:
                        yield from self._settle(
                            rows, future.result, suspects if _killed_a_worker(error) else waiting
                        )
                # Only these two know which tasks are under way. Dask would cancel those, and lose them.
                if self.stopping and isinstance(
                    executor, futures.ThreadPoolExecutor | futures.ProcessPoolExecutor
                ):
                    running = {future: rows for future, rows in running.items() if not future.cancel()}
        finally:
            for future in running:
                future.cancel()
        if trouble is not None:
            trouble.add_note(
                "The executor lost or cancelled runs. They did not fail, and a store keeps them pending."
            )
            raise trouble

    def _settle(self, rows: Indices, call: Callable[[], Any], again: list[Indices]) -> list[Outcome]:
        try:
            result = call()
        except futures.BrokenExecutor:
            raise
        except Exception as error:
            if len(rows) == 1:
                return [Outcome(rows, None, self._reason(error), cause=error)]
            # The batch gave nothing, and only halving it shows which point is at fault.
            again.extend(np.array_split(rows, 2)[::-1])
            return []
        return self._outcomes(rows, result)

    def _reason(self, error: Exception) -> str:
        lacks_arguments = isinstance(error, TypeError) and re.search(r"missing \d+ required", str(error))
        hint = "; if f takes each input as an argument, name the bounds and pass named=True"
        return f"{type(error).__name__}: {error}{hint if lacks_arguments and not self._is_named else ''}"

    def _outcomes(self, rows: Indices, result: Any) -> list[Outcome]:
        if result is None and not self.vectorized:
            return [Outcome(rows, None, "f returned None")]
        if np.ma.isMaskedArray(result) and result.dtype.kind in "biuf":
            result = np.ma.filled(result.astype(float), np.nan)
        values, self.names = labels.results(
            "the result of f", result, self.names, one_run=not self.vectorized
        )
        if not self.vectorized and values.ndim == 0 and not np.isfinite(values):
            return [Outcome(rows, None, f"f returned {values}")]
        table = self._checked(values if self.vectorized else values[None], len(rows))
        good = np.isfinite(table).all(axis=1)
        failures = [
            Outcome(
                rows[i : i + 1],
                table[i : i + 1] if np.isfinite(table[i]).any() else None,
                f"f returned {table[i].squeeze()}",
            )
            for i in np.flatnonzero(~good)
        ]
        return [Outcome(rows[good], table[good] if failures else table)] * bool(good.any()) + failures

    def _checked(self, values: Array, count: int) -> Array:
        """A row for each point."""
        try:
            checks.check_shape(f"the result of f for {count} points", values.shape, count, fields=True)
        except ValueError as error:
            hint = "for an f that takes one point, pass vectorized=False"
            if values.shape[1:] == (count,):
                hint = f"return several outputs as a dict or by np.column_stack, or {hint}"
            raise ValueError(f"{error}; {hint}") from None
        if self.outputs is None:
            self.outputs = values.shape[1:]
        is_reshaped = len(self.outputs) > 1 and values.ndim > 2 and values.shape[1:] != self.outputs
        if values[0].size != (expected := math.prod(self.outputs)) or is_reshaped:
            raise ValueError(
                f"f must return {expected} output(s) a point, of shape {self.outputs}; "
                f"got shape {values.shape}"
            )
        return values.reshape(count, -1)


def _by_keywords(f: Callable[..., Any], box: Box, x: Array) -> Any:
    return f(**(box.shown(x) if x.ndim > 1 else box.shown_point(x)))


def _next_done(running: dict[Future[Any], Indices]) -> list[Future[Any]]:
    """Waits for some tasks to end. Results come first, so that a broken pool loses none of them."""
    while not (done := [future for future in running if future.done()]):
        futures.wait(running, timeout=_POLL, return_when=futures.FIRST_COMPLETED)
    return sorted(done, key=lambda future: _error_of(future) is not None)


def _error_of(future: Future[Any]) -> BaseException | None:
    return (
        futures.CancelledError("the executor cancelled a run") if future.cancelled() else future.exception()
    )


def _killed_a_worker(error: BaseException | None) -> bool:
    return type(error).__name__ == "KilledWorker"


def _is_the_executor_s(error: BaseException) -> bool:
    """Whether an error says nothing about its point."""
    of_dask = type(error).__module__.partition(".")[0] == "distributed" and not _killed_a_worker(error)
    return of_dask or isinstance(error, futures.CancelledError | futures.BrokenExecutor)
