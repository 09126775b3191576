"""What a model is made of: an input map, an engine on the unit cube, and an output map."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, labels
from .._base.checks import Array
from .._engines import build
from .._engines.interface import Engine
from .._grids.grids import Grid, point_set
from .._grids.history import Record
from .._inputs.box import Box
from .._kernels.carrier import Learnt, carried
from .._kernels.kernels import Kernels


@dataclass
class Outputs:
    """The map from an engine's columns to the user's outputs.

    Attributes:
        shape: That of one point's result.
        names: The outputs' names, if they have any.
    """

    shape: tuple[int, ...]
    names: tuple[str, ...] | None = None

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or else y, or y0, y1 and so on."""
        return labels.default_names(self.names, self.shape)

    def chosen(self, output: int | str | None) -> tuple[list[int], tuple[int, ...]]:
        """The columns of one output, or of all; and the shape of one number for each."""
        if output is None:
            return list(range(self.count)), self.shape
        return [checks.index_of("output", output, self.labels)], ()

    def shaped(self, columns: Array) -> Any:
        """A copy of one number for each output; a scalar if there is one."""
        return np.array(columns).reshape(self.shape)[()]


@dataclass
class Parts:
    """The inside of a `Surrogate`.

    Attributes:
        chosen: Whether the kernels came from the data, so that refining may choose again.
        failed: The points at which the function failed.
        record: The campaign that it came from, if any.
    """

    grid: Grid
    engine: Engine
    outputs: Outputs
    tol: float
    chosen: bool
    failed: Array
    record: Record | None = None

    def __post_init__(self) -> None:
        self.box: Box = point_set(self.grid).box

    def warn_of_unseen_labels(self) -> None:
        """Nothing in the runs says how far such a label may differ from the others."""
        for axis in np.flatnonzero(self.box.label_counts).tolist():
            item, seen = self.box.inputs[axis], set(self.grid.points[:, axis].tolist())
            if unseen := [label for index, label in enumerate(item.labels) if index not in seen]:
                message = (
                    f"no run has {item.name} in {unseen}, so predictions and error bars there are guesses"
                )
                warnings.warn(message, RuntimeWarning, stacklevel=4)

    @classmethod
    def fit(
        cls,
        grid: Grid,
        values: ArrayLike,
        kernel: Kernels | None,
        tol: float,
        tick: Callable[[], None] = lambda: None,
    ) -> "Parts":
        points, tol = point_set(grid), checks.fraction("tol", tol)
        kernels = None if kernel is None else carried(kernel, points.dim)
        rows, ranges = points.checked_values(values)
        is_table = rows.ndim == 2 and rows.shape == np.shape(values)
        outputs = Outputs(rows.shape[1:], labels.labels_of(values) if is_table else None)
        engine = build.fit(points, rows, ranges, kernels, tol, tick)
        chosen = kernels is None or (isinstance(kernels, Learnt) and not kernels.given)
        return cls(grid, engine, outputs, tol, chosen, np.empty((0, points.dim)))
