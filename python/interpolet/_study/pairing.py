"""Pairs the rows that `tell` is given with their runs."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.frames import Frame, check_same_rows, row_labels
from .._base.labels import frame_of_results
from .store import Store

_ID = "id"
# A row is another run's if its inputs are this many times closer to that run than to its own.
_CLOSER = 100


def paired(store: Store, ids: Any, values: Any) -> tuple[NDArray[Any], Any]:
    """The id of each row, and the rows without any column of ids. Labels that disagree are refused."""
    runs, outputs = np.asarray(ids), store.settings()["outputs"] or ()
    frame = frame_of_results(values, outputs, one_run=runs.ndim == 0)
    if frame is not None and _ID in frame.names and _ID not in outputs:
        return _as_told(runs, frame[_ID]), frame.without(_ID)
    if runs.ndim != 1 or len(runs) < 2:
        return runs, values
    indexes = list(row_labels(values, outputs))
    if named := [index.get_level_values(_ID) for index in indexes if _ID in index.names]:
        return _as_told(runs, named[0]), values
    check_same_rows({"ids": ids, "values": values}, outputs)
    told = runs.tolist()
    if any(list(index) != told and set(index) == set(told) for index in indexes):
        raise ValueError(
            f"values has the ids as its row labels, in another order; name its index {_ID!r} to go by those, "
            "or pass an array to go by position"
        )
    if frame is not None and store.box.named and frame.has(store.box.varying):
        _check_points(store, runs, frame)
    return runs, values


def _as_told(runs: NDArray[Any], column: Any) -> NDArray[Any]:
    """The `runs` in the order of a column of ids."""
    told, given = np.asarray(column).ravel().tolist(), set(runs.ravel().tolist())
    if others := [run for run in told if run not in given]:
        raise ValueError(f"values has a row with the id {others[0]!r}, which is not among ids")
    if lacking := given - set(told):
        raise ValueError(f"values has no row with the id {min(lacking)}")
    return runs if runs.ndim == 0 else np.array(told, runs.dtype)


def _check_points(store: Store, runs: NDArray[Any], frame: Frame) -> None:
    """Rows that repeat their inputs show whether they are in order. What cannot be read so shows nothing."""
    from scipy.spatial import KDTree

    box, misplaced = store.box, []
    with contextlib.suppress(TypeError, ValueError, IndexError), np.errstate(all="ignore"):
        own = box.to_unit(store.history().runs.points[runs - 1])
        unit = box.to_unit(box.points_in(frame)[0].reshape(own.shape))
        distances, nearest = KDTree(own).query(unit)
        misplaced = np.flatnonzero(_CLOSER * distances < np.linalg.norm(unit - own, axis=1)).tolist()
    if misplaced:
        row, run = misplaced[0], runs[np.ravel(nearest)[misplaced[0]]]
        raise ValueError(
            f"values has the inputs of run {run} in row {row}, where ids has {runs[row]}; "
            f"give it a column {_ID!r}, or pass it to add"
        )
