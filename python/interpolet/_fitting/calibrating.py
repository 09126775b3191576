"""Calibrates error bars by held-out runs, and estimates the error.

With the residuals r of m such runs, where the posterior expected the standard deviation s and the noise τ,

    scale = max(RMS of r / √(s² + τ²), half its 95% quantile) × (1 + 5 / m),
    floor² = what the mean of r² surely has beyond (scale × s)² + τ², if there is noise.
"""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._inputs.box import Box
from .._posterior.calibration import Calibration, Checks, HeldOut, Validation, shared_within
from .._posterior.interface import Selection
from .._posterior.observations import Observations, rms, spread_of
from .._posterior.points import box_points
from .model import Calibrated, OutputGroup

# Error bars are scaled until this share of the checks lies within two of them.
_COVERED = 0.95
# An excess of the residuals' mean square counts once it passes this many of its standard errors.
_SURE = 2
# Checks lie among the rows, and cannot vouch for narrow error bars far from them. So those shrink to no
# less than this share of the posterior's.
_NARROWEST = 0.6
# A scale from m checks is itself unsure, as in Student's t. So the bars grow by 1 + this / m.
_FEW_CHECKS = 5
# The checks may correct learnt noise by these factors. What they miss beyond that is the model's error.
_NOISE_CORRECTION = (0.8, 1.25)
# Along an input with m values a sweep tunes its kernel on only m facts, however many rows it has. So its
# error bars are scaled by at least 1 + this / m.
_FEW_LEVELS = 8
# With m checks, a posterior's own estimate is believed up to 1 + this / √m times what they show.
_LUCK = 3
# From this many checks on, the nearest ones say how hard a place is.
_MANY_CHECKS = 50
# That many of them do.
_NEAREST = 4
# Their estimate has this weight in a geometric mean with the estimate from all checks.
_LOCAL_WEIGHT = 0.8
# A point is far once the posterior's standard deviation is at least this many times its usual one.
_FARTHER = 2
# Rows fill the box if its usual error bar is within this factor of that at the checks.
_FILLED = 1.3
# Beyond the far checks, the scale grows by at most this much more.
_FURTHER = 2
# From few checks, error bars grow to at most this many times what those show.
_WIDEST = 3
# Each degree of a smooth function is taken to hold at least this share of the one before.
_NEXT_DEGREE = 0.15
# Weights that were learnt from the residuals flatter the posterior, by √((ν + 3) / (ν + 1)) for a t.
_REWEIGHTED = 1.2
# Error bars below this share of the error have no shape to scale.
_SHAPELESS = 1e-9


class GroupCalibration(NamedTuple):
    """That of some `outputs`; and each check's row, prediction and expected residual, in the user's units."""

    outputs: list[int]
    calibration: Calibration
    rows: Indices
    predicted: Array
    expected: Array

    def only(self, wanted: Mask) -> "GroupCalibration":
        """`wanted` marks outputs among all."""
        kept = wanted[self.outputs]
        calibration = Calibration._make(column[kept] for column in self.calibration)
        outputs = np.array(self.outputs)[kept].tolist()
        return GroupCalibration(
            outputs, calibration, self.rows, self.predicted[:, kept], self.expected[:, kept]
        )


def of_constant(data: Observations, output: int) -> GroupCalibration:
    """What its values differ by is rounding."""
    y, stated = data.columns([output])
    floor = max(spread_of(y), 0 if stated is None else rms(stated)[0] / np.sqrt(len(y)))
    if not np.ptp(data.points.unit[data.rows(output)], axis=0).any():
        # One point says nothing of the rest, except its order of size.
        floor = max(floor, float(np.abs(y).max())) or 1.0
    calibration = Calibration.of(*np.array([[1], [floor], [floor], [0]]))
    return GroupCalibration([output], calibration, np.empty(0, np.int64), y[:0], y[:0])


