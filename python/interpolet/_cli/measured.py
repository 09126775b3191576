"""Reads the measurements of `--match`. None gives more than one value, so no data is made up."""

import contextlib
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.curves import Along, Curve, curves_among, margins_of
from .._files.notes import listed
from .._files.table import MissingColumnError, Request, Table
from .streams import content_of, read_quietly, say, with_notes_said

# A column with this after an output's name has the standard deviations of its measurements.
STD = "_std"
# A header is looked for by each of this many outputs.
_MOST_TRIES = 200


def read_measured(path: str, outputs: Sequence[str], along: Along | None) -> dict[str, Any]:
    """`measured` and `noise`, as `calibrate` takes them."""
    args = Namespace(file=path, decimal=None, dates=None, sheet=None, lines=None)
    content, curves = content_of(args), curves_among(outputs, along)
    table = _table_with(args, content, list(curves), [along.name], rest=False) if along else None
    # A heading such as temp[0.5] also passes for temp with its units, so those come before bare curves.
    if table is None and (row := _table_with(args, content, outputs, [], rest=False)):
        pairs = _of_one_row(with_notes_said(row), outputs)
    elif table := table or (None if along else _table_with(args, content, list(curves), [], rest=True)):
        pairs = _of_curves(with_notes_said(table), curves, _axis(table, along, list(curves)))
    else:
        names = listed([repr(name) for name in curves or outputs], "or")
        axis = f"the column {along.name!r} and " if along else ""
        raise ValueError(f"--match {path}: no header has {axis}a column for {names}")

    pairs = {name: pair for name, pair in pairs.items() if not np.isnan(pair[0]).all()}
    if not pairs:
        raise ValueError(f"--match {path}: it has no measured value at the study's outputs")
    noise = {name: std for name, (_, std) in pairs.items() if not np.isnan(std).all()}
    return {"measured": {name: values for name, (values, _) in pairs.items()}, "noise": noise or None}


def count_of(measured: Any) -> int:
    parts = measured.values() if isinstance(measured, dict) else [measured]
    return sum(int(np.sum(~np.isnan(part))) for part in parts)


def _table_with(
    args: Namespace, content: bytes, names: Sequence[str], required: list[str], *, rest: bool
) -> Table | None:
    """That with any of the `names`."""
    columns = [*names, *(name + STD for name in names if name + STD not in names)]
    for name in names[:_MOST_TRIES]:
        with contextlib.suppress(MissingColumnError):
            request = Request([*required, name], [other for other in columns if other != name], rest)
            return read_quietly(args, request, content)
    return None


def _columns(table: Table, name: str, names: Sequence[str]) -> tuple[Array, Array]:
    """An output's measurements, and their standard deviations."""
    at, std = table.labels.index(name), np.full(len(table.values), np.nan)
    if np.any(is_wrong := np.isinf(table.values[:, at])):
        raise ValueError(f"{table.place(int(is_wrong.argmax()), at)}: it must be finite, or empty for a gap")
    if name + STD not in names:
        std = table.values[:, (column := table.labels.index(name + STD))]
        if np.any(is_wrong := (std <= 0) | np.isinf(std)):
            place = table.place(int(is_wrong.argmax()), column)
            raise ValueError(f"{place}: a standard deviation must be positive and finite")
    return table.values[:, at], std


def _of_one_row(table: Table, outputs: Sequence[str]) -> dict[str, tuple[Array, Array]]:
    if len(table.values) != 1:
        raise ValueError(
            f"--match {table.name}: it has {len(table.values):,} rows, and outputs that are no curves take "
            f"one; give repeats as their mean, with its standard deviation as NAME{STD}"
        )
    return {name: _columns(table, name, outputs) for name in outputs}


def _axis(table: Table, along: Along | None, curves: list[str]) -> int:
    """A model does not know what its curves lie along, so there it is the one other column."""
    if along:
        return table.labels.index(along.name)
    others = [
        name for name in table.labels if name.removesuffix(STD) not in curves and name not in table.choices
    ]
    if len(others) != 1:
        raise ValueError(
            f"--match {table.name}: beside the curves it needs one column, their places; it has {others}"
        )
    return table.labels.index(others[0])


def _of_curves(table: Table, curves: dict[str, Curve], axis: int) -> dict[str, tuple[Array, Array]]:
    pairs, x, title = {}, table.values[:, axis], table.labels[axis]
    for name, (_, places) in curves.items():
        y, std = _columns(table, name, list(curves))
        if not len(rows := np.flatnonzero(~np.isnan(y))):
            continue
        if len(unplaced := rows[~np.isfinite(x[rows])]):
            raise ValueError(f"{table.place(unplaced[0], axis)}: a measurement needs its place")
        values, noise, moves = at_places(x[rows], y[rows], std[rows], places)
        pairs[name], used = (values, noise), int(np.sum(~np.isnan(values)))
        if used < len(rows):
            say(
                f"{table.name}: {len(rows):,} measurement(s) of {name!r} give {used:,} value(s), as each of "
                f"the study's places, from {title} = {places[0]:g} to {places[-1]:g}, takes at most one"
            )
        if moves.any():
            say(
                f"{table.name}: {np.count_nonzero(moves):,} value(s) of {name!r} were moved along the "
                f"measured curve to the study's nearest place, by up to {moves.max():.3g} in {title}; "
                f"a study with --along {title}=PLACE,PLACE,... takes them as they are"
            )
    return pairs


def at_places(x: Array, y: Array, std: Array, places: Array) -> tuple[Array, Array, Array]:
    """The values, their standard deviations, and how far each was moved. Most places may have NaN.

    Repeats count as their mean. A measurement between places gives a value at the nearest one that lies
    among the measurements, read off the curve through them. No other place gets a value.
    """
    from scipy.interpolate import PchipInterpolator

    margins, nearest = margins_of(places), _nearest(places, x)
    x = np.where(np.abs(x - places[nearest]) <= margins[nearest], places[nearest], x)
    x, groups, counts = np.unique(x, return_inverse=True, return_counts=True)
    y, std = np.bincount(groups, y) / counts, np.sqrt(np.bincount(groups, std**2)) / counts

    values, noise, moves = np.full(len(places), np.nan), np.full(len(places), np.nan), np.zeros(len(places))
    among = np.flatnonzero((places >= x[0]) & (places <= x[-1]))
    if len(among) and len(within := x[(x >= places[0]) & (x <= places[-1])]):
        chosen = np.unique(among[_nearest(places[among], within)])
        sources = _nearest(x, places[chosen])
        moves[chosen], noise[chosen] = np.abs(places[chosen] - x[sources]), std[sources]
        between = PchipInterpolator(x, y)(places[chosen]) if moves.any() else np.nan
        values[chosen] = np.where(moves[chosen] > 0, between, y[sources])
    return values, noise, moves


def _nearest(rising: Array, x: Array) -> Any:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, x)
