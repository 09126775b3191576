"""What is learnt of a Gaussian process: its kernel, its noise and the output's transform."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._kernels.kernels import AnyKernel, Matern
from .._kernels.terms import GAUSSIAN_NU
from .._posterior.interface import Hyperparameters
from .._posterior.transforms import Transform, checked_warpings

GAUSSIAN = math.inf
PROFILES = (0.5, 1.5, 2.5, GAUSSIAN)
# Far more inducing points than any model has.
_LARGEST_RANK = 1 << 14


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
    """A sum of terms in warped coordinates: see `warp`.

    Attributes:
        labels: How many each input has, if any is a choice. Any two labels lie a distance of one apart.
        continued: Whether the warpings go on beyond the data by their formula. Format 2 has their tangents.
    """

    warpings: tuple[float, ...]
    terms: tuple[Term, ...]
    labels: tuple[int, ...] = ()
    continued: bool = True

    @property
    def label_counts(self) -> tuple[int, ...]:
        return self.labels or (0,) * len(self.warpings)

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self.terms)

    @property
    def has_kinks(self) -> bool:
        """Whether a term is a product of rough profiles, as of a function with kinks along the inputs."""
        return any(term.shares and term.nu < 2 for term in self.terms)

    def covariance(self) -> _core.Covariance:
        terms = [(term.nu, term.variance, term.rates, term.shares) for term in self.terms]
        return _core.Covariance.learnt(self.warpings, self.label_counts, terms, self.continued)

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
            "bends": self.warpings,
            "labels": self.label_counts,
            "continued": self.continued,
            "terms": [term.to_json() for term in self.terms],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int) -> Self:
        if not (terms := tuple(Term.from_json(term, dim) for term in stored["terms"])):
            raise ValueError("its kernel has no terms")
        labels = tuple(checks.whole("a count of labels", count) for count in stored["labels"])
        if len(labels) != dim:
            raise ValueError("its labels do not match its inputs")
        return cls(checked_warpings(stored["bends"], dim), terms, labels, bool(stored.get("continued")))


@dataclass(frozen=True)
class Approximation:
    """How a process does without its dense matrix.

    Attributes:
        rank: The most inducing points of the low-rank part; zero if there is none.
        local: The kernel with which the nearest rows predict what that part leaves, if they do.
        local_noise: The noise's variance for that kernel.
        limiting: Whether a finer approximation would be clearly more accurate.
    """

    rank: int
    local: Sum | None
    local_noise: float
    limiting: bool


@dataclass(frozen=True)
class ProcessHyperparameters(Hyperparameters):
    """Those of a Gaussian process on any points.

    Attributes:
        kernel: The learnt kernel. `None` stands for the product of the kernels that the user gave.
        noise: The variance of a row's noise, where the kernel has the amplitude one.
        approximation: Set once there are too many rows for a dense matrix.
    """

    engine = "scattered"
    kernel: Sum | None
    noise: float = 0.0
    transform: Transform = Transform.IDENTITY
    approximation: Approximation | None = None

    def to_json(self) -> dict[str, Any]:
        rough = self.approximation
        return {
            "kernel": self.kernel and self.kernel.to_json(),
            "noise": self.noise,
            "scale": self.transform.value,
            "approximation": rough and vars(rough) | {"local": rough.local and rough.local.to_json()},
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        kernel = None if given else Sum.from_json(stored["kernel"], dim)
        hyper = cls(kernel, checks.not_negative("noise", stored["noise"]), Transform(stored["scale"]))
        if (rough := stored["approximation"]) is None:
            return hyper
        local = None if rough["local"] is None else Sum.from_json(rough["local"], dim)
        rank = checks.whole("rank", rough["rank"], 0 if local else 1, _LARGEST_RANK)
        noise = checks.not_negative("noise", rough["local_noise"])
        return dataclasses.replace(
            hyper, approximation=Approximation(rank, local, noise, bool(rough["limiting"]))
        )
