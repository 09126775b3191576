"""Results with a row for each run and place along the curves."""

from argparse import Namespace

import numpy as np

from .._base.curves import Along, curves_among, resampled, shortfall
from .._files.table import MissingColumnError, Request, Table
from .._study.study import Study, box_of
from .streams import choices_of, clocks_of, read_quietly


def read_long(args: Namespace, content: bytes, study: Study, along: Along) -> tuple[Table, list[int]]:
    """With a row for each run: its id, all outputs, and the inputs. Then the outputs that it lacks."""
    box, curves, places = box_of(study), curves_among(study.outputs, along), np.array(along.places)
    request = Request(["id", along.name], [*curves, *box.names], False, choices_of(box), clocks_of(box))
    long = read_quietly(args, request, content)
    if (wrong := np.argwhere(~np.isfinite(long.values[:, :2]))).size:
        raise ValueError(f"{long.place(*wrong[0])}: a number is needed; nothing was recorded")

    def has_column(name: str) -> bool:
        if not np.isnan(long.values[:, long.labels.index(name)]).all():
            return True
        try:
            read_quietly(args, Request(["id", along.name, name]), content)
        except MissingColumnError:
            return False
        return True

    inputs, order = 2 + len(curves), np.argsort(long.values[:, 0], kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(long.values[order, 0])) + 1) if len(order) else []
    values, short = np.empty((len(runs), len(curves), len(places))), []
    for at, rows in enumerate(runs):
        x, run = long.values[rows, 1], f"{long.values[rows[0], 0]:g}"
        try:
            values[at] = [resampled(x, y, places) for y in long.values[rows, 2:inputs].T]
        except ValueError as error:
            raise ValueError(
                f"{long.place(rows[0], 1)}: in run {run} it {error}; nothing was recorded"
            ) from None
        short += [f"run {run} {reason}"] if (reason := shortfall(x, along)) else []
    notes = [f"{short[0]}; {len(short)} such run(s) count as failed, and have gaps there"] if short else []

    firsts = long.take(np.array([rows[0] for rows in runs], np.int64))
    names = study.outputs
    wide = firsts._replace(
        values=np.c_[firsts.values[:, 0], values.reshape(len(runs), len(names)), firsts.values[:, inputs:]],
        headings=[long.headings[0], *names, *long.headings[inputs:]],
        labels=["id", *names, *box.names],
        notes=[*long.notes, *notes],
    )
    absent = [curve.columns for name, curve in curves.items() if not has_column(name)]
    return wide, [column for columns in absent for column in columns]
