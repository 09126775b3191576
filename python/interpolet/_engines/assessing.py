"""Checks each part of a model on rows that it did not use, and calibrates its error bars by them."""

from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._inputs.box import Box
from .._kernels.carrier import Calibration, Checks
from .._kernels.learnt import Recipe
from .._learning import twins
from .._learning.measuring import LeftOut, excess, rms, widening_for
from .._learning.outputs import Data
from .._learning.search import retuned
from .._learning.sites import Sample
from .joined import Part
from .lattice import LatticePiece
from .points import box_points
from .process import ApproximateProcess, DenseProcess

# Checks lie among the rows, and cannot vouch for narrow error bars far from them. So those shrink to no
# less than this share of the posterior's.
_NARROWEST = 0.6
# A widening from m checks is itself unsure, as in Student's t. So the bars grow by 1 + this / m.
_FEW_CHECKS = 5
# The checks may correct learnt noise by these factors. What they miss beyond that is the model's error.
_NOISE_CORRECTION = (0.8, 1.25)
# Up to this many sites for each input, and this many in all, tuning flatters the checks. It is then
# repeated without each of this many folds.
_FLATTERED, _MOST_FLATTERED, _FOLDS = 30, 400, 5
# Sites are a sweep if they fill this share of the product of their inputs' values.
_SWEEP = 0.6
# Along an input with m values a sweep tunes its kernel on only m facts, however many rows it has. So its
# error bars are widened by at least 1 + this / m.
_FEW_LEVELS = 8
# With m checks, a lattice's own estimate is believed up to 1 + this / √m times what they show.
_LUCK = 3
# From this many checks on, the second number of nearest ones say how hard a place is.
_MANY_CHECKS, _NEAREST = 50, 4
# Their estimate has this weight in a geometric mean with the estimate from all checks.
_LOCAL_WEIGHT = 0.8


class Measured(NamedTuple):
    """What the checks say of some `outputs`, and each check's row, prediction and expected miss."""

    outputs: list[int]
    calibration: Calibration
    rows: Indices
    predicted: Array
    expected: Array


def of_constant(data: Data, output: int) -> Measured:
    """What its values differ by is rounding."""
    y, stated = data.columns([output])
    floor = max(
        rms(y - y[0] - np.mean(y - y[0]))[0], 0 if stated is None else rms(stated)[0] / np.sqrt(len(y))
    )
    if len(data.sites(output)) < 2:
        # One point says nothing of the rest, except its order of size.
        floor = max(floor, float(np.abs(y).max())) or 1.0
    nothing = np.empty((0, 1))
    return Measured(
        [output],
        Calibration(*np.array([[1], [floor], [floor], [0]])),
        np.empty(0, np.int64),
        nothing,
        nothing,
    )


