"""An answer in words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.labels import curve_of
from .._design.goals.constrained import Constrained
from .answers import QUANTILES, Answered, facts_of
from .streams import show
from .wording import percent, show_lines, spelled, written

_OUTPUTS = 12  # the most outputs that are listed beside a design
_DESIGNS = 12  # the most designs of a front that text lists
_RARE = 0.1  # a smaller probability is also given as odds
_AT_AN_END = 0.01  # a posterior within this share of a range's end is held back by it


def headline(answered: Answered) -> str:
    facts = facts_of(answered)
    question = facts["text"][0].upper() + facts["text"][1:]
    if not facts.get("feasible", True):
        what = "run" if len(answered.runs.ids) else "point of the model"
        return f"{question}: no {what} meets the conditions"
    if "designs" in facts:
        return f"{question}: {len(facts['designs']):,} design(s) that no other beats"
    if "posterior" in facts:
        return f"{question}: {spelled(facts['x'])}"
    if "low" in facts:
        value = facts["value"]
        odds = float(f"{1 / value:.2g}") if 0 < value < _RARE else 0
        return f"{question}: {value:.3g}" + f", or 1 in {odds:,.15g}" * bool(odds)
    return f"{question}: {facts['value']:.6g}" + f" (std {facts['std']:.2g})" * bool(facts["std"])


def lines(answered: Answered) -> Iterator[tuple[str, str]]:
    """Each is a heading and its text. A feasible front has `front_table` too."""
    facts = facts_of(answered)
    if "low" in facts:
        yield "95% interval", f"{facts['low']:.3g} to {facts['high']:.3g}, with the model's own error"
        if count := len(answered.runs.ids):
            yield "runs", f"{answered.holds_at_runs().sum():,} of {count:,} lie in the event"
    elif "posterior" in facts:
        yield from _of_posterior(answered, facts)
    elif "designs" not in facts or not facts["feasible"]:
        design = facts["designs"][0] if "designs" in facts else facts
        yield "at" if facts["feasible"] else "the closest", spelled(design["x"])
        if len(outputs := {name: design["outputs"][name] for name in _shown_outputs(answered)}) > 1:
            yield "which gives", spelled(outputs)
        source = f"run {design['run']}, the best of {len(answered.runs.ids):,}"
        yield "from", source if design["run"] else "the model; a run there would confirm it"
        if not facts["feasible"]:
            yield "next", "relax --where, widen the ranges, or make more runs"


def _shown_outputs(answered: Answered) -> list[str]:
    """Those that the question names, and then others that are on no curve."""
    names, curves, goal = answered.names, answered.curves, answered.goal
    assert isinstance(goal, Constrained)
    named = [names[at] for at in (*goal.objectives(names).columns, *answered.condition().outputs)]
    return list(dict.fromkeys([*named, *(name for name in names if curve_of(name) not in curves)]))[:_OUTPUTS]


def _of_posterior(answered: Answered, facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    box, heading = answered.box, "95% intervals"
    ends = np.quantile(box.to_unit(answered.answer.samples), [QUANTILES[0], QUANTILES[-1]], axis=0)
    for name, posterior in facts["posterior"].items():
        if "shares" in posterior:
            shares = sorted(posterior["shares"].items(), key=lambda pair: -pair[1])
            yield (
                heading,
                f"{name}: " + ", ".join(f"{label} {percent(share)}" for label, share in shares if share),
            )
        else:
            low, _, high = map(written, posterior["quantiles"].values())
            least, most = ends[:, (axis := box.names.index(name))]
            is_held = box.continuous[axis] and (least < _AT_AN_END or most > 1 - _AT_AN_END)
            yield heading, f"{name}: {low} to {high}" + ", which reaches the end of its range" * bool(is_held)
        heading = ""
    levels = [f"{name}: {level:.2g}" for name, level in facts["noise"].items()]
    is_stated = not np.isnan(answered.measurements().noise).any()
    yield "noise", f"{', '.join(levels[:_OUTPUTS])}, {'as stated' if is_stated else 'judged by the misfit'}"


def front_table(answered: Answered, most: int) -> list[list[str]]:
    """A header, and at most so many designs from one end to the other. Any other answer has no rows."""
    facts = facts_of(answered)
    if "designs" not in facts or not facts["feasible"]:
        return []
    designs, outputs, is_run = facts["designs"], _shown_outputs(answered), bool(len(answered.runs.ids))
    chosen = np.unique(np.linspace(0, len(designs) - 1, most).round().astype(int))
    rows = [
        [*(design["outputs"][name] for name in outputs), *design["x"].values(), *[design["run"]] * is_run]
        for design in (designs[at] for at in chosen)
    ]
    return [[*outputs, *answered.box.names, *["run"] * is_run], *(list(map(written, row)) for row in rows)]


def show_answer(answered: Answered) -> None:
    show(headline(answered))
    show_lines(lines(answered))
    if table := front_table(answered, _DESIGNS):
        _show_table(table)
        if len(table) - 1 < len(answered.answer.x):
            show(f"These are {len(table) - 1} of them; summary --json has all.", lead="  ")


def _show_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)), lead="  ")
