"""The report's section on one output, or on one curve."""

import math
from html import escape
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.curves import scale_of
from .._fitting.convergence import convergence
from .._surrogate.answers import tails_of
from .._surrogate.model import Surrogate, contents_of
from .charts import Axis, Chart, legend
from .figures import Still, stills
from .markup import folded, note, panel, pictures, table
from .report_overview import to_spread
from .sensitivity import indices_of, overall
from .wording import spelled

_BARS = 10  # the most inputs with a bar
_SPELLED = 12  # the most inputs of a point in a sentence
_PAIRS = 6  # the most interactions
_LINES = 6  # the most inputs that are drawn along a curve
_EXAMPLES = 12  # single curves that are drawn over their band
_BINS = 40  # of a histogram
_LEFT_OUT = 1e-3  # the probability that it leaves out at each end
_CHECKS = 300  # the most that are drawn


def section_of(model: Surrogate, name: str, columns: list[int], facts: dict[str, Any], still: Still) -> str:
    if "places" in facts:
        return _curve(model, name, columns, facts)
    column, totals = columns[0], np.array(list(overall(facts).values()))
    inputs = contents_of(model).assumed.inputs
    ranked = [axis for axis in np.argsort(-totals, kind="stable").tolist() if not inputs[axis].is_fixed]
    panels = [
        _histogram(tails_of(model).plain.values[:, column], name),
        _shares(model, facts, ranked),
        _checks(model, column),
        _convergence(model, column),
    ]
    parts = [
        _extreme("Least", facts["minimum"]),
        _extreme("Greatest", facts["maximum"]),
        _quantiles(facts),
        f'<div class="panels">{"".join(panels)}</div>',
        _interactions(facts),
        pictures(lambda: stills(model, column, ranked, still)),
    ]
    return "\n".join(parts)


def _extreme(title: str, best: dict[str, Any]) -> str:
    value = f"{best['value']:.6g} ± {2 * best['std']:.2g}"
    if len(best["x"]) > _SPELLED:
        where = folded("At these inputs", f"<p>{escape(spelled(best['x']))}</p>")
        return f"<p><strong>{title}: {value}</strong></p>{where}"
    return f"<p><strong>{title}: {value}</strong> at {escape(spelled(best['x']))}.</p>"


def _quantiles(facts: dict[str, Any]) -> str:
    """The output's under the assumed inputs, and those of the rows if it has some."""
    sources = {"Assumed inputs": facts} | ({"The rows": facts["rows"]} if "rows" in facts else {})
    rows = [
        (
            name,
            *(
                to_spread(y, source["standard_deviation"])
                for y in (source["mean"], *source["quantiles"].values())
            ),
        )
        for name, source in sources.items()
    ]
    header = ("Mean", *(f"{float(q):.0%} below" for q in facts["quantiles"]))
    return table(("Over", *header), rows) if len(rows) > 1 else table(header, [rows[0][1:]])


def _histogram(values: Array, name: str) -> str:
    low, *marks, high = np.quantile(values, [_LEFT_OUT, 0.05, 0.5, 0.95, 1 - _LEFT_OUT])
    x = Axis.around(name, [low, high])
    if not math.isfinite(low + high):
        return ""
    counts, edges = np.histogram(values, _BINS, (x.low, x.high))
    chart = Chart(x, Axis("", 0, top := 1.05 * counts.max()), has_levels=False)
    chart.area(edges.repeat(2)[1:-1], 0, counts.repeat(2))
    chart.uprights(marks, 0, top, "guide")
    return panel(
        "What comes out", chart.svg(f"The distribution of {name}"), "Lines mark 5%, the median and 95%."
    )


def _shares(model: Surrogate, facts: dict[str, Any], ranked: list[int]) -> str:
    if len(ranked) < 2:
        return ""
    totals, rows = overall(facts), []
    for name in (model.grid.names[axis] for axis in ranked[:_BARS]):
        total, alone = totals[name], facts.get("first_order", totals)[name]
        bars = f'<span style="width:{total:.1%}"></span><span class="alone" style="width:{alone:.1%}"></span>'
        rows.append(f'<span class="name">{escape(name)}</span><span class="track">{bars}</span>')
        rows.append(f"<span>{total:.1%}</span>")
    caption = "Each input's share of the variance. The paler part is shared with other inputs."
    if "shapley" in facts:
        caption = (
            "Shares of the variance. The inputs depend on each other, so these are Shapley effects: what "
            "several explain together is split evenly among them."
        )
    rest = f" {len(ranked) - _BARS:,} more matter less." if len(ranked) > _BARS else ""
    return panel("Which inputs matter", f'<div class="shares">{"".join(rows)}</div>', caption + rest)


