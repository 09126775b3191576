"""A goal says where the next runs go, and how much is left to do."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ..._posterior.history import History, Planned
from ..._surrogate.model import Surrogate
from ..state import DesignState, Problem
from ..stopping import Stopping


class Results(NamedTuple):
    """A campaign at one moment. Its `model` is fitted when it is first called for."""

    problem: Problem
    history: History
    state: DesignState
    model: Callable[[], Surrogate]


@dataclass(frozen=True)
class Goal(ABC):
    """A study stores its `name` and its fields, which are JSON."""

    name: ClassVar[str]

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name} | dataclasses.asdict(self)

    @abstractmethod
    def check(self, problem: Problem) -> None:
        """Raises if it makes no sense for these inputs, and for these outputs as far as they are known."""

    @abstractmethod
    def plan(self, problem: Problem, history: History, state: DesignState) -> tuple[Planned, DesignState]:
        """The next batch, and the state after it. It is empty only if there is no new point.

        It is a pure function, and its size does not depend on any budget, which only cuts it short. So a
        campaign takes the same course whoever runs it, and wherever it is resumed.
        """

    @abstractmethod
    def remaining(self, results: Results) -> tuple[float, int]:
        """What `rtol` is compared with, and the number of checks behind that."""

    @abstractmethod
    def estimate(self, state: DesignState, runs: int) -> float | None:
        """Planning's own figure for that, which costs nothing."""

    @abstractmethod
    def stopping(self, problem: Problem, rtol: float, *, may_give_up: bool) -> Stopping: ...
