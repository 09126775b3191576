"""The valleys among a campaign's runs, and which of them local steps have exhausted."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.checks import Array, Indices
from .evidence import Evidence

# A run is a valley's lowest if no better one lies in a ball with this share of the volume that each run has
# to
# itself (Rinnooy Kan and Timmer, 1987).
_BALL = 0.5
# The best run has left an exhausted place once it is this far from it along some input.
_MOVED = 1e-3
# Any other run must be this far.
_ELSEWHERE = 0.1
# The best valley is tried again when the runs have grown by this factor. Its emulators may have been too
# sure.
_REVISIT_GROWTH = 1.2
# Runs form a cluster within this distance for each input, as an RMS.
_CLUSTER = 0.06


class Valleys:
    """Rows are those of the evidence.

    Args:
        order: The runs that worked, best first.
        memory: It keeps the exhausted places there, each with the number of runs at that time.

    Attributes:
        dim: The number of inputs that vary.
    """

    def __init__(self, evidence: Evidence, order: Indices, memory: dict[str, Any]) -> None:
        self._unit, self._labels, self._order, self._memory = (
            evidence.unit,
            evidence.box.label_counts,
            order,
            memory,
        )
        self._ranks = np.full(len(self._unit), len(self._unit))
        self._ranks[order] = np.arange(len(order))
        self.dim = max(int(np.count_nonzero(np.ptp(self._unit, axis=0))), 1)
        log_volume = math.log(_BALL / len(self._unit)) + math.lgamma(1 + self.dim / 2)
        self._radius = math.exp(log_volume / self.dim) / math.sqrt(math.pi)

    def distances(self, row: int) -> Array:
        """Any two labels lie one apart."""
        gaps = np.abs(self._unit - self._unit[row])
        return np.asarray(np.linalg.norm(np.where(self._labels, gaps > 0, gaps), axis=1))

    def is_lowest(self, row: int) -> bool:
        return not np.any((self.distances(row) < self._radius) & (self._ranks < self._ranks[row]))

    def open_ones(self) -> Iterator[int]:
        """The lowest run of each valley that is not exhausted, best first."""
        return (row for row in self._order.tolist() if self.is_lowest(row) and not self.is_exhausted(row))

    def exhaust(self, row: int) -> None:
        self._memory["exhausted"] = [
            *self._memory.get("exhausted", []),
            [self._unit[row].tolist(), len(self._unit)],
        ]

    def times_exhausted(self, row: int, reach: float = _MOVED) -> list[int]:
        """The numbers of runs at which a place within `reach` of it was."""
        places = self._memory.get("exhausted", [])
        return [runs for place, runs in places if np.abs(self._unit[row] - place).max() < reach]

    def is_exhausted(self, row: int) -> bool:
        if row != self._order[0]:
            return bool(self.times_exhausted(row, _ELSEWHERE))
        return len(self._unit) < _REVISIT_GROWTH * max(self.times_exhausted(row), default=0)

    def thinned(self, rows: Indices) -> Indices:
        """With only the best of each cluster."""
        is_hidden = np.zeros(len(self._unit), bool)
        for row in rows[np.argsort(self._ranks[rows], kind="stable")].tolist():
            if not is_hidden[row]:
                is_hidden |= self.distances(row) < _CLUSTER * math.sqrt(self.dim)
                is_hidden[row] = False
        return np.asarray(rows[~is_hidden[rows]])
