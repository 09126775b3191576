"""A whole model on the unit cube and the user's scale: posteriors in the extension's wrapper."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._inputs.box import Box
from .._kernels.kernels import AnyKernel, Matern
from .._posterior.calibration import Calibration, Checks
from .._posterior.history import failure_risk
from .._posterior.interface import Moments, Posterior, Selection, Settings
from .._posterior.observations import Observations, rms
from .._posterior.transforms import Transform


class OutputGroup(NamedTuple):
    """The `outputs` that one posterior predicts."""

    outputs: list[int]
    posterior: Posterior

    @property
    def transform(self) -> Transform:
        return self.posterior.hyperparameters.transform


class Calibrated(NamedTuple):
    """A calibration, and the checks behind it."""

    calibration: Calibration
    checks: Checks | None


@dataclass(frozen=True)
class FittedModel:
    """Outputs that no group serves are constant. Queries have shape (m, n), and answers a column an output.

    Attributes:
        data: Of a very large grid it has no values.
        calibrated: `None` if there is one posterior, which has measured its own error.
    """

    data: Observations
    settings: Settings
    selection: Selection
    groups: Sequence[OutputGroup]
    calibrated: Calibrated | None

    @property
    def box(self) -> Box:
        return self.data.box

    @property
    def kernels(self) -> tuple[AnyKernel, ...]:
        """Those of the first output that varies."""
        first = min(self.groups, key=lambda group: group.outputs[0], default=None)
        return first.posterior.kernels if first else self.settings.kernels or (Matern(2.5),) * self.box.dim

    @property
    def limited(self) -> bool:
        return any(group.posterior.limited for group in self.groups)

    def for_output(self, output: int) -> "FittedModel":
        """One whose predictions are right for that output, and which may skip the work for the others."""
        groups = [group for group in self.groups if output in group.outputs]
        return self if len(groups) == len(self.groups) else dataclasses.replace(self, groups=groups)

    def values(self) -> Array:
        """Those that were fitted, read-only."""
        return self.data.values if len(self.data.values) else self.groups[0].posterior.values()

    def mean(self, x: Array) -> Array:
        return self._core_of_mean.mean(x).reshape(len(x), self.data.outputs)

    def gradient(self, x: Array) -> Array:
        """Of shape (m, k, n)."""
        return self._core_of_mean.gradient(x).reshape(len(x), self.data.outputs, self.box.dim)

    def std(self, x: Array) -> Array:
        return self.core.std(x).reshape(len(x), self.data.outputs)

    @cached_property
    def core(self) -> _core.Posterior:
        inflation = self._failure_inflation
        failures = inflation and (
            failure_risk(inflation["worked"], inflation["failures"]),
            inflation["spreads"],
        )
        return self._wrapped([group.posterior.core for group in self.groups], failures or None)

    @cached_property
    def _core_of_mean(self) -> _core.Posterior:
        return self._wrapped([group.posterior.core_of_mean for group in self.groups], None)

    def _wrapped(
        self, cores: list[_core.Posterior], failures: tuple[_core.FailureRisk, Array] | None
    ) -> _core.Posterior:
        groups = [
            (group.outputs, core, group.transform.value)
            for group, core in zip(self.groups, cores, strict=True)
        ]
        scale, floor, _, noise = self._calibration
        return _core.Posterior.predictor(
            self.box.dim, groups, self._constants, (scale, floor, noise), failures
        )

    @property
    def _calibration(self) -> Calibration:
        zeros = np.zeros(self.data.outputs)
        return self.calibrated.calibration if self.calibrated else Calibration(zeros + 1, zeros, zeros, zeros)

    @cached_property
    def _constants(self) -> Array:
        constants, values = np.zeros(self.data.outputs), self.data.values
        if rest := sorted(set(range(len(constants))).difference(*(group.outputs for group in self.groups))):
            largest = self.data.ranges[1, rest]
            constants[rest] = largest + np.nanmean(values[:, rest] - largest, axis=0)
        return constants

    @cached_property
    def _failure_inflation(self) -> dict[str, Array] | None:
        """A plain grid has none: its own variance counts a failed point as a hole."""
        data = self.data
        if self.calibrated is None or not len(data.failed):
            return None
        return {
            "worked": data.points.unit[~np.isnan(data.values).any(axis=1)],
            "failures": data.box.to_unit(data.failed),
            "spreads": rms(np.nan_to_num(data.values - np.nanmedian(data.values, axis=0))),
        }

    def noise(self) -> Array:
        """The standard deviation of each output's, as an RMS over the runs."""
        if self.calibrated is None:
            return self.groups[0].posterior.noise()
        noise = self._calibration.noise.copy()
        for group in self.groups:
            for output in group.outputs:
                noise[output] *= rms(group.transform.derivative(self.data.column(output)))[0]
        return noise + self._stated_noise

    def noise_at(self, x: Array) -> Array:
        """That of a new measurement, to be broadcast against (m, k)."""
        if all(group.transform is Transform.IDENTITY for group in self.groups):
            return self.noise()
        noise, mean = np.tile(self._calibration.noise, (len(x), 1)), self.mean(x)
        for group in self.groups:
            noise[:, group.outputs] = group.transform.inverse_std(
                noise[:, group.outputs], mean[:, group.outputs]
            )
        return noise + self._stated_noise

    @cached_property
    def _stated_noise(self) -> Array:
        holes = np.isnan(self.data.values)
        stated = np.where(holes, 0, 0 if self.data.noise is None else self.data.noise)
        return np.asarray(rms(stated) * np.sqrt(len(holes) / np.sum(~holes, axis=0)))

    @cached_property
    def error_estimate(self) -> Array:
        return (
            self.calibrated.calibration.error
            if self.calibrated
            else self.groups[0].posterior.error_estimate()
        )

    @cached_property
    def checks(self) -> Checks | None:
        return self.calibrated.checks if self.calibrated else self.groups[0].posterior.checks()

    def amplitude(self) -> Array:
        return self._by_output(0.0, lambda group: group.posterior.amplitude())

    def log_likelihood(self) -> Array:
        """Of the user's values. Under z = ln |y| their density is that of z over Π |y|."""

        def of_group(group: OutputGroup) -> Array:
            is_plain = group.transform is Transform.IDENTITY
            return group.posterior.log_likelihood() - (
                0 if is_plain else group.posterior.values().sum(axis=0)
            )

        return self._by_output(math.inf, of_group)

    def _by_output(self, of_constant: float, answer: Callable[[OutputGroup], Array]) -> Array:
        numbers = np.full(self.data.outputs, of_constant)
        for group in self.groups:
            numbers[group.outputs] = answer(group)
        return numbers

    def exact_moments(self) -> Moments | None:
        """For uniform unit coordinates, if every group has formulas."""
        exact = [(group.outputs, moments) for group in self.groups if (moments := group.posterior.moments())]
        return (
            _JoinedMoments(exact, self._constants, self.box.dim) if len(exact) == len(self.groups) else None
        )

    def stored(self) -> dict[str, Any]:
        """All that the Rust crate needs to predict as this does, as JSON with arrays among it."""
        if self.calibrated is None:
            return self.groups[0].posterior.stored()
        parts = [
            {"outputs": group.outputs, "scale": group.transform.value, **group.posterior.stored()}
            for group in self.groups
        ]
        scale, floor, _, noise = self._calibration
        bars = {"widening": scale, "floor": floor, "risk": self._failure_inflation}
        return {"kind": "parts", "parts": parts, "constants": self._constants, "noise": noise, **bars}


