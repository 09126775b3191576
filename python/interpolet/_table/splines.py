"""Chooses the spline along one axis of a table, and measures its error, by leaving out nodes.

Leaving out every other node doubles the spacing. Doing so twice shows the order q at which the error falls.
A node with the gaps h and h′ beside it then has a residual of about c (h h′)^(q/2), and the middle of a cell
of width h an error of c (h/2)^q.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._posterior.observations import rms
from .._posterior.transforms import median_warping, warp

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
# Choices are made on at most about this many cells.
_MOST_CELLS = 200_000
# Nodes whose median asks for a smaller warping than this count as evenly spaced.
_LEAST_WARPING = 1.0
# No axis is warped by more than this.
_MOST_WARPING = 60.0


class AxisSpline(NamedTuple):
    """The spline through ascending `nodes` in [0, 1], in a warped coordinate."""

    nodes: Array
    degree: int
    warping: float

    def coordinate(self, unit: Array) -> Array:
        return warp(unit, [self.warping])

    def through(self, lines: Array) -> Any:
        """SciPy's B-spline through `lines`, which have a row for each node."""
        from scipy.interpolate import make_interp_spline

        degree: Any = min(self.degree, len(self.nodes) - 1)
        return make_interp_spline(self.coordinate(self.nodes), lines, degree, check_finite=False)

    def residuals(self, lines: Array) -> Array:
        """Each inner node's value less its prediction, with every other inner node left out."""
        inner, residuals = np.arange(1, len(self.nodes) - 1), np.zeros(lines.shape)
        for dropped in filter(len, (inner[::2], inner[1::2])):
            kept = np.delete(np.arange(len(self.nodes)), dropped)
            spline = self._replace(nodes=self.nodes[kept]).through(lines[kept])
            residuals[dropped] = lines[dropped] - spline(self.coordinate(self.nodes[dropped]))
        return residuals[1:-1]

    def order(self, lines: Array) -> float:
        if len(self.nodes) < _FEWEST_FOR_ORDER:
            return _USUAL_ORDER
        coarse = self._replace(nodes=self.nodes[::2]).residuals(lines[::2])
        ratio = (_size(coarse) + 1e-300) / (_size(self.residuals(lines)) + 1e-300)
        return min(max(math.log2(ratio), _LEAST_ORDER), self.degree + 1)

    def overshoots(self, lines: Array) -> bool:
        """Whether it swings far beyond the values, as it does beside a step between two close nodes."""
        w = self.coordinate(self.nodes)
        swings = self.through(lines)((w[:-1] + w[1:]) / 2) - (lines[:-1] + lines[1:]) / 2
        return self.degree > 1 and bool(np.abs(swings).max() > _SWING * np.ptp(lines) + 1e-9)

    def error(self, lines: Array) -> float:
        return float(_size(self.residuals(lines)) / 2 ** self.order(lines))


def _size(residuals: Array) -> float:
    return float(rms(residuals.reshape(-1, 1))[0])


def some_lines(lines: Array) -> Array:
    step = math.ceil(lines.size / _MOST_CELLS)
    return lines if step <= 1 else lines[:, np.random.default_rng(0).permutation(lines.shape[1])[::step]]


def choose_spline(nodes: Array, lines: Array) -> AxisSpline:
    """`lines` has a row for each node."""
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
    usual, *others = (AxisSpline(nodes, degree, tried) for tried in warpings for degree in degrees)
    lines = some_lines(lines)
    errors = [usual.error(lines) / _CLEARLY, *(line.error(lines) for line in others)]
    ranked = ((usual, *others)[place] for place in np.argsort(errors, kind="stable"))
    return next((line for line in ranked if not line.overshoots(lines)), AxisSpline(nodes, 1, 0.0))
