"""What a model says, in numbers: for `interpolet summary` and for the report."""

import json
import math
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.curves import LONG_CURVE, Curve, curves_among, grouped
from .._design.aiming import Question
from .._design.goals.optimum import Minimum
from .._grids.grids import point_set
from .._posterior.observations import spread_of
from .._study.study import Study, along_of, snapshot
from .._surrogate.model import Surrogate, contents_of
from . import answers, curve_facts
from .answer_text import show_answer
from .answers import Answered
from .assumptions import assumed, assumptions_of, gathered_remarks, relation
from .dependence import under_flags
from .models import open_model
from .questions import goal_of
from .sensitivity import indices_of, overall
from .sketches import show_sketch
from .streams import show
from .wording import percent, show_lines, spelled

PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_LISTED = 12  # the most outputs, and the most inputs, that text lists
_PAIRS = 5  # the most interactions that text lists
_NEGLIGIBLE = 5e-4  # an index up to this is not listed


def facts_of(model: Surrogate, outputs: Sequence[int]) -> dict[str, dict[str, Any]]:
    """By name, for each of these."""
    if not outputs:
        return {}
    box, labels = contents_of(model).fitted.box, contents_of(model).outputs.labels
    columns = {"error_estimate": model.error_estimate, "noise": model.noise, "mean": model.mean()}
    columns |= {"standard_deviation": np.sqrt(model.variance())}
    indices, facts = indices_of(model), {}
    pairs = None if "shapley" in indices else model.interactions().reshape(len(labels), box.dim, box.dim)
    for output in outputs:
        entry: dict[str, Any] = {key: float(np.ravel(column)[output]) for key, column in columns.items()}
        entry["quantiles"] = dict(
            zip(map(str, PROBABILITIES), model.quantile(PROBABILITIES, output=output).tolist(), strict=True)
        )
        entry |= {
            key: dict(zip(box.names, part[output].tolist(), strict=True)) for key, part in indices.items()
        }
        if pairs is not None:
            notable = (
                (pairs[output, i, j], i, j) for i, j in np.argwhere(np.triu(pairs[output]) > _NEGLIGIBLE)
            )
            entry["interactions"] = [
                {"inputs": [box.names[i], box.names[j]], "index": float(index)}
                for index, i, j in sorted(notable, reverse=True)
            ]
        for key, best in (
            ("minimum", model.minimize(output=output)),
            ("maximum", model.maximize(output=output)),
        ):
            entry[key] = {"x": box.written_point(best.x), "value": float(best.value), "std": float(best.std)}
        if is_of_rows(model):
            entry["rows"] = _facts_of_rows(contents_of(model).fitted.data.column(output))
        facts[labels[output]] = entry
    return facts


def is_of_rows(model: Surrogate) -> bool:
    """Whether its error is that at new rows like its own, and so is to be held against their spread."""
    return contents_of(model).record is None and not point_set(model.grid).fills_box


def _facts_of_rows(column: Array) -> dict[str, Any]:
    """Those of the values themselves, which assume nothing about the inputs."""
    quantiles = dict(zip(map(str, PROBABILITIES), np.quantile(column, PROBABILITIES).tolist(), strict=True))
    return {"mean": float(column.mean()), "standard_deviation": spread_of(column), "quantiles": quantiles}


def curves_of(model: Surrogate, study: Study | None) -> tuple[dict[str, Curve], str]:
    """Its curves, and what they lie along."""
    along = along_of(study) if study else None
    return curves_among(
        contents_of(model).outputs.labels, along, LONG_CURVE
    ), along.name if along else "place"


def sections_of(model: Surrogate, study: Study | None, most: int | None) -> dict[str, dict[str, Any]]:
    """The facts of the first `most` outputs, of which a curve is one."""
    curves, axis = curves_of(model, study)
    groups = dict(list(grouped(contents_of(model).outputs.labels, curves).items())[:most])
    facts = facts_of(model, [columns[0] for name, columns in groups.items() if name not in curves])
    facts |= curve_facts.facts_of(model, {name: curves[name] for name in groups if name in curves}, axis)
    return {name: facts[name] for name in groups}


def _answers(args: Namespace, model: Surrogate, study: Study | None) -> list[Answered]:
    """The answer, if there is a question. A study's best run is followed by its model's best point.

    That is left out for the study's own question, whose runs have been where the model pointed.
    """
    along, contents = along_of(study) if study else None, contents_of(model)
    goal = goal_of(args, contents.fitted.box, contents.outputs.labels, along)
    if goal is None:
        return [answered] if study and (answered := answers.stored(study, model)) else []
    if not isinstance(goal, Question):
        return []
    if study is None or contents.under:
        return [answers.of_model(goal, model, along)]
    of_runs = answers.of_study((now := snapshot(study))._replace(goal=goal), along, model)
    if not isinstance(goal, Minimum) or goal == now.goal:
        return [of_runs]
    return [of_runs, answers.of_model(goal, model, along)]


