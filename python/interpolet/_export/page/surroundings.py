"""How a point lies among the runs. bars.js computes the same."""

import math

import numpy as np

from ..._base.checks import Array
from ..._inputs.box import Box
from .kriging import Kriging
from .probes import Probes

# The runs whose distances count.
NEAREST = 4
# Added to a squared distance, so that its logarithm is finite at a run.
SOFTENING = 1e-10
_BATCH = 256  # points whose distances are held at once


class Surroundings:
    """How a point lies among the `runs`, with distances in which each input has its weight in `metric`."""

    def __init__(self, box: Box, runs: Array, metric: Array, kriging: Kriging | None) -> None:
        self.kriging = kriging
        self._box, self.metric, self.centre = box, metric, runs.mean(axis=0)
        self._runs = self._embedded(runs)

    def _embedded(self, unit: Array) -> Array:
        """Any two labels are equally far apart."""
        parts = [
            weight * (np.eye(labels)[np.rint(u * (labels - 1)).astype(np.int64)] / math.sqrt(2))
            if labels
            else weight * u[:, None]
            for u, weight, labels in zip(unit.T, self.metric, self._box.label_counts, strict=True)
        ]
        return np.hstack(parts)

    def variables(self, probes: Probes) -> Array:
        """The coordinates, three distances, the risk of failing, and the logarithm of the kriging variance.

        The distances are to the nearest run and the nearest few, as ln d²; and to the centre of all runs.
        """
        squares = self._nearest_squares(self._embedded(probes.unit))
        outward = np.sum((self.metric * (probes.unit - self.centre)) ** 2, axis=1)
        distances = np.c_[squares.min(axis=1), squares.mean(axis=1)]
        left = self.kriging.log_variances(probes.unit) if self.kriging else np.zeros(len(outward))
        return np.column_stack(
            [probes.unit, np.log(distances + SOFTENING), np.sqrt(outward), probes.risk, left]
        )

    def _nearest_squares(self, points: Array) -> Array:
        count, lengths, squares = min(NEAREST, len(self._runs)), np.sum(self._runs**2, axis=1), []
        for batch in np.array_split(points, math.ceil(len(points) / _BATCH)):
            nearest = np.partition(lengths - 2 * batch @ self._runs.T, count - 1, axis=1)[:, :count]
            squares.append(nearest + np.sum(batch**2, axis=1, keepdims=True))
        return np.asarray(np.maximum(np.concatenate(squares), 0))
