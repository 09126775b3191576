"""What is learnt from data about the shape of a function, beyond one kernel an input."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, Self, TypeAlias

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array
from .kernels import GAUSSIAN_NU, AnyKernel, Matern, form_of, per_input, to_json
from .stored import from_json

GAUSSIAN = math.inf
PROFILES = (0.5, 1.5, 2.5, GAUSSIAN)
# Below this, bending changes no coordinate in doubles.
_STRAIGHT = 1e-12
# A bend beyond this would overflow; learnt ones stay far below.
_MOST_BEND = 100


@dataclass(frozen=True)
class Term:
    """variance × Π (1 − γᵢ + γᵢ κ(|Δwᵢ| / ℓᵢ)) with the `shares` γ, or without them variance × κ(‖Δw / ℓ‖).

    κ is the Matérn profile of smoothness `nu`. An input with an infinite length has no effect.
    """

    nu: float
    variance: float
    lengths: tuple[float, ...]
    shares: tuple[float, ...] | None = None

    @property
    def rates(self) -> list[float]:
        """The factors on each distance that the extension's profiles take."""
        return [rate_factor(self.nu) / length for length in self.lengths]

    def to_json(self) -> dict[str, Any]:
        """JSON has no infinity, so null stands for it."""
        nu, *lengths = (None if math.isinf(value) else value for value in (self.nu, *self.lengths))
        return {"nu": nu, "variance": self.variance, "lengths": lengths, "shares": self.shares}

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int) -> Self:
        nu, *lengths = (
            math.inf if value is None else checks.positive("a length", value)
            for value in (stored["nu"], *stored["lengths"])
        )
        shares = stored["shares"] and tuple(checks.fraction("a share", share) for share in stored["shares"])
        if nu not in PROFILES or len(lengths) != dim or (shares is not None and len(shares) != dim):
            raise ValueError("a term of its kernel has no known form")
        return cls(nu, checks.positive("a variance", stored["variance"]), tuple(lengths), shares)


def rate_factor(nu: float) -> float:
    return 1.0 if nu == GAUSSIAN else math.sqrt(2 * nu)


@dataclass(frozen=True)
class Sum:
    """A sum of terms in bent coordinates: see `bent`.

    Attributes:
        labels: How many each input has, if any is a choice. Any two labels lie a distance of one apart.
    """

    bends: tuple[float, ...]
    terms: tuple[Term, ...]
    labels: tuple[int, ...] = ()

    @property
    def label_counts(self) -> tuple[int, ...]:
        return self.labels or (0,) * len(self.bends)

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self.terms)

    def covariance(self) -> _core.Covariance:
        terms = [(term.nu, term.variance, term.rates, term.shares) for term in self.terms]
        return _core.Covariance.learnt(self.bends, self.label_counts, terms)

    def metric(self) -> Array:
        """For each input, how fast the last term changes along it. That term is the roughest."""
        term = self.terms[-1]
        return np.asarray(np.sqrt(term.shares or 1.0) / np.array(term.lengths))

    def profiles(self) -> tuple[AnyKernel, ...]:
        """The largest term, as one Matérn kernel an input."""
        term = max(self.terms, key=lambda term: term.variance)
        return tuple(Matern(min(term.nu, GAUSSIAN_NU), min(length, 1e100)) for length in term.lengths)

    def to_json(self) -> dict[str, Any]:
        return {
            "bends": self.bends,
            "labels": self.label_counts,
            "terms": [term.to_json() for term in self.terms],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int) -> Self:
        if not (terms := tuple(Term.from_json(term, dim) for term in stored["terms"])):
            raise ValueError("its kernel has no terms")
        if len(labels := tuple(checks.whole("a count of labels", own) for own in stored["labels"])) != dim:
            raise ValueError("its labels do not match its inputs")
        return cls(checked_bends(stored["bends"], dim), terms, labels)


def checked_bends(stored: Sequence[float], dim: int) -> tuple[float, ...]:
    bends = tuple(checks.real("a bend", bend) for bend in stored)
    if len(bends) != dim or not all(abs(bend) <= _MOST_BEND for bend in bends):
        raise ValueError("its coordinates are not bent in a known way")
    return bends


def given_covariance(kernels: Sequence[AnyKernel]) -> _core.Covariance:
    return _core.Covariance.given([(form.inner, form.weight) for form in map(form_of, kernels)])


def bent(unit: Array, bends: Sequence[float]) -> Array:
    """w = ln(1 + (eᵃ − 1) u) / a, for u in [0, 1] and each input's bend a.

    It runs from linear at a = 0 to logarithmic from the low end (a > 0) or the high one (a < 0).
    """
    a = _nonzero(bends)
    return np.where(np.equal(bends, 0), unit, np.clip(np.log1p(np.expm1(a) * np.clip(unit, 0, 1)) / a, 0, 1))


def unbent(w: Array, bends: Sequence[float]) -> Array:
    """The inverse of `bent`."""
    a = _nonzero(bends)
    return np.where(np.equal(bends, 0), w, np.expm1(a * w) / np.expm1(a))


