"""The report's pictures of a model that need Matplotlib."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

from .. import plot
from .._errors import optional
from .._inputs.ticks import label_input, plotted
from .._surrogate.model import Surrogate, contents_of

_A_ROW = 3  # panels in a row
_EFFECT_POINTS = 25  # points along a main effect
_SLICES = 6  # the most inputs with slices


class Still(Enum):
    """The still pictures that an output gets. Live slices replace still ones."""

    NONE = auto()
    MAP = auto()
    MAP_AND_SLICES = auto()


def new_figure(width: float, height: float) -> Any:
    return optional("matplotlib.figure", "plot").Figure(figsize=(width, height), layout="constrained")


def stills(model: Surrogate, output: int, ranked: list[int], still: Still) -> list[tuple[Any, str]]:
    """Each figure, with its caption. `ranked` has the inputs that vary, by how much they matter."""
    pictures = []
    if still is not Still.NONE and len(ranked) == 2:
        figure = new_figure(6.5, 4.6)
        plot.contour(model, (min(ranked), max(ranked)), output=output, ax=figure.subplots())
        pictures.append((figure, "The prediction over both inputs, and the runs."))
    if still is Still.MAP_AND_SLICES:
        caption = (
            "A main effect is the mean over the other inputs. The prediction holds them at their medians."
        )
        pictures.append((_main_effects(model, output, ranked[:_SLICES] or [0]), caption))
    return pictures


def _main_effects(model: Surrogate, output: int, shown: Sequence[int]) -> Any:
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