def command(args: Namespace) -> None:
    model, study = open_model(args.source)
    model, of_flags = under_flags(args, model)
    with gathered_remarks() as remarks:
        answered = _answers(args, model, study)
        sections = sections_of(model, study, None if args.json else _LISTED)
        if args.json:
            content = _content(model, study, sections, answered)
    remarks = of_flags + remarks + aimed_runs(study)
    if args.json:
        print(json.dumps(_finite(content | {"warnings": remarks})))
        return
    if answered:
        _show_answers(*answered)
    count = len(grouped(contents_of(model).outputs.labels, curves_of(model, study)[0]))
    _show_inputs(model, count)
    for remark in remarks:
        print()
        show(f"Warning: {remark}")
    for name, facts in sections.items():
        print()
        show(name + (f", a curve at {len(facts['places']):,} places" if "places" in facts else ""))
        show_lines(_lines(facts))
    if count > _LISTED:
        print(f"\nOnly the first {_LISTED} outputs are shown; --json has all.")


def aimed_runs(study: Study | None) -> list[str]:
    """A remark, if the runs are not meant to cover the box."""
    if study is None or not isinstance(snapshot(study).goal, Question):
        return []
    return [
        "The runs are aimed at the study's question, so away from its answer the model may be poorer than "
        "its RMS error says. A run with --everywhere mends that."
    ]


def _content(
    model: Surrogate, study: Study | None, sections: dict[str, dict[str, Any]], answered: list[Answered]
) -> dict[str, Any]:
    """Only a study with `--along` leaves the places of its curves out of "outputs"."""
    box, curves = contents_of(model).fitted.box, curves_of(model, study)[0]
    outputs = {name: facts for name, facts in sections.items() if name not in curves}
    if not (study and along_of(study)):
        outputs |= facts_of(model, [column for curve in curves.values() for column in curve.columns])
    content: dict[str, Any] = dict(
        zip(("answer", "predicted"), map(answers.facts_of, answered), strict=False)
    )
    content |= {"runs": run_count(model), "inputs": {item.name: str(item) for item in box.inputs}}
    content["outputs"] = {
        name: outputs[name] for name in contents_of(model).outputs.labels if name in outputs
    }
    content |= {"curves": {name: sections[name] for name in curves}} if curves else {}
    return content | {"assumes": assumptions_of(contents_of(model).assumed)}


def _show_answers(answered: Answered, predicted: Answered | None = None) -> None:
    show_answer(answered)
    if predicted and (facts := answers.facts_of(predicted))["feasible"]:
        text = (
            f"{facts['value']:.6g} (std {facts['std']:.2g}) at {spelled(facts['x'])}, which is yet to be run"
        )
        show_lines([("the model's", text)])
    show_sketch(answered)
    print()


def _show_inputs(model: Surrogate, outputs: int) -> None:
    box = contents_of(model).assumed
    show(f"{run_count(model):,} runs, {box.dim} input(s), {outputs:,} output(s)")
    show(
        f"The answers take the inputs as {relation(box)}:"
        if box.dim > 1
        else "The answers take the input as:"
    )
    for name, distribution in list(assumed(box).items())[:_LISTED]:
        show(f"{name}: {distribution}", lead="  ")
    if box.dim > _LISTED:
        print(f"  and {box.dim - _LISTED:,} more; --json has all")


def run_count(model: Surrogate) -> int:
    return len(model.grid if contents_of(model).record is None else model.runs.points)


def _finite(content: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list):
        return list(map(_finite, content))
    return None if isinstance(content, float) and not math.isfinite(content) else content


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    noise = f", without the noise of {facts['noise']:.2g}" * bool(facts["noise"])
    yield "RMS error", f"{facts['error_estimate']:.2g}: {error_share(facts)}{noise}"
    if "places" in facts:
        yield from (("mean" * (not place), text) for place, text in enumerate(curve_facts.course(facts)))
    else:
        yield "mean", _moments(facts)
        yield "quantiles", _quantiles(facts)
    if "rows" in facts:
        yield "the rows' own", f"mean {_moments(facts['rows'])}"
        yield "", _quantiles(facts["rows"])
    for place, (name, total) in enumerate(ranked(facts)[:_LISTED]):
        kind = "Shapley effect" if "shapley" in facts else f"{facts['first_order'][name]:.1%} alone"
        yield "matters" * (not place), f"{total:.1%} {name} ({kind})"
    if "places" in facts:
        return
    for place, pair in enumerate(facts.get("interactions", [])[:_PAIRS]):
        yield "interactions" * (not place), f"{pair['index']:.1%} {' with '.join(pair['inputs'])}"
    for key in ("minimum", "maximum"):
        yield key, f"{facts[key]['value']:.6g} (std {facts[key]['std']:.2g}) at {spelled(facts[key]['x'])}"


def _moments(facts: dict[str, Any]) -> str:
    return f"{facts['mean']:.6g}, with standard deviation {facts['standard_deviation']:.4g}"


def _quantiles(facts: dict[str, Any]) -> str:
    return ", ".join(f"{float(q):.0%}: {value:.5g}" for q, value in facts["quantiles"].items())


def ranked(facts: dict[str, Any]) -> list[tuple[str, float]]:
    """The inputs that matter, with their total indices or Shapley effects, the largest first."""
    return sorted(
        (item for item in overall(facts).items() if item[1] > _NEGLIGIBLE), key=lambda item: -item[1]
    )


def error_share(facts: dict[str, Any]) -> str:
    spread, whose = facts.get("rows", facts)["standard_deviation"], "the rows'" if "rows" in facts else "the"
    return (
        f"{percent(facts['error_estimate'] / spread)} of {whose} spread"
        if spread > 0
        else "the output is constant"
    )
