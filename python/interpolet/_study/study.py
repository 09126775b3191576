"""Studies: runs that are asked for, made anywhere, and told."""

import contextlib
import math
import os
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, labels
from .._base.checks import Array, Indices
from .._base.curves import LONG_CURVE, Along, curves_among
from .._base.files import FilePath
from .._base.frames import check_same_rows
from .._base.machine import require_memory
from .._design.goals import goal_named
from .._inputs.box import Bounds, Box
from .._inspection.table import warn_of_unseen_labels
from .._kernels.fitted import for_lattice
from .._kernels.kernels import Kernels
from .._posterior.history import Design, Role, State
from .._surrogate.model import Surrogate, contents_of
from . import corrections
from .adopting import run_bytes
from .hidden_noise import warn_of_hidden_noise
from .informed import keep_told_gradients, needs_learnt_kernel, warn_of_unused
from .modelling import (
    Snapshot,
    answer_of,
    check_same_box,
    model_of,
    results_of,
    snapshot_of,
    storable_kernels,
    stored_kernels,
)
from .pairing import paired
from .planning import aim, drop_plans, hand_out, planned_ahead, switch_design
from .results import record, results_in
from .store import Failure, Store, new_settings, opened, shape_of
from .suspects import Suspect, suspects

# The second column of `Study.table` has the first of these headings that no input or output has.
STATE_HEADINGS = ("state", "run state", "state of the run")
# Its words, by `State`.
STATE_WORDS = tuple(state.name.lower() for state in State)
# Its word for a run beyond today's ranges.
OUTSIDE = "outside"

