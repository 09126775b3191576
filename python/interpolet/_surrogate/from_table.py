"""Models of lookup tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.frames import frame_of, is_single, title_of
from .._grids.free import TableSet, checked_nodes
from .._inputs.box import Box, Range
from .._inputs.inputs import Temporal
from .._inputs.times import times_in
from .._kernels.kernels import Kernels
from .from_data import COPIES, fitted_model
from .model import Surrogate
from .tabular import Columns, columns_of, stated_noise


def fit_table(
    axes: Any,
    values: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    noise: Any = 0,
    kernel: Kernels | None = None,
    monotone: Mapping[Any, int] | None = None,
    tol: float = 1e-8,
    progress: bool | None = None,
) -> Surrogate:
    """The model of a lookup table, with any nodes along each axis.

    It is a spline, whose degree and coordinate along each axis are chosen by leaving out nodes.

    Args:
        axes: A list of 1-D arrays, or a dict of them by name; each ascends or descends. Or an xarray
            `DataArray`, which then serves as `values` too. An axis may hold dates or durations.
        values: An array with an axis for each of those, and perhaps a last one of outputs; or a dict of
            such arrays by name. NaN cells are holes.
        noise: As for `fit_data`, but by default the model passes through the cells.
        kernel: As for `fit_data`.
        monotone: As for `fit_data`. The model still passes through the cells, unless they contradict it.
        tol: As for `fit_data`.
        progress: As for `fit_data`.

    Returns:
        The model. Its box is the range of the axes.

    Raises:
        ValueError: If an axis is not monotonic, or `values` has another shape or an infinity.
        PrecisionError: If `tol` cannot be met with a given `kernel`.
        MemoryError: If the fit would not fit in memory.

    Examples:
        >>> speed, load = np.array([0.0, 1, 3, 4, 7]), np.array([30.0, 20, 10])
        >>> model = ip.fit_table({"speed": speed, "load": load}, np.outer(speed**2, load))
        >>> print(f"{model({'speed': 2, 'load': 15}):.1f}")
        60.0
    """
    if values is None:
        axes, values = _labelled_axes(axes), axes
    if isinstance(axes, str) or not hasattr(axes, "__iter__"):
        raise TypeError(f"axes must be a list or a dict of 1-D arrays, got {axes!r}")
    items: dict[Any, Any] = dict(axes) if isinstance(axes, Mapping) else dict(enumerate(axes))
    read = [_table_axis(f"axes[{key!r}]", along) for key, along in items.items()]
    nodes, ranges = [along for along, _ in read], [entry for _, entry in read]
    box = Box(dict(zip(items, ranges, strict=True)) if isinstance(axes, Mapping) else ranges)
    points = TableSet(box, nodes)
    points.require_memory(8 * (COPIES + box.dim))
    outputs = _table_values(values, points)
    if np.isfinite(outputs.values).reshape(points.size, -1).sum(axis=0).min() == 1:
        raise ValueError("values must have numbers in at least 2 cells, for each output")
    if isinstance(noise, Mapping):
        noise = {name: points.in_order(part) for name, part in noise.items()}
    elif np.ndim(noise) >= box.dim:
        noise = points.in_order(noise)
    return fitted_model(
        points, outputs, stated_noise(noise, points.shape, outputs), kernel, tol, progress, monotone
    )


def _table_axis(name: str, along: Any) -> tuple[Array, Range]:
    """Its nodes, and its entry of the bounds."""
    if (times := times_in(name, along)) is not None:
        item = Temporal.spanning(name, times)
        return checked_nodes(name, item.numbers(name, times), lambda day: item.clock.texts(day)[0]), times
    nodes = checked_nodes(name, along)
    ends = [float(nodes.min()), float(nodes.max())]
    if is_single(along):
        # Its user knows a node of single precision by the digits that are shown, which may lie outside.
        ends += [float(str(np.float32(end))) for end in ends if len(nodes) > 1]
    return nodes, (min(ends), max(ends))


def _labelled_axes(array: Any) -> dict[str, Any]:
    if not (hasattr(array, "dims") and hasattr(array, "coords")):
        raise TypeError("values is needed, unless axes is an xarray DataArray")
    if bare := [name for name in array.dims if name not in array.coords]:
        raise ValueError(f"the DataArray has no coordinates along {bare[0]!r}")
    return {str(name): array.coords[name] for name in array.dims}


def _table_values(values: Any, points: TableSet) -> Columns:
    """With an axis for each input, and a last one if there are several outputs."""
    if isinstance(values, Mapping):
        parts = [_cells(f"values[{name!r}]", table, points, 0) for name, table in values.items()]
        return Columns(parts[0] if len(parts) == 1 else np.stack(parts, axis=-1), tuple(map(str, values)))
    title, cells = title_of(values), _cells("values", values, points, 1)
    return Columns(cells, (title,) if title and cells.ndim == points.dim else None)


def _cells(name: str, values: Any, points: TableSet, extra_axes: int) -> Array:
    """A labelled array is matched by name and by coordinate."""
    values = points.in_order(values)
    cells = columns_of(name, values if frame_of(values) is None else np.asarray(values)).values
    if cells.shape[: points.dim] != points.shape or cells.ndim > points.dim + extra_axes or not cells.size:
        more = ", and perhaps a last axis of outputs" * extra_axes
        raise ValueError(f"{name} must have the axes' shape, {points.shape}{more}; got {cells.shape}")
    return cells
