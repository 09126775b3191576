"""Observations as a Gaussian process takes them: merged into sites, and standardised."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from .._posterior.calibration import HeldOut
from .._posterior.layout import Layout
from .._posterior.observations import Observations, is_constant
from .._posterior.transforms import Transform
from .sites import SAME_POINT, Merging, Sample, Sites

# Exact values at one point may differ by this share of the largest.
_AGREEMENT = 1e-10
# Rows that span this much of an input are more than one site.
_SURELY_APART = 0.5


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

    def sites(self, *outputs: int) -> Sites:
        """Of the rows that have any of the outputs."""
        data, rows = self.data, self.data.rows(*outputs)
        if (key := (self._merging, np.packbits(rows).tobytes())) not in data.memo:
            data.memo[key] = Sites.of(data.points.unit[rows], data.values[rows], self._merging)
        sites: Sites = data.memo[key]
        return sites

    def varies(self, output: int) -> bool:
        """Whether it has two sites, and values that differ."""
        unit = self.data.points.unit[self.data.rows(output)]
        has_sites = np.ptp(unit, axis=0).max() > _SURELY_APART or len(self.sites(output)) > 1
        return bool(has_sites) and not is_constant(self.data.column(output))

    def layout(self, outputs: Sequence[int]) -> Layout:
        """Of those sites."""
        data, rows, sites = self.data, self.data.rows(*outputs), self.sites(*outputs)
        if (key := (Layout, self._merging, np.packbits(rows).tobytes())) not in data.memo:
            stated = None if data.groups is None else data.groups[rows][sites.first_rows]
            # The mean of a site's rows may be off their level by rounding.
            unit = data.points.unit[rows][sites.first_rows]
            data.memo[key] = Layout.of(unit, data.box, stated, designed=data.designed)
        layout: Layout = data.memo[key]
        return layout

    def sample(self, outputs: Sequence[int], transform: Transform, *, centred: bool = True) -> Sample:
        """A hole has its output's median."""
        (y, noise), variances = self.data.columns(outputs), self.data.relative_variances(outputs)
        if (holes := np.isnan(y)).any():
            y = np.where(holes, np.nanmedian(y, axis=0), y)
        return Sample.of(self.sites(*outputs), y, noise, transform, centred=centred, variances=variances)

    def by_row(self, held: HeldOut, outputs: Sequence[int], transform: Transform) -> HeldOut:
        """From predictions at all sites, those at the rows, whose places are then its `sites`."""
        rows, sites = np.flatnonzero(self.data.rows(*outputs)), self.sites(*outputs)
        observed = transform.forward(self.data.columns(outputs)[0])
        noise = held.noise * np.sqrt(sites.counts[:, None])
        return HeldOut(
            rows,
            held.unit[sites.of_row],
            observed,
            *(part[sites.of_row] for part in (held.predicted, held.std, noise)),
        )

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
