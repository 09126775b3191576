"""All that is known of the function at particular points."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._grids.nodes import Positions
from .._grids.points import Arrays, PointSet
from .._inputs.box import Box
from .coarse import Coarse
from .history import OFF_LATTICE
from .transforms import Transform

# Values that differ by less than this share of their size differ by nothing but rounding.
ONLY_ROUNDING = 64 * np.finfo(float).eps
# What is left when numbers of size one cancel is below this.
_CANCELLED = 1e-10
# And it has no more than this many bits.
_CANCELLED_BITS = 12


@dataclass(frozen=True)
class Observations:
    """Values at some points.

    Attributes:
        values: A row for each point and a column for each output, with NaN for a hole.
        ranges: Each output's least value and its greatest, of shape (2, k).
        failed: The points at which the function failed, in the user's units.
        noise: The standard deviations, to be broadcast against the values; `None` to learn them.
        designed: Whether the points were chosen to cover the box, so that errors are meant over all of it.
        positions: Where each of some scattered points lies on a warped lattice, if any does.
        groups: Each row's group, if the user has stated them.
        wild: The values that disagree with the rest. They count as holes.
        suspects: The user's numbers of the rows that disagree, worst first, if those were sought.
        variances: That of each value's learnt noise on its transformed scale, over its output's usual one.
        coarse: The model of a cheaper solver.
        gradients: By row, output and input, in the user's units, with NaN for what is unknown.
        expendable: Whether an engine may take over the array of `values`. It then makes that read-only.
        derived: What an engine has worked out from these very values, and files keep.
        memo: The same, for what files do not keep.
    """

    points: PointSet
    values: Array
    ranges: Array
    failed: Array
    noise: Array | None = None
    designed: bool = False
    positions: Positions | None = None
    groups: Indices | None = None
    wild: Mask | None = None
    suspects: Indices | None = None
    variances: Array | None = None
    coarse: Coarse | None = None
    gradients: Array | None = None
    expendable: bool = False
    derived: Arrays = field(default_factory=dict, init=False)
    memo: dict[object, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, points: PointSet, values: Array, **known: Any) -> Self:
        rows, ranges = points.checked_values(values)
        data = cls(points, rows.reshape(points.size, -1), ranges, np.empty((0, points.dim)))
        return dataclasses.replace(data, **known)

    def holding(self, copy: Array) -> Self:
        """With a `copy` of the values, so that all that was worked out from them still holds."""
        data = dataclasses.replace(self, values=copy, expendable=False)
        data.derived.update(self.derived)
        return data

    @property
    def box(self) -> Box:
        return self.points.box

    @property
    def outputs(self) -> int:
        return int(self.values.shape[1])

    @property
    def is_on_lattice(self) -> Mask:
        """Which scattered points have `positions`."""
        return (
            np.zeros(self.points.size, bool)
            if self.positions is None
            else self.positions[:, 0] != OFF_LATTICE
        )

    def only(self, outputs: Sequence[int]) -> Self:
        """Of these outputs alone."""

        def chosen(table: Any) -> Any:
            return None if table is None else np.broadcast_to(table, self.values.shape)[:, outputs]

        by_value = {name: chosen(getattr(self, name)) for name in ("values", "noise", "wild", "variances")}
        coarse = self.coarse and dataclasses.replace(
            self.coarse, outputs=tuple(self.coarse.outputs[output] for output in outputs)
        )
        gradients = None if self.gradients is None else self.gradients[:, outputs]
        return dataclasses.replace(
            self, ranges=self.ranges[:, outputs], coarse=coarse, gradients=gradients, **by_value
        )

    def holes(self, outputs: Sequence[int]) -> Mask:
        """A column for each of the outputs."""
        holes = np.isnan(self.values[:, outputs])
        return np.asarray(holes if self.wild is None else holes | self.wild[:, outputs])

    def rows(self, *outputs: int) -> Mask:
        """Those that have any of the outputs."""
        return np.asarray(~self.holes(list(outputs)).all(axis=1))

    def columns(self, outputs: Sequence[int]) -> tuple[Array, Array | None]:
        """The values and the noise of some outputs, at the rows that have any. A hole is NaN."""
        cells = np.ix_(np.flatnonzero(self.rows(*outputs)), np.array(outputs))
        noise = None if self.noise is None else np.broadcast_to(self.noise, self.values.shape)[cells]
        values = self.values[cells]
        return values if self.wild is None else np.where(self.wild[cells], np.nan, values), noise

    def relative_variances(self, outputs: Sequence[int]) -> Array | None:
        """The `variances` that those outputs share at those rows."""
        return None if self.variances is None else self.variances[self.rows(*outputs), outputs[0]]

    def column(self, output: int) -> Array:
        return self.values[self.rows(output), output : output + 1]

    def unit_gradients(self, output: int) -> Array:
        """At its rows, along the unit coordinates. They are unknown along whole numbers and labels."""
        rows = self.rows(output)
        slopes, points = np.full((rows.sum(), self.box.dim), np.nan), self.points.points(0, len(rows))[rows]
        if self.gradients is not None:
            for axis in np.flatnonzero(self.box.continuous):
                slopes[:, axis] = self.gradients[rows, output, axis] * self.box.inputs[axis].stretch(
                    points[:, axis]
                )
        return slopes

    def alike(self, outputs: Sequence[int], transform: Transform) -> list[list[int]]:
        """The outputs in groups that can share a matrix: with the same holes, and proportional noise."""
        groups: dict[object, list[int]] = {}
        for output in outputs:
            key: list[object] = [np.packbits(self.rows(output)).tobytes()]
            if self.variances is not None:
                key.append(self.variances[:, output].tobytes())
            if self.noise is not None and (noise := self.columns([output])[1]) is not None and noise.any():
                is_plain = transform is Transform.IDENTITY
                key.append((noise / noise.max()).round(12).tobytes() if is_plain else output)
            groups.setdefault(tuple(key), []).append(output)
        return list(groups.values())


def is_constant(y: Array) -> bool:
    """Whether an output differs by nothing but rounding."""
    size = np.abs(y).max()
    if np.ptp(y) <= ONLY_ROUNDING * size:
        return True
    steps = np.ldexp(y, _CANCELLED_BITS - math.frexp(size)[1])
    # Two values may be a switch, unless they are a single rounding step.
    is_small = size < (_CANCELLED if len(np.unique(y)) > 2 else ONLY_ROUNDING)
    return bool(is_small and np.all(steps == np.rint(steps)) and len(y) > 4)


def rms(values: Array) -> Array:
    """Of each column, without overflow."""
    sizes = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    return np.asarray(sizes * np.sqrt(np.mean((values / sizes) ** 2, axis=0)))


def spread_of(y: Array) -> float:
    """The standard deviation of one column, without cancellation."""
    return float(rms(y - y[0] - np.mean(y - y[0]))[0])
