"""What a model has learnt, as part of a file's header and arrays. docs/formats.md describes them."""

from typing import Any

import numpy as np

from .._base import checks
from .._grids.points import Arrays, PointSet
from .._kernels.carrier import CONSTANT, Calibration, Checks, Knowledge, Learnt
from .._kernels.kernels import AnyKernel
from .._kernels.learnt import checked_bends, recipe_from_json

_CHECK_ARRAYS = ("check_points", "check_values", "check_predicted", "check_std")
# Of a model from a design: where its rows lie on the lattice, and where runs failed.
_DESIGN_ARRAYS = ("lattice", "failures")
_TABLE_ARRAYS = ("cells", "errors", "left_out", "noise")


def to_file(kernels: Learnt) -> tuple[dict[str, Any], Arrays]:
    known = kernels.knowledge
    header = {
        "given": kernels.given,
        "recipes": [recipe.to_json() for recipe in known.recipes],
        "recipe_of": known.recipe_of,
        "designed": known.designed,
        "fingerprint": known.fingerprint,
        **known.settings,
    }
    arrays = {"stated_noise": known.stated, "calibration": known.calibration, **known.arrays}
    arrays |= dict(zip(_CHECK_ARRAYS, known.checks or (), strict=False))
    return header, {name: np.asarray(array) for name, array in arrays.items() if array is not None}


def from_file(
    stored: dict[str, Any], arrays: Arrays, points: PointSet, outputs: int
) -> tuple[Knowledge, bool]:
    """The knowledge, and whether the kernels were given. Whatever makes no sense raises."""
    recipes = tuple(recipe_from_json(recipe, points.dim) for recipe in stored["recipes"])
    recipe_of = tuple(
        checks.whole("a recipe's place", own, CONSTANT, len(recipes) - 1) for own in stored["recipe_of"]
    )
    given, stated = bool(stored["given"]), arrays.get("stated_noise")
    if len(recipe_of) != outputs * ("calibration" in arrays) or any(
        (own.kernels is None) != given for own in recipes
    ):
        raise ValueError("its recipes do not match its outputs and kernels")
    if stated is not None and not np.all(np.broadcast_to(stated, (points.size, outputs)) >= 0):
        raise ValueError("its noise is negative")

    for name in {"calibration", "cells", "errors", "noise"} & arrays.keys():
        checks.finite(name, arrays[name])
    if (
        not recipe_of
        and (stated is None or stated.any() or np.isnan(arrays["values"]).any())
        and "cells" not in arrays
    ):
        raise ValueError("it lacks its table's cells")

    calibration, found = None, None
    if "calibration" in arrays:
        calibration = Calibration(*arrays["calibration"].reshape(4, outputs))
    if "check_points" in arrays:
        at = arrays["check_points"].reshape(-1, points.dim)
        found = Checks(at, *(arrays[name].reshape(len(at), outputs) for name in _CHECK_ARRAYS[1:]))
    table = {name: arrays[name] for name in _TABLE_ARRAYS if name in arrays}
    if any(array.size != outputs * (1 if name == "noise" else points.size) for name, array in table.items()):
        raise ValueError("its cells do not match its table")
    table |= {
        name: checks.finite(name, arrays[name]).reshape(-1, points.dim)
        for name in _DESIGN_ARRAYS
        if name in arrays
    }
    settings = {} if recipe_of else {"lines": _checked_lines(stored["lines"], points.shape)}
    mark = checks.whole("fingerprint", stored["fingerprint"])
    return Knowledge(
        recipes, recipe_of, stated, bool(stored["designed"]), mark, calibration, found, settings, table
    ), given


def _checked_lines(stored: Any, shape: tuple[int, ...]) -> list[list[float]]:
    degrees, bends = zip(*stored, strict=True)
    for degree, count in zip(degrees, shape, strict=True):
        checks.whole("a degree", degree, min(count - 1, 1), min(count - 1, 5))
    return [list(line) for line in zip(degrees, checked_bends(bends, len(shape)), strict=True)]


def with_knowledge(
    kernels: tuple[AnyKernel, ...], learnt: tuple[Knowledge, bool] | None
) -> tuple[AnyKernel, ...]:
    return kernels if learnt is None else Learnt(kernels, *learnt)
