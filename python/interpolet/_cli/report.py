"""One self-contained HTML page: how accurate a model is, which inputs matter, and what failed."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .. import _core, plot
from .._base.checks import Array
from .._errors import optional
from .._kernels.kernels import form_of
from .._study.study import Study, suspects_of
from .._surrogate.model import Surrogate, parts_of

# Outputs with figures, inputs with slices, and rows of a table.
_OUTPUTS, _SLICES, _ROWS = 6, 6, 200
_SLICES_A_ROW = 3
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem }
h1, h2 { line-height: 1.2; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e8ebef }
td { white-space: pre-wrap; overflow-wrap: anywhere; min-width: 2.5rem }
img { max-width: 100% }
.note { color: #5a6472 }
"""


def page(model: Surrogate, title: str, study: Study | None = None) -> str:
    optional("matplotlib.figure", "plot")
    names = parts_of(model).outputs.labels
    totals = model.sobol().total_order.reshape(len(names), -1)
    counts = (
        study.counts()
        if study
        else {
            "finished": len(model.grid if parts_of(model).record is None else model.runs.points),
            "failed": len(model.failed),
        }
    )
    runs = ", ".join(f"{count:,} {state}" for state, count in counts.items())
    parts = [
        f"<h1>{escape(title)}</h1>",
        f"<p>{model.grid.dim} input(s), {len(names)} output(s). Runs: {runs}.</p>",
        "<h2>How accurate the model is</h2>",
        *_accuracy(model, names),
    ]
    for output, name in enumerate(names[:_OUTPUTS]):
        ranked = np.argsort(-totals[output], kind="stable").tolist()
        parts += [f"<h2>{escape(name)}</h2>", *_figures(model, output, ranked)]
    if len(names) > _OUTPUTS:
        parts.append(_note(f"Only the first {_OUTPUTS} outputs have figures."))
    parts += ["<h2>Inputs</h2>", _inputs(model, totals), "<h2>What failed</h2>", _failures(model, study)]
    parts += _suspects(study) if study else []
    return _document(title, "\n".join([*parts, _note(f"interpolet {_core.__version__}")]))


def _document(title: str, body: str) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}</body></html>\n'


def _accuracy(model: Surrogate, names: Sequence[str]) -> list[str]:
    errors, means, spreads = (
        np.reshape(part, -1) for part in (model.error_estimate, model.mean(), np.sqrt(model.variance()))
    )
    header: tuple[str, ...] = (
        "Output",
        "Estimated RMS error",
        "Error over spread",
        "Mean",
        "Spread (standard deviation)",
    )
    rows: list[tuple[str, ...]] = [
        (
            name,
            f"{error:.2g}",
            f"{100 * error / spread:.2g}%" if spread > 0 else "constant",
            f"{mean:.6g}",
            f"{spread:.4g}",
        )
        for name, error, mean, spread in zip(names, errors, means, spreads, strict=True)
    ]
    caveat = (
        "The error is measured on runs that each prediction did not use, usually to a factor of two. "
        if model.checks is not None
        else "Every run lies on the grid, so the error is only extrapolated, and may be far too small. "
    ) + ("It cannot see a feature that no run has touched.")
    notes = [_note(caveat)]
    if np.any(model.noise):
        header += ("Noise",)
        rows = [(*row, f"{noise:.2g}") for row, noise in zip(rows, np.ravel(model.noise), strict=True)]
        notes.append(_note("The error is that of the function without its noise."))
    if parts_of(model).engine.limited:
        notes.append(
            _note("There are too many rows for an exact fit, and the approximation limits the accuracy.")
        )
    return [_table(header, rows), *notes]


def _figures(model: Surrogate, output: int, ranked: list[int]) -> list[str]:
    """`ranked` has the inputs, the most important first."""
    found = model.checks
    is_checked = (
        found is not None and np.isfinite(found.predicted.reshape(len(found.points), -1)[:, output]).any()
    )
    figure = _figure(10, 3.4 + 0.05 * min(len(ranked), 20))
    *first, left, right = figure.subplots(1, 3 if is_checked else 2)
    for ax in first:
        plot.checks(model, output=output, ax=ax).set_title("Predicted against actual")
    plot.sobol(model, output=output, ax=left).set_title("Which inputs matter")
    plot.convergence(model, output=output, ax=right).set_title("How the error fell")
    parts = [
        _image(figure, "Predicted against actual, " * bool(is_checked) + "Sobol indices and convergence"),
        _image(_slices(model, output, ranked[:_SLICES]), "Slices"),
        _note("Slices through the centre, along the inputs that matter most."),
    ]
    if len(ranked) > 1:
        figure = _figure(6.5, 4.4)
        plot.contour(model, (ranked[0], ranked[1]), output=output, ax=figure.subplots())
        parts += [
            _image(figure, "Contours"),
            _note("The two that matter most, with all runs projected onto them."),
        ]
    return parts


def _slices(model: Surrogate, output: int, shown: list[int]) -> Any:
    rows, columns = math.ceil(len(shown) / _SLICES_A_ROW), min(len(shown), _SLICES_A_ROW)
    figure, first = _figure(10, 2.8 * rows), None
    for place, axis in enumerate(shown, 1):
        ax = plot.slice(model, axis, output=output, ax=figure.add_subplot(rows, columns, place, sharey=first))
        first = first or ax
    figure.axes[0].legend(fontsize="small")
    return figure


def _inputs(model: Surrogate, totals: Array) -> str:
    rows = [
        (
            item.name,
            f"{item.low:g} to {item.high:g}" + ", logarithmic" * item.log,
            f"{totals[:, axis].max():.3f}",
            model.grid.levels[axis],
            form_of(model.kernels[axis]).summary,
        )
        for axis, item in enumerate(parts_of(model).box.inputs)
    ]
    return _table(("Input", "Range", "Largest total Sobol index", "Finest level", "Kernel"), rows)


def _figure(width: float, height: float) -> Any:
    return optional("matplotlib.figure", "plot").Figure(figsize=(width, height), layout="constrained")


def _note(text: str) -> str:
    return f'<p class="note">{text}</p>'


def _suspects(study: Study) -> list[str]:
    names = study.outputs
    rows = [
        (own.id, names[own.output], f"{own.value:.6g}", f"{own.predicted:.6g}", f"{own.score:.2g}")
        for own in suspects_of(study)
    ]
    header = ("Run", "Output", "Its result", "What the rest say", "Standard deviations off")
    advice = "Up to about four is usual. <code>interpolet forget</code> leaves out a run that is wrong."
    return (
        ["<h2>The runs that disagree most with the rest</h2>", _table(header, rows), _note(advice)]
        if rows
        else []
    )


def _failures(model: Surrogate, study: Study | None) -> str:
    def where(point: Iterable[float]) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(model.grid.names, point, strict=True))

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
        [(run.id, where(run.point), run.message[-600:]) for run in study.failures()],
    )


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