def of_process(data: Data, part: Part, tuned_on: list[int]) -> Measured:
    """The error is meant over the whole box for a design or a sweep, and else at rows like the data's."""
    piece, outputs = part.piece, part.outputs
    assert isinstance(piece, DenseProcess | ApproximateProcess)
    sites, (y, stated) = data.sites(outputs[0]), data.columns(outputs)
    swept = _swept(sites.unit, data.box) if isinstance(piece, DenseProcess) else []
    is_learnt, is_sweep = piece.recipe.kernel is not None, bool(swept)
    found = _left_out(piece, [column for column, output in enumerate(outputs) if output in tuned_on], swept)
    if data.designed and len(close := twins.pairs(sites.unit)) and len(found.sites) > 2 * close.size:
        # A twin gives its run away.
        found = found.take(~np.isin(found.sites, close))
    misses = (piece.sample.centres + piece.sample.spreads * piece.sample.z)[found.sites] - found.predicted

    widening = widening_for(misses, np.hypot(found.std, found.noise))
    if is_sweep:
        widening = np.maximum(widening, 1 + _FEW_LEVELS / min(_level_counts(sites.unit[:, swept])))
    noise_share = (rms(found.noise) / (rms(np.hypot(found.std, found.noise)) + np.finfo(float).tiny)) ** 2
    correction = np.clip(widening, *_NOISE_CORRECTION) ** (
        noise_share * (stated is None and is_learnt and not is_sweep)
    )
    noise, floor = piece.noise() * correction * (stated is None), np.zeros(len(outputs))
    if found.noise.any():
        floor = excess(misses, np.hypot(widening * found.std, correction * found.noise))
    predicted = part.to_user(found.predicted, noise)

    if data.designed or is_sweep:
        error = _box_error(part, data.box, widening, floor, noise)
        if data.designed and not found.noise.any() and len(found.sites) >= _MANY_CHECKS:
            # A design crowds its runs where the function is hard, so their misses overstate the rest.
            local = _box_error(part, data.box, _local_widening(piece, data.box, found, misses), floor, noise)
            error = local**_LOCAL_WEIGHT * error ** (1 - _LOCAL_WEIGHT)
        elif data.designed and len(found.sites) < _MANY_CHECKS:
            # So few checks tend to miss the worst places, which make up most of an RMS.
            error = error * (1 + _FEW_CHECKS / len(misses))
    elif found.noise.any():
        error = rms(part.std_to_user(np.hypot(widening * found.std, floor), predicted))
    else:
        error = rms(sites.means(y)[found.sites] - predicted)
    # A user's kernel keeps the posterior's own error bars.
    bars = (
        (np.maximum(widening, _NARROWEST) * (1 + _FEW_CHECKS / len(misses)), floor)
        if is_learnt
        else (np.ones(len(outputs)), 0 * floor)
    )

    # Each site is checked by its first row.
    firsts = np.unique(sites.of_row, return_index=True)[1][found.sites]
    expected = part.std_to_user(np.hypot(np.hypot(bars[0] * found.std, bars[1]), noise), predicted)
    expected = expected if stated is None else np.hypot(expected, stated[firsts])
    rows = np.flatnonzero(data.rows(outputs[0]))[firsts]
    return Measured(outputs, Calibration(bars[0], bars[1], error, noise), rows, predicted, expected)


def of_lattice(data: Data, part: Part, rows: Indices, is_even: Mask) -> Measured:
    """From the `rows` that lie off the lattice, of which those that `is_even` marks were spread evenly.

    The others were put where the function is hard. They overstate the error, but may find what few even
    ones miss, so the estimate lies between the two.
    """
    piece, outputs = part.piece, part.outputs
    assert isinstance(piece, LatticePiece)
    unit, y, zeros = data.unit[rows], data.values[rows][:, outputs], np.zeros(len(outputs))
    typical = rms(part.scale.slope(data.columns(outputs)[0]))
    own = piece.engine.error() * typical
    if not len(rows):
        return Measured(outputs, Calibration(zeros + 1, zeros, own, zeros), rows, y, y)

    z, std = piece.values(unit), piece.std(unit)
    predicted = part.to_user(z, zeros)
    measured = rms(y - predicted)
    if is_even.any():
        measured = np.sqrt(measured) * np.sqrt(rms((y - predicted)[is_even]))
    error = np.maximum(measured, np.minimum(own, (1 + _LUCK / np.sqrt(len(rows))) * measured))

    # Where the lattice has seen nothing at all, its bars have no shape to widen.
    usual = _box_error(part, data.box, zeros + 1, zeros, zeros)
    has_shape = usual > 1e-9 * error
    widening = np.maximum(
        widening_for(part.scale.forward(y) - z, std), error / np.where(has_shape, usual, np.inf)
    )
    widening, floor = np.where(has_shape, widening, 1), np.where(has_shape, 0, error / typical)
    widening, floor = (own * (1 + _FEW_CHECKS / len(rows)) for own in (widening, floor))
    expected = part.std_to_user(np.hypot(widening * std, floor), predicted)
    return Measured(outputs, Calibration(widening, floor, error, zeros), rows, predicted, expected)


def _local_widening(
    piece: DenseProcess | ApproximateProcess, box: Box, found: LeftOut, misses: Array
) -> Array:
    """At each of the box's points, the widening that the nearest checks ask for."""
    from scipy.spatial import KDTree

    unit, metric = piece.sample.unit, piece.recipe.kernel.metric() if piece.recipe.kernel else 1.0
    nearest = KDTree(unit[found.sites] * metric).query(box_points(box) * metric, _NEAREST)[1]
    squares = (misses / np.where(found.std > 0, found.std, np.inf)) ** 2
    return np.asarray(np.sqrt(squares[nearest].mean(axis=1)))


