"""Looks at the inputs and outputs together, and says what it finds."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._errors import DataWarning, ReleasedDataWarning, warn
from .._inputs.box import Box
from .._posterior.layout import Layout, lie_along_curves, rare_labels
from .._posterior.observations import Observations
from . import cells, columns
from .remarks import RowsWarning, column_names, listed


class Table(NamedTuple):
    """Rows of inputs and outputs, the user's `numbers` for them, and what remarks call their columns."""

    x: Array
    y: Array
    numbers: Indices
    inputs: list[str]
    outputs: list[str]

    def false_rows(self, numeric: list[int]) -> Mask:
        """Those that are no observations, judged by the `numeric` inputs."""
        is_false, option = np.zeros(len(self.x), bool), "to fit such a row, pass bounds that hold it"
        is_false[cells.total_rows(np.c_[self.x[:, numeric], self.y])] = True
        if is_false.any():
            what = "<rows> holds the totals of the other rows, and was left out"
            warn(RowsWarning(f"{what}; {option}", self.numbers[is_false]))
        for axis in numeric:
            if len(marked := np.flatnonzero(cells.placeholders(self.x[:, axis]))):
                code = self.x[marked[0], axis]
                what = f"<rows>: {self.inputs[axis]} is {code:g}, which looks like a mark for a missing value"
                if code == cells.MINUS_ONE:
                    warn(
                        RowsWarning(
                            f"{what}. It was fitted as a number; if it is one, pass bounds",
                            self.numbers[marked],
                        )
                    )
                else:
                    warn(RowsWarning(f"{what}, so that was left out; {option}", self.numbers[marked]))
                    is_false[marked] = True
        return is_false

    def missing_values(self, *, are_kept: bool) -> Mask:
        """The outputs' placeholders."""
        marks = np.column_stack([cells.placeholders(column) for column in self.y.T])
        if marks.any():
            names = listed([self.outputs[output] for output in np.flatnonzero(marks.any(axis=0))])
            what = f"<rows>: {self.y[marks][0]:g} in {names} looks like a mark for a missing value"
            done = (
                "was fitted as a number; NaN leaves it out" if are_kept else "was left out; noise=0 keeps it"
            )
            warn(RowsWarning(f"{what}, and {done}", self.numbers[marks.any(axis=1)]))
        return marks & (not are_kept)

    def remark_on_copies(self) -> None:
        for name, column in zip(self.outputs, self.y.T, strict=True):
            if copies := [self.inputs[axis] for axis in columns.copies_of(column, self.x)]:
                what = f"the output {name} is also the input {copies[0]}, so the model only copies that"
                warn(DataWarning(f"{what}; leave the column out of x"))


def remark_on_layout(data: Observations, numbers: Indices) -> None:
    """On where the rows, which the user knows by these `numbers`, say nothing."""
    box, unit = data.box, data.points.unit
    names = column_names(box.names if box.named else None, "x", box.dim)
    for label in rare_labels(data)[:1]:
        text = box.inputs[label.axis].labels[label.place]
        what = f"only <rows> with {text!r} in {names[label.axis]}: too few to show how that label differs"
        warn(
            RowsWarning(
                f"{what}, so its error bars were widened; add rows, or merge it with another",
                numbers[label.rows],
            )
        )
    numeric = [axis for axis in range(box.dim) if not box.label_counts[axis] and np.ptp(unit[:, axis])]
    if related := _related(unit, numeric, box):
        what = "; ".join(
            f"{listed([names[axis] for axis in axes])} depend on each other" for axes in related[:2]
        )
        done = "All were kept, but the rows cannot tell their effects apart, nor what holds elsewhere"
        warn(DataWarning(f"{what}. {done}; leave one out of x"))
    elif data.groups is None and _along_curves(unit, box):
        warn(
            DataWarning(
                f"the rows lie along curves in {listed([names[axis] for axis in numeric])}, so "
                "error_estimate holds only along those; if they are several runs, pass groups"
            )
        )


def _related(unit: Array, numeric: list[int], box: Box) -> list[list[int]]:
    """Flags that sum to one are the usual way to write a label."""
    found = columns.dependent_columns(unit[:, numeric]) if len(numeric) > 1 else []
    sets = [[numeric[place] for place in places] for places in found]
    return [axes for axes in sets if box.continuous[axes].any()]


def _along_curves(unit: Array, box: Box) -> bool:
    free = [axis for axis in np.flatnonzero(box.continuous) if len(np.unique(unit[:, axis])) > 2]
    if not lie_along_curves(unit[:, free]):
        return False
    layout = Layout.of(np.unique(unit, axis=0), box)
    return layout.groups is None and not layout.swept


def warn_of_unseen_labels(data: Observations) -> None:
    """Nothing in the runs says how far such a label may differ from the others."""
    for axis in np.flatnonzero(data.box.label_counts).tolist():
        item, seen = data.box.inputs[axis], set(data.points.points(0, data.points.size)[:, axis].tolist())
        if unseen := [label for index, label in enumerate(item.labels) if index not in seen]:
            message = f"no run has {item.name} in {unseen}, so predictions and error bars there are guesses"
            warn(ReleasedDataWarning(f"{message}; leave those labels out of bounds"))
