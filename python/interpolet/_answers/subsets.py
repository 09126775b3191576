"""Subset simulation (Au and Beck, 2001): the way to a rare event through ever smaller ones."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.checks import Array

# The share of each level's points that goes on to the next.
KEPT = 0.1
# The Markov steps between two levels.
_STEPS = 4
# It steers the size of those towards this rate of acceptance.
_ACCEPTED = 0.4


class Subset(NamedTuple):
    """Rows of normal scores within an event, and its probability."""

    scores: Array
    probability: float


def subset_sample(
    margin: Callable[[Array], Array],
    dim: int,
    least: float,
    count: int,
    seed: int = 0,
    *,
    goal: float = 0.0,
    settle: bool = False,
) -> Subset:
    """Of the event that the `margin` of some scores is above `goal`, with `count` points on each level.

    Once the probability is down to `least`, it gives the best points that it has, and the probability zero.
    With `settle`, a last level fills the event itself with `count` points.
    """
    rng, probability, step = np.random.default_rng(seed), 1.0, 0.6
    margins = margin(scores := rng.standard_normal((count, dim)))
    while True:
        level = float(np.quantile(margins, 1 - KEPT))
        kept = np.flatnonzero(margins > min(level, goal))
        probability *= len(kept) / count
        if level <= goal and probability <= least:
            return Subset(scores[kept] if len(kept) else scores, 0.0)
        if level > goal and not settle:
            return Subset(scores[kept], probability)
        rows = np.resize(kept, count)
        scores, margins = scores[rows], margins[rows]
        for _ in range(_STEPS):
            # This proposal keeps the normal distribution, so it is accepted if it stays above the level.
            proposed = math.sqrt(1 - step**2) * scores + step * rng.standard_normal(scores.shape)
            stays = (proposed_margins := margin(proposed)) > min(level, goal)
            scores[stays], margins[stays] = proposed[stays], proposed_margins[stays]
            step = min(step * math.exp(stays.mean() - _ACCEPTED), 0.95)
        if level > goal:
            return Subset(scores, probability)
