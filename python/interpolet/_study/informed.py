"""What else the user knows, as a study keeps it."""

import functools

from .._errors import DataWarning, warn
from .._fitting.model import FittedModel
from .._informed.coarse_engine import MOST_FINE_RUNS
from .._surrogate.coarse import CoarseModel
from .._surrogate.outputs import Outputs
from .store import Store


def is_informed(store: Store) -> bool:
    return bool(store.settings()["coarse"])


def warn_of_unused(model: FittedModel) -> None:
    if model.data.coarse is not None and model.data.points.size > MOST_FINE_RUNS:
        warn(
            DataWarning(f"coarse serves at most {MOST_FINE_RUNS:,} fine runs, so this model does without it")
        )


def keep_coarse(store: Store, coarse: CoarseModel) -> None:
    """In place of any earlier one."""
    coarse.check_inputs(store.box)
    with store.transaction():
        if (settings := store.settings())["output_shape"] is not None:
            coarse.columns(Outputs(tuple(settings["output_shape"])).named(settings["outputs"]))
        store.keep_coarse(coarse.content)
        store.update_settings(coarse=True)
    coarse.warn_of_ranges(store.box)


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
