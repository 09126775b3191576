"""Enters a model's runs into a study, so that a campaign can go on from them."""

import math

import numpy as np

from .._base.checks import Array
from .._base.machine import require_memory
from .._design.state import DesignState
from .._grids.grids import point_set
from .._grids.lattices import Lattice
from .._grids.nodes import END
from .._posterior.history import Design, History, Planned, Progress, Record, Role, State
from .._surrogate.model import Surrogate, contents_of
from .modelling import state_of
from .owners import NOBODY
from .planning import enter, rows_of
from .store import Store


def run_bytes(dim: int) -> int:
    """Measured: a run takes its record, and its row in the arrays that predict surpluses."""
    return 1000 + 150 * dim


def record_of(model: Surrogate) -> Record:
    """The model's campaign. One that had none gets what its grid says."""
    (_, fitted, _, record, _), points = contents_of(model), point_set(model.grid)
    if record is not None:
        return record
    require_memory(points.size * run_bytes(points.dim), f"refining {points.size:,} points")
    values, noise = fitted.values(), fitted.data.noise
    if not isinstance(points, Lattice):
        values = values if fitted.data.wild is None else np.where(fitted.data.wild, np.nan, values)
        history = History.of(Planned.off_lattice(model.grid.points, Role.ADDED), values, State.FINISHED)
        if noise is not None and len(np.atleast_2d(noise)) > 1:
            history.noise[:] = noise
        return Record(Design.AUTO, history.take(history.usable), Progress())
    done = History.of(Planned.on_lattice(model.grid.points, points.positions()), values, State.FINISHED)
    unit = points.box.queries(model.failed, points.box.finest_levels(), "clip").unit
    failed = Planned.on_lattice(model.failed, np.rint(unit * END).astype(np.int32))
    return Record(Design.GRID, done.take(points.growth_order()).with_runs(failed, State.FAILED), Progress())


def adopt(store: Store, model: Surrogate, record: Record) -> None:
    """Runs that the study has must agree with the model's."""
    outputs, history = contents_of(model).outputs, record.history
    with store.transaction():
        settings, before = store.settings(), store.history()
        if settings["output_shape"] is not None and math.prod(settings["output_shape"]) != outputs.count:
            raise ValueError(f"store {store.name} has other outputs than the model")
        store.update_settings(output_shape=list(outputs.shape), outputs=settings["outputs"] or outputs.names)
        rows, runs = rows_of(history.runs, before), history.runs
        _check_agreement(store, model, history.values[rows >= 0], before.take(rows[rows >= 0]))
        if not before.size:
            store.keep_progress(record.progress)
        elif (
            state_of(store).warpings != DesignState.from_json(record.progress.state, model.grid.dim).warpings
        ):
            # The two lattices lie in different coordinates.
            runs = Planned.off_lattice(runs.points, Role.ADDED)

        ids = rows + 1
        ids[rows < 0] = enter(store, runs, before, NOBODY)
        failed = history.where(State.FAILED)
        store.finish(ids[~failed & history.usable], history.values[~failed & history.usable])
        store.fail(ids[failed], "failed in an earlier fit", None, history.values[failed])
        has_noise = ~np.isnan(history.noise).all(axis=1)
        store.state_noise(ids[has_noise], history.noise[has_noise])
        if (data := contents_of(model).fitted.data).gradients is not None:
            own = rows_of(Planned.off_lattice(model.grid.points, Role.ADDED), history)
            store.keep_gradients(ids[own[own >= 0]], data.gradients[own >= 0])
        store.forget(ids[history.where(State.FORGOTTEN)])


def _check_agreement(store: Store, model: Surrogate, values: Array, stored: History) -> None:
    if not stored.usable.any():
        return
    # A very large model has only its coefficients, and rebuilds its values.
    is_rebuilt = not len(contents_of(model).fitted.data.values)
    slack = model.tol * np.abs(values).max(axis=0) if is_rebuilt else 0
    if np.any(np.abs(stored.values - values)[stored.usable] > slack):
        raise ValueError(f"store {store.name} has other results than the model, at the same points")
