"""Calls the user's function, here or on an executor, and checks what it returns."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import numpy as np

from .._base import checks, labels
from .._base.checks import Array, Indices
from .._base.gradients import gradients_in
from .._inputs.box import Box
from .pools import Pool, error_of, is_the_executor_s
from .simulator import Outcome, Simulator

# A vectorised batch goes to an executor in this many tasks, or in one for each worker if those are more.
_TASKS = 64
# The most tasks that an executor holds at once.
_IN_FLIGHT = 4096
_LOST = "The executor lost or cancelled runs. They did not fail, and a store keeps them pending."
_FIND_THE_CRASH = " With workers=1 and vectorized=False, a point that kills its worker is recorded as failed."


class Function(Simulator):
    """A Python function. It gets copies of the points, so it may change them.

    Args:
        named: If given, it is called with these inputs as keywords.
        gradients: If given, it returns a pair of values and gradients along these inputs.
        may_lack_gradients: Whether it may then return the values alone all the same.

    Attributes:
        on_curves: Is told the outputs' new names, if the first result shows that some are curves.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        *,
        vectorized: bool,
        executor: Executor | None,
        workers: int | None = None,
        named: Box | None = None,
        gradients: Box | None = None,
        may_lack_gradients: bool = False,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be callable, got {f!r}")
        self.f = functools.partial(_by_keywords, f, named) if named else f
        self.vectorized, self.executor, self._workers = vectorized, executor, workers
        self._along, self._may_lack_gradients = gradients, may_lack_gradients
        self._is_named, self._has_values = named is not None, False
        self.on_curves: Callable[[Sequence[str]], None] = lambda names: None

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
        """A worker's death is held against every task that was under way, so those then run one at a time."""
        pool, suspects, losses = Pool(executor, self.f), list[Indices](), 0
        trouble: BaseException | None = None

        def submit(queue: list[Indices], most: int) -> None:
            while queue and not self.stopping and len(pool.running) < most:
                if not pool.submit(queue[-1], self._argument(points, queue[-1])):
                    break
                queue.pop()

        with contextlib.closing(pool):
            while pool.running or ((waiting or suspects) and not self.stopping):
                losses = losses if pool.running else 0
                is_suspect = not (waiting or pool.running)
                submit(*((suspects, 1) if is_suspect else (waiting, self._workers or _IN_FLIGHT)))
                is_alone = len(pool.running) == 1 and not (losses or trouble)
                for future, rows in pool.ended():
                    if pool.survives(error := error_of(future)):
                        if is_suspect:
                            yield from self._failed(rows, error, suspects)
                        else:
                            (suspects if pool.had_started(losses) else waiting).append(rows)
                            losses += 1
                    elif is_the_executor_s(error):
                        trouble, self.stopping = trouble or error, True
                        if is_alone and isinstance(error, BrokenProcessPool):
                            yield from self._failed(rows, error, waiting)
                    elif isinstance(error, SystemExit):
                        yield from self._failed(rows, error, waiting)
                    else:
                        yield from self._settle(rows, future.result, waiting)
                if self.stopping:
                    pool.cancel_unstarted()
        if trouble is not None:
            trouble.add_note(_LOST + _FIND_THE_CRASH * isinstance(trouble, BrokenProcessPool))
            raise trouble

    def _settle(self, rows: Indices, call: Callable[[], Any], again: list[Indices]) -> list[Outcome]:
        try:
            result = call()
        except BrokenExecutor:
            raise
        except Exception as error:
            return self._failed(rows, error, again)
        return (
            self._with_gradients(rows, result, self._along) if self._along else self._outcomes(rows, result)
        )

    def _with_gradients(self, rows: Indices, result: Any, box: Box) -> list[Outcome]:
        is_pair = isinstance(result, tuple) and len(result) == 2
        if self._may_lack_gradients and is_pair and not isinstance(result[1], Mapping):
            # Otherwise it is two outputs.
            is_pair = np.ndim(result[1]) > np.ndim(result[0]) or math.prod(self.outputs or ()) != 2
        if not is_pair:
            # A run may fail without a word of its gradients.
            outcomes = self._outcomes(rows, result) if self._may_lack_gradients or _is_nothing(result) else []
            if not outcomes:
                raise ValueError(
                    "with gradients=True, f must return a tuple (values, gradients); "
                    f"got {type(result).__name__}"
                )
            return outcomes
        outcomes = self._outcomes(rows, result[0])
        if result[1] is None or all(outcome.values is None for outcome in outcomes):
            return outcomes
        outputs = labels.default_names(self.names and tuple(self.names), self.outputs or ())
        gradients = gradients_in("the gradients of f", result[1], len(rows), outputs, box.names, lenient=True)
        return [
            outcome._replace(gradients=gradients[np.searchsorted(rows, outcome.rows)]) for outcome in outcomes
        ]

    def _failed(self, rows: Indices, error: BaseException | None, again: list[Indices]) -> list[Outcome]:
        if len(rows) == 1:
            return [Outcome(rows, None, self._reason(error), cause=error)]
        # The batch gave nothing, and only halving it shows which point is at fault.
        again.extend(np.array_split(rows, 2)[::-1])
        return []

    def _reason(self, error: BaseException | None) -> str:
        lacks_arguments = isinstance(error, TypeError) and re.search(r"missing \d+ required", str(error))
        hint = "; if f takes each input as an argument, name the bounds and pass named=True"
        return f"{type(error).__name__}: {error}{hint if lacks_arguments and not self._is_named else ''}"

    def _outcomes(self, rows: Indices, result: Any) -> list[Outcome]:
        if result is None and not self.vectorized:
            return [Outcome(rows, None, "f returned None")]
        if np.ma.isMaskedArray(result) and result.dtype.kind in "biuf":
            result = np.ma.filled(result.astype(float), np.nan)
        known = labels.matching_names(self.names, self.outputs)
        values, names = labels.results("the result of f", result, known, one_run=not self.vectorized)
        if known and names and len(names) > len(known):
            if self._has_values:
                raise ValueError(f"f must return {len(known)} output(s) a point, as before; got {len(names)}")
            self.on_curves(names)
            self.outputs = None
        self.names, self._has_values = (
            names or self.names,
            self._has_values or bool(np.isfinite(values).any()),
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


def _is_nothing(result: Any) -> bool:
    return result is None or (isinstance(result, float) and math.isnan(result))


def _by_keywords(f: Callable[..., Any], box: Box, x: Array) -> Any:
    return f(**(box.shown(x) if x.ndim > 1 else box.shown_point(x)))
