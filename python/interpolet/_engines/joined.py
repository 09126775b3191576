"""The engine for any points: pieces that each serve some outputs on their own scale."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array
from .._grids.points import Arrays
from .._inputs.box import Box
from .._kernels.carrier import Calibration, Learnt
from .._kernels.learnt import Recipe, Scale
from .._learning.failures import Risk
from .._learning.measuring import rms
from .interface import Engine, Moments, Piece
from .sampling import SampledMoments

# An error bar of the logarithm counts up to this size.
_WIDEST_LOG = 2.0


class Part(NamedTuple):
    """The `outputs` that a piece predicts, on its `scale`."""

    outputs: list[int]
    piece: Piece
    scale: Scale

    def to_user(self, z: Array, noise: Array) -> Array:
        """On a logarithmic scale the noise raises the mean of y by the factor exp(noise² / 2)."""
        return z if self.scale is Scale.PLAIN else self.scale.back(z + noise**2 / 2)

    def std_to_user(self, std: Array, y: Array) -> Array:
        """Half the distance between the values that lie one `std` to either side of `y`."""
        return std if self.scale is Scale.PLAIN else np.abs(y) * np.sinh(np.minimum(std, _WIDEST_LOG))


class JoinedEngine(Engine):
    """Outputs that no part serves are constant."""

    def __init__(
        self,
        box: Box,
        parts: Sequence[Part],
        kernels: Learnt,
        values: Array,
        risk: Risk,
        convergence: Callable[[int], tuple[list[int], list[float]]],
    ) -> None:
        knowledge = kernels.knowledge
        assert knowledge.calibration is not None
        self._box, self.parts, self.kernels, self.checks = box, parts, kernels, knowledge.checks
        ways = (own.approximation for own in knowledge.recipes if isinstance(own, Recipe))
        self.limited = any(way and way.limiting for way in ways)
        self._calibration: Calibration = knowledge.calibration
        self._values, self._risk, self._convergence = values, risk, convergence
        # Stated noise is in the user's units. The calibration has the learnt noise, on the fitted scale.
        stated = np.where(np.isnan(values), 0, 0 if knowledge.stated is None else knowledge.stated)
        self._stated: Array = rms(stated) * np.sqrt(len(values) / np.isfinite(values).sum(axis=0))
        self._constants = np.zeros(values.shape[1])
        if rest := sorted(set(range(values.shape[1])).difference(*(part.outputs for part in parts))):
            first = np.nanmax(values[:, rest], axis=0)
            self._constants[rest] = first + np.nanmean(values[:, rest] - first, axis=0)

    def for_output(self, output: int) -> Engine:
        narrow = copy.copy(self)
        narrow.parts = [part for part in self.parts if output in part.outputs]
        return narrow

    def _predict(self, part: Part, unit: Array) -> Array:
        return part.to_user(part.piece.values(unit), self._calibration.noise[part.outputs])

    def _std_to_user(self, part: Part, std: Array, unit: Array) -> Array:
        return std if part.scale is Scale.PLAIN else part.std_to_user(std, self._predict(part, unit))

    def values(self, unit: Array) -> Array:
        values = np.tile(self._constants, (len(unit), 1))
        for part in self.parts:
            values[:, part.outputs] = self._predict(part, unit)
        return values

    def gradients(self, unit: Array) -> Array:
        gradients = np.zeros((len(unit), len(self._constants), unit.shape[1]))
        for part in self.parts:
            slopes = 1 if part.scale is Scale.PLAIN else self._predict(part, unit)[:, :, None]
            gradients[:, part.outputs] = slopes * part.piece.gradients(unit)
        return gradients

    def std(self, unit: Array) -> Array:
        widening, floor, *_ = self._calibration
        std = np.tile(floor, (len(unit), 1))
        for part in self.parts:
            own = np.hypot(widening[part.outputs] * part.piece.std(unit), floor[part.outputs])
            std[:, part.outputs] = self._std_to_user(part, own, unit)
        doubt = self._risk.doubt(unit)
        return np.hypot(std, np.outer(doubt, self._spreads)) if doubt.any() else std

    @cached_property
    def _spreads(self) -> Array:
        return rms(np.nan_to_num(self._values - np.nanmedian(self._values, axis=0)))

    def noise_at(self, unit: Array) -> Array:
        noise = np.tile(self._calibration.noise, (len(unit), 1))
        for part in self.parts:
            noise[:, part.outputs] = self._std_to_user(part, noise[:, part.outputs], unit)
        return noise + self._stated

    def noise(self) -> Array:
        noise = self._calibration.noise.copy()
        for part in self.parts:
            for output in part.outputs if part.scale is not Scale.PLAIN else ():
                y = self._values[:, output]
                noise[output] *= rms(y[~np.isnan(y)])
        return noise + self._stated

    def error(self) -> Array:
        return self._calibration.error

    def likelihood(self) -> tuple[Array, Array]:
        amplitudes, likelihoods = np.zeros(len(self._constants)), np.full(len(self._constants), math.inf)
        for part in self.parts:
            amplitudes[part.outputs], likelihoods[part.outputs] = part.piece.likelihood()
        return amplitudes, likelihoods

    @cached_property
    def moments(self) -> Moments:
        exact = [(part.outputs, own) for part in self.parts if (own := part.piece.exact_moments)]
        if len(exact) < len(self.parts):
            return SampledMoments(self.values, self._box.evened(), self.error())
        return _JoinedMoments(exact, self._constants, self._box.dim)

    def predictor(self) -> dict[str, Any]:
        parts = [
            {"outputs": own.outputs, "scale": own.scale.value, **own.piece.predictor()} for own in self.parts
        ]
        widening, floor, _, noise = self._calibration
        risk = {"worked": self._risk.worked, "failures": self._risk.failed, "spreads": self._spreads}
        bars = {"widening": widening, "floor": floor, "risk": risk if len(self._risk.failed) else None}
        return {"kind": "parts", "parts": parts, "constants": self._constants, "noise": noise, **bars}

    def convergence(self, output: int) -> tuple[list[int], list[float]]:
        counts, errors = self._convergence(output)
        return [len(self._values), *counts], [float(self.error()[output]), *errors]

    def data(self) -> Array:
        return self._values

    def stored(self) -> Arrays:
        return {"values": self._values}


class _JoinedMoments(Moments):
    """From the formulas of some parts, each with its outputs. The other outputs are the `constants`."""

    def __init__(self, parts: Sequence[tuple[list[int], Moments]], constants: Array, dim: int) -> None:
        self._parts, self._constants, self._dim = parts, constants, dim

    def _gathered(self, table: Array, answer: Callable[[Moments], Array]) -> Array:
        """`table`, whose rows are the outputs, with each part's `answer` in it."""
        for outputs, own in self._parts:
            table[outputs] = answer(own)
        return table

    def _zeros(self, *shape: int) -> Array:
        return np.zeros((len(self._constants), *shape))

    def mean(self, tilts: Sequence[float]) -> Array:
        return self._gathered(self._constants.copy(), lambda own: own.mean(tilts))

    def variance(self) -> Array:
        return self._gathered(self._zeros(), lambda own: own.variance())

    def sobol(self) -> tuple[Array, Array]:
        both = self._gathered(self._zeros(2, self._dim), lambda own: np.stack(own.sobol(), axis=1))
        return both[:, 0], both[:, 1]

    def interactions(self) -> Array:
        return self._gathered(self._zeros(self._dim, self._dim), lambda own: own.interactions())

    def effect(self, axis: int, unit: Array) -> Array:
        return self._gathered(
            self._zeros(len(unit)) + self._constants[:, None], lambda own: own.effect(axis, unit).T
        ).T
