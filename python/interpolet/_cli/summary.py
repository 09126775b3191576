"""What a model says, in numbers: for `interpolet summary` and for the report."""

import json
import math
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base.checks import Array
from .._grids.grids import point_set
from .._posterior.observations import spread_of
from .._surrogate.model import Surrogate, contents_of
from .assumptions import INDEPENDENT, assumed, gathered_remarks
from .models import open_model
from .streams import show

PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_LISTED = 12  # the most outputs, and the most inputs, that text lists
_PAIRS = 5  # the most interactions that text lists
_NEGLIGIBLE = 5e-4  # a Sobol index up to this is not listed


def facts_of(model: Surrogate, most: int | None = None) -> dict[str, dict[str, Any]]:
    """By output, for the first `most`."""
    box, labels = contents_of(model).fitted.box, contents_of(model).outputs.labels
    columns = {"error_estimate": model.error_estimate, "noise": model.noise, "mean": model.mean()}
    columns |= {"standard_deviation": np.sqrt(model.variance())}
    first, total = (indices.reshape(len(labels), -1).tolist() for indices in model.sobol())
    pairs, facts = model.interactions().reshape(len(labels), box.dim, box.dim), {}
    for output, name in enumerate(labels[:most]):
        entry: dict[str, Any] = {key: float(np.ravel(column)[output]) for key, column in columns.items()}
        entry["quantiles"] = dict(
            zip(map(str, PROBABILITIES), model.quantile(PROBABILITIES, output=output).tolist(), strict=True)
        )
        entry["first_order"], entry["total_order"] = (
            dict(zip(box.names, part[output], strict=True)) for part in (first, total)
        )
        notable = ((pairs[output, i, j], i, j) for i, j in np.argwhere(np.triu(pairs[output]) > _NEGLIGIBLE))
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
        facts[name] = entry
    return facts


def is_of_rows(model: Surrogate) -> bool:
    """Whether its error is that at new rows like its own, and so is to be held against their spread."""
    return contents_of(model).record is None and not point_set(model.grid).fills_box


def _facts_of_rows(column: Array) -> dict[str, Any]:
    """Those of the values themselves, which assume nothing about the inputs."""
    quantiles = dict(zip(map(str, PROBABILITIES), np.quantile(column, PROBABILITIES).tolist(), strict=True))
    return {"mean": float(column.mean()), "standard_deviation": spread_of(column), "quantiles": quantiles}


def command(args: Namespace) -> None:
    model, _ = open_model(args.source)
    box, count = contents_of(model).fitted.box, contents_of(model).outputs.count
    inputs = {item.name: str(item) for item in box.inputs}
    with gathered_remarks() as remarks:
        outputs = facts_of(model, None if args.json else _LISTED)
    if args.json:
        content = {"runs": run_count(model), "inputs": inputs, "outputs": outputs}
        assumes = {"independent": True, "distributions": assumed(box)}
        print(json.dumps(_finite(content | {"assumes": assumes, "warnings": remarks})))
        return
    show(f"{run_count(model):,} runs, {len(inputs)} input(s), {count:,} output(s)")
    show(
        f"The answers take the inputs as {INDEPENDENT}:" if box.dim > 1 else "The answers take the input as:"
    )
    for name, distribution in list(assumed(box).items())[:_LISTED]:
        print("  ", end="")
        show(f"{name}: {distribution}")
    if box.dim > _LISTED:
        print(f"  and {box.dim - _LISTED:,} more; --json has all")
    for remark in remarks:
        print()
        show(f"Warning: {remark}")
    for name, facts in outputs.items():
        print()
        show(name)
        for heading, text in _lines(facts):
            print(f"  {heading:<14}", end="")
            show(text)
    if count > _LISTED:
        print(f"\nOnly the first {_LISTED} outputs are shown; --json has all.")


def run_count(model: Surrogate) -> int:
    return len(model.grid if contents_of(model).record is None else model.runs.points)


def _finite(content: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    return None if isinstance(content, float) and not math.isfinite(content) else content


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    noise = f", without the noise of {facts['noise']:.2g}" * bool(facts["noise"])
    yield "RMS error", f"{facts['error_estimate']:.2g}: {error_share(facts)}{noise}"
    yield "mean", _moments(facts)
    yield "quantiles", _quantiles(facts)
    if "rows" in facts:
        yield "the rows' own", f"mean {_moments(facts['rows'])}"
        yield "", _quantiles(facts["rows"])
    for place, (name, total) in enumerate(ranked(facts)[:_LISTED]):
        yield "matters" * (not place), f"{total:.1%} {name} ({facts['first_order'][name]:.1%} alone)"
    for place, pair in enumerate(facts["interactions"][:_PAIRS]):
        yield "interactions" * (not place), f"{pair['index']:.1%} {' with '.join(pair['inputs'])}"
    for key in ("minimum", "maximum"):
        yield key, f"{facts[key]['value']:.6g} (std {facts[key]['std']:.2g}) at {spelled(facts[key]['x'])}"


def _moments(facts: dict[str, Any]) -> str:
    return f"{facts['mean']:.6g}, with standard deviation {facts['standard_deviation']:.4g}"


def _quantiles(facts: dict[str, Any]) -> str:
    return ", ".join(f"{float(q):.0%}: {value:.5g}" for q, value in facts["quantiles"].items())


def ranked(facts: dict[str, Any]) -> list[tuple[str, float]]:
    """The inputs that matter, with their total indices, the largest first."""
    return sorted(
        (item for item in facts["total_order"].items() if item[1] > _NEGLIGIBLE), key=lambda item: -item[1]
    )


def error_share(facts: dict[str, Any]) -> str:
    spread, whose = facts.get("rows", facts)["standard_deviation"], "the rows'" if "rows" in facts else "the"
    return (
        f"{percent(facts['error_estimate'] / spread)} of {whose} spread"
        if spread > 0
        else "the output is constant"
    )


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def spelled(point: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in point.items()
    )
