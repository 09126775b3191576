"""Changes to a study that is under way: runs from elsewhere, and other ranges or outputs."""

from collections.abc import Callable, Sequence

import numpy as np

from .._base import labels
from .._base.checks import Array, Indices
from .._inputs.box import Bounds
from .._inputs.inputs import Input, Labelled
from .._inputs.joint import is_joint
from .._inputs.kinds import Choice
from .._inputs.restating import changes_in, keeping_clock, restated
from .._posterior.history import Planned, Role, State
from .planning import drop_plans, start_afresh
from .results import settle_shape
from .store import TOLD_NOTHING, Store, shape_of


def add(store: Store, points: Array, values: Array, place: Callable[[int, int], str]) -> Indices:
    """The id of each row's run. A run that the study has with the same result is not added again.

    `place(row, input)` says where a coordinate came from.
    """
    if outside := np.argwhere(store.box.outside(points)).tolist():
        row, axis = outside[0]
        objection = store.box.inputs[axis].objection(float(points[row, axis]))
        raise ValueError(f"{place(row, axis)}: {objection}; edit the study first; nothing was recorded")
    table = np.where(np.isfinite(values), values, np.nan).reshape(len(points), -1)
    with store.transaction():
        settle_shape(store, values.shape[1:])
        ids = _known_runs(store, points, table)
        ids[ids == 0] = store.add(Planned.off_lattice(points[ids == 0], Role.ADDED), None)
        is_whole = ~np.isnan(table).any(axis=1)
        store.finish(ids[is_whole], table[is_whole])
        store.fail(ids[~is_whole], TOLD_NOTHING, None, table[~is_whole])
    return ids


def _known_runs(store: Store, points: Array, table: Array) -> Indices:
    """For each row a run at its point that has the same result, or is pending; else zero."""
    history, at = store.history(), dict[bytes, list[int]]()
    for row, point in enumerate(history.runs.points + 0.0):
        at.setdefault(point.tobytes(), []).append(row)
    ids = np.zeros(len(points), np.int64)
    for row, point in enumerate(points + 0.0):
        there = at.get(point.tobytes(), [])
        same = [run for run in there if np.array_equal(history.values[run], table[row], equal_nan=True)]
        if fitting := same or [run for run in there if history.states[run] == State.PENDING]:
            there.remove(fitting[0])
            ids[row] = fitting[0] + 1
    return ids


def forget(store: Store, ids: Indices) -> None:
    with store.transaction():
        if unknown := ids[(ids < 1) | (ids > store.history().size)].tolist():
            raise ValueError(f"unknown id {unknown[0]}; nothing was forgotten")
        store.forget(ids)
        drop_plans(store)


def change_ranges(store: Store, bounds: Bounds) -> None:
    """A dict changes the inputs that it names, and a list all."""
    box, changes = store.box, changes_in("bounds", bounds, store.box)
    if unknown := [item.name for item in changes.inputs if item.name not in box.names]:
        raise ValueError(
            f"{store.name} has no input {unknown[0]!r}, "
            f"and its runs say nothing of a new one; it has {list(box.names)}"
        )
    changed = restated(
        box,
        changes,
        lambda old, new: _keeping_labels(old, keeping_clock(old, new)),
        as_joint=is_joint(bounds),
    )
    copula = changed.to_json().get("copula")
    if changed.inputs != box.inputs or copula != box.to_json().get("copula"):
        with store.transaction():
            store.update_settings(**changed.to_json() | ({"copula": copula} if box.copula else {}))
            start_afresh(store)


def _keeping_labels(old: Input, new: Input) -> Input:
    """Runs hold a label's index, so the old labels keep theirs."""
    if bool(old.labels) != bool(new.labels) or not set(old.labels) <= set(new.labels):
        raise ValueError(
            f"{old.name} is {old}; a choice can only gain labels, and no other input can become one"
        )
    return Labelled.of(old.name, Choice(dict.fromkeys(old.labels + new.labels))) if old.labels else new


def outputs_with(store: Store, added: Sequence[str]) -> list[str]:
    """The study's outputs, and then those of `added` that are new. Among curves, these are curves too."""
    settings = store.settings()
    if len(settings["output_shape"] or ()) > 1:
        raise ValueError(f"the output of {store.name} is a field, to which no name can be added")
    names = (
        ()
        if settings["output_shape"] is None
        else labels.default_names(settings["outputs"], settings["output_shape"])
    )
    if along := store.along():
        if taken := [name for name in added if name in (along.name, *store.box.names)]:
            raise ValueError(
                f"the name {taken[0]!r} is taken: the inputs, the curves and their places share one table"
            )
        added = along.outputs(added)
    return [*names, *(name for name in added if name not in names)]


def set_outputs(store: Store, names: list[str]) -> None:
    if names != store.settings()["outputs"]:
        store.update_settings(outputs=names, output_shape=shape_of(names))
