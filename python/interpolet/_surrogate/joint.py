"""What a model says of several points at once."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._answers.draws import draws_of
from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .._inputs.box import Queries
from .assumed import AssumedInputs

# About the most copies of a covariance matrix, or of the draws, that are held at once.
_JOINT_COPIES = 4


class JointPredictions(AssumedInputs):
    """The part of `Surrogate` that gives covariances and draws."""

    def covariance(
        self, x: ArrayLike, z: ArrayLike | None = None, *, output: int | str | None = None
    ) -> Array:
        """The covariance of the function, without its noise, between two sets of points.

        Args:
            x: Points, as for calling the model.
            z: Other points; by default `x`. The diagonal is then `std(x)` squared.
            output: One output, by name or index; by default all. They count as independent.

        Returns:
            Of shape (m, m′), or (k, m, m′) for k outputs. A single point has no axis.

        Raises:
            ValueError: As for calling the model, or for an unknown output.
            MemoryError: If the matrix would not fit.
        """
        left, (columns, shape) = self._queries(x, "raise"), self._outputs.chosen(output)
        right = left if z is None else self._queries(z, "raise")
        entries = len(left.unit) * len(right.unit)
        require_memory(8 * (_JOINT_COPIES + len(columns)) * entries, f"a covariance of {entries:,} entries")
        matrices = np.array(
            [self._fitted.core.covariance(left.unit, right.unit, column) for column in columns]
        )
        matrices = matrices.reshape(len(columns), len(left.unit), len(right.unit))
        if z is None:
            matrices = matrices / 2 + matrices.swapaxes(1, 2) / 2
        shaped: Array = matrices.reshape(shape + left.shape + right.shape)[()]
        return shaped

    def sample(
        self, x: ArrayLike, size: int = 1, rng: Any = None, *, output: int | str | None = None
    ) -> Array:
        """Joint draws of the function, without its noise, which have the model's mean and `covariance`.

        They are normal; or lognormal, if the output was fitted on a logarithmic scale. Beyond 3,000 points
        the time grows linearly, and the covariance is approximate.

        Args:
            x: Points, as for calling the model.
            size: The number of draws.
            rng: A seed or a NumPy generator.
            output: As for `covariance`.

        Returns:
            A first axis of `size`, and then the shape of `model(x)`; for one `output`, (size, m).

        Raises:
            ValueError: As for `covariance`.
            MemoryError: If the draws would not fit.
        """
        queries, (columns, shape) = self._queries(x, "raise"), self._outputs.chosen(output)
        size, rng, unit = checks.whole("size", size), np.random.default_rng(rng), queries.unit
        require_memory(
            8 * (_JOINT_COPIES + len(columns)) * size * len(unit), f"{size:,} draws at {len(unit):,} points"
        )
        draws = np.empty((size, len(unit), len(columns)))
        for place, column in enumerate(columns if draws.size else ()):
            draws[..., place] = draws_of(self._fitted, column, unit, size, rng)
        return draws.reshape((size, *queries.shape, *shape))

    def _queries(self, x: ArrayLike, outside: str) -> Queries:
        return self._box.queries(x, self.grid.levels, outside)
