"""Models from the data that people already have."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Array
from .._base.frames import Frame, check_same_rows, frame_of
from .._base.gradients import gradients_in
from .._base.machine import require_memory
from .._base.progress import progress_bar
from .._errors import ReleasedDataWarning, warn
from .._fitting.model import FittedModel
from .._fitting.screening import is_taken_as_given
from .._fitting.shaping import shaped
from .._grids.free import FreeSet
from .._grids.grids import grid_of
from .._informed.coarse_engine import MOST_FINE_RUNS
from .._informed.gradient_engine import MOST_RUNS, warn_of_gradients
from .._inputs.bounds import renamed
from .._inputs.box import Bounds, Box
from .._inputs.inputs import Input, Temporal
from .._inspection.remarks import listed
from .._inspection.table import warn_of_unseen_labels
from .._kernels.cube import per_input
from .._kernels.fitted import are_learnt
from .._kernels.kernels import Kernels
from .._posterior.interface import Periods
from .._posterior.observations import Observations
from .._scattered.rows import DisagreementError
from .coarse import CoarseModel
from .directions import checked_signs, warn_of_directions
from .model import Surrogate, assembled
from .outputs import Outputs
from .periods import checked_periods
from .storage import Contents
from .tabular import Columns, columns_of, has_truths, inputs_of, split_groups, stated_noise
from .unwrapping import fit_with
from .user_rows import UserRows

# About the most copies of the data that a fit holds at once.
COPIES = 12


def fit_data(
    x: Any,
    y: Any,
    *,
    bounds: Bounds | None = None,
    noise: Any = None,
    groups: Any = None,
    kernel: Kernels | None = None,
    periods: Mapping[Any, Any] | None = None,
    coarse: Surrogate | None = None,
    gradients: Any = None,
    monotone: Mapping[Any, int] | None = None,
    tol: float = 1e-8,
    progress: bool | None = None,
) -> Surrogate:
    """The model of any rows, measured or simulated.

    With no option set it learns, for each output, the length scales, input warpings, a logarithmic scale,
    the noise, and the form of the kernel. In up to three inputs it also finds cycles, several scales, a
    rotation and a trend, in linear time. In more it approximates past about 8,000 distinct rows, and warns
    if that limits the error.

    It looks at the rows first. Totals, marks for missing values and wild values are left out, named in a
    `DataWarning` and listed in the model's `suspects`. Noise may vary in size, and have heavy tails.

    Args:
        x: The inputs, of shape (N, n); or a frame or dict of columns by name. Rows may repeat. A column of
            text is a `Choice`, with its labels sorted. A column may hold dates or durations, also as ISO 8601
            text, unless that has at most 20 words which repeat.
        y: The outputs, of shape (N,) or (N, k), or likewise by name. NaN leaves a row out for that output.
        bounds: As for `fit`; every row must lie within them. By default they are the data's range, and
            queries may lie a tenth of it outside.
        noise: The standard deviation of the noise: a number, or one for each row, output or value. Zero
            interpolates, and `None` learns it.
        groups: A label for each row, or the name of a column of `x`. The rows of one specimen or one run are
            then held out together. By default such groups are looked for. A column of text or whole numbers
            only names them, and is no input.
        kernel: One kernel, or one for each input. The model is then that kernel's plain posterior:
            nothing is centred, transformed or learnt, except the amplitude and unstated noise.
        periods: By input's name or index, a period or a list of them: in the input's units, or as durations.
            No others are then sought, so `{}` rules them out.
        coarse: The model of a cheaper solver with the same inputs, whose runs may lie anywhere. Its weight is
            learnt for each output, and its own error counts in `std`. Its range is the default `bounds`.
        gradients: Shaped like the model's `gradient(x)`, with NaN for what is unknown; or a frame or dict
            with columns named dOUTPUT/dINPUT. Their noise is learnt. Those along an input where they
            contradict the values are left out, and named in a `DataWarning`.
        monotone: By input's name or index, 1 if every output rises with it and -1 if it falls. The model then
            does so everywhere. Rows that plainly do not are named in a `DataWarning`.
        tol: With a `kernel` and no noise, as for `Surrogate`.
        progress: Whether to show a bar; by default, on a terminal.

    Returns:
        The model. Its `error_estimate` is for new rows, or new groups, from the same source.

    Raises:
        ValueError: For infinities, gaps in `x`, a single row, or repeats that disagree under `noise=0`; for
            ambiguous dates, or some with a time zone and some without.
        TypeError: For text among the numbers.
        PrecisionError: If `tol` cannot be met with a given `kernel`.
        MemoryError: If the fit would not fit in memory.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.random((300, 2))
        >>> model = ip.fit_data(x, np.sin(3 * x[:, 0]) + x[:, 1] + rng.normal(0, 0.1, 300))
        >>> print(f"{model([0.5, 0.5]):.1f}, with noise {model.noise:.1f}")
        1.5, with noise 0.1
    """
    given = None if bounds is None else Box(bounds)
    rows, cheaper = user_rows(x, y, given, noise, groups), None if coarse is None else CoarseModel.of(coarse)
    if cheaper is not None:
        if kernel is not None or periods:
            raise ValueError("coarse needs a learnt kernel without periods; leave out kernel and periods")
        if len(rows.inputs.values) > MOST_FINE_RUNS:
            raise ValueError(
                f"coarse serves at most {MOST_FINE_RUNS:,} fine rows, got {len(rows.inputs.values):,}; "
                "pass its predictions as one more column of x instead"
            )
        if given is None:
            rows = _within(cheaper.box, rows, lambda box: user_rows(x, y, box, noise, groups))
    if gradients is not None:
        if kernel is not None or periods or cheaper:
            raise ValueError(
                "gradients need a learnt kernel of their own; leave out kernel, periods and coarse"
            )
        check_same_rows({"x": x, "gradients": gradients})
        rows = rows._replace(gradients=_gradients_at(rows, gradients, frame_of(x)))
    return fit_rows(rows, kernel, tol, progress, periods, cheaper, monotone)


def _gradients_at(rows: UserRows, gradients: Any, x: Frame | None) -> Array:
    """An array's last axis goes by the model's inputs, so `x` must not have them in another order."""
    count, dim = rows.inputs.values.shape
    if count > MOST_RUNS:
        raise ValueError(f"gradients serve at most {MOST_RUNS:,} rows, got {count:,}; leave them out")
    inputs = rows.box.names if rows.box else rows.inputs.names or [f"x{axis}" for axis in range(dim)]
    order = [name for name in x.names if name in inputs] if x and x.has_text else []
    if frame_of(gradients) is None and order != [name for name in inputs if name in order]:
        raise ValueError(
            f"x has its columns in another order than the bounds, {listed(inputs)}, so an array of gradients "
            "could mean either; reorder x, or pass columns named dOUTPUT/dINPUT"
        )
    outputs = Outputs(rows.outputs.values.shape[1:], rows.outputs.names).labels
    return gradients_in("gradients", gradients, count, outputs, inputs)


def _within(box: Box, rows: UserRows, read: Callable[[Box], UserRows]) -> UserRows:
    """The `rows` on a coarse model's `box`, which widens for those that lie outside it."""
    names = rows.inputs.names
    if len(box.varying) > rows.inputs.values.shape[1] or (
        box.named and names and set(box.varying) - set(names)
    ):
        has = listed(names) if names else f"{rows.inputs.values.shape[1]} column(s)"
        raise ValueError(f"coarse has the inputs {listed(box.names)}, but x has {has}")
    if rows.inputs.values.shape[1] > box.dim:
        raise ValueError(f"coarse has {box.dim} input(s), but x has {rows.inputs.values.shape[1]} columns")
    rows = read(box)
    assert rows.box is not None
    inputs = [
        dataclasses.replace(item, low=min(item.low, float(x.min())), high=max(item.high, float(x.max())))
        if type(item) in (Input, Temporal) and (x.min() > 0 or not item.log)
        else item
        for item, x in zip(rows.box.inputs, rows.inputs.values.T, strict=True)
    ]
    return rows._replace(box=Box.of(inputs, rows.box.named, box.margin, copula=box.copula))


