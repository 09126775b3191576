"""Outputs that are curves: their places, and a table's values at those places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from . import labels
from .checks import Array

# Without a study's word for it, this many outputs such as u[0] and u[1] are shown as one curve.
LONG_CURVE = 13
# Programs round what they print, so places are the same if they differ by this share of a step.
_SAME_PLACE = 1e-3
# A name shows its place to at least this many digits.
_DIGITS = 6
# Places whose ends differ by a smaller factor keep a linear axis.
_DECADES = 30


@dataclass(frozen=True)
class Along:
    """The column along which a study's outputs are curves, and their `places`, which rise."""

    name: str
    places: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.places) < 2 or not (np.isfinite(self.places).all() and np.all(np.diff(self.places) > 0)):
            raise ValueError("a curve needs two or more places, which are finite and differ")

    def __str__(self) -> str:
        return f"{len(self.places):,} places of {self.name}, from {self.places[0]:g} to {self.places[-1]:g}"

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name, "places": list(self.places)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(str(stored["name"]), tuple(map(float, stored["places"])))

    @cached_property
    def _spelled(self) -> list[str]:
        digits, margins = _DIGITS, margins_of(np.array(self.places))
        while np.any(np.abs([float(f"{x:.{digits}g}") - x for x in self.places]) > margins):
            digits += 1
        return [repr(float(f"{x:.{digits}g}") + 0.0).removesuffix(".0") for x in self.places]

    def outputs(self, curves: Sequence[str]) -> list[str]:
        """The names of these curves' places, one curve after the other."""
        return [name for curve in curves for name in labels.curve_names(curve, self._spelled)]


class Curve(NamedTuple):
    """The `columns` of its outputs, and their `places`, which rise."""

    columns: list[int]
    places: Array


def curves_among(outputs: Sequence[str], along: Along | None = None, fewest: int = 2) -> dict[str, Curve]:
    """By name. Without `along`, the outputs' names show the places, of which a curve has `fewest`."""
    curves = {}
    for name, columns in labels.quantities(outputs, ()).items():
        try:
            places = along.places if along else [float(outputs[at][len(name) + 1 : -1]) for at in columns]
        except ValueError:
            continue
        if along or (len(places) >= fewest and np.all(np.diff(places) > 0)):
            curves[name] = Curve(columns, np.array(places))
    return curves


def grouped(outputs: Sequence[str], curves: Mapping[str, Curve]) -> dict[str, list[int]]:
    """The columns of each of the `curves`, and of each other output, in the outputs' order."""
    groups: dict[str, list[int]] = {}
    for column, name in enumerate(outputs):
        groups.setdefault(curve if (curve := labels.curve_of(name)) in curves else name, []).append(column)
    return groups


def scale_of(places: Array) -> str:
    """Places that are spread more evenly on a logarithmic axis get one."""
    if places[0] <= 0 or places[-1] < _DECADES * places[0]:
        return "linear"
    steps, ratios = np.diff(places), np.diff(np.log(places))
    return "log" if ratios.max() / ratios.sum() < steps.max() / steps.sum() else "linear"


def margins_of(places: Array) -> Array:
    """How far from each a place is still the same."""
    steps = np.diff(places)
    return np.asarray(_SAME_PLACE * np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]]))


def resampled(x: Array, y: Array, places: Array) -> Array:
    """By straight lines between a solver's rows. NaN stands beyond them, and beside a value that is none.

    Two rows at one place are a jump. Where the rows go back, as after a restart, the later ones count.
    """
    if np.sum(np.sign(np.diff(x))) < 0:
        return resampled(-x, y, -places[::-1])[::-1]
    if len(np.unique(x)) == len(x):
        rows = np.argsort(x)
    elif np.any((is_back := np.diff(x) < 0)[1:] & is_back[:-1]):
        raise ValueError("goes back and forth, so there are several curves")
    else:
        least_later = np.r_[np.minimum.accumulate(x[::-1])[::-1][1:], np.inf]
        rows = np.flatnonzero(x <= least_later)
    x, y = x[rows], np.where(np.isfinite(y), y, np.nan)[rows]
    within = np.clip(places, x[0], x[-1])
    return np.where(np.abs(within - places) <= margins_of(places), np.interp(within, x, y), np.nan)


def shortfall(x: Array, along: Along) -> str:
    """In words, if rows at `x` do not span the places."""
    places = np.array(along.places)
    if np.all(np.abs(np.clip(places, x.min(), x.max()) - places) <= margins_of(places)):
        return ""
    return (
        f"spans {along.name} = {x.min():.7g} to {x.max():.7g}, "
        f"but the study's places reach from {places[0]:.7g} to {places[-1]:.7g}"
    )
