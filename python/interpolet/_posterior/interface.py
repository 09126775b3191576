"""An engine turns observations and hyperparameters into a posterior. Nothing above asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from .. import _core
from .._base.checks import Array
from .._expansion.forms import Expansion
from .._expansion.place import Place
from .._grids.points import Arrays
from .._kernels.kernels import AnyKernel
from .calibration import Checks, HeldOut, Validation
from .observations import Observations
from .transforms import Transform

# The place of an output that has no hyperparameters.
CONSTANT = -1
# By input, in unit coordinates.
Periods: TypeAlias = Mapping[int, Sequence[float]]


class Hyperparameters(ABC):
    """All that turns an output's values into its posterior. It holds nothing about particular rows.

    Attributes:
        engine: The name of the engine that takes them.
        transferable: Whether they also serve other values than those that they were learnt on.
    """

    engine: ClassVar[str]
    transferable: ClassVar[bool] = True
    transform: Transform

    @property
    def are_only_kernels(self) -> bool:
        """Whether one kernel for each input says all."""
        return False

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        """`given` says whether the user gave the kernels. Whatever makes no sense raises."""


@dataclass(frozen=True)
class Selection:
    """The distinct `hyperparameters`, each output's place among them, and the outputs `tuned_on`."""

    hyperparameters: tuple[Hyperparameters, ...]
    places: tuple[int, ...]
    tuned_on: tuple[int, ...] = ()

    @classmethod
    def shared(cls, hyperparameters: Hyperparameters, outputs: int) -> Self:
        return cls((hyperparameters,), (0,) * outputs)

    def updated(self, outputs: Sequence[int], new: "Selection") -> "Selection":
        """With the `new` selection of these outputs."""
        places, everything = list(self.places), self.hyperparameters + new.hyperparameters
        for output, place in zip(outputs, new.places, strict=True):
            places[output] = CONSTANT if place == CONSTANT else len(self.hyperparameters) + place
        used = sorted(set(places) - {CONSTANT})
        return Selection(
            tuple(everything[place] for place in used),
            tuple(CONSTANT if place == CONSTANT else used.index(place) for place in places),
            tuple(sorted(set(self.tuned_on) - set(outputs) | {outputs[at] for at in new.tuned_on})),
        )

    def outputs_at(self, place: int) -> list[int]:
        return [output for output, other in enumerate(self.places) if other == place]


@dataclass(frozen=True)
class Settings:
    """What the user has asked of every engine.

    Attributes:
        kernels: One for each input; none to learn them.
        tick: Is called after each piece of work.
        groups: How many posteriors share the memory.
        periods: `None` to find them.
    """

    kernels: tuple[AnyKernel, ...] = ()
    tol: float = 1e-8
    tick: Callable[[], None] = lambda: None
    groups: int = 1
    periods: Periods | None = None


class Moments(ABC):
    """The integrals of a model of k outputs and n independent inputs."""

    @abstractmethod
    def mean(self, tilts: Sequence[float]) -> Array:
        """Each output's mean, where input i's density gains a factor like exp(tilts[i] × u)."""

    @abstractmethod
    def variance(self) -> Array:
        """Each output's."""

    @abstractmethod
    def sobol(self) -> tuple[Array, Array]:
        """The first-order and the total indices, each of shape (k, n)."""

    @abstractmethod
    def interactions(self) -> Array:
        """The second-order indices, of shape (k, n, n)."""

    @abstractmethod
    def effect(self, axis: int, unit: Array) -> Array:
        """The means with one input held at each of m unit coordinates, of shape (m, k)."""


class Lookahead(ABC):
    """The covariance, at amplitude one, that is left once some pending runs finish. It needs no results.

    Attributes:
        noise: The variance of a new run's.
    """

    noise: float

    @abstractmethod
    def covariance(self, x: Array) -> Array: ...

    @abstractmethod
    def with_pending(self, x: Array) -> "Lookahead": ...


