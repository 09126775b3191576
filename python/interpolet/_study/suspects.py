"""Finds the runs that disagree most with the rest, such as a crashed one that reported −9999."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._fitting.engines import fit
from .._grids.free import ScatteredSet
from .._inputs.box import Box
from .._posterior.interface import Settings
from .._posterior.observations import Observations

# A value this many times the bulk's range from the median would spoil every prediction, so none uses it.
_GROSS = 10
# The most runs that are compared with each other.
_MOST_RUNS = 1000
# The most outputs that are looked at, since each costs a fit.
_MOST_OUTPUTS = 6
# The most runs that are listed.
_LISTED = 5
# With fewer runs than this, none can be told from the rest.
_FEWEST = 8
# A residual below this share of the bulk's range is of no concern, however small the error bar.
_NEGLIGIBLE = 1e-3
# A residual of this many standard deviations is worth showing.
NOTABLE = 3


class Suspect(NamedTuple):
    """A run's result, what the others predict there, and the residual in standard deviations."""

    id: int
    output: int
    value: float
    predicted: float
    score: float


def suspects(
    box: Box, ids: Indices, points: Array, values: Array, is_aimed: Mask, *, quick: bool = False
) -> list[Suspect]:
    """The worst first. Of very many runs, the extreme ones and a sample are looked at.

    Each output costs a fit. With `quick`, only those with a value far outside their bulk are looked at.
    Runs that are aimed at a question crowd together, so the bulk is at least as wide as that of the others.
    """
    worst: dict[int, Suspect] = {}
    for output in range(min(values.shape[1], _MOST_OUTPUTS)):
        rows = np.flatnonzero(~np.isnan(values[:, output]))
        for row, predicted, score in _worst_rows(
            box, points[rows], values[rows, output], is_aimed[rows], quick
        ):
            new = Suspect(int(ids[rows[row]]), output, float(values[rows[row], output]), predicted, score)
            worst[new.id] = max(new, worst.get(new.id, new), key=lambda suspect: suspect.score)
    return sorted(worst.values(), key=lambda suspect: -suspect.score)[:_LISTED]


def _worst_rows(
    box: Box, points: Array, y: Array, is_aimed: Mask, quick: bool
) -> list[tuple[int, float, float]]:
    if len(y) < _FEWEST or np.ptp(y) == 0:
        return []
    low, middle, high = np.quantile(y, [0.2, 0.5, 0.8])
    distances, width = np.abs(y - middle), (high - low) or np.ptp(y) / (2 * _GROSS)
    if is_aimed.any() and not is_aimed.all():
        width = max(width, np.ptp(np.quantile(y[~is_aimed], [0.2, 0.8])))
    is_gross = distances > _GROSS * width
    if quick and not is_gross.any():
        return []
    gross, usual = np.flatnonzero(is_gross), np.random.default_rng(0).permutation(np.flatnonzero(~is_gross))
    extremes = usual[np.argsort(-distances[usual], kind="stable")[:_LISTED]]
    rows = np.union1d(usual[:_MOST_RUNS], extremes)
    model = fit(Observations.of(ScatteredSet(box, points[rows]), y[rows]), Settings())

    unit = box.to_unit(points[gross])
    predicted, std = model.mean(unit)[:, 0], np.hypot(model.std(unit), model.noise_at(unit))[:, 0]
    if (checks := model.checks) is not None:
        row_at = {(points[row].tobytes(), y[row]): row for row in rows.tolist()}
        checked = [
            row_at[point.tobytes(), value]
            for point, value in zip(checks.points, checks.values[:, 0], strict=True)
        ]
        gross = np.r_[gross, checked]
        predicted, std = np.r_[predicted, checks.predicted[:, 0]], np.r_[std, checks.std[:, 0]]
    scores = np.abs(y[gross] - predicted) / np.hypot(std, _NEGLIGIBLE * width)
    return [(int(gross[at]), float(predicted[at]), float(scores[at])) for at in np.argsort(-scores)[:_LISTED]]