def by_cross_validation(
    data: Observations, group: OutputGroup, validation: Validation, *, given: bool
) -> GroupCalibration:
    """The error is meant over the whole box for a design or a sweep, and else at rows like the data's.

    A kernel that was `given` keeps the posterior's own error bars.
    """
    held, rows, transform = validation.held_out, validation.rows, group.transform
    checked = len(rows) if validation.groups is None else len(np.unique(validation.groups))
    few, zeros = 1 + _FEW_CHECKS / checked, np.zeros(len(group.outputs))
    scale = _checked_scale(group, data, validation)
    correction = (
        _noise_correction(held, scale) if not (data.noise is not None or given or validation.levels) else 1
    )
    noise = zeros if data.noise is not None else group.posterior.noise() * correction
    floor = _excess(held, np.hypot(scale * held.std, correction * held.noise)) if held.noise.any() else zeros
    if validation.groups is not None and held.noise.any():
        # What a group's residuals share is no noise.
        floor = np.maximum(
            floor, _beyond(shared_within(validation.groups, held.residuals), rms(scale * held.std))
        )
    if data.variances is not None:
        # Heavy tails were weighted down, but a new measurement has them in full.
        noise = np.maximum(noise, _beyond(rms(held.residuals), rms(np.hypot(scale * held.std, floor))))
        scale = scale * _REWEIGHTED
    predicted = transform.inverse(held.predicted, noise)
    error = _error(data, group, validation, Calibration.of(scale, floor, zeros, noise))
    if validation.offsets is not None:
        floor = np.hypot(floor, validation.offsets)
        error = np.hypot(error, rms(transform.inverse_std(validation.offsets, predicted)))

    if not (data.designed or validation.levels) and checked < _MANY_CHECKS:
        # So few rows leave the hyperparameters unsure, and the likeliest ones may claim to know far too much.
        missed = rms(scale * held.std if held.noise.any() else held.residuals)
        scale = np.maximum(scale, _scale_to(missed, group, data.box))
    if validation.groups is not None and held.noise.any():
        floor = np.maximum(floor, _covering_floor(held, scale))
    scale, floor = (zeros + 1, zeros) if given else (np.maximum(scale, _NARROWEST) * few, floor)
    calibration = Calibration.of(scale, floor, error, noise)
    if validation.far is not None:
        calibration = _with_far(calibration, held, validation.far)
    if validation.far is not None and validation.between is not None:
        between = _rms_error(
            group,
            _marginals(group, validation.between),
            np.maximum(scale / few, _far_scale(validation.far, floor)),
            floor,
            noise,
        )
        calibration = calibration._replace(error=np.maximum(error, between))

    of_rows = noise if data.variances is None else noise * np.sqrt(data.variances[rows][:, group.outputs])
    expected = transform.inverse_std(np.hypot(np.hypot(scale * held.std, floor), of_rows), predicted)
    if data.noise is not None:
        expected = np.hypot(expected, np.broadcast_to(data.noise, data.values.shape)[rows][:, group.outputs])
    return GroupCalibration(group.outputs, calibration, rows, predicted, expected)


def _checked_scale(group: OutputGroup, data: Observations, validation: Validation) -> Array:
    held, levels, box = validation.held_out, validation.levels, data.box
    scale = _scale_for(held.residuals, np.hypot(held.std, held.noise))
    if len(held.sites) < _MANY_CHECKS and not held.noise.any():
        # One check with a tiny error bar must not make all others many times wider than any residual.
        usual = np.median(np.abs(held.residuals) / np.where(held.std > 0, held.std, np.inf), axis=0)
        widest = _scale_to(_WIDEST * rms(held.residuals), group, box)
        scale = np.minimum(scale, np.maximum(widest, _WIDEST * np.maximum(usual, 1)))
    if levels > 2:
        # On m levels a term of degree m looks just like lower ones, so no check can show it.
        unseen = rms(held.observed - held.observed.mean(axis=0)) * _NEXT_DEGREE ** (levels - 1)
        scale = np.maximum(scale, _scale_to(unseen, group, box))
    if levels == 2:
        # Corners that are left out are extrapolated to, and no point of the box is as hard as that.
        scale = np.minimum(scale, _scale_to(rms(held.residuals), group, box))
    if validation.groups is not None and held.noise.any():
        # A group's own offset is large beside the narrowest bars. That calls for a floor, and not a scale.
        overall = _beyond(rms(held.residuals), rms(held.noise)) / (rms(held.std) + np.finfo(float).tiny)
        scale = np.minimum(scale, np.maximum(overall, 1))
    return np.maximum(scale, 1 + _FEW_LEVELS / levels if levels else 0)


def _noise_correction(held: HeldOut, scale: Array) -> Array:
    share = (rms(held.noise) / (rms(np.hypot(held.std, held.noise)) + np.finfo(float).tiny)) ** 2
    return np.asarray(np.clip(scale, *_NOISE_CORRECTION) ** share)


