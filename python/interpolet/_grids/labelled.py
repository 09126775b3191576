"""Puts the cells of a labelled table into the order of the inputs and of their nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array, Indices
from .._base.frames import Source, frame_of, is_pandas, is_xarray
from .._inputs.box import Box
from .._inputs.inputs import Input

# A label may miss its node by this share of the least spacing.
_ROUNDED = 0.01


def in_table_order(values: Any, box: Box, nodes: Sequence[Array]) -> Any:
    """Axes go by their names, and cells by their labels where those are the nodes; the rest by position."""
    if is_xarray(values):
        if set(box.names) & set(values.dims):
            return _by_dimensions(values, box, nodes)
        if values.ndim == box.dim == 2 and _is_transposed([*map(values.get_index, values.dims)], box, nodes):
            values = values.T
        for dim, item, along in zip(values.dims, box.inputs, nodes, strict=False):
            order = _places(values.indexes[dim], along, item) if dim in values.indexes else None
            values = values if order is None else values.isel({dim: order})
        return values
    if is_pandas(values):
        is_long = box.dim > 1 and set(values.index.names) == set(box.names)
        return _of_long(values, box, nodes) if is_long else _of_wide(values, box, nodes)
    if box.dim == 2 and (frame := frame_of(values)) is not None and frame.source is Source.TABLE:
        order = _places(frame.labels, nodes[1], box.inputs[1])
        return values if order is None else np.column_stack([frame[frame.names[at]] for at in order])
    return values


def _by_dimensions(array: Any, box: Box, nodes: Sequence[Array]) -> Any:
    if missing := [name for name in box.names if name not in array.dims]:
        raise ValueError(
            f"values has the dimensions {list(array.dims)}, and none for the input {missing[0]!r}"
        )
    array = array.transpose(*box.names, ...)
    for item, along in zip(box.inputs, nodes, strict=True):
        if item.name in array.coords and array.sizes[item.name] == len(along):
            order = _order(item.numbers(f"values[{item.name!r}]", array.coords[item.name]), along)
            if order is None:
                raise ValueError(f"values has other coordinates along {item.name!r} than the grid's nodes")
            array = array.isel({item.name: order}) if np.any(np.diff(order) != 1) else array
    return array


def _of_wide(frame: Any, box: Box, nodes: Sequence[Array]) -> Any:
    """A pandas series or frame, with one input down its rows and perhaps another along its top."""
    # In one input the rows are records, whose numbers survive sorting and filtering.
    if box.dim == 1 and frame.index.name is None and frame.index.dtype.kind in "iu":
        return frame
    if box.dim == frame.ndim == 2 and _is_transposed(frame.axes, box, nodes):
        frame = frame.T
    for axis, (index, item, along) in enumerate(zip(frame.axes, box.inputs, nodes, strict=False)):
        order = _places(index, along, item)
        frame = frame if order is None else frame.take(order, axis=axis)
    return frame


def _is_transposed(indexes: Sequence[Any], box: Box, nodes: Sequence[Array]) -> bool:
    """By the names of the two axes, or else by their labels."""

    def matches(axes: Sequence[Any]) -> tuple[int, int]:
        names = sum(index.name == name for index, name in zip(axes, box.names, strict=True))
        return names, sum(_places(*each) is not None for each in zip(axes, nodes, box.inputs, strict=True))

    (names, labels), (names_turned, labels_turned) = matches(indexes), matches(indexes[::-1])
    return names < names_turned if names or names_turned else labels < labels_turned == 2


def _of_long(table: Any, box: Box, nodes: Sequence[Array]) -> Any:
    """A pandas series or frame with a row for each cell, and a level of its index for each input."""
    shape, places = tuple(map(len, nodes)), []
    for item, along in zip(box.inputs, nodes, strict=True):
        codes, labels = table.index.get_level_values(item.name).factorize(use_na_sentinel=False)
        if (order := _places(labels.rename(item.name), along, item)) is None:
            raise ValueError(f"values has other labels along {item.name!r} than the grid's nodes")
        places.append(np.argsort(order)[codes])
    cells = np.ravel_multi_index(places, shape)
    if not np.array_equal(np.sort(cells), np.arange(np.prod(shape))):
        raise ValueError(f"values must have one row for each of the {np.prod(shape)} cells")
    return np.asarray(table)[np.argsort(cells)].reshape(shape + table.shape[1:])


def _places(index: Any, nodes: Array, item: Input) -> Indices | None:
    """Where each node is among some labels, if those are just the nodes, and do not only count rows."""
    is_unnamed = getattr(index, "name", None) is None
    if len(index) != len(nodes) or (is_unnamed and set(index) == set(range(len(index)))):
        return None
    try:
        return _order(item.numbers("labels", index) if item.clock else np.asarray(index, float), nodes)
    except (TypeError, ValueError):
        return None


def _order(labels: Array, nodes: Array) -> Indices | None:
    order = np.argsort(labels)[np.argsort(np.argsort(nodes))]
    slack = _ROUNDED * np.abs(np.diff(nodes)).min(initial=np.inf)
    return order if np.abs(labels[order] - nodes).max() <= slack else None
