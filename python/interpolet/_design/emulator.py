"""The quick Gaussian processes by which a question chooses its runs."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._inputs.box import Box
from .._posterior.observations import spread_of
from .._scattered.hyperparameters import ProcessHyperparameters
from .._scattered.process import dense_with_nugget
from .._scattered.sites import Sample

# The variance of stated noise counts as at least this share of that of the values.
_LEAST_STATED = 1e-14


class Scale(NamedTuple):
    """z = asinh((y − origin) / width), which draws in values far from the origin. Without a width, z = y."""

    origin: float = 0.0
    width: float | None = None

    def forward(self, y: Any) -> Any:
        return y if self.width is None else np.arcsinh((y - self.origin) / self.width)

    def inverse(self, z: Any) -> Any:
        return z if self.width is None else self.origin + self.width * np.sinh(np.clip(z, -200, 200))

    def stretch(self, y: Any) -> Any:
        """dy/dz."""
        return np.ones_like(y) if self.width is None else np.hypot(self.width, y - self.origin)


class Frame(NamedTuple):
    """An emulator's coordinates are (u − `origin`) `axes`, for rows u of unit coordinates."""

    origin: Array
    axes: Array

    @classmethod
    def whole(cls, dim: int) -> "Frame":
        return cls(np.zeros(dim), np.eye(dim))

    @classmethod
    def around(cls, box: Box, unit: Array) -> "Frame":
        """In it, these points fill the unit cube. Labels keep their coordinates."""
        is_scaled = (np.array(box.label_counts) == 0) & (np.ptp(unit, axis=0) > 0)
        widths = np.where(is_scaled, np.ptp(unit, axis=0), 1)
        return cls(np.where(is_scaled, unit.min(axis=0), 0), np.diag(1 / widths))

    def inward(self, unit: Array) -> Array:
        return np.ascontiguousarray((unit - self.origin) @ self.axes)

    def outward(self, inner: Array) -> Array:
        return np.asarray(self.origin + np.linalg.solve(self.axes.T, inner.T).T)


class Rows(NamedTuple):
    """What an emulator learns from.

    Attributes:
        values: A column for each quantity. Several share one kernel and one amplitude.
        is_noisy: Otherwise the values are exact.
        stated: The standard deviation of each row's noise, if that is known.
    """

    frame: Frame
    unit: Array
    values: Array
    is_noisy: bool = False
    stated: Array | None = None

    def sample(self, scale: Scale) -> Sample:
        z = scale.forward(self.values)
        spreads = np.array([spread_of(z[:, [column]]) or 1.0 for column in range(z.shape[1])])
        centres, weights, stated = z.mean(axis=0), np.ones(len(z)), None
        if self.stated is not None and self.is_noisy:
            variances = np.maximum((self.stated / spreads[0]) ** 2, _LEAST_STATED)
            weights, stated = variances / variances.mean(), np.full(len(spreads), variances.mean())
        jacobians = np.log(scale.stretch(self.values) * spreads)
        inner = self.frame.inward(self.unit)
        return Sample(
            inner, (z - centres) / spreads, centres, spreads, weights, stated, 0 * spreads, jacobians
        )


@dataclass(frozen=True)
class Emulator:
    """Its `process` models the values' *levels*: on their `scale`, and standardised as in the `sample`.

    With a `trend`, the process and the sample have only what that leaves of the levels.
    """

    frame: Frame
    scale: Scale
    sample: Sample
    hyper: ProcessHyperparameters
    process: _core.Process
    amplitude: float
    trend: _core.Process | None = None

    @classmethod
    def of(cls, rows: Rows, scale: Scale, hyper: ProcessHyperparameters) -> "Emulator":
        return cls.on(rows.frame, scale, rows.sample(scale), hyper)

    @classmethod
    def on(cls, frame: Frame, scale: Scale, sample: Sample, hyper: ProcessHyperparameters) -> "Emulator":
        process = _process(sample, hyper)
        degrees, _, forms = process.evidence()
        squares = sample.squared_amplitudes(np.array(forms), degrees, hyper.noise)
        return cls(frame, scale, sample, hyper, process, math.sqrt(max(squares.mean(), 1e-30)))

    def above(self, sample: Sample, hyper: ProcessHyperparameters) -> "Emulator":
        """With the process of this `sample` as its trend."""
        return dataclasses.replace(self, trend=_process(sample, hyper))

    def level(self, y: Any) -> Any:
        """Of the first column."""
        return (self.scale.forward(y) - self.sample.centres[0]) / self.sample.spreads[0]

    def stretch(self, y: Any) -> Any:
        """The change in y for each unit of its level."""
        return self.scale.stretch(y) * self.sample.spreads[0]

    def levels(self, unit: Array) -> Array:
        """The mean, with a column for each quantity."""
        levels = self._without_trend(unit)
        return levels if self.trend is None else levels + self.trend.mean(self.frame.inward(unit))[:, None]

    def _without_trend(self, unit: Array) -> Array:
        return self.process.mean(self.frame.inward(unit)).reshape(len(unit), len(self.sample.spreads))

    def variances(self, unit: Array) -> Array:
        """At the amplitude one."""
        return self.process.variances(self.frame.inward(unit))

    def median(self, unit: Array) -> Array:
        """Of the first column, in its own units."""
        return np.asarray(self.scale.inverse(self.sample.restored(self.levels(unit))[:, 0]))

    def std(self, unit: Array) -> Array:
        """That of a level."""
        return self.amplitude * np.sqrt(self.variances(unit))

    def left_out(self) -> tuple[Array, Array]:
        """Each row's residuals in the levels when it is left out; and their variance at the amplitude one."""
        variances = 1 / np.maximum(self.process.precisions(0), np.finfo(float).tiny)
        return (self.process.coefficients().reshape(-1, len(variances)) * variances).T, variances

    def believing(self, pending: Array) -> "Emulator":
        """As if runs there had given its mean (Ginsbourger, Le Riche and Carraro, 2010)."""
        if not len(pending):
            return self
        sample = dataclasses.replace(
            self.sample,
            unit=np.r_[self.sample.unit, self.frame.inward(pending)],
            z=np.r_[self.sample.z, self._without_trend(pending)],
            weights=np.r_[self.sample.weights, np.ones(len(pending))],
        )
        return dataclasses.replace(self, sample=sample, process=_process(sample, self.hyper))


def _process(sample: Sample, hyper: ProcessHyperparameters) -> _core.Process:
    assert hyper.kernel is not None
    return dense_with_nugget(hyper.kernel.covariance(), sample, hyper, hyper.kernel.variance)[0]
