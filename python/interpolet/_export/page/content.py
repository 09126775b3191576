"""All that a page knows of a model besides its predictions, as JSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._answers.coverage import UNSURE
from ..._base.checks import Array
from ..._base.curves import LONG_CURVE, Along, Curve, curves_among, grouped, scale_of
from ..._inputs.box import Box
from ..._inputs.inputs import Input
from ..._inputs.times import Kind
from ..._posterior.observations import spread_of
from ..._surrogate.model import Surrogate, contents_of
from .bars import bars_of
from .probes import Reach
from .runs import CarriedRuns, ties_of


def content_of(model: Surrogate, along: Along | None = None, start: Array | None = None) -> dict[str, Any]:
    """The sliders `start` at that point; by default at the inputs' medians."""
    contents, runs = contents_of(model), CarriedRuns.of(model)
    box, labels = contents.fitted.box, contents.outputs.labels
    start = np.clip(_medians(contents.assumed) if start is None else start, *box.limits.T)
    views = np.array([_view(box, axis, start[axis]) for axis in range(box.dim)])
    worked = box.to_unit(runs.points[: len(runs.values)])
    reach = Reach(box.to_unit(start[None])[0], worked, box.to_unit(views.T).T)
    return {
        "inputs": list(map(_input, box.inputs, box.limits, views)),
        "start": start.tolist(),
        "outputs": _outputs(labels, curves_among(labels, along, LONG_CURVE)),
        "along": along.name if along else "place",
        "spreads": [_spread(column[~np.isnan(column)]) for column in runs.values.T],
        "unsure": UNSURE,
        "runs": runs.to_json(),
        "ties": ties_of(model),
        "bars": bars_of(model, reach),
    }


def _spread(values: Array) -> float:
    return spread_of(values[:, None]) if len(values) else 0.0


def _medians(box: Box) -> Array:
    return np.asarray(box.from_unit(box.drawn(np.full((1, box.dim), 0.5)))[0])


def _view(box: Box, axis: int, start: float) -> tuple[float, float]:
    """A slider's ends. It leaves out a distribution's far tails, which its number field still takes."""
    item = box.inputs[axis]
    low, high = box.limits[axis] if box.continuous[axis] else (item.low, item.high)
    if not item.is_bounded:
        low, high = box.line(axis, 2)
    return min(low, start), max(high, start)


def _input(item: Input, limits: Array, view: Array) -> dict[str, Any]:
    entry = {"name": item.name, "kind": _kind(item), "description": str(item), "view": view.tolist()}
    entry |= {"low": item.low, "high": item.high, "log": item.log, "core": item.core}
    entry |= {"limits": (limits if item.count == np.inf else view).tolist()}
    if item.clock:
        entry |= {"origin": item.clock.origin, "zoned": item.clock.kind is Kind.ZONED}
    return entry | {"labels": list(map(str, item.labels))}


def _kind(item: Input) -> str:
    if item.is_fixed:
        return "fixed"
    if item.clock:
        return "duration" if item.clock.kind is Kind.DURATION else "date"
    if item.labels:
        return "choice"
    return "number" if item.count == np.inf else "whole"


def _outputs(labels: tuple[str, ...], curves: Mapping[str, Curve]) -> list[dict[str, Any]]:
    """A curve is one output."""
    outputs = []
    for name, columns in grouped(labels, curves).items():
        if name in curves:
            places = curves[name].places
            is_log = scale_of(places) == "log"
            outputs.append({"name": name, "columns": columns, "places": places.tolist(), "log": is_log})
        else:
            outputs += [{"name": name, "columns": [column]} for column in columns]
    return outputs
