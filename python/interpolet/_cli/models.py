"""The commands that make or use a model."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from .._base.checks import Array
from .._engines.scattered import DisagreementError
from .._inputs.box import Range
from .._study.study import Study
from .._surrogate.from_data import fit_data
from .._surrogate.model import Surrogate, load, parts_of
from .streams import read, refuse_overwriting, say, write, write_table
from .tables import Table


def fit(args: Namespace) -> None:
    given, count = dict(args.input or ()), len(args.outputs)
    table = _read_data(args, list(given))
    columns = dict(zip(table.labels, table.values.T, strict=True))
    inputs = {name: columns[name] for name in table.labels[count:]}
    for name in [name for name, column in inputs.items() if not given and _counts_rows(name, column)]:
        say(f"the column {name!r} only numbers the rows, so it is no input; --input says which are")
        inputs.pop(name)
    if not inputs:
        raise ValueError(f"{table.name} has no column besides the outputs, to serve as an input")
    refuse_overwriting(args.file, args.output)

    outputs = {name: columns[name] for name in args.outputs}
    try:
        model = fit_data(inputs, outputs, bounds=_bounds(given, inputs), noise=args.noise)
    except DisagreementError as error:
        place, line = table.place(error.rows[1], error.output), table.lines[error.rows[0]]
        raise ValueError(
            f"{place}: line {line} has the same inputs but another value, which --noise 0 forbids"
        ) from None
    model.save(args.output)
    say(f"{args.output}: {len(table.values):,} rows; the inputs are {', '.join(inputs)}")
    for name, rms, noise in zip(outputs, np.ravel(model.error_estimate), np.ravel(model.noise), strict=True):
        say(f"estimated RMS error of {name!r}: {rms:.2g}" + (f", with noise of {noise:.2g}" if noise else ""))


def _read_data(args: Namespace, inputs: list[str]) -> Table:
    """The outputs, and then the `inputs` or else all other columns."""
    hint = "" if inputs else "; --input says which columns are inputs"
    try:
        table = read(args, [*args.outputs, *inputs], [], rest=not inputs)
    except ValueError as error:
        raise ValueError(f"{error}{hint * ('is not a number' in str(error))}") from None
    for row, column in np.argwhere(~np.isfinite(table.values)).tolist():
        if column >= len(args.outputs):
            raise ValueError(f"{table.place(row, column)}: an input must be a finite number{hint}")
        if np.isinf(table.values[row, column]):
            raise ValueError(f"{table.place(row, column)}: an output must be finite, or empty for a gap")
    return table


def _counts_rows(name: str, column: Array) -> bool:
    """As the id of `ask` and `export` does."""
    return name.casefold() == "id" and len(np.unique(column)) == len(column) and bool(np.all(column % 1 == 0))


def _bounds(given: dict[str, Range | None], inputs: dict[str, Array]) -> dict[str, Range] | None:
    """The ranges that were given, and the data's for the other inputs; `None` if none was."""
    if not any(given.values()):
        return None
    return {name: given[name] or (column.min(), column.max()) for name, column in inputs.items()}


def predict(args: Namespace) -> None:
    model, _ = open_model(args.source)
    inputs, outputs = model.grid.names, parts_of(model).outputs.labels
    table = read(args, list(inputs), [])
    points = table.values
    for row, axis in np.argwhere(~np.isfinite(points)):
        raise ValueError(f"{table.place(row, axis)}: an input must be a finite number")
    beyond = parts_of(model).box.queries(points, model.grid.levels, "clip").beyond
    if beyond and args.outside == "raise":
        row, axis = beyond[0]
        low, high = model.limits[axis].tolist()
        raise ValueError(
            f"{table.place(row, axis)}: {float(points[row, axis])!r} "
            f"is outside [{low!r}, {high!r}]; see --outside"
        )
    header, columns = [*inputs, *outputs], [points, model(points, outside=args.outside)]
    if args.std:
        header += [f"{name}_std" for name in outputs]
        columns.append(model.std(points, outside=args.outside))
    write_table(args, header, np.column_stack(columns).tolist())


def report(args: Namespace) -> None:
    from .report import page

    model, study = open_model(args.source)
    write(args, page(model, Path(args.source).name, study).encode(errors="replace"))


def open_model(path: str) -> tuple[Surrogate, Study | None]:
    """The model in a model file or a study."""
    with open(path, "rb") as file:
        if not file.read(6).startswith(b"SQLite"):
            return load(path), None
    model = (study := Study(path)).model()
    if len(model.failed):
        say(f"{len(model.failed)} run(s) failed; the model's own prediction stands in there")
    return model, study
