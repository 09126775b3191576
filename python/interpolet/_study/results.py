"""Enters results that were made elsewhere into a study: all of them, or none."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._base import labels
from .._base.checks import Array, Indices
from .._posterior.history import State
from .store import TOLD_NOTHING, Store, shape_of

# Says where the id of a row came from, or one of its outputs.
Place: TypeAlias = Callable[[int, int | None], str]


def record(store: Store, ids: Indices, values: Array, place: Place, *, replace: bool = False) -> None:
    """Results of runs that were asked for. Without `replace` they may only fill gaps."""
    table = np.where(np.isfinite(values), values, np.nan).reshape(len(ids), -1)
    with store.transaction():
        if not np.isnan(table).all():
            settle_shape(store, values.shape[1:])
        history = store.history()
        table = table if not np.isnan(table).all() else np.full((len(ids), history.values.shape[1]), np.nan)
        merged: dict[int, Array] = {}
        for row, run in enumerate(ids.tolist()):
            if not 1 <= run <= history.size:
                raise ValueError(f"{place(row, None)}: unknown id {run}; nothing was recorded")
            known = merged.get(run, table[row] if replace else history.values[run - 1])
            _check_no_conflict(table[row], known, run, lambda output, row=row: place(row, output))  # type: ignore[misc]
            merged[run] = np.where(np.isnan(known), table[row], known)
        for run, result in merged.items():
            _enter(store, run, result, history.values[run - 1], State(history.states[run - 1]), replace)


def _enter(store: Store, run: int, new: Array, old: Array, state: State, replace: bool) -> None:
    ids, is_same = np.array([run]), np.array_equal(new, old, equal_nan=True)
    if state is State.FINISHED or (replace and (state is State.FORGOTTEN or not np.isnan(old).all())):
        if not is_same or state is State.FORGOTTEN:
            store.replace(ids, new[None])
    elif new.size and not np.isnan(new).any():
        store.finish(ids, new[None])
    elif not (is_same and state is State.FAILED):
        store.fail(ids, TOLD_NOTHING, None, None if np.isnan(new).all() else new[None])


def _check_no_conflict(new: Array, known: Array, run: int, place: Callable[[int], str]) -> None:
    """A gap may be filled, but no number changed or taken back."""
    if conflicts := np.flatnonzero(~np.isnan(known) & (known != new)).tolist():
        output = conflicts[0]
        raise ValueError(
            f"{place(output)}: {float(new[output])!r} conflicts with {float(known[output])!r}, "
            f"the result of run {run}; nothing was recorded (to correct a run, use --replace or replace=True)"
        )


def settle_curves(store: Store, names: Sequence[str]) -> None:
    """The first results may show that some named outputs are curves. `names` has their places."""
    with store.transaction():
        settings = store.settings()
        if (known := settings["outputs"]) is None or known == list(names):
            return
        if not np.isnan(store.history().values).all():
            raise ValueError(f"the runs of {store.name} have {len(known)} output(s) each; got {len(names)}")
        noise = settings["noise"]
        if isinstance(noise, list) and len(noise) == len(known):
            levels = dict(zip(known, noise, strict=True))
            noise = [levels[name if name in levels else labels.curve_of(name)] for name in names]
        store.update_settings(outputs=list(names), output_shape=shape_of(names), noise=noise)


def results_in(store: Store, values: Any, *, one_run: bool) -> tuple[Array, Sequence[str] | None]:
    """The numbers in what a user tells, and their names."""
    settings = store.settings()
    known = labels.matching_names(settings["outputs"], settings["output_shape"])
    numbers, names = labels.results("values", values, known, one_run=one_run)
    if known and names:
        settle_curves(store, names)
    return numbers, names or settings["outputs"]


def settle_shape(store: Store, shape: tuple[int, ...]) -> None:
    """The first results fix the outputs' shape, and later ones must have it."""
    if (known := store.settings()["output_shape"]) is None:
        store.update_settings(output_shape=list(shape))
    elif math.prod(shape) != math.prod(known) or (min(len(shape), len(known)) > 1 and list(shape) != known):
        raise ValueError(
            f"values must have {math.prod(known)} output(s) a run, of shape {tuple(known)}; got {shape}"
        )
