"""Rows merged into sites, in an order that does not depend on how they came."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from .._base.checks import Array, Indices
from .._posterior.transforms import Transform, skew_of, warp

# Rows nearly repeat each other within the distance at which a row has a neighbour with this probability.
_NEIGHBOUR_PROBABILITY = 0.02
# That distance is at most this. Merging rows into their mean errs by about its square.
_FARTHEST = 5e-3
# Their outputs must also agree, to this many spreads times that distance.
_SLOPE = 10
# The ball around a cluster may hold this many times its own rows, since clusters can overlap.
_OVERLAPPING = 3
# At most this many outputs are compared.
_COMPARED = 3
# An input with this much skew is a sweep over decades, and its rows are near each other by their ratio.
_DECADES = 7
# Rows closer than this are at the same point, but for rounding.
SAME_POINT = 1e-12
# No function is taken to change by more than this many times its spread across the box. Rows that
# differ by more show noise.
_STEEPEST = 100
# Values at one site that agree to this share of the spread are copies, perhaps with fewer digits.
_COPY = 1e-5
# Noise whose variance is beyond these multiples of the output's counts as that much.
_NOISE_RANGE = (1e-40, 1e20)


class Merging(Enum):
    """Which rows count as one site."""

    REPEATS = "repeats"
    NEAR_REPEATS = "near repeats"


@dataclass
class Sites:
    """Distinct points. Any first few of them are a fair sample.

    Attributes:
        of_row: The site of each row.
        unit: The sites' coordinates: the mean of their rows'.
        strays: Each row's distance from its site.
    """

    of_row: Indices
    unit: Array
    strays: Array

    @classmethod
    def of(cls, unit: Array, values: Array, merging: Merging) -> "Sites":
        distinct, of_row = np.unique(unit + 0.0, axis=0, return_inverse=True)
        labels, of_row = np.arange(len(distinct)), of_row.ravel()
        if merging is Merging.NEAR_REPEATS:
            compared = values[:, :: math.ceil(values.shape[1] / _COMPARED)]
            # Values that span decades must agree in their logarithms too.
            one_sign = np.all(compared > 0, axis=0) | np.all(compared < 0, axis=0)
            compared = np.c_[compared, np.log(np.abs(compared[:, one_sign]))]
            skew = skew_of(distinct)
            evened = warp(distinct, (skew * (np.abs(skew) > _DECADES)).tolist()) if skew.any() else distinct
            labels = _clusters(
                evened / widths(evened),
                _sums(of_row, _standardised(compared)) / np.bincount(of_row)[:, None],
            )
        # The sites are sorted now, so a fixed shuffle gives the same sample for any order of the rows.
        labels = np.random.default_rng(0).permutation(labels.max() + 1)[labels]
        centres = _sums(labels, distinct) / np.bincount(labels)[:, None]
        of_row = labels[of_row]
        return cls(of_row, centres, np.linalg.norm(unit - centres[of_row], axis=1))

    @classmethod
    def distinct(cls, unit: Array) -> "Sites":
        """Of rows that are known to be far apart, and in a fixed order."""
        order = np.random.default_rng(0).permutation(len(unit))
        return cls(np.argsort(order), unit[order], np.zeros(len(unit)))

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.of_row)

    @cached_property
    def first_rows(self) -> Indices:
        return np.unique(self.of_row, return_index=True)[1]

    def means(self, values: Array) -> Array:
        """By site, the mean of each column."""
        means: Array = _sums(self.of_row, values) / self.counts[:, None]
        return means

    def departures(self, values: Array, ignored: float = 0.0) -> Array:
        """Each row's values less its site's, as far as the distance between the two cannot explain that.

        Those within the `ignored` share of the spread count as zero.
        """
        gaps = np.abs(values - self.means(values)[self.of_row])
        explained = _STEEPEST * np.outer(
            self.strays + ignored / _STEEPEST, values.std(axis=0)
        ) + 1e-14 * np.abs(values).max(axis=0)
        return np.where(gaps > explained, gaps, 0.0)


def without_idle_input(sites: Sites, y: Array) -> tuple[Sites, Array] | None:
    """If one input is changed alone from every site and `y` never follows: the rest, with it held."""
    if 2 * len(np.unique(y)) > len(sites) or not np.ptp(y):
        return None
    for axis in np.flatnonzero(np.ptp(sites.unit, axis=0)).tolist():
        held = np.where(np.arange(sites.unit.shape[1]) == axis, 0.0, sites.unit.round(12))
        rest, firsts, lines = np.unique(held, axis=0, return_index=True, return_inverse=True)
        values = y[sites.first_rows[firsts]]
        if np.bincount(lines.ravel()).min() > 1 and np.array_equal(y, values[lines.ravel()[sites.of_row]]):
            return Sites.distinct(rest), values
    return None


def widths(unit: Array) -> Array:
    """The share of each input's range that the bulk of the rows spans: one, unless a few lie far out."""
    low, high = np.quantile(unit, [0.1, 0.9], axis=0)
    return np.where(high > low, np.minimum(3 * (high - low), 1), 1)


