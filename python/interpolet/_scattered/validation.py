"""The fairest held-out predictions that a process can make."""

from collections.abc import Sequence

import numpy as np

from .._base.checks import Array
from .._inputs.box import Box
from .._posterior.calibration import HeldOut, Validation
from . import replicates
from .hyperparameters import ProcessHyperparameters
from .process import DenseProcess, Process
from .rows import Rows
from .search import retuned
from .sites import Sample

# Up to this many sites for each input, tuning flatters the held-out predictions.
_FLATTERED_EACH = 30
# And never beyond this many in all.
_MOST_FLATTERED = 400
# Tuning is then repeated without each of this many folds.
_FOLDS = 5
# Sites are a sweep if they fill this share of the product of their inputs' values.
_SWEEP = 0.6


def validation(process: Process, rows: Rows, outputs: list[int], tuned: Sequence[int]) -> Validation:
    """Of the `process` of these `outputs`. Its kernel was `tuned` on those of its columns."""
    data, sites = rows.data, rows.sites(outputs[0])
    swept = _swept(sites.unit, data.box) if isinstance(process, DenseProcess) else []
    held = _held_out(process, tuned, swept)
    if data.designed and len(pairs := replicates.pairs(sites.unit)) and len(held.sites) > 2 * pairs.size:
        # A near replicate gives its run away.
        held = held.take(~np.isin(held.sites, pairs))
    return at_sites(held, rows, outputs, min(_level_counts(sites.unit[:, swept]), default=0))


def at_sites(held: HeldOut, rows: Rows, outputs: list[int], levels: int = 0) -> Validation:
    data, sites = rows.data, rows.sites(outputs[0])
    first_rows = np.flatnonzero(data.rows(outputs[0]))[np.unique(sites.of_row, return_index=True)[1]]
    return Validation(held, first_rows[held.sites], sites.means(data.columns(outputs)[0])[held.sites], levels)


def _held_out(process: Process, tuned: Sequence[int], swept: list[int]) -> HeldOut:
    sample, hyper = process.sample, process.hyperparameters
    if hyper.kernel and swept and (folds := _levels_left_out(sample, hyper, swept)):
        return joined(folds)
    is_flattered = _FOLDS <= len(sample) <= min(_FLATTERED_EACH * sample.unit.shape[1], _MOST_FLATTERED)
    if hyper.kernel and tuned and is_flattered:
        return joined([_left_out_of_tuning(sample, hyper, tuned[0], fold) for fold in range(_FOLDS)])
    return process.cross_validate()


def joined(folds: list[HeldOut]) -> HeldOut:
    return HeldOut._make(np.concatenate(parts) for parts in zip(*folds, strict=True))


def _left_out_of_tuning(sample: Sample, hyper: ProcessHyperparameters, column: int, fold: int) -> HeldOut:
    """Each site of the fold predicted from all others, with a kernel that was tuned without the fold."""
    is_held = np.arange(len(sample)) % _FOLDS == fold
    unaware = retuned(hyper, sample.take(np.flatnonzero(~is_held)).column(column))
    return DenseProcess(sample, unaware, ()).cross_validate().take(is_held)


def _level_counts(unit: Array) -> list[int]:
    return [count for column in unit.T if (count := len(np.unique(column))) > 1]


def _swept(unit: Array, box: Box) -> list[int]:
    """If the sites are a sweep, its continuous inputs. Queries have no new values of the others."""
    counts = _level_counts(unit)
    is_sweep = len(counts) > 1 and len(unit) >= _SWEEP * np.prod(counts, dtype=float)
    return [int(axis) for axis in np.flatnonzero(is_sweep & box.continuous & (np.ptp(unit, axis=0) > 0))]


def _levels_left_out(sample: Sample, hyper: ProcessHyperparameters, swept: list[int]) -> list[HeldOut]:
    """In a sweep the rest of a row's line gives it away, so every other level is left out whole."""
    folds, is_free = list[HeldOut](), np.ones(len(sample), bool)
    for column in sorted(sample.unit.T[swept], key=lambda column: len(np.unique(column))):
        is_hidden = np.isin(column, np.unique(column)[1:-1:2])
        if len(sites := np.flatnonzero(is_hidden & is_free)) and len(folds) < _FOLDS:
            rest, unit = DenseProcess(sample.take(np.flatnonzero(~is_hidden)), hyper, ()), sample.unit[sites]
            noise = np.sqrt(sample.weights[sites, None]) * rest.noise()
            folds.append(
                HeldOut(sites, unit, sample.restored(sample.z[sites]), rest.mean(unit), rest.std(unit), noise)
            )
            is_free &= ~is_hidden
    return folds
