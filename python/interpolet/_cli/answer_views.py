"""The numbers behind an answer's pictures, which the summary draws in characters and the report in full."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Mask
from .._base.curves import curves_among
from .._design.goals.constrained import Constrained
from .._surrogate.answers import tails_of
from .answers import QUANTILES, Answered

# A plane reaches at least between the inputs' quantiles of this probability.
_TAIL = 1e-3
# And this share of its width beyond the event's typical points.
_BEYOND = 0.05
# A discrete input shows no boundary line, so it counts this much when the axes are chosen.
_DISCRETE = 0.3
# The samples of a posterior whose predictions give a band.
_SAMPLES = 200


class Progress(NamedTuple):
    """By run, the objective; whether it is feasible; and the best so far, NaN until one is."""

    name: str
    values: Array
    is_feasible: Mask
    best: Array


def progress_of(answered: Answered) -> Progress:
    assert isinstance(answered.goal, Constrained)
    [column], [sign] = answered.goal.objectives(answered.names)
    values, is_feasible = answered.runs.values[:, column], answered.holds_at_runs()
    best = sign * np.fmin.accumulate(np.where(is_feasible, sign * values, np.nan))
    return Progress(answered.names[column], values, is_feasible, best)


class Plane(NamedTuple):
    """A cut through a typical point of an event, along the one or two inputs that decide it most.

    Attributes:
        lines: The values along each of the `axes`.
        margins: Above zero in the event, with a row for each value on the second axis.
        is_open: Where two error bars leave the event open.
    """

    centre: Array
    axes: list[int]
    lines: list[Array]
    margins: Array
    is_open: Mask


def plane_of(answered: Answered, counts: tuple[int, int]) -> Plane:
    box, model, condition = answered.box, answered.model(), answered.condition()
    low, below, middle, above, high = box.quantiles(
        np.outer([_TAIL, 0.16, 0.5, 0.84, 1 - _TAIL], np.ones(box.dim))
    )
    typical = tails_of(model).probability(condition)[1]
    typical = typical if len(typical) else middle[None]
    scores = (typical - middle) / np.maximum((above - below) / 2, 1e-9)
    centre = box.from_unit(typical[None, np.argmin(np.sum(scores**2, axis=1))])[0]
    shifts = np.abs(scores.mean(axis=0)) + np.abs(scores.std(axis=0) - 1)
    shifts = shifts * np.where(box.continuous, 1, _DISCRETE)
    ranked = [axis for axis in np.argsort(-shifts, kind="stable").tolist() if not box.inputs[axis].is_fixed]
    axes = sorted(ranked[:2]) or [0]

    low, high = np.minimum(low, typical.min(axis=0)), np.maximum(high, typical.max(axis=0))
    ends = np.clip([low - _BEYOND * (high - low), high + _BEYOND * (high - low)], 0, 1)
    lines = [
        np.unique(box.along(axis, np.linspace(ends[0, axis], ends[1, axis], count)))
        for axis, count in zip(axes, counts, strict=False)
    ]
    grids = np.meshgrid(*lines)
    points = np.tile(centre, (grids[0].size, 1))
    points[:, axes] = np.column_stack([grid.ravel() for grid in grids])
    points = np.clip(points, *model.limits.T)
    values, std = (np.reshape(answer(points), (len(points), -1)) for answer in (model, model.std))
    condition = condition.scaled_to(points, values)
    margins, bars = condition.margins(points, values), condition.stds(points, values, 2 * std)
    is_open = (condition.combined(margins - bars) <= 0) & (condition.combined(margins + bars) > 0)
    shape = (-1, len(lines[0]))
    return Plane(centre, axes, lines, condition.combined(margins).reshape(shape), is_open.reshape(shape))


class Match(NamedTuple):
    """Some outputs at their `places`: what was `measured`, with NaN elsewhere, and the `best` fit.

    Attributes:
        band: The lower and upper end of the posterior's predictions.
        ticks: The outputs' names, unless they are a curve.
    """

    name: str
    places: Array
    measured: Array
    best: Array
    band: Array
    ticks: list[str]


def matches_of(answered: Answered) -> list[Match]:
    """Each measured curve, and then all other measured outputs together."""
    fit, names, measurements = answered.answer, answered.names, answered.measurements()
    points = np.r_[fit.x[None], fit.samples[:: max(len(fit.samples) // _SAMPLES, 1)]]
    predicted, measured = np.reshape(answered.model()(points), (len(points), -1)), np.full(len(names), np.nan)
    measured[measurements.columns] = measurements.values
    band = np.quantile(predicted[1:], [QUANTILES[0], QUANTILES[-1]], axis=0)

    def match(name: str, columns: list[int], places: Array, ticks: list[str]) -> Match:
        return Match(name, places, measured[columns], predicted[0, columns], band[:, columns], ticks)

    curves = curves_among(names, answered.along)
    matches = [match(name, *curve, []) for name, curve in curves.items()]
    others = sorted(
        set(measurements.columns.tolist()).difference(*(curve.columns for curve in curves.values()))
    )
    matches.append(
        match("outputs", others, np.arange(len(others), dtype=float), [names[at] for at in others])
    )
    return [each for each in matches if not np.isnan(each.measured).all()]