class Posterior(ABC):
    """The distribution of k outputs on the unit cube, on their transformed scale. Queries have shape (m, n).

    The extension does the predicting. An engine's subclass builds that, and says what else it knows.

    Attributes:
        hyperparameters: With what conditioning has settled.
        kernels: One for each input: those in use, or a summary.
        needs_calibration: Whether held-out runs are to correct its error bars.
        limited: Whether an approximation limits its accuracy, more than the data do.
    """

    hyperparameters: Hyperparameters
    kernels: tuple[AnyKernel, ...]
    outputs: int
    needs_calibration: bool = False
    limited: bool = False

    @property
    @abstractmethod
    def core(self) -> _core.Posterior: ...

    @property
    def core_of_mean(self) -> _core.Posterior:
        """One that need not have its variance right, if that takes much work."""
        return self.core

    def mean(self, x: Array) -> Array:
        return self.core_of_mean.mean(x).reshape(len(x), self.outputs)

    def std(self, x: Array) -> Array:
        return self.core.std(x).reshape(len(x), self.outputs)

    @abstractmethod
    def values(self) -> Array:
        """Those that it was conditioned on, a row for each site."""

    @abstractmethod
    def amplitude(self) -> Array:
        """The likeliest factor on the kernel's standard deviation, for each output."""

    @abstractmethod
    def log_likelihood(self) -> Array:
        """The logarithm of the density of `values`, at that amplitude."""

    def noise(self) -> Array:
        """The standard deviation of each output's noise, as an RMS over the runs."""
        return np.zeros(self.outputs)

    def metric(self) -> Array | float:
        """For each input, how fast the function changes along it."""
        return 1.0

    def cross_validate(self) -> HeldOut:
        """With its hyperparameters held. A posterior that steers scattered runs has this."""
        raise NotImplementedError

    def error_estimate(self) -> Array:
        """Each output's RMS error. It must have this unless its engine can `validate` it."""
        raise NotImplementedError

    def checks(self) -> Checks | None:
        """Those behind its own `error_estimate`."""
        return None

    def lookahead(self, pending: Array) -> Lookahead:
        """A posterior that steers scattered runs has this."""
        raise NotImplementedError

    def moments(self) -> Moments | None:
        """For uniform unit coordinates, if there are formulas."""
        return None

    @abstractmethod
    def expansion(self, place: Place) -> Expansion:
        """Its mean there. No kernel is a Python function. One that is too large may raise early."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """All that the Rust crate needs to build it, as JSON with arrays among it."""

    def coefficients(self) -> Arrays:
        """As `Observations.derived`, what can take the place of very many values. Lattices have this."""
        raise NotImplementedError


H = TypeVar("H", bound=Hyperparameters)


class Engine(ABC, Generic[H]):
    """A way to fit."""

    hyperparameters: ClassVar[type[Hyperparameters]]

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def suits(self, data: Observations) -> bool: ...

    @abstractmethod
    def learn(self, data: Observations, start: Mapping[int, H] | None = None) -> Selection:
        """`start` has those of fewer runs, by output."""

    def groups(self, data: Observations, hyper: H, outputs: list[int]) -> list[list[int]]:
        """The outputs that can share a posterior."""
        return data.alike(outputs, hyper.transform)

    @abstractmethod
    def condition(self, data: Observations, hyper: H, outputs: list[int]) -> Posterior:
        """For one of those groups."""

    def validate(
        self, data: Observations, posterior: Posterior, outputs: list[int], tuned: Sequence[int]
    ) -> Validation | None:
        """For calibration. The hyperparameters were `tuned` on those of the posterior's columns."""
        return None

    def row_predictions(self, data: Observations, posterior: Posterior, outputs: list[int]) -> HeldOut | None:
        """At every row that the outputs have, each made without that row as far as the engine can."""
        return None

    def retuned(self, data: Observations, output: int, start: H) -> Hyperparameters:
        """For observations that have changed a little, as in the weights of their rows."""
        return start
