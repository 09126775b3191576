"""The runs of a campaign: where they lie, why they were chosen, and what came of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array, Indices, Mask
from .._grids.adaptive import checked_positions
from .._grids.nodes import Positions

# The position of a point that is on no lattice.
OFF_LATTICE = -1


class Design(Enum):
    """How points are chosen."""

    AUTO = "auto"
    SCATTERED = "scattered"
    GRID = "grid"


class Role(IntEnum):
    """Why a point was run. Files hold these numbers."""

    GRID = 0
    # Where it most reduced the variance.
    CHOSEN = 1
    # Spread evenly whatever the results, so that it is a fair check.
    EVEN = 2
    # Beside another run, to show noise.
    NEAR_REPLICATE = 3
    # The user brought it.
    ADDED = 4
    # Where it best served a question.
    AIMED = 5
    # The same among the runs near one optimum.
    LOCAL = 6


class State(IntEnum):
    PENDING = 0
    FINISHED = 1
    # It may still have given some of its outputs.
    FAILED = 2
    FORGOTTEN = 3


class Planned(NamedTuple):
    """Points in the user's units, with their positions on the lattice and their roles."""

    points: Array
    positions: Positions
    roles: Indices

    @classmethod
    def off_lattice(cls, points: Array, role: Role) -> "Planned":
        return cls(points, np.full(points.shape, OFF_LATTICE, np.int32), np.full(len(points), int(role)))

    @classmethod
    def on_lattice(cls, points: Array, positions: Positions) -> "Planned":
        return cls(points, positions, np.full(len(points), int(Role.GRID)))

    @classmethod
    def nothing(cls, dim: int) -> "Planned":
        return cls.off_lattice(np.empty((0, dim)), Role.EVEN)

    @classmethod
    def join(cls, parts: Sequence["Planned"]) -> "Planned":
        points, positions, roles = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(points, positions, roles)

    @classmethod
    def from_table(cls, table: Array) -> "Planned":
        """The inverse of `as_table`."""
        points, positions = np.hsplit(checks.finite("its runs", table)[:, :-1], 2)
        planned = cls(points.copy(), positions.astype(np.int32), table[:, -1].astype(np.int64))
        checked_positions(positions[planned.is_on_lattice].astype(np.int32), points.shape[1])
        return planned

    def as_table(self) -> Array:
        """For files: a row for each point, of its coordinates, its position and its role."""
        return np.column_stack(self)

    @property
    def size(self) -> int:
        return len(self.points)

    @property
    def is_on_lattice(self) -> Mask:
        return np.asarray(self.positions[:, 0] != OFF_LATTICE)

    def take(self, rows: Indices | Mask | slice) -> "Planned":
        return Planned(self.points[rows], self.positions[rows], self.roles[rows])


class History(NamedTuple):
    """Runs in the order in which they were asked for. Values are NaN where there is no result.

    Attributes:
        noise: The standard deviation of each value; NaN where the run has none of its own.
    """

    runs: Planned
    values: Array
    states: Indices
    noise: Array

    @classmethod
    def of(cls, runs: Planned, values: Array, state: State) -> "History":
        return cls(runs, values, np.full(runs.size, int(state)), np.full(values.shape, np.nan))

    def then(self, later: "History") -> "History":
        columns = (np.concatenate(pair) for pair in zip(self[1:], later[1:], strict=True))
        return History(Planned.join([self.runs, later.runs]), *columns)

    def with_runs(self, runs: Planned, state: State) -> "History":
        """With more runs that have no result."""
        return self.then(History.of(runs, np.full((runs.size, self.values.shape[1]), np.nan), state))

    @property
    def size(self) -> int:
        return self.runs.size

    def where(self, state: State) -> Mask:
        return np.asarray(self.states == state)

    @property
    def usable(self) -> Mask:
        """The runs that gave at least one output, and are not forgotten."""
        return np.asarray(~np.isnan(self.values).all(axis=1) & ~self.where(State.FORGOTTEN))

    def take(self, rows: Indices | Mask | slice) -> "History":
        return History(self.runs.take(rows), self.values[rows], self.states[rows], self.noise[rows])


@dataclass(frozen=True)
class Progress:
    """Where a design stands: all that it needs besides the runs, to go on as if it had never stopped.

    Attributes:
        state: What planning has learnt and decided, as JSON.
        queue: Points that are planned, and not yet asked for.
    """

    state: dict[str, Any] = field(default_factory=dict)
    queue: Planned | None = None


class Record(NamedTuple):
    """What a model keeps of its campaign."""

    design: Design
    history: History
    progress: Progress


def failure_risk(worked: Array, failed: Array) -> _core.FailureRisk:
    """From the unit coordinates of those runs."""
    return _core.FailureRisk(failed.shape[1], np.ascontiguousarray(worked), np.ascontiguousarray(failed))
