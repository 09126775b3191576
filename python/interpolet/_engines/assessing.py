"""Checks each part of a model on rows that it did not use, and calibrates its error bars by them."""

import numpy as np

from .._base.checks import Array, Indices
from .._kernels.carrier import Calibration, Checks
from .._learning.measuring import LeftOut, rms, widening_and_floor
from .._learning.outputs import Data
from .joined import Part
from .sampling import sobol_points

# The points at which error bars are averaged over the box.
_BOX_POINTS = 1024
# Checks lie among the rows, and cannot vouch for narrow error bars far from them. So those shrink to no
# less than this share of the posterior's.
_NARROWEST = 0.6


class Assessment:
    """Gathers the calibration and the checks, part by part.

    Args:
        over_box: Whether the error is meant over the whole box, and not at rows like the data's.
    """

    def __init__(self, data: Data, *, over_box: bool) -> None:
        self._data, self._over_box = data, over_box
        self.calibration = Calibration(*np.zeros((4, data.values.shape[1])))
        self._found: list[tuple[Indices, list[int], Array, Array]] = []

    def add_constant(self, output: int) -> None:
        """Its values are all its noise, or its rounding."""
        y, stated = self._data.columns([output])
        scatter = rms(y - y[0] - np.mean(y - y[0]))[0]
        self.calibration.noise[output] = 0 if stated is None else rms(stated)[0]
        floor = max(scatter, self.calibration.noise[output] / np.sqrt(len(y)))
        if len(self._data.sites(output)) < 2:
            # One point says nothing of the rest, except its order of size.
            floor = max(floor, float(np.abs(y).max())) or 1.0
        self.calibration.floor[output] = self.calibration.error[output] = floor

    def add(self, part: Part, found: LeftOut, *, plain: bool) -> None:
        """With `plain`, as for a user's kernel, the error bars stay the posterior's own."""
        data, outputs = self._data, part.outputs
        sites, (y, stated) = data.sites(outputs[0]), data.columns(outputs)
        misses = sites.means(part.scale.forward(y))[found.sites] - found.predicted
        widening, floor = widening_and_floor(misses, found, noise_is_known=stated is not None)
        noise = part.piece.noise() * (widening if stated is None and not plain else 1)

        predicted, std = part.to_user(found.predicted, noise), np.hypot(widening * found.std, floor)
        if self._over_box:
            error = self._box_error(part, widening, floor, noise)
        elif noise.any():
            error = rms(part.std_to_user(std, predicted))
        else:
            error = rms(sites.means(y)[found.sites] - predicted)
        widening = np.maximum(widening, _NARROWEST)
        if plain:
            widening, floor, std = np.ones(len(outputs)), np.zeros(len(outputs)), found.std
        for column, own in zip(self.calibration, (widening, floor, error, noise), strict=True):
            column[outputs] = own

        # Each site is checked by its first row.
        rows = np.flatnonzero(data.rows(outputs[0]))[
            np.unique(sites.of_row, return_index=True)[1][found.sites]
        ]
        expected = part.std_to_user(np.hypot(std, noise), predicted)
        if stated is not None and data.noise is not None:
            expected = np.hypot(part.std_to_user(std, predicted), data.noise[rows[:, None], outputs])
        self._found.append((rows, outputs, predicted, expected))

    def _box_error(self, part: Part, widening: Array, floor: Array, noise: Array) -> Array:
        unit = sobol_points(self._data.unit.shape[1], _BOX_POINTS, seed=1)
        std = np.hypot(widening * part.piece.std(unit), floor)
        return rms(part.std_to_user(std, part.to_user(part.piece.values(unit), noise)))

    def checks(self, points: Array) -> Checks | None:
        """`points` are the rows in the user's units."""
        if not self._found:
            return None
        rows = np.unique(np.concatenate([own for own, *_ in self._found])).astype(np.int64)
        predicted, std = np.full((2, len(rows), self._data.values.shape[1]), np.nan)
        for own, outputs, own_predicted, own_std in self._found:
            cells = np.searchsorted(rows, own)[:, None], outputs
            predicted[cells], std[cells] = own_predicted, own_std
        return Checks(points[rows], self._data.values[rows], predicted, std)
