"""From measured rows to a smooth joint distribution.

Each column is transformed to be nearly normal, and the rows are then a mixture of as few normal distributions
as Schwarz's criterion allows. One serves for most parts, and gives the tails a form that a few hundred rows
can fix. More follow batches and curved dependence.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.blas import one_blas_thread
from .._base.checks import Array
from .copula import Copula, Levels
from .distributions import Distribution, scores_of
from .inputs import Distributed, Fixed, Input, Labelled, Whole
from .johnson import Johnson, likeliest, logarithm_for
from .kinds import Choice
from .mixture import Mixture, fitted

# The most rows on which the form is chosen. All of them then fix its numbers.
_MOST_ROWS = 2000
_MOST_COMPONENTS = 12
# The search ends after this many more components that were no better.
_PATIENCE = 2
# The random starts for each number of components, beside the one that splits the widest.
_STARTS = 3
# For heavy tails, these shares of the rows are tried with these multiples of the others' variance.
_WIDER_SHARES = (0.03, 0.1, 0.3)
_WIDER_VARIANCES = (2.0, 3.0, 5.0, 9.0)
# A column of numbers with at most this many values is discrete,
_FEW_VALUES = 8
# if it has this many rows for each.
_ROWS_PER_VALUE = 3
# The indices of a discrete column are blurred by this much: neighbours stay six such deviations apart.
_BLUR = 1 / 6


class _Form(NamedTuple):
    """A `mixture` of the columns after their `transforms`, less their `centres` and over their `spreads`."""

    transforms: tuple[Johnson, ...]
    centres: Array
    spreads: Array
    mixture: Mixture


class _Marginal(NamedTuple):
    """One column of a form, with what `Distribution.of` asks of SciPy's distributions."""

    form: _Form
    place: int

    def _at(self, scores: Array) -> Array:
        (transforms, centres, spreads, mixture), place = self.form, self.place
        t = centres[place] + spreads[place] * mixture.quantiles(place, np.ravel(scores))
        return transforms[place].inverse(t).reshape(np.shape(scores))

    def ppf(self, probabilities: Any) -> Array:
        return self._at(scores_of(probabilities))

    def isf(self, probabilities: Any) -> Array:
        return self._at(-scores_of(probabilities))

    def support(self) -> tuple[float, float]:
        return self.form.transforms[self.place].support


def smoothed(columns: Mapping[str, Array], choices: Mapping[str, Choice]) -> tuple[list[Input], Copula]:
    """The columns of `choices` hold the indices of their labels."""
    rng, names = np.random.default_rng(0), list(columns)
    inputs: dict[str, Input] = {}
    levels, blurred = dict[int, Levels](), dict[str, Array]()
    # In the order of the names, so that the order of the columns changes nothing.
    for name in sorted(names):
        values, indices, counts = np.unique(x := columns[name], return_inverse=True, return_counts=True)
        low, high = float(values[0]), float(values[-1])
        if name in choices:
            inputs[name] = Labelled.of(name, choices[name])
        elif len(values) == 1:
            inputs[name] = Fixed(name, low, high)
        elif len(values) <= min(_FEW_VALUES, len(x) / _ROWS_PER_VALUE):
            inputs[name] = (Input if np.any(values % 1) else Whole)(name, low, high)
        else:
            # Rounded readings repeat, and a component would shrink onto each of them.
            step = float(np.median(np.diff(values)))
            is_rounded = 2 * len(values) < len(x)
            blurred[name] = x + is_rounded * min(step, 2 * np.abs(values).min() or step) * (
                rng.random(len(x)) - 0.5
            )
        if name in inputs and len(values) > 1:
            levels[names.index(name)] = Levels(tuple(values.tolist()), tuple((counts / len(x)).tolist()))
            blurred[name] = indices + _BLUR * rng.standard_normal(len(x))
    if not blurred:
        raise ValueError("rows must have a column that varies, but all rows are the same")

    rows = np.column_stack(list(blurred.values()))
    with one_blas_thread():
        form = _best_form(rows, [name in inputs for name in blurred], rng)
    for place, name in enumerate(blurred):
        if name not in inputs:
            distribution = Distribution.of(f"rows[{name!r}]", _Marginal(form, place))
            inputs[name] = Distributed.of(name, dataclasses.replace(distribution, given=None))
    copula = Copula(tuple(map(names.index, blurred)), form.mixture, len(rows), levels)
    return [inputs[name] for name in names], copula


