"""A user's rank correlations, checked and as a copula."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.frames import frame_of, row_labels
from .copula import Copula
from .inputs import Input
from .mixture import Mixture

# A matrix may be off by this much, for the rounding of single precision.
_ROUNDING = 1e-6
# The most pairs that a message lists.
_LISTED = 6


def copula_of(correlation: Any, inputs: Sequence[Input]) -> Copula | None:
    """`None` if the inputs are independent."""
    names = [item.name for item in inputs]
    ranks = (
        _of_pairs(correlation, names) if isinstance(correlation, Mapping) else _of_matrix(correlation, names)
    )
    for first, second in np.argwhere(np.triu(ranks, 1)).tolist():
        pair = f"the correlation of {names[first]} and {names[second]}"
        if abs(ranks[first, second]) > 1 + _ROUNDING:
            raise ValueError(f"{pair} must lie from -1 to 1, got {ranks[first, second]:g}")
        for item in (inputs[first], inputs[second]):
            if item.is_fixed or len(item.labels) > 2:
                raise ValueError(f"{pair} must be 0, since {item.name} has no ranks: it is {item}")
    _check_possible(ranks, names)
    # Normal variables with the correlation 2 sin(πρ / 6) have the rank correlation ρ (Pearson, 1907).
    pearson = 2 * np.sin(math.pi / 6 * np.clip(ranks, -1, 1))
    np.fill_diagonal(pearson, 1)
    return normal_copula(pearson)


def normal_copula(pearson: Array) -> Copula | None:
    """Of the variables that are correlated with any other."""
    if not (axes := np.flatnonzero(np.count_nonzero(pearson, axis=0) > 1).tolist()):
        return None
    matrix = pearson[np.ix_(axes, axes)]
    variances, directions = np.linalg.eigh(matrix)
    if variances[0] < 0:
        # Ranks that are barely possible may be just out of the reach of normal variables.
        matrix = directions * np.maximum(variances, 0) @ directions.T
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return Copula(tuple(axes), Mixture.normal(matrix))


def _of_pairs(pairs: Mapping[Any, Any], names: list[str]) -> Array:
    matrix, stated = np.eye(len(names)), set[frozenset[int]]()
    for key, value in pairs.items():
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError(
                f'the keys of correlation must be pairs of inputs, such as ("a", "b"); got {key!r}'
            )
        first, second = (checks.index_of("an input in correlation", which, tuple(names)) for which in key)
        rank = checks.real(f"correlation[{key!r}]", value)
        if not math.isfinite(rank):
            raise ValueError(f"correlation[{key!r}] must lie from -1 to 1, got {rank}")
        if first == second and rank != 1:
            raise ValueError(f"the correlation of {names[first]} with itself is 1, got {rank:g}")
        if (pair := frozenset((first, second))) in stated and matrix[first, second] != rank:
            raise ValueError(
                f"the correlation of {names[first]} and {names[second]} is given twice, "
                f"as {matrix[first, second]:g} and {rank:g}"
            )
        matrix[first, second] = matrix[second, first] = rank
        stated.add(pair)
    return matrix


def _of_matrix(given: Any, names: list[str]) -> Array:
    """A frame goes by the names of its columns, if those are the inputs'."""
    matrix, dim = checks.finite("correlation", given), len(names)
    if matrix.shape != (dim, dim):
        raise ValueError(
            f"correlation must be a dict of pairs, or a matrix of shape ({dim}, {dim}) for the {dim} inputs; "
            f"got shape {matrix.shape}"
        )
    if (frame := frame_of(given)) is not None and frame.has_any(names):
        frame.columns("correlation", names, "inputs")
        index = [str(label) for label in next(row_labels(given), ())]
        rows = index if set(index) == set(names) else frame.names
        matrix = matrix[
            np.ix_([rows.index(name) for name in names], [frame.names.index(name) for name in names])
        ]
    if wrong := np.flatnonzero(np.abs(matrix.diagonal() - 1) > _ROUNDING).tolist():
        raise ValueError(
            f"correlation must have ones on its diagonal, got {matrix[wrong[0], wrong[0]]:g} for "
            f"{names[wrong[0]]}; for a covariance, pass scipy.stats.multivariate_normal(mean, cov)"
        )
    if uneven := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING).tolist():
        first, second = uneven[0]
        raise ValueError(
            f"correlation must be symmetric, but has {matrix[first, second]:g} and "
            f"{matrix[second, first]:g} for {names[first]} and {names[second]}"
        )
    return np.asarray((matrix + matrix.T) / 2)


def _check_possible(ranks: Array, names: list[str]) -> None:
    """The message names inputs that contradict each other, none of which could be left out."""

    def is_possible(axes: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(ranks[np.ix_(axes, axes)])[0] >= -_ROUNDING)

    if is_possible(axes := list(range(len(names)))):
        return
    for axis in np.argsort(np.abs(np.linalg.eigh(ranks)[1][:, 0])).tolist():
        if not is_possible(rest := [other for other in axes if other != axis]):
            axes = rest
    pairs = [(first, second) for first in axes for second in axes if first < second]
    stated = ", ".join(f"{names[i]} with {names[j]} {ranks[i, j]:g}" for i, j in pairs[:_LISTED])
    hint = "; a pair that is not given counts as 0" * any(ranks[pair] == 0 for pair in pairs)
    raise ValueError(
        f"the correlations of {', '.join(names[axis] for axis in axes)} are impossible together "
        f"({stated}{', ...' * (len(pairs) > _LISTED)}): their matrix is not positive semidefinite, so some "
        f"sum of these inputs would have a negative variance{hint}"
    )
