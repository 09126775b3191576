"""The flags that state a question, and a question in words."""

import argparse
from argparse import Namespace
from collections.abc import Sequence

from .._answers.condition_parser import parsed, texts_of
from .._answers.fronts import column_of
from .._base.curves import Along, curves_among
from .._design.goals import goal_named
from .._design.goals.boundary import Boundary
from .._design.goals.constrained import Constrained
from .._design.goals.interface import Goal
from .._design.goals.matching import Matching
from .._inputs.box import Box
from .measured import count_of, read_measured


def add_flags(command: argparse.ArgumentParser, purpose: str) -> None:
    group = command.add_argument_group("question", purpose)
    for flag, metavar, meaning in (
        ("--minimize", "NAME", "an output to make least; two or more objectives give a front"),
        ("--maximize", "NAME", "an output to make greatest"),
        ("--where", "CONDITION", "what the design must meet, such as 'gain >= 60'"),
    ):
        group.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=meaning)
    for flag, metavar, meaning in (
        ("--probability", "CONDITION", "how likely this is, such as 'stress > 250'"),
        ("--match", "FILE", "the inputs that match this table of measurements"),
    ):
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=meaning)
    group.add_argument("--everywhere", action="store_true", help="no question: a good model everywhere")


def contradiction(args: Namespace) -> str | None:
    objective = "minimize" if args.minimize else "maximize"
    flags = [f"--{flag}" for flag in (objective, "probability", "match", "everywhere") if getattr(args, flag)]
    if len(flags) > 1:
        return f"{flags[0]} and {flags[1]} are different questions, so give one"
    if len(args.probability) > 1 or (args.probability and args.where):
        return "--probability takes the whole event as one condition; join its parts with 'and' or 'or'"
    if len(args.match) > 1:
        return "--match takes one file"
    if args.where and not getattr(args, objective):
        return "--where needs --minimize or --maximize"
    return None


def goal_of(args: Namespace, box: Box, outputs: Sequence[str], along: Along | None) -> Goal | None:
    """`None` without any flag."""
    for flag in ("minimize", "maximize"):
        for name in getattr(args, flag):
            if name not in outputs and (curve := curves_among(outputs, along).get(name)):
                last = outputs[curve.columns[-1]]
                raise ValueError(
                    f"--{flag} {name}: that is a curve; name one of its places, such as {last!r}"
                )
            column_of(f"--{flag}", name, outputs)
    for flag in ("where", "probability"):
        for text in getattr(args, flag):
            _check_condition(f"--{flag}", text, box, outputs)

    if len(objectives := [*args.minimize, *args.maximize]) > 1:
        return goal_named(
            "pareto", {"minimize": args.minimize, "maximize": args.maximize, "where": args.where}
        )
    if objectives:
        question = "minimize" if args.minimize else "maximize"
        return goal_named(question, {"output": objectives[0], "where": args.where})
    if args.probability:
        return goal_named("probability", {"where": args.probability})
    if args.match:
        return goal_named("calibrate", read_measured(args.match[0], outputs, along))
    return goal_named(None, {}) if args.everywhere else None


def _check_condition(flag: str, text: str, box: Box, outputs: Sequence[str]) -> None:
    """An error is one line here, so it quotes the condition and does not underline it."""
    try:
        parsed(text, box, outputs)
    except ValueError as error:
        reason = str(error).partition("\n")[0].removeprefix("where, ")
        raise ValueError(f"{flag} {text!r}, {reason}") from None


def conditions_of(goal: Constrained | Boundary, outputs: Sequence[str]) -> list[str]:
    """All of which must hold."""
    texts = list(texts_of(goal.where))
    if not isinstance(goal, Boundary):
        return texts
    name = outputs[column_of("output", goal.output or 0, outputs)]
    quoted, limits = name if name.isidentifier() else f"`{name}`", {">": goal.above, "<": goal.below}
    return [f"{quoted} {sign} {limit!r}" for sign, limit in limits.items() if limit is not None] + texts


def joined(conditions: Sequence[str]) -> str:
    return " and ".join(
        f"({text})" if len(conditions) > 1 and "or" in text.split() else text for text in conditions
    )


def in_words(goal: Goal, outputs: Sequence[str]) -> str:
    if isinstance(goal, Matching):
        return f"the inputs that match {count_of(goal.measured):,} measured value(s)"
    if isinstance(goal, Boundary):
        return f"the probability that {joined(conditions_of(goal, outputs))}"
    if not isinstance(goal, Constrained):
        return "a good model everywhere"
    columns, signs = goal.objectives(outputs)
    aims = [
        f"the {'least' if sign > 0 else 'greatest'} {outputs[column]}"
        for column, sign in zip(columns, signs, strict=True)
    ]
    aim = aims[0] if len(aims) == 1 else f"the trade-off between {', '.join(aims[:-1])} and {aims[-1]}"
    return aim + f", where {joined(conditions_of(goal, outputs))}" * bool(goal.where)
