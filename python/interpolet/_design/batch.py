"""Finds the points of a batch: it searches candidates, and keeps away from where runs fail."""

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.checks import Array, Indices, Mask
from .._inputs.box import Box
from .._posterior.history import History, State, failure_risk
from .._posterior.points import sobol_points, widened
from .._posterior.transforms import warp
from .acquisition import Acquire, AcquisitionModel, Ranking

# A run counts as likely to fail from this probability on.
LIKELY = 0.5
# A candidate's score counts with this power of its probability of success.
CAUTION = 4
# Each round takes at most this many points.
_ROUND = 320
# It takes them from this many candidates.
_CANDIDATES = 1024
# All scores are renewed whenever the runs have grown by one in this many.
_RENEWAL = 32
# Between those times so many leading ones are, and then those that still promise more.
_LEADERS = 16
# No candidate in the tails counts for less than this.
_LEAST_WEIGHT = 1e-4
# The even points' own scrambling, apart from that of the points at which errors are averaged.
_EVEN_SEED = 7
# Even points are looked for among this many for each that is wanted.
_EVEN_CANDIDATES = 4
# Unit coordinates that agree to this many digits are one point.
_DIGITS = 12


def risk_of(box: Box, history: History, worked: Mask, warpings: Sequence[float] = ()) -> _core.FailureRisk:
    """Failures say nothing of where runs fail, until some run has `worked`."""
    unit = box.to_unit(history.runs.points)
    unit = warp(unit, warpings) if warpings else unit
    return failure_risk(unit[worked], unit[history.where(State.FAILED) & ~worked & worked.any()])


def even_points(box: Box, history: History, used: int, count: int) -> tuple[Array, int]:
    """The next points of one Sobol sequence, but for those likely to fail; and how many are then `used`."""
    unit = box.drawn(sobol_points(box.dim, used + _EVEN_CANDIDATES * count, _EVEN_SEED)[used:])
    safe = np.flatnonzero(risk_of(box, history, history.usable).probability(unit) < LIKELY)
    chosen = safe[:count] if len(safe) >= count else np.arange(count)
    return unit[chosen], used + int(chosen.max(initial=-1)) + 1


def best_points(
    box: Box,
    history: History,
    acquire: Acquire,
    models: Sequence[AcquisitionModel],
    pending: Array,
    count: int,
) -> Array:
    """`count` points in the unit cube, beside the `pending` ones."""
    risks = [
        risk_of(box, history, history.usable & ~np.isnan(history.values[:, model.output])) for model in models
    ]
    acquisition, chosen = acquire(models, pending), pending[:0]
    while (wanted := count - len(chosen)) > 0:
        candidates, weights = _candidates(box, history.size + len(pending) + len(chosen))
        success = 1 - np.array([risk.probability(candidates) for risk in risks])
        # Among failures the variance never falls. If it counted at all, it would come to outweigh the rest,
        # and draw the runs to the edge of those places or into them.
        success[success <= 1 - LIKELY] = 0
        ranking = acquisition.among(candidates, weights * success)
        repeats = _repeats(candidates, np.concatenate([box.to_unit(history.runs.points), pending, chosen]))
        factors = np.maximum(success**CAUTION, 1e-30)
        best = candidates[_greedy(ranking, factors, repeats, min(wanted, _ROUND), history.size)]
        chosen = np.concatenate([chosen, best])
        if wanted > _ROUND:
            acquisition = acquisition.with_pending(best)
    return chosen


def _candidates(box: Box, seed: int) -> tuple[Array, Array]:
    """Points in the unit cube, and how much each one's surroundings count.

    Half follow the inputs' distributions. The others lean outwards, where a model is least sure: towards the
    faces of a range, and into the tails of a distribution, where small probabilities are decided.
    """
    probabilities, scores = widened(box, sobol_points(box.dim, _CANDIDATES, seed))
    ranges = box.continuous & ~box.has_tails
    probabilities[1::2, ranges] = np.sin(0.5 * math.pi * probabilities[1::2, ranges]) ** 2
    # The root of the density, over that at a usual radius.
    weights = np.clip(np.exp(np.sum(1 - scores**2, axis=1) / 4), _LEAST_WEIGHT, 1)
    weights[::2] = 1
    return box.drawn(probabilities), weights


def _repeats(candidates: Array, taken: Array) -> Mask:
    """Which candidates are `taken`, or the same as an earlier one, as those at the end of a tail are."""
    firsts = np.unique(np.concatenate([taken, candidates]).round(_DIGITS), axis=0, return_index=True)[1]
    return ~np.isin(len(taken) + np.arange(len(candidates)), firsts)


def _greedy(ranking: Ranking, factors: Array, repeats: Mask, count: int, runs: int) -> list[int]:
    """A run hardly ever raises another's score, so an old score is a bound (Minoux, 1978).

    `repeats` come last. Rounding leaves some variance at a run, which a steep output can make the most.
    """
    chosen, scores, is_last = list[int](), np.zeros(len(repeats)), repeats.copy()
    last = np.full(len(scores), np.finfo(float).min)

    def renew(some: Indices) -> None:
        new = np.sum(factors[:, some] * ranking.scores(some), axis=0)
        scores[some] = np.where(is_last[some], last[some], new)

    for step in range(count):
        if step % max(runs // _RENEWAL, 1):
            renew(leaders := np.sort(np.argpartition(scores, -_LEADERS)[-_LEADERS:]))
            if len(rivals := np.flatnonzero(scores > scores[leaders].max())):
                renew(rivals)
        else:
            renew(np.arange(len(scores)))
        chosen.append(best := int(np.argmax(scores)))
        ranking.take(best)
        is_last[best], last[best], scores[best] = True, -math.inf, -math.inf
    return chosen
