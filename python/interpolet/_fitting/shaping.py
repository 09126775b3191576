"""Makes a fitted model monotone: a spline with monotone coefficients takes the place of its mean."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .._base.checks import Array, Indices
from .._grids.free import TableSet
from .._informed import monotone
from .._informed.knots import axis_of, chosen_nodes
from .._informed.monotone import Axis, Function, MonotoneSpline
from .._posterior.observations import rms
from .._posterior.points import box_points
from .._posterior.transforms import Transform
from .model import FittedModel

# The most coefficients of a spline, for all outputs together.
_BUDGET = 1 << 17
# But each output may have this many.
_LEAST_BUDGET = 1 << 10
# The same for a table whose cells are exact. Beyond it, the longest axes are linear between their nodes.
_TABLE_BUDGET = 1 << 23
# The spline follows the model to this share of that one's error,
_FAITHFUL = 0.03
# or of its spread.
_ROUNDING = 1e-9
# Rows contradict a direction if the model goes against it by this many error bars at both ends,
_SURE = 2.5
# and by this share of the output's range.
_PLAIN = 0.02
# For exact cells, this share is enough.
_PLAIN_CELLS = 1e-9
# That is looked for on lines through at most this many rows,
_MOST_LINES = 200
# at this many points of each.
_LINE_POINTS = 17


def shaped(model: FittedModel, signs: Sequence[int]) -> FittedModel:
    """With a sign for each input, every output rises along those with 1 and falls along those with −1."""
    if not any(signs):
        return model
    transforms = model.transforms
    is_plain = np.array([transform is Transform.IDENTITY for transform in transforms])
    flips = np.array([-1 if transform is Transform.NEGATIVE_LOG else 1 for transform in transforms])

    def sizes(y: Array) -> Array:
        return np.where(is_plain, 1, np.maximum(np.abs(y), np.finfo(float).tiny))

    def levels(unit: Array) -> Array:
        """On the transformed scale, but rising with the output."""
        return np.asarray(flips * np.where(is_plain, y := model.mean(unit), np.log(sizes(y))))

    def stds(unit: Array) -> Array:
        return np.asarray(model.std(unit) / sizes(model.mean(unit)))

    if cells := _exact_cells(model):
        nodes, axes, limited = *_pinned(cells, model.data.outputs), False
    else:
        unit = box_points(model.box)
        z = levels(unit)
        centres, spreads = z.mean(axis=0), np.maximum(rms(z - z.mean(axis=0)), np.finfo(float).tiny)
        varies = np.ptp(z, axis=0) > 0
        errors = model.error_estimate / np.median(sizes(model.mean(unit)), axis=0)
        error = max(float(np.min(errors[varies] / spreads[varies], initial=1)), _ROUNDING)
        budget = max(_BUDGET // model.data.outputs, _LEAST_BUDGET)
        nodes, missed = chosen_nodes(
            lambda x: (levels(x) - centres) * varies / spreads, model.box, signs, _FAITHFUL * error, budget
        )
        axes = {at: axis_of(model.box, at, along) for at, along in enumerate(nodes) if len(along) > 1}
        limited = missed > error
    directions = [signs[at] for at in axes]
    table = _oriented(
        monotone.interpolating(monotone.on_product(levels, nodes), list(axes.values())), directions
    )
    if not monotone.rises(table, along := np.flatnonzero(directions).tolist()):
        table = monotone.rising(table, _oriented(monotone.precisions(stds, nodes), directions), along)
        if cells:
            table = _through_cells(table, levels, stds, cells, directions)
    bases = tuple((axis.degree, axis.knots) for axis in axes.values())
    coefficients = np.ascontiguousarray(flips * _oriented(table, directions))
    spline = MonotoneSpline(tuple(axes), bases, coefficients, transforms, limited)
    if limited:
        # Chords lie on one side of a curve, so the errors along many inputs add up to an offset.
        unit = box_points(model.box)
        followed = dataclasses.replace(model, spline=spline).mean(unit)
        offsets = np.mean(
            flips * levels(unit) - np.where(is_plain, followed, np.log(sizes(followed))), axis=0
        )
        spline = dataclasses.replace(spline, coefficients=coefficients + offsets)
    return dataclasses.replace(model, signs=tuple(signs), spline=spline)


def _oriented(table: Array, directions: Sequence[int]) -> Array:
    """With the falling axes reversed."""
    return np.flip(table, tuple(axis for axis, sign in enumerate(directions) if sign < 0))


def _exact_cells(model: FittedModel) -> list[Array] | None:
    """Each input's ascending unit coordinates, if the model is to pass through the cells of a table."""
    points, noise = model.data.points, model.data.noise
    if not isinstance(points, TableSet) or noise is None or noise.any():
        return None
    return [np.sort(item.unit(along)) for item, along in zip(model.box.inputs, points.nodes, strict=True)]


