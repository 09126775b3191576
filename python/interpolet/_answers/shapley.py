"""Shapley effects (Owen, 2014; Song, Nelson and Staum, 2016): each input's share of the variance.

With the inputs in a set S known, the variance that is left is c(S) = E[Var(y | x_S)] = E[(y − y′)²] / 2,
where y′ has the other inputs drawn anew given those. An input's effect is the fall in c when it becomes
known, averaged over all orders of the inputs. The same is sampled for a linear *control*, whose effects have
a closed form, and only the difference counts.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._fitting.model import FittedModel
from .._inputs.box import Box
from .._posterior.points import sobol_points

# Up to this many inputs, every set of them is tried. Beyond, some orders are.
_MOST_FOR_ALL_SETS = 7
# The most predictions.
_PREDICTIONS = 1 << 20
# The most numbers in those, which limits a model with many inputs or outputs.
_MOST_NUMBERS = 1 << 26
# The most points for one set.
_MOST_POINTS = 1 << 15
# And the fewest.
_FEWEST_POINTS = 16
# The most orders that are sampled.
_ORDERS = 1024
# The control needs no predictions, so it takes this many times as many.
_CONTROL_ORDERS = 4
# The points at which it is fitted.
_CONTROL_POINTS = 4096
# It has no slope across directions with less than this share of the widest spread, where that is only noise.
_THINNEST = 1e-3
# Keeps a covariance of inputs that satisfy an equation factorisable.
_RIDGE = 1e-10


class _Draws:
    """Points of a box, and others that share some inputs with them. `even` has 2n + 1 columns."""

    def __init__(self, box: Box, even: Array) -> None:
        self._box, self._copula = box, box.copula
        # Each input takes its columns by the rank of its name, wherever it stands.
        ranks = np.argsort(np.argsort(box.names, kind="stable"))
        self._first, self._second, self._picks = even[:, ranks], even[:, box.dim + ranks], even[:, -1]
        self._latent = self._copula.latent(self._first) if self._copula else even[:, :0]

    def keeping(self, sets: Mask) -> tuple[Array, Array]:
        """For each set in turn, the unit coordinates of all points; and the variables of the control."""
        probabilities = np.where(sets[:, None], self._first, self._second).reshape(-1, self._box.dim)
        if (copula := self._copula) is None:
            unit = self._box.quantiles(probabilities)
            return unit, unit
        latent = np.concatenate(
            [copula.redrawn(self._latent, kept, self._second, self._picks) for kept in sets]
        )
        variables = (unit := self._box.quantiles(copula.placed(latent, probabilities))).copy()
        variables[:, copula.axes] = latent
        return unit, variables


class _Control:
    """Linear in the unit coordinates of independent inputs, and in the latent variables of a normal copula.

    Attributes:
        slopes: By input and output.
    """

    def __init__(self, model: FittedModel, players: Indices) -> None:
        box, copula = model.box, model.box.copula
        draws = _Draws(box, sobol_points(2 * box.dim + 1, _CONTROL_POINTS, seed=7))
        unit, variables = draws.keeping(np.ones((1, box.dim), bool))
        values, covariance = model.mean(unit), np.diag(variables.var(axis=0))
        self.scales: Array = np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), np.inf)
        used = players
        if copula and len(copula.mixture.weights) == 1:
            given_held = copula.mixture.given(variables[:1, copula.axes], copula.is_held)[2][0]
            covariance[np.ix_(copula.free, copula.free)] = given_held
        elif copula:
            used = np.setdiff1d(players, copula.axes)
        self._covariance, self.slopes = covariance, np.zeros((box.dim, values.shape[1]))
        centred = variables[:, used] - variables[:, used].mean(axis=0)
        spreads = np.maximum(centred.std(axis=0), np.finfo(float).tiny)
        slopes = np.linalg.lstsq(centred / spreads, (values - values.mean(axis=0)) / self.scales, _THINNEST)[
            0
        ]
        self.slopes[used] = slopes / spreads[:, None]

    def effects(self, orders: Indices) -> Array:
        """By input and output. With the covariance L Lᵀ in one order, the falls in c are (Lᵀ slopes)²."""
        total = np.zeros(self.slopes.shape)
        for order in orders:
            covariance = self._covariance[np.ix_(order, order)]
            factor = np.linalg.cholesky(covariance + _RIDGE * np.eye(len(order)))
            total[order] += (factor.T @ self.slopes[order]) ** 2
        return total / len(orders)


def shapley_effects(model: FittedModel) -> Array:
    """By output and input. Those of a constant output are zero."""
    box, outputs = model.box, model.data.outputs
    players = np.array(
        [axis for axis in np.argsort(box.names, kind="stable") if not box.inputs[axis].is_fixed]
    )
    if not len(players):
        return np.zeros((outputs, box.dim))
    control, budget = _Control(model, players), min(_PREDICTIONS, _MOST_NUMBERS // max(outputs, box.dim))
    if len(players) <= _MOST_FOR_ALL_SETS:
        rounds = [_all_sets(players, box.dim)]
        effects = control.effects(np.array(list(itertools.permutations(players))))
    else:
        count = int(np.clip(_power_of_two(budget / (_FEWEST_POINTS * len(players))), 2, _ORDERS))
        rounds = [_in_order(order, box.dim) for order in _orders(players, count)]
        effects = control.effects(_orders(players, _CONTROL_ORDERS * count if box.copula else 2))
    points = int(
        np.clip(_power_of_two(budget / (len(rounds) * len(rounds[0][0]))), _FEWEST_POINTS, _MOST_POINTS)
    )
    even = sobol_points(2 * box.dim + 1, points * len(rounds), seed=6)
    for (sets, weights), part in zip(rounds, np.split(even, len(rounds)), strict=True):
        effects += (
            weights @ np.concatenate(list(_left(model, control, _Draws(box, part), sets))) / len(rounds)
        )
    effects = np.maximum(effects, 0)
    return np.asarray((effects / np.maximum(effects.sum(axis=0), np.finfo(float).tiny)).T)


def _left(model: FittedModel, control: _Control, draws: _Draws, sets: Mask) -> Iterator[Array]:
    """c(S) of the model less that of the control, for some of the sets at a time and all outputs."""
    unit, variables = draws.keeping(np.ones_like(sets[:1]))
    values, step = model.mean(unit), max(_MOST_POINTS // len(unit), 1)
    for start in range(0, len(sets), step):
        others, changed = (
            part.reshape(-1, *unit.shape) for part in draws.keeping(sets[start : start + step])
        )
        predicted = model.mean(others.reshape(-1, unit.shape[1])).reshape(-1, *values.shape)
        of_model, of_control = (predicted - values) / control.scales, (changed - variables) @ control.slopes
        yield np.mean(of_model**2 - of_control**2, axis=1) / 2


def _all_sets(players: Indices, dim: int) -> tuple[Mask, Array]:
    """Every set but the whole; and by input and set, the weight of c(S) in the effect."""
    count = len(players)
    sets = np.ones((2**count - 1, dim), bool)
    sets[:, players] = list(itertools.product([False, True], repeat=count))[:-1]
    weights, sizes = np.zeros((dim, len(sets))), sets[:, players].sum(axis=1)
    # The share of all orders in which the inputs before one are a given set of this size.
    shares = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
    weights[players] = np.where(sets[:, players].T, -shares[sizes - 1], shares[sizes])
    return sets, weights


def _in_order(order: Indices, dim: int) -> tuple[Mask, Array]:
    """The same for the sets that one order passes through."""
    sets, weights = np.ones((len(order), dim), bool), np.zeros((dim, len(order)))
    sets[:, order] = np.tri(len(order), k=-1, dtype=bool)
    weights[order] = np.eye(len(order)) - np.eye(len(order), k=1)
    return sets, weights


def _orders(players: Indices, count: int) -> Indices:
    """Each comes with its reverse, which splits what two inputs explain together exactly in half."""
    half = players[np.argsort(sobol_points(len(players), count // 2, seed=8), axis=1)]
    return np.asarray(np.stack([half, half[:, ::-1]], axis=1).reshape(count, -1))


def _power_of_two(most: float) -> int:
    return 1 << int(math.log2(max(most, 1)))
