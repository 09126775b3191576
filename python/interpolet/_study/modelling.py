"""From a study's runs and settings to its model, and to its next points."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._base.checks import Indices
from .._base.files import damage
from .._base.labels import default_names
from .._design.memory import Memory
from .._design.planner import Planner, terms_for
from .._engines.designed import Contest, Terms
from .._grids.grids import AdaptiveGrid, Grid, SparseGrid, grid_of, lattice_of
from .._grids.history import Design, History, Planned, Progress, Record, Role, State
from .._inputs.box import Box
from .._kernels.kernels import AnyKernel, per_input
from .._kernels.stored import from_json, with_functions
from .._surrogate.model import Surrogate, assembled
from .._surrogate.parts import Outputs, Parts
from .store import Store


def check_same_box(store: Store, box: Box) -> None:
    """Bounds without names may stand for named ones."""
    own = store.box
    is_alike = box.dim == own.dim and all(a.is_like(b) for a, b in zip(box.inputs, own.inputs, strict=True))
    if not is_alike or (box.named and own.named and box.names != own.names):
        given, stored = ({item.name: str(item) for item in either.inputs} for either in (box, own))
        raise ValueError(f"bounds {given} differ from those of {store.name}, {stored}")
    if box.to_json() == own.to_json():
        # It has the user's own objects, which models hand back.
        store.box = box


def stored_kernels(store: Store) -> tuple[AnyKernel, ...]:
    """Those that the last fit was given; none if they are learnt."""
    if (stored := store.settings()["kernels"]) is None:
        return ()
    with damage(store.name):
        kernels = per_input([from_json(item) for item in stored], store.box.dim)
    return with_functions(kernels, None, store.name)


def _standing(store: Store, kernels: Sequence[AnyKernel]) -> tuple[Design, Terms, Memory]:
    settings = store.settings()
    with damage(store.name):
        noise = settings["noise"] if settings["noise"] is not None or not kernels else 0.0
        terms = Terms(kernels, None if noise is None else np.array(noise, float), settings["tol"])
        return Design(settings["design"]), terms, Memory.from_json(settings["memory"], store.box.dim)


def model_of(store: Store, kernels: Sequence[AnyKernel], regular: SparseGrid | None = None) -> Surrogate:
    """The model of the runs that apply. With a `regular` grid, the runs off the lattice are only checks."""
    with store.transaction(write=False):
        history, settings, progress = store.history(), store.settings(), store.progress()
        design, terms, memory = _standing(store, kernels)
    where = "within its ranges" if history.usable.any() else "yet"
    history = history.take(store.applies(history))
    if not history.usable.any():
        raise ValueError(f"{store.name} has no finished runs {where}")
    outputs = Outputs(tuple(settings["output_shape"]), settings["outputs"] and tuple(settings["outputs"]))
    for output in np.flatnonzero(np.isnan(history.values[history.usable]).all(axis=0)).tolist():
        name = default_names(outputs.names, outputs.shape)[output]
        raise ValueError(f"{store.name} has no result for the output {name!r} yet")

    terms = terms_for(design, terms, memory, history)
    parts = _parts(
        store.box,
        history,
        dataclasses.replace(terms, lattice_only=True) if regular is not None else terms,
        regular,
    )
    parts.outputs, parts.failed = outputs, history.runs.points[history.where(State.FAILED)]
    parts.record = Record(
        design, history.take(~history.where(State.PENDING)), _with_pending(progress, history)
    )
    return assembled(parts)


def _parts(box: Box, history: History, terms: Terms, regular: SparseGrid | None) -> Parts:
    runs, values = history.runs.take(history.usable), history.values[history.usable]
    if (
        terms.lattice_only
        and runs.is_on_lattice.all()
        and not any(terms.bends)
        and not np.isnan(values).any()
    ):
        # With no run to check it on, it is the plain model of its grid.
        is_regular = regular is not None and np.array_equal(runs.positions, lattice_of(regular).positions())
        grid: Grid = regular if regular is not None and is_regular else AdaptiveGrid(box, runs.positions)
        return Parts.fit(grid, values, terms.given or None, terms.tol)
    lattice = None if regular is None else lattice_of(regular)
    points, engine = Contest(box, history, terms).engine(lattice)
    grid = regular if regular is not None and points is lattice else grid_of(points)
    return Parts(grid, engine, Outputs(values.shape[1:]), terms.tol, not terms.given, runs.points[:0])


def _with_pending(progress: Progress, history: History) -> Progress:
    """A model has no pending runs, so they are its first planned ones."""
    pending = history.runs.take(history.where(State.PENDING))
    return Progress(progress.memory, Planned.join([pending, progress.queue or pending.take(slice(0))]))


def hand_out(
    store: Store, kernels: Sequence[AnyKernel], count: int, owner: str | None, workers: int = 1
) -> Indices:
    """Enters the design's next points as pending: at most `count`, from one batch. None if it has no more."""
    with store.transaction():
        history, queue = store.history(), store.progress().queue
        design, terms, memory = _standing(store, kernels)
        planner, ids = Planner(store.box, design, terms, memory, workers), np.empty(0, np.int64)
        while not len(ids):
            if queue is None or not queue.size:
                queue = planner.plan(history.take(store.applies(history)))
            if not queue.size:
                break
            ids, queue = (
                enter(store, queue.take(slice(count)), history, owner),
                queue.take(slice(count, None)),
            )
            history = history if len(ids) else store.history()
        store.keep_progress(Progress(memory.to_json(), queue))
    return ids


def rows_of(planned: Planned, history: History) -> Indices:
    """For each point, the first run of `history` that lies exactly there, or −1."""
    known = {point.tobytes(): row for row, point in reversed(list(enumerate(history.runs.points + 0.0)))}
    return np.array([known.get(point.tobytes(), -1) for point in planned.points + 0.0], np.int64)


def enter(store: Store, planned: Planned, history: History, owner: str | None) -> Indices:
    """Adds the points that are new. A run that is there already takes the point's place on the lattice."""
    rows = rows_of(planned, history)
    placed = (rows >= 0) & planned.is_on_lattice
    placed[placed] = ~history.runs.is_on_lattice[rows[placed]]
    store.place(rows[placed] + 1, planned.take(placed))
    return store.add(planned.take(rows < 0), owner)


def start_afresh(store: Store) -> None:
    """After the coordinates have changed: no run lies on the lattice, and nothing is planned or learnt."""
    with store.transaction():
        history = store.history()
        rows = np.flatnonzero(history.runs.is_on_lattice)
        store.place(rows + 1, Planned.off_lattice(history.runs.points[rows], Role.ADDED))
        store.keep_progress(Progress(Memory(even=store.settings()["memory"].get("even", 0)).to_json()))


def switch_design(store: Store, design: str) -> None:
    """What was planned under another design is dropped. A grid wants the given coordinates."""
    with store.transaction():
        memory = store.settings()["memory"]
        if design == Design.GRID.value and any(memory.get("bends", ())):
            start_afresh(store)
        else:
            store.keep_progress(Progress(memory and memory | {"on_grid": False}))
        store.update_settings(design=design)