def median_bend(median: Array, most: float = 12) -> Array:
    """The bend that takes `median` to ½. It is exact for points that are even in the logarithm."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.clip(2 * np.log(1 / median - 1), -most, most))


def bent_slopes(unit: Array, bends: Sequence[float]) -> Array:
    """dw/du."""
    a = _nonzero(bends)
    slopes: Array = np.expm1(a) / (a * (1 + np.expm1(a) * np.clip(unit, 0, 1)))
    return slopes


def _nonzero(bends: Sequence[float]) -> Array:
    return np.where(np.abs(bends) < _STRAIGHT, _STRAIGHT, bends)


class Scale(Enum):
    """The scale z on which an output y is fitted."""

    PLAIN = "plain"
    # z = ln y, and z = ln(−y).
    LOG = "log"
    NEGATIVE_LOG = "negative log"

    @classmethod
    def logarithm_for(cls, y: Array) -> "Scale | None":
        """The logarithmic scale, if `y` keeps its sign."""
        return cls.LOG if np.all(y > 0) else cls.NEGATIVE_LOG if np.all(y < 0) else None

    def suits(self, y: Array) -> bool:
        return self is Scale.PLAIN or self is Scale.logarithm_for(y)

    def forward(self, y: Array) -> Array:
        return y if self is Scale.PLAIN else np.log(np.abs(y))

    def back(self, z: Array) -> Array:
        if self is Scale.PLAIN:
            return z
        sizes: Array = np.exp(np.minimum(z, 700))
        return sizes if self is Scale.LOG else -sizes

    def slope(self, y: Array) -> Array:
        """dy/dz, where the output is `y`."""
        return np.ones_like(y) if self is Scale.PLAIN else y


@dataclass(frozen=True)
class Approximation:
    """How a process does without its dense matrix.

    Attributes:
        rank: The most centres of the low-rank part; zero if there is none.
        local: The kernel with which the nearest rows predict what that part leaves, if they do.
        local_noise: The noise's variance for that kernel.
        limiting: Whether a finer approximation would be clearly more accurate.
    """

    rank: int
    local: Sum | None
    local_noise: float
    limiting: bool


@dataclass(frozen=True)
class Recipe:
    """All that turns an output's values into its model.

    Attributes:
        kernel: The learnt kernel. `None` stands for the product of the kernels that the user gave.
        noise: The variance of a row's noise, where the kernel has the amplitude one.
        scale: The scale on which the output is fitted.
        approximation: Set once there are too many rows for a dense matrix.
    """

    kernel: Sum | None
    noise: float = 0.0
    scale: Scale = Scale.PLAIN
    approximation: Approximation | None = None

    @property
    def kernels(self) -> tuple[AnyKernel, ...] | None:
        """The learnt kernel's summary, as one for each input."""
        return None if self.kernel is None else self.kernel.profiles()

    def to_json(self) -> dict[str, Any]:
        rough = self.approximation
        return {
            "kernel": self.kernel and self.kernel.to_json(),
            "noise": self.noise,
            "scale": self.scale.value,
            "approximation": rough and vars(rough) | {"local": rough.local and rough.local.to_json()},
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int) -> Self:
        kernel = None if stored["kernel"] is None else Sum.from_json(stored["kernel"], dim)
        recipe = cls(kernel, checks.not_negative("noise", stored["noise"]), Scale(stored["scale"]))
        if (rough := stored["approximation"]) is None:
            return recipe
        local = None if rough["local"] is None else Sum.from_json(rough["local"], dim)
        rank = checks.whole("rank", rough["rank"], 0 if local else 1, 1 << 14)
        noise = checks.not_negative("noise", rough["local_noise"])
        return dataclasses.replace(
            recipe, approximation=Approximation(rank, local, noise, bool(rough["limiting"]))
        )


@dataclass(frozen=True)
class GridRecipe:
    """An output's model on the runs that lie on a lattice.

    Attributes:
        bends: The lattice is regular in these bent coordinates.
        kernels: One for each input. `None` stands for the kernels that the user gave.
        tol: The tolerance that they meet.
    """

    bends: tuple[float, ...]
    kernels: tuple[AnyKernel, ...] | None
    tol: float
    scale: Scale = Scale.PLAIN

    def to_json(self) -> dict[str, Any]:
        kernels = self.kernels and [to_json(kernel) for kernel in self.kernels]
        return {"bends": self.bends, "kernels": kernels, "tol": self.tol, "scale": self.scale.value}

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int) -> Self:
        kernels = (
            None
            if stored["kernels"] is None
            else per_input([from_json(own) for own in stored["kernels"]], dim)
        )
        return cls(
            checked_bends(stored["bends"], dim),
            kernels,
            checks.fraction("tol", stored["tol"]),
            Scale(stored["scale"]),
        )


AnyRecipe: TypeAlias = Recipe | GridRecipe


def recipe_from_json(stored: dict[str, Any], dim: int) -> AnyRecipe:
    return GridRecipe.from_json(stored, dim) if "bends" in stored else Recipe.from_json(stored, dim)
