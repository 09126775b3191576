"""A polynomial that is close to a model, in a basis that is orthonormal under the inputs' distributions.

Each moment is then a sum of squared coefficients. Terms are added beside those that matter, round by round.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._base.checks import Array, Indices
from .._inputs.box import Box
from .._inputs.inputs import Input
from .._posterior.interface import Moments
from .._posterior.points import weighted_points

# The points that are fitted.
_POINTS = 8192
# The most terms: few enough for least squares on those points to be well-conditioned.
_TERMS = 400
# The highest degree along a continuous input. Higher ones live in tails that no point has seen.
_DEGREE = 6
# A discrete input with up to this many values gets a whole basis.
_FEW_VALUES = 24
# The rounds in which terms are added.
_ROUNDS = 8
# The largest terms, from which each round grows.
_GROWN = 24


class _Basis:
    """Orthonormal functions of one input. The first is the constant one."""

    def __init__(self, item: Input) -> None:
        nodes, weights = item.rule()
        self._count = int(item.count) if item.count <= _FEW_VALUES else 0
        self._mean = weights @ nodes
        self._spread = np.sqrt(weights @ (nodes - self._mean) ** 2) or 1.0
        triangle = np.linalg.qr(self._plain(nodes) * np.sqrt(weights)[:, None]).R
        self._change = np.linalg.inv(triangle) * np.sign(triangle[0, 0])

    def after(self, degree: int) -> range:
        """The functions to try next. An even model skips a degree, and a whole basis has no order."""
        return range(degree + 1, self._count or min(degree + 3, _DEGREE + 1))

    def _plain(self, unit: Array) -> Array:
        if self._count:
            is_value = np.rint(unit * (self._count - 1))[:, None] == np.arange(1, self._count)
            return np.column_stack([np.ones(len(unit)), is_value])
        return np.vander((unit - self._mean) / self._spread, _DEGREE + 1, increasing=True)

    def __call__(self, unit: Array) -> Array:
        """A row for each function."""
        return np.asarray((self._plain(unit) @ self._change).T)


class Chaos(Moments):
    """Close to `model`, which takes unit coordinates."""

    def __init__(self, model: Callable[[Array], Array], box: Box) -> None:
        self._bases = [_Basis(item) for item in box.inputs]
        unit, weights = weighted_points(box, _POINTS, seed=2)
        # Points in the tails keep the polynomial in check there. These roots make the fit an unweighted one.
        roots = np.sqrt(weights)
        y, functions = roots[:, None] * model(unit), self._functions(unit)
        self._terms = np.zeros((1, box.dim), np.int64)
        rows, self._coefficients = roots[None], roots[None] @ y
        grown: set[bytes] = set()
        for round in range(_ROUNDS):
            new = self._beside(grown)
            tried = roots * _products(functions, new)
            # Orthonormal terms hardly disturb each other, so each one gains its product with the residual.
            gains = np.abs(tried @ (y - rows.T @ self._coefficients)).max(axis=1)
            best = np.argsort(-gains, kind="stable")[: (_TERMS - len(rows)) // min(3, _ROUNDS - round)]
            self._terms, rows = np.r_[self._terms, new[best]], np.r_[rows, tried[best]]
            self._coefficients = np.linalg.solve(rows @ rows.T + 1e-13 * np.eye(len(rows)), rows @ y)

    def _beside(self, grown: set[bytes]) -> Indices:
        """The terms with one more function than a large term that has not yet `grown`."""
        order = np.argsort(-np.abs(self._coefficients).max(axis=1), kind="stable")
        count = min(_GROWN, max(_TERMS // len(self._bases), 1))
        large = [term for term in self._terms[order] if term.tobytes() not in grown][:count]
        grown.update(term.tobytes() for term in large)
        known, fresh = {term.tobytes() for term in self._terms}, [self._terms[:0]]
        for term in large:
            for axis, basis in enumerate(self._bases):
                for degree in basis.after(term[axis]):
                    (new := term.copy())[axis] = degree
                    fresh += [new[None]] * (new.tobytes() not in known)
                    known.add(new.tobytes())
        return np.concatenate(fresh)

    def _functions(self, unit: Array) -> list[Array]:
        return [basis(column) for basis, column in zip(self._bases, unit.T, strict=True)]

    def values(self, unit: Array) -> Array:
        batches = np.array_split(unit, len(unit) // _POINTS + 1)
        return np.concatenate(
            [_products(self._functions(batch), self._terms).T @ self._coefficients for batch in batches]
        )

    def mean(self, tilts: Sequence[float]) -> Array:
        """Distributions have no tilts."""
        return np.asarray(self._coefficients[0])

    def variance(self) -> Array:
        return np.asarray(np.sum(self._coefficients[1:] ** 2, axis=0))

    def _shares(self, inputs: int | None) -> Array:
        """By output and term. Only the terms with that many `inputs` count."""
        counted = True if inputs is None else np.count_nonzero(self._terms, axis=1) == inputs
        return np.asarray(counted * self._coefficients.T**2 / (self.variance()[:, None] + 1e-300))

    def sobol(self) -> tuple[Array, Array]:
        has = self._terms[1:] > 0
        return self._shares(1)[:, 1:] @ has, self._shares(None)[:, 1:] @ has

    def interactions(self) -> Array:
        has = (self._terms > 0).astype(float)
        return np.asarray((self._shares(2)[:, None] * has.T) @ has * (1 - np.eye(len(self._bases))))

    def effect(self, axis: int, unit: Array) -> Array:
        alone = ~np.delete(self._terms, axis, axis=1).any(axis=1)
        return np.asarray(self._bases[axis](unit)[self._terms[alone, axis]].T @ self._coefficients[alone])


def _products(functions: Sequence[Array], terms: Indices) -> Array:
    """A row for each term."""
    rows = np.ones((len(terms), functions[0].shape[1]))
    for term, axis in np.argwhere(terms).tolist():
        rows[term] *= functions[axis][terms[term, axis]]
    return rows