_COUNTED = (State.FINISHED, State.PENDING, State.FAILED, State.FORGOTTEN)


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
        design: As for `fit`. A new study has "auto", and an existing one keeps its own.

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
        self,
        path: FilePath,
        *,
        bounds: Bounds | None = None,
        outputs: Iterable[str] | None = None,
        design: str | None = None,
    ) -> None:
        box = None if bounds is None else Box(bounds)
        names = None if outputs is None else output_names(outputs, box)
        design = design and checks.member("design", design, Design).value
        if design == "grid" and box is not None:
            box.check_for_grid()
        with contextlib.closing(
            Store(path, None if box is None else new_settings(box, names, design or "auto"))
        ) as store:
            # As the system resolves it: after a link, ".." is not the folder that the text says.
            self.path = os.fspath(store.path or path)
            if box is not None:
                check_same_box(store, box)
            if names is not None:
                name_outputs(store, names)
            if design not in (None, store.settings()["design"]):
                switch_design(store, str(design))
            store.history()

    def __repr__(self) -> str:
        return f"Study({self.path!r})"

    @property
    def bounds(self) -> Any:
        """The inputs' ranges; or a `Joint` or a `Sample`, if they depend on each other."""
        with self._open() as store:
            return store.box.bounds

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names: y, or y0, y1 and so on, unless they were given."""
        with self._open() as store:
            settings = store.settings()
        return labels.default_names(settings["outputs"], settings["output_shape"] or ())

    def ask(self, count: int = 1) -> Batch:
        """Hands out new points, even while others are pending.

        Args:
            count: How many. Fewer come back if a discrete space has no more.

        Returns:
            Their `ids` and `points`.

        Raises:
            ValueError: If the kernels and bounds allow no more points.
        """
        with self._open() as store, asking(store, count) as batch:
            return batch

    def aim(self, question: str | None, **options: Any) -> None:
        """Stores a question, which `ask` then serves. Every run so far counts towards it.

        Args:
            question: "minimize", "maximize", "pareto", "probability" or "calibrate"; or `None` for a good
                model everywhere.
            **options: Those that say what the function of that name is asked: `output`, `where`, `minimize`,
                `maximize`, `above`, `below`, or `measured` and its `noise`.

        Raises:
            ValueError: For an unknown question or output, or a bad condition. Nothing is then changed.
        """
        with self._open() as store:
            aim(store, goal_named(question, options))

    def answer(self) -> Any:
        """The answer to its question, from whatever has finished.

        Returns:
            What the function of that name returns.

        Raises:
            ValueError: If it has no question, or no run has finished.
        """
        with self._open() as store:
            study = snapshot_of(store, storable_kernels(store))
        return answer_of(study, results_of(study))

    def tell(self, ids: ArrayLike, values: Any, *, replace: bool = False) -> None:
        """Records results, in any order. Telling the same again changes nothing.

        Args:
            ids: The runs' ids.
            values: A number, row or field for each run. Whatever has labels is matched by name, and
                its rows by any column or index "id". NaN marks a failed run, whose other outputs are
                still used. Columns named dOUTPUT/dINPUT are gradients.
            replace: Whether these correct earlier results. The file keeps those, and a forgotten run
                counts again.

        Raises:
            ValueError: For an unknown id or a conflicting value. Nothing is then recorded.
        """
        with self._open() as store, store.transaction():
            runs, values = paired(store, ids, values)
            results, names = results_in(store, values, one_run=runs.ndim == 0)
            if runs.ndim == 0:
                runs, results = runs[None], results[None]
            elif names and runs.size == 1 and results.shape in ((), (len(names),)):
                results = results.reshape(1, *shape_of(names))
            if runs.size or results.size:
                checks.check_shape("values", results.shape, len(checked_ids(runs)), fields=True)
                record(store, checked_ids(runs), results, _place, replace=replace)
                store.update_settings(outputs=names and list(names))
                keep_told_gradients(store, checked_ids(runs), values)
                if replace:
                    drop_plans(store)

    def add(self, points: Any, values: Any) -> Indices:
        """Records runs that nobody asked for. Adding the same again changes nothing.

        Args:
            points: Of shape (m, n), or a frame or dict by name.
            values: As for `tell`.

        Returns:
            The runs' ids.

        Raises:
            ValueError: If a point lies outside the bounds. Nothing is then recorded.
        """
        with self._open() as store, store.transaction():
            rows, shape = store.box.points_in(points)
            rows = checks.finite("points", rows).reshape(-1, store.box.dim)
            outputs = store.settings()["outputs"]
            if shape:
                check_same_rows({"points": points, "values": values}, [*store.box.names, *(outputs or ())])
            results, names = results_in(store, values, one_run=not shape)
            results = results if shape else results[None]
            if not (len(rows) or results.size):
                return np.empty(0, np.int64)
            checks.check_shape("values", results.shape, len(rows), fields=True)
            ids = corrections.add(store, rows, results, lambda row, axis: f"points[{row}, {axis}]")
            store.update_settings(outputs=names and list(names))
            keep_told_gradients(store, ids, values)
            return ids

    def forget(self, ids: ArrayLike) -> None:
        """Leaves runs out of the model. The file keeps them, and their points are not asked for again.

        Args:
            ids: The runs' ids.

        Raises:
            ValueError: For an unknown id. Nothing is then forgotten.
        """
        with self._open() as store:
            corrections.forget(store, checked_ids(np.atleast_1d(ids)))

    def edit(self, *, bounds: Bounds | None = None, outputs: Iterable[str] | None = None) -> None:
        """Changes ranges, or adds outputs. Runs within the new ranges are used, and the file keeps the rest.

        Args:
            bounds: A dict of the ranges that change, or a list of all; dependent inputs then keep their rank
                correlations. A `Joint` or a `Sample` replaces those too.
            outputs: Names to add. Earlier runs lack those outputs, until `tell` gives them.

        Raises:
            ValueError: For an unknown input, or a name that is taken. Nothing is then changed.
        """
        with self._open() as store, store.transaction():
            if bounds is not None:
                corrections.change_ranges(store, bounds)
            if outputs is not None:
                names = corrections.outputs_with(store, output_names(outputs, None))
                corrections.set_outputs(store, output_names(names, store.box))

    def table(self) -> dict[str, Any]:
        """Every run, as columns that `pandas.DataFrame` takes.

        Returns:
            "id", "state", the inputs and the outputs, with NaN where there is no result. A state is
            "pending", "finished", "failed", "forgotten", or "outside" today's ranges.
        """
        with self._open() as store, store.transaction(write=False):
            history, settings, box = store.history(), store.settings(), store.box
            words = np.array(STATE_WORDS)[history.states]
            states = np.where(store.applies(history) | history.where(State.FORGOTTEN), words, OUTSIDE)
        names = labels.default_names(settings["outputs"], settings["output_shape"] or ())
        values = history.values if history.values.shape[1] else np.full((history.size, len(names)), np.nan)
        state = next(heading for heading in STATE_HEADINGS if heading not in (*box.names, *names))
        columns = box.shown(history.runs.points) | dict(zip(names, values.T, strict=True))
        return {"id": np.arange(1, history.size + 1), state: states, **columns}

    def save(self, path: FilePath) -> None:
        """Writes the study's model to a file.

        Args:
            path: The file's exact name.

        Raises:
            ValueError: If no run has finished, or `path` is the study itself.
        """
        if os.path.exists(path) and os.path.samefile(path, self.path):
            raise ValueError(f"saving to {os.fspath(path)} would overwrite the runs; choose another file")
        self.model().save(path)

    def pending(self) -> Batch:
        """The points that have been handed out and have no result yet.

        Returns:
            Their `ids` and `points`.
        """
        with self._open() as store:
            history = store.history()
            rows = np.flatnonzero(history.where(State.PENDING) & store.applies(history))
            return Batch(rows + 1, history.runs.points[rows])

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
            return Batch(ids, store.history().runs.points[ids - 1])

    def counts(self) -> dict[str, int]:
        """Counts the runs.

        Returns:
            The numbers of "finished", "pending" and "failed" ones, and of any "forgotten" ones.
        """
        with self._open() as store:
            history = store.history()
        counts = {state.name.lower(): int(history.where(state).sum()) for state in _COUNTED}
        return {name: count for name, count in counts.items() if count or name != "forgotten"}

    def model(self, *, kernel: Kernels | None = None) -> Surrogate:
        """The model of whatever has finished.

        Args:
            kernel: It is used on the runs as they lie. By default those that the last `fit` was given,
                or else learnt ones.

        Returns:
            The model.

        Raises:
            ValueError: If no run has finished.
        """
        with self._open() as store:
            if kernel is not None and needs_learnt_kernel(store):
                raise ValueError(
                    "the study's coarse model or gradients need a learnt kernel; leave out kernel"
                )
            kernels = stored_kernels(store) if kernel is None else for_lattice(kernel, store.box.dim)
            model = model_of(snapshot_of(store, kernels))
        warn_of_unseen_labels(contents_of(model).fitted.data)
        warn_of_hidden_noise(contents_of(model).fitted)
        warn_of_unused(contents_of(model).fitted, model.output_names)
        return model

    def _open(self) -> contextlib.closing[Store]:
        return opened(self.path)


def box_of(study: Study) -> Box:
    with opened(study.path) as store:
        return store.box


def snapshot(study: Study) -> Snapshot:
    with opened(study.path) as store:
        return snapshot_of(store, storable_kernels(store))


def along_of(study: Study) -> Along | None:
    with opened(study.path) as store:
        return store.along()


def study_of_curves(
    path: FilePath, bounds: Bounds, curves: list[str], along: Along, design: str | None
) -> Study:
    """As `Study`, with outputs that are curves."""
    box = Box(bounds)
    output_names([*curves, along.name], box)
    if design == "grid":
        box.check_for_grid()
    settings = new_settings(box, along.outputs(curves), design or "auto") | {"along": along.to_json()}
    with contextlib.closing(Store(path, settings)) as store:
        if (known := store.along()) != along:
            has = f"curves at {known}" if known else "no curves"
            raise ValueError(f"{store.name} exists, and has {has}; its runs were kept only as that says")
    return Study(path, bounds=bounds, outputs=curves, design=design)


def suspects_of(study: Study, *, quick: bool = False) -> list[Suspect]:
    with opened(study.path) as store:
        history = store.history()
        rows = np.flatnonzero(history.usable & store.applies(history))
        outputs = _telling_outputs(store.settings()["outputs"], history.values.shape[1])
        points, values = history.runs.points[rows], history.values[rows][:, outputs]
        is_aimed = np.isin(history.runs.roles[rows], (Role.AIMED, Role.LOCAL))
        found = suspects(store.box, rows + 1, points, values, is_aimed, quick=quick)
    return [suspect._replace(output=outputs[suspect.output]) for suspect in found]


def _telling_outputs(names: list[str] | None, count: int) -> list[int]:
    """Of a long curve, its middle and its end stand for all."""
    curves = curves_among(names or (), fewest=LONG_CURVE).values()
    skipped = {at for columns, _ in curves for at in columns} - {
        columns[at] for columns, _ in curves for at in (len(columns) // 2, -1)
    }
    return [at for at in range(count) if at not in skipped]


@contextlib.contextmanager
def asking(store: Store, count: int) -> Iterator[Batch]:
    """New points. They are entered as pending, unless the block raises."""
    count = checks.whole("count", count)
    require_memory(count * run_bytes(store.box.dim), f"asking for {count:,} points")
    while True:
        study = planned_ahead(snapshot_of(store, storable_kernels(store)), count)
        with store.transaction():
            if (ids := hand_out(store, study, count, None)) is None:
                continue
            if len(ids) < count and store.box.count == math.inf:
                raise ValueError(
                    f"count must be at most {len(ids)}: the kernels and bounds allow no more points"
                )
            yield Batch(ids, store.history().runs.points[ids - 1])
            return


def _place(row: int, output: int | None) -> str:
    return f"ids[{row}]" if output is None else f"values[{row}]"


def checked_ids(ids: Any) -> Indices:
    runs = np.asarray(ids)
    if runs.ndim != 1 or (runs.size and runs.dtype.kind not in "iu"):
        raise TypeError(f"ids must be a 1-D array of integers, got {runs.dtype} of shape {runs.shape}")
    return runs.astype(np.int64)


def name_outputs(store: Store, names: list[str]) -> None:
    """Unless the study has other outputs. A curve's name stands for those of its places."""
    settings = store.settings()
    known = settings["outputs"] or ()
    if list(dict.fromkeys(name if name in names else labels.curve_of(name) for name in known)) == names:
        return
    shape = shape_of(names) if settings["output_shape"] is None else settings["output_shape"]
    if settings["outputs"] is not None or math.prod(shape) != len(names):
        known = labels.default_names(settings["outputs"], shape)
        raise ValueError(f"outputs {names} differ from those of {store.name}, {list(known)}")
    store.update_settings(outputs=names, output_shape=shape)


def output_names(outputs: Any, box: Box | None) -> list[str]:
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
