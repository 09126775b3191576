"""Decides which points to run next.

Every decision is a function of the runs so far alone, in the order in which they were asked for.
So a campaign takes the same course whoever runs it, and wherever it is resumed.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array, Indices, Mask
from .._errors import PrecisionError
from .._grids import nodes
from .._grids.adaptive import AdaptiveLattice
from .._grids.grids import SparseGrid
from .._grids.nodes import CENTRE, END, Positions, unasked
from .._inputs.box import Box
from .._kernels.axes import axes_of
from .._kernels.kernels import Anchored, AnyKernel, form_of
from .selection import TABLE_SHARE, choose_kernels, supported

# A batch adds one run for this many so far.
_GROWTH = 6
# But at least this many.
_LEAST_BATCH = 16
# The share of the runs that fills the regular sparse grid, whatever the surpluses say.
_EXPLORATION = 0.05
# The probe is run once its ancestors are at most one run in this many.
_PROBE_COST = 5
# A surplus counts as at least this share of its prediction. From the same search as `Frontier`'s constants.
_SURPLUS_FLOOR = 0.25
# The factor on a candidate for each parent that was not run. From that search too.
_ORPHAN_FACTOR = 0.2
# Gains are worked out for this many candidates a wanted point.
_CANDIDATES_EACH = 20
# And for this many more, so that a small batch has a choice too.
_SPARE_CANDIDATES = 1000
# A block is stored whole, however few of its points are run. So none with more points than this is opened.
_LARGEST_BLOCK = 2**13
# That limit rises to this many times the runs.
_BLOCK_PER_RUN = 4
# Gains among failures never shrink, so any fixed discount would let them win in the end. Below this
# probability of success a candidate comes last.
_HOPELESS = 0.3
# Even among failures a run may succeed, so a risk counts only this much.
_MOST_RISK = 0.95
# A called kernel's error scales with the surpluses, which are small on fine levels. So its tables may
# take this many times `tol`.
_SAMPLED_SHARE = 10
# The least spread that counts, over an output's largest value.
_LEAST_SPREAD = 1e-13
# A surplus below this share of that value is only rounding.
_ROUNDING = 2e-15
# Kernels are chosen anew when the finished runs have grown by this factor.
_RETUNE = 3
# Ancestors grow faster than the points that need them, so a batch that is too large by a factor f sheds
# only f to this power.
_SHEDDING = 0.7


class GridRuns(NamedTuple):
    """The points asked for on a lattice, with NaN where there is no result, and which runs failed whole.

    Attributes:
        risk: Of failing, in the lattice's coordinates. Runs off it count too.
    """

    points: Positions
    values: Array
    failed: Mask
    risk: _core.FailureRisk

    @property
    def finished(self) -> Mask:
        return np.asarray(np.isfinite(self.values).all(axis=1))

    def success_probability(self, points: Positions) -> Array:
        return 1 - _MOST_RISK * self.risk.probability(points / END)


class Refiner:
    """Grows an adaptive sparse grid, where the surpluses predict the largest gains."""

    def __init__(
        self, box: Box, kernels: Sequence[AnyKernel] | None, tol: float, warpings: Sequence[float] = ()
    ) -> None:
        self.box, self.given, self.tol = box, kernels, tol
        self._axes = axes_of(kernels or ())
        self._caps = np.array(box.finest_levels())
        if any(warpings):
            # Warping crowds the nodes at one end, by up to e^|a|.
            self._caps = np.maximum(self._caps - np.ceil(np.abs(warpings) / math.log(2)).astype(int), 0)

    def batch_size(self, asked: int) -> int:
        """A share of the runs so far: small enough to adapt."""
        return max(asked // _GROWTH, _LEAST_BATCH) if asked else 4 * self.box.dim + 1

    def propose(self, history: GridRuns, count: int) -> Positions:
        """`count` new points, or as many as the kernels and the box allow."""
        points, sizes = history.points, self._surplus_sizes(history)
        while (wanted := count - (len(points) - len(history.points))) > 0:
            sizes = np.concatenate([sizes, np.full(len(points) - len(sizes), np.nan)])
            fresh = self._opening(points) if len(points) <= 4 * self.box.dim else points[:0]
            if not len(fresh) and not len(fresh := self._choose(history, points, sizes, wanted)):
                break
            points = np.concatenate([points, fresh[:wanted]])
        return points[len(history.points) :]

    def _probe(self, most: int) -> Positions:
        """The point that is off every centre line and end, unless it has over `most` ancestors."""
        return np.full((int(3**self.box.dim <= most), self.box.dim), END // 4, np.int32)

    def _regular(self, count: int) -> Positions:
        """The first points of the regular sparse grids."""
        grids = (SparseGrid([(0, END)] * self.box.dim, level) for level in itertools.count())
        return next(next(grid for grid in grids if grid.size >= count).chunks(count)).astype(np.int32)

    def _opening(self, asked: Positions) -> Positions:
        """The centre, then the ends and the quarter points of each input."""
        dim = self.box.dim
        steps = [(0, CENTRE)] + [
            (axis, position)
            for level, pair in ((1, (0, END)), (2, (END // 4, 3 * END // 4)))
            for axis in range(dim)
            for position in pair
            if self._supports(axis, level)
        ]
        points = np.full((len(steps), dim), CENTRE, np.int32)
        points[np.arange(len(steps)), [step[0] for step in steps]] = [step[1] for step in steps]
        return unasked(points, asked)

    def _choose(self, history: GridRuns, asked: Positions, sizes: Array, count: int) -> Positions:
        caps = nodes.levels_of(asked).max(axis=0)
        caps += [self._supports(axis, level + 1) for axis, level in enumerate(caps.tolist())]
        wanted = _CANDIDATES_EACH * count + _SPARE_CANDIDATES + 2 * self.box.dim * int(history.failed.sum())
        limits = wanted, caps.tolist(), max(_LARGEST_BLOCK, _BLOCK_PER_RUN * len(asked))
        positions, gains = _core.candidates(
            np.ascontiguousarray(asked, np.int32), sizes, (_SURPLUS_FLOOR, _ORPHAN_FACTOR), limits
        )
        points = positions.reshape(-1, self.box.dim)
        success = history.success_probability(points)
        gains *= np.where(success > _HOPELESS, success**3, 1e-30)
        explored = self._explore(
            history,
            asked,
            caps,
            math.floor(_EXPLORATION * (len(asked) + count)) - math.floor(_EXPLORATION * len(asked)),
        )
        best = np.concatenate([explored, points[np.argsort(-gains, kind="stable")[:count]]])
        return _with_ancestors(asked, best, count)

    def _explore(self, history: GridRuns, asked: Positions, caps: Indices, count: int) -> Positions:
        """The probe once it is cheap, and the next points of the regular sparse grid."""
        regular = self._regular(len(asked) + 4 * count)
        points = unasked(np.concatenate([self._probe(len(asked) // _PROBE_COST), regular]), asked)[
            : 4 * count
        ]
        points = points[(nodes.levels_of(points) <= caps).all(axis=1)]
        return points[history.success_probability(points) > 0.5][:count]

    def _supports(self, axis: int, level: int) -> bool:
        if level <= self._caps[axis] and self.given is not None:
            try:
                share = _SAMPLED_SHARE if form_of(self.given[axis]).sampled else TABLE_SHARE
                fits = self._axes[axis].error(level) <= share * self.tol
            except PrecisionError:
                fits = False
            if not fits:
                self._caps[axis] = level - 1
        return bool(level <= self._caps[axis])

    def _surplus_sizes(self, history: GridRuns) -> Array:
        """For each point, the largest surplus over its output's spread; NaN if it has not finished."""
        sizes, patterns = np.full(len(history.points), np.nan), dict[bytes, list[int]]()
        for output, column in enumerate(np.isnan(history.values).T):
            patterns.setdefault(np.packbits(column).tobytes(), []).append(output)
        for alike in patterns.values():
            group = history._replace(values=history.values[:, alike])
            if group.finished.sum() > 1:
                sizes[group.finished] = np.fmax(sizes[group.finished], self._sizes_of_finished(group))
        return sizes

    def _sizes_of_finished(self, history: GridRuns) -> Array:
        values = history.values[history.finished]
        lattice = AdaptiveLattice(self.box, history.points[history.finished])
        lattice.require_memory(lattice.fit_bytes(None) * values.shape[1])
        largest = np.maximum(np.abs(values).max(axis=0), 1e-300)
        # What is only rounding has no say.
        spreads = np.maximum((values / largest).std(axis=0), _LEAST_SPREAD) * largest
        scaled = np.ascontiguousarray((values - values[0]) / spreads)
        surpluses = _core.surpluses(lattice.layout, self._axes or axes_of(self.kernels(history)), scaled)
        noise = _ROUNDING * largest / spreads
        sizes: Array = np.maximum(np.abs(surpluses.reshape(values.shape)) - noise, 0).max(axis=1)
        return sizes

    def kernels(self, history: GridRuns) -> Sequence[AnyKernel]:
        """Those given, or those chosen when the number of finished runs last passed a power of three."""
        if self.given is not None:
            return self.given
        rows = np.flatnonzero(history.finished)
        rows = rows[: _RETUNE ** int(math.log(len(rows), _RETUNE))]
        points = history.points[rows].astype(np.int32)
        chosen = _chosen_kernels(self.box, points.tobytes(), history.values[rows].tobytes(), self.tol)
        levels = nodes.levels_of(history.points).max(axis=0).tolist()
        return [supported(kernel, level, self.tol) for kernel, level in zip(chosen, levels, strict=True)]


@functools.lru_cache(maxsize=1)
def _chosen_kernels(box: Box, points: bytes, values: bytes, tol: float) -> Sequence[Anchored]:
    """Several batches in a row choose them on the same runs."""
    positions = np.frombuffer(points, np.int32).reshape(-1, box.dim)
    return choose_kernels(
        AdaptiveLattice(box, positions), np.frombuffer(values).reshape(len(positions), -1), tol
    )


def _with_ancestors(asked: Positions, wanted: Positions, count: int) -> Positions:
    """The first of the `wanted` points with their missing ancestors, coarsest first: `count` at most."""
    wanted = wanted[np.sort(np.unique(nodes.keys_of(wanted), return_index=True)[1])]
    find, taken = nodes.Lookup(nodes.keys_of(asked)), min(count, len(wanted))
    while True:
        points = np.concatenate([wanted[:taken], nodes.missing_ancestors(wanted[:taken], count * 10, find)])
        if len(points) <= count or taken == 1:
            return points[np.argsort(nodes.levels_of(points).sum(axis=1), kind="stable")][:count]
        taken = max(min(taken - 1, int(taken * (count / len(points)) ** _SHEDDING)), 1)
