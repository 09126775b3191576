"""The user's `monotone`, and the remarks on it."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Indices
from .._errors import DataWarning, warn
from .._fitting.model import FittedModel
from .._fitting.shaping import contradictions
from .._grids.free import TableSet
from .._inputs.box import Box
from .._inspection.remarks import RowsWarning, column_names, listed


def checked_signs(monotone: Any, box: Box) -> tuple[int, ...]:
    """One for each input; or none, if no input that varies is monotone."""
    if monotone is None:
        return ()
    if not isinstance(monotone, Mapping):
        raise TypeError(f'monotone must be a dict such as {{"{box.names[0]}": 1}}, got {monotone!r}')
    signs = [0] * box.dim
    for key, sign in monotone.items():
        item = box.inputs[axis := checks.index_of("monotone", key, box.names)]
        if isinstance(sign, bool) or not isinstance(sign, numbers.Real) or sign not in (1, -1, 0):
            raise ValueError(f"monotone[{key!r}] must be 1 for rising or -1 for falling, got {sign!r}")
        if item.labels and sign:
            raise ValueError(f"monotone names the choice {item.name}, whose labels have no order")
        signs[axis] = 0 if item.is_fixed else int(float(sign))
    return tuple(signs) if any(signs) else ()


def warn_of_directions(model: FittedModel, numbers_of_rows: Indices | None = None) -> None:
    """Rows are called by their `numbers_of_rows`, if they have any."""
    if model.spline is None:
        return
    box, points = model.box, model.data.points
    names = column_names(box.names if box.named else None, "x", box.dim)
    for axis, rows in contradictions(model).items():
        way = "rise" if model.signs[axis] > 0 else "fall"
        what = f"the output plainly does not {way} with {names[axis]}"
        done = "The model does all the same, and misses those values; check them, or change monotone"
        if isinstance(points, TableSet):
            cells = np.transpose(np.unravel_index(rows, points.shape)).tolist()
            warn(DataWarning(f"at cell{'s' * (len(cells) > 1)} {listed(cells)}, {what}. {done}"))
        else:
            warn(
                RowsWarning(
                    f"<rows>: {what}. {done}", rows if numbers_of_rows is None else numbers_of_rows[rows]
                )
            )
    if model.spline.limited:
        what = "a monotone model is a spline, which in so many inputs is less accurate than the data allow"
        warn(DataWarning(f"{what}. Its error_estimate includes that; leave out monotone for the free model"))
