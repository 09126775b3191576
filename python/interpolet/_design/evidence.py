"""A campaign's runs, as a question looks at them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._inputs.box import Box
from .._posterior.coarse import Coarse
from .._posterior.history import History, Role, State
from .._scattered.replicates import OFFSET
from .state import Problem

# A near replicate is compared with the slopes to the runs that lie at least this far away.
_FAR = 0.03
# It shows noise if it differs by this many times what the steepest of those explains,
_STEEPER = 30
# and by more than a printed result's rounding: this share of itself,
_PRINTED = 1e-5
# which is at most this share of the output's range.
_MOST_PRINTED = 1e-3
_FIRST_WEIGHT = 1000


@dataclass(frozen=True)
class Evidence:
    """The runs that have ended and are not forgotten, in order. Failed ones have NaN among their values.

    Attributes:
        points: In the user's units.
        unit: The same in the unit cube.
        stated: The standard deviation of each value's noise, if the user has stated any.
        pending: The unit coordinates of the runs that are under way.
        taken: Those of every run, whatever its state.
    """

    box: Box
    points: Array
    unit: Array
    values: Array
    roles: Indices
    stated: Array | None
    pending: Array
    pending_roles: Indices
    taken: Array
    coarse: Coarse | None = None

    @classmethod
    def of(cls, problem: Problem, history: History) -> Self:
        unit, is_pending = problem.box.to_unit(history.runs.points), history.where(State.PENDING)
        ended = history.take(rows := ~is_pending & ~history.where(State.FORGOTTEN))
        stated = problem.noise_of(ended)
        return cls(
            problem.box,
            ended.runs.points,
            unit[rows],
            ended.values,
            ended.runs.roles,
            None if stated is None else np.broadcast_to(stated, ended.values.shape),
            unit[is_pending],
            history.runs.roles[is_pending],
            unit,
            problem.coarse,
        )

    def coarsely(self, quantity: Callable[[Array, Array], Array]) -> Callable[[Array], Array] | None:
        """A `quantity` of points and their outputs, as the coarse model has it at unit coordinates."""
        if (coarse := self.coarse) is None:
            return None
        return lambda unit: quantity(self.box.from_unit(unit), coarse.mean(unit))

    def has(self, columns: list[int] | Indices) -> Mask:
        """Which runs gave all these outputs, and at least one."""
        is_missing = np.isnan(self.values)
        return np.asarray(~is_missing[:, columns].any(axis=1) & ~is_missing.all(axis=1))

    @cached_property
    def is_noisy(self) -> Mask:
        """By output: as stated, or else as most near replicates show. One alone may lie across a jump."""
        if self.stated is not None:
            return np.asarray(self.stated.any(axis=0))
        votes = np.zeros(self.values.shape[1])
        # A later pair counts a little more, which settles a tie.
        for weight, (first, second) in enumerate(self._pairs(), _FIRST_WEIGHT):
            distances = np.linalg.norm(self.unit - self.unit[first], axis=1)
            far = distances > _FAR
            changes = np.nan_to_num(np.abs(self.values - self.values[first]))
            if far.any():
                explained = _STEEPER * np.max(changes[far] / distances[far, None], axis=0) * distances[second]
                rounding = np.minimum(
                    _PRINTED * np.abs(self.values[first]), _MOST_PRINTED * changes.max(axis=0)
                )
                is_known = ~np.isnan(self.values[first] + self.values[second])
                votes += weight * is_known * np.where(changes[second] > explained + rounding, 1, -1)
        return votes > 0

    def _pairs(self) -> list[tuple[int, int]]:
        """Each near replicate with its run; and runs that the user has repeated."""
        pairs = []
        for row in np.flatnonzero(self.roles == Role.NEAR_REPLICATE).tolist():
            gaps = np.abs(self.unit[:row] - self.unit[row]).max(axis=1)
            pairs += [(first, row) for first in np.argsort(gaps)[:1].tolist() if gaps[first] < 2 * OFFSET]
        _, firsts, places = np.unique(self.unit, axis=0, return_index=True, return_inverse=True)
        repeats = np.flatnonzero(firsts[places.ravel()] != np.arange(len(self.unit)))[: self.box.dim + 4]
        return pairs + list(zip(firsts[places.ravel()][repeats].tolist(), repeats.tolist(), strict=True))
