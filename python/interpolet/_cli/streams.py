"""Where commands read and write. Data goes to standard output, and everything else to standard error."""

import contextlib
import dataclasses
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.files import replacing
from .._files.decoding import check_size, read_within_limit
from .._files.notes import listed
from .._files.reader import read_table
from .._files.table import Options, Request, Table
from .._files.writing import table_file
from .._inputs.box import Box
from .._inputs.clock import Clock
from .._inputs.kinds import Label
from .._study.study import OUTSIDE, STATE_HEADINGS, STATE_WORDS

_LISTED = 10  # the most inputs that are listed
_STATES = dict.fromkeys(STATE_HEADINGS, (*STATE_WORDS, OUTSIDE))


def printable(text: str) -> str:
    """One line, in which names and a solver's output cannot steer the terminal."""
    return _escaped(" | ".join(line.strip() for line in text.splitlines() if line.strip()))


def _escaped(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def say(message: str) -> None:
    """On standard error. A terminal that has closed is no reason to stop."""
    with contextlib.suppress(OSError):
        print(printable(message), file=sys.stderr)


def say_inputs(box: Box) -> None:
    for item in box.inputs[:_LISTED]:
        say(f"{item.name}: {item}")


def show(line: str, lead: str = "") -> None:
    """On standard output, whatever its encoding can hold. The `lead` before it keeps its blanks."""
    encoding = sys.stdout.encoding or "utf-8"
    print((_escaped(lead) + printable(line)).encode(encoding, "backslashreplace").decode(encoding))


def content_of(args: Namespace) -> bytes:
    if args.file == "-":
        return read_within_limit(sys.stdin.buffer, "standard input")
    check_size(Path(args.file).stat().st_size, args.file)
    with open(args.file, "rb") as file:
        return read_within_limit(file, args.file)


def read_quietly(args: Namespace, request: Request, content: bytes) -> Table:
    decimal = {"point": ".", "comma": ",", None: None}[args.decimal]
    options = Options(decimal, args.dates, args.sheet, args.lines or (), getattr(args, "matrix", None) or ())
    name = "standard input" if args.file == "-" else args.file
    return read_table(content, name, dataclasses.replace(request, states=_STATES, options=options))


def with_notes_said(table: Table) -> Table:
    for note in table.notes:
        say(note)
    return table


def read(args: Namespace, request: Request) -> Table:
    return with_notes_said(read_quietly(args, request, content_of(args)))


def without_gaps(table: Table, inputs: Sequence[int]) -> Table:
    """A row that lacks one of these columns tells nothing. If all do, the first is an error."""
    gaps = np.isnan(table.values[:, inputs])
    is_lost = gaps.any(axis=1)
    if not is_lost.any() or is_lost.all():
        return table
    lines = listed([str(line) for line in table.lines[is_lost]])
    names = listed([repr(table.labels[inputs[at]]) for at in np.flatnonzero(gaps.any(axis=0)).tolist()], "or")
    say(f"{table.name}: left out line(s) {lines}, with no value of {names}")
    return table.take(np.flatnonzero(~is_lost))


def without_unused_runs(table: Table, outputs: slice) -> Table:
    """An export also lists the runs that were forgotten, and those that have no result yet."""
    if not table.states:
        return table
    states = np.array(table.states)
    is_waiting = (states == "pending") & np.isnan(table.values[:, outputs]).all(axis=1)
    if count := int(np.sum(states == "forgotten")):
        say(f"{count} forgotten run(s) were left out; to use one, change its state to finished")
    kept = np.flatnonzero(~is_waiting & (states != "forgotten"))
    return table.take(kept)._replace(states=())


def choices_of(box: Box) -> dict[str, Sequence[Label]]:
    return {item.name: item.labels for item in box.inputs if item.labels}


def clocks_of(box: Box) -> dict[str, Clock]:
    return {item.name: item.clock for item in box.inputs if item.clock}


def read_points(
    args: Namespace, box: Box, outputs: Sequence[str] = (), optional: Sequence[str] = ()
) -> Table:
    """The inputs, the `outputs`, and then the `optional` columns.

    A fixed input may be left out. Runs with gaps in the other inputs are.
    """
    fixed = {item.name: item.low for item in box.inputs if item.is_fixed}
    names = [*box.names, *outputs]
    required = [name for name in names if name not in fixed]
    names += optional
    table = read(
        args, Request(required, [*fixed, *optional], False, choices_of(box), clocks_of(box), outputs)
    )
    order = [table.labels.index(name) for name in names]
    table = table._replace(
        values=np.ascontiguousarray(table.values[:, order]),
        headings=[table.headings[at] for at in order],
        labels=names,
    )
    for name, value in fixed.items():
        column = table.values[:, names.index(name)]
        column[~np.isfinite(column)] = value
    if outputs:
        table = without_gaps(without_unused_runs(table, slice(box.dim, None)), range(box.dim))
    if (wrong := np.argwhere(~np.isfinite(table.values[:, : box.dim]))).size:
        raise ValueError(f"{table.place(*wrong[0])}: {needed(table, wrong[0, 1])}")
    return table


def needed(table: Table, column: int) -> str:
    """The objection to an input's cell that is empty or infinite."""
    if table.labels[column] in table.choices:
        return "the label is missing"
    return (
        "the time is missing" if table.labels[column] in table.times else "an input must be a finite number"
    )


def write_table(args: Namespace, header: Sequence[str], rows: Sequence[Sequence[float | str]]) -> None:
    write(args, table_file(args.output or "", header, rows))


def write(args: Namespace, content: bytes) -> None:
    if args.output in (None, "-"):
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    with replacing(args.output) as file:
        file.write(content)


def refuse_overwriting(source: str, target: str) -> None:
    if "-" not in (source, target) and Path(target).exists() and Path(source).samefile(target):
        raise ValueError(f"-o {target} would overwrite the runs; choose another file")
