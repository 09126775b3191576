"""Chooses the spline along one axis of a table, and measures its error, by leaving out nodes.

Leaving out every other node doubles the spacing. Doing so twice shows the order q at which the error falls.
A node with the gaps h and h′ beside it then has a residual of about c (h h′)^(q/2), and the middle of a cell
of width h an error of c (h/2)^q. Orders beyond two come from nodes further off, so beside a narrow cell they
take the mean gap there.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._posterior.observations import rms
from .._posterior.transforms import median_warping, warp
from .hermite import excesses, hermite, limited_slopes, one_way

Indices = NDArray[np.intp]

# The degrees that are tried. The first is the usual choice.
_DEGREES = (3, 5, 1)
# Another spline must be better than the usual one by this factor.
_CLEARLY = 1.5
# With fewer nodes than this the order cannot be measured.
_FEWEST_FOR_ORDER = 9
# It is then taken to be this.
_USUAL_ORDER = 2.0
# Even on noise the error falls a little with the spacing.
_LEAST_ORDER = 0.3
# No spline is used that leaves the straight line between two nodes by this share of the values' range.
_SWING = 0.75
# A turn of less than this share of a line's range would not show in its plot.
_VISIBLE = 1e-3
# A turn is not the function's if leaving out nodes moves it by this share of its depth.
UNSTEADY = 0.25
# Turns are looked for at these fractions of each cell.
_PROBES = (0.1, 0.3, 0.7, 0.9)
# Differences below this are rounding, in a table of size one.
_ROUNDING = 1e-13
# A cell is tried as a break if its neighbour is this many times wider, and so magnifies its errors as much.
_NARROW = 4.0
# A quintic's weights fall by 0.43 a node, so beyond this many nodes they are below 1e-8.
_REACH = 24
# With every other node left out, the second nearest that is kept is this many nodes away.
_NEXT_KEPT = 3
# Choices are made on at most about this many cells.
_MOST_CELLS = 200_000
# Whether a limit predicts better on lines that rise and fall is tried on about this many.
_CELLS_FOR_LIMIT = 5000
# On rough ground it does so by chance, up to this factor.
_BEYOND_CHANCE = 1.05
# Nodes whose median asks for a smaller warping than this count as evenly spaced.
_LEAST_WARPING = 1.0
# No axis is warped by more than this.
_MOST_WARPING = 60.0


class AxisSpline(NamedTuple):
    """The spline through ascending `nodes` in [0, 1], in a warped coordinate.

    Attributes:
        breaks: Narrow cells, by their first node, whose slopes the cells around them do not follow.
        is_bridged: Whether one spline passes over those, as suits rounding. Otherwise each side has its own,
            as suits a jump.
        is_limited: Whether it is kept from turning back where the values go one way. It is then cubic.
    """

    nodes: Array
    degree: int
    warping: float
    breaks: tuple[int, ...] = ()
    is_bridged: bool = False
    is_limited: bool = False

    def coordinate(self, unit: Array) -> Array:
        return warp(unit, [self.warping])

    @property
    def coefficients_per_node(self) -> int:
        if self.degree < 2 or not (self.breaks or self.is_limited):
            return 1
        return 2 if self.is_limited else self.degree // 2 + 1

    def through(self, lines: Array) -> Any:
        """SciPy's B-spline through `lines`, which have a row for each node."""
        w, count = self.coordinate(self.nodes), self.coefficients_per_node
        if count == 1:
            return _smooth(w, lines, self.degree)
        derivatives = [lines, *np.zeros((count - 1, *lines.shape))]
        places, seconds = np.arange(len(w)), np.array(self.breaks, int) + 1
        stretches = (
            [(places, np.delete(places, seconds))]
            if self.is_bridged
            else [(side, side) for side in np.split(places, seconds)]
        )
        for served, used in stretches:
            if len(used) > 1:
                spline = _smooth(w[used], lines[used], self.degree)
                for k in range(1, count):
                    derivatives[k][served] = spline(w[served], k)
        if self.is_limited:
            derivatives[1] = limited_slopes(w, lines, derivatives[1])
        return hermite(w, derivatives)

    @property
    def tested(self) -> Indices:
        """The nodes that can be left out: all but the ends, and those at a break."""
        return _apart_from(self.breaks, len(self.nodes))

    @property
    def narrow_cells(self) -> Indices:
        """By their first node."""
        gaps = np.diff(self.coordinate(self.nodes))
        return np.flatnonzero(_NARROW * gaps < np.maximum(np.r_[0, gaps[:-1]], np.r_[gaps[1:], 0]))

    def _on(self, kept: Indices) -> "AxisSpline":
        return self._replace(
            nodes=self.nodes[kept], breaks=tuple(np.searchsorted(kept, self.breaks).tolist())
        )

    def _halves(self, lines: Array, tested: Indices) -> Iterator[tuple[Indices, Any]]:
        """Every other one of the `tested` nodes, and the spline without them; then the same for the rest."""
        for dropped in filter(len, (tested[::2], tested[1::2])):
            kept = np.delete(np.arange(len(self.nodes)), dropped)
            yield dropped, self._on(kept).through(lines[kept])

    def residuals(self, lines: Array, tested: Indices | None = None) -> Array:
        """Each `tested` node's value less its prediction, with every other one of them left out."""
        tested, residuals = self.tested if tested is None else tested, np.zeros(lines.shape)
        for dropped, spline in self._halves(lines, tested):
            residuals[dropped] = lines[dropped] - spline(self.coordinate(self.nodes[dropped]))
        return residuals[tested]

    def scatter(self, lines: Array) -> Array:
        """The error of single values, as the bridged cells show it. `lines` has a last axis of outputs."""
        if not (self.breaks and self.is_bridged):
            return np.zeros(lines.shape[-1])
        w, seconds = self.coordinate(self.nodes), np.array(self.breaks) + 1
        spline = _smooth(np.delete(w, seconds), np.delete(lines, seconds, axis=0), self.degree)
        return rms((lines[seconds] - spline(w[seconds])).reshape(-1, lines.shape[-1])) / math.sqrt(2)

    def residual_scales(self, order: float) -> Array:
        """The `tested` nodes' residuals, if the factor c were one."""
        w, tested = self.coordinate(self.nodes), self.tested
        near = (w[tested] - w[tested - 1]) * (w[tested + 1] - w[tested])
        first, last = np.maximum(tested - _NEXT_KEPT, 0), np.minimum(tested + _NEXT_KEPT, len(w) - 1)
        spacing = (w[last] - w[first]) / (last - first)
        gaps = np.diff(w)
        is_lopsided = _NARROW * np.minimum(gaps[tested - 1], gaps[tested]) < np.maximum(
            gaps[tested - 1], gaps[tested]
        )
        return np.asarray(
            near ** (order / 2) * np.where(is_lopsided, spacing / np.sqrt(near), 1) ** max(order - 2, 0)
        )

    def order(self, lines: Array, size: float | None = None) -> float:
        """`size` is that of the residuals, if it is known."""
        if len(self.tested) + 2 < _FEWEST_FOR_ORDER:
            return _USUAL_ORDER
        kept = np.arange(0, len(self.nodes), 2)
        if self.breaks:
            kept = np.delete(np.arange(len(self.nodes)), self.tested[::2])
        coarse = self._on(kept).residuals(lines[kept])
        size = _size(self.residuals(lines)) if size is None else size
        ratio = (_size(coarse) + 1e-300) / (size + 1e-300)
        return min(max(math.log2(ratio), _LEAST_ORDER), self.degree + 1)

    def overshoots(self, lines: Array) -> bool:
        """Whether it swings far beyond the values, as it does beside a step between two close nodes."""
        w = self.coordinate(self.nodes)
        swings = self.through(lines)((w[:-1] + w[1:]) / 2) - (lines[:-1] + lines[1:]) / 2
        return self.degree > 1 and bool(np.abs(swings).max() > _SWING * np.ptp(lines) + 1e-9)

    def turns_back(self, lines: Array) -> bool:
        """Whether it visibly leaves a cell's two values, though the values there go one way.

        A turn that stays when nodes are left out is real, like a parabola's vertex in the first cell.
        """
        w, spline = self.coordinate(self.nodes), self.through(lines)
        visible = _VISIBLE * np.ptp(lines, axis=0) + _ROUNDING
        is_suspect = np.any(np.maximum(*excesses(w, lines, spline(w, 1))) > visible, axis=0)
        if not is_suspect.any():
            return False
        lines, visible = lines[:, is_suspect], visible[is_suspect]
        probes = w[:-1] + np.multiply.outer(_PROBES, np.diff(w))
        values = self.through(lines)(probes)
        low, high = np.minimum(lines[:-1], lines[1:]), np.maximum(lines[:-1], lines[1:])
        depths = np.maximum(low - values, values - high)
        turns = (depths > visible) & one_way(lines)
        halves = self._halves(lines, self.tested)
        return bool(turns.any()) and any(
            np.any(turns & (np.abs(half(probes) - values) > UNSTEADY * depths)) for _, half in halves
        )

    def distant_weights(self) -> Any:
        """A sparse row for each cell: the weights in its middle of all nodes but its own two."""
        from scipy import sparse

        w, period = self.coordinate(self.nodes), 2 * _REACH
        # Nodes a period apart share one spline, as each one's weight is nothing near the next.
        combs = np.equal.outer(np.arange(len(w)) % period, np.arange(period)).astype(float)
        weights = self._replace(is_limited=False).through(combs)((w[:-1] + w[1:]) / 2)
        cells, offsets = np.meshgrid(np.arange(len(w) - 1), np.r_[1 - _REACH : 0, 2 : _REACH + 1])
        is_inside = (cells + offsets >= 0) & (cells + offsets < len(w))
        cells, nodes = cells[is_inside], (cells + offsets)[is_inside]
        return sparse.csr_array((weights[cells, nodes % period], (cells, nodes)), shape=(len(w) - 1, len(w)))

    def error(self, lines: Array) -> float:
        size = _size(self.residuals(lines))
        return float(size / 2 ** self.order(lines, size))


