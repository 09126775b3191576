"""The commands that make or use a model."""

import contextlib
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.gradients import column_names
from .._export import formats
from .._files import suffixes
from .._files.table import Request, Table
from .._files.workbooks import TimeText
from .._files.writing import rows_of, with_blanks
from .._inputs.box import Box, Range
from .._inputs.inputs import input_of
from .._inputs.kinds import Choice
from .._inputs.times import Times
from .._inspection.remarks import RowsWarning
from .._scattered.rows import DisagreementError
from .._study.study import Study, along_of
from .._surrogate.from_data import fit_data
from .._surrogate.model import Surrogate, contents_of, load
from .knowledge import gradient_names, split_gradients
from .streams import (
    needed,
    read,
    read_points,
    say,
    say_inputs,
    without_gaps,
    without_unused_runs,
    write_table,
)
from .suspicion import say_absurd_runs

# How the shell spells what remarks on the data suggest.
_OPTIONS = {
    "noise=0": "--noise 0",
    "pass groups": "pass --group",
    "pass bounds": "give --input ranges",
    "list both in a Choice in bounds": "list both in --input",
    " out of x": " out, with --input",
    "pass NaN for them": "leave out their columns",
    "change monotone": "change --monotone",
    "leave out monotone": "leave out --monotone",
    "; see suspects": "",
}
# These errors may come from a column that was never meant as an input.
_OF_A_CELL = ("is not a number", "ISO 8601", "YYYY-MM-DD", "is no date", "cannot be mixed", "--dates")
# A column with gaps in a larger share of the rows is likelier a remark than an input.
_MOST_GAPS = 0.2
# Under these headings, whole numbers that count up name the rows.
_COUNTER = re.compile(
    r"((eval|run|case|sample|row|test)[ _]?(id|no\.?|number|#)|run|case|row|index|no\.?|nr\.?|unnamed: 0)"
)
_MOST_STEP = 2  # of a counter, on average, as some runs may be missing
_DATE = re.compile(r"date|datum|day|time", re.IGNORECASE)
_FIRST_DAY = 25_569  # a spreadsheet's number for the start of 1970
_LAST_DAY = 54_789  # and for that of 2050
# A number with something about it that the reader did not understand, such as one of several units.
_MEASURED = re.compile(r"[<>~≈$€£+-]? ?(\d*[.,:]\d+ ?\D{0,7}|\d+( \D{1,7}|[%°]\D?))")


def fit(args: Namespace) -> None:
    given, count = dict(args.input or ()), len(args.outputs)
    table, gradients = _read_data(args, given)
    coarse = open_model(args.coarse)[0] if args.coarse else None
    if coarse and gradients:
        raise ValueError(
            f"--coarse does not go with derivatives such as {next(iter(gradients))!r}; leave out one"
        )
    columns = dict(zip(table.labels, table.values.T, strict=True))
    inputs: dict[str, Any] = {name: columns[name] for name in table.labels[count:]}
    for name in {args.group, args.noise} & inputs.keys() - given.keys():
        is_measured = name == args.group and not given and bool(np.any(columns[name] % 1))
        if not is_measured:
            inputs.pop(name)
    for name in inputs.keys() & table.choices.keys():
        inputs[name] = np.array(table.choices[name], object)[columns[name].astype(int)]
    inputs |= {name: table.times[name].times for name in inputs.keys() & table.times.keys()}
    if not inputs:
        raise ValueError(f"{table.name} has no column besides the outputs, to serve as an input")

    outputs = {name: columns[name] for name in args.outputs}
    noise = _noise_column(table, args.noise) if isinstance(args.noise, str) else args.noise
    try:
        with _rows_as_lines(table):
            model = fit_data(
                inputs,
                outputs,
                bounds=_bounds(given, inputs),
                noise=noise,
                groups=columns.get(args.group),
                coarse=coarse,
                gradients=gradients or None,
                monotone=dict(args.monotone or ()),
            )
    except DisagreementError as error:
        place, line = table.place(error.rows[1], error.output), table.lines[error.rows[0]]
        raise ValueError(
            f"{place}: line {line} has the same inputs but another value, which --noise 0 forbids"
        ) from None
    model.save(args.output)
    say(f"{args.output}: {model.grid.size:,} rows; the inputs are {', '.join(inputs)}")
    say_inputs(contents_of(model).fitted.box)
    for name, rms, level in zip(outputs, np.ravel(model.error_estimate), np.ravel(model.noise), strict=True):
        say(f"estimated RMS error of {name!r}: {rms:.2g}" + (f", with noise of {level:.2g}" if level else ""))


