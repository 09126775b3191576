"""The flags that make inputs depend on each other, and those that ask a model under other inputs."""

import argparse
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.numerals import parse_number
from .._errors import DataWarning
from .._files.table import MissingColumnError, Request, Table
from .._inputs.box import Box
from .._inputs.joint import Joint, Sample
from .._inputs.kinds import Choice
from .._surrogate.model import Surrogate, contents_of
from .models import without_row_names
from .streams import choices_of, read, without_gaps

_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def add_init_flags(init: argparse.ArgumentParser) -> None:
    which = init.add_mutually_exclusive_group()
    which.add_argument(
        "--correlate", type=_pair, metavar="A,B=R", help="the rank correlation of two inputs", **_SEVERAL
    )
    which.add_argument(
        "--sample",
        metavar="FILE",
        help="a table of measured parts, whose columns are inputs beside any --input",
    )


def add_under_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--under", metavar="FILE", help="answer for inputs like the rows of this table")
    command.add_argument("--at", type=_setting, metavar="NAME=VALUE", help="hold an input there", **_SEVERAL)


def _pair(text: str) -> tuple[str, float]:
    names, _, number = text.rpartition("=")
    if "," not in names or (value := parse_number(number)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not two inputs and their correlation, as in A,B=0.8")
    return names, value


def _setting(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, value


def bounds_of(args: Namespace) -> Any:
    """Those of `init`."""
    inputs = dict(args.input or ())
    if args.correlate:
        pairs: dict[tuple[str, str], float] = {}
        for names, value in args.correlate:
            if pairs.setdefault(_two_of(names, list(inputs)), value) != value:
                raise ValueError(f"--correlate gives {names} twice")
        return Joint(inputs, pairs)
    if not args.sample:
        return inputs
    table = without_row_names(_read(args.sample, Request([], args.output, True)), args.output, "")
    names = [name for name in table.labels if name not in args.output]
    if twice := [name for name in names if name in inputs]:
        raise ValueError(
            f"{twice[0]} is a column of {table.name}, which gives its distribution; leave out its --input"
        )
    sampled, others = (
        Box(_sample_of(table, names)),
        [Box({name: entry}).inputs[0] for name, entry in inputs.items()],
    )
    return Box.of([*sampled.inputs, *others], named=True, copula=sampled.copula).bounds


def _two_of(text: str, names: list[str]) -> tuple[str, str]:
    """A name may itself have a comma."""
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, char in enumerate(text) if char == ","]
    if pair := next((pair for pair in splits if set(pair) <= set(names)), None):
        return pair
    raise ValueError(f"--correlate {text}: it must name two of the inputs, which are {names}")


def _read(path: str, request: Request) -> Table:
    return read(Namespace(file=path, decimal=None, dates=None, sheet=None, lines=None), request)


def _sample_of(table: Table, names: Sequence[str]) -> Sample:
    table = without_gaps(table, places := [table.labels.index(name) for name in names])
    columns: dict[str, Any] = {}
    for name, x in zip(names, table.values[:, places].T, strict=True):
        if name in table.times:
            raise ValueError(f"{table.name}: {name!r} has dates or durations, which a sample does not take")
        if rows := np.flatnonzero(~np.isfinite(x)).tolist():
            raise ValueError(
                f"{table.place(rows[0], table.labels.index(name))}: a part needs a finite value here"
            )
        columns[name] = np.array(table.choices[name], object)[x.astype(int)] if name in table.choices else x
    try:
        return Sample(columns)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{table.name}: {error}") from None


def under_flags(args: Namespace, model: Surrogate) -> tuple[Surrogate, list[str]]:
    """The model under `--under` and `--at`, and the warnings that those gave."""
    box = contents_of(model).fitted.box
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        if args.under:
            model = model.under(_parts_for(args.under, box))
        if args.at:
            if len(dict(args.at)) < len(args.at):
                raise ValueError("--at holds an input twice")
            model = model.under({name: _value_of(box, name, text) for name, text in args.at})
    texts = [str(warning.message) for warning in caught]
    return model, [f"{text[0].upper()}{text[1:]}." for text in texts]


def _parts_for(path: str, box: Box) -> Sample:
    """The table may lack some inputs, and have other columns."""
    names = [item.name for item in box.inputs if not item.clock]
    for name in names:
        try:
            table = _read(
                path, Request([name], [other for other in names if other != name], False, choices_of(box))
            )
        except MissingColumnError:
            continue
        return _sample_of(
            table,
            [name for name, x in zip(table.labels, table.values.T, strict=True) if not np.isnan(x).all()],
        )
    raise ValueError(f"--under {path}: no header has a column for any of the inputs {names}")


def _value_of(box: Box, name: str, text: str) -> Any:
    if name not in box.names:
        raise ValueError(f"--at: the model has no input {name!r}; it has {list(box.names)}")
    item, number = box.inputs[box.names.index(name)], parse_number(text)
    if item.labels:
        is_number = number is not None and not any(isinstance(label, str) for label in item.labels)
        return Choice([number if is_number and number is not None else text])
    if item.clock:
        return text
    if number is None:
        raise ValueError(f"--at {name}={text}: {name} takes a number")
    return number