def _smooth(w: Array, lines: Array, degree: Any) -> Any:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(w, lines, min(degree, len(w) - 1), check_finite=False)


def _apart_from(cells: Sequence[int], count: int) -> Indices:
    """The inner ones of `count` nodes that are no end of these `cells`."""
    is_apart = np.ones(count, bool)
    is_apart[[0, -1, *cells, *(cell + 1 for cell in cells)]] = False
    return np.flatnonzero(is_apart)


def _size(residuals: Array) -> float:
    return float(rms(residuals.reshape(-1, 1))[0])


def some_lines(lines: Array, most: int = _MOST_CELLS) -> Array:
    step = math.ceil(lines.size / most)
    return lines if step <= 1 else lines[:, np.random.default_rng(0).permutation(lines.shape[1])[::step]]


def choose_spline(nodes: Array, lines: Array, outputs: int = 1, *, may_grow: bool = True) -> AxisSpline:
    """`lines` has a row for each node, in which the `outputs` alternate.

    Unless it `may_grow`, the spline has one coefficient for each node.
    """
    if len(nodes) < 3:
        return AxisSpline(nodes, len(nodes) - 1, 0.0)
    middle = math.sqrt(nodes[(len(nodes) - 1) // 2] * nodes[len(nodes) // 2])
    warping = float(median_warping(np.array(middle), _MOST_WARPING))
    warpings = (
        (0.0, warping)
        if abs(warping) > _LEAST_WARPING and np.all(np.diff(warp(nodes, [warping])) > 0)
        else (0.0,)
    )
    degrees = _DEGREES if len(nodes) >= _FEWEST_FOR_ORDER else (min(_DEGREES[0], len(nodes) - 1),)
    monotone = some_lines(_monotone_lines(lines, outputs))
    lines, splines = some_lines(lines), list[AxisSpline]()
    for tried in warpings:
        cubic = AxisSpline(nodes, degrees[0], tried)
        cubic = _with_breaks(cubic, lines) if may_grow else cubic
        splines += [cubic._replace(degree=degree) for degree in degrees]
    errors = [spline.error(lines) for spline in splines]
    errors[0] /= _CLEARLY
    ranked = (splines[place] for place in np.argsort(errors, kind="stable"))
    guarded = (_limited_if_needed(spline, lines, monotone) if may_grow else spline for spline in ranked)
    return next((spline for spline in guarded if not spline.overshoots(lines)), AxisSpline(nodes, 1, 0.0))


def _with_breaks(spline: AxisSpline, lines: Array) -> AxisSpline:
    """A narrow cell's slope misleads if the nodes around it are clearly better predicted without it."""
    narrow = spline.narrow_cells
    if not len(narrow) or not len(tested := _apart_from(narrow.tolist(), len(spline.nodes))):
        return spline

    def squares(tried: AxisSpline) -> Array:
        # Only one node in four is left out at a time, so that a coarse spline's own error hides less.
        residuals = np.zeros((len(tested), lines.shape[1]))
        for half in (np.s_[::2], np.s_[1::2]):
            residuals[half] = tried.residuals(lines, tested[half])
        return np.asarray(np.mean(residuals**2, axis=1) + _ROUNDING**2)

    joined, around = (
        squares(spline),
        np.clip(np.searchsorted(tested, narrow) - np.array([[1], [0]]), 0, len(tested) - 1),
    )
    best, least = spline, joined.sum() / _CLEARLY**2
    for is_bridged in (True, False):
        tried = spline._replace(breaks=tuple(narrow.tolist()), is_bridged=is_bridged)
        misleads = joined[around].sum(axis=0) > _CLEARLY**2 * squares(tried)[around].sum(axis=0)
        tried = tried._replace(breaks=tuple(narrow[misleads].tolist()))
        if misleads.any() and (total := squares(tried).sum()) < least:
            best, least = tried, total / _CLEARLY**2
    return best


def _monotone_lines(lines: Array, outputs: int) -> Array:
    """Those of the outputs whose lines all go one way. Among lines that do not, one may do so by accident."""
    by_output = lines.reshape(len(lines), -1, outputs)
    rises, falls = (np.any(goes(by_output[1:], by_output[:-1]), axis=0) for goes in (np.greater, np.less))
    return by_output[..., ~np.any(rises & falls, axis=0)].reshape(len(lines), -1)


def _limited_if_needed(spline: AxisSpline, lines: Array, monotone: Array) -> AxisSpline:
    """A turn on `monotone` lines is reason enough. On others, the limit must also predict better."""
    if spline.degree < 2:
        return spline
    limited = spline._replace(is_limited=True)
    if monotone.size and spline.turns_back(monotone):
        return limited
    lines = some_lines(lines, _CELLS_FOR_LIMIT)
    is_better = (
        spline.turns_back(lines)
        and _BEYOND_CHANCE * _size(limited.residuals(lines)) < _size(spline.residuals(lines))
        and limited.error(lines) < spline.error(lines)
    )
    return limited if is_better else spline