def _pinned(cells: list[Array], outputs: int) -> tuple[list[Array], dict[int, Axis]]:
    axes = {at: Axis.pinned(ends) for at, ends in enumerate(cells) if len(ends) > 1}
    for at in sorted(axes, key=lambda at: -len(cells[at])):
        if outputs * math.prod(len(axis.nodes) for axis in axes.values()) > _TABLE_BUDGET:
            axes[at] = Axis.through(cells[at], 1)
    return [axes[at].nodes if at in axes else ends for at, ends in enumerate(cells)], axes


def _through_cells(
    table: Array, levels: Function, stds: Function, cells: list[Array], directions: Sequence[int]
) -> Array:
    """Clips the coefficients to what the cells on either side allow, which puts those back in place."""
    along, values = (
        np.flatnonzero(directions).tolist(),
        _oriented(monotone.on_product(levels, cells), directions),
    )
    if not monotone.rises(values, along):
        # A hole has an error bar, and gives way to the cells that have none.
        bars = _oriented(monotone.on_product(stds, cells), directions)
        values = monotone.rising(values, (bars / (bars.max() or 1) + _ROUNDING) ** -2.0, along)
    steps = ((size - 1) // (count - 1) for size, count in zip(table.shape[:-1], values.shape, strict=False))
    pins = tuple(slice(None, None, step) for step in steps)
    below, above = np.full(table.shape, -np.inf), np.full(table.shape, np.inf)
    below[pins] = above[pins] = values
    return np.clip(table, *monotone.envelopes(below, above, along))


def contradictions(model: FittedModel) -> dict[int, Indices]:
    """By input, the rows that plainly go against its direction."""
    data, found = model.data, {}
    ranges = data.ranges[1] - data.ranges[0]
    for axis in np.flatnonzero(model.signs).tolist():
        sign = model.signs[axis]
        if _exact_cells(model):
            assert isinstance(data.points, TableSet)
            table = (
                sign
                * np.sign(np.diff(data.points.nodes[axis])[:1].sum())
                * data.values.reshape(*data.points.shape, -1)
            )
            is_wrong = table < np.fmax.accumulate(table, axis) - _PLAIN_CELLS * ranges
            rows = np.flatnonzero(is_wrong.any(axis=-1))
        else:
            rows = _against(model.free, axis, sign, _PLAIN * ranges)
        if len(rows):
            found[axis] = rows
    return found


def _against(free: FittedModel, axis: int, sign: int, least: Array) -> Indices:
    """The rows towards which the free model surely goes the wrong way along `axis`, by more than `least`."""
    everywhere = free.data.points.unit
    rows = np.unique(np.linspace(0, len(everywhere) - 1, _MOST_LINES).astype(np.int64))
    unit, places = (
        everywhere[rows],
        np.quantile(everywhere[:, axis], np.linspace(0, 1, _LINE_POINTS), method="nearest"),
    )
    mean, bars, is_wrong = free.mean(unit), _SURE * free.std(unit), np.zeros(len(rows), bool)
    for place in np.unique(places):
        moved = unit.copy()
        moved[:, axis] = place
        rise = sign * (place < unit[:, [axis]]) * (mean - free.mean(moved))
        is_wrong |= np.any(rise + bars + _SURE * free.std(moved) < -least, axis=1)
    return rows[is_wrong]