def _checks(model: Surrogate, column: int) -> str:
    if (checks := contents_of(model).fitted.checks) is None:
        return ""
    actual, predicted, std = (part.reshape(len(part), -1)[:, column] for part in checks[1:])
    if not len(rows := np.flatnonzero(np.isfinite(actual + predicted + std))):
        return ""
    # The worst one is always among those that are drawn.
    rows = np.union1d(
        rows[:: math.ceil(len(rows) / _CHECKS)], rows[np.abs(actual - predicted)[rows].argmax()]
    )
    actual, predicted, std = actual[rows], predicted[rows], std[rows]
    x = Axis.around("the run's result", np.r_[actual, predicted])
    chart = Chart(x, x._replace(label="predicted"))
    chart.line([x.low, x.high], [x.low, x.high], "guide")
    chart.uprights(actual, predicted - 2 * std, predicted + 2 * std, "whiskers")
    chart.dots(actual, predicted)
    caption = "Each run, predicted without it, ± 2 std. A good model keeps to the diagonal."
    return panel("How well it predicts", chart.svg("Predicted against actual results"), caption)


def _convergence(model: Surrogate, column: int) -> str:
    counts, errors = convergence(contents_of(model).fitted, column)
    if len(counts) < 2 or not all(0 < error < math.inf for error in errors):
        return ""
    # At least a decade is in view, so that an error that has stalled looks flat.
    levels = Axis.around("typical error", [*errors, 10 * min(errors)], log=True)
    chart = Chart(Axis.around("runs", counts, log=True), levels)
    chart.line(counts, errors)
    chart.dots(counts, errors)
    caption = "The error with fewer runs. While it still falls, more runs should help."
    return panel("Would more runs help?", chart.svg("The estimated error against the runs"), caption)


def _interactions(facts: dict[str, Any]) -> str:
    if "interactions" not in facts or len(facts["first_order"]) < 2:
        return ""
    pairs = [(" with ".join(pair["inputs"]), f"{pair['index']:.1%}") for pair in facts["interactions"]]
    if not pairs:
        return note("No two inputs interact notably.")
    return table(("Inputs that act together", "Share of the variance"), pairs[:_PAIRS])


def _curve(model: Surrogate, name: str, columns: list[int], facts: dict[str, Any]) -> str:
    """How it varies, what matters where, and how good the model is there."""
    places = np.array(facts["places"])
    x = Axis(facts["along"], places[0], places[-1], scale_of(places) == "log")
    (low, median, high), examples = (
        facts["quantiles"].values(),
        tails_of(model).plain.values[:_EXAMPLES, columns],
    )
    band = Chart(x, Axis.around(name, np.r_[low, high, examples.ravel()]))
    band.area(places, low, high)
    for example in examples:
        band.line(places, example, "example")
    band.line(places, median)

    spreads = np.sqrt(np.ravel(model.variance())[columns])
    totals = np.where(spreads[:, None] > 0, overall(indices_of(model))[columns], np.nan)
    axes = np.argsort([-index for index in overall(facts).values()], kind="stable")[:_LINES]
    shares = Chart(x, Axis("share of the variance", 0, 1.02))
    for at, axis in enumerate(axes):
        shares.line(places, totals[:, axis], f"line series-{at}")
    names = legend([model.grid.names[axis] for axis in axes])

    errors = np.ravel(model.error_estimate)[columns]
    error = Chart(x, Axis.around("typical error", np.r_[0, errors])._replace(low=0))
    error.line(places, errors)
    panels = [
        panel(
            "What comes out", band.svg(f"The curves of {name}"), "The median, 5% to 95%, and some examples."
        ),
        panel(
            "Which inputs matter where",
            shares.svg("Shares along the curve") + names,
            "Each input's share of the variance, along the curve.",
        ),
        panel("How well it predicts", error.svg("The error along the curve"), "The estimated RMS error."),
    ]
    return f'<div class="panels">{"".join(panels)}</div>'
