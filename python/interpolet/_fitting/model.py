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
from .._expansion.forms import Expansion, combined
from .._expansion.kernels import require_formulas
from .._expansion.place import Place
from .._informed.monotone import MonotoneSpline
from .._inputs.box import Box
from .._kernels.kernels import AnyKernel, Matern
from .._posterior.calibration import Calibration, Checks
from .._posterior.interface import Moments, Posterior, Selection, Settings
from .._posterior.observations import Observations, rms
from .._posterior.points import box_points
from .._posterior.transforms import Transform
from .inflation import Inflation
from .noise import NoiseProfile, fair_share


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
        signs: If it is monotone: for each input 1 where it rises, −1 where it falls, and else 0.
        spline: What then stands for the groups' mean.
    """

    data: Observations
    settings: Settings
    selection: Selection
    groups: Sequence[OutputGroup]
    calibrated: Calibrated | None
    _: dataclasses.KW_ONLY
    signs: tuple[int, ...] = ()
    spline: MonotoneSpline | None = None

    @property
    def box(self) -> Box:
        return self.data.box

    @property
    def kernels(self) -> tuple[AnyKernel, ...]:
        """Those of the first output that varies."""
        first = min(self.groups, key=lambda group: group.outputs[0], default=None)
        return first.posterior.kernels if first else self.settings.kernels or (Matern(2.5),) * self.box.dim

    @property
    def transforms(self) -> tuple[Transform, ...]:
        """By output."""
        known = {output: group.transform for group in self.groups for output in group.outputs}
        return tuple(known.get(output, Transform.IDENTITY) for output in range(self.data.outputs))

    @property
    def limited(self) -> bool:
        return any(group.posterior.limited for group in self.groups)

    def for_output(self, *outputs: int) -> "FittedModel":
        """One whose predictions are right for those outputs, and which may skip the work for the others."""
        groups = [group for group in self.groups if not set(outputs).isdisjoint(group.outputs)]
        return self if len(groups) == len(self.groups) else dataclasses.replace(self, groups=groups)

    @cached_property
    def free(self) -> "FittedModel":
        """The same without being monotone."""
        return dataclasses.replace(self, signs=(), spline=None)

    def values(self) -> Array:
        """Those that were fitted, read-only."""
        return self.data.values if len(self.data.values) else self.groups[0].posterior.values()

    def mean(self, x: Array) -> Array:
        return self.core_of_mean.mean(x).reshape(len(x), self.data.outputs)

    def gradient(self, x: Array) -> Array:
        """Of shape (m, k, n)."""
        return self.core_of_mean.gradient(x).reshape(len(x), self.data.outputs, self.box.dim)

    def std(self, x: Array) -> Array:
        return self.core.std(x).reshape(len(x), self.data.outputs)

    @cached_property
    def core(self) -> _core.Posterior:
        return self._wrapped([group.posterior.core for group in self.groups], self._inflation)

    @cached_property
    def core_of_mean(self) -> _core.Posterior:
        return self._wrapped([group.posterior.core_of_mean for group in self.groups], None)

    def _wrapped(self, cores: list[_core.Posterior], inflation: Inflation | None) -> _core.Posterior:
        groups = [
            (group.outputs, core, group.transform.value)
            for group, core in zip(self.groups, cores, strict=True)
        ]
        calibration, added = self._calibration.for_core(), inflation.for_core() if inflation else None
        free = _core.Posterior.predictor(self.box.dim, groups, self._constants, calibration, added)
        return self.spline.around(free) if self.spline else free

    @property
    def _calibration(self) -> Calibration:
        zeros = np.zeros(self.data.outputs)
        return (
            self.calibrated.calibration if self.calibrated else Calibration.of(zeros + 1, zeros, zeros, zeros)
        )

    @cached_property
    def _constants(self) -> Array:
        constants = np.zeros(self.data.outputs)
        if rest := sorted(set(range(len(constants))).difference(*(group.outputs for group in self.groups))):
            values = self.data.columns(rest)[0]
            largest = np.nanmax(values, axis=0)
            constants[rest] = largest + np.nanmean(values - largest, axis=0)
        return constants

    @cached_property
    def _inflation(self) -> Inflation | None:
        """A plain grid has none: its own variance counts a failed point as a hole."""
        if self.calibrated is None:
            return None
        return Inflation.of(
            self.data, self._calibration.spread, self.calibrated.checks, given=bool(self.settings.kernels)
        )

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
        if all(group.transform is Transform.IDENTITY for group in self.groups) and not self._noise_profiles:
            return self.noise()
        noise, mean = np.tile(self._calibration.noise, (len(x), 1)), self.mean(x)
        for group in self.groups:
            noise[:, group.outputs] = group.transform.inverse_std(
                noise[:, group.outputs], mean[:, group.outputs]
            )
        noise += self._stated_noise
        for output, profile in self._noise_profiles.items():
            noise[:, output] *= np.sqrt(profile.at(np.c_[x, mean[:, output]]))
        return noise

    @cached_property
    def _noise_profiles(self) -> dict[int, NoiseProfile]:
        """For the outputs whose noise varies, be it stated or learnt."""
        data, profiles = self.data, {}
        if (variances := data.variances if data.noise is None else np.atleast_2d(data.noise)) is None:
            return {}
        some = fair_share(len(variances))
        for output in range(data.outputs if len(variances) > 1 else 0):
            rows = data.rows(output)[some]
            if np.ptp(column := np.broadcast_to(variances, data.values.shape)[some, output][rows]):
                unit = data.points.unit[some][rows]
                squares = column if data.noise is None else (column / column.max()) ** 2
                features = np.c_[unit, self.for_output(output).mean(unit)[:, output]]
                profiles[output] = NoiseProfile.of(features, squares)
        return profiles

    @cached_property
    def _stated_noise(self) -> Array:
        holes = np.isnan(self.data.values)
        stated = np.where(holes, 0, 0 if self.data.noise is None else self.data.noise)
        return np.asarray(rms(stated) * np.sqrt(len(holes) / np.sum(~holes, axis=0)))

    @cached_property
    def measured_error(self) -> Array:
        """Where the runs work. More of them can lower this."""
        return self._calibration.error if self.calibrated else self.groups[0].posterior.error_estimate()

    @cached_property
    def error_estimate(self) -> Array:
        """With what is not known of the region where runs fail, and what being monotone has moved."""
        if self.spline:
            is_everywhere = self.data.designed or self.data.points.fills_box
            unit = (
                box_points(self.box)
                if is_everywhere
                else self.data.points.unit[fair_share(self.data.points.size)]
            )
            return np.asarray(np.hypot(self.free.error_estimate, rms(self.mean(unit) - self.free.mean(unit))))
        if not (self._inflation and self._inflation.transformed and len(self.data.failed)):
            return self.measured_error
        unit, plain = (
            box_points(self.box),
            self._wrapped([group.posterior.core for group in self.groups], None),
        )
        inflated, usual = rms(self.std(unit)), rms(plain.std(unit).reshape(len(unit), -1))
        added = np.sqrt(np.maximum(inflated - usual, 0)) * np.sqrt(inflated + usual)
        return np.asarray(np.hypot(self.measured_error, added))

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
        if self.spline:
            return None
        exact = [(group.outputs, moments) for group in self.groups if (moments := group.posterior.moments())]
        return (
            _JoinedMoments(exact, self._constants, self.box.dim) if len(exact) == len(self.groups) else None
        )

    def expansion(self, place: Place) -> Expansion:
        """Its mean there. It raises `ValueError` with the cause if it has none, or one that is too large."""
        if self.spline:
            return self.spline.expansion(place)
        parts = []
        for group in self.groups:
            require_formulas(group.posterior.kernels)
            noise = self._calibration.noise[group.outputs]
            parts.append(
                (group.transform.inverse_of(group.posterior.expansion(place), noise), group.outputs, 1.0)
            )
        return combined(self._constants, parts)

    def stored(self) -> dict[str, Any]:
        """All that the Rust crate needs to predict as this does, as JSON with arrays among it."""
        if self.calibrated is None:
            return self.groups[0].posterior.stored()
        parts = [
            {"outputs": group.outputs, "scale": group.transform.value, **group.posterior.stored()}
            for group in self.groups
        ]
        calibration = self._calibration
        return {
            "kind": "parts",
            "parts": parts,
            "constants": self._constants,
            "noise": calibration.noise,
            "widening": calibration.scale,
            "floor": calibration.floor,
            "far": np.array([calibration.far_factor, calibration.near_std, calibration.far_std]),
            "risk": self._inflation and self._inflation.stored(),
        }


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
