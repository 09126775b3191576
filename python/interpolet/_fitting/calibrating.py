"""Calibrates error bars by held-out runs, and estimates the error.

With the residuals r of m such runs, where the posterior expected the standard deviation s and the noise τ,

    scale = max(RMS of r / √(s² + τ²), half its 95% quantile) × (1 + 5 / m),
    floor² = what the mean of r² surely has beyond (scale × s)² + τ², if there is noise.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._inputs.box import Box
from .._posterior.calibration import Calibration, Checks, HeldOut, Validation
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
    calibration = Calibration._make(np.array([[1], [floor], [floor], [0]]))
    return GroupCalibration([output], calibration, np.empty(0, np.int64), y[:0], y[:0])


def by_cross_validation(
    data: Observations, group: OutputGroup, validation: Validation, *, given: bool
) -> GroupCalibration:
    """The error is meant over the whole box for a design or a sweep, and else at rows like the data's.

    A kernel that was `given` keeps the posterior's own error bars.
    """
    held, rows, values, levels = validation
    transform, is_stated, zeros = group.transform, data.noise is not None, np.zeros(len(group.outputs))
    total = np.hypot(held.std, held.noise)
    scale = np.maximum(_scale_for(held.residuals, total), 1 + _FEW_LEVELS / levels if levels else 0)
    noise_share = (rms(held.noise) / (rms(total) + np.finfo(float).tiny)) ** 2
    correction = np.clip(scale, *_NOISE_CORRECTION) ** (noise_share * (not (is_stated or given or levels)))
    noise = zeros if is_stated else group.posterior.noise() * correction
    floor = _excess(held.residuals, np.hypot(scale * held.std, correction * held.noise)) * held.noise.any()
    predicted, few = transform.inverse(held.predicted, noise), 1 + _FEW_CHECKS / len(rows)

    if data.designed or levels:
        error = _box_error(group, data.box, scale, floor, noise)
        if data.designed and len(rows) < _MANY_CHECKS:
            # So few checks tend to miss the worst places, which make up most of an RMS.
            error = error * few
        elif data.designed and not held.noise.any():
            # A design crowds its runs where the function is hard, so their residuals overstate the rest.
            local = _box_error(group, data.box, _local_scale(group, data.box, held), floor, noise)
            error = local**_LOCAL_WEIGHT * error ** (1 - _LOCAL_WEIGHT)
    elif held.noise.any():
        error = rms(transform.inverse_std(np.hypot(scale * held.std, floor), predicted))
    else:
        error = rms(values - predicted)

    scale, floor = (zeros + 1, zeros) if given else (np.maximum(scale, _NARROWEST) * few, floor)
    expected = transform.inverse_std(np.hypot(np.hypot(scale * held.std, floor), noise), predicted)
    if data.noise is not None:
        expected = np.hypot(expected, np.broadcast_to(data.noise, data.values.shape)[rows][:, group.outputs])
    return GroupCalibration(group.outputs, Calibration(scale, floor, error, noise), rows, predicted, expected)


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
        return GroupCalibration(outputs, Calibration(zeros + 1, zeros, claimed, zeros), rows, y, y)

    z, std = posterior.mean(unit), posterior.std(unit)
    predicted = transform.inverse(z)
    measured = rms(y - predicted)
    if is_even is not None and is_even[rows].any():
        measured = np.sqrt(measured) * np.sqrt(rms((y - predicted)[is_even[rows]]))
    error = np.maximum(measured, np.minimum(claimed, (1 + _LUCK / np.sqrt(len(rows))) * measured))

    usual, few = _box_error(group, data.box, zeros + 1, zeros, zeros), 1 + _FEW_CHECKS / len(rows)
    has_shape = usual > _SHAPELESS * error
    scale = np.maximum(_scale_for(transform.forward(y) - z, std), error / np.where(has_shape, usual, np.inf))
    scale, floor = np.where(has_shape, scale, 1) * few, np.where(has_shape, 0, error / typical) * few
    expected = transform.inverse_std(np.hypot(scale * std, floor), predicted)
    return GroupCalibration(outputs, Calibration(scale, floor, error, zeros), rows, predicted, expected)


def combined(data: Observations, parts: list[GroupCalibration]) -> Calibrated:
    """For all outputs. Later parts replace earlier ones."""
    calibration = Calibration._make(np.zeros((4, data.outputs)))
    rows = np.unique(np.concatenate([part.rows for part in parts]))
    predicted, std = np.full((2, len(rows), data.outputs), np.nan)
    for part in parts:
        for column, of_part in zip(calibration, part.calibration, strict=True):
            column[part.outputs] = of_part
        predicted[:, part.outputs] = std[:, part.outputs] = np.nan
        cells = np.searchsorted(rows, part.rows)[:, None], part.outputs
        predicted[cells], std[cells] = part.predicted, part.expected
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


def _excess(residuals: Array, expected: Array) -> Array:
    """For each output, the root of the mean square that the residuals surely have beyond the `expected`."""
    sizes = np.where(expected.any(axis=0), expected.max(axis=0), np.abs(residuals).max(axis=0))
    sizes = np.maximum(sizes, np.finfo(float).tiny)
    beyond = (residuals / sizes) ** 2 - (expected / sizes) ** 2
    sure = beyond.mean(axis=0) - _SURE * beyond.std(axis=0) / math.sqrt(len(residuals))
    return np.asarray(sizes * np.sqrt(np.maximum(sure, 0)))


def _local_scale(group: OutputGroup, box: Box, held: HeldOut) -> Array:
    """At each of the box's points, the scale that the nearest checks ask for."""
    from scipy.spatial import KDTree

    metric = group.posterior.metric()
    nearest = KDTree(held.unit * metric).query(box_points(box) * metric, _NEAREST)[1]
    squares = (held.residuals / np.where(held.std > 0, held.std, np.inf)) ** 2
    return np.asarray(np.sqrt(squares[nearest].mean(axis=1)))


def _box_error(group: OutputGroup, box: Box, scale: Array, floor: Array, noise: Array) -> Array:
    unit = box_points(box)
    std = np.hypot(scale * group.posterior.std(unit), floor)
    return rms(group.transform.inverse_std(std, group.transform.inverse(group.posterior.mean(unit), noise)))
