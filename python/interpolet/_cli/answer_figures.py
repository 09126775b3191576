"""The report's pictures of an answer."""

import itertools
import math
from typing import Any

import numpy as np

from .._base.curves import scale_of
from .._design.goals.boundary import Boundary
from .._design.goals.front import Pareto
from .._design.goals.matching import Matching
from .._inputs.ticks import as_text, label_input, plotted
from .answer_views import Match, matches_of, plane_of, progress_of
from .answers import Answered
from .figures import new_figure

_A_ROW = 3  # panels in a row
_PANELS = 6  # the most in one picture
_PLANE = 121  # points along each side of a plane
_NAMED = 12  # the most outputs whose names label an axis
_BINS = 40  # of a posterior's histogram
_WIDE = 3  # samples that differ by a larger factor keep a logarithmic axis


def pictures(answered: Answered) -> list[tuple[Any, str]]:
    """Each figure, with its caption."""
    if isinstance(answered.goal, Boundary):
        caption = (
            "The model's boundary, with any other inputs at a typical point of the event. Runs are projected."
        )
        return [(_boundary(answered), caption)]
    if isinstance(answered.goal, Matching):
        return [
            (_matched(answered), "The measurements, and the model at the best fit."),
            (_posterior(answered), "The posterior. Black marks the best fit."),
        ]
    if isinstance(answered.goal, Pareto):
        return [(_front(answered, answered.goal), "The front, among the runs.")]
    return [(_best_so_far(answered), "The best so far, against the runs.")]


def _panels(count: int, height: float) -> list[Any]:
    rows, columns = math.ceil(count / _A_ROW), min(count, _A_ROW)
    figure = new_figure(10 if count > 1 else 6.5, height * rows)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _draw_runs(ax: Any, x: Any, y: Any, is_feasible: Any) -> None:
    if not is_feasible.all():
        ax.plot(x[~is_feasible], y[~is_feasible], "x", color="0.6", markersize=4, label="breaks a condition")
    if is_feasible.any():
        ax.plot(x[is_feasible], y[is_feasible], "C0.", label="feasible run")


