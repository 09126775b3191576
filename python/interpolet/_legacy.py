"""The module paths and classes that the releases' pickles name. New pickles name only `interpolet` itself."""

import io
import math
import sys
from enum import Enum
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ._answers.results import Optimum, Probability
from ._compress.combination import Combination, _Lines, _Method
from ._compress.matrix import Compression, Solution
from ._grids.grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid
from ._inputs.box import Box
from ._inputs.distributions import Distribution
from ._inputs.kinds import Log
from ._kernels.fitted import FittedKernels
from ._kernels.kernels import Anchored, Kernel, Matern, to_json
from ._posterior.calibration import Checks
from ._posterior.transforms import Transform
from ._study.store import Failure
from ._study.study import Batch, Study
from ._surrogate import modelfile
from ._surrogate.answers import Sobol
from ._surrogate.model import Surrogate, unpickled


class _Fields(SimpleNamespace):
    """Stands for each dataclass within ff43307's `model.kernels`. Their fields are the keys of format 2."""


class _Calibration(NamedTuple):
    """The rows that format 2 has."""

    scale: Any
    floor: Any
    error: Any
    noise: Any


def _as_json(field: Any) -> Any:
    if isinstance(field, _Fields):
        return {name: _as_json(value) for name, value in vars(field).items()}
    if isinstance(field, tuple):
        return [_as_json(item) for item in field]
    if isinstance(field, Anchored | Matern):
        return to_json(field)
    return field.value if isinstance(field, Enum) else None if field == math.inf else field


def _learnt(kernels: Any, knowledge: _Fields, given: bool) -> FittedKernels:
    """With the state in format 2."""
    names = ("recipes", "recipe_of", "designed", "fingerprint")
    learnt = (
        {name: _as_json(getattr(knowledge, name)) for name in names} | knowledge.settings | {"given": given}
    )
    arrays = {"stated_noise": knowledge.stated, "calibration": knowledge.calibration, **knowledge.arrays}
    arrays |= {
        f"check_{name}": array for name, array in zip(Checks._fields, knowledge.checks or (), strict=False)
    }
    present = {name: np.asarray(array) for name, array in arrays.items() if array is not None}
    modelfile.write(file := io.BytesIO(), {"learnt": learnt}, present, version=2)
    return FittedKernels(kernels, given, file.getvalue())


def _named(*classes: type) -> dict[str, Any]:
    return {kind.__name__: kind for kind in classes}


_PATHS: dict[str, dict[str, Any]] = {
    # 3fbfa7b.
    "_box": _named(Box, Log),
    "_combination": _named(Combination, _Lines, _Method),
    "_compress": _named(Compression, Solution),
    "_grids": _named(AdaptiveGrid, Grid, SparseGrid, TensorGrid),
    "_kernels": _named(Anchored, Kernel, Matern),
    "_store": _named(Failure),
    "_study": _named(Batch, Study),
    "_surrogate": _named(Sobol, Surrogate) | {"_unpickle": unpickled},
    # ff43307. It also names modules that are still there.
    "_inputs.laws": {"Law": Distribution},
    "_kernels.carrier": _named(Checks)
    | {"Calibration": _Calibration, "Knowledge": _Fields, "Learnt": _learnt},
    "_kernels.learnt": dict.fromkeys(("Approximation", "GridRecipe", "Recipe", "Sum", "Term"), _Fields)
    | {"Scale": Transform},
    "_surrogate.model": {"_unpickle": unpickled},
    "_surrogate.optima": _named(Optimum),
    "_surrogate.tails": _named(Probability),
}


def register() -> None:
    for path, names in _PATHS.items():
        module = f"{__package__}.{path}"
        vars(sys.modules.setdefault(module, ModuleType(module))).update(names)
