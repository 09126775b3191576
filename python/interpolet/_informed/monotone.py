"""A tensor-product spline that follows a function, and has monotone coefficients.

The derivative of a B-spline series is a series of their differences, with basis functions that are nowhere
negative (de Boor, 2001, ch. X). So such a spline is monotone everywhere, and not only at some points.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._expansion.forms import Expansion, combined, selected
from .._expansion.place import Place
from .._expansion.sums import of_spline
from .._posterior.transforms import Transform

# From (m, n) unit coordinates to (m, k) numbers.
Function: TypeAlias = Callable[[Array], Array]

_CUBIC = 3
# The function is asked about this many points at a time.
_BATCH = 1 << 16
# Weights are found at about this many points.
_WEIGHED = 2048


class Axis(NamedTuple):
    """The B-splines along one input, and the `nodes` at which they interpolate."""

    degree: int
    knots: Array
    nodes: Array

    @classmethod
    def through(cls, nodes: Array, degree: int = _CUBIC) -> "Axis":
        """As smooth as it can be. A cubic one has no knot next to either end."""
        degree = min(degree, len(nodes) - 1)
        inner = nodes[1:-1] if degree == 1 else nodes[2:-2]
        return cls(degree, np.r_[[nodes[0]] * (degree + 1), inner, [nodes[-1]] * (degree + 1)], nodes)

    @classmethod
    def pinned(cls, ends: Array) -> "Axis":
        """A cubic in each cell, so that every third coefficient is the value at one of the cells' `ends`."""
        nodes = np.r_[
            (ends[:-1, None] + np.diff(ends)[:, None] * np.arange(_CUBIC) / _CUBIC).ravel(), ends[-1]
        ]
        return cls(_CUBIC, np.r_[ends[0], np.repeat(ends, _CUBIC), ends[-1]], nodes)

    def spline(self, values: Array, along: int) -> Any:
        from scipy.interpolate import make_interp_spline

        return make_interp_spline(self.nodes, values, self.degree, self.knots, axis=along)


@dataclass(frozen=True)
class MonotoneSpline:
    """It stands for a model's mean.

    Attributes:
        inputs: Those that it varies with. Each has one of the `bases`: a degree and knots.
        coefficients: With an axis for each of those, and a last one of outputs.
        transforms: The scale on which it has each output.
        limited: Whether it is too coarse to follow the model to within that one's error.
    """

    inputs: tuple[int, ...]
    bases: tuple[tuple[int, Array], ...]
    coefficients: Array
    transforms: tuple[Transform, ...]
    limited: bool

    def around(self, free: _core.Posterior) -> _core.Posterior:
        names = [transform.value for transform in self.transforms]
        return _core.monotone_posterior(free, (self.bases, self.coefficients), self.inputs, names)

    def expansion(self, place: Place) -> Expansion:
        spline = of_spline([place.unit[axis] for axis in self.inputs], self.bases, self.coefficients)
        parts = []
        for transform in dict.fromkeys(self.transforms):
            outputs = [output for output, own in enumerate(self.transforms) if own is transform]
            parts.append((transform.inverse_of(selected(spline, outputs)), outputs, 1.0))
        return combined(np.zeros(len(self.transforms)), parts)

    def stored(self) -> dict[str, Any]:
        """As JSON with arrays among it."""
        return {
            "axes": self.inputs,
            "bases": [{"degree": degree, "knots": knots} for degree, knots in self.bases],
            "coefficients": self.coefficients,
            "scales": [transform.value for transform in self.transforms],
            "limited": self.limited,
        }

    @classmethod
    def from_file(cls, stored: dict[str, Any], arrays: dict[str, Any], dim: int) -> "MonotoneSpline":
        inputs = tuple(checks.whole("an input", axis, 0, dim - 1) for axis in stored["axes"])
        bases = tuple(
            (
                checks.whole("a degree", basis["degree"], 1, _CUBIC),
                checks.finite("knots", arrays[basis["knots"]]),
            )
            for basis in stored["bases"]
        )
        coefficients = checks.finite("coefficients", arrays[stored["coefficients"]])
        shape = (*(len(knots) - degree - 1 for degree, knots in bases), len(stored["scales"]))
        if not inputs or len(inputs) != len(bases) or coefficients.shape != shape:
            raise ValueError("its monotone spline does not match its knots")
        return cls(
            inputs, bases, coefficients, tuple(map(Transform, stored["scales"])), bool(stored["limited"])
        )


