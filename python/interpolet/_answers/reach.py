"""Where other inputs than a model's own reach beyond its runs, and where dependent inputs do not reach."""

from collections.abc import Iterator

import numpy as np

from .._base.checks import Array
from .._errors import DataWarning, warn
from .._fitting.model import FittedModel
from .._inputs.box import Box
from .._posterior.points import box_points
from .coverage import Tie, ties_of
from .remarks import USE_SAMPLE, listed
from .under import ModelUnder, inward, outward

# The points at which the inputs are drawn.
_POINTS = 4096
# This share of them may lie beyond the runs. An answer that rests on fewer has a remark of its own.
_LITTLE = 0.01
# Rows that follow the inputs miss a region with this many times one row's share once in twenty times.
_MISSED_ROWS = 3
# However few the rows are, this share is too much.
_MUCH = 0.25
# A place may lie this share of the runs' range beyond them.
_MARGIN = 0.1


def warn_of_reach(model: ModelUnder, before: Box) -> None:
    """For inputs that replace those `before`."""
    if reasons := list(_reasons(model, before)):
        warn(
            DataWarning(
                f"the new inputs reach beyond the runs: {'; '.join(reasons)}. The answers extrapolate there; "
                "narrow the inputs, or fit with them as bounds"
            )
        )


def _reasons(model: ModelUnder, before: Box) -> Iterator[str]:
    box, own, data = model.box, model.base.box, model.data
    unit = box_points(box, _POINTS)
    placed, is_beyond = inward(model, unit), model.is_beyond(unit)
    limits, allowed = own.limits, np.full(box.dim, _LITTLE)
    if not data.points.fills_box:
        # A design covers a range, but only the likely part of a distribution.
        is_covered = ~own.has_tails if data.designed else np.zeros(box.dim, bool)
        runs = data.points.unit
        low, high = runs.min(axis=0), runs.max(axis=0)
        is_outside = (placed < low - _MARGIN * (high - low)) | (placed > high + _MARGIN * (high - low))
        is_beyond |= is_outside & ~is_covered
        limits = np.where(is_covered[:, None], limits, own.from_unit(np.array([low, high])).T)
        allowed[~is_covered] = np.clip(_MISSED_ROWS / len(runs), _LITTLE, _MUCH)
    for axis in np.flatnonzero(is_beyond.mean(axis=0) > allowed).tolist():
        if (item := box.inputs[axis]) != before.inputs[axis] or box.copula is not before.copula:
            low, high = item.clock.texts(*limits[axis]) if item.clock else (f"{x:.4g}" for x in limits[axis])
            yield f"{is_beyond[:, axis].mean():.0%} of {item.name} lies outside {low} to {high}"
    if data.points.fills_box or (data.designed and not own.is_dependent):
        return
    # A design's runs may be too few to show the dependence that they follow.
    known = box_points(own, _POINTS) if data.designed else data.points.unit
    ties = ties_of(known, np.flatnonzero(np.equal(own.label_counts, 0)))
    if (share := np.mean(np.any([tie.is_broken(placed) for tie in ties], axis=0))) > (
        _LITTLE if data.designed else _MUCH
    ):
        names = [own.names[axis] for axis in sorted({axis for tie in ties for axis in tie.axes})]
        remedy = "" if data.designed or box.is_sampled else f" ({USE_SAMPLE} follows the rows)"
        yield f"{share:.0%} are combinations of {listed(names)} that no run has{remedy}"


def ties_for(searched: FittedModel, assumed: Box, equations: list[Tie]) -> list[Tie]:
    """What an optimum keeps to, in the coordinates of `searched`.

    Those are the `equations` of its rows, and the straight bands that dependent inputs stay within.
    """
    ties = [_restated(tie, searched) for tie in equations] if isinstance(searched, ModelUnder) else equations
    if not assumed.is_dependent:
        return ties
    unit = outward(searched, assumed.from_unit(box_points(assumed, _POINTS)))
    bands = ties_of(unit, np.flatnonzero(np.equal(assumed.label_counts, 0)))
    return ties + [band for band in bands if band.curvature is None]


def _restated(tie: Tie, model: ModelUnder) -> Tie:
    ends: Array = inward(model, np.outer([0.0, 1.0], np.ones(model.box.dim)))
    offset = float(ends[0] @ tie.weights)
    return tie._replace(
        weights=tie.weights * (ends[1] - ends[0]), low=tie.low - offset, high=tie.high - offset
    )
