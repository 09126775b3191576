"""Studies: runs that are asked for, made anywhere, and told."""

import contextlib
import os
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, labels
from .._base.checks import Array, Indices
from .._base.files import FilePath
from .._base.machine import require_memory
from .._design.refinement import Refiner
from .._inputs.box import Bounds, Box, Range
from .._kernels.kernels import Kernels, per_input
from .._surrogate.model import Surrogate
from .campaign import check_same_box, model_of, new_settings, stored_kernels
from .store import Failure, Store


class Batch(NamedTuple):
    """Runs: their integer ids, and their points in the user's units, of shape (m, n)."""

    ids: Indices
    points: Array


class Study:
    """A campaign in one SQLite file: its inputs and every run. Several processes may use it at once.

    The object holds no open file.

    Args:
        path: The file.
        bounds: With these the file is created unless it exists, and must otherwise have the same.
        outputs: The outputs' names.

    Raises:
        ValueError: If the file is damaged, foreign or newer, or has other bounds or outputs.
        OSError: If it cannot be opened.

    Examples:
        >>> study = ip.Study("study.db", bounds={"a": (0, 1)}, outputs=["y"])
        >>> ids, points = study.ask(9)
        >>> study.tell(ids, points[:, 0] ** 2)
        >>> print(f"{study.model()(0.3):.2f}")
        0.09
    """

    def __init__(
        self, path: FilePath, *, bounds: Bounds | None = None, outputs: Iterable[str] | None = None
    ) -> None:
        self.path = os.path.abspath(path)
        box = None if bounds is None else Box(bounds)
        names = None if outputs is None else _output_names(outputs, box)
        with contextlib.closing(Store(path, None if box is None else new_settings(box, names))) as store:
            if box is not None:
                check_same_box(store, box)
            self._box = store.box
            if names is not None and (stored := store.settings()["outputs"]) != names:
                if stored is not None or np.prod(store.settings()["output_shape"] or len(names)) != len(
                    names
                ):
                    raise ValueError(
                        f"outputs {names} differ from those of {store.name}, {list(self.outputs)}"
                    )
                store.update_settings(
                    outputs=names,
                    output_shape=store.settings()["output_shape"]
                    or new_settings(store.box, names)["output_shape"],
                )
            store.history()

    def __repr__(self) -> str:
        return f"Study({self.path!r})"

    @property
    def bounds(self) -> list[Range] | dict[str, Range]:
        """The inputs' ranges."""
        return self._box.bounds

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names: y, or y0, y1 and so on, unless they were given."""
        with self._open() as store:
            settings = store.settings()
        return labels.default_names(settings["outputs"], settings["output_shape"] or ())

    def ask(self, count: int = 1) -> Batch:
        """Hands out new points, even while others are pending.

        Args:
            count: How many.

        Returns:
            Their `ids` and `points`.

        Raises:
            ValueError: If the kernels and bounds allow no more points.
        """
        with self._open() as store, store.transaction():
            return hand_out(store, count)

    def tell(self, ids: ArrayLike, values: ArrayLike) -> None:
        """Records results, in any order. Telling the same again changes nothing.

        Args:
            ids: The runs' ids.
            values: Of shape (m,) or (m, k). NaN marks a failed run. A data frame is matched by name.

        Raises:
            ValueError: For an unknown id or a conflicting value. Nothing is then recorded.
        """
        with self._open() as store:
            values = labels.in_order("values", values, store.settings()["outputs"])
        runs, results = np.asarray(ids), checks.numbers_of("values", values)
        if runs.ndim == 0:
            runs, results = runs[None], results[None]
        if runs.size == results.size == 0:
            return
        if runs.ndim != 1 or runs.dtype.kind not in "iu":
            raise TypeError(f"ids must be a 1-D array of integers, got {runs.dtype} of shape {runs.shape}")
        checks.check_shape("values", results.shape, len(runs))
        record(
            self.path,
            runs.astype(np.int64),
            results,
            lambda row, output: f"ids[{row}]" if output is None else f"values[{row}]",
        )

    def pending(self) -> Batch:
        """The points that have been handed out and have no result yet.

        Returns:
            Their `ids` and `points`.
        """
        with self._open() as store:
            history = store.history()
            rows = np.flatnonzero(~history.finished & ~history.failed)
            return Batch(rows + 1, store.points(history.points[rows]))

    def failures(self) -> list[Failure]:
        """Lists the failed runs.

        Returns:
            Each one's `id`, `point`, `exit_status` and `message`.
        """
        with self._open() as store:
            return store.failures()

    def retry(self) -> Batch:
        """Makes the failed runs pending again.

        Returns:
            Their `ids` and `points`.
        """
        with self._open() as store, store.transaction():
            ids = store.retry(None)
            return Batch(ids, store.points(store.history().points[ids - 1]))

    def counts(self) -> dict[str, int]:
        """Counts the runs.

        Returns:
            The numbers of "finished", "pending" and "failed" ones.
        """
        with self._open() as store:
            history = store.history()
        finished, failed = int(history.finished.sum()), int(history.failed.sum())
        return {"finished": finished, "pending": len(history.points) - finished - failed, "failed": failed}

    def model(self, *, kernel: Kernels | None = None) -> Surrogate:
        """The model of whatever has finished.

        Args:
            kernel: By default those that the last `fit` was given, or else chosen ones.

        Returns:
            The model.

        Raises:
            ValueError: If no run has finished.
        """
        with self._open() as store:
            return model_of(
                store, stored_kernels(store) if kernel is None else per_input(kernel, store.box.dim)
            )

    def _open(self) -> contextlib.closing[Store]:
        return opened(self.path)


def opened(path: FilePath) -> contextlib.closing[Store]:
    return contextlib.closing(Store(path))


def hand_out(store: Store, count: int) -> Batch:
    """New points, entered as pending."""
    count, settings = checks.whole("count", count), store.settings()
    require_memory(count * (1000 + 150 * store.box.dim), f"asking for {count:,} points")
    # A callable kernel is not in the file, and the points do not need it.
    kernels = None if "function" in str(settings["kernels"]) else stored_kernels(store)
    positions = Refiner(store.box, kernels, settings["tol"]).propose(store.history(), count)
    if len(positions) < count:
        raise ValueError(
            f"count must be at most {len(positions)}: the kernels and bounds allow no more points"
        )
    return Batch(store.add(positions, None), store.points(positions))


def record(path: FilePath, ids: Indices, values: Array, place: Callable[[int, int | None], str]) -> None:
    """Enters results, all or none. `place(row, output)` says where an id or a value came from."""
    table = values.reshape(len(ids), -1)
    good = np.asarray(np.isfinite(table).all(axis=1))
    with opened(path) as store, store.transaction():
        history, shape = store.history(), store.settings()["output_shape"]
        if shape is None and good.any():
            store.update_settings(output_shape=list(values.shape[1:]))
        elif good.any() and table.shape[1] != np.prod(shape):
            raise ValueError(
                f"values must have {np.prod(shape, dtype=int)} output(s) a run, got shape {values.shape}"
            )
        known: dict[int, Array] = {
            run + 1: history.values[run] for run in np.flatnonzero(history.finished).tolist()
        }
        for row, run in enumerate(ids.tolist()):
            if not 1 <= run <= len(history.points):
                raise ValueError(f"{place(row, None)}: unknown id {run}; nothing was recorded")
            if run in known and (differs := known[run] != table[row]).any():
                output = int(np.argmax(differs))
                new, old = float(table[row, output % table.shape[1]]), float(known[run][output])
                raise ValueError(
                    f"{place(row, output)}: {new!r} conflicts with {old!r}, "
                    f"the result of run {run}; nothing was recorded"
                )
            if good[row]:
                known[run] = table[row]
        store.finish(ids[good], history.points[ids[good] - 1], table[good])
        store.fail(ids[~good], "told without a finite value")


def _output_names(outputs: Any, box: Box | None) -> list[str]:
    names = [outputs] if isinstance(outputs, str) or not isinstance(outputs, Iterable) else list(outputs)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise TypeError(f"outputs must be one or more names, got {outputs!r}")
    seen = {"id"}
    for name in [*(box.names if box else ()), *names]:
        if (key := unicodedata.normalize("NFC", name.strip())) in seen:
            raise ValueError(
                f"the name {name!r} is taken: inputs, outputs and id are the columns of one table"
            )
        seen.add(key)
    return names
