"""The engine for the runs on a lattice."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from .._base.checks import Array
from .._errors import PrecisionError
from .._grids.adaptive import AdaptiveLattice, checked_positions
from .._grids.lattices import Lattice
from .._grids.nodes import END
from .._posterior.interface import Engine, Selection
from .._posterior.observations import Observations
from .._posterior.transforms import Transform, unwarp
from .hyperparameters import GridHyperparameters
from .posterior import GridPosterior
from .selection import SMOOTHNESS, choose_kernels

# A row counts as lying on its node within this distance, which narrow bounds may need.
_ON_NODE = 1e-3
# In a campaign, chosen kernels that cannot meet the tolerance get one this many times larger.
_LOOSENING = 100
# It never exceeds this.
_LOOSEST = 0.5


class SparseEngine(Engine[GridHyperparameters]):
    hyperparameters = GridHyperparameters

    def suits(self, data: Observations) -> bool:
        return isinstance(data.points, Lattice)

    def learn(self, data: Observations, start: Mapping[int, GridHyperparameters] | None = None) -> Selection:
        plain = GridHyperparameters(None, self.settings.tol)
        return Selection.shared(self.with_kernels(data, plain, list(range(data.outputs))), data.outputs)

    def with_kernels(
        self, data: Observations, hyper: GridHyperparameters, outputs: list[int]
    ) -> GridHyperparameters:
        """With the likeliest ones for these outputs, unless the user gave some."""
        if self.settings.kernels:
            return hyper
        return dataclasses.replace(
            hyper, kernels=choose_kernels(*_on_lattice(data, hyper, outputs), hyper.tol)
        )

    def groups(self, data: Observations, hyper: GridHyperparameters, outputs: list[int]) -> list[list[int]]:
        """A lattice has no holes, and may be too large to look through."""
        return [outputs] if self.suits(data) else super().groups(data, hyper, outputs)

    def condition(self, data: Observations, hyper: GridHyperparameters, outputs: list[int]) -> GridPosterior:
        """Chosen kernels that cannot meet the tolerance on these very values give way to rougher ones."""
        lattice, z = _on_lattice(data, hyper, outputs)
        is_whole = z is data.values
        ranges = data.ranges if is_whole else lattice.checked_values(z)[1]
        while True:
            try:
                return GridPosterior(
                    lattice,
                    z,
                    ranges,
                    hyper,
                    self.settings.kernels,
                    data.derived,
                    in_place=is_whole and data.expendable,
                )
            except PrecisionError:
                if hyper.kernels is None or not len(z):
                    raise
                tol, smoothest = hyper.tol, max(kernel.nu for kernel in hyper.kernels) - 1
                if smoothest < SMOOTHNESS[0]:
                    if hyper.are_only_kernels or tol >= _LOOSEST:
                        raise
                    tol, smoothest = min(tol * _LOOSENING, _LOOSEST), SMOOTHNESS[-1]
                hyper = dataclasses.replace(
                    hyper, kernels=choose_kernels(lattice, z, tol, smoothest), tol=tol
                )


def _on_lattice(data: Observations, hyper: GridHyperparameters, outputs: list[int]) -> tuple[Lattice, Array]:
    """The lattice of these outputs' runs, and their transformed values."""
    is_whole = len(outputs) == data.outputs and hyper.transform is Transform.IDENTITY
    if isinstance(data.points, Lattice):
        return data.points, data.values if is_whole else hyper.transform.forward(
            data.values.take(outputs, axis=1)
        )
    positions, unit = data.positions, data.points.unit
    if positions is not None and positions.shape == unit.shape and hyper.warpings:
        is_on = data.is_on_lattice
        if (
            is_on.any()
            and np.abs(unwarp(positions[is_on] / END, hyper.warpings) - unit[is_on]).max() <= _ON_NODE
        ):
            rows = np.flatnonzero(is_on & data.rows(outputs[0]))
            lattice = AdaptiveLattice(data.box, checked_positions(positions[rows], data.box.dim))
            return lattice, hyper.transform.forward(data.values[np.ix_(rows, np.array(outputs))])
    raise ValueError("kernel was learnt on the points of another model; leave it out to learn anew")
