"""Which inputs matter: Sobol indices, or Shapley effects where the inputs depend on each other."""

from typing import Any

from .._base.checks import Array
from .._surrogate.model import Surrogate, contents_of


def indices_of(model: Surrogate) -> dict[str, Array]:
    """By their key in JSON, each with a row for every output."""
    shape = (-1, model.grid.dim)
    if contents_of(model).assumed.is_dependent:
        return {"shapley": model.shapley().reshape(shape)}
    return {key: indices.reshape(shape) for key, indices in model.sobol()._asdict().items()}


def overall(indices: dict[str, Any]) -> Any:
    """Those by which inputs are ranked, of `indices_of` or of an output's facts."""
    return indices["shapley" if "shapley" in indices else "total_order"]


def index_name(model: Surrogate) -> str:
    """What one of those is called."""
    return "Shapley effect" if contents_of(model).assumed.is_dependent else "total Sobol index"
