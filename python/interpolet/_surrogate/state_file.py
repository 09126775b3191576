"""A fitted state as part of a file's header and arrays. docs/formats.md describes them."""

from typing import Any

import numpy as np

from .._base import checks
from .._fitting.engines import BY_NAME
from .._fitting.model import Calibrated, FittedModel
from .._fitting.state import FittedState
from .._grids.points import Arrays
from .._informed.monotone import MonotoneSpline
from .._inputs.box import Box
from .._posterior.calibration import Calibration, Checks
from .._posterior.interface import CONSTANT, Selection
from .._posterior.observations import Observations
from .modelfile import naming_arrays

_CHECK_ARRAYS = ("check_points", "check_values", "check_predicted", "check_std")
_TABLE_ARRAYS = ("cells", "errors", "left_out", "noise")
_OF_ROWS = {"groups": np.int64, "wild": bool, "suspects": np.int64, "variances": float}
# Before format 3, a calibration has only its first rows.
_FORMAT_2_ROWS = 4


def is_plain(model: FittedModel) -> bool:
    """Whether its grid, values and kernels say all."""
    return model.calibrated is None and all(
        hyper.are_only_kernels for hyper in model.selection.hyperparameters
    )


def to_file(state: FittedState, *, given: bool) -> tuple[dict[str, Any], Arrays]:
    assert state.selection is not None
    learnt = {
        "given": given,
        "recipes": [{"engine": hyper.engine} | hyper.to_json() for hyper in state.selection.hyperparameters],
        "recipe_of": state.selection.places,
        "designed": state.designed,
    }
    calibration, held_out = state.calibrated or (None, None)
    arrays = {"stated_noise": state.noise, "lattice": state.positions, "failed_points": state.failed}
    optional = {
        **arrays,
        "calibration": calibration,
        **dict(zip(_CHECK_ARRAYS, held_out or (), strict=False)),
    }
    present = {name: np.asarray(array) for name, array in optional.items() if array is not None}
    header: dict[str, Any] = {"learnt": learnt}
    if state.coarse is not None:
        header["coarse"] = {"outputs": state.coarse.outputs}
        present["coarse_bytes"] = np.frombuffer(state.coarse.content, np.uint8)
    if state.spline is not None:
        header["monotone"] = naming_arrays(
            {"signs": state.signs} | state.spline.stored(), "monotone", present
        )
    return header, present | state.derived | state.of_rows


def from_file(header: dict[str, Any], arrays: Arrays, box: Box) -> FittedState:
    """Without its coarse model. Whatever makes no sense raises."""
    learnt, dim, failed = header["learnt"], box.dim, arrays.get("failed_points")
    if "failed_units" in arrays:
        failed = box.from_unit(checks.finite("failures", arrays["failed_units"]).reshape(-1, dim).clip(0, 1))
    hypers = tuple(
        BY_NAME[stored["engine"]].hyperparameters.from_json(stored, dim, given=bool(learnt["given"]))
        for stored in learnt["recipes"]
    )
    places = tuple(checks.whole("a place", place, CONSTANT, len(hypers) - 1) for place in learnt["recipe_of"])
    for name in {"calibration", "cells", "errors", "noise", "lattice"} & arrays.keys():
        checks.finite(name, arrays[name])
    calibrated, held_out = None, None
    if "check_points" in arrays:
        points = arrays["check_points"].reshape(-1, dim)
        held_out = Checks(
            points, *(arrays[name].reshape(len(points), len(places)) for name in _CHECK_ARRAYS[1:])
        )
    if "calibration" in arrays:
        rows = arrays["calibration"].reshape(-1, len(places))
        if len(rows) not in (_FORMAT_2_ROWS, len(Calibration._fields)):
            raise ValueError("its calibration does not match its outputs")
        calibration = Calibration.of(*rows) if len(rows) == _FORMAT_2_ROWS else Calibration._make(rows)
        calibrated = Calibrated(calibration, held_out)
    signs, spline = tuple[int, ...](), None
    if stored := header.get("monotone"):
        signs = tuple(checks.whole("a sign", sign, -1, 1) for sign in stored["signs"])
        spline = MonotoneSpline.from_file(stored, arrays, dim)
    return FittedState(
        Selection(hypers, places),
        noise=arrays.get("stated_noise"),
        positions=arrays["lattice"].reshape(-1, dim).astype(np.int32) if "lattice" in arrays else None,
        designed=bool(learnt["designed"]),
        failed=failed,
        derived={name: arrays[name] for name in _TABLE_ARRAYS if name in arrays},
        calibrated=calibrated,
        signs=signs,
        spline=spline,
        of_rows={
            name: checks.finite(name, arrays[name]).astype(kind)
            for name, kind in _OF_ROWS.items()
            if name in arrays
        }
        | (
            {"gradients": checks.with_holes("gradients", arrays["gradients"])}
            if "gradients" in arrays
            else {}
        ),
    )


def check_against(state: FittedState, data: Observations) -> None:
    """Raises unless a file's state suits the file's own values."""
    assert state.selection is not None
    hypers, places = state.selection.hyperparameters, state.selection.places
    if state.noise is not None and not np.all(np.broadcast_to(state.noise, data.values.shape) >= 0):
        raise ValueError("its noise is negative")
    if any(
        array.size != data.outputs * (1 if name == "noise" else len(data.values))
        for name, array in state.derived.items()
    ):
        raise ValueError("its cells do not match its table")
    shapes = {"groups": data.values.shape[:1], "wild": data.values.shape, "variances": data.values.shape}
    shapes["gradients"] = (*data.values.shape, data.box.dim)
    if any(array.shape != shapes.get(name, (array.size,)) for name, array in state.of_rows.items()):
        raise ValueError("what it knows of its rows does not match them")
    if not np.all(state.of_rows.get("variances", 1) > 0):
        raise ValueError("its noise is negative")
    if state.spline is not None and (len(state.signs), len(state.spline.transforms)) != (
        data.box.dim,
        data.outputs,
    ):
        raise ValueError("its monotone spline does not match its inputs and outputs")
    if state.coarse is not None and len(state.coarse.outputs) != data.outputs:
        raise ValueError("its coarse model does not match its outputs")
    if state.calibrated is not None:
        if len(places) != data.outputs or not all(hyper.transferable for hyper in hypers):
            raise ValueError("its hyperparameters do not match its outputs")
    elif len(hypers) != 1 or hypers[0].transferable or not data.points.shape or set(places) != {0}:
        raise ValueError("it lacks its calibration")
    elif (
        state.noise is None or state.noise.any() or np.isnan(data.values).any()
    ) and "cells" not in state.derived:
        raise ValueError("it lacks its table's cells")
