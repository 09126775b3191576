"""Plots of models, grids and compressed matrices. They need Matplotlib: the `plot` extra.

Each helper draws on `ax`, or on a new figure, and returns the axes. Inputs and outputs are given by
name or by index.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks as _checks
from ._base.checks import Array
from ._compress.matrix import CompressedMatrix
from ._errors import optional
from ._fitting.convergence import convergence as curve_of
from ._grids.free import FreeSet
from ._grids.grids import Grid, point_set
from ._grids.nodes import END, levels_of
from ._inputs.ticks import as_text as _text
from ._inputs.ticks import label_input as _label_input
from ._inputs.ticks import plotted as _plotted
from ._surrogate import pictures as _pictures
from ._surrogate.model import Runs, Surrogate, contents_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["checks", "contour", "convergence", "grid", "pattern", "slice", "sobol"]

# More points than these only blacken a plot.
_MOST_POINTS = 20_000
_MOST_NUMBERS = 1 << 22  # in one batch of predictions
_MOST_COORDINATES = 1 << 26  # of rows that are looked at
_SLICE_POINTS = 401  # along a slice
_CONTOUR_POINTS = 101  # along each side of a contour plot
_MOST_CONTOUR_POINTS = 400  # the same, for a map of many rows
# More rows than these would hide a map, which then shows where there are none.
_MOST_DOTS = 2000
_VEIL = 0.45  # the opacity of the white over those places
# A slice with more runs than this shows none of a grid's, and rows of data as small dots.
_MOST_MARKERS = 200
# A pattern's side in pixels, at most: each pixel must still show in a figure of the usual size.
_PIXELS = 260


def checks(model: Surrogate, *, output: int | str = 0, ax: Axes | None = None) -> Axes:
    """The model's `checks`: each prediction ± 2 `std`, against the real result that it was made without.

    Args:
        model: The model.
        output: The output, by name or index.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the model has no such output, or no checks of it.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> model = ip.fit(lambda x: np.sin(9 * x[:, 0] * x[:, 1]), [(0, 1), (0, 1)], budget=20)
        >>> ip.plot.checks(model).get_xlabel()
        'actual y'
    """
    (column, name), checked = _output(model, output), model.checks
    actual, predicted, std = (
        np.empty((3, 0))
        if checked is None
        else (field.reshape(len(field), -1)[:, column] for field in checked[1:])
    )
    if not len(rows := np.flatnonzero(np.isfinite(predicted + actual))):
        raise ValueError(
            f"the model has no checks of {name!r}: it is constant, or every run lies on its grid"
        )
    covered = np.mean(np.abs(predicted - actual)[rows] <= 2 * std[rows])
    ax, shown = _axes(ax), rows[:: -(-len(rows) // (2 * _MOST_MARKERS))]
    ax.axline((actual[rows[0]], actual[rows[0]]), slope=1, color="0.6", linewidth=1)
    ax.errorbar(
        actual[shown], predicted[shown], 2 * std[shown], fmt="o", markersize=3, elinewidth=0.7, alpha=0.7
    )
    ax.text(0.03, 0.97, f"{covered:.0%} of {len(rows):,} within 2 std", transform=ax.transAxes, va="top")
    ax.set(xlabel=_text(f"actual {name}"), ylabel="predicted without that run")
    return ax


def slice(
    model: Surrogate,
    input: int | str = 0,
    *,
    output: int | str = 0,
    at: ArrayLike | Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The prediction along one input through the point `at`, ± 2 `std`, with the runs on that line.

    A long series is drawn by its extremes in each of 2,000 columns, so fast seasons show as a ribbon.

    Args:
        model: The model.
        input: The input, by name or index.
        output: The output, by name or index.
        at: The point at which the other inputs are held, or some of them by name; by default their medians.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the model has no such input or output.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> model = ip.fit(lambda x: x[:, 0] + 2 * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=3)
        >>> ip.plot.slice(model, "b").get_xlabel()
        'b'
    """
    axis, base = _checks.index_of("input", input, model.grid.names), _base(model, at)
    column, name = _output(model, output)
    box = contents_of(model).fitted.box
    item, line = box.inputs[axis], box.line(axis, _SLICE_POINTS)

    def along(answer: Callable[[Array], Any]) -> Callable[[Array], Array]:
        def at_places(x: Array) -> Array:
            points = np.tile(base, (len(x), 1))
            points[:, axis] = x
            return _answers(model, answer, points, column)

        return at_places

    ax, data = _axes(ax), _rows(model, column)
    if len(line) < _SLICE_POINTS:
        mean, std = along(model)(line), along(model.std)(line)
        ax.errorbar(_plotted(item, line), mean, 2 * std, fmt="o", capsize=3, label="prediction ± 2 std")
    else:
        is_series = data is not None and box.continuous[axis] and np.count_nonzero(box.continuous) <= 2
        places = data.points[:, axis] if data is not None and is_series else line[:0]
        x, mean, band_x, low, high = _pictures.trace(line, places, along(model), along(model.std))
        ax.fill_between(_plotted(item, band_x), low, high, alpha=0.25, linewidth=0, label="± 2 std")
        ax.plot(_plotted(item, x), mean, linewidth=None if len(x) <= _MOST_DOTS else 0.6, label="prediction")
    runs, values = _runs_on_line(model, data, base, axis, column)
    if 0 < len(runs) <= _MOST_MARKERS:
        ax.plot(_plotted(item, runs), values, "k.", markersize=5, label="runs" if data is None else "rows")
    elif len(runs) and data is not None:
        shown = _pictures.visible(item.unit(runs), values)
        style: dict[str, Any] = {"markersize": 3 if len(runs) <= _MOST_DOTS else 1.5, "markeredgewidth": 0}
        x = _plotted(item, runs[shown])
        ax.plot(x, values[shown], ".", color="0.45", zorder=0.9, rasterized=True, label="rows", **style)
    _label_input(ax, "x", box.inputs[axis])
    ax.set_ylabel(_text(name))
    return ax