def _best_so_far(answered: Answered) -> Any:
    """All the runs, and then close up, since a few bad runs hide the progress."""
    progress, ids, best = progress_of(answered), answered.runs.ids, answered.answer
    known = np.r_[progress.best[~np.isnan(progress.best)], best.value]
    late = np.r_[known[len(known) // 2 :], best.value]
    panels = _panels(2 if np.ptp(late) > 0 else 1, 3.6)
    for ax in panels:
        _draw_runs(ax, ids, progress.values, progress.is_feasible)
        ax.step(ids, progress.best, "C1", where="post", label="best so far")
        label = "the answer" if best.feasible else "the closest"
        ax.plot(answered.run_at(best.x), best.value, "k*", markersize=11, label=label)
        ax.set(xlabel="run", ylabel=as_text(progress.name))
        ax.xaxis.get_major_locator().set_params(integer=True)
    for ax in panels[1:]:
        ax.set(ylim=(late.min() - 0.3 * np.ptp(late), late.max() + 0.3 * np.ptp(late)), title="Close up")
    panels[0].set_title("All runs")
    panels[0].legend(fontsize="small")
    return panels[0].figure


def _front(answered: Answered, goal: Pareto) -> Any:
    """A panel for each pair of objectives. Runs far from the front are out of view."""
    pairs = list(itertools.combinations(goal.objectives(answered.names).columns, 2))[:_PANELS]
    panels, front, is_feasible = _panels(len(pairs), 3.8), answered.answer, answered.holds_at_runs()
    for ax, pair in zip(panels, pairs, strict=True):
        x, y = answered.runs.values[:, pair].T
        _draw_runs(ax, x, y, is_feasible)
        ax.plot(*front.values[:, pair].T, "C1o", label="the front" if front.feasible else "the closest")
        for which, column in zip("xy", pair, strict=True):
            values, (low, high) = front.values[:, column], getattr(ax, f"get_{which}lim")()
            if reach := np.ptp(values):
                ax.set(**{f"{which}lim": (max(low, values.min() - reach), min(high, values.max() + reach))})
            ax.set(**{f"{which}label": as_text(answered.names[column])})
    panels[0].legend(fontsize="small")
    return panels[0].figure


def _boundary(answered: Answered) -> Any:
    [ax], plane = _panels(1, 4.6), plane_of(answered, (_PLANE, _PLANE))
    items, is_in = [answered.box.inputs[axis] for axis in plane.axes], answered.holds_at_runs()
    lines = [plotted(item, line) for item, line in zip(items, plane.lines, strict=True)]
    runs = [
        plotted(item, answered.runs.points[:, axis]) for item, axis in zip(items, plane.axes, strict=True)
    ]
    # Red for the event, and grey where it is in doubt.
    colours = (
        np.where((plane.margins > 0)[..., None], [1.0, 0.8, 0.78], 1.0)
        * np.where(plane.is_open, 0.85, 1)[..., None]
    )
    if len(items) == 1:
        lines, runs = [*lines, np.arange(2)], [*runs, np.full(len(is_in), 0.5)]
        colours = colours.repeat(2, axis=0)
        ax.set_yticks([])
        ax.figure.set_figheight(2.2)
    ax.pcolormesh(*lines, colours, shading="nearest")
    if (
        len(items) > 1
        and answered.box.continuous[plane.axes].all()
        and plane.margins.min() < 0 < plane.margins.max()
    ):
        ax.contour(*lines, plane.margins, [0], colors="C3")
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.fill([], [], color=(1.0, 0.8, 0.78), label="the event")
    ax.fill([], [], color="0.85", label="in doubt")
    ax.plot(*(x[is_in] for x in runs), "x", color="darkred", markersize=5, label="run in the event")
    ax.plot(*(x[~is_in] for x in runs), "C0.", label="other run")
    for which, item in zip("xy", items, strict=False):
        label_input(ax, which, item)
    ax.set(**limits)
    ax.figure.legend(loc="outside upper center", ncols=4, fontsize="small")
    return ax.figure


def _matched(answered: Answered) -> Any:
    matches = matches_of(answered)[:_PANELS]
    panels = _panels(len(matches), 3.4)
    for ax, match in zip(panels, matches, strict=True):
        if 0 < len(match.ticks) <= _NAMED:
            _draw_numbers(ax, match)
            continue
        ax.fill_between(
            match.places, *match.band, color="C0", alpha=0.3, linewidth=0, label="95% of the posterior"
        )
        ax.plot(match.places, match.best, "C0", label="best fit")
        ax.plot(match.places, match.measured, "k.", label="measured")
        axis = answered.along.name if answered.along else "place"
        ax.set(xlabel=as_text(axis), ylabel=as_text(match.name), xscale=scale_of(match.places))
    panels[0].legend(fontsize="small")
    return panels[0].figure


def _draw_numbers(ax: Any, match: Match) -> None:
    """Outputs have units of their own, so each is shown against its measurement."""
    sizes = np.where(match.measured != 0, np.abs(match.measured), np.abs(match.band).max(axis=0))
    best, low, high = 100 * (np.r_[[match.best], match.band] - match.measured) / np.where(sizes > 0, sizes, 1)
    ax.axvline(0, color="k", linewidth=1, label="measured")
    ax.hlines(match.places, low, high, "C0", alpha=0.3, linewidth=6, label="95% of the posterior")
    ax.plot(best, match.places, "C0o", label="best fit")
    ax.set_yticks(match.places, list(map(as_text, match.ticks)))
    ax.set(xlabel="% off the measurement", ylim=(len(match.ticks) - 0.5, -0.5))


def _posterior(answered: Answered) -> Any:
    """Each input's distribution, and the two that depend most on each other."""
    box, fit = answered.box, answered.answer
    axes = [axis for axis, item in enumerate(box.inputs) if not item.is_fixed][: 2 * _PANELS - 1] or [0]
    unit = box.to_unit(fit.samples)
    pairs = list(
        itertools.combinations([axis for axis in axes if box.continuous[axis] and np.ptp(unit[:, axis])], 2)
    )
    panels = _panels(len(axes) + bool(pairs), 2.7)
    for ax, axis in zip(panels, axes, strict=False):
        item, samples = box.inputs[axis], fit.samples[:, axis]
        if box.continuous[axis]:
            heights, edges = np.histogram(unit[:, axis], _BINS)
            ax.fill_between(plotted(item, box.along(axis, edges)), np.r_[heights, 0], step="post", alpha=0.8)
        else:
            ax.bar(*np.unique(samples, return_counts=True), alpha=0.8)
            ax.set_xlim(max(samples.min() - 1, item.low) - 0.5, min(samples.max() + 1, item.high) + 0.5)
        ax.axvline(plotted(item, fit.x[axis : axis + 1])[0], color="k", linewidth=1)
        ax.set(yticks=[], ylim=(0, None))
        _label_closely(ax, "x", answered, axis)
    if pairs:
        pair = max(pairs, key=lambda pair: abs(np.ravel(np.corrcoef(unit[:, pair].T))[1]))
        x, y = (plotted(box.inputs[axis], np.r_[fit.x[axis], fit.samples[:, axis]]) for axis in pair)
        panels[-1].plot(x, y, "C0.", markersize=2, alpha=0.3)
        panels[-1].plot(x[:1], y[:1], "k+", markersize=10)
        for which, axis in zip("xy", pair, strict=True):
            _label_closely(panels[-1], which, answered, axis)
    return panels[0].figure


def _label_closely(ax: Any, which: str, answered: Answered, axis: int) -> None:
    """A narrow posterior has long numbers, and needs no logarithmic axis."""
    item, samples = answered.box.inputs[axis], answered.answer.samples[:, axis]
    if item.clock or item.count < math.inf or (item.log and samples.max() > _WIDE * samples.min()):
        label_input(ax, which, item)
        return
    ax.set(**{f"{which}label": as_text(item.name)})
    ax.locator_params(which, nbins=4)
