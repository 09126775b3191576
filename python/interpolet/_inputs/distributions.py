"""A continuous distribution as a monotone table, so that a file needs no code for it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.checks import Array

# The table has the quantiles at these normal scores. The outermost lie just beyond the probability 1e-9.
REACH = 6.0
SCORES = checks.read_only(np.linspace(-REACH, REACH, 257))
# An end of the support becomes the limit if the last quantile is within this share of the range of it.
_NEAR_THE_END = 0.05
# The logarithms of a smooth table's steps have second differences below this. Such steps are not checked.
_SMOOTH = 0.02
# A step is divided if interpolating within it is off by more than this share of it.
_STEP_ERROR = 0.01
# Errors below this share of the interquartile range are left, since a kink is as sharp at every scale.
_NEGLIGIBLE = 1e-6
# Each division leaves a third. After these, a gap in the support has a probability below 1e-11.
_DIVISIONS = 20
# No step is divided once there are this many knots, which bounds a file's size.
_MOST_KNOTS = 8192


def below(scores: Array) -> Array:
    """Φ."""
    from scipy.special import ndtr

    return np.asarray(ndtr(scores))


def scores_of(probabilities: Array) -> Array:
    """Φ⁻¹, within the reach."""
    from scipy.special import ndtri

    return np.asarray(np.clip(ndtri(probabilities), -REACH, REACH))


@dataclass(frozen=True)
class Distribution:
    """Its `quantiles` at the `SCORES`.

    Attributes:
        ends: Of its support, or `None` where that has none or lies far beyond the quantiles.
        origin: The name and the arguments of one of SciPy's own distributions.
        given: The user's object, while that is at hand.
        knots: More pairs of a score and its quantile, where the density has a gap or a step.
    """

    quantiles: tuple[float, ...] = field(repr=False)
    ends: tuple[float | None, float | None]
    origin: tuple[str, tuple[float, ...], tuple[tuple[str, float], ...]] | None = field(compare=False)
    given: Any = field(default=None, compare=False, repr=False)
    knots: tuple[tuple[float, float], ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def of(cls, name: str, given: Any) -> "Distribution":
        if isinstance(given, Distribution):
            return given
        lower, upper = _quantile_functions(name, given)
        half = below(SCORES[: len(SCORES) // 2 + 1])
        if np.ndim(lower(0.5)):
            raise ValueError(f"{name} must be one distribution, but its parameters are arrays")
        with np.errstate(all="ignore"):
            quantiles = np.r_[lower(half), upper(half[-2::-1])]
        if not (np.isfinite(quantiles).all() and quantiles[0] < quantiles[-1]):
            raise ValueError(
                f"{name} is not supported: its quantiles are not finite and distinct; check its parameters"
            )
        low, high = (
            float(end) if abs(end - last) <= _NEAR_THE_END * np.ptp(quantiles) else None
            for end, last in zip(given.support(), quantiles[[0, -1]], strict=True)
        )

        def at_scores(scores: Array) -> Array:
            """They ascend."""
            with np.errstate(all="ignore"):
                return np.asarray(np.r_[lower(below(scores[scores <= 0])), upper(below(-scores[scores > 0]))])

        quantiles = np.maximum.accumulate(quantiles)
        knots = _knots(quantiles, at_scores)
        return cls(tuple(quantiles.tolist()), (low, high), _origin_of(given), given, knots)

    def table(self) -> tuple[Array, Array]:
        """All its scores, ascending, and their quantiles."""
        pairs = np.r_[np.c_[SCORES, self.quantiles], np.reshape(self.knots, (-1, 2))]
        scores, quantiles = pairs[np.argsort(pairs[:, 0])].T
        return scores, quantiles

    def rule(self, count: int) -> tuple[Array, Array]:
        """The scores and weights of the trapezoidal rule on `count` even scores and the knots."""
        scores = np.union1d(np.linspace(-REACH, REACH, count), [score for score, _ in self.knots])
        weights = np.exp(-(scores**2) / 2) * np.gradient(scores)
        return scores, weights / weights.sum()

    def to_json(self) -> dict[str, Any]:
        stored = {"quantiles": list(self.quantiles), "ends": list(self.ends), "scipy": self.origin}
        return stored | ({"knots": list(map(list, self.knots))} if self.knots else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        quantiles = checks.finite("its quantiles", stored["quantiles"]).reshape(SCORES.shape)
        pairs = checks.finite("its knots", stored.get("knots", [])).reshape(-1, 2).tolist()
        knots = tuple((score, quantile) for score, quantile in pairs)
        low, high = (None if end is None else checks.real("an end", end) for end in stored["ends"])
        origin = stored["scipy"]
        origin = origin and (
            str(origin[0]),
            tuple(origin[1]),
            tuple((key, value) for key, value in origin[2]),
        )
        distribution = cls(tuple(map(float, quantiles)), (low, high), origin, None, knots)
        scores, quantiles = distribution.table()
        if np.any(np.diff(scores) <= 0) or np.any(np.diff(quantiles) < 0) or quantiles[0] == quantiles[-1]:
            raise ValueError("its quantiles do not ascend")
        return distribution

    def __reduce__(self) -> tuple[Any, ...]:
        return Distribution, (self.quantiles, self.ends, self.origin, None, self.knots)

    def as_given(self) -> Any:
        """The user's object, or SciPy's again; or else this table, which serves in `bounds` too."""
        from scipy import stats

        if (
            self.given is None
            and self.origin
            and isinstance(family := getattr(stats, self.origin[0], None), stats.rv_continuous)
        ):
            return family(*self.origin[1], **dict(self.origin[2]))
        return self if self.given is None else self.given

    def ppf(self, probabilities: Any) -> Array:
        """The quantiles, to about four digits."""
        return np.asarray(np.interp(scores_of(probabilities), *self.table()))

    def is_like(self, other: "Distribution") -> bool:
        """Another version of SciPy may round otherwise."""
        return bool(np.allclose(self.quantiles, other.quantiles, 1e-7, 1e-9 * np.ptp(self.ppf([0.25, 0.75]))))

    def __str__(self) -> str:
        if self.origin is None:
            return "a distribution"
        words = [f"{value:.6g}" for value in self.origin[1]]
        words += [f"{key}={value:.6g}" for key, value in self.origin[2]]
        return f"{self.origin[0]}({', '.join(words)})"


def _knots(quantiles: Array, at_scores: Callable[[Array], Array]) -> tuple[tuple[float, float], ...]:
    """Those that the table of `quantiles` needs to follow the exact ones, `at_scores`."""
    from scipy.interpolate import PchipInterpolator

    least = _NEGLIGIBLE * np.ptp(np.interp(scores_of(np.array([0.25, 0.75])), SCORES, quantiles))
    least += 4 * np.spacing(abs(np.median(quantiles)))
    is_rough = np.abs(np.diff(np.log(np.diff(quantiles) + least), 2)) > _SMOOTH
    scores, steps = SCORES, np.flatnonzero(np.convolve(is_rough, np.ones(3)))
    for _ in range(_DIVISIONS):
        if not len(steps) or len(scores) > _MOST_KNOTS:
            break
        low, high = quantiles[steps, None], quantiles[steps + 1, None]
        thirds = scores[steps, None] + np.diff(scores)[steps, None] * [1 / 3, 2 / 3]
        exact = np.sort(np.clip(at_scores(thirds.ravel()).reshape(-1, 2), low, high))
        errors = np.abs(PchipInterpolator(scores, quantiles)(thirds) - exact).max(axis=1)
        is_off = errors > least + _STEP_ERROR * np.diff(quantiles)[steps]
        places = np.repeat(steps[is_off] + 1, 2)
        scores = np.insert(scores, places, thirds[is_off].ravel())
        quantiles = np.insert(quantiles, places, exact[is_off].ravel())
        steps = np.unique(np.searchsorted(scores, thirds[is_off].ravel())[:, None] - [1, 0])
    return tuple(map(tuple, np.c_[scores, quantiles][~np.isin(scores, SCORES)].tolist()))


def is_distribution(entry: object) -> bool:
    return any(hasattr(entry, name) for name in ("ppf", "icdf", "rvs"))


def _quantile_functions(name: str, given: Any) -> tuple[Any, Any]:
    """From the lower tail, and from the upper one."""
    from scipy import stats

    if isinstance(given, stats.rv_discrete) or isinstance(getattr(given, "dist", None), stats.rv_discrete):
        raise TypeError(f"{name} is a discrete distribution, which is not supported; use Integer or Choice")
    if isinstance(given, type) or (
        isinstance(given, stats.rv_continuous) and not isinstance(given, stats.rv_histogram)
    ):
        raise TypeError(
            f"{name} must be a frozen distribution: call it with its parameters, as in stats.norm(200, 10)"
        )
    is_discrete = any("Discrete" in base.__name__ for base in type(given).__mro__)
    for pair in (("ppf", "isf"), ("icdf", "iccdf")):
        if all(hasattr(given, method) for method in (*pair, "support")) and not is_discrete:
            return getattr(given, pair[0]), getattr(given, pair[1])
    raise TypeError(
        f"{name} is not supported: a distribution must be one of SciPy's, continuous, and in one variable"
    )


def _origin_of(given: Any) -> tuple[str, tuple[float, ...], tuple[tuple[str, float], ...]] | None:
    from scipy import stats

    family = getattr(given, "dist", None)
    if family is None or type(getattr(stats, str(family.name), None)) is not type(family):
        return None
    return (
        given.dist.name,
        tuple(map(float, given.args)),
        tuple((key, float(value)) for key, value in given.kwds.items()),
    )
