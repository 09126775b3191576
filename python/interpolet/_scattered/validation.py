"""The fairest held-out predictions that a process can make: they lack what a new query will lack."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._posterior.calibration import HeldOut, Validation
from .._posterior.observations import rms
from . import replicates
from .hyperparameters import ProcessHyperparameters
from .process import MOST_HELD_OUT, DenseProcess, Process
from .rows import Rows
from .search import retuned
from .sites import Sample

# Predicts the sites that it is given without any that the mask hides.
Without: TypeAlias = Callable[[Indices, Mask], HeldOut]

# Up to this many sites, or groups, for each input, tuning flatters the held-out predictions.
_FLATTERED_EACH = 30
# And never beyond this many in all.
_MOST_FLATTERED = 400
# Tuning is then repeated without each of this many folds.
_FOLDS = 5
# Groups are held out in this many folds, so that a fit without one is much like the whole.
_GROUP_FOLDS = 10
# A fold is predicted from at most this many sites.
_MOST_REFITTED = 3000
# Where only the far error bars are at stake, from this many.
_MOST_FOR_FAR = 1000
# The rim of the data, or a set of blocks, holds this share of the sites.
_FAR_SHARE = 0.2
# The number of those blocks.
_BLOCKS = 3
# With fewer sites, every one is on the rim.
_FEWEST_FOR_FAR = 25


def validation(process: Process, rows: Rows, outputs: list[int], tuned: Sequence[int]) -> Validation:
    """Of the `process` of these `outputs`. Its kernel was `tuned` on those of its columns."""
    data, sample, hyper = rows.data, process.sample, process.hyperparameters
    layout = rows.layout(outputs)
    if layout.groups is not None and hyper.kernel:
        is_flattered = tuned and layout.groups.max() < _FLATTERED_EACH
        return by_groups(_refitting(sample, hyper, tuned[0] if is_flattered else None), rows, outputs)
    is_full = layout.is_full and isinstance(process, DenseProcess) and bool(layout.swept)
    refit = _refitting(sample, hyper, None, len(sample) if is_full else _MOST_REFITTED)
    by_level = levels_left_out(refit, sample.unit, layout.swept) if hyper.kernel else []
    held = joined(by_level) if is_full and by_level else _sites_left_out(process, tuned)
    if data.designed and len(pairs := replicates.pairs(sample.unit)) and len(held.sites) > 2 * pairs.size:
        # A near replicate gives its run away.
        held = held.take(~np.isin(held.sites, pairs))
    result = at_sites(held, rows, outputs)
    if is_full:
        return result._replace(levels=min(len(np.unique(column)) for column in sample.unit.T[layout.swept]))
    if data.designed or not hyper.kernel:
        return result
    if by_level:
        return result._replace(far=joined(by_level), between=between_levels(rows, outputs))
    column = tuned[0] if tuned and len(sample) <= _MOST_FLATTERED else None
    far = _far_checks(sample.take(slice(_MOST_FOR_FAR)), hyper, column, data.box.continuous)
    return result._replace(far=far)


def at_sites(held: HeldOut, rows: Rows, outputs: list[int]) -> Validation:
    data, sites = rows.data, rows.sites(*outputs)
    first_rows = np.flatnonzero(data.rows(*outputs))[sites.first_rows]
    values = sites.means(data.columns(outputs)[0])[held.sites]
    return Validation(held, first_rows[held.sites], values)


def joined(folds: list[HeldOut]) -> HeldOut:
    return HeldOut._make(np.concatenate(parts) for parts in zip(*folds, strict=True))


def by_groups(without: Without, rows: Rows, outputs: list[int], folds: int = _GROUP_FOLDS) -> Validation:
    """Each group is predicted from the groups of the other folds."""
    groups = rows.layout(outputs).groups
    assert groups is not None
    # Numbered as they first occur among the sites, the groups are in an order that no label has a say in.
    fold_of = (np.argsort(np.argsort(np.unique(groups, return_index=True)[1])) % folds)[groups]
    hidden = (fold_of == fold for fold in np.unique(fold_of))
    held = joined([without(np.flatnonzero(mask)[: MOST_HELD_OUT // folds], mask) for mask in hidden])
    return at_sites(held, rows, outputs)._replace(groups=groups[held.sites])


def levels_left_out(without: Without, unit: Array, swept: list[int]) -> list[HeldOut]:
    """In a sweep the rest of a row's line gives it away, so every other level is left out whole."""
    folds, is_free = list[HeldOut](), np.ones(len(unit), bool)
    for column in sorted(unit.T[swept], key=lambda column: len(np.unique(column))):
        is_hidden = np.isin(column, np.unique(column)[1:-1:2])
        if len(sites := np.flatnonzero(is_hidden & is_free)) and len(folds) < _FOLDS:
            folds.append(without(sites[:MOST_HELD_OUT], is_hidden))
            is_free &= ~is_hidden
    return folds