def _sums(labels: Indices, values: Array) -> Array:
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    if len(sums) == len(labels):
        sums[labels] = values
    else:
        np.add.at(sums, labels, values)
    return sums


def _clusters(points: Array, outputs: Array) -> Indices:
    """A label for each of the distinct `points`, the same for those that nearly repeat each other."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    varying = max(int(np.count_nonzero(np.ptp(points, axis=0))), 1)
    radius = min((_NEIGHBOUR_PROBABILITY / len(points)) ** (1 / varying) / 2, _FARTHEST)
    even = np.c_[points, outputs / _SLOPE]
    # Where values are rarely equal, equal ones are copies, even a little farther apart.
    _, copy_of, copies = np.unique(outputs, axis=0, return_inverse=True, return_counts=True)
    if 1 < copies.max() < _NEIGHBOUR_PROBABILITY * len(points) + _SLOPE:
        centres = (_sums(copy_of.ravel(), points) / copies[:, None])[copy_of.ravel()]
        is_near = np.linalg.norm(points - centres, axis=1) < _SLOPE * radius
        even[is_near, : points.shape[1]] = centres[is_near]
    labels, kept = np.arange(len(points)), np.arange(len(points))
    # Linking only the nearest splits a large cluster, so its parts are linked in turn.
    while len(kept) > 1:
        # Of two points at one place, either may count as the nearer.
        nearest = np.asarray(KDTree(even[kept]).query(even[kept], 2, distance_upper_bound=radius)[1])
        if not len(linked := np.flatnonzero(nearest[:, 1] < len(kept))):
            break
        ends = (np.repeat(linked, 2), nearest[linked].ravel())
        links = coo_array((np.ones(2 * len(linked)), ends), shape=(len(kept),) * 2)
        parts = csgraph.connected_components(links, directed=False)[1]
        labels, kept = parts[labels].astype(np.int64), kept[np.unique(parts, return_index=True)[1]]
    return _unless_interleaved(points, labels)


def _unless_interleaved(points: Array, labels: Indices) -> Indices:
    """Dissolves the clusters with other rows in their midst: a fast function only happened to agree there."""
    from scipy.spatial import KDTree

    counts = np.bincount(labels)
    if not len(rows := np.flatnonzero(counts[labels] > 1)):
        return labels
    nearest = np.asarray((tree := KDTree(points)).query(points[rows], 2)[1])[:, 1]
    is_tight = 2 * np.bincount(labels[rows], labels[nearest] == labels[rows], len(counts)) > counts
    centres, radii = _sums(labels, points) / counts[:, None], np.zeros(len(counts))
    np.maximum.at(radii, labels[rows], np.linalg.norm(points[rows] - centres[labels[rows]], axis=1))
    within = tree.query_ball_point(centres[is_tight], radii[is_tight], return_length=True)
    is_tight[is_tight] = within <= _OVERLAPPING * counts[is_tight]
    split = np.where(is_tight[labels], labels, len(counts) + np.arange(len(labels)))
    return np.asarray(np.unique(split, return_inverse=True)[1], np.int64)


def _standardised(values: Array) -> Array:
    """With the bulk of each column of size one, its tails drawn in, and zero in the holes."""
    known = np.where(np.isnan(values).all(axis=0), 0, values)
    gaps = known / 2 - np.nanmedian(known, axis=0) / 2
    usual, largest = np.nanmedian(np.abs(gaps), axis=0), np.nanmax(np.abs(gaps), axis=0)
    sizes = np.where(usual > 1e-100 * largest, usual, largest) + np.finfo(float).tiny
    return np.asarray(np.nan_to_num(np.arcsinh(gaps / sizes)))


@dataclass
class Sample:
    """Some outputs at their sites, transformed, then shifted and scaled to be of size one.

    Attributes:
        z: Of shape (sites, outputs).
        centres: What was subtracted from each output.
        spreads: What each was then divided by.
        weights: The variance of each site's noise, over that of a usual row.
        stated: Each output's variance of that noise, in `z`, if the user stated it.
        repeated: The same as the repeated rows show it; zero if there are none.
        log_jacobians: ln |dy/dz| at each site, by which likelihoods under two transforms are compared.
    """

    unit: Array
    z: Array
    centres: Array
    spreads: Array
    weights: Array
    stated: Array | None
    repeated: Array
    log_jacobians: Array

    @classmethod
    def of(
        cls,
        sites: Sites,
        y: Array,
        noise: Array | None,
        transform: Transform,
        *,
        centred: bool = True,
        variances: Array | None = None,
    ) -> "Sample":
        """`noise` has the standard deviation of each of `y`, in the same proportions for every output.

        Without it, the rows' noise may have relative `variances`.
        """
        rows = transform.forward(y)
        sizes = np.maximum(np.abs(rows).max(axis=0), np.finfo(float).tiny)
        rows = rows / sizes
        centres = sites.means(rows).mean(axis=0) if centred else np.zeros(len(sizes))
        spreads = np.sqrt(np.mean(sites.means(rows - centres) ** 2, axis=0))
        spreads = np.where(spreads > 0, spreads, 1.0)
        rows, centres, spreads = (rows - centres) / spreads, centres * sizes, spreads * sizes

        # Copies of a row say no more than the row.
        departures = sites.departures(rows, _COPY) / (1 if variances is None else np.sqrt(variances[:, None]))
        counts = np.where(sites.means(departures).any(axis=1), sites.counts, 1)
        repeated = (departures**2).sum(axis=0) / (len(rows) - len(sites) + 2)

        derivatives = np.abs(transform.derivative(y))
        z, weights, stated = sites.means(rows), 1 / counts, None
        if noise is not None and not noise.any():
            stated = np.zeros(len(spreads))
        elif noise is not None:
            with np.errstate(over="ignore"):
                absolute = np.clip((noise / derivatives / spreads) ** 2, *_NOISE_RANGE)
            stated = absolute.mean(axis=0)
            variances = absolute[:, 0] / stated[0]
        if variances is not None:
            # A site's value is the mean of its rows, weighted by their precisions.
            precisions = 1 / variances[:, None]
            z = sites.means(rows * precisions) / sites.means(precisions)
            weights = 1 / (counts * sites.means(precisions)[:, 0])
        log_jacobians = sites.means(np.log(derivatives)) + np.log(spreads)
        return cls(sites.unit, z, centres, spreads, weights, stated, repeated, log_jacobians)

    def __len__(self) -> int:
        return len(self.unit)

    def restored(self, z: Array) -> Array:
        """With the shift and the scaling undone."""
        return self.centres + self.spreads * z

    def squared_amplitudes(self, quadratic_forms: Array, degrees: int | Indices, noise: float) -> Array:
        """σ² = yᵀK⁻¹y / degrees of freedom, unless the noise σ² × `noise` is stated or shown by repeats."""
        if noise == 0:
            return np.asarray(quadratic_forms / np.maximum(degrees, 1))
        if self.stated is not None:
            return np.broadcast_to(self.stated / noise, quadratic_forms.shape)
        return np.asarray(np.maximum(quadratic_forms / np.maximum(degrees, 1), self.repeated / noise))

    def take(self, rows: Indices | slice) -> "Sample":
        by_site = {
            "unit": self.unit,
            "z": self.z,
            "weights": self.weights,
            "log_jacobians": self.log_jacobians,
        }
        return Sample(**vars(self) | {name: part[rows] for name, part in by_site.items()})

    def column(self, at: int) -> "Sample":
        kept = slice(at, at + 1)
        stated = None if self.stated is None else self.stated[kept]
        by_output = (self.z[:, kept], self.centres[kept], self.spreads[kept])
        return Sample(
            self.unit, *by_output, self.weights, stated, self.repeated[kept], self.log_jacobians[:, kept]
        )

    def rows(self, noise: Array) -> tuple[Array, Array, Array]:
        """As the extension takes them, with this variance of each site's noise."""
        return np.ascontiguousarray(self.unit), np.ascontiguousarray(self.z.T), noise
