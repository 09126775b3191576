"""What runs a batch of points, and what becomes of each run."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices


class Outcome(NamedTuple):
    """What became of some rows of a batch. Failed rows come one at a time, and may have some values.

    Attributes:
        gradients: By row, output and input, if the simulator gives them.
    """

    rows: Indices
    values: Array | None
    message: str = ""
    exit_status: int | None = None
    cause: BaseException | None = None
    gradients: Array | None = None

    @property
    def failed(self) -> bool:
        return self.values is None or not np.isfinite(self.values).all()


class Simulator(ABC):
    """Runs batches of points. Once `stopping` is set it starts no more, and only reports those under way.

    Attributes:
        outputs: The shape of one point's result, once that is known.
        names: The outputs' names, if the study or the function's result has any.
    """

    outputs: tuple[int, ...] | None = None
    names: Sequence[str] | None = None
    stopping = False

    @abstractmethod
    def run(self, ids: Indices, points: Array) -> Generator[Outcome, None, None]: ...
