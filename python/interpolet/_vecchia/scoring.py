"""Tunes a kernel by Fisher scoring, damped as by Levenberg and Marquardt."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from .._base.checks import Array
from .._errors import PrecisionError
from .._kernels.terms import Term
from .hyperparameters import Component
from .likelihood import Derivatives, Likelihood, Trial

# The step of the finite differences, in logarithms.
STEP = 1e-4
# No step changes a logarithm by more than this.
_LONGEST_STEP = 2.0
# The information that every parameter is taken to have, at least, so that idle ones stay put.
_LEAST_DAMPING = 0.02
# A step that fails is tried again this many times.
_RETRIES = 4
# It fails if it gains less than this share of its promise. The bound on steps then shrinks to that share.
_SHRINK = 0.3
# A goal is out of reach if this many steps like the next would not get there.
_OUTLOOK = 5
# Scoring ends when a step promises to lower the deviance by less than this.
_NEGLIGIBLE = 0.3
# Or by less than this for each site, where no model is true enough for that to matter.
_NEGLIGIBLE_EACH = 5e-5
# Length scales beyond this many ranges of the input look alike, so a prior holds them back.
_LONG = 3.0
# A cycle's envelope may be far longer: then it repeats exactly.
_LONG_ENVELOPE = 300.0


class Candidate(ABC):
    """A kernel, a noise and a trend that can be moved."""

    slopes: tuple[int, ...] | None

    @property
    @abstractmethod
    def parameters(self) -> int: ...

    @abstractmethod
    def moved(self, step: Array) -> Self: ...

    @abstractmethod
    def trial(self) -> Trial: ...

    def prior_residuals(self) -> Array:
        """The sum of their squares is added to the deviance."""
        return np.zeros(0)


@dataclass(frozen=True)
class Learnt(Candidate):
    """Its variances are in the sample's units. The components at the places `held` do not move."""

    components: tuple[Component, ...]
    noise: float
    learns_noise: bool
    slopes: tuple[int, ...] = ()
    held: frozenset[int] = frozenset()

    @property
    def _sizes(self) -> list[int]:
        return [part.parameters * (place not in self.held) for place, part in enumerate(self.components)]

    @property
    def parameters(self) -> int:
        return sum(self._sizes) + self.learns_noise

    def moved(self, step: Array) -> Self:
        *steps, rest = np.split(step, np.cumsum(self._sizes))
        components = tuple(part.moved(along) for part, along in zip(self.components, steps, strict=True))
        return dataclasses.replace(self, components=components, noise=self.noise * math.exp(rest.sum()))

    def trial(self) -> Trial:
        return Trial([term for component in self.components for term in component.terms()], self.noise)

    def prior_residuals(self) -> Array:
        excesses = [
            -np.log(np.linalg.norm(part.matrix, axis=1) * (_LONG_ENVELOPE if part.cycle else _LONG))
            for part in self.components
        ]
        return np.asarray(np.maximum(np.concatenate(excesses), 0))

    def with_component(self, place: int, *components: Component) -> Self:
        """In place of the one that is there, if any."""
        parts = (*self.components[:place], *components, *self.components[place + 1 :])
        return dataclasses.replace(self, components=parts)


@dataclass(frozen=True)
class Given(Candidate):
    """The user's kernel, times a `variance`."""

    terms: tuple[Term, ...]
    variance: float
    noise: float
    learns_noise: bool
    slopes: None = None

    @property
    def parameters(self) -> int:
        return 1 + self.learns_noise

    def moved(self, step: Array) -> Self:
        return dataclasses.replace(
            self, variance=self.variance * math.exp(step[0]), noise=self.noise * math.exp(step[1:].sum())
        )

    def trial(self) -> Trial:
        return Trial([Term(self.variance * term.variance, term.factors) for term in self.terms], self.noise)


C = TypeVar("C", bound=Candidate)


def deviance_of(candidate: Candidate, likelihood: Likelihood) -> float:
    """With its prior. It is infinite where rounding breaks the kernel."""
    try:
        deviance = likelihood.deviances([candidate.trial()], candidate.slopes)[0]
    except (PrecisionError, np.linalg.LinAlgError):
        return math.inf
    return float(np.nan_to_num(deviance + np.sum(candidate.prior_residuals() ** 2), nan=math.inf))


def derivatives_of(candidate: Candidate, likelihood: Likelihood, *more: Trial) -> Derivatives:
    """In its parameters, and then along the steps to `more` trials, each of which counts as one `STEP`."""
    nearby, size = (
        [candidate.moved(step) for step in STEP * np.eye(candidate.parameters)],
        candidate.parameters,
    )
    gradient, information = likelihood.derivatives(
        candidate.trial(), [*(other.trial() for other in nearby), *more], candidate.slopes
    )
    residuals = candidate.prior_residuals()
    changes = np.array([other.prior_residuals() - residuals for other in nearby])
    gradient[:size] += 2 * changes @ residuals
    information[:size, :size] += 2 * changes @ changes.T
    damping = _LEAST_DAMPING * (np.arange(len(gradient)) < size)
    return Derivatives(gradient / STEP, information / STEP**2 + np.diag(damping))


def tune(start: C, likelihood: Likelihood, steps: int, goal: float = math.inf) -> tuple[C, float]:
    """The best that it finds, and its deviance. It gives up once the `goal` is out of reach."""
    best, least, bound = start, deviance_of(start, likelihood), _LONGEST_STEP
    for done in range(steps if math.isfinite(least) else 0):
        try:
            gradient, information = derivatives_of(best, likelihood)
        except PrecisionError:
            break
        promised = _bounded_step(gradient, information, _LONGEST_STEP)[1]
        is_settled = not promised > _NEGLIGIBLE + _NEGLIGIBLE_EACH * likelihood.count
        if is_settled or (done and least - _OUTLOOK * promised > goal):
            break
        for _ in range(_RETRIES + 1):
            step, promised = _bounded_step(gradient, information, bound)
            deviance = deviance_of(moved := best.moved(step), likelihood)
            if least - deviance > _SHRINK * promised:
                bound = min(2 * bound, _LONGEST_STEP)
                break
            bound = _SHRINK * float(np.abs(step).max())
        if not deviance < least:
            break
        best, least = moved, deviance
    return best, least


def _bounded_step(gradient: Array, information: Array, bound: float) -> tuple[Array, float]:
    """With the gain that it promises. Each parameter that would move too far is damped until it does not."""
    damping = np.zeros(len(gradient))
    while True:
        step = -np.linalg.solve(information + np.diag(damping), gradient)
        if not (is_far := np.abs(step) > bound).any():
            return np.asarray(step, float), float(-gradient @ step - step @ information @ step / 2)
        damping[is_far] = 2 * damping[is_far] + _LEAST_DAMPING
