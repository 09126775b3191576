"""Joint draws of a Gaussian process of which only the correlation is known.

Up to a few thousand points, a Cholesky factor gives them exactly. Beyond that they go from coarse to fine, in
blocks of nearby points. Each block is conditioned on some *anchors* all over the set, and on its points'
nearest neighbours among those drawn before (Vecchia, 1988; Katzfuss and Guinness, 2021).
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._base.checks import Array, Indices
from .._fitting.model import FittedModel

# The points that are drawn at once.
_EXACT = 3000
# The most points in a later block.
_BLOCK = 384
# The neighbours that each of them looks for.
_NEIGHBOURS = 12
# The most neighbours of a whole block. It keeps each point's nearest first.
_MOST_NEIGHBOURS = 640
# The number of anchors.
_ANCHORS = 256
# Rounding can leave a correlation matrix indefinite. The first of these that mends it goes on its diagonal.
_JITTERS = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e4)


def draws_of(model: FittedModel, output: int, unit: Array, size: int, rng: np.random.Generator) -> Array:
    """Of shape (size, m)."""
    model = model.for_output(output)

    def correlation(points: Array) -> Array:
        return model.core.correlation(points, points, output).reshape(len(points), -1)

    metric = model.groups[0].posterior.metric() if model.groups else 1.0
    return model.core.draws(unit, _normal_scores(correlation, unit, metric, size, rng), output).reshape(
        size, -1
    )


def _normal_scores(
    correlation: Callable[[Array], Array],
    unit: Array,
    metric: Array | float,
    size: int,
    rng: np.random.Generator,
) -> Array:
    """`size` rows of standard normal numbers at the points `unit`, with the given `correlation`.

    `metric` scales the inputs, so that near points are the most correlated.
    """
    distinct, of_point = np.unique(unit + 0.0, axis=0, return_inverse=True)
    points = distinct[order := np.random.default_rng(0).permutation(len(distinct))]
    scores = rng.standard_normal((len(points), size))
    scores[:_EXACT] = _factor(correlation(points[:_EXACT]), 0) @ scores[:_EXACT]
    for block, known in _blocks(points * metric):
        scores[block] = _conditional(correlation(points[np.r_[known, block]]), scores[known], scores[block])
    return np.ascontiguousarray(scores[np.argsort(order)[of_point.ravel()]].T)


def _conditional(matrix: Array, known: Array, fresh: Array) -> Array:
    """The scores of the last points, from those `known` at the first ones and `fresh` independent numbers."""
    from scipy.linalg import solve_triangular

    count, factor = len(known), _factor(matrix, 2)
    innovations = solve_triangular(factor[:count, :count], known, lower=True, check_finite=False)
    return np.asarray(factor[count:] @ np.concatenate([innovations, fresh]))


def _factor(matrix: Array, first_jitter: int) -> Array:
    for jitter in _JITTERS[first_jitter:]:
        try:
            return np.asarray(
                np.linalg.cholesky((matrix + jitter * np.eye(len(matrix))) / (1 + jitter)), float
            )
        except np.linalg.LinAlgError:
            continue
    raise ArithmeticError("the model's correlations are not finite")


def _blocks(points: Array) -> Iterator[tuple[Indices, Indices]]:
    """Each block beyond the first points, and the earlier points that it is conditioned on."""
    from scipy.spatial import KDTree

    is_drawn, start = np.arange(len(points)) < _EXACT, _EXACT
    while start < len(points):
        # The points are in random order, so each level doubles their density.
        stop = min(2 * start, len(points))
        tree = KDTree(points[:stop])
        for block in _halved(points, np.arange(start, stop)):
            nearest = np.asarray(tree.query(points[block], 2 * _NEIGHBOURS)[1]).T.ravel()
            nearest = nearest[is_drawn[nearest]]
            nearest = nearest[np.sort(np.unique(nearest, return_index=True)[1])][:_MOST_NEIGHBOURS]
            yield block, np.union1d(np.arange(_ANCHORS), nearest)
            is_drawn[block] = True
        start = stop


def _halved(points: Array, rows: Indices) -> Iterator[Indices]:
    """The rows in blocks, cut at the median of the widest input."""
    if len(rows) <= _BLOCK:
        yield rows
        return
    along = points[rows, np.argmax(np.ptp(points[rows], axis=0))]
    for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
        yield from _halved(points, half)