def user_rows(x: Any, y: Any, given: Box | None, noise: Any, groups: Any) -> UserRows:
    """The arguments of `fit_data`, checked and as numbers."""
    wanted = given.varying if given and given.named else ()
    check_same_rows({"x": x, "y": y, "noise": noise, "groups": groups}, wanted)
    _require_room(x, y)
    x, groups = split_groups(frame_of(x, wanted) or x, groups, wanted)
    truths = has_truths(x)
    inputs, entries = inputs_of(x, given)
    rows, outputs = _input_rows(inputs), columns_of("y", y)
    if isinstance(y, Mapping) and len(y) == 1:
        outputs = outputs._replace(values=outputs.values[:, 0])
    _check_outputs(outputs, rows)
    if groups is not None and len(groups) != len(rows):
        raise ValueError(f"groups must have one label for each of the {len(rows)} rows, got {len(groups)}")
    noise = stated_noise(noise, rows.shape[:1], outputs)
    box = None if given is None else _named_box(given, inputs.names)
    return UserRows(inputs._replace(values=rows), outputs, box, entries, noise, groups, truths)


def fit_rows(
    rows: UserRows,
    kernel: Kernels | None,
    tol: float,
    progress: bool | None,
    periods: Mapping[Any, Any] | None = None,
    coarse: CoarseModel | None = None,
    monotone: Mapping[Any, int] | None = None,
) -> Surrogate:
    inspected = rows.inspected(keeps_values=is_taken_as_given(rows.noise, kernel is not None))
    if (unit_periods := checked_periods(periods, inspected.data.box)) and kernel is not None:
        raise ValueError("pass periods or kernel, not both; a kernel takes its periods through Periodic")
    data, outputs = inspected.data, Outputs(rows.outputs.values.shape[1:], rows.outputs.names)
    signs = checked_signs(monotone, data.box)
    if coarse is not None:
        coarse.check_inputs(data.box)
        coarse.warn_of_ranges(data.box)
        data = dataclasses.replace(data, coarse=coarse.on(data.box, outputs))
    try:
        fitted = _fitted(data, kernel, tol, progress, unit_periods, screened=True)
    except DisagreementError as error:
        raise error.renumbered(inspected.numbers) from None
    fitted = _monotone(fitted, signs)
    warn_of_directions(fitted, inspected.numbers)
    warn_of_gradients(fitted.data, fitted.selection, outputs.names)
    # Another model's kernels may bring its suspects along.
    fitted = inspected.with_suspects(fitted) if kernel is None or fitted.data.suspects is None else fitted
    return assembled(Contents(grid_of(fitted.data.points), fitted, outputs))


