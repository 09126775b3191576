"""What else the user knows, as a study keeps it."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array, Indices
from .._base.frames import frame_of
from .._base.gradients import column_names, gradients_in
from .._errors import DataWarning, warn
from .._fitting.model import FittedModel
from .._informed.coarse_engine import MOST_FINE_RUNS
from .._informed.gradient_engine import warn_of_gradients
from .._posterior.history import History
from .._surrogate.coarse import CoarseModel
from .._surrogate.directions import warn_of_directions
from .._surrogate.outputs import Outputs
from .store import Store


def is_informed(store: Store) -> bool:
    return needs_learnt_kernel(store) or bool(store.settings()["monotone"])


def needs_learnt_kernel(store: Store) -> bool:
    settings = store.settings()
    return bool(settings["coarse"] or settings["gradients"])


def warn_of_unused(model: FittedModel, names: Sequence[str] | None) -> None:
    """`names` are the outputs'."""
    warn_of_directions(model)
    has_coarse, has_gradients = model.data.coarse is not None, model.data.gradients is not None
    if model.settings.kernels and (has_coarse or has_gradients):
        warn(DataWarning("a given kernel uses neither a coarse model nor gradients; fit without kernel"))
    elif has_coarse and has_gradients:
        warn(
            DataWarning(
                "gradients do not go with a coarse model, and were left out; use another study for them"
            )
        )
    warn_of_gradients(model.data, model.selection, names)
    if model.data.coarse is not None and model.data.points.size > MOST_FINE_RUNS:
        warn(
            DataWarning(f"coarse serves at most {MOST_FINE_RUNS:,} fine runs, so this model does without it")
        )


def keep_coarse(store: Store, coarse: CoarseModel) -> None:
    """In place of any earlier one."""
    coarse.check_inputs(store.box)
    with store.transaction():
        if store.settings()["gradients"]:
            raise ValueError(f"{store.name} has gradients, which do not go with a coarse model")
        if (settings := store.settings())["output_shape"] is not None:
            coarse.columns(Outputs(tuple(settings["output_shape"])).named(settings["outputs"]))
        store.keep_coarse(coarse.content)
        store.update_settings(coarse=True)
    coarse.warn_of_ranges(store.box)


def expect_gradients(store: Store) -> None:
    if store.settings()["coarse"]:
        raise ValueError(f"{store.name} has a coarse model, which does not go with gradients")
    store.keep_gradients(np.empty(0, np.int64), np.empty(0))


def keep_told_gradients(store: Store, ids: Indices, results: Any) -> None:
    """Those in the columns of `results` that are named dOUTPUT/dINPUT, unless they are outputs themselves."""
    outputs, frame = store.settings()["outputs"] or (), frame_of(results, is_row=len(ids) == 1)
    names = [name for name in column_names(outputs, store.box.names) if name not in outputs]
    if frame is not None and (columns := {name: frame[name] for name in names if name in frame}):
        gradients = gradients_in("values", columns, len(ids), outputs, store.box.names)
        if (are_known := np.isfinite(gradients).any(axis=(1, 2))).any():
            store.keep_gradients(ids[are_known], gradients[are_known])


def gradients_of(store: Store, history: History) -> dict[bytes, Array] | None:
    """As a `Problem` has them."""
    if not store.settings()["gradients"]:
        return None
    known = store.gradients().items()
    return {history.runs.points[run - 1].tobytes(): each for run, each in known if run <= history.size}


def coarse_of(store: Store) -> CoarseModel | None:
    with store.transaction(write=False):
        if not store.settings()["coarse"]:
            return None
        content = store.coarse()
    return _read(content, store.name)


@functools.lru_cache(maxsize=1)
def _read(content: bytes, name: str) -> CoarseModel:
    """Every batch asks for it, and loading conditions it again."""
    return CoarseModel.read(content, name)
