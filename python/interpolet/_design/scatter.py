"""Chooses scattered runs: each where it most reduces the variance of the models, summed over the box."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._engines.points import sobol_points, widened
from .._engines.process import DenseProcess
from .._inputs.box import Box
from .._learning.tuning import nugget

# Each round takes at most this many points, from this many candidates.
_ROUND, _CANDIDATES = 200, 1024
# Misses are averaged over this many of the nearest runs. No place counts as easier than this share of
# the average, since a feature may hide there.
_NEAREST, _EASIEST = 6, 0.05
# The variance that is left near the nugget is rounding. A run's noise counts as this many nuggets.
_NUGGETS = 4
# No candidate in the tails counts for less than this.
_LEAST_WEIGHT = 1e-4


class Guide(NamedTuple):
    """One output's model, which steers the choice.

    Attributes:
        spread: The output's, in the user's units.
        chance: The chance that a run gives this output, at some points.
    """

    process: DenseProcess
    spread: float
    chance: Callable[[Array], Array]


class _Doubt(NamedTuple):
    """The variance that a process has left after some runs, and the noise of each."""

    core: _core.Process
    noise: float

    @classmethod
    def of(cls, process: DenseProcess, pending: Array) -> "_Doubt":
        kernel, unit = process.recipe.kernel, np.concatenate([process.sample.unit, pending])
        assert kernel is not None
        noise = process.recipe.noise + _NUGGETS * nugget(len(unit)) * kernel.variance
        return cls(
            kernel.covariance().dense((unit, np.zeros(len(unit)), np.full(len(unit), noise)), True), noise
        )

    def after(self, runs: Array) -> "_Doubt":
        return self._replace(core=self.core.extended(runs, self.noise))

    def outlook(self, candidates: Array, weights: Array) -> _core.Outlook:
        return _core.Outlook(self.core, candidates, np.maximum(weights, 1e-200), self.noise)


def _candidates(box: Box, seed: int) -> tuple[Array, Array]:
    """Points in the unit cube, and how much each one's variance counts.

    Half follow the inputs' distributions. The others lean outwards, where a model is least sure: towards the
    faces of a range, and into the tails of a distribution, where small probabilities are decided.
    """
    chances, scores = widened(box, sobol_points(box.dim, _CANDIDATES, seed))
    ranges = box.continuous & [item.is_uniform for item in box.inputs]
    chances[1::2, ranges] = np.sin(0.5 * math.pi * chances[1::2, ranges]) ** 2
    # The root of the density, over that at a usual radius.
    weights = np.clip(np.exp(np.sum(1 - scores**2, axis=1) / 4), _LEAST_WEIGHT, 1)
    weights[::2] = 1
    return box.drawn(chances), weights


def choose(box: Box, guides: Sequence[Guide], pending: Array, count: int, seed: int) -> Array:
    """`count` points in the unit cube. The `pending` ones count as run, since variances need no results."""
    weighers = [_weigher(guide) for guide in guides]
    doubts = [_Doubt.of(guide.process, pending) for guide in guides]
    taken = pending
    while (wanted := count - (len(taken) - len(pending))) > 0:
        candidates, weights = _candidates(box, seed + len(taken))
        chances = np.array([guide.chance(candidates) for guide in guides])
        # Among failures the variance never falls. If it counted at all, it would come to outweigh the rest,
        # and draw the runs to the edge of those places or into them.
        chances[chances <= 0.5] = 0
        outlooks = [
            doubt.outlook(candidates, weights * weigh(candidates) * chance)
            for doubt, weigh, chance in zip(doubts, weighers, chances, strict=True)
        ]
        worth = np.maximum(chances**4, 1e-30)
        chosen = candidates[_greedy(outlooks, worth, min(wanted, _ROUND))]
        taken = np.concatenate([taken, chosen])
        if wanted > _ROUND:
            doubts = [doubt.after(chosen) for doubt in doubts]
    return taken[len(pending) :]


def _greedy(outlooks: Sequence[_core.Outlook], worth: Array, count: int) -> list[int]:
    chosen: list[int] = []
    for _ in range(count):
        gains = np.sum(worth * [outlook.gains() for outlook in outlooks], axis=0)
        gains[chosen] = -1
        chosen.append(int(np.argmax(gains)))
        for outlook in outlooks:
            outlook.take(chosen[-1])
    return chosen


def _weigher(guide: Guide) -> Callable[[Array], Array]:
    """What a unit of the process' variance costs at some points, as a squared error over the spread.

    One amplitude holds for the whole box, so the misses nearby say where the function is harder than that.
    """
    from scipy.spatial import KDTree

    process, scale, kernel = guide.process, guide.process.recipe.scale, guide.process.recipe.kernel
    assert kernel is not None
    sample, found = process.sample, process.left_out()
    misses = sample.centres + sample.spreads * sample.z[found.sites] - found.predicted
    scores = (misses / np.maximum(np.hypot(found.std, found.noise), np.finfo(float).tiny))[:, 0] ** 2
    tree, nearest = KDTree(sample.unit[found.sites] * kernel.metric()), min(_NEAREST, len(scores))

    def weigh(unit: Array) -> Array:
        nearby = scores[tree.query(unit * kernel.metric(), list(range(1, nearest + 1)))[1]].mean(axis=1)
        slopes = scale.slope(scale.back(np.clip(process.values(unit), *_range_of(process))))[:, 0]
        weights: Array = (nearby + _EASIEST * scores.mean()) * (
            process.amplitudes[0] * slopes / guide.spread
        ) ** 2
        return weights

    return weigh


def _range_of(process: DenseProcess) -> tuple[float, float]:
    """Of the values seen on the fitted scale, and a little more."""
    z = process.sample.centres + process.sample.spreads * process.sample.z
    return float(z.min() - 1), float(z.max() + 1)