def _require_room(*tables: Any) -> None:
    """Before any copy is made: an array on disk, or a broadcast one, may be of any size."""
    size = sum(table.size for table in tables if isinstance(table, np.ndarray))
    require_memory(8 * COPIES * size, f"fitting {size:,} numbers")


def _input_rows(inputs: Columns) -> Array:
    rows = inputs.values[:, None] if inputs.values.ndim == 1 else inputs.values
    if rows.ndim != 2 or not 1 <= rows.shape[1] <= _core.MAX_DIM:
        raise ValueError(f"x must have shape (N, n), with n from 1 to {_core.MAX_DIM}, got {rows.shape}")
    if gaps := np.argwhere(np.isnan(rows)).tolist():
        row, axis = gaps[0]
        column = repr(inputs.names[axis]) if inputs.names else axis
        raise ValueError(f"x must have no gaps, got NaN in row {row}, column {column}; leave out that row")
    if len(rows) < 2:
        raise ValueError(f"x must have at least 2 rows, got {len(rows)}")
    return rows


def _check_outputs(outputs: Columns, rows: Array) -> None:
    y = outputs.values
    if y.ndim not in (1, 2) or len(y) != len(rows) or not y.size:
        raise ValueError(
            f"y must have shape ({len(rows)},) or ({len(rows)}, k), as x has {len(rows)} rows; got {y.shape}"
        )
    counts = np.count_nonzero(~np.isnan(y.reshape(len(y), -1)), axis=0)
    if scarce := np.flatnonzero(counts < 2).tolist():
        output = scarce[0]
        column = repr(outputs.names[output]) if outputs.names else output
        raise ValueError(f"y must have numbers in at least 2 rows, but column {column} has {counts[output]}")
    if not np.any(rows != rows[0]):
        raise ValueError("x must have at least 2 different rows, but all are the same")


def _named_box(box: Box, names: tuple[str, ...] | None) -> Box:
    """Bounds without names take those of the columns."""
    if box.named or names is None or len(names) != box.dim:
        return box
    return Box.of(renamed(box.inputs, names), True, copula=box.copula)


def fitted_model(
    points: FreeSet,
    outputs: Columns,
    noise: Array | None,
    kernel: Kernels | None,
    tol: float,
    progress: bool | None,
    monotone: Mapping[Any, int] | None,
) -> Surrogate:
    shape, signs = points.checked_values(outputs.values)[0].shape[1:], checked_signs(monotone, points.box)
    fitted = _fitted(Observations.of(points, outputs.values, noise=noise), kernel, tol, progress)
    warn_of_directions(fitted := _monotone(fitted, signs))
    return assembled(Contents(grid_of(points), fitted, Outputs(shape, outputs.names)))


def _monotone(fitted: FittedModel, signs: tuple[int, ...]) -> FittedModel:
    """Another model's kernels may have brought their own signs along. Those that are stated replace them."""
    return shaped(fitted.free, signs) if signs else fitted


def _fitted(
    data: Observations,
    kernel: Kernels | None,
    tol: float,
    progress: bool | None,
    periods: Periods | None = None,
    *,
    screened: bool = False,
) -> FittedModel:
    if are_learnt(kernel) and data.noise is not None and not (data.points.shape and not data.noise.any()):
        raise ValueError("kernel was learnt with its own noise; pass noise or that kernel, not both")
    if kernel is not None and not are_learnt(kernel):
        kernel = per_input(kernel, data.box.dim)
    with _ticking(progress) as tick:
        fitted = fit_with(data, kernel, tol, tick, periods, screened=screened)
    warn_of_unseen_labels(data)
    if fitted.limited:
        message = (
            "there are too many rows for an exact fit, and the approximation limits this model's accuracy"
        )
        warn(ReleasedDataWarning(f"{message}; its error_estimate includes that"))
    return fitted


@contextlib.contextmanager
def _ticking(progress: bool | None) -> Iterator[Callable[[], None]]:
    """A bar that counts the steps done, since their number is not known."""
    steps = itertools.count(1)
    with progress_bar("fitting", None, progress) as report:
        yield lambda: report(next(steps))