def _box_error(part: Part, box: Box, widening: Array, floor: Array, noise: Array) -> Array:
    unit = box_points(box)
    std = np.hypot(widening * part.piece.std(unit), floor)
    return rms(part.std_to_user(std, part.to_user(part.piece.values(unit), noise)))


def _left_out(piece: DenseProcess | ApproximateProcess, tuned: list[int], swept: list[int]) -> LeftOut:
    """The fairest checks that can be had. The kernel was `tuned` on these columns."""
    sample, recipe = piece.sample, piece.recipe
    if recipe.kernel and swept and (found := _levels_left_out(sample, recipe, swept)):
        return found
    if (
        recipe.kernel
        and tuned
        and _FOLDS <= len(sample) <= min(_FLATTERED * sample.unit.shape[1], _MOST_FLATTERED)
    ):
        return _left_out_of_tuning(sample, recipe, tuned[0])
    return piece.left_out()


def _joined(found: list[LeftOut]) -> LeftOut:
    return LeftOut(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def _left_out_of_tuning(sample: Sample, recipe: Recipe, column: int) -> LeftOut:
    """Each site predicted from all others, with a kernel that was tuned without its fold."""
    folds, found = np.arange(len(sample)) % _FOLDS, []
    for fold in range(_FOLDS):
        own = retuned(recipe, sample.take(np.flatnonzero(folds != fold)).column(column))
        found.append(DenseProcess(sample, own, ()).left_out().take(folds == fold))
    return _joined(found)


def _level_counts(unit: Array) -> list[int]:
    return [count for column in unit.T if (count := len(np.unique(column))) > 1]


def _swept(unit: Array, box: Box) -> list[int]:
    """If the sites are a sweep, its continuous inputs. Queries have no new values of the others."""
    counts = _level_counts(unit)
    is_sweep = len(counts) > 1 and len(unit) >= _SWEEP * np.prod(counts, dtype=float)
    return [int(axis) for axis in np.flatnonzero(is_sweep & box.continuous & (np.ptp(unit, axis=0) > 0))]


def _levels_left_out(sample: Sample, recipe: Recipe, swept: list[int]) -> LeftOut | None:
    """In a sweep the rest of a row's line gives it away, so every other level is left out whole."""
    found, free = list[LeftOut](), np.ones(len(sample), bool)
    for levels, column in sorted(
        ((np.unique(own), own) for own in sample.unit.T[swept]), key=lambda pair: len(pair[0])
    ):
        hidden = np.isin(column, levels[1:-1:2])
        if len(sites := np.flatnonzero(hidden & free)) and len(found) < _FOLDS:
            rest, unit = DenseProcess(sample.take(np.flatnonzero(~hidden)), recipe, ()), sample.unit[sites]
            noise = np.sqrt(sample.weights[sites, None]) * rest.noise()
            found.append(LeftOut(sites, rest.values(unit), rest.std(unit), noise))
            free &= ~hidden
    return _joined(found) if found else None


def combined(found: list[Measured], points: Array, values: Array) -> tuple[Calibration, Checks | None]:
    """For all outputs. Rows count among `points` and `values`. Later findings replace earlier ones."""
    calibration = Calibration(*np.zeros((4, values.shape[1])))
    rows = np.unique(np.concatenate([own.rows for own in found]))
    predicted, std = np.full((2, len(rows), values.shape[1]), np.nan)
    for own in found:
        for column, part in zip(calibration, own.calibration, strict=True):
            column[own.outputs] = part
        predicted[:, own.outputs] = std[:, own.outputs] = np.nan
        cells = np.searchsorted(rows, own.rows)[:, None], own.outputs
        predicted[cells], std[cells] = own.predicted, own.expected
    used = ~np.isnan(predicted).all(axis=1)
    return calibration, Checks(
        points[rows[used]], values[rows[used]], predicted[used], std[used]
    ) if used.any() else None
