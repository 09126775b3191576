"""Observations as a Gaussian process takes them: merged into sites, and standardised."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from .._posterior.observations import Observations
from .._posterior.transforms import Transform
from .sites import SAME_POINT, Merging, Sample, Sites

# Exact values at one point may differ by this share of the largest.
_AGREEMENT = 1e-10


class DisagreementError(ValueError):
    """Two `rows` of one `output` that cannot both be exact."""

    def __init__(self, message: str, rows: tuple[int, int] = (0, 0), output: int = 0) -> None:
        super().__init__(message)
        self.rows, self.output = rows, output


class Rows:
    """Near repeats are merged only in the user's own rows, and not under a kernel that was `given`."""

    def __init__(self, data: Observations, *, given: bool) -> None:
        self.data = data
        self._merging = Merging.REPEATS if given or data.designed else Merging.NEAR_REPEATS

    def without_noise(self) -> "Rows":
        """As if none were stated."""
        rows = copy.copy(self)
        rows.data = dataclasses.replace(self.data, noise=None)
        return rows

    def sites(self, output: int) -> Sites:
        data, rows = self.data, self.data.rows(output)
        if (key := (self._merging, np.packbits(rows).tobytes())) not in data.memo:
            data.memo[key] = Sites.of(data.points.unit[rows], data.values[rows], self._merging)
        sites: Sites = data.memo[key]
        return sites

    def sample(self, outputs: Sequence[int], transform: Transform, *, centred: bool = True) -> Sample:
        return Sample.of(self.sites(outputs[0]), *self.data.columns(outputs), transform, centred=centred)

    def check_repeats(self, output: int) -> None:
        """Raises if two exact values at one point disagree."""
        sites, (y, noise) = self.sites(output), self.data.columns([output])
        if noise is None or len(sites) == len(y):
            return
        rows, exact = np.flatnonzero(self.data.rows(output)), np.flatnonzero(noise[:, 0] == 0)
        unit, y = self.data.points.unit[rows], y[:, 0]
        exact = exact[np.lexsort((*unit[exact].T, sites.of_row[exact]))]
        first, second = exact[:-1], exact[1:]
        is_same = np.abs(unit[first] - unit[second]).max(axis=1, initial=0) <= SAME_POINT
        differs = np.abs(y[first] - y[second]) > _AGREEMENT * np.abs(y).max()
        if len(clashes := np.flatnonzero(is_same & differs)):
            a, b = first[clashes[0]], second[clashes[0]]
            message = (
                f"rows {rows[a]} and {rows[b]} have the same inputs, but output {output} is {float(y[a])!r} "
                f"and {float(y[b])!r}, which noise=0 forbids; leave noise out, and it is learnt"
            )
            raise DisagreementError(message, (int(rows[a]), int(rows[b])), output)
