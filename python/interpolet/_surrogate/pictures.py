"""The numbers behind a picture of a model of many rows. A picture shows no more than it has pixels."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._inputs.inputs import Input

# A long line is drawn by its extremes in this many columns.
_COLUMNS = 2000
# A line is evaluated at this many points for each place that has a row.
_POINTS_PER_ROW = 4
_MOST_MEANS = 1 << 18  # along a line
_MOST_STDS = 2000  # evenly along a line; each costs far more than a mean
# The widest gaps between rows get an error bar in their middle, however narrow they are.
_GAPS = 200
# Of rows that fall into one of these cells across a picture, one is drawn.
_CELLS_ACROSS = 600
_CELLS_UP = 400
# A map's cell has this many rows on average, so that hardly any is empty by chance.
_ROWS_PER_CELL = 12
_MOST_CELLS = 200  # along each side of a map


class Trace(NamedTuple):
    """A prediction along a line, and the ends of its band of two standard deviations."""

    x: Array
    mean: Array
    band_x: Array
    low: Array
    high: Array


def trace(line: Array, rows: Array, mean: Callable[[Array], Array], std: Callable[[Array], Array]) -> Trace:
    """Along an even `line`, or at more points if the places of the `rows` could resolve more."""
    places = np.unique(rows)
    count = min(_POINTS_PER_ROW * len(places), _MOST_MEANS)
    x = line if count <= len(line) else _uneven(line, count)
    values = mean(x)
    if len(x) <= _MOST_STDS:
        spread = std(x)
    else:
        widest = np.argsort(np.diff(places))[-_GAPS:]
        gaps = np.r_[places[widest], (places[widest] + places[widest + 1]) / 2, places[widest + 1]]
        few = np.union1d(_uneven(line, _MOST_STDS), np.clip(gaps, line[0], line[-1]))
        spread = np.interp(x, few, std(few))
    low, high = values - 2 * spread, values + 2 * spread
    if len(x) <= 4 * _COLUMNS:
        return Trace(x, values, x, low, high)
    columns = np.linspace(0, len(x) - 1, _COLUMNS * math.ceil(len(x) / _COLUMNS)).round().astype(np.int64)
    columns, each = columns.reshape(_COLUMNS, -1), np.arange(_COLUMNS)
    lowest, highest = (columns[each, pick(values[columns], axis=1)] for pick in (np.argmin, np.argmax))
    kept = np.unique(np.r_[0, lowest, highest, len(x) - 1])
    edges = x[columns[:, [0, -1]]].ravel()
    return Trace(
        x[kept], values[kept], edges, low[columns].min(axis=1).repeat(2), high[columns].max(axis=1).repeat(2)
    )


def _uneven(line: Array, count: int) -> Array:
    """Points with the ends and the spacing of `line`. Even ones might fall in step with a season."""
    steps = np.arange(count, dtype=float)
    steps[1:-1] += np.random.default_rng(0).uniform(-0.5, 0.5, count - 2)
    return np.asarray(np.interp(steps, np.linspace(0, count - 1, len(line)), line))


def visible(x: Array, y: Array) -> Indices:
    """Rows that look like all of them when drawn: every gap and every outlier stays."""
    row_in = np.full((_CELLS_ACROSS, _CELLS_UP), -1)
    row_in[_cells(x, _CELLS_ACROSS), _cells(y, _CELLS_UP)] = np.arange(len(x))
    return np.sort(row_in[row_in >= 0])


def _cells(x: Array, count: int) -> Indices:
    return np.asarray(np.minimum((x - x.min()) / (np.ptp(x) or 1) * count, count - 1), np.int64)


def empty_cells(items: list[Input], rows: Array) -> tuple[list[Array], Mask]:
    """The edges of a map's cells along its two unit coordinates, and which cells have none of the `rows`."""
    side = min(max(math.isqrt(len(rows) // _ROWS_PER_CELL), 1), _MOST_CELLS)
    units = [item.unit(x) for item, x in zip(items, rows.T, strict=True)]
    # Cells narrower than the rows' own raster would show as stripes.
    edges = [np.linspace(0, 1, min(side, max(len(np.unique(unit)) // 2, 1)) + 1) for unit in units]
    counts, *_ = np.histogram2d(np.clip(units[0], 0, 1), np.clip(units[1], 0, 1), edges)
    return edges, counts == 0
