"""The points that sliders reach, and the model's own error bars there."""

from typing import NamedTuple

import numpy as np

from ..._base.checks import Array, Mask
from ..._inputs.box import Box
from ..._posterior.transforms import Transform
from ..._surrogate.model import Surrogate, contents_of

# Of the points that are tried, this share starts from a run, and the others from the page's own start.
_FROM_RUNS = 0.25
# A slider is moved this share of its length beyond each end, where it stops.
_OVERSHOOT = 0.04
# In this share of the points all sliders are moved, up to all of them to an end. The bars are widest there.
_REMOTE = 0.2


class Reach(NamedTuple):
    """Where sliders go, in unit coordinates: from the `start` or one of the `runs`, between the `ends`."""

    start: Array
    runs: Array
    ends: Array

    def points(self, count: int, rng: np.random.Generator) -> Array:
        """Each has one slider moved, as along a slice, and any number of the others."""
        dim, (low, high) = len(self.start), self.ends.T
        at_runs = self.runs[rng.integers(len(self.runs), size=count)]
        bases = np.where(rng.random((count, 1)) < _FROM_RUNS, at_runs, self.start)
        is_moved = rng.random((count, dim)) < rng.random((count, 1)) ** 2
        is_moved[np.arange(count), rng.integers(dim, size=count)] = True
        is_remote = rng.random((count, 1)) < _REMOTE
        overshoots = np.where(is_remote, rng.exponential(size=(count, 1)) ** 2, _OVERSHOOT)
        shares = np.clip(rng.uniform(-overshoots, 1 + overshoots, (count, dim)), 0, 1)
        return np.where(is_moved | is_remote, low + shares * (high - low), bases)


class Probes(NamedTuple):
    """Points in unit coordinates, and what the model says there."""

    unit: Array
    risk: Array
    std: Array
    # What a logarithmic transform has multiplied each error bar by.
    sizes: Array

    @classmethod
    def at(cls, model: Surrogate, unit: Array) -> "Probes":
        fitted = contents_of(model).fitted
        points = np.clip(_points_of(fitted.box, unit), *model.limits.T)
        std, is_relative = model.std(points).reshape(len(points), -1), relative_outputs(model)
        sizes = np.abs(model(points).reshape(std.shape)) if is_relative.any() else 1.0
        sizes = np.maximum(np.where(is_relative, sizes, np.ones_like(std)), np.finfo(float).tiny)
        return cls(fitted.box.to_unit(points), model.risk(points), std, sizes)

    def logs(self, floors: Array) -> Array:
        return np.asarray(np.log(np.hypot(self.std / self.sizes, floors)))


def _points_of(box: Box, unit: Array) -> Array:
    """As `Box.from_unit`, but also in the margin, which only even ranges have."""
    inside, widths = np.clip(unit, 0, 1), np.array([item.high - item.low for item in box.inputs])
    return np.asarray(box.from_unit(inside) + (unit - inside) * widths * box.continuous)


def relative_outputs(model: Surrogate) -> Mask:
    return np.array([kind is not Transform.IDENTITY for kind in contents_of(model).fitted.transforms])