@contextlib.contextmanager
def _rows_as_lines(table: Table) -> Iterator[None]:
    """Remarks on the data name the file's lines, and the command's options."""
    show = warnings.showwarning

    def reworded(remark: Warning | str, *details: Any) -> None:
        text = str(remark)
        if isinstance(remark, RowsWarning):
            text = remark.worded("line", table.lines[remark.rows].tolist())
        for argument, option in _OPTIONS.items():
            text = text.replace(argument, option)
        show(text, *details)

    with warnings.catch_warnings():
        warnings.showwarning = reworded  # type: ignore[assignment]
        yield


def _noise_column(table: Table, name: str) -> Array:
    """A row without outputs needs none."""
    noise = table.values[:, (column := table.labels.index(name))]
    if rows := np.flatnonzero((noise < 0) | np.isinf(noise)).tolist():
        raise ValueError(
            f"{table.place(rows[0], column)}: a standard deviation must be finite, and not negative"
        )
    return noise[:, None]


def _read_data(args: Namespace, inputs: dict[str, Range | None]) -> tuple[Table, dict[str, Array]]:
    """The outputs, and then the `inputs` or else all other columns; and apart from those, any derivatives."""
    hint = "" if inputs else "; --input says which columns are inputs"
    choices = {
        name: entry.labels if entry else ()
        for name, entry in inputs.items()
        if isinstance(entry, Choice | None)
    }
    others = [name for name in (args.group, args.noise) if isinstance(name, str) and name not in inputs]
    choices |= {args.group: ()} if args.group in others else {}
    ranged = (input_of(name, name, entry) for name, entry in inputs.items() if entry is not None)
    clocks = {item.name: item.clock for item in ranged if item.clock}
    names = [*args.outputs, *inputs, *others]
    optional = [name for name in gradient_names(args.outputs, list(inputs)) if name not in names]
    try:
        table = read(
            args, Request(list(dict.fromkeys(names)), optional, not inputs, choices, clocks, args.outputs)
        )
    except ValueError as error:
        raise ValueError(f"{error}{hint * any(cause in str(error) for cause in _OF_A_CELL)}") from None
    if table.states and not inputs:
        say(f"an export does not mark its outputs, so every column that --output omits is an input{hint}")
    table = without_unused_runs(table, slice(len(args.outputs)))
    if not len(table.values):
        raise ValueError(f"{table.name} has no rows of results under its header")
    derived = [
        name for name in column_names(args.outputs, table.labels) if name in table.labels[len(set(names)) :]
    ]
    table = without_row_names(table, names + derived, hint)
    columns = [
        at
        for at, name in enumerate(table.labels)
        if at >= len(args.outputs) and name not in (args.noise, *derived)
    ]
    gaps = np.isnan(table.values).sum(axis=0)
    are_few = gaps <= max(1, _MOST_GAPS * len(table.values))
    table = without_gaps(table, [at for at in columns if table.labels[at] in names or are_few[at]])
    for row, column in np.argwhere(~np.isfinite(table.values)).tolist():
        if column in columns:
            how_many = f", and {gaps[column]:,} rows lack one" * bool(gaps[column] > 1)
            raise ValueError(f"{table.place(row, column)}: {needed(table, column)}{how_many}{hint}")
        if np.isinf(table.values[row, column]) and table.labels[column] not in derived:
            raise ValueError(f"{table.place(row, column)}: an output must be finite, or empty for a gap")
    _say_day_numbers(table, columns)
    return split_gradients(table, derived)


def without_row_names(table: Table, named: list[str], hint: str) -> Table:
    """Of the columns that the user has not `named`."""
    kept = []
    for at, name in enumerate(table.labels):
        if name in named or not _names_rows(table, at, is_alone=len(table.labels) == len(named) + 1):
            kept.append(at)
            continue
        labels = [str(label) for label in table.choices.get(name, ())]
        if 2 * len(measured := list(filter(_MEASURED.fullmatch, labels))) > len(labels):
            row = int(np.argmax(table.values[:, at] == labels.index(measured[0])))
            raise ValueError(
                f"{table.place(row, at)}: {measured[0]!r} is not a number, and the column's cells have no "
                f"one unit; write bare numbers, or durations as H:MM:SS{hint}"
            )
        say(f"the column {name!r} only names the rows, so it is no input{hint}")
    labels, headings = [table.labels[at] for at in kept], [table.headings[at] for at in kept]
    return table._replace(values=table.values[:, kept], labels=labels, headings=headings)


