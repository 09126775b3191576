"""A model under other inputs than its own. Answers see it as a model on the unit cube of those."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array, Mask
from .._fitting.model import FittedModel
from .._inputs.box import Box
from .._inputs.inputs import CLEAR_STEPS, Input


@dataclass(frozen=True)
class ModelUnder(FittedModel):
    """Its `mean`, `gradient` and `std` take the unit coordinates of `inputs`. Its `data` keep their own.

    The tails of a distribution may reach beyond the limits of the `base`. There it is continued by reflection
    in the nearest point c within them, as 2 f(c) − f(2c − x), which keeps its slope.
    """

    base: FittedModel
    inputs: Box

    @classmethod
    def of(cls, model: FittedModel, inputs: Box) -> "ModelUnder":
        base = base_of(model)
        fields = {field.name: getattr(base, field.name) for field in dataclasses.fields(base)}
        return cls(**fields, base=base, inputs=inputs)

    @property
    def box(self) -> Box:
        return self.inputs

    @cached_property
    def error_estimate(self) -> Array:
        return self.base.error_estimate

    def for_output(self, *outputs: int) -> "ModelUnder":
        return ModelUnder.of(self.base.for_output(*outputs), self.inputs)

    def _places(self, unit: Array) -> tuple[Array, Array, Mask]:
        """In the user's units: the nearest points within the limits, the mirror images, and which differ."""
        points, limits = self.inputs.from_unit(unit), self.base.box.limits.T
        nearest = np.clip(points, *limits)
        slack = CLEAR_STEPS * np.spacing(np.abs(limits).max(axis=0))
        return nearest, np.clip(2 * nearest - points, *limits), np.abs(points - nearest) > slack

    def _change(self, nearest: Array, mirrored: Array) -> Array:
        to_unit = self.base.box.to_unit
        return self.base.mean(to_unit(nearest)) - self.base.mean(to_unit(mirrored))

    def mean(self, x: Array) -> Array:
        nearest, mirrored, is_beyond = self._places(x)
        mean = self.base.mean(self.base.box.to_unit(nearest))
        if (rows := is_beyond.any(axis=1)).any():
            mean[rows] += self._change(nearest[rows], mirrored[rows])
        return mean

    def std(self, x: Array) -> Array:
        """Beyond the limits, two error bars allow for anything from no change to twice the continued one."""
        nearest, mirrored, is_beyond = self._places(x)
        std = self.base.std(self.base.box.to_unit(nearest))
        if (rows := is_beyond.any(axis=1)).any():
            std[rows] = np.hypot(std[rows], self._change(nearest[rows], mirrored[rows]) / 2)
        return std

    def gradient(self, x: Array) -> Array:
        nearest, mirrored, is_beyond = self._places(x)
        gradient = self._slopes(nearest)
        if (rows := is_beyond.any(axis=1)).any():
            inside = self._slopes(mirrored[rows])
            gradient[rows] = np.where(is_beyond[rows, None], inside, 2 * gradient[rows] - inside)
        for axis, item in enumerate(self.inputs.inputs):
            stretch = item.stretch(self.inputs.along(axis, x[:, axis]))
            gradient[..., axis] *= np.where(np.isfinite(stretch), stretch, 0)[:, None]
        return gradient

    def _slopes(self, points: Array) -> Array:
        """In the user's units."""
        box = self.base.box
        stretches = np.column_stack([item.stretch(x) for item, x in zip(box.inputs, points.T, strict=True)])
        return np.asarray(self.base.gradient(box.to_unit(points)) / stretches[:, None])

    def is_beyond(self, unit: Array) -> Mask:
        """Which coordinates lie beyond the limits."""
        return self._places(unit)[2]

    def for_search(self) -> "ModelUnder":
        """On the ranges as far as they are within the limits, in coordinates linear in the model's own."""

        def shared(own: Input, new: Input, limits: list[float]) -> Input:
            low, high = max(new.low, limits[0]), min(new.high, limits[1])
            if low > high or new.is_fixed:
                return new
            if new.count < np.inf:
                return dataclasses.replace(new, low=float(np.ceil(low)), high=float(np.floor(high)))
            if new.clock or low == high:
                return (
                    dataclasses.replace(new, low=low, high=high) if new.clock else Input(new.name, low, high)
                )
            return Input(new.name, low, high, own.log, own.core)

        box = self.base.box
        return ModelUnder.of(
            self, Box.of(map(shared, box.inputs, self.inputs.inputs, box.limits.tolist()), box.named)
        )


class RiskOf(NamedTuple):
    """The `risk` of failing, at points in the coordinates of the `model`'s answers."""

    model: FittedModel
    risk: _core.FailureRisk

    def probability(self, unit: Array) -> Array:
        return self.risk.probability(inward(self.model, unit))


def base_of(model: FittedModel) -> FittedModel:
    return model.base if isinstance(model, ModelUnder) else model


def inward(model: FittedModel, unit: Array) -> Array:
    """The coordinates in which the model's runs are held, for points in those of its answers."""
    if not isinstance(model, ModelUnder):
        return unit
    return model.base.box.to_unit(np.clip(model.box.from_unit(unit), *model.base.box.limits.T))


def outward(model: FittedModel, points: Array) -> Array:
    """The coordinates of its answers, for points in the user's units. Beyond its ranges, the nearest."""
    return model.box.to_unit(
        np.clip(points, *model.box.limits.T) if isinstance(model, ModelUnder) else points
    )