def _error(data: Observations, group: OutputGroup, validation: Validation, bars: Calibration) -> Array:
    held, box, (scale, floor, _, noise, *_) = validation.held_out, data.box, bars
    predicted = group.transform.inverse(held.predicted, noise)
    if data.designed or validation.levels:
        marginals = _marginals(group, box_points(box))
        error = _rms_error(group, marginals, scale, floor, noise)
        if data.designed and len(held.sites) < _MANY_CHECKS:
            # So few checks tend to miss the worst places, which make up most of an RMS.
            return error * (1 + _FEW_CHECKS / len(held.sites))
        if data.designed and not held.noise.any():
            # A design crowds its runs where the function is hard, so their residuals overstate the rest.
            local = _rms_error(group, marginals, _local_scale(group, box, held), floor, noise)
            return np.asarray(local**_LOCAL_WEIGHT * error ** (1 - _LOCAL_WEIGHT))
        return error
    error = rms(np.where(np.isnan(validation.values), 0, validation.values - predicted))
    if held.noise.any():
        # The residuals hold the noise as well, so the error is no larger than they are.
        return np.minimum(
            error, rms(group.transform.inverse_std(np.hypot(scale * held.std, floor), predicted))
        )
    # Where rows fill the box, new ones may fall into a corner that all checks have missed.
    marginals = _marginals(group, box_points(box))
    is_filled = np.median(marginals[1], axis=0) <= _FILLED * np.median(held.std, axis=0)
    if not is_filled.any():
        return error
    typical = np.minimum(scale, rms(held.residuals / np.where(held.std > 0, held.std, np.inf)))
    return np.maximum(error, _rms_error(group, marginals, typical, floor, noise) * is_filled)


def by_other_runs(
    data: Observations, group: OutputGroup, is_unused: Mask | None = None, is_even: Mask | None = None
) -> GroupCalibration:
    """By the rows that the posterior has not used, if any. Of those, some were spread evenly.

    The others were put where the function is hard. They overstate the error, but may find what few even
    ones miss, so the estimate lies between the two.
    """
    (outputs, posterior), transform, zeros = group, group.transform, np.zeros(len(group.outputs))
    rows = np.flatnonzero(data.rows(outputs[0]) & (False if is_unused is None else is_unused))
    unit, y = data.points.unit[rows], data.values[rows][:, outputs]
    typical = rms(transform.derivative(data.columns(outputs)[0]))
    claimed = posterior.error_estimate() * typical
    if not len(rows):
        return GroupCalibration(outputs, Calibration.of(zeros + 1, zeros, claimed, zeros), rows, y, y)

    z, std = posterior.mean(unit), posterior.std(unit)
    predicted = transform.inverse(z)
    measured = rms(y - predicted)
    if is_even is not None and is_even[rows].any():
        measured = np.sqrt(measured) * np.sqrt(rms((y - predicted)[is_even[rows]]))
    error = np.maximum(measured, np.minimum(claimed, (1 + _LUCK / np.sqrt(len(rows))) * measured))

    usual, few = (
        _rms_error(group, _marginals(group, box_points(data.box)), zeros + 1, zeros, zeros),
        1 + _FEW_CHECKS / len(rows),
    )
    has_shape = usual > _SHAPELESS * error
    scale = np.maximum(_scale_for(transform.forward(y) - z, std), error / np.where(has_shape, usual, np.inf))
    scale, floor = np.where(has_shape, scale, 1) * few, np.where(has_shape, 0, error / typical) * few
    expected = transform.inverse_std(np.hypot(scale * std, floor), predicted)
    return GroupCalibration(outputs, Calibration.of(scale, floor, error, zeros), rows, predicted, expected)


def combined(data: Observations, parts: list[GroupCalibration], selection: Selection) -> Calibrated:
    """For all outputs. Later parts replace earlier ones."""
    calibration = Calibration._make(np.zeros((len(Calibration._fields), data.outputs)))
    rows = np.unique(np.concatenate([part.rows for part in parts]))
    predicted, std = np.full((2, len(rows), data.outputs), np.nan)
    for part in parts:
        for column, of_part in zip(calibration, part.calibration, strict=True):
            column[part.outputs] = of_part
        predicted[:, part.outputs] = std[:, part.outputs] = np.nan
        cells = np.searchsorted(rows, part.rows)[:, None], part.outputs
        predicted[cells], std[cells] = part.predicted, part.expected
    for place, hyper in enumerate(selection.hyperparameters):
        if outputs := selection.outputs_at(place):
            z = hyper.transform.forward(data.columns(outputs)[0])
            calibration.spread[outputs] = rms(np.nan_to_num(z - np.nanmedian(z, axis=0)))
    if not (used := ~np.isnan(predicted).all(axis=1)).any():
        return Calibrated(calibration, None)
    points = data.points.points(0, data.points.size)[rows[used]]
    return Calibrated(calibration, Checks(points, data.values[rows[used]], predicted[used], std[used]))


