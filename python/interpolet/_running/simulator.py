"""Calls the user's function, here or on an executor, and checks what it returns."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, NamedTuple

import numpy as np

from .._base import checks, labels
from .._base.checks import Array, Indices

# A vectorised batch goes to an executor in at most this many tasks.
_TASKS = 64


class Outcome(NamedTuple):
    """What became of some rows of a batch. Failed rows have no values, and come one at a time."""

    rows: Indices
    values: Array | None
    message: str = ""
    exit_status: int | None = None
    cause: BaseException | None = None


class Simulator:
    """Runs batches of points. Once `stopping` is set it starts no more, and only reports those under way.

    Attributes:
        outputs: The shape of one point's result, once that is known.
        names: The outputs' names, if the study or a data frame from the function has any.
    """

    outputs: tuple[int, ...] | None = None
    names: Sequence[str] | None = None
    stopping = False

    def run(self, ids: Indices, points: Array) -> Generator[Outcome, None, None]:
        raise NotImplementedError


class Function(Simulator):
    """A Python function. It gets copies of the points, so it may change them."""

    def __init__(self, f: Callable[[Array], Any], vectorized: bool, executor: Executor | None) -> None:
        if not callable(f):
            raise TypeError(f"f must be callable, got {f!r}")
        self.f, self.vectorized, self.executor = f, vectorized, executor

    def run(self, ids: Indices, points: Array) -> Generator[Outcome, None, None]:
        size = (
            1 if not self.vectorized else len(points) if self.executor is None else -(-len(points) // _TASKS)
        )
        waiting = [np.arange(start, min(start + size, len(points))) for start in range(0, len(points), size)][
            ::-1
        ]

        def argument(rows: Indices) -> Array:
            return points[rows[0] : rows[-1] + 1].copy() if self.vectorized else points[rows[0]].copy()

        def settle(rows: Indices, call: Callable[[], Any]) -> list[Outcome]:
            try:
                result = call()
            except BrokenExecutor:
                raise
            except Exception as error:
                if len(rows) == 1:
                    return [Outcome(rows, None, f"{type(error).__name__}: {error}", cause=error)]
                # The batch gave nothing, and only halving it shows which point is at fault.
                waiting.extend(np.array_split(rows, 2)[::-1])
                return []
            return self._outcomes(rows, result)

        while self.executor is None and waiting and not self.stopping:
            rows = waiting.pop()
            yield from settle(rows, lambda: self.f(argument(rows)))  # noqa: B023 (called at once)
        running: dict[Future[Any], Indices] = {}
        try:
            while self.executor is not None and (running or (waiting and not self.stopping)):
                while waiting and not self.stopping and len(running) < 4096:
                    rows = waiting.pop()
                    running[self.executor.submit(self.f, argument(rows))] = rows
                done = wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done
                # Results first, so that a broken pool loses none of them.
                for future in sorted(
                    done, key=lambda future: future.cancelled() or future.exception() is not None
                ):
                    yield from settle(running.pop(future), future.result)
                if self.stopping:
                    running = {future: rows for future, rows in running.items() if not future.cancel()}
        finally:
            for future in running:
                future.cancel()

    def _outcomes(self, rows: Indices, result: Any) -> list[Outcome]:
        if np.ma.isMaskedArray(result) and result.dtype.kind in "biuf":
            result = np.ma.filled(result.astype(float), np.nan)
        if result is None and not self.vectorized:
            return [Outcome(rows, None, "f returned None")]
        self.names = self.names or labels.labels_of(result)
        values = checks.numbers_of("the result of f", labels.in_order("the result of f", result, self.names))
        if not self.vectorized:
            if values.ndim > 1:
                raise ValueError(
                    f"f must return a number or a 1-D array for one point, got shape {values.shape}"
                )
            if values.ndim == 0 and not np.isfinite(values):
                return [Outcome(rows, None, f"f returned {values}")]
            values = values[None]
        try:
            checks.check_shape(f"the result of f for {len(rows)} points", values.shape, len(rows))
        except ValueError as error:
            raise ValueError(f"{error}; for an f that takes one point, pass vectorized=False") from None
        if self.outputs is None:
            self.outputs = values.shape[1:]
        if values[0].size != np.prod(self.outputs):
            raise ValueError(
                f"f must return {np.prod(self.outputs, dtype=int)} output(s) a point, "
                f"as it did before; got shape {values.shape}"
            )
        table = values.reshape(len(rows), -1)
        if (good := np.isfinite(table).all(axis=1)).all():
            return [Outcome(rows, table)]
        failures = [Outcome(rows[i : i + 1], None, f"f returned {values[i]}") for i in np.flatnonzero(~good)]
        return [Outcome(rows[good], table[good]), *failures]
