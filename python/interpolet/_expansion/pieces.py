"""Functions of one coordinate as piecewise polynomials, and how any function becomes one."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from .._base.checks import Array, Indices
from .size import require_size

# From m coordinates to (m, functions).
Functions: TypeAlias = Callable[[Array], Array]

# A table may add this share of an output's spread to the error of its values, and of its derivatives.
ACCURACY = 1e-8
# The highest degree, unless another is asked for.
_DEGREE = 12
# So many terms beyond the degree are sampled. They show what it leaves out.
_SPARE_TERMS = 2
# A cell is halved at most this often, towards a singularity.
_MOST_HALVINGS = 44
# Rounding is measured by second differences over this share of a cell.
_ROUNDING_STEP = 1e-9
# At these places in it.
_ROUNDING_PLACES = (0.31, 0.73)
# Halving a smooth function's cell shrinks its last terms by far more than this factor.
_LEAST_GAIN = 4
# Beside a singularity it does so by this one at least.
_SINGULAR_GAIN = 1.1
# Terms above this share of the functions are never rounding.
_MOST_ROUNDING = 1e-9
# A shape below this share of the largest is only rounding.
_SHAPE_ROUNDING = 1e-14


class Tolerance(NamedTuple):
    """On the summed errors of the functions, and on those of their derivatives."""

    value: float
    slope: float

    def costs(self, widths: Array, terms: int) -> Array:
        """By piece and degree k: what a unit of Tₖ takes of it. Markov bounds its slope by k²."""
        return np.asarray(
            np.maximum(1 / self.value, 2 * np.arange(terms) ** 2 / widths[:, None] / self.slope)
        )


@dataclass(frozen=True, eq=False)
class Pieces:
    """Of `count` functions, `width` are not zero in each piece. The end pieces go on beyond the breaks.

    Attributes:
        breaks: The ascending ends of the pieces.
        kinds: Each piece's entry of `powers`.
        firsts: Each piece's first function.
        powers: By kind, power of s and function, where s runs from −1 to 1 in a piece.
        shapes: Functions of s that take the place of its powers, where those converge too slowly.
    """

    breaks: Array
    kinds: Indices
    firsts: Indices
    powers: Array
    count: int
    shapes: "Pieces | None" = None

    @classmethod
    def of_splines(cls, ends: Sequence[float], polynomials: Sequence[Sequence[Sequence[float]]]) -> Self:
        """From a basis of the extension's, in t = (1 + s) / 2. Cell c starts with function c."""
        powers, cells = np.array(polynomials), np.flatnonzero(np.diff(ends) > 0)
        terms = range(powers.shape[1])
        binomials = np.array([[math.comb(j, k) / 2**j for j in terms] for k in terms])
        is_shared = len(powers) == 1
        return cls(
            np.unique(ends),
            np.arange(len(cells)) * (not is_shared),
            cells,
            binomials @ (powers if is_shared else powers[cells]),
            len(ends) - 2 + powers.shape[2],
        )

    @property
    def width(self) -> int:
        return int(self.powers.shape[2])

    @property
    def size(self) -> int:
        return self.powers.size + 3 * len(self.kinds) + (self.shapes.size if self.shapes else 0)

    @property
    def is_even(self) -> bool:
        """Whether the pieces divide [0, 1] evenly."""
        return np.array_equal(self.breaks, np.arange(len(self.breaks)) / len(self.kinds))

    def derivative(self) -> "Pieces":
        """In the coordinate itself. It has no `shapes`."""
        powers = self.powers[self.kinds] * np.arange(self.powers.shape[1])[:, None]
        slopes = np.roll(powers, -1, axis=1) * (2 / np.diff(self.breaks))[:, None, None]
        return dataclasses.replace(self, kinds=np.arange(len(slopes)), powers=slopes)

    def narrowed(self, tolerance: Tolerance) -> "Pieces":
        """From whole ones: each piece keeps the fewest functions in a row that meet the `tolerance`."""
        costs = tolerance.costs(np.diff(self.breaks), self.powers.shape[1])
        sizes = np.einsum("pk,pkf->pf", costs, np.abs(self.powers))
        starts = np.sum(np.cumsum(sizes, axis=1) <= 0.5, axis=1)
        stops = self.count - np.sum(np.cumsum(sizes[:, ::-1], axis=1) <= 0.5, axis=1)
        width = max(int(np.max(stops - starts)), 1)
        # Where nothing is large enough to be kept, the largest shows where the functions of a piece lie.
        firsts = np.minimum(np.minimum(starts, sizes.argmax(axis=1)), self.count - width)
        firsts = np.maximum(firsts, stops - width)
        kept = np.take_along_axis(self.powers, firsts[:, None, None] + np.arange(width), axis=2)
        return dataclasses.replace(self, firsts=firsts, powers=kept)


