"""From a study's runs and settings to its model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.files import damage
from .._base.labels import default_names
from .._design.goals import goal_from_json
from .._design.goals.interface import Goal
from .._design.selection import best_model
from .._design.state import DesignState, Problem
from .._grids.grids import SparseGrid, grid_of, lattice_of
from .._inputs.box import Box
from .._kernels.cube import per_input
from .._kernels.kernels import AnyKernel
from .._kernels.stored import from_json, with_functions
from .._posterior.history import Design, History, Planned, Progress, Record, State
from .._posterior.interface import Settings
from .._surrogate.model import Surrogate, assembled
from .._surrogate.outputs import Outputs
from .._surrogate.storage import Contents
from .schema import LEARNT_NOISE
from .store import Store


class Snapshot(NamedTuple):
    """A study at one moment.

    Attributes:
        queue: Points that are planned, and not yet asked for.
        revision: Changes whenever the state or the queue is written.
    """

    problem: Problem
    history: History
    state: DesignState
    goal: Goal
    queue: Planned
    revision: int

    @property
    def applying(self) -> History:
        """The runs within today's ranges."""
        return self.history.take(self.problem.box.contains(self.history.runs.points))


def snapshot_of(store: Store, kernels: Sequence[AnyKernel], workers: int = 1) -> Snapshot:
    with store.transaction(write=False):
        history, settings = store.history(), store.settings()
        queue, state = store.progress().queue, state_of(store)
    with damage(store.name):
        # A user's kernel interpolates, unless noise is stated or was learnt beside it.
        noise = 0.0 if kernels and settings["noise"] is None else settings["noise"]
        stated = None if noise in (None, LEARNT_NOISE) else np.array(noise, float)
        problem = Problem(
            store.box, Design(settings["design"]), Settings(tuple(kernels), settings["tol"]), stated, workers
        )
        goal = goal_from_json(settings["goal"])
    return Snapshot(
        problem, history, state, goal, queue or Planned.nothing(store.box.dim), settings["revision"]
    )


def state_of(store: Store) -> DesignState:
    stored = store.progress().state
    with damage(store.name):
        return DesignState.from_json(stored, store.box.dim)


def check_same_box(store: Store, box: Box) -> None:
    """Bounds without names may stand for named ones."""
    known = store.box
    is_alike = box.dim == known.dim and all(
        a.is_like(b) for a, b in zip(box.inputs, known.inputs, strict=True)
    )
    if not is_alike or (box.named and known.named and box.names != known.names):
        given, stored = ({item.name: str(item) for item in either.inputs} for either in (box, known))
        raise ValueError(f"bounds {given} differ from those of {store.name}, {stored}")
    if box.to_json() == known.to_json():
        # It has the user's own objects, which models hand back.
        store.box = box


def stored_kernels(store: Store) -> tuple[AnyKernel, ...]:
    """Those that the last fit was given; none if they are learnt."""
    if (stored := store.settings()["kernels"]) is None:
        return ()
    with damage(store.name):
        kernels = per_input([from_json(item) for item in stored], store.box.dim)
    return with_functions(kernels, None, store.name)


def model_of(store: Store, kernels: Sequence[AnyKernel], regular: SparseGrid | None = None) -> Surrogate:
    """The model of the runs that apply. With a `regular` grid, the runs off the lattice are only checks."""
    with store.transaction(write=False):
        study, settings = snapshot_of(store, kernels), store.settings()
    history = study.applying
    if not history.usable.any():
        where = "within its ranges" if study.history.usable.any() else "yet"
        raise ValueError(f"{store.name} has no finished runs {where}")
    outputs = Outputs(tuple(settings["output_shape"]), settings["outputs"] and tuple(settings["outputs"]))
    if (is_missing := np.isnan(history.values[history.usable]).all(axis=0)).any():
        name = default_names(outputs.names, outputs.shape)[int(np.argmax(is_missing))]
        raise ValueError(f"{store.name} has no result for the output {name!r} yet")

    lattice = None if regular is None else lattice_of(regular)
    fitted = best_model(study.problem, history, study.state, lattice)
    grid = regular if regular is not None and fitted.data.points is lattice else grid_of(fitted.data.points)
    # A model has no pending runs, so they are its first planned ones.
    is_pending = history.where(State.PENDING)
    progress = Progress(study.state.to_json(), Planned.join([history.runs.take(is_pending), study.queue]))
    record = Record(study.problem.design, history.take(~is_pending), progress)
    return assembled(Contents(grid, fitted, outputs, record))
