"""Enters a model's runs into a study, so that a campaign can go on from them."""

import math

import numpy as np

from .._base.checks import Array
from .._base.machine import require_memory
from .._grids.grids import point_set
from .._grids.history import Design, History, Planned, Progress, Record, Role, State
from .._grids.lattices import Lattice
from .._grids.nodes import END
from .._surrogate.model import Surrogate, parts_of
from .modelling import enter, rows_of
from .owners import NOBODY
from .store import Store


def run_bytes(dim: int) -> int:
    """Measured: a run takes its record, and its row in the arrays that predict surpluses."""
    return 1000 + 150 * dim


def record_of(model: Surrogate) -> Record:
    """The model's campaign. One that had none gets what its grid says."""
    parts, points = parts_of(model), point_set(model.grid)
    if parts.record is not None:
        return parts.record
    require_memory(points.size * run_bytes(points.dim), f"refining {points.size:,} points")
    values, states = model.values.reshape(points.size, -1), np.full(points.size, int(State.FINISHED))
    if not isinstance(points, Lattice):
        history = History(Planned.off_lattice(model.grid.points, Role.ADDED), values, states)
        return Record(Design.AUTO, history.take(history.usable), Progress())
    done = History(Planned.on_lattice(model.grid.points, points.positions()), values, states).take(
        points.growth_order()
    )
    unit = points.box.queries(parts.failed, points.box.finest_levels(), "clip").unit
    failed = Planned.on_lattice(parts.failed, np.rint(unit * END).astype(np.int32))
    gaps, failures = np.full((failed.size, values.shape[1]), np.nan), np.full(failed.size, int(State.FAILED))
    history = History(
        Planned.join([done.runs, failed]), np.r_[done.values, gaps], np.r_[done.states, failures]
    )
    return Record(Design.GRID, history, Progress())


def adopt(store: Store, model: Surrogate, record: Record) -> None:
    """Runs that the study has must agree with the model's."""
    outputs, own = parts_of(model).outputs, record.history
    with store.transaction():
        settings, before = store.settings(), store.history()
        if settings["output_shape"] is not None and math.prod(settings["output_shape"]) != outputs.count:
            raise ValueError(f"store {store.name} has other outputs than the model")
        store.update_settings(output_shape=list(outputs.shape), outputs=settings["outputs"] or outputs.names)
        rows, runs = rows_of(own.runs, before), own.runs
        _check_agreement(store, model, own.values[rows >= 0], before.take(rows[rows >= 0]))
        if not before.size:
            store.keep_progress(record.progress)
        elif list(settings["memory"].get("bends", ())) != list(record.progress.memory.get("bends", ())):
            # The two lattices lie in different coordinates.
            runs = Planned.off_lattice(runs.points, Role.ADDED)

        ids = rows + 1
        ids[rows < 0] = enter(store, runs, before, NOBODY)
        failed = own.where(State.FAILED)
        store.finish(ids[~failed & own.usable], own.values[~failed & own.usable])
        store.fail(ids[failed], "failed in an earlier fit", None, own.values[failed])
        store.forget(ids[own.where(State.FORGOTTEN)])


def _check_agreement(store: Store, model: Surrogate, values: Array, stored: History) -> None:
    if not stored.usable.any():
        return
    # A very large model has only its coefficients, and rebuilds its values.
    is_rebuilt = "values" not in parts_of(model).engine.stored()
    slack = model.tol * np.abs(values).max(axis=0) if is_rebuilt else 0
    if np.any(np.abs(stored.values - values)[stored.usable] > slack):
        raise ValueError(f"store {store.name} has other results than the model, at the same points")
