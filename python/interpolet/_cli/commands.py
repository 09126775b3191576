"""The commands on a study."""

import contextlib
import json
import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.curves import LONG_CURVE, curves_among, grouped
from .._base.labels import curve_of
from .._base.progress import progress_bar
from .._design.aiming import Question
from .._files.table import MissingColumnError, Request, Table
from .._files.writing import rows_of
from .._inputs.box import Box
from .._inputs.times import written
from .._posterior.history import Design
from .._running.command import Command, Solver
from .._running.messages import ends_of
from .._study import corrections
from .._study.campaign import Campaign
from .._study.informed import keep_coarse, keep_told_gradients
from .._study.modelling import stored_kernels
from .._study.planning import aim, drop_plans
from .._study.results import record
from .._study.store import opened
from .._study.study import (
    OUTSIDE,
    Batch,
    Study,
    along_of,
    asking,
    box_of,
    snapshot,
    study_of_curves,
    suspects_of,
)
from .._study.suspects import NOTABLE
from .._surrogate.coarse import CoarseModel
from .._surrogate.directions import checked_signs
from .._surrogate.outputs import Outputs
from . import answers, dependence
from .answer_text import show_answer
from .assumptions import relation
from .knowledge import gradient_names, split_gradients
from .long_tables import read_long
from .models import open_model
from .questions import goal_of, in_words
from .streams import (
    choices_of,
    clocks_of,
    content_of,
    read_points,
    read_quietly,
    say,
    say_inputs,
    show,
    with_notes_said,
    without_unused_runs,
    write_table,
)
from .suspicion import say_absurd_runs, suspicion

_LISTED = 10  # the most failed runs that are listed
_REASON = 400  # the most characters of a failed run's reason


def init(args: Namespace) -> None:
    bounds = dependence.bounds_of(args)
    signs = checked_signs(dict(args.monotone or ()), Box(bounds))
    coarse = CoarseModel.of(open_model(args.coarse)[0]) if args.coarse else None
    if (signs or coarse) and args.design == Design.GRID.value:
        raise ValueError(
            "a sparse grid uses only the values; with --coarse or --monotone, leave out --design"
        )
    if coarse:
        coarse.check_inputs(Box(bounds))
    if coarse and not args.along:
        coarse.columns(Outputs((len(args.output),), tuple(args.output)))
    if args.along:
        study = study_of_curves(args.study, bounds, args.output, args.along, args.design)
    else:
        study = Study(args.study, bounds=bounds, outputs=args.output, design=args.design)
    with opened(study.path) as store:
        if coarse:
            keep_coarse(store, coarse)
        if signs:
            store.update_settings(monotone=list(signs))
    say(f"{args.study}: {len(study.bounds)} input(s), {len(args.output)} output(s), {_summary(study)}")
    say_inputs(box := box_of(study))
    if box.copula:
        say(f"the inputs are taken as {relation(box)}")
    if along := along_of(study):
        say(f"each output is a curve, at {along}")


def ask(args: Namespace) -> None:
    study = Study(args.study)
    box = box_of(study)
    _aim(args, study)

    def write(batch: Batch) -> None:
        write_table(args, ["id", *box.names], rows_of([batch.ids, *box.shown(batch.points).values()]))

    if args.pending or args.retry_failed:
        write(study.pending() if args.pending else study.retry())
    elif args.output is None:
        write(study.ask(args.count))
    else:
        # If the file cannot be written, the points are not handed out.
        with opened(study.path) as store, asking(store, args.count) as batch:
            write(batch)


def _aim(args: Namespace, study: Study) -> None:
    """Stores the question of the flags, if there are any."""
    goal = goal_of(args, box_of(study), study.outputs, along_of(study))
    if goal is not None:
        with opened(study.path) as store:
            aim(store, goal)
    if goal is not None or isinstance(goal := snapshot(study).goal, Question):
        say(f"the runs are aimed at {in_words(goal, study.outputs)}")


def tell(args: Namespace) -> None:
    study = Study(args.study)
    outputs = study.outputs
    table, gradients = split_gradients(with_notes_said(_read_results(args, study)), _gradient_names(study))
    ids, values, inputs = table.values[:, 0], *np.hsplit(table.values[:, 1:], [len(outputs)])
    malformed = ~(np.abs(ids) < 2**53) | (np.floor(ids) != ids)
    if malformed.any():
        row = int(malformed.argmax())
        raise ValueError(
            f"{table.place(row, 0)}: the id must be a whole number, got {ids[row]}; nothing was recorded"
        )
    _check_inputs(study, table, ids, inputs)

    def place(row: int, output: int | None) -> str:
        return table.place(row, 0 if output is None else 1 + output)

    if len(ids):
        with opened(study.path) as store, store.transaction():
            record(store, ids.astype(np.int64), _shaped(values), place, replace=args.replace)
            keep_told_gradients(store, ids.astype(np.int64), gradients)
            if args.replace:
                drop_plans(store)
    say(f"read {len(ids)} result(s); {_summary(study)}")