def tabulated(functions: Functions, breaks: Array, tolerance: Tolerance, degree: int = _DEGREE) -> Pieces:
    """They must be smooth between the `breaks`. Cells are halved until the `tolerance` or rounding is met."""
    lows, highs = breaks[:-1], breaks[1:]
    rounding, before, done, size = _rounding(functions, lows, highs), None, [], 0
    for halvings in range(_MOST_HALVINGS + 1):
        series = _chebyshev_series(functions, lows, highs, degree + _SPARE_TERMS)
        tails = np.abs(series[:, -_SPARE_TERMS:]).max(axis=(1, 2))
        if before is not None:
            rounding = np.maximum(rounding, _stalled(before, tails, np.abs(series[:, 0]).max()))
        beyond_rounding = np.abs(series) * (np.abs(series) > rounding[:, None, None])
        costs = tolerance.costs(highs - lows, series.shape[1]) * beyond_rounding.sum(axis=2)
        needed = np.sum(np.cumsum(costs[:, ::-1], axis=1) > 1, axis=1)
        middles = (lows + highs) / 2
        is_done = (
            (needed <= degree + 1) | (halvings == _MOST_HALVINGS) | (middles <= lows) | (middles >= highs)
        )
        done.append((lows[is_done], series[is_done], needed[is_done]))
        size += int(np.minimum(needed[is_done], degree + 1).sum())
        require_size(size + int(np.sum(~is_done)) * (degree + 1))
        if is_done.all():
            break
        lows, middles, highs, before = (part[~is_done] for part in (lows, middles, highs, tails))
        lows, highs, rounding = np.r_[lows, middles], np.r_[middles, highs], np.tile(rounding[~is_done], 2)

    lows, series, needed = (np.concatenate(part) for part in zip(*done, strict=True))
    order, terms = np.argsort(lows), int(np.clip(needed.max(), 1, degree + 1))
    monomials = np.array([np.pad(chebyshev.cheb2poly(row), (0, terms))[:terms] for row in np.eye(terms)]).T
    powers, places = monomials @ series[order, :terms], np.arange(len(lows))
    return Pieces(np.r_[lows[order], breaks[-1]], places, 0 * places, powers, powers.shape[2])


def _stalled(before: Array, tails: Array, largest: float) -> Array:
    """The rounding in each half of some cells, if halving shows any.

    It shrinks the last terms of a series: much in one half, and somewhat even beside a singularity.
    But it shrinks neither rounding, nor a jump of that size.
    """
    halves = tails.reshape(2, -1)
    is_stalled = (halves.min(axis=0) > before / _LEAST_GAIN) | (halves.max(axis=0) > before / _SINGULAR_GAIN)
    is_rounding = is_stalled & (before < _MOST_ROUNDING * largest)
    return np.tile(_LEAST_GAIN * halves.max(axis=0) * is_rounding, 2)


def over_one_cell(functions: Functions, tolerance: Tolerance) -> tuple[Array, Pieces | None]:
    """Many functions of s with the same singularities: their `powers`, and `shapes` if they need any.

    Those are the leading singular vectors of their pieces.
    """
    table = tabulated(functions, np.array([-1.0, 1.0]), tolerance)
    if len(table.powers) == 1:
        return table.powers[0], None
    matrix = table.powers.reshape(-1, table.count)
    # The triangle of a QR factorisation has the same left vectors, and is small.
    vectors, sizes, _ = np.linalg.svd(np.asarray(np.linalg.qr(matrix.T, mode="r")).T, full_matrices=False)
    # A shape is about as steep as a polynomial of the highest degree.
    least = max(min(tolerance.value, tolerance.slope / _DEGREE**2), _SHAPE_ROUNDING * sizes[0])
    rank = max(int(np.sum(sizes > least)), 1)
    coefficients = vectors[:, :rank].T @ matrix
    # As combinations of the functions themselves, the shapes keep their small terms in short pieces.
    shapes = table.powers @ np.linalg.pinv(coefficients)
    return coefficients, dataclasses.replace(table, powers=shapes, count=rank)


def _sampled(functions: Functions, lows: Array, highs: Array, fractions: Array) -> Array:
    """By cell, fraction of it, and function."""
    places = np.clip(lows[:, None] + (highs - lows)[:, None] * fractions, lows[:, None], highs[:, None])
    return functions(places.ravel()).reshape(*places.shape, -1)


def _chebyshev_series(functions: Functions, lows: Array, highs: Array, degree: int) -> Array:
    """By cell, term and function. Its points include both ends, where a model is most often asked."""
    points = chebyshev.chebpts2(degree + 1)
    samples = _sampled(functions, lows, highs, (1 + points) / 2)
    series = np.linalg.inv(chebyshev.chebvander(points, degree)) @ (samples - samples[:, :1])
    series[:, 0] += samples[:, 0]
    return np.asarray(series)


def _rounding(functions: Functions, lows: Array, highs: Array) -> Array:
    """How much of it the values in each cell have."""
    fractions = np.add.outer(_ROUNDING_PLACES, _ROUNDING_STEP * np.arange(3)).ravel()
    samples = _sampled(functions, lows, highs, fractions).reshape(len(lows), len(_ROUNDING_PLACES), 3, -1)
    measured = np.abs(np.diff(samples, 2, axis=2)).max(axis=(1, 2, 3))
    nearby = np.maximum(measured, np.maximum(np.roll(measured, 1), np.roll(measured, -1)))
    return np.asarray(np.maximum(nearby, 2 * np.finfo(float).eps * np.abs(samples).max(axis=(1, 2, 3))))
