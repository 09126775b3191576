"""Johnson's (1949) transformations, which make a skewed, bounded or heavy-tailed column nearly normal."""

import math
from typing import NamedTuple

import numpy as np

from .._base.checks import Array

# A bound is tried at this many distances from the outermost row.
_GAPS = 14
# The farthest is this many times the rows' range. The nearest is their mean spacing.
_FARTHEST = 10
# The centres of heavy tails that are tried, in interquartile ranges from the median.
_CENTRES = np.linspace(-1.5, 1.5, 9)
# And their scales, in interquartile ranges.
_SCALES = np.geomspace(0.1, 4, 8)


class Johnson(NamedTuple):
    """ln((x − low) / (high − x)), without a bound that is infinite; with neither bound, x itself.

    With a `scale` it is asinh((x − centre) / scale) instead. With `is_root`, the cube root takes the place of
    the logarithm at its one bound. That suits exponential tails (Wilson and Hilferty, 1931).
    """

    low: float = -math.inf
    high: float = math.inf
    centre: float = 0.0
    scale: float = 0.0
    is_root: bool = False

    @property
    def support(self) -> tuple[float, float]:
        return (-math.inf, math.inf) if self.is_root else (self.low, self.high)

    def cost(self, rows: int) -> float:
        """In log-likelihood: ln ln n for each parameter (Hannan and Quinn, 1979). A bound at zero is none.

        A second bound cuts off the long tail, which is the worst of errors, so it needs odds of n to one.
        """
        bounds = sum(math.isfinite(end) and end != 0 for end in (self.low, self.high))
        second = math.log(rows) if math.isfinite(self.high - self.low) else 0
        return (2 if self.scale else bounds) * max(math.log(math.log(rows)), 1) + second

    def forward(self, x: Array) -> tuple[Array, Array]:
        """With the derivative."""
        if self.scale:
            return np.arcsinh((x - self.centre) / self.scale), 1 / np.hypot(self.scale, x - self.centre)
        if math.isinf(self.low) and math.isinf(self.high):
            return x, np.ones(len(x))
        above, beneath = x - self.low, self.high - x
        if self.is_root:
            roots = np.cbrt(above if math.isfinite(self.low) else -beneath)
            return roots, 1 / (3 * roots**2)
        logs = (np.log(above) if math.isfinite(self.low) else 0) - (
            np.log(beneath) if math.isfinite(self.high) else 0
        )
        return np.asarray(logs), 1 / above + 1 / beneath

    def inverse(self, t: Array) -> Array:
        if self.scale:
            return np.asarray(self.centre + self.scale * np.sinh(t))
        if self.is_root:
            return (self.low if math.isfinite(self.low) else self.high) + t**3
        if math.isinf(self.high):
            return t if math.isinf(self.low) else np.asarray(self.low + np.exp(t))
        if math.isinf(self.low):
            return np.asarray(self.high - np.exp(-t))
        return np.asarray(self.low + (self.high - self.low) / (1 + np.exp(-t)))


def logarithm_for(x: Array) -> Johnson:
    """Of the size of a column that has one sign; else none."""
    return Johnson(low=0.0) if x.min() > 0 else Johnson(high=0.0) if x.max() < 0 else Johnson()


def likeliest(x: Array, least: float, greatest: float) -> Johnson:
    """For some rows of a column with these extremes."""
    gaps, logarithm = (
        (greatest - least) * np.geomspace(1 / len(x), _FARTHEST, _GAPS),
        logarithm_for(np.array([least, greatest])),
    )
    lows = dict.fromkeys([-math.inf, logarithm.low, *(least - gaps).tolist()])
    highs = dict.fromkeys([math.inf, logarithm.high, *(greatest + gaps).tolist()])
    lower, median, upper = np.quantile(x, [0.25, 0.5, 0.75]).tolist()
    width = (upper - lower) or float(x.std())
    candidates = [Johnson(low, high) for low in lows for high in highs if low < least and high > greatest]
    candidates += [
        each._replace(is_root=True) for each in candidates if math.isinf(each.low) != math.isinf(each.high)
    ]
    candidates += [
        Johnson(centre=median + width * centre, scale=width * scale)
        for centre in _CENTRES.tolist()
        for scale in _SCALES.tolist()
    ]

    def merit(candidate: Johnson) -> float:
        t, slopes = candidate.forward(x)
        likelihood = np.log(slopes).sum() - len(x) * math.log(t.std() or math.inf)
        return float(likelihood - candidate.cost(len(x)))

    return max(candidates, key=merit)
