"""How inputs depend on each other, whatever their own distributions are.

Each input that takes part has a *latent* variable, and those follow a mixture of normal distributions. An
input lies at the same probability of its own distribution as its latent variable does. With one component
this is the Gaussian copula, or Nataf's model.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.blas import one_blas_thread
from .._base.checks import Array, Mask
from .distributions import REACH, below, scores_of
from .inputs import Input, input_from_json
from .mixture import Mixture
from .resampling import MOST_ROWS, Replicate, replicates_of

# Independent scores reach this far, which is about the last probability below one in doubles.
_FARTHEST = 8.0
# An input's distribution function is interpolated between these scores.
_SCORES = np.linspace(-REACH, REACH, 4097)
# Stored numbers may differ by this much and mean the same, as another machine may round otherwise.
_ALIKE = 1e-7


class Levels(NamedTuple):
    """The `values` of a discrete input, in the order of its latent variable, and their `shares`."""

    values: tuple[float, ...]
    shares: tuple[float, ...]

    def at(self, probabilities: Array) -> Array:
        return np.array(self.values)[np.searchsorted(np.cumsum(self.shares)[:-1], probabilities)]


class Held(NamedTuple):
    """An input at a known `value`, and the `marginal` that it had."""

    marginal: Input
    value: float


@dataclass(frozen=True, eq=False)
class Copula:
    """Rows of probabilities have a column for every input of the box, and latent rows one for each of `axes`.

    Attributes:
        size: The number of rows that it was learnt from, if any.
        levels: By axis.
        held: By axis. The other inputs follow their distribution given these.
        replicate: What another sample of that size might have given, to be drawn from instead.
    """

    axes: tuple[int, ...]
    mixture: Mixture
    size: int | None = None
    levels: Mapping[int, Levels] = field(default_factory=dict)
    held: Mapping[int, Held] = field(default_factory=dict)
    replicate: Replicate | None = None

    @property
    def free(self) -> list[int]:
        return [axis for axis in self.axes if axis not in self.held]

    @property
    def is_held(self) -> Mask:
        """For each latent variable."""
        return np.isin(self.axes, list(self.held))

    def latent(self, probabilities: Array) -> Array:
        """From rows that are even in the unit cube."""
        rows = self._scores(probabilities)
        for axis, (low, high) in self._held_between.items():
            place = self.axes.index(axis)
            rows[:, place] = self.mixture.quantiles(
                place, scores_of(low + (high - low) * probabilities[:, axis])
            )
        return (self.replicate.mixture if self.replicate else self.mixture).completed(rows, self.is_held)

    def redrawn(self, latent: Array, is_kept: Mask, probabilities: Array, picks: Array) -> Array:
        """With the inputs that are not kept drawn anew, given the others. The last two arguments are even."""
        is_known = is_kept[list(self.axes)] | self.is_held
        return self.mixture.completed(
            np.where(is_known, latent, self._scores(probabilities)), is_known, picks
        )

    def placed(self, latent: Array, probabilities: Array) -> Array:
        """`probabilities`, with those of the `latent` variables in their columns."""
        probabilities, coupled = probabilities.copy(), self.mixture.below(latent)
        probabilities[:, self.axes] = self.replicate.reshaped(coupled) if self.replicate else coupled
        return probabilities

    def _scores(self, probabilities: Array) -> Array:
        from scipy.special import ndtri

        return np.asarray(np.clip(ndtri(probabilities[:, self.axes]), -_FARTHEST, _FARTHEST))

    @cached_property
    def _held_between(self) -> dict[int, tuple[float, float]]:
        return {axis: _between(*held, self.levels.get(axis)) for axis, held in self.held.items()}

    def holding(self, axis: int, item: Input, value: float) -> "Copula":
        """Given that the input `item` has this value."""
        if axis not in self.axes:
            return self
        marginal = self.held[axis].marginal if axis in self.held else item
        return dataclasses.replace(self, held={**self.held, axis: Held(marginal, value)})

    def releasing(self, axis: int) -> "Copula":
        """For an input that gets another distribution, and keeps its ranks."""
        return dataclasses.replace(
            self,
            levels={other: levels for other, levels in self.levels.items() if other != axis},
            held={other: held for other, held in self.held.items() if other != axis},
        )

    def moved(self, axes: Mapping[int, int]) -> "Copula | None":
        """For a box in which the inputs have these new `axes`. Those that have none are left out."""
        if not (places := [place for place, axis in enumerate(self.axes) if axis in axes]):
            return None
        return Copula(
            tuple(axes[self.axes[place]] for place in places),
            self.mixture.only(places),
            self.size,
            {axes[axis]: levels for axis, levels in self.levels.items() if axis in axes},
            {axes[axis]: held for axis, held in self.held.items() if axis in axes},
        )

    @cached_property
    def replicates(self) -> tuple[list["Copula"], float]:
        """What other samples might have given; and the factor by which they overstate the differences."""
        assert self.size is not None
        rows = min(self.size, max(MOST_ROWS, 2 * self.mixture.parameters))
        with one_blas_thread():
            others = replicates_of(self.mixture, rows)
        return [dataclasses.replace(self, replicate=other) for other in others], math.sqrt(self.size / rows)

    def rank_correlation(self, dim: int) -> Array:
        """Spearman's, between all `dim` inputs, of a copula with one component."""
        matrix, spreads = np.eye(dim), self.mixture.spreads[0]
        pearson = self.mixture.covariances[0] / np.outer(spreads, spreads)
        matrix[np.ix_(self.axes, self.axes)] = np.round(6 / math.pi * np.arcsin(pearson / 2), 12)
        return matrix

    def is_like(self, other: "Copula") -> bool:
        def facts(copula: Copula) -> tuple[Any, ...]:
            held = {axis: held.value for axis, held in copula.held.items()}
            return copula.axes, copula.size, copula.levels, held, copula.mixture.means.shape

        pairs = zip(self.mixture, other.mixture, strict=True)
        return facts(self) == facts(other) and all(np.allclose(a, b, 0, _ALIKE) for a, b in pairs)

    def to_json(self) -> dict[str, Any]:
        return {
            "axes": list(self.axes),
            **{name: part.tolist() for name, part in self.mixture._asdict().items()},
            "size": self.size,
            "levels": [[axis, list(values), list(shares)] for axis, (values, shares) in self.levels.items()],
            "held": [[axis, marginal.to_json(), value] for axis, (marginal, value) in self.held.items()],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], dim: int) -> "Copula":
        axes = tuple(checks.whole("an axis", axis, 0, dim - 1) for axis in stored["axes"])
        weights = checks.finite("its weights", stored["weights"]).reshape(-1)
        shape = (len(weights), len(axes))
        mixture = Mixture(
            weights,
            checks.finite("its means", stored["means"]).reshape(shape),
            checks.finite("its covariances", stored["covariances"]).reshape(*shape, len(axes)),
        )
        levels = {axis: Levels(_floats(values), _floats(shares)) for axis, values, shares in stored["levels"]}
        held = {
            axis: Held(input_from_json(marginal), checks.real("a held value", value))
            for axis, marginal, value in stored["held"]
        }
        is_sound = (
            len(set(axes)) == len(axes) > 0
            and {*levels, *held} <= set(axes)
            and all(len(values) == len(shares) > 0 for values, shares in levels.values())
            and weights.min() > 0
            and np.diagonal(mixture.covariances, axis1=1, axis2=2).min() > 0
            and np.linalg.eigvalsh(mixture.covariances).min() > -_ALIKE
        )
        if not is_sound:
            raise ValueError("the dependence of its inputs makes no sense")
        size = None if stored["size"] is None else checks.whole("a sample's size", stored["size"], 2)
        return cls(axes, mixture, size, levels, held)


def _floats(numbers: Sequence[float]) -> tuple[float, ...]:
    return tuple(checks.finite("its levels", numbers).tolist())


def _between(item: Input, value: float, levels: Levels | None) -> tuple[float, float]:
    """The probabilities of its distribution between which an input has this value."""
    if levels is None and item.count < math.inf:
        return (value - item.low) / item.count, (value - item.low + 1) / item.count
    if levels is None:
        unit = item.unit(np.clip([value], item.low, item.high))
        probability = float(below(np.interp(unit, item.drawn(below(_SCORES)), _SCORES))[0])
        return probability, probability
    if item.labels and value not in levels.values:
        # A label that no row had says nothing about the other inputs.
        return 0.0, 1.0
    nearest = int(np.argmin(np.abs(np.array(levels.values) - value)))
    return sum(levels.shares[:nearest]), sum(levels.shares[: nearest + 1])