def _gradient_names(study: Study) -> list[str]:
    return [] if along_of(study) else gradient_names(study.outputs, box_of(study).names)


def _read_results(args: Namespace, study: Study) -> Table:
    """The ids, outputs, inputs and derivatives. An output that all those runs have may be left out."""
    box, content, outputs = box_of(study), content_of(args), slice(1, 1 + len(study.outputs))

    def with_required(count: int) -> Table:
        names = ["id", *study.outputs, *box.names, *_gradient_names(study)]
        request = Request(names[:count], names[count:], choices=choices_of(box), clocks=clocks_of(box))
        return without_unused_runs(read_quietly(args, request, content), outputs)

    try:
        return with_required(outputs.stop)
    except MissingColumnError as error:
        missing = error
    with contextlib.suppress(ValueError):
        if _fill_absent(study, table := with_required(1), range(len(study.outputs))):
            return table
    if (along := along_of(study)) is None:
        raise missing
    try:
        table, absent = read_long(args, content, study, along)
    except MissingColumnError:
        first = next(iter(curves_among(study.outputs, along)))
        needs = f"the columns 'id', {along.name!r} and {first!r}, or one for each place"
        raise ValueError(f"the results need {needs}: {missing}") from None
    if absent and not _fill_absent(study, table, absent):
        name = curve_of(study.outputs[absent[0]])
        raise ValueError(f"{table.name} has no column {name!r}; nothing was recorded")
    return table


def _fill_absent(study: Study, table: Table, candidates: Sequence[int]) -> bool:
    """Gives those of these outputs that are empty the study's values. Returns whether it has them all."""
    runs, ids, values = study.table(), table.values[:, 0], table.values[:, 1 : 1 + len(study.outputs)]
    absent = [column for column in candidates if np.isnan(values[:, column]).all()]
    if len(absent) == values.shape[1] or not np.isin(ids, runs["id"]).all():
        return False
    names = study.outputs
    for column in absent:
        values[:, column] = runs[names[column]][ids.astype(int) - 1]
    return not np.isnan(values[:, absent]).any()


