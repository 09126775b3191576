"""One self-contained HTML page: how good a model is, what matters, its answers, and what failed."""

import base64
import io
import math
from argparse import Namespace
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Array
from .._base.curves import grouped
from .._errors import optional
from .._kernels.kernels import summary_of
from .._posterior.observations import spread_of
from .._running.messages import ends_of
from .._study.study import Study, suspects_of
from .._study.suspects import NOTABLE
from .._surrogate.model import Surrogate, contents_of
from . import answer_figures, answers, figures, summary
from .answer_text import front_table, headline, lines
from .answers import Answered
from .assumptions import assumed, gathered_remarks, relation
from .dependence import under_flags
from .models import open_model
from .sensitivity import index_name, indices_name, indices_of, overall
from .streams import write
from .wording import percent, spelled

_OUTPUTS = 6  # the most outputs with figures
_SLICES = 6  # the most inputs with slices
_ROWS = 200  # the most rows of a table
_CAUSE = 300  # the most characters of a failure's first line, which has its cause
_PRINTED = 600  # the most characters of the end of what a failed run printed
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem }
h1, h2 { line-height: 1.2; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e8ebef }
td { white-space: pre-wrap; overflow-wrap: anywhere; min-width: 5.5rem }
table + table, details { margin-top: 1rem }
h3 { margin-bottom: .4rem }
img { max-width: 100% }
.answer { font-size: 1.25rem; font-weight: 600; overflow-wrap: anywhere }
.note { color: #5a6472 }
.warning { border-left: 4px solid #d98a00; background: #fff7e6; padding: .4rem .8rem }
"""


def command(args: Namespace) -> None:
    model, study = open_model(args.source)
    model, remarks = under_flags(args, model)
    write(args, page(model, Path(args.source).name, study, remarks).encode(errors="replace"))


def page(model: Surrogate, title: str, study: Study | None = None, earlier: Sequence[str] = ()) -> str:
    """The `earlier` warnings come before those of its own answers."""
    optional("matplotlib.figure", "plot")
    names = contents_of(model).outputs.labels
    groups = grouped(names, summary.curves_of(model, study)[0])
    with gathered_remarks() as remarks:
        lead = _answer(answered) if study and (answered := answers.stored(study, model)) else []
        facts = summary.sections_of(model, study, _OUTPUTS)
        totals = overall(indices_of(model))
        verdicts, sections = _verdicts(model, totals, groups), _sections(model, facts, totals, groups)
    remarks = [*earlier, *remarks, *summary.aimed_runs(study)]
    counts = study.counts() if study else {"finished": summary.run_count(model), "failed": len(model.failed)}
    runs = ", ".join(f"{count:,} {state}" for state, count in counts.items())
    parts = [
        f"<h1>{escape(title)}</h1>",
        *lead,
        f"<p>{model.grid.dim} input(s), {len(groups):,} output(s). Runs: {runs}.</p>",
        f"<p>The answers take the inputs as {escape(relation(contents_of(model).assumed))}, "
        'each with its distribution under <a href="#inputs">Inputs</a>. A plain range counts as uniform.</p>',
        *(f'<p class="warning">{escape(remark)}</p>' for remark in remarks),
        *verdicts,
        *sections,
    ]
    if len(groups) > _OUTPUTS:
        parts.append(_note(f"Only the first {_OUTPUTS} outputs have a section."))
    parts += [
        '<h2 id="inputs">Inputs</h2>',
        _inputs(model, totals),
        "<h2>What failed</h2>",
        _failures(model, study),
    ]
    parts += _suspects(study) if study else []
    return _document(title, "\n".join([*parts, _note(f"interpolet {_core.__version__}")]))


def _document(title: str, body: str) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}</body></html>\n'


def _answer(answered: Answered) -> list[str]:
    rows = "".join(
        f"<tr><th>{escape(heading)}</th><td>{escape(text)}</td></tr>" for heading, text in lines(answered)
    )
    parts = [f'<p class="answer">{escape(headline(answered))}</p>', f"<table>{rows}</table>" * bool(rows)]
    for figure, caption in answer_figures.pictures(answered):
        parts += [_image(figure, escape(caption)), _note(escape(caption))]
    if front := front_table(answered, _ROWS):
        parts.append(
            f"<details><summary>The designs on the front</summary>{_table(front[0], front[1:])}</details>"
        )
    return [*parts, "<h2>The model</h2>"]


def _verdicts(model: Surrogate, totals: Array, groups: dict[str, list[int]]) -> list[str]:
    """How good the model is, and what matters most. Of many outputs, the least accurate are in view.

    A curve has one row, with means over its places.
    """

    def over_places(statistic: Any) -> Array:
        return np.array([math.hypot(*np.ravel(statistic)[at]) / math.sqrt(len(at)) for at in groups.values()])

    errors, means, spreads = (
        np.ravel(statistic) for statistic in (model.error_estimate, model.mean(), np.sqrt(model.variance()))
    )
    scales, ratio = spreads, "Error over spread"
    if summary.is_of_rows(model):
        columns = map(contents_of(model).fitted.data.column, range(len(spreads)))
        scales, ratio = np.array(list(map(spread_of, columns))), "Error over the rows' spread"
    weights = [(spreads[at] / (spreads[at].max() or 1)) ** 2 for at in groups.values()]
    totals = np.array(
        [w @ totals[at] / (w.sum() or 1) for w, at in zip(weights, groups.values(), strict=True)]
    )
    means = np.array([means[at].mean() for at in groups.values()])
    errors, spreads, scales, levels = map(over_places, (errors, spreads, scales, model.noise))
    shares = errors / np.where(scales > 0, scales, np.inf)
    header: tuple[str, ...] = ("Output", "RMS error", ratio, "Mean", "Spread", "Matters most")
    rows: list[tuple[str, ...]] = [
        (
            name,
            f"{errors[at]:.2g}",
            percent(shares[at]) if spreads[at] > 0 else "constant",
            f"{means[at]:.6g}",
            f"{spreads[at]:.4g}",
            _leaders(model.grid.names, totals[at]),
        )
        for at, name in enumerate(groups)
    ]
    caveat = (
        "The error is measured on runs that each prediction did not use, usually "
        "to a factor of two or three. "
        if model.checks is not None
        else "Every run lies on the grid, so the error is only extrapolated, and may be far too small. "
    ) + ("It cannot see a feature that no run has touched.")
    notes = [_note(caveat)]
    if np.any(model.noise):
        header += ("Noise",)
        rows = [(*row, f"{noise:.2g}") for row, noise in zip(rows, levels, strict=True)]
        notes.append(_note("The error is that of the function without its noise."))
    if contents_of(model).fitted.limited:
        notes.append(
            _note("There are too many rows for an exact fit, and the approximation limits the accuracy.")
        )
    if len(rows) <= _OUTPUTS:
        return [_table(header, rows), *notes]
    worst = [rows[at] for at in np.argsort(-shares, kind="stable")[: _OUTPUTS - 2]]
    title = f"These are the least accurate of {len(rows):,} outputs. Show all."
    every = f"<details><summary>{title}</summary>{_table(header, rows)}</details>"
    return [_table(header, worst), every, *notes]


def _leaders(names: Sequence[str], totals: Array) -> str:
    order = np.argsort(-totals, kind="stable")[:3]
    return ", ".join(f"{names[axis]} {totals[axis]:.0%}" for axis in order if totals[axis] >= 0.005)


def _sections(
    model: Surrogate, facts: dict[str, dict[str, Any]], totals: Array, groups: dict[str, list[int]]
) -> list[str]:
    varying, parts = [not item.is_fixed for item in contents_of(model).assumed.inputs], list[str]()
    for name, output_facts in facts.items():
        if "places" in output_facts:
            figure = figures.curve(model, name, groups[name], output_facts)
            parts += [
                f"<h2>{escape(name)}</h2>",
                _image(figure, f"The curve, its {indices_name(model)} and its error"),
            ]
            continue
        [output] = groups[name]
        ranked = [axis for axis in np.argsort(-totals[output], kind="stable").tolist() if varying[axis]]
        parts += [f"<h2>{escape(name)}</h2>", *_section(model, output, output_facts, ranked[:_SLICES] or [0])]
    return parts


def _distributions(facts: dict[str, Any]) -> str:
    """The output's under the assumed inputs, and that of the rows if it has some."""
    sources = {"Assumed inputs": facts} | ({"The rows": facts["rows"]} if "rows" in facts else {})
    rows = [
        (name, *(f"{value:.5g}" for value in (source["mean"], *source["quantiles"].values())))
        for name, source in sources.items()
    ]
    return _table(("Over", "Mean", *(f"{float(q):.0%}" for q in facts["quantiles"])), rows)


def _section(model: Surrogate, output: int, facts: dict[str, Any], shown: list[int]) -> list[str]:
    """`shown` has the inputs that matter most, in that order."""
    optima = [
        (key.title(), f"{best['value']:.6g}", f"{best['std']:.2g}", spelled(best["x"]))
        for key, best in ((key, facts[key]) for key in ("minimum", "maximum"))
    ]
    given = ", which move with this one" * ("shapley" in facts)
    return [
        _image(figures.overview(model, output), f"Accuracy, {indices_name(model)} and the distribution"),
        "<h3>Quantiles and optima</h3>",
        _distributions(facts),
        _table(("Optimum", "Value", "Its std", "At"), optima),
        "<h3>Main effects</h3>",
        _image(figures.main_effects(model, output, shown), "Main effects and slices"),
        _note(
            f"A main effect is the mean over the other inputs{given}. "
            "The prediction holds them at their medians."
        ),
        *_interactions(facts),
        _image(figures.details(model, output, shown), "Contours and convergence"),
    ]


def _interactions(facts: dict[str, Any]) -> list[str]:
    if "shapley" in facts:
        return [
            _note(
                "The inputs depend on each other, so their shares of the variance are Shapley effects. Those "
                "split what several inputs explain together evenly among them, and sum to one."
            )
        ]
    pairs = [
        (" with ".join(pair["inputs"]), f"{pair['index']:.1%}") for pair in facts["interactions"][:_SLICES]
    ]
    table = _table(("Inputs", "Share of the variance"), pairs)
    return ["<h3>Interactions</h3>", table if pairs else "<p>No two inputs interact notably.</p>"]


def _inputs(model: Surrogate, totals: Array) -> str:
    rows = [
        (
            name,
            distribution,
            f"{totals[:, axis].max():.3f}",
            model.grid.levels[axis],
            summary_of(model.kernels[axis]),
        )
        for axis, (name, distribution) in enumerate(assumed(contents_of(model).assumed).items())
    ]
    return _table(
        ("Input", "Assumed distribution", f"Largest {index_name(model)}", "Finest level", "Kernel"), rows
    )


def _note(text: str) -> str:
    return f'<p class="note">{text}</p>'


def _suspects(study: Study) -> list[str]:
    names = study.outputs
    rows = [
        (run.id, names[run.output], f"{run.value:.6g}", f"{run.predicted:.6g}", f"{run.score:.2g}")
        for run in suspects_of(study)
        if run.score > NOTABLE
    ]
    header = ("Run", "Output", "Its result", "What the rest say", "Standard deviations off")
    advice = "Up to about four is usual. <code>interpolet forget</code> leaves out a run that is wrong."
    return (
        ["<h2>The runs that disagree most with the rest</h2>", _table(header, rows), _note(advice)]
        if rows
        else []
    )


def _failures(model: Surrogate, study: Study | None) -> str:
    def where(point: Array) -> str:
        return spelled(contents_of(model).fitted.box.written_point(point))

    if not len(model.failed):
        return "<p>No run failed.</p>"
    intro = (
        f"<p>{len(model.failed):,} run(s) failed. "
        "The model's own prediction stands in there, so trust it less near them.</p>"
    )
    if study is None:
        return intro + _table(("Point",), [(where(point),) for point in model.failed])
    return intro + _table(
        ("Run", "Point", "Message"),
        [(run.id, where(run.point), _abridged(run.message)) for run in study.failures()],
    )


def _abridged(message: str) -> str:
    """A failure's cause, and the end of what the run printed."""
    cause, _, printed = message.partition("\n")
    cause = cause if len(cause) <= _CAUSE else f"{cause[: _CAUSE // 2]} … {cause[-_CAUSE // 2 :]}"
    return f"{cause}\n{ends_of(printed, _PRINTED, '… ')}".rstrip()


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows[:_ROWS]
    )
    more = f'<p class="note">And {len(rows) - _ROWS:,} more.</p>' if len(rows) > _ROWS else ""
    return f"<table><tr>{head}</tr>{body}</table>{more}"


def _image(figure: Any, description: str) -> str:
    figure.savefig(content := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    width = round(96 * figure.get_figwidth())
    return (
        f'<img alt="{description}" width="{width}" '
        f'src="data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}">'
    )
