"""What the study commands do. Data goes to standard output, and everything else to standard error."""

import json
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from .._base.checks import Array
from .._base.files import replacing
from .._base.progress import progress_bar
from .._engines.scattered import DisagreementError
from .._inputs.box import Box, Range
from .._running.command import Command
from .._study.campaign import Campaign
from .._study.modelling import stored_kernels
from .._study.results import record
from .._study.store import opened
from .._study.study import Batch, Study
from .._study.study import ask as hand_out
from .._surrogate.from_data import fit_data
from .._surrogate.model import Surrogate, load, parts_of
from .tables import Table, format_table, read_table


def say(message: str) -> None:
    """One line on standard error. Names and a simulator's output cannot steer the terminal."""
    lines = " | ".join(line.strip() for line in message.splitlines() if line.strip())
    print("".join(char if char.isprintable() else repr(char)[1:-1] for char in lines), file=sys.stderr)


def init(args: Namespace) -> None:
    study = Study(args.study, bounds=dict(args.input), outputs=args.output, design=args.design)
    say(f"{args.study}: {len(study.bounds)} input(s), {len(study.outputs)} output(s), {_summary(study)}")


def ask(args: Namespace) -> None:
    study = Study(args.study)

    def write(batch: Batch) -> None:
        rows = ([run, *point] for run, point in zip(batch.ids.tolist(), batch.points.tolist(), strict=True))
        _write(args, format_table(["id", *Box(study.bounds).names], rows))

    if args.pending or args.retry_failed:
        write(study.pending() if args.pending else study.retry())
        return
    if args.output is None:
        write(study.ask(args.count))
        return
    # If the file cannot be written, the points are not handed out.
    with opened(study.path) as store, store.transaction():
        write(hand_out(store, args.count))


def tell(args: Namespace) -> None:
    study = Study(args.study)
    outputs, box = study.outputs, Box(study.bounds)
    table = _read(args, ["id", *outputs], list(box.names))
    ids, values, inputs = (
        table.values[:, 0],
        table.values[:, 1 : 1 + len(outputs)],
        table.values[:, 1 + len(outputs) :],
    )
    for row in np.flatnonzero(~(np.abs(ids) < 2**53) | (np.floor(ids) != ids)).tolist():
        raise ValueError(
            f"{table.place(row, 0)}: the id must be a whole number, got {ids[row]}; nothing was recorded"
        )
    _check_inputs(study, table, ids, inputs)
    if len(ids):
        shaped = values[:, 0] if len(outputs) == 1 else values
        with opened(study.path) as store:
            record(
                store,
                ids.astype(np.int64),
                shaped,
                lambda row, output: table.place(row, 0 if output is None else 1 + output),
            )
    say(f"read {len(ids)} result(s); {_summary(study)}")


def _check_inputs(study: Study, table: Table, ids: Array, inputs: Array) -> None:
    """Inputs are optional, and may be rounded. Far off, they show results of another study or row."""
    with opened(study.path) as store:
        points = store.history().runs.points
    known, first = np.flatnonzero((ids >= 1) & (ids <= len(points))), table.values.shape[1] - inputs.shape[1]
    asked, told = points[ids[known].astype(int) - 1], inputs[known]
    widths = [
        column * np.log(high / low) if log else np.full(len(column), high - low)
        for column, (_, low, high, log) in zip(asked.T, Box(study.bounds).inputs, strict=True)
    ]
    for at, axis in np.argwhere(np.abs(told - asked) > 0.01 * np.transpose(widths)).tolist():
        exact, given = float(asked[at, axis]), float(told[at, axis])
        if all(round(exact, digits) != given for digits in range(16)):
            raise ValueError(
                f"{table.place(known[at], first + axis)}: run {ids[known[at]]:.0f} is at {exact!r}, "
                f"not {given!r}; nothing was recorded"
            )


def run(args: Namespace) -> None:
    study = Study(args.study)
    command = Command(args.command, Box(study.bounds).names, len(study.outputs), args.jobs, args.timeout)
    with opened(study.path) as store, progress_bar("running", args.budget) as report:
        campaign = Campaign(store, command, stored_kernels(store), tolerant=True, report=report)
        campaign.refine(args.budget, args.rtol, workers=args.jobs, retry=args.retry_failed)
    failures = study.failures()
    if failures and not study.counts()["finished"]:
        raise ValueError(f"every run failed; run {failures[0].id}: {failures[0].message}")
    say(_summary(study))
    if failures:
        say(
            "the model's own prediction stands in for failed runs; "
            f"run {failures[0].id}: {failures[0].message[:300]}"
        )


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
    _refuse_overwriting(args.file, args.output)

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
        table = _read(args, [*args.outputs, *inputs], [], rest=not inputs)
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
    table = _read(args, list(inputs), [])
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
    _write(args, format_table(header, np.column_stack(columns).tolist()))


def status(args: Namespace) -> None:
    study = Study(args.study)
    counts, failures = study.counts(), study.failures()
    errors = (
        dict(zip(study.outputs, np.reshape(study.model().error_estimate, -1).tolist(), strict=True))
        if counts["finished"] > 1
        else {}
    )
    if args.json:
        listed = [{**failure._asdict(), "point": failure.point.tolist()} for failure in failures]
        print(
            json.dumps(
                {
                    **counts,
                    "inputs": Box(study.bounds).names,
                    "outputs": study.outputs,
                    "error_estimate": errors,
                    "failures": listed,
                }
            )
        )
        return
    print(_summary(study))
    for name, error in errors.items():
        print(f"estimated RMS error of {name!r}: {error:.2g}")
    for failure in failures[:10]:
        print(f"run {failure.id} failed: {failure.message[-300:]!r}")


def report(args: Namespace) -> None:
    from .report import page

    model, study = open_model(args.source)
    _write(args, page(model, Path(args.source).name, study))


def open_model(path: str) -> tuple[Surrogate, Study | None]:
    """The model in a model file or a study."""
    with open(path, "rb") as file:
        if not file.read(6).startswith(b"SQLite"):
            return load(path), None
    model = (study := Study(path)).model()
    if len(model.failed):
        say(f"{len(model.failed)} run(s) failed; the model's own prediction stands in there")
    return model, study


def _summary(study: Study) -> str:
    return ", ".join(f"{count} {state}" for state, count in study.counts().items())


def _read(args: Namespace, required: list[str], optional: list[str], *, rest: bool = False) -> Table:
    content = sys.stdin.buffer.read() if args.file == "-" else Path(args.file).read_bytes()
    decimal = {"point": ".", "comma": ",", None: None}[args.decimal]
    return read_table(
        content, "standard input" if args.file == "-" else args.file, required, optional, decimal, rest=rest
    )


def _write(args: Namespace, text: str) -> None:
    content = text.encode(errors="replace")
    if args.output in (None, "-"):
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    _refuse_overwriting(args.study if "study" in args else args.source, args.output)
    with replacing(args.output) as file:
        file.write(content)


def _refuse_overwriting(source: str, target: str) -> None:
    if source != "-" and Path(target).exists() and Path(source).samefile(target):
        raise ValueError(f"-o {target} would overwrite the runs; choose another file")
