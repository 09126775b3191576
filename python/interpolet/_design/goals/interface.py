"""A goal says what a run is worth, and how much is left to do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from ..._base.checks import Array
from ..._fitting.model import FittedModel
from ..._posterior.history import History
from ..._posterior.interface import Posterior


class AcquisitionModel(NamedTuple):
    """One output's posterior, and its standard deviation over the runs in the user's units."""

    output: int
    posterior: Posterior
    spread: float


class Ranking(ABC):
    """The worth of a run at each of some candidates, as they are taken one by one."""

    @abstractmethod
    def scores(self) -> Array:
        """By model and candidate."""

    @abstractmethod
    def take(self, candidate: int) -> None: ...


class Acquisition(ABC):
    @abstractmethod
    def among(self, candidates: Array, weights: Array) -> Ranking:
        """`weights` says for each model how much each candidate's surroundings count."""

    @abstractmethod
    def with_pending(self, x: Array) -> "Acquisition":
        """Once runs at these points have been asked for."""


class Goal(ABC):
    """A frozen dataclass. A study stores its `name` and its fields.

    Attributes:
        may_use_grid: Whether an automatic design may switch to a sparse grid.
    """

    name: ClassVar[str]
    may_use_grid: ClassVar[bool] = False

    @abstractmethod
    def acquisition(self, models: Sequence[AcquisitionModel], pending: Array) -> Acquisition: ...

    @abstractmethod
    def remaining(self, model: FittedModel, history: History) -> float:
        """What `rtol` is compared with."""
