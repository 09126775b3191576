"""How far a probability may be off because the inputs' distribution comes from few rows."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._base.checks import Array
from .._inputs.box import Box
from .._inputs.copula import Copula
from .._inputs.distributions import below, scores_of
from .._inputs.inputs import Distributed
from .results import Probability

# The points on which each replicate is measured. All share them, so most of their scatter cancels.
POINTS = 4096
# They cannot measure a probability below this share of the one that they were drawn for.
_LEAST_SHARE = 1e-3
_COVERAGE = 0.95


def allowing_for_size(
    probability: Probability, box: Box, even: Array, measured: Callable[[Array], float]
) -> Probability:
    """With its interval widened by the scatter of what is `measured` under other samples of the same size.

    It takes unit coordinates that were drawn from `even`, and may lie outside the cube.

    The scatter is taken in the normal score of the probability, whose error is close to normal. It is
    independent of the model's error, so their squares add.
    """
    from scipy.special import ndtri, stdtrit

    assert box.copula is not None
    assert box.copula.size is not None
    (copulas, overstatement), (value, low, high) = box.copula.replicates, probability
    own, *rest = map(measured, _draws(box, [box.copula, *copulas], even))
    others = np.array(rest)
    if not (0 < value < 1 and 0 < own < 1):
        ends = np.quantile(others, [(1 - _COVERAGE) / 2, (1 + _COVERAGE) / 2]).tolist()
        return Probability(value, min(low, ends[0]), min(max(high, ends[1]), 1.0))
    scores = ndtri(np.clip(others, _LEAST_SHARE * own, 1 - _LEAST_SHARE * (1 - own))) - ndtri(own)
    factor = stdtrit(min(box.copula.size, len(others)) - 1, (1 + _COVERAGE) / 2)
    reach, score = factor * math.sqrt(np.mean(scores**2)) / overstatement, ndtri(value)
    low, high = below(score + np.array([-1, 1]) * np.hypot(reach, ndtri([low, high]) - score)).tolist()
    return Probability(value, low, high)


def _draws(box: Box, copulas: list[Copula], even: Array) -> Iterator[Array]:
    """The same points under each. The first is the box's own.

    A fitted bound would hold them all in, though the rows fix it no better than an open tail. So a point
    moves at least as far as it would if its input were normal.
    """
    spreads = np.zeros(box.dim)
    for axis in set(copulas[0].free) - set(copulas[0].levels):
        if isinstance(item := box.inputs[axis], Distributed) and item.distribution.origin is None:
            spreads[axis] = np.ptp(item.drawn(below(np.array([-0.5, 0.5]))))
    probabilities = (copula.placed(copula.latent(even), even) for copula in copulas)
    yield (unit := box.quantiles(first := next(probabilities)))
    for other in probabilities:
        moves, least = box.quantiles(other) - unit, spreads * (scores_of(other) - scores_of(first))
        yield unit + np.where(np.abs(moves) > np.abs(least), moves, least)
