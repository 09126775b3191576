"""The report's pictures."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import plot
from .._base.checks import Array
from .._errors import optional
from .._inputs.ticks import as_text, label_input, plotted
from .._surrogate.answers import tails_of
from .._surrogate.model import Surrogate, contents_of
from .sensitivity import index_name, indices_of, overall

_A_ROW = 3  # panels in a row
_EFFECT_POINTS = 25  # points along a main effect
_LINES = 6  # the most inputs that are drawn along a curve
_DECADES = 30  # places whose ends differ by a smaller factor keep a linear axis
_LEFT_OUT = 1e-3  # the probability that a histogram leaves out at each end


def new_figure(width: float, height: float) -> Any:
    return optional("matplotlib.figure", "plot").Figure(figsize=(width, height), layout="constrained")


def overview(model: Surrogate, output: int) -> Any:
    """How good the model is, what matters most, and what comes out."""
    checks, figure = model.checks, new_figure(10, 3.3)
    is_checked = (
        checks is not None and np.isfinite(checks.predicted.reshape(len(checks.points), -1)[:, output]).any()
    )
    left, middle, right = figure.subplots(1, 3)
    if is_checked:
        plot.checks(model, output=output, ax=left).set_title("Predicted against actual")
    else:
        plot.convergence(model, output=output, ax=left).set_title("How the error fell")
    plot.sobol(model, output=output, most=10, ax=middle).set_title("Which inputs matter")
    _distribution(model, output, right)
    return figure


def _distribution(model: Surrogate, output: int, ax: Any) -> None:
    values = tails_of(model).plain.values[:, output]
    low, *marks, high = np.quantile(values, [_LEFT_OUT, 0.05, 0.5, 0.95, 1 - _LEFT_OUT])
    least = 1e-9 * abs(high) or 1e-9
    shown = (low, high) if high - low > least else (low - 1e6 * least, high + 1e6 * least)
    ax.hist(values, 60, range=shown, alpha=0.8)
    ax.vlines(marks, 0, 1, "k", [":", "-", ":"], transform=ax.get_xaxis_transform(), linewidth=1)
    name = as_text(contents_of(model).outputs.labels[output])
    ax.set(title="Its distribution", xlabel=f"{name}: 5%, median and 95%", yticks=[])


def main_effects(model: Surrogate, output: int, shown: Sequence[int]) -> Any:
    """Each with the slice through the medians, which has error bars."""
    rows, columns = math.ceil(len(shown) / _A_ROW), min(len(shown), _A_ROW)
    box = contents_of(model).fitted.box
    figure, first = new_figure(max(10 * columns / _A_ROW, 5), 2.8 * rows), None
    for place, axis in enumerate(shown, 1):
        ax = plot.slice(model, axis, output=output, ax=figure.add_subplot(rows, columns, place, sharey=first))
        x, item = box.line(axis, max(_EFFECT_POINTS, box.label_counts[axis])), box.inputs[axis]
        style = "C1-" if box.continuous[axis] else "C1D"
        effect = model.effect(axis, item.shown(x), output=output)
        ax.plot(plotted(item, x), effect, style, markersize=4, label="main effect")
        label_input(ax, "x", item)
        first = first or ax
    figure.axes[0].legend(fontsize="small")
    return figure


def details(model: Surrogate, output: int, shown: Sequence[int]) -> Any:
    """The two inputs that matter most, and how the error fell."""
    figure = new_figure(10 if len(shown) > 1 else 5, 3.8)
    *first, last = np.ravel(figure.subplots(1, min(len(shown), 2)))
    for ax in first:
        plot.contour(model, (shown[0], shown[1]), output=output, ax=ax).set_title(
            "The two that matter most, and the runs"
        )
    plot.convergence(model, output=output, ax=last).set_title("How the error fell")
    return figure


def scale_of(places: Array) -> str:
    """Places that are spread more evenly on a logarithmic axis get one."""
    if places[0] <= 0 or places[-1] < _DECADES * places[0]:
        return "linear"
    steps, ratios = np.diff(places), np.diff(np.log(places))
    return "log" if ratios.max() / ratios.sum() < steps.max() / steps.sum() else "linear"


def curve(model: Surrogate, name: str, columns: list[int], facts: dict[str, Any]) -> Any:
    """How it varies, what matters where, and how good the model is there."""
    figure, places = new_figure(10, 3.3), np.array(facts["places"])
    left, middle, right = figure.subplots(1, 3, subplot_kw={"xscale": scale_of(places)})
    low, median, high = facts["quantiles"].values()
    left.fill_between(places, low, high, alpha=0.3, linewidth=0, label="5% to 95%")
    left.plot(places, median, label="median")
    left.set(title="Its distribution", ylabel=as_text(name))
    left.legend(fontsize="small")

    spreads = np.sqrt(np.ravel(model.variance())[columns])
    totals = np.where(spreads[:, None] > 0, overall(indices_of(model))[columns], np.nan)
    axes = np.argsort([-index for index in overall(facts).values()], kind="stable")[:_LINES]
    lines = middle.plot(places, totals[:, axes])
    middle.legend(lines, [as_text(model.grid.names[axis]) for axis in axes], fontsize="small")
    middle.set(title="Which inputs matter", ylabel=index_name(model), ylim=(0, None))

    right.plot(places, np.ravel(model.error_estimate)[columns])
    right.set(title="The model's error", ylabel="estimated RMS error", ylim=(0, None))
    for ax in figure.axes:
        ax.set_xlabel(as_text(facts["along"]))
    return figure
