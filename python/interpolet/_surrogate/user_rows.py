"""From the rows that a user has passed to the observations that are fitted, and back to their numbers."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices
from .._errors import warn
from .._fitting.model import FittedModel
from .._grids.free import ScatteredSet, checked_points
from .._inputs.box import Box, Range
from .._inputs.inputs import Flag
from .._inputs.kinds import Choice
from .._inspection.remarks import RowsWarning, column_names, listed
from .._inspection.table import Table, remark_on_layout
from .._posterior.observations import Observations
from .tabular import Columns

# Without bounds, queries may lie this share of the data's range outside it.
_MARGIN = 0.1


class Inspected(NamedTuple):
    """Observations, the user's `numbers` of their rows, the rows found `false`, and the outputs' names."""

    data: Observations
    numbers: Indices
    false: Indices
    outputs: list[str]

    def with_suspects(self, model: FittedModel) -> FittedModel:
        """It names the wild values that the fit has found."""
        found, wild = model.data.suspects, model.data.wild
        if found is None and not len(self.false):
            return model
        rows = self.numbers[:0] if found is None else self.numbers[found]
        if wild is not None:
            names = listed([self.outputs[output] for output in np.flatnonzero(wild.any(axis=0))])
            what = f"<rows>: the value of {names} is far from what all other rows predict, and was left out"
            warn(RowsWarning(f"{what}; see suspects. Correct it, or pass noise=0 to keep it", rows))
        suspects = np.r_[self.false, rows[~np.isin(rows, self.false)]]
        return dataclasses.replace(model, data=dataclasses.replace(model.data, suspects=suspects))


class UserRows(NamedTuple):
    """A user's table, as numbers.

    Attributes:
        box: The user's. The rows within it are all meant as rows.
        entries: Without one, the bounds that the columns of labels and of times make, by input.
        truths: Whether some column came as True and False.
        weights: How many measurements each row stands for. Without them, a copy of a row counts for nothing.
    """

    inputs: Columns
    outputs: Columns
    box: Box | None
    entries: dict[int, Range]
    noise: Array | None
    groups: Indices | None
    truths: bool
    weights: Array | None = None
    gradients: Array | None = None

    def inspected(self, *, keeps_values: bool) -> Inspected:
        if self.weights is None:
            return self._inspected(np.arange(len(self.inputs.values)), keeps_values)
        numbers, weights = self._merged(self.weights)
        return self._inspected(numbers, keeps_values, weights)

    def _merged(self, weights: Array) -> tuple[Indices, Array]:
        """The first of each row's copies, and their weight together, unless that is zero."""
        noise = np.empty((1, 0)) if self.noise is None else self.noise
        table = np.c_[
            self.inputs.values, self.outputs.values, np.broadcast_to(noise, (len(weights), noise.shape[1]))
        ]
        _, firsts, of_row = np.unique(table, axis=0, return_index=True, return_inverse=True)
        sums = np.zeros(len(weights))
        sums[firsts] = np.bincount(of_row.ravel(), weights)
        if not np.any((x := self.inputs.values[sums > 0]) != x[:1]):
            raise ValueError("sample_weight must be above zero for at least 2 different rows")
        return np.flatnonzero(sums), sums[sums > 0]

    def _inspected(self, numbers: Indices, keeps_values: bool, weights: Array | None = None) -> Inspected:
        x, y = self.inputs.values[numbers], self.outputs.values[numbers].reshape(len(numbers), -1)
        names = (
            column_names(self.inputs.names, "x", x.shape[1]),
            column_names(self.outputs.names, "y", y.shape[1]),
        )
        table, numeric = (
            Table(x, y, numbers, *names),
            [axis for axis in range(x.shape[1]) if axis not in self.entries],
        )
        is_false = table.false_rows(numeric) if self.box is None else np.zeros(len(x), bool)
        missing = table.missing_values(are_kept=keeps_values)
        table.remark_on_copies()

        false, kept = numbers[is_false | missing.any(axis=1)], numbers[~is_false]
        x, box = self._within_own_box(x[~is_false]) if self.box is None else (x, self.box)
        y = np.where(missing, np.nan, y)[~is_false]
        noise = self.noise if self.noise is None or len(self.noise) == 1 else self.noise[kept]
        variances = None
        if weights is not None and np.any(weights != 1):
            relative = 1 / weights[~is_false, None]
            if noise is not None:
                noise = noise * np.sqrt(relative)
            elif np.ptp(relative):
                variances = np.broadcast_to(relative / np.median(relative), y.shape).copy()
        groups = None if self.groups is None else self.groups[kept]
        points = ScatteredSet(box, checked_points("x", x, box))
        gradients = None if self.gradients is None else self.gradients[kept]
        data = Observations.of(
            points, y, noise=noise, groups=groups, variances=variances, gradients=gradients
        )
        remark_on_layout(data, kept)
        return Inspected(data, kept, false, table.outputs)

    def _within_own_box(self, x: Array) -> tuple[Array, Box]:
        """A label that only a false row had, such as "Total", is none."""
        ranges = [
            self.entries.get(axis) or (float(column.min()), float(column.max()))
            for axis, column in enumerate(x.T)
        ]
        for axis, entry in self.entries.items():
            if isinstance(entry, Choice) and len(seen := np.unique(x[:, axis])) < len(entry.labels):
                ranges[axis], x = Choice([entry.labels[int(index)] for index in seen]), x.copy()
                x[:, axis] = np.searchsorted(seen, x[:, axis])
        names = self.inputs.names
        box = Box(dict(zip(names, ranges, strict=True)) if names else ranges)
        is_binary = np.all((x == 0) | (x == 1), axis=0) & (np.ptp(x, axis=0) > 0)
        # If all columns are of numbers that take two values, they are a design's coded levels.
        is_flag = is_binary & (self.truths | (not is_binary.all()))
        inputs = [
            Flag(item.name, 0.0, 1.0) if is_flag[axis] and axis not in self.entries else item
            for axis, item in enumerate(box.inputs)
        ]
        return x, Box.of(inputs, box.named, _MARGIN)