def _best_form(rows: Array, is_discrete: list[bool], rng: np.random.Generator) -> _Form:
    """Beside each column's own transformation, it tries none and logarithms, which keep sums and products."""
    some = rows if len(rows) <= _MOST_ROWS else rng.choice(rows, _MOST_ROWS, replace=False)
    options = [
        [Johnson()] * 3 if discrete else [Johnson(), logarithm_for(x), likeliest(part, x.min(), x.max())]
        for x, part, discrete in zip(rows.T, some.T, is_discrete, strict=True)
    ]
    candidates = []
    for transforms in dict.fromkeys(zip(*options, strict=True)):
        t, log_slopes = _transformed(some, transforms)
        centres, spreads = t.mean(axis=0), t.std(axis=0)
        spreads[spreads == 0] = 1
        mixture, merit = _best_mixture((t - centres) / spreads, rng)
        merit += log_slopes - len(t) * np.log(spreads).sum()
        merit -= sum(transform.cost(len(t)) for transform in transforms)
        candidates.append((merit, _Form(transforms, centres, spreads, mixture)))
    form = max(candidates, key=lambda candidate: candidate[0])[1]
    if some is rows:
        return form
    t = (_transformed(rows, form.transforms)[0] - form.centres) / form.spreads
    return form._replace(mixture=fitted(t, form.mixture.memberships(t))[0])


def _transformed(rows: Array, transforms: tuple[Johnson, ...]) -> tuple[Array, float]:
    """With the logarithm of the Jacobian."""
    t, slopes = zip(*map(Johnson.forward, transforms, rows.T), strict=True)
    return np.column_stack(t), float(np.log(slopes).sum())


def _best_mixture(rows: Array, rng: np.random.Generator) -> tuple[Mixture, float]:
    """With its log-likelihood less ½ ln n for each parameter (Schwarz, 1978)."""
    size, dim = rows.shape

    def judged(memberships: Array) -> tuple[Mixture, float]:
        mixture, likelihood = fitted(rows, memberships)
        # A component with fewer rows has no covariance of its own.
        has_rows = len(memberships) == 1 or size * mixture.weights.min() > dim + 1
        return mixture, likelihood - mixture.parameters * math.log(size) / 2 if has_rows else -math.inf

    best = last = judged(np.ones((1, size)))
    single = best[0]
    for count in range(2, min(_MOST_COMPONENTS, size // (dim + 2)) + 1):
        if count > len(best[0].weights) + _PATIENCE:
            break
        starts = [_split(rows, last[0]), *(_around_some(rows, count, rng) for _ in range(_STARTS))]
        last = max(map(judged, starts), key=lambda candidate: candidate[1])
        best = last if last[1] > best[1] else best
    return max([best, *_with_heavy_tails(rows, single)], key=lambda candidate: candidate[1])


def _with_heavy_tails(rows: Array, normal: Mixture) -> Iterator[tuple[Mixture, float]]:
    """The same covariance, but some rows scatter more in every column at once (Tukey, 1960). With merits."""
    for share, ratio in itertools.product(_WIDER_SHARES, _WIDER_VARIANCES):
        weights, variances = np.array([1 - share, share]), np.array([1, ratio]) / (1 + share * (ratio - 1))
        mixture = Mixture(
            weights, np.tile(normal.means, (2, 1)), variances[:, None, None] * normal.covariances
        )
        likelihood = float(np.logaddexp.reduce(mixture.log_densities(rows), axis=0).sum())
        yield mixture, likelihood - (normal.parameters + 2) * math.log(len(rows)) / 2


def _split(rows: Array, mixture: Mixture) -> Array:
    """The memberships, with the widest component cut across its longest axis."""
    variances, directions = np.linalg.eigh(mixture.covariances)
    widest, memberships = np.argmax(mixture.weights * variances[:, -1]), mixture.memberships(rows)
    half = memberships[widest] * ((rows - mixture.means[widest]) @ directions[widest, :, -1] > 0)
    memberships[widest] -= half
    return np.vstack([memberships, half])


def _around_some(rows: Array, count: int, rng: np.random.Generator) -> Array:
    """Each row belongs to the nearest of a few that are drawn far apart (Arthur and Vassilvitskii, 2007)."""
    distances = [np.sum((rows - rng.choice(rows)) ** 2, axis=1)]
    while len(distances) < count:
        nearest = np.min(distances, axis=0) + np.finfo(float).tiny
        distances.append(np.sum((rows - rng.choice(rows, p=nearest / nearest.sum())) ** 2, axis=1))
    return np.asarray(np.argmin(distances, axis=0) == np.arange(count)[:, None], float)
