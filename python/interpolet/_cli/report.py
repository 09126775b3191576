"""One self-contained HTML page: how accurate a model is, which inputs matter, and what failed."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from .. import _core, plot
from .._errors import optional
from .._kernels.kernels import Matern, unwrap
from .._study.study import Study
from .._surrogate.model import Surrogate, default_names

# Outputs with figures, inputs with slices, and rows of a table.
_OUTPUTS, _SLICES, _ROWS = 6, 6, 200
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
    figure_class = optional("matplotlib.figure", "plot").Figure
    grid, names = model.grid, default_names(model.output_names, model._outputs)
    errors, means, spreads = (
        np.reshape(part, -1) for part in (model.error_estimate, model.mean(), np.sqrt(model.variance()))
    )
    totals = model.sobol().total_order.reshape(len(names), -1)
    counts = study.counts() if study else {"finished": len(grid), "failed": len(model.failed)}
    accuracy = [
        (
            name,
            f"{error:.2g}",
            f"{100 * error / spread:.2g}%" if spread > 0 else "constant",
            f"{mean:.6g}",
            f"{spread:.4g}",
        )
        for name, error, mean, spread in zip(names, errors, means, spreads, strict=True)
    ]
    parts = [
        f"<h1>{escape(title)}</h1>",
        f"<p>{grid.dim} input(s), {len(names)} output(s). Runs: "
        f"{', '.join(f'{count:,} {state}' for state, count in counts.items())}.</p>",
        "<h2>How accurate the model is</h2>",
        _table(
            ("Output", "Estimated RMS error", "Error over spread", "Mean", "Spread (standard deviation)"),
            accuracy,
        ),
        '<p class="note">The error is estimated from the runs themselves, '
        "usually to a factor of two or three. It cannot see a feature that no run has touched.</p>",
    ]
    for output, name in enumerate(names[:_OUTPUTS]):
        ranked = np.argsort(-totals[output], kind="stable").tolist()
        figure = figure_class(figsize=(10, 3.4 + 0.05 * min(grid.dim, 20)), layout="constrained")
        left, right = figure.subplots(1, 2)
        plot.sobol(model, output=output, ax=left).set_title("Which inputs matter")
        plot.convergence(model, output=output, ax=right).set_title("How the error fell")
        parts += [f"<h2>{escape(name)}</h2>", _image(figure, "Sobol indices and convergence")]
        shown = ranked[:_SLICES]
        rows = -(-(len(shown) + (grid.dim > 1) * (len(shown) < 3)) // 3)
        figure = figure_class(figsize=(10, 2.8 * rows), layout="constrained")
        first = None
        for place, axis in enumerate(shown, 1):
            ax = plot.slice(
                model,
                axis,
                output=output,
                ax=figure.add_subplot(rows, min(len(shown), 3), place, sharey=first),
            )
            first = first or ax
        figure.axes[0].legend(fontsize="small")
        parts += [
            _image(figure, "Slices"),
            '<p class="note">Slices through the centre, along the inputs that matter most.</p>',
        ]
        if grid.dim > 1:
            figure = figure_class(figsize=(6.5, 4.4), layout="constrained")
            plot.contour(model, (ranked[0], ranked[1]), output=output, ax=figure.subplots())
            parts += [
                _image(figure, "Contours"),
                '<p class="note">The two that matter most, with all runs projected onto them.</p>',
            ]
    if len(names) > _OUTPUTS:
        parts.append(f'<p class="note">Only the first {_OUTPUTS} outputs have figures.</p>')
    inputs = [
        (
            name,
            f"{low:g} to {high:g}" + ", logarithmic" * log,
            f"{totals[:, axis].max():.3f}",
            grid.levels[axis],
            _describe(model, axis),
        )
        for axis, (name, low, high, log) in enumerate(grid._box.inputs)
    ]
    parts += [
        "<h2>Inputs</h2>",
        _table(("Input", "Range", "Largest total Sobol index", "Finest level", "Kernel"), inputs),
    ]
    parts += ["<h2>What failed</h2>", _failures(model, study)]
    head = (
        '<meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width"><title>{escape(title)}</title><style>{_STYLE}</style>'
    )
    body = "\n".join(parts)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n<p '
        f'class="note">interpolet {_core.__version__}</p></body></html>\n'
    )


def _describe(model: Surrogate, axis: int) -> str:
    kernel = unwrap(model.kernels[axis])[0]
    return (
        f"Matérn, ν = {kernel.nu:g}, length {kernel.length_scale:g}"
        if isinstance(kernel, Matern)
        else f"callable, ν = {kernel.nu:g}"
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