def contour(
    model: Surrogate,
    inputs: tuple[int | str, int | str] = (0, 1),
    *,
    output: int | str = 0,
    at: ArrayLike | Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The prediction over two inputs through the point `at`, with all runs projected onto them.

    Past 2,000 rows of data it draws none, and is paler where there are none.

    Args:
        model: The model.
        inputs: Two inputs, by name or index.
        output: The output, by name or index.
        at: The point at which the other inputs are held, or some of them by name; by default their medians.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the model has no such input or output.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> model = ip.fit(lambda x: x[:, 0] + 2 * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=3)
        >>> ip.plot.contour(model, ("b", "a")).get_ylabel()
        'a'
    """
    (first, second), (column, name) = _pair(model.grid, inputs), _output(model, output)
    box = contents_of(model).fitted.box
    data, side = _rows(model, column), _CONTOUR_POINTS
    count = 0 if data is None else len(data.points)
    if np.count_nonzero(box.continuous) <= 2:
        side = min(max(side, 2 * math.isqrt(count)), _MOST_CONTOUR_POINTS)
    x, y = np.meshgrid(*(box.line(axis, side) for axis in (first, second)))
    points = np.tile(_base(model, at), (x.size, 1))
    points[:, first], points[:, second] = x.ravel(), y.ravel()
    ax, z = _axes(ax), _answers(model, model, points, column).reshape(x.shape)
    x, y = _plotted(box.inputs[first], x), _plotted(box.inputs[second], y)
    filled: Any
    if box.continuous[[first, second]].all() and count <= _MOST_DOTS:
        filled = ax.contourf(x, y, z, levels=16)
    else:
        filled = ax.pcolormesh(x, y, z, shading="nearest", rasterized=count > _MOST_DOTS)
    ax.figure.colorbar(filled, ax=ax, label=_text(name))
    if data is None or count <= _MOST_DOTS:
        _scatter(ax, model, (first, second), color="white", edgecolors="black", linewidths=0.3)
    else:
        _veil(ax, model, data.points, (first, second))
    return ax


def grid(
    source: Grid | Surrogate, inputs: tuple[int | str, int | str] = (0, 1), *, ax: Axes | None = None
) -> Axes:
    """The points of a grid, or the runs of a model, projected onto two inputs; with one input, by level.

    Args:
        source: A grid or a model.
        inputs: Two inputs, by name or index.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If it has no such input.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> ip.plot.grid(ip.SparseGrid([(0, 1)], 4)).get_ylabel()
        'level'
    """
    design = source.grid if isinstance(source, Surrogate) else source
    if point_set(design).dim > 1:
        pair, ax = _pair(design, inputs), _axes(ax)
        _scatter(ax, source, pair, linewidths=0)
        return ax
    ax = _axes(ax)
    x = next(design.chunks(_MOST_POINTS))
    unit = point_set(design).box.queries(x, design.levels, "clip").unit
    ax.scatter(
        _plotted(point_set(design).box.inputs[0], x[:, 0]),
        levels_of(np.rint(unit[:, 0] * END).astype(np.int64)),
        s=8,
    )
    _label_input(ax, "x", point_set(design).box.inputs[0])
    ax.set_ylabel("level")
    return ax


def convergence(model: Surrogate, *, output: int | str = 0, ax: Axes | None = None) -> Axes:
    """The estimated RMS error against the number of runs, as the model's grid grew.

    Args:
        model: The model.
        output: The output, by name or index.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the model has no such output.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> model = ip.fit(lambda x: x[:, 0] + 2 * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=3)
        >>> ip.plot.convergence(model).get_xlabel()
        'runs'
    """
    column, name = _output(model, output)
    counts, errors = curve_of(contents_of(model).fitted, column)
    ax = _axes(ax)
    ax.plot(counts, errors, "o-")
    ax.set(
        xscale="log",
        yscale="log" if 0 < min(errors) < np.inf else "linear",
        xlabel="runs",
        ylabel=_text(f"estimated RMS error of {name}"),
    )
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set_xticks(counts[::2], [str(count) for count in counts[::2]])
    ax.grid(alpha=0.3)
    return ax


def sobol(model: Surrogate, *, output: int | str = 0, most: int = 20, ax: Axes | None = None) -> Axes:
    """Bars of the first-order and total Sobol indices, for the `most` important inputs.

    Inputs that depend on each other have none, so there the bars are their Shapley effects.

    Args:
        model: The model.
        output: The output, by name or index.
        most: How many inputs to show.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the model has no such output.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> model = ip.fit(lambda x: x[:, 0] + 2 * x[:, 1], {"a": (0, 1), "b": (0, 1)}, level=3)
        >>> [label.get_text() for label in ip.plot.sobol(model).get_yticklabels()]
        ['b', 'a']
    """
    column, name = _output(model, output)
    if contents_of(model).assumed.is_dependent:
        bars = {"Shapley effect": model.shapley(column)}
    else:
        first, total = (part.reshape(-1, model.grid.dim)[column] for part in model.sobol())
        bars = {"total": total, "first order": first}
    order = np.argsort(-next(iter(bars.values())), kind="stable")[: _checks.whole("most", most, 1)]
    ax, rows, height = _axes(ax), np.arange(len(order)), 0.8 / len(bars)
    for place, (label, shares) in enumerate(bars.items()):
        ax.barh(rows + height * (place - (len(bars) - 1) / 2), shares[order], height, label=label)
    ax.set_yticks(
        rows, [_text(model.grid.names[axis]) for axis in order], fontsize="small" if len(order) > 12 else None
    )
    shown = f" ({len(order)} of {model.grid.dim} inputs)" if len(order) < model.grid.dim else ""
    ax.set(
        ylim=(len(order) - 0.4, -0.6), xlim=(0, None), xlabel=_text(f"share of the variance of {name}{shown}")
    )
    ax.legend(loc="lower right")
    return ax


def pattern(matrix: CompressedMatrix, *, ax: Axes | None = None) -> Axes:
    """The entries that a compressed matrix keeps, coloured by their diagonally scaled size.

    Args:
        matrix: A result of `compress`.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `matrix` is anything else.
        ImportError: If Matplotlib is not installed.

    Examples:
        >>> len(ip.plot.pattern(ip.compress(ip.Matern(0.5), 6)).images)
        1
    """
    if not isinstance(matrix, CompressedMatrix):
        raise TypeError(f"matrix must come from compress, got {type(matrix).__name__}")
    entries, size = matrix.to_scipy().tocoo(), matrix.shape[0]
    roots = np.sqrt(np.abs(entries.diagonal()))
    pixels = min(size, _PIXELS)
    image = np.zeros((pixels, pixels))
    np.maximum.at(
        image,
        (entries.row.astype(np.int64) * pixels // size, entries.col.astype(np.int64) * pixels // size),
        np.abs(entries.data) / (roots[entries.row] * roots[entries.col]),
    )
    ax = _axes(ax)
    drawn = ax.imshow(
        np.ma.log10(image), cmap="viridis_r", interpolation="nearest", extent=(0, size, size, 0)
    )
    ax.figure.colorbar(drawn, ax=ax, label="log₁₀ of the scaled entry")
    ax.set_title(f"{matrix.nnz / size:.1f} entries a row of {size:,}")
    return ax


def _axes(ax: Axes | None) -> Axes:
    new: Axes = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax
    return new


def _output(model: Surrogate, which: int | str) -> tuple[int, str]:
    names = contents_of(model).outputs.labels
    return (column := _checks.index_of("output", which, names)), names[column]


def _pair(design: Grid, inputs: tuple[int | str, int | str]) -> tuple[int, int]:
    if (
        design.dim < 2
        or len(pair := [_checks.index_of("inputs", which, design.names) for which in inputs]) != 2
        or pair[0] == pair[1]
    ):
        raise ValueError(f"inputs must be two different ones of {list(design.names)}, got {inputs!r}")
    return pair[0], pair[1]


def _base(model: Surrogate, at: ArrayLike | Mapping[str, Any] | None) -> Array:
    box = contents_of(model).fitted.box
    assumed = contents_of(model).assumed
    medians = assumed.from_unit(assumed.drawn(np.full((1, box.dim), 0.5)))
    medians = medians if assumed is box else np.clip(medians, *box.limits.T)
    if isinstance(at, Mapping) and at.keys() <= set(box.names):
        at = box.shown_point(medians[0]) | dict(at)
    point = medians if at is None else box.points_in(at)[0]
    if point.size != box.dim:
        raise ValueError(f"at must be one point, got shape {point.shape}")
    return point.ravel()


def _answers(model: Surrogate, answer: Callable[[Array], Any], points: Array, column: int) -> Array:
    """One output of `answer`, in batches: a model may have very many outputs."""
    size = max(_MOST_NUMBERS // contents_of(model).outputs.count, 1)
    batches = (points[start : start + size] for start in range(0, len(points), size))
    return np.concatenate([answer(batch).reshape(len(batch), -1)[:, column].copy() for batch in batches])


def _rows(model: Surrogate, column: int) -> Runs | None:
    """Those that have the output, if the model is one of data, and not of a grid or a campaign."""
    is_data = isinstance(point_set(model.grid), FreeSet) and contents_of(model).record is None
    if not is_data or model.grid.size * model.grid.dim > _MOST_COORDINATES:
        return None
    values = model.values.reshape(model.grid.size, -1)[:, column]
    return Runs(model.grid.points[~np.isnan(values)], values[~np.isnan(values)])


def _runs_on_line(
    model: Surrogate, data: Runs | None, base: Array, axis: int, column: int
) -> tuple[Array, Array]:
    """The runs that differ from `base` along one input alone, and one output there."""
    points = next(model.grid.chunks(_MOST_POINTS)) if data is None else data.points
    rows = np.flatnonzero(np.delete(points == base, axis, axis=1).all(axis=1))
    if data is not None:
        return points[rows, axis], data.values[rows]
    # A model that large has no noise to speak of, and rebuilding its values would take long.
    values = model.values[rows] if model.grid.size <= 500 * _MOST_POINTS else model(points[rows])
    return points[rows, axis], values.reshape(len(rows), contents_of(model).outputs.count)[:, column]


def _some_points(design: Grid) -> Array:
    """A grid's first points lie all over its box, but rows of data may be sorted."""
    if not isinstance(point_set(design), FreeSet) or design.size * design.dim > _MOST_COORDINATES:
        return next(design.chunks(_MOST_POINTS))
    return design.points[np.random.default_rng(0).permutation(design.size)[:_MOST_POINTS]]


def _veil(ax: Axes, model: Surrogate, rows: Array, pair: tuple[int, int]) -> None:
    """Makes a map paler where it has no rows. A table has some everywhere, however far apart."""
    box = contents_of(model).fitted.box
    items = [box.inputs[axis] for axis in pair]
    edges, is_empty = _pictures.empty_cells(items, rows[:, pair])
    if is_empty.any() and box.continuous[list(pair)].all() and not point_set(model.grid).fills_box:
        x, y = (
            _plotted(box.inputs[axis], box.along(axis, unit)) for axis, unit in zip(pair, edges, strict=True)
        )
        white = np.ones((*is_empty.T.shape, 4))
        white[..., 3] = _VEIL * is_empty.T
        ax.pcolormesh(x, y, white, rasterized=True)
        frame = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 2}
        ax.text(0.98, 0.02, "paler: no rows", transform=ax.transAxes, ha="right", size="small", bbox=frame)
    _label_input(ax, "x", items[0])
    _label_input(ax, "y", items[1])


def _scatter(ax: Axes, source: Grid | Surrogate, pair: tuple[int, int], **style: Any) -> None:
    design = source.grid if isinstance(source, Surrogate) else source
    points = np.unique(_some_points(design)[:, pair], axis=0)
    box = point_set(design).box

    def places(rows: Array) -> list[Any]:
        return [_plotted(box.inputs[axis], x) for axis, x in zip(pair, rows.T, strict=True)]

    x, y = places(points)
    ax.scatter(x, y, s=float(np.clip(3000 / len(points), 1.5, 16)), clip_on=False, **style)
    if isinstance(source, Surrogate) and len(failed := source.failed):
        ax.plot(*places(failed[:, pair]), "rx", markersize=5, clip_on=False, label="failed")
        ax.legend(loc="best", fontsize="small", handlelength=1, handletextpad=0.3)
    _label_input(ax, "x", box.inputs[pair[0]])
    _label_input(ax, "y", box.inputs[pair[1]])