def on_product(function: Function, nodes: Sequence[Array]) -> Array:
    """With an axis for each input's `nodes`, but for those that have only one; and a last one of outputs."""
    shape, parts = [len(along) for along in nodes if len(along) > 1], []
    for start in range(0, size := math.prod(shape), _BATCH):
        rows = np.arange(start, min(start + _BATCH, size))
        places = iter(np.unravel_index(rows, shape))
        columns = [along[next(places) if len(along) > 1 else 0 * rows] for along in nodes]
        parts.append(function(np.column_stack(columns)))
    return np.concatenate(parts).reshape(*shape, -1)


def interpolating(values: Array, axes: Sequence[Axis]) -> Array:
    """The coefficients of the spline through `values` at the nodes."""
    for along, axis in enumerate(axes):
        values = np.moveaxis(axis.spline(values, along).c, 0, along)
    return values


def precisions(std: Function, nodes: Sequence[Array]) -> Array:
    """1 / std² in the shape of `on_product`, from the nearest of fewer points, and bounded."""
    counts = [len(along) for along in nodes]
    while math.prod(counts) > _WEIGHED:
        counts[int(np.argmax(counts))] = (max(counts) + 1) // 2
    picks = [
        ((np.arange(count) + 0.5) * len(along) / count).astype(int)
        for along, count in zip(nodes, counts, strict=True)
    ]
    stds = on_product(std, [along[pick] for along, pick in zip(nodes, picks, strict=True)])
    flat = stds.reshape(-1, stds.shape[-1])
    stds = stds / np.maximum(flat.max(axis=0), np.finfo(float).tiny)
    weights = (stds + np.quantile(stds.reshape(flat.shape), 0.1, axis=0) + np.finfo(float).eps) ** -2.0
    varying = [(len(along), count) for along, count in zip(nodes, counts, strict=True) if len(along) > 1]
    weights = weights.reshape(*(count for _, count in varying), -1)
    return np.asarray(weights[np.ix_(*(np.arange(size) * count // size for size, count in varying))])


def rises(table: Array, axes: Sequence[int]) -> bool:
    return all(np.all(np.diff(table, axis=axis) >= 0) for axis in axes)


def envelopes(below: Array, above: Array, axes: Sequence[int]) -> tuple[Array, Array]:
    """Of the tables that rise along the `axes`: the least from `below` up, and the greatest to `above`."""
    for axis in axes:
        below = np.maximum.accumulate(below, axis)
        above = np.flip(np.minimum.accumulate(np.flip(above, axis), axis), axis)
    return below, above


def rising(table: Array, weights: Array, axes: Sequence[int]) -> Array:
    """A table close to this one that rises along the `axes`.

    Each line is fitted by weighted isotonic regression, one axis after another. A later axis may spoil an
    earlier one a little, and the mean of the two envelopes mends that.
    """
    from scipy.optimize import isotonic_regression

    table = table.copy()
    for axis in axes:
        lines, of_lines = np.moveaxis(table, axis, -1), np.moveaxis(weights, axis, -1)
        for line in map(tuple, np.argwhere((np.diff(lines) < 0).any(axis=-1))):
            lines[line] = isotonic_regression(lines[line], weights=of_lines[line]).x
    below, above = envelopes(table, table, axes)
    return below / 2 + above / 2