def _shaped(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values


def _check_inputs(study: Study, table: Table, ids: Array, inputs: Array) -> None:
    """Inputs are optional, and may be rounded. Far off, they show results of another study or row."""
    with opened(study.path) as store:
        points = store.history().runs.points
    known, first = np.flatnonzero((ids >= 1) & (ids <= len(points))), table.values.shape[1] - inputs.shape[1]
    asked, told = points[ids[known].astype(int) - 1], inputs[known]
    inputs_of = box_of(study).inputs
    widths = [
        np.nan_to_num(item.stretch(column), posinf=0) for column, item in zip(asked.T, inputs_of, strict=True)
    ]
    for at, axis in np.argwhere(np.abs(told - asked) > 0.01 * np.transpose(widths)).tolist():
        exact, given = float(asked[at, axis]), float(told[at, axis])
        if all(round(exact, digits) != given for digits in range(16)):
            shown = (
                written(inputs_of[axis].shown(np.array([exact, given])))
                if inputs_of[axis].labels or inputs_of[axis].clock
                else (exact, given)
            )
            raise ValueError(
                f"{table.place(known[at], first + axis)}: run {ids[known[at]]:.0f} is at {shown[0]!r}, "
                f"not {shown[1]!r}; nothing was recorded"
            )


def add(args: Namespace) -> None:
    study = Study(args.study)
    box = box_of(study)
    derived = _gradient_names(study)
    table, gradients = split_gradients(read_points(args, box, study.outputs, derived), derived)
    points, values = np.hsplit(table.values, [box.dim])
    if len(points):
        with opened(study.path) as store, store.transaction():
            keep_told_gradients(
                store, corrections.add(store, points, _shaped(values), table.place), gradients
            )
    say(f"read {len(points)} run(s); {_summary(study)}")


def forget(args: Namespace) -> None:
    (study := Study(args.study)).forget(args.ids)
    say(_summary(study))


def edit(args: Namespace) -> None:
    (study := Study(args.study)).edit(bounds=args.input and dict(args.input), outputs=args.outputs)
    say(_summary(study) + _outside(study))


def _outside(study: Study) -> str:
    count = int(np.sum(list(study.table().values())[1] == OUTSIDE))
    return f"; {count} lie outside the ranges, and are kept but not used" * bool(count)


def save(args: Namespace) -> None:
    (study := Study(args.study)).save(args.output)
    say_absurd_runs(args.study, study, quick=True)


def run(args: Namespace) -> None:
    study = Study(args.study)
    paths = {name: getattr(args, name) and Path(getattr(args, name)) for name in ("template", "workdir")}
    solver = Solver(
        words=args.command,
        study=Path(study.path),
        jobs=args.jobs,
        timeout=args.timeout,
        result=args.result,
        **paths,
    )
    command = Command(solver, box_of(study), study.outputs, along_of(study))
    _aim(args, study)
    with opened(study.path) as store, progress_bar("running", args.budget) as report:
        campaign = Campaign(store, command, stored_kernels(store), tolerant=True, report=report)
        campaign.refine(args.budget, args.rtol, workers=args.jobs, retry=args.retry_failed)
        failures, has_results = store.failures(), store.history().usable.any()
    if failures and not has_results:
        raise ValueError(f"every run failed; run {failures[0].id}: {failures[0].message}")
    say(_summary(study))
    if failures:
        say(
            "the model's own prediction stands in for failed runs; "
            f"run {failures[0].id}: {_reason(failures[0].message)}"
        )
    say_absurd_runs(args.study, study, quick=False)
    if answered := answers.stored(study):
        show_answer(answered)


def _reason(message: str) -> str:
    """What went wrong, and the end of what the solver said."""
    problem, _, said = message.partition("\n")
    return f"{problem}\n{ends_of(said, _REASON, '...')}"


def status(args: Namespace) -> None:
    study = Study(args.study)
    outputs, failures, errors, suspects = study.outputs, study.failures(), _errors(study), suspects_of(study)
    question = _question(study)
    if args.json:
        facts = {
            "inputs": box_of(study).names,
            "outputs": outputs,
            "error_estimate": {
                name: error if math.isfinite(error) else None for name, error in errors.items()
            },
            "failures": [{**failure._asdict(), "point": failure.point.tolist()} for failure in failures],
            "suspects": [{**suspect._asdict(), "output": outputs[suspect.output]} for suspect in suspects],
        }
        print(json.dumps(study.counts() | facts | ({"question": question} if question else {})))
        return
    show(_summary(study) + _outside(study))
    if question:
        show(f"the question: {question['text']}")
        left = (
            "" if question["remaining"] is None else f"; --rtol is held against {question['remaining']:.2g}"
        )
        standing = question["standing"] and f"when the last runs were planned: {question['standing']}{left}"
        show(standing or "no run has been aimed at it yet")
    curves = curves_among(outputs, along_of(study), LONG_CURVE)
    for name, columns in grouped(outputs, curves).items() if errors else ():
        error = math.hypot(*(errors[outputs[at]] for at in columns)) / math.sqrt(len(columns))
        show(
            f"estimated RMS error of {name!r}: {error:.2g}"
            + f", over {len(columns):,} places" * (name in curves)
        )
    for suspect in suspects:
        if suspect.score > NOTABLE:
            show(suspicion(args.study, study, suspect))
    for failure in failures[:_LISTED]:
        show(f"run {failure.id} failed: {_reason(failure.message)}")


def _question(study: Study) -> dict[str, Any] | None:
    """With where it stands, as planning last saw that."""
    if not isinstance(goal := (now := snapshot(study)).goal, Question):
        return None
    remaining = goal.estimate(now.state, now.history.size)
    return {
        "name": goal.name,
        "text": in_words(goal, study.outputs),
        "standing": (now.state.standings[-1].answer or None) if now.state.standings else None,
        "remaining": remaining if math.isfinite(remaining) else None,
    }


def _errors(study: Study) -> dict[str, float]:
    """None, until there is a model."""
    with opened(study.path) as store:
        history = store.history()
        values = history.values[history.usable & store.applies(history)]
    if len(values) < 2 or np.isnan(values).all(axis=0).any():
        return {}
    return dict(zip(study.outputs, np.ravel(study.model().error_estimate).tolist(), strict=True))


def _summary(study: Study) -> str:
    return ", ".join(f"{count} {state}" for state, count in study.counts().items())