def _names_rows(table: Table, at: int, *, is_alone: bool) -> bool:
    """As the id of `ask` and `export` does, a counter beside other inputs, or labels that never repeat."""
    name, filled = table.labels[at], table.values[~np.isnan(table.values[:, at]), at]
    is_id = name.casefold() == "id" or (not is_alone and _COUNTER.fullmatch(name.casefold()) is not None)
    if not filled.size:
        return False
    if name not in table.choices and not (is_id and np.isfinite(filled).all() and np.all(filled % 1 == 0)):
        return False
    has_steps = name in table.choices or name.casefold() == "id" or np.ptp(filled) < _MOST_STEP * len(filled)
    return bool(has_steps) and len(np.unique(filled)) == len(filled)


def _say_day_numbers(table: Table, columns: list[int]) -> None:
    for at in columns:
        name, days = table.labels[at], table.values[:, at]
        is_in_range = _DATE.search(name) and days.min() > _FIRST_DAY and days.max() < _LAST_DAY
        if is_in_range and name not in table.times:
            say(
                f"warning: {name!r} looks like a spreadsheet's day numbers, and is read as plain numbers; "
                "for dates, format its cells as dates, or write YYYY-MM-DD"
            )


def _bounds(given: dict[str, Range | None], inputs: dict[str, Any]) -> dict[str, Range] | None:
    """The ranges that were given, and the data's for the other inputs; `None` if none was."""
    if not any(given.values()):
        return None
    return {name: given[name] or _range_of(x) for name, x in inputs.items()}


def _range_of(column: Any) -> Range:
    if isinstance(column, Times):
        return column
    return Choice(sorted(set(column))) if column.dtype == object else (column.min(), column.max())


def predict(args: Namespace) -> None:
    model, _ = open_model(args.source)
    box, outputs = contents_of(model).fitted.box, contents_of(model).outputs.labels
    points = (table := read_points(args, box)).values
    for axis, item in enumerate(plain.widened(box.margin) for plain in box.inputs):
        x = points[:, axis]
        is_wrong = item.refuses(x) if args.outside == "raise" else item.nearest(x) != x
        if is_wrong.any():
            row = int(is_wrong.argmax())
            hint = "; see --outside" * bool(item.nearest(x)[row] == x[row])
            raise ValueError(f"{table.place(row, axis)}: {item.objection(float(x[row]))}{hint}")
    shown, queries = box.shown(points), _queries(table, box)
    # Times go out as they came in, with their own zones and all their digits.
    for name, (_, texts) in table.times.items():
        shown[name] = np.array([TimeText(text) for text in texts], object) if all(texts) else shown[name]
    header, answers = [*box.names, *outputs], [model(queries, outside=args.outside)]
    if args.std:
        header += [f"{name}_std" for name in outputs]
        answers.append(model.std(queries, outside=args.outside))
    columns = (column for answer in answers for column in answer.reshape(len(points), len(outputs)).T)
    write_table(args, header, rows_of([*shown.values(), *columns]))


def _queries(table: Table, box: Box) -> Any:
    """A model takes times beyond its limits only as times, and so by name."""
    if not box.temporal:
        return table.values
    columns = zip(box.inputs, table.values.T, strict=True)
    exact = {name: column.times for name, column in table.times.items() if all(column.texts)}
    return {item.name: exact[item.name] if item.name in exact else item.shown(x) for item, x in columns}


def export(args: Namespace) -> None:
    """The suffix says whether the model is meant, or the runs."""
    if suffixes.means(args.output or "", suffixes.EXPORT):
        model, study = open_model(args.source)
        formats.export(model, args.output, along_of(study) if study else None)
    elif _is_study(args.source):
        columns = Study(args.source).table()
        write_table(args, list(columns), with_blanks(rows_of(columns.values())))
    else:
        write_table(args, *formats.table_of_runs(load(args.source)))


def _is_study(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(6).startswith(b"SQLite")


def open_model(path: str) -> tuple[Surrogate, Study | None]:
    """The model in a model file or a study."""
    if not _is_study(path):
        return load(path), None
    model = (study := Study(path)).model()
    if len(model.failed):
        say(f"{len(model.failed)} run(s) failed; the model's own prediction stands in there")
    say_absurd_runs(path, study, quick=True)
    return model, study
