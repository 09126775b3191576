"""A kernel on the unit cube as the extension takes it: a sum of products of factors. δ is x − z."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._base.checks import Array

# The Matérn kernel of this smoothness is the Gaussian one to six digits, and stands for it.
GAUSSIAN_NU = 1e6


class MaternFactor(NamedTuple):
    """The Matérn profile of ‖rates δ‖. Each row of `rates` is a direction over its length scale."""

    nu: float
    rates: Array

    def for_core(self) -> tuple[float, list[float]]:
        if self.nu == GAUSSIAN_NU:
            return math.inf, self.rates.ravel().tolist()
        return self.nu, (math.sqrt(2 * self.nu) * self.rates).ravel().tolist()

    def to_json(self) -> dict[str, Any]:
        nu, scaled = self.for_core()
        return {"kind": "matern", "nu": None if math.isinf(nu) else nu, "map": scaled}


class CosineFactor(NamedTuple):
    """cos(frequencies · δ)."""

    frequencies: Array

    def for_core(self) -> list[float]:
        return list(self.frequencies.tolist())

    def to_json(self) -> dict[str, Any]:
        return {"kind": "cosine", "frequencies": self.for_core()}


class PeriodicFactor(NamedTuple):
    """exp(−2 sin²(π δ / period) / length_scale²), along one input."""

    axis: int
    period: float
    length_scale: float

    def for_core(self) -> tuple[int, float, float]:
        return self.axis, self.period, self.length_scale

    def to_json(self) -> dict[str, Any]:
        return {"kind": "periodic", **self._asdict()}


class SideFactor(NamedTuple):
    """Any other kernel of one input: as the extension takes it, and as files hold it."""

    axis: int
    side: tuple[Any, float | None]
    stored: dict[str, Any]

    def for_core(self) -> tuple[int, tuple[Any, float | None]]:
        return self.axis, self.side

    def to_json(self) -> dict[str, Any]:
        return {"kind": "side", "axis": self.axis, "kernel": self.stored}


Factor: TypeAlias = MaternFactor | CosineFactor | PeriodicFactor | SideFactor


class Term(NamedTuple):
    variance: float
    factors: tuple[Factor, ...]


def multiplied(*sums: Sequence[Term]) -> list[Term]:
    terms = [Term(1.0, ())]
    for others in sums:
        terms = [Term(a.variance * b.variance, a.factors + b.factors) for a in terms for b in others]
    return terms


def for_core(terms: Sequence[Term]) -> list[tuple[float, list[Any]]]:
    return [(term.variance, [factor.for_core() for factor in term.factors]) for term in terms]


def to_json(terms: Sequence[Term]) -> list[dict[str, Any]]:
    return [
        {"variance": term.variance, "factors": [factor.to_json() for factor in term.factors]}
        for term in terms
    ]


def metric(terms: Sequence[Term], unit: Array) -> Array:
    """A square matrix under which near points are alike.

    Each term's shape counts by how much the term changes between neighbours among the points `unit`.
    """
    (count, dim), tiny = unit.shape, np.finfo(float).tiny
    spacing, total = count ** (-1 / dim), np.zeros((dim, dim))
    for term in terms:
        materns = [factor for factor in term.factors if isinstance(factor, MaternFactor)]
        shape = sum((factor.rates.T @ factor.rates for factor in materns), np.zeros((dim, dim)))
        for factor in term.factors:
            if isinstance(factor, PeriodicFactor | SideFactor):
                shape[factor.axis, factor.axis] += 1
        roughness = min([1.0, *(factor.nu for factor in materns)])
        change = term.variance * min(1, spacing**2 * np.trace(shape)) ** roughness
        total += change * shape / (np.trace(shape) + tiny)
    values, vectors = np.linalg.eigh(total / (np.trace(total) + tiny))
    return np.asarray(np.sqrt(np.maximum(values, np.finfo(float).eps))[:, None] * vectors.T)
