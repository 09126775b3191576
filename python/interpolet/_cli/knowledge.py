"""What else the user knows, in the shell: a coarse model, monotone inputs and columns of gradients."""

import argparse
from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._base.gradients import column_names
from .._files.table import Table
from .streams import say

# With more derivatives than this, as of long curves, no table is searched for their columns.
_MOST_COLUMNS = 2000


def add_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--coarse", metavar="STUDY_OR_MODEL", help="that of a cheaper solver with the same inputs"
    )
    command.add_argument(
        "--monotone",
        type=_direction,
        nargs="+",
        action="extend",
        metavar="NAME=SIGN",
        help="the outputs rise with this input if SIGN is 1, and fall if it is -1",
    )


def _direction(text: str) -> tuple[str, int]:
    name, _, sign = text.rpartition("=")
    if not name or sign not in ("1", "+1", "-1"):
        raise argparse.ArgumentTypeError(f"write NAME=1 for rising or NAME=-1 for falling, got {text!r}")
    return name, int(sign)


def gradient_names(outputs: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """Those that a table may have, unless they are inputs or outputs themselves."""
    if len(outputs) * len(inputs) > _MOST_COLUMNS:
        return []
    return [name for name in column_names(outputs, inputs) if name not in (*outputs, *inputs)]


def split_gradients(table: Table, names: Sequence[str]) -> tuple[Table, dict[str, Array]]:
    """The table without the columns of these `names`; and those of them that are not empty."""
    kept, columns = [at for at, name in enumerate(table.labels) if name not in names], {}
    for at, name in enumerate(table.labels):
        if name in names and not np.isnan(column := table.values[:, at]).all():
            if name in table.choices or name in table.times:
                raise ValueError(f"{table.name}: the column {name!r} must have numbers, or empty cells")
            if rows := np.flatnonzero(np.isinf(column)).tolist():
                raise ValueError(f"{table.place(rows[0], at)}: a derivative must be finite, or empty")
            columns[name] = column
    if columns:
        say(f"{len(columns)} column(s) hold derivatives, such as {next(iter(columns))!r}")
    labels, headings = [table.labels[at] for at in kept], [table.headings[at] for at in kept]
    values = np.ascontiguousarray(table.values[:, kept])
    return table._replace(values=values, labels=labels, headings=headings), columns
