"""What a run is worth to a design that covers the whole box."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from .._base.checks import Array, Indices
from .._posterior.interface import Posterior


class AcquisitionModel(NamedTuple):
    """One output's posterior, and its standard deviation over the runs in the user's units."""

    output: int
    posterior: Posterior
    spread: float


class Ranking(ABC):
    """The worth of a run at each of some candidates, as they are taken one by one."""

    @abstractmethod
    def scores(self, candidates: Indices) -> Array:
        """By model, for these ascending ones."""

    @abstractmethod
    def take(self, candidate: int) -> None: ...


class Acquisition(ABC):
    @abstractmethod
    def among(self, candidates: Array, weights: Array) -> Ranking:
        """`weights` says for each model how much each candidate's surroundings count."""

    @abstractmethod
    def with_pending(self, x: Array) -> "Acquisition":
        """Once runs at these points have been asked for."""


# Makes one from the models and the pending points.
Acquire: TypeAlias = Callable[[Sequence[AcquisitionModel], Array], Acquisition]