def between_levels(rows: Rows, outputs: list[int]) -> Array:
    """Some sites with each swept input drawn anew around its level, unless that input is a count."""
    unit, rng = rows.sites(*outputs).unit, np.random.default_rng(0)
    points = unit[:MOST_HELD_OUT].copy()
    for axis in rows.layout(outputs).swept:
        levels, item = np.unique(unit[:, axis]), rows.data.box.inputs[axis]
        if not np.allclose(np.median(np.diff(levels)) * (item.high - item.low), 1):
            places = np.searchsorted(levels, points[:, axis]) + rng.uniform(-0.5, 0.5, len(points))
            points[:, axis] = np.interp(places, np.arange(len(levels)), levels)
    return points


def _refitting(
    sample: Sample, hyper: ProcessHyperparameters, retune_on: int | None, most: int = _MOST_REFITTED
) -> Without:
    """By a dense process. With a column to `retune_on`, its kernel has not seen the hidden sites either."""

    def without(sites: Indices, is_hidden: Mask) -> HeldOut:
        rest, unit = sample.take(np.flatnonzero(~is_hidden)[:most]), sample.unit[sites]
        is_retuned = retune_on is not None and len(rest) > 2
        unaware = (
            retuned(hyper, rest.take(slice(_MOST_FLATTERED)).column(retune_on or 0)) if is_retuned else hyper
        )
        process = DenseProcess(rest, unaware, ())
        observed, noise = (
            sample.restored(sample.z[sites]),
            np.sqrt(sample.weights[sites, None]) * process.noise(),
        )
        return HeldOut(sites, unit, observed, process.mean(unit), process.std(unit), noise)

    return without


def _sites_left_out(process: Process, tuned: Sequence[int]) -> HeldOut:
    sample, hyper = process.sample, process.hyperparameters
    is_flattered = _FOLDS <= len(sample) <= min(_FLATTERED_EACH * sample.unit.shape[1], _MOST_FLATTERED)
    if hyper.kernel and tuned and is_flattered:
        return joined([_left_out_of_tuning(sample, hyper, tuned[0], fold) for fold in range(_FOLDS)])
    return process.cross_validate()


def _left_out_of_tuning(sample: Sample, hyper: ProcessHyperparameters, column: int, fold: int) -> HeldOut:
    """Each site of the fold predicted from all others, with a kernel that was tuned without the fold."""
    is_held = np.arange(len(sample)) % _FOLDS == fold
    unaware = retuned(hyper, sample.take(np.flatnonzero(~is_held)).column(column))
    return DenseProcess(sample, unaware, ()).cross_validate().take(is_held)


def _far_checks(
    sample: Sample, hyper: ProcessHyperparameters, retune_on: int | None, continuous: Mask
) -> HeldOut | None:
    """The rim of the sites, as for queries outside the data; and a few blocks, as for those in its gaps."""
    assert hyper.kernel is not None
    axes = [axis for axis in np.flatnonzero(continuous) if len(np.unique(sample.unit[:, axis])) > 2]
    if len(sample) < _FEWEST_FOR_FAR or not axes:
        return None
    unit = sample.unit[:, axes]
    ranks, points = np.argsort(np.argsort(unit, axis=0), axis=0), unit * hyper.kernel.metric()[axes]
    depths = np.minimum(ranks, len(unit) - 1 - ranks).min(axis=1)
    distances = np.linalg.norm(points[:, None] - points[:_BLOCKS], axis=2).min(axis=1)
    hidden = (order < np.quantile(order, _FAR_SHARE) for order in (depths, distances))
    folds = []
    for mask in filter(np.any, hidden):
        sites = np.flatnonzero(mask)
        folds.append(held := _refitting(sample, hyper, None)(sites, mask))
        if retune_on is not None:
            # It is this kernel's error bars that will be scaled, but it has seen the answers.
            unaware = held._replace(predicted=_refitting(sample, hyper, retune_on)(sites, mask).predicted)
            folds[-1] = max(held, unaware, key=lambda fold: rms(fold.residuals)[retune_on])
    return joined(folds) if folds else None
