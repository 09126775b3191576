"""Tells the values that disagree with the rest by their scores: held-out residuals, in standard deviations.

Scores have a row for each point and a column for each output, and are NaN where there is no value.
"""

import math

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._posterior.calibration import Checks

# With fewer rows than this, none can be told from the rest.
FEWEST_ROWS = 8
# At most this share of an output's values can be wild.
_MOST_WILD = 0.15
# A score is measured against this quantile of all, which wild values do not reach.
_BULK = 0.75
# That quantile of |z|, for a standard normal z.
_NORMAL_BULK = 1.15
# Normal noise reaches this many standard deviations in about one row of two million.
_DOUBTFUL = 5.0
# A wild value's score is this many times the largest of the rest.
_APART = 2.0
# Without noise the scores of a hard function have a long tail. So there it takes up to this many times.
_FAR_APART = 5.0
# Hyperparameters that were learnt with wild values blur the gap, so at first this much is enough.
_BLURRED = 1.5
# A residual of this many spreads may be a wild value in disguise.
_MATTERS = 1.0
# Wild values that have another of their sign among this many nearest rows may be a feature of the function.
_NEIGHBOURS = 2
# They are, if more than this share of them do.
_TOGETHER = 0.5


def doubtful(scores: Array) -> Mask:
    """Those that are worth a second look."""
    marks = np.zeros(scores.shape, bool)
    for column, mark in zip(np.abs(scores).T, marks.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) >= FEWEST_ROWS:
            # Among few rows, a wild value pulls at the predictions of all the others.
            # Among very many, chance alone reaches about √(2 ln n).
            by_chance = math.sqrt(2 * math.log(len(rows))) + 0.5
            limit = min(max(_DOUBTFUL, by_chance), len(rows) ** 0.4) * _usual(column[rows])
            worst = rows[np.argsort(-column[rows], kind="stable")[: int(_MOST_WILD * len(rows))]]
            mark[worst[column[worst] > limit]] = True
    return marks


def trimmed(scores: Array, residuals: Array) -> Mask:
    """The worst few, of each output that has a large score with a residual of the size of its spread.

    A kernel that was learnt with wild values may take them for detail, and give them wide error bars. So the
    largest `residuals`, which are in spreads, go as well.
    """
    marks = np.zeros(scores.shape, bool)
    for column, sizes, mark in zip(np.abs(scores).T, np.abs(residuals).T, marks.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column) & ~np.isnan(sizes))
        if len(rows) < FEWEST_ROWS:
            continue
        # The largest of n normal deviates is seldom above √(2 ln n).
        is_large = column[rows] > np.sqrt(2 * np.log(len(rows))) * _usual(column[rows])
        if np.any(is_large & (sizes[rows] > _MATTERS)):
            for measure in (column, sizes):
                mark[
                    rows[np.argsort(-measure[rows], kind="stable")[: math.ceil(_MOST_WILD / 2 * len(rows))]]
                ] = True
    return marks


def standing_apart(scores: Array, candidates: Mask, unit: Array, *, lenient: bool = False) -> Mask:
    """Those of the `candidates` that lie above a clear gap in the scores, and not together at one place."""
    marks = np.zeros(scores.shape, bool)
    beyond_chance = max(_DOUBTFUL, math.sqrt(2 * math.log(scores.size)) + 1)
    for output in np.flatnonzero(candidates.any(axis=0)).tolist():
        column, rows = np.abs(scores[:, output]), np.flatnonzero(candidates[:, output])
        rest = column[~candidates[:, output] & ~np.isnan(column)]
        rows = rows[np.argsort(-column[rows], kind="stable")]
        usual, ranked = _usual(rest), np.maximum(np.r_[column[rows], 0], rest.max())
        # The longer the tail of the rest, the wider the gaps that it leaves by chance.
        tails = ranked[1:] / max(_DOUBTFUL * usual, np.finfo(float).eps)
        factors = _BLURRED if lenient else np.clip(_APART * np.minimum(tails, _FAR_APART), _APART, _FAR_APART)
        gaps = np.flatnonzero((ranked[:-1] > factors * ranked[1:]) & (ranked[:-1] > beyond_chance * usual))
        for count in gaps[::-1] + 1:
            if not _lie_together(unit, rows[:count], scores[:, output]):
                marks[rows[:count], output] = True
                break
    return marks


def worst_first(scores: Array, marks: Mask) -> Indices:
    """The rows that have a marked value."""
    rows = np.flatnonzero(marks.any(axis=1))
    return rows[np.argsort(-np.where(marks, np.abs(scores), 0)[rows].max(axis=1), kind="stable")]


def among_checks(checks: Checks, unit: Array) -> Indices:
    """The places of the checks that disagree, worst first. They lie at these `unit` coordinates."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = ((checks.values - checks.predicted) / checks.std).reshape(len(unit), -1)
    return worst_first(scores, standing_apart(scores, doubtful(scores), unit))


def _usual(scores: Array) -> float:
    return float(np.quantile(scores, _BULK, method="lower")) / _NORMAL_BULK


def _lie_together(unit: Array, rows: Indices, scores: Array) -> bool:
    from scipy.spatial import KDTree

    if len(rows) < 2:
        return False
    nearest = np.asarray(KDTree(unit, balanced_tree=False).query(unit[rows], _NEIGHBOURS + 1)[1])
    # A copy of a row bears it out no more than the row itself does.
    is_copy = np.all(unit[nearest] == unit[rows, None], axis=2) & (scores[nearest] == scores[rows, None])
    is_ally = np.isin(nearest, rows) & ~is_copy & (np.sign(scores[nearest]) == np.sign(scores[rows, None]))
    return bool(np.mean(is_ally.any(axis=1)) > _TOGETHER)
