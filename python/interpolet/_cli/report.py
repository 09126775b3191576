"""One self-contained HTML page: a model's answers, how far to trust them, sliders, and what failed."""

from argparse import Namespace
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np

from .._answers.results import BestFit, Optimum
from .._base.checks import Array
from .._base.curves import grouped
from .._export.page import document, sliders_of
from .._kernels.kernels import summary_of
from .._running.messages import ends_of
from .._study.study import Study, along_of, suspects_of
from .._study.suspects import NOTABLE
from .._surrogate.model import Surrogate, contents_of
from . import answer_figures, answers, figures, summary
from .answer_text import front_table, headline, lines
from .answers import Answered
from .assumptions import assumed, gathered_remarks, relation
from .dependence import under_flags
from .markup import ROWS, folded, note, pictures, table
from .models import open_model
from .report_outputs import section_of
from .report_overview import Overview
from .report_sampling import RoughSurrogate
from .sensitivity import index_name, indices_of, overall
from .streams import write
from .wording import counted, spelled

_OUTPUTS = 12  # the most outputs with a section
_INPUTS = 12  # the most inputs whose table is in view at first
_OPEN = 3  # the most sections that are in view at first, and that have maps or slices
_CAUSE = 300  # the most characters of a failure's first line, which has its cause
_PRINTED = 600  # the most characters of the end of what a failed run printed


def command(args: Namespace) -> None:
    model, study = open_model(args.source)
    model, remarks = under_flags(args, model)
    write(args, page(model, Path(args.source).name, study, remarks).encode())


def page(model: Surrogate, title: str, study: Study | None = None, earlier: Sequence[str] = ()) -> str:
    """The `earlier` warnings come before those of its own answers."""
    groups = grouped(contents_of(model).outputs.labels, summary.curves_of(model, study)[0])
    with gathered_remarks() as remarks:
        answered = answers.stored(study, model) if study else None
        lead = _answer(answered) if answered else []
        model = RoughSurrogate(model)
        facts = summary.sections_of(model, study, _OUTPUTS)
        overview, totals = Overview(model, groups), overall(indices_of(model))
        results, trust = overview.results(), overview.trust()
        sliders, has_sliders = _sliders(model, study, answered)
        sections = [
            section_of(model, name, groups[name], facts[name], _still(at, has_sliders))
            for at, name in enumerate(facts)
        ]
    remarks = [*earlier, *remarks, *summary.aimed_runs(study)]
    parts = [
        f"<h1>{escape(title)}</h1>",
        *lead,
        "<h2>What the model says</h2>",
        *results,
        _assumption(model),
        "<h2>How far to trust it</h2>",
        f"<p>{overview.verdict(has_warnings=bool(remarks))} {_counts(model, study, len(groups))}</p>",
        *(f'<p class="warning">{escape(remark)}</p>' for remark in remarks),
        *trust,
        "<h2>Try other inputs</h2>",
        sliders,
        *_outputs(dict(zip(facts, sections, strict=True)), len(groups)),
        '<h2 id="inputs">Inputs</h2>',
        _inputs(model),
        "<h2>What failed</h2>",
        _failures(model, study),
        *(_suspects(study) if study else []),
        "<h2>Details</h2>",
        folded("Indices, levels and kernels", _details(model, totals)),
    ]
    return document(title, "\n".join(parts), files(__package__).joinpath("report.css").read_text("utf-8"))


def _answer(answered: Answered) -> list[str]:
    rows = "".join(
        f"<tr><th>{escape(heading)}</th><td>{escape(text)}</td></tr>" for heading, text in lines(answered)
    )
    parts = [f'<p class="answer">{escape(headline(answered))}</p>', f"<table>{rows}</table>" * bool(rows)]
    parts.append(pictures(lambda: answer_figures.pictures(answered)))
    if front := front_table(answered, ROWS):
        parts.append(folded("The designs on the front", table(front[0], front[1:])))
    return parts


def _assumption(model: Surrogate) -> str:
    box = contents_of(model).assumed
    subject = f"the inputs as {escape(relation(box))}, each" if box.dim > 1 else "the input"
    return note(
        f'These take {subject} with its distribution under <a href="#inputs">Inputs</a>. '
        "A plain range counts as uniform."
        + " Shares of the variance add up to more than 100% where inputs act together."
        * (box.dim > 1 and not box.is_dependent)
    )


def _counts(model: Surrogate, study: Study | None, outputs: int) -> str:
    counts = study.counts() if study else {"finished": summary.run_count(model), "failed": len(model.failed)}
    runs = ", ".join(f"{count:,} {state}" for state, count in counts.items())
    return f"The model has {counted(model.grid.dim, 'input')} and {counted(outputs, 'output')}. Runs: {runs}."


def _sliders(model: Surrogate, study: Study | None, answered: Answered | None) -> tuple[str, bool]:
    """They start at the answer, if that is one point. Without them, it gives the cause and `False`."""
    start = None
    if answered and isinstance(answered.answer, Optimum | BestFit) and not contents_of(model).under:
        start = np.asarray(answered.answer.x, float)
    try:
        return sliders_of(model, along_of(study) if study else None, start), True
    except ValueError as error:
        return f'<p class="warning">This report has no sliders: {escape(str(error))}</p>', False


def _still(place: int, has_sliders: bool) -> figures.Still:
    if place >= _OPEN:
        return figures.Still.NONE
    return figures.Still.MAP if has_sliders else figures.Still.MAP_AND_SLICES


def _outputs(sections: dict[str, str], count: int) -> list[str]:
    if count <= _OPEN:
        return [f"<h2>{escape(name)}</h2>\n{section}" for name, section in sections.items()]
    parts = [folded(name, section, is_open=not at) for at, (name, section) in enumerate(sections.items())]
    rest = note(f"Only the first {_OUTPUTS} outputs have a section.") if count > _OUTPUTS else ""
    return ["<h2>Each output</h2>", *parts, rest]


def _inputs(model: Surrogate) -> str:
    rows = list(assumed(contents_of(model).assumed).items())
    listed = table(("Input", "Assumed distribution"), rows)
    return listed if len(rows) <= _INPUTS else folded(f"The distributions of all {len(rows):,}", listed)


def _details(model: Surrogate, totals: Array) -> str:
    rows = [
        (name, f"{totals[:, axis].max():.3f}", model.grid.levels[axis], summary_of(model.kernels[axis]))
        for axis, name in enumerate(model.grid.names)
    ]
    return table(("Input", f"Largest {index_name(model)}", "Finest level", "Kernel"), rows)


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
        ["<h2>The runs that disagree most with the rest</h2>", table(header, rows), note(advice)]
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
        return intro + table(("Point",), [(where(point),) for point in model.failed])
    return intro + table(
        ("Run", "Point", "Message"),
        [(run.id, where(run.point), _abridged(run.message)) for run in study.failures()],
    )


def _abridged(message: str) -> str:
    """A failure's cause, and the end of what the run printed."""
    cause, _, printed = message.partition("\n")
    cause = cause if len(cause) <= _CAUSE else f"{cause[: _CAUSE // 2]} … {cause[-_CAUSE // 2 :]}"
    return f"{cause}\n{ends_of(printed, _PRINTED, '… ')}".rstrip()