def _scale_for(residuals: Array, expected: Array) -> Array:
    """For each output, the factor by which the residuals exceed what was `expected` of them."""
    scores = np.abs(residuals) / np.where(expected > 0, expected, np.inf)
    # The model's own claim counts as one more check.
    typical = np.sqrt(((scores**2).sum(axis=0) + 1) / (len(residuals) + 1))
    return np.asarray(np.maximum(typical, np.quantile(scores, _COVERED, axis=0) / 2))


def _beyond(total: Array, part: Array) -> Array:
    """√(total² − part²), or zero."""
    return np.asarray(np.sqrt(np.maximum(total - part, 0)) * np.sqrt(total + part))


def _excess(held: HeldOut, expected: Array) -> Array:
    """For each output, the root of the mean square that the residuals surely have beyond the `expected`.

    A square's own variance grows with the fourth power of the noise, so the quiet sites count most.
    """
    sizes = np.where(expected.any(axis=0), expected.max(axis=0), np.abs(held.residuals).max(axis=0))
    sizes = np.maximum(sizes, np.finfo(float).tiny)
    beyond = (held.residuals / sizes) ** 2 - (expected / sizes) ** 2
    usual = np.maximum(np.median(held.noise, axis=0), np.finfo(float).tiny)
    weights = (usual / np.maximum(held.noise, usual)) ** 4
    weights /= weights.sum(axis=0)
    mean = np.sum(weights * beyond, axis=0)
    sure = mean - _SURE * np.linalg.norm(weights * (beyond - mean), axis=0)
    return np.asarray(sizes * np.sqrt(np.maximum(sure, 0)))


def _covering_floor(held: HeldOut, scale: Array) -> Array:
    """The least at which two error bars cover the usual share of the checks."""
    lacking = _beyond(np.abs(held.residuals) / 2, np.hypot(scale * held.std, held.noise))
    return np.asarray(np.quantile(lacking, _COVERED, axis=0))


def _far_scale(far: HeldOut, floor: Array) -> Array:
    return _scale_for(far.residuals, np.hypot(np.hypot(far.std, far.noise), floor))


def _with_far(calibration: Calibration, near: HeldOut, far: HeldOut) -> Calibration:
    """The bars widen towards what the `far` checks ask for, as the posterior's own grow towards theirs."""
    near_std = np.median(near.std, axis=0)
    far_std = np.maximum(np.median(far.std, axis=0), _FARTHER * near_std)
    factor = np.maximum(
        _far_scale(far, calibration.floor) * (1 + _FEW_CHECKS / len(far.sites)) / calibration.scale, 1
    )
    # Queries may lie farther out than the checks did, so the same power law goes on for a while.
    further = np.minimum(factor, _FURTHER)
    reach = (far_std / np.maximum(near_std, np.finfo(float).tiny)) ** (
        np.log(further) / np.log(np.maximum(factor, _FURTHER))
    )
    return calibration._replace(far_factor=factor * further, near_std=near_std, far_std=far_std * reach)


def _local_scale(group: OutputGroup, box: Box, held: HeldOut) -> Array:
    """At each of the box's points, the scale that the nearest checks ask for."""
    from scipy.spatial import KDTree

    metric = group.posterior.metric()
    nearest = KDTree(held.unit * metric).query(box_points(box) * metric, _NEAREST)[1]
    squares = (held.residuals / np.where(held.std > 0, held.std, np.inf)) ** 2
    return np.asarray(np.sqrt(squares[nearest].mean(axis=1)))


def _scale_to(error: Array, group: OutputGroup, box: Box) -> Array:
    """The scale at which the posterior's error bars have this RMS over the box, on the transformed scale."""
    usual = rms(group.posterior.std(box_points(box)))
    return np.asarray(error / np.where(usual > _SHAPELESS * error, usual, np.inf))


def _marginals(group: OutputGroup, unit: Array) -> tuple[Array, Array]:
    """The posterior's own means and standard deviations."""
    return group.posterior.mean(unit), group.posterior.std(unit)


def _rms_error(
    group: OutputGroup, marginals: tuple[Array, Array], scale: Array, floor: Array, noise: Array
) -> Array:
    mean, std = marginals
    return rms(
        group.transform.inverse_std(np.hypot(scale * std, floor), group.transform.inverse(mean, noise))
    )
