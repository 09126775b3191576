"""Where commands read and write. Data goes to standard output, and everything else to standard error."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.files import replacing
from .._inputs.box import Box
from .._inputs.clock import Clock
from .._inputs.kinds import Label
from .._inputs.times import holds_times, written
from .tables import Table, format_table, read_table
from .workbooks import TimeText, workbook

# The most inputs or columns that are listed.
_LISTED = 10


def printable(text: str) -> str:
    """One line, in which names and a solver's output cannot steer the terminal."""
    lines = " | ".join(line.strip() for line in text.splitlines() if line.strip())
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in lines)


def say(message: str) -> None:
    """On standard error. A terminal that has closed is no reason to stop."""
    with contextlib.suppress(OSError):
        print(printable(message), file=sys.stderr)


def say_inputs(box: Box) -> None:
    for item in box.inputs[:_LISTED]:
        say(f"{item.name}: {item}")


def show(line: str) -> None:
    """On standard output, whatever its encoding can hold."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def content_of(args: Namespace) -> bytes:
    return sys.stdin.buffer.read() if args.file == "-" else Path(args.file).read_bytes()


def read(
    args: Namespace,
    required: list[str],
    optional: Sequence[str] = (),
    *,
    rest: bool = False,
    choices: Mapping[str, Sequence[Label]] | None = None,
    clocks: Mapping[str, Clock] | None = None,
    content: bytes | None = None,
) -> Table:
    content = content_of(args) if content is None else content
    decimal = {"point": ".", "comma": ",", None: None}[args.decimal]
    name = "standard input" if args.file == "-" else args.file
    table = read_table(content, name, required, optional, decimal, rest=rest, choices=choices, clocks=clocks)
    if table.other_units:
        pairs = (f"{heading!r} as {label!r}" for label, heading in list(table.other_units.items())[:_LISTED])
        say(f"reading {', '.join(pairs)}; units are not converted")
    return table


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


def read_points(args: Namespace, box: Box, outputs: Sequence[str] = ()) -> Table:
    """The inputs, and then the `outputs`. A fixed input may be left out."""
    fixed = {item.name: item.low for item in box.inputs if item.is_fixed}
    table = read(
        args,
        [name for name in (*box.names, *outputs) if name not in fixed],
        list(fixed),
        choices=choices_of(box),
        clocks=clocks_of(box),
    )
    order = [table.labels.index(name) for name in (*box.names, *outputs)]
    table = table._replace(values=table.values[:, order], headings=[table.headings[at] for at in order])
    for row, axis in np.argwhere(~np.isfinite(table.values[:, : box.dim])).tolist():
        if box.names[axis] not in fixed:
            raise ValueError(f"{table.place(row, axis)}: {needed(box.inputs[axis].clock is not None)}")
        table.values[row, axis] = fixed[box.names[axis]]
    return table


def needed(is_time: bool) -> str:
    """The objection to an input's cell that is empty or infinite."""
    return "the time is missing" if is_time else "an input must be a finite number"


def rows_of(columns: Iterable[Any]) -> list[list[Any]]:
    """Of arrays that may be of different kinds."""
    cells = (map(TimeText, written(x)) if holds_times(x) else x.tolist() for x in columns)
    return [list(row) for row in zip(*cells, strict=True)]


def write_table(args: Namespace, header: Sequence[str], rows: Sequence[Sequence[float | str]]) -> None:
    """A name that ends in .xlsx means a workbook."""
    if (args.output or "").lower().endswith(".xlsx"):
        write(args, workbook(header, rows))
    else:
        write(args, format_table(header, rows).encode(errors="replace"))


def write(args: Namespace, content: bytes) -> None:
    if args.output in (None, "-"):
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    refuse_overwriting(args.study if "study" in args else args.source, args.output)
    with replacing(args.output) as file:
        file.write(content)


def refuse_overwriting(source: str, target: str) -> None:
    if source != "-" and Path(target).exists() and Path(source).samefile(target):
        raise ValueError(f"-o {target} would overwrite the runs; choose another file")
