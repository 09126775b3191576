"""Hands out a study's next points.

Planning takes seconds, so it works on a snapshot and holds no lock. Its result is entered only if nothing
else was planned meanwhile.
"""

import dataclasses

import numpy as np

from .._base import strict_json
from .._base.checks import Array, Indices
from .._design.goals.interface import Goal
from .._posterior.history import Design, History, Planned, Progress, Role, State
from .modelling import Snapshot, snapshot_of, state_of
from .store import Store


def planned_ahead(study: Snapshot, count: int) -> Snapshot:
    """With `count` new points in its queue, or as many as the design has."""
    state, queue = study.state, study.queue
    while True:
        # The next batch is planned as if the queue had been handed out.
        new, rows, placed = _sorted_out(queue, study.history)
        if new.size >= count:
            return study._replace(state=state, queue=queue)
        history = study.history.with_runs(new, State.PENDING)
        history.runs.positions[rows] = placed.positions
        batch, state = study.goal.plan(study.problem, study._replace(history=history).applying, state)
        queue = Planned.join([queue, batch])
        if not batch.size:
            return study._replace(state=state, queue=queue)


def hand_out(store: Store, study: Snapshot, count: int, owner: str | None) -> Indices | None:
    """Enters at most `count` new points from the snapshot's queue as pending; `None` if it is out of date."""
    with store.transaction():
        if store.settings()["revision"] != study.revision:
            return None
        history = store.history()
        new_so_far = np.cumsum(_is_new(study.queue, history))
        end = int(np.searchsorted(new_so_far, count)) + 1 if count else 0
        ids = enter(store, study.queue.take(slice(end)), history, owner)
        store.keep_progress(Progress(study.state.to_json(), study.queue.take(slice(end, None))))
    # Runs that were added meanwhile may be these very points.
    return None if count and not len(ids) and _is_new(study.queue, study.history).any() else ids


def rows_of(planned: Planned, history: History) -> Indices:
    """For each point, the first run of `history` that lies exactly there, or −1."""
    runs, points = history.runs.points + 0.0, planned.points + 0.0
    alike = np.flatnonzero(np.isin(_checksums(runs), _checksums(points)))
    known = {runs[row].tobytes(): row for row in alike[::-1].tolist()}
    return np.array([known.get(point.tobytes(), -1) for point in points], np.int64)


def _checksums(points: Array) -> Indices:
    """Equal for equal rows, and seldom for others."""
    words = np.ascontiguousarray(points).view(np.uint32)
    return np.asarray(words @ np.random.default_rng(0).integers(1 << 31, size=words.shape[1]))


def _is_new(planned: Planned, history: History) -> Indices:
    return (rows_of(planned, history) < 0).astype(np.int64)


def _sorted_out(planned: Planned, history: History) -> tuple[Planned, Indices, Planned]:
    """The new points. Then the rows of existing runs that take a point's place on the lattice."""
    rows = rows_of(planned, history)
    is_placed = (rows >= 0) & planned.is_on_lattice
    is_placed[is_placed] = ~history.runs.is_on_lattice[rows[is_placed]]
    return planned.take(rows < 0), rows[is_placed], planned.take(is_placed)


def enter(store: Store, planned: Planned, history: History, owner: str | None) -> Indices:
    """Adds the points that are new, and returns their ids."""
    new, rows, placed = _sorted_out(planned, history)
    store.place(rows + 1, placed)
    return store.add(new, owner)


def start_afresh(store: Store) -> None:
    """After the coordinates have changed: no run lies on the lattice, and nothing is planned or learnt."""
    with store.transaction():
        history = store.history()
        rows = np.flatnonzero(history.runs.is_on_lattice)
        store.place(rows + 1, Planned.off_lattice(history.runs.points[rows], Role.ADDED))
        store.keep_progress(Progress(state_of(store).without_lattice().to_json()))


def switch_design(store: Store, design: str) -> None:
    """What was planned under another design is dropped. A grid wants the given coordinates."""
    with store.transaction():
        state = state_of(store)
        if design == Design.GRID.value and state.is_warped:
            start_afresh(store)
        else:
            store.keep_progress(Progress(dataclasses.replace(state, on_grid=False).to_json()))
        store.update_settings(design=design)


def aim(store: Store, goal: Goal) -> None:
    """What was planned for another goal is dropped."""
    with store.transaction():
        goal.check(snapshot_of(store, ()).problem)
        # As text, since a gap among measurements is not equal to itself.
        if strict_json.dumps(stored := goal.to_json()) != strict_json.dumps(store.settings()["goal"]):
            state = dataclasses.replace(state_of(store).without_question(), on_grid=False)
            store.keep_progress(Progress(state.to_json()))
            store.update_settings(goal=stored)


def drop_plans(store: Store) -> None:
    """What was planned and learnt may rest on a wrong result."""
    state, is_grid = state_of(store), store.settings()["design"] == Design.GRID.value
    store.keep_progress(Progress((state.without_question() if is_grid else state.unlearnt()).to_json()))