class _JoinedMoments(Moments):
    """From the formulas of some groups, each with its outputs. The other outputs are the `constants`."""

    def __init__(self, groups: Sequence[tuple[list[int], Moments]], constants: Array, dim: int) -> None:
        self._groups, self._constants, self._dim = groups, constants, dim

    def _gathered(self, table: Array, answer: Callable[[Moments], Array]) -> Array:
        """`table`, whose rows are the outputs, with each group's `answer` in it."""
        for outputs, moments in self._groups:
            table[outputs] = answer(moments)
        return table

    def _zeros(self, *shape: int) -> Array:
        return np.zeros((len(self._constants), *shape))

    def mean(self, tilts: Sequence[float]) -> Array:
        return self._gathered(self._constants.copy(), lambda moments: moments.mean(tilts))

    def variance(self) -> Array:
        return self._gathered(self._zeros(), lambda moments: moments.variance())

    def sobol(self) -> tuple[Array, Array]:
        both = self._gathered(self._zeros(2, self._dim), lambda moments: np.stack(moments.sobol(), axis=1))
        return both[:, 0], both[:, 1]

    def interactions(self) -> Array:
        return self._gathered(self._zeros(self._dim, self._dim), lambda moments: moments.interactions())

    def effect(self, axis: int, unit: Array) -> Array:
        return self._gathered(
            self._zeros(len(unit)) + self._constants[:, None], lambda moments: moments.effect(axis, unit).T
        ).T
