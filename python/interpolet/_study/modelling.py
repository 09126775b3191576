"""From a study's runs and settings to its model."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._answers.results import Answer, with_model
from .._base.files import damage
from .._design.aiming import Question
from .._design.goals import goal_from_json
from .._design.goals.interface import Goal, Results
from .._design.selection import best_model
from .._design.state import DesignState, Problem
from .._fitting.shaping import shaped
from .._grids.grids import SparseGrid, grid_of, lattice_of
from .._inputs.box import Box
from .._kernels.cube import per_input
from .._kernels.kernels import AnyKernel
from .._kernels.stored import from_json, with_functions
from .._posterior.history import Design, History, Planned, Progress, Record, State
from .._posterior.interface import Settings
from .._surrogate.directions import checked_signs
from .._surrogate.model import Surrogate, assembled
from .._surrogate.outputs import Outputs
from .._surrogate.storage import Contents
from .informed import coarse_of, gradients_of
from .schema import LEARNT_NOISE
from .store import Store


class Snapshot(NamedTuple):
    """A study at one moment.

    Attributes:
        name: The study's, for messages.
        queue: Points that are planned, and not yet asked for.
        revision: Changes whenever the state or the queue is written.
    """

    name: str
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
        queue, state, coarse = store.progress().queue, state_of(store), coarse_of(store)
        gradients = gradients_of(store, history)
    with damage(store.name):
        # A user's kernel interpolates, unless noise is stated or was learnt beside it.
        noise = 0.0 if kernels and settings["noise"] is None else settings["noise"]
        stated = None if noise in (None, LEARNT_NOISE) else np.array(noise, float)
        shape, names = settings["output_shape"], settings["outputs"]
        outputs = None if shape is None else Outputs(tuple(shape), names and tuple(names))
        problem = Problem(
            store.box,
            Design(settings["design"]),
            Settings(tuple(kernels), settings["tol"]),
            stated,
            workers,
            outputs,
            coarse,
            gradients,
            checked_signs(dict(enumerate(settings["monotone"] or ())), store.box),
        )
        goal = goal_from_json(settings["goal"])
    return Snapshot(
        store.name,
        problem,
        history,
        state,
        goal,
        queue or Planned.nothing(store.box.dim),
        settings["revision"],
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
    if not (box.copula.is_like(known.copula) if box.copula and known.copula else box.copula is known.copula):
        raise ValueError(
            f"bounds differ from those of {store.name} in how the inputs depend on each other; "
            "pass the study's own bounds, or change them with Study.edit"
        )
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


def storable_kernels(store: Store) -> tuple[AnyKernel, ...]:
    """The same, for work that can do without a callable kernel, which is not in the file."""
    return () if "function" in str(store.settings()["kernels"]) else stored_kernels(store)


def results_of(study: Snapshot) -> Results:
    return Results(study.problem, study.applying, study.state, functools.cache(lambda: model_of(study)))


def answer_of(study: Snapshot, results: Results) -> Answer:
    """To its question."""
    if not isinstance(study.goal, Question):
        raise ValueError(f"{study.name} has no question; aim it at one first, or ask its model")
    _check_results(study)
    study.goal.check(study.problem)
    return with_model(study.goal.answer(results), results.model)


def _check_results(study: Snapshot) -> None:
    if not study.applying.usable.any():
        where = "within its ranges" if study.history.usable.any() else "yet"
        raise ValueError(f"{study.name} has no finished runs {where}")


def model_of(study: Snapshot, regular: SparseGrid | None = None) -> Surrogate:
    """The model of the runs that apply. With a `regular` grid, the runs off the lattice are only checks."""
    _check_results(study)
    history, outputs = study.applying, study.problem.outputs
    assert outputs is not None
    if (is_missing := np.isnan(history.values[history.usable]).all(axis=0)).any():
        name = outputs.labels[int(np.argmax(is_missing))]
        raise ValueError(f"{study.name} has no result for the output {name!r} yet")

    lattice = None if regular is None else lattice_of(regular)
    fitted = shaped(best_model(study.problem, history, study.state, lattice), study.problem.signs)
    grid = regular if regular is not None and fitted.data.points is lattice else grid_of(fitted.data.points)
    # A model has no pending runs, so they are its first planned ones.
    is_pending = history.where(State.PENDING)
    progress = Progress(
        study.state.without_question().to_json(), Planned.join([history.runs.take(is_pending), study.queue])
    )
    record = Record(study.problem.design, history.take(~is_pending), progress)
    return assembled(Contents(grid, fitted, outputs, record))
