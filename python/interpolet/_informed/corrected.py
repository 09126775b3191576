"""A coarse model, corrected by the fine runs: z = ρ g + δ. src/scattered/corrected.rs has the posterior.

z is the transformed output, g the coarse mean on the same scale, ρ its *weight* and δ a Gaussian process.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._expansion.forms import EACH_OUTPUT, Expansion, Mapped, combined, selected
from .._expansion.formulas import apply, clipped
from .._expansion.place import Place
from .._posterior.calibration import HeldOut
from .._posterior.interface import Hyperparameters, Lookahead, Posterior
from .._posterior.observations import Observations
from .._posterior.transforms import Transform
from .._scattered.hyperparameters import ProcessHyperparameters
from .._scattered.process import DenseProcess, dense_with_nugget
from .._scattered.rows import Rows

# A site's leverage on the weight counts as at most this.
_MOST_LEVERAGE = 0.99
# The squared amplitude of a δ that is zero, over its sample's spread.
_LEAST_SQUARE = 1e-32


@dataclass(frozen=True)
class CorrectedHyperparameters(Hyperparameters):
    """Those of δ as its `process`; and ρ, with its standard deviation."""

    engine = "corrected"
    process: ProcessHyperparameters
    weight: float
    weight_std: float = 0.0
    transform: Transform = Transform.IDENTITY

    def to_json(self) -> dict[str, Any]:
        sizes = {"weight": self.weight, "weight_std": self.weight_std}
        return {"process": self.process.to_json(), **sizes, "scale": self.transform.value}

    @classmethod
    def from_json(cls, stored: dict[str, Any], dim: int, *, given: bool) -> Self:
        return cls(
            ProcessHyperparameters.from_json(stored["process"], dim, given=False),
            checks.real("a weight", stored["weight"]),
            checks.not_negative("a weight's deviation", stored["weight_std"]),
            Transform(stored["scale"]),
        )


class Trend:
    """g for the one output of `data`, under a `transform`.

    Attributes:
        origin: Its mean over the rows.
        at_rows: g less that.
    """

    def __init__(self, data: Observations, transform: Transform) -> None:
        if data.coarse is None:
            raise ValueError("its hyperparameters need a coarse model, which it lacks")
        self.data, self.coarse, self.transform = data, data.coarse, transform
        levels = self._levels(data.points.unit)
        self.origin = float(levels[data.rows(0)].mean())
        self.at_rows = levels - self.origin

    def _levels(self, unit: Array) -> Array:
        mean = self.coarse.mean(unit)[:, 0]
        return mean if self.transform is Transform.IDENTITY else np.log(self._sizes(mean))

    def _sizes(self, mean: Array) -> Array:
        return np.asarray(np.maximum(np.abs(self.transform.derivative(mean)), np.finfo(float).tiny))

    def at(self, unit: Array) -> Array:
        return self._levels(unit) - self.origin

    def std(self, unit: Array) -> Array:
        """That of the coarse model's own error, in g."""
        return np.asarray(self.coarse.std(unit)[:, 0] / self._sizes(self.coarse.mean(unit)[:, 0]))

    def remainder(self, weight: float) -> tuple[Observations, float]:
        """z − ρ g, less an offset that centres it so that it has no logarithm; and that offset."""
        data = self.data
        y = np.where(data.holes([0]), np.nan, data.values)
        left = self.transform.forward(y) - weight * self.at_rows[:, None]
        offset = float(np.nanmin(left) / 2 + np.nanmax(left) / 2)
        if np.nanmin(left) == np.nanmax(left):
            # δ needs a size to be measured in, and it is known only to rounding.
            left += np.spacing(max(abs(offset), np.abs(weight * self.at_rows).max())) * np.sign(
                self.at_rows[:, None]
            )
        noise = data.noise if data.noise is None else np.nan_to_num(data.noise / self._sizes(y))
        return dataclasses.replace(data, values=left - offset, noise=noise, wild=None, coarse=None), offset


class CorrectedProcess(Posterior):
    """Of the one output that its `trend` has.

    Attributes:
        remainder: The observations of δ.
        process: Its posterior.
    """

    needs_calibration = True
    hyperparameters: CorrectedHyperparameters

    def __init__(self, trend: Trend, hyper: CorrectedHyperparameters) -> None:
        self.trend, self.hyperparameters, self.outputs = trend, hyper, 1
        self.remainder, self._offset = trend.remainder(hyper.weight)
        self._sample = Rows(self.remainder, given=False).sample([0], Transform.IDENTITY)
        self.process = DenseProcess(self._sample, hyper.process, ())
        self.kernels, self._levels = self.process.kernels, trend.at(self._sample.unit)

    @cached_property
    def core(self) -> _core.Posterior:
        coarse, sample = self.trend.coarse, self._sample
        source = (coarse.core, coarse.outputs[0], self.trend.transform is not Transform.IDENTITY)
        sizes = [float(self.amplitude()[0] / sample.spreads[0]), *self._sizes.values()]
        corrected = _core.corrected_posterior(
            self.process.dense, np.ascontiguousarray(sample.unit), source, sizes
        )
        return corrected.rescaled(sample.centres + self._offset, sample.spreads)

    @property
    def _sizes(self) -> dict[str, float]:
        """In the units of δ's sample."""
        hyper, spread = self.hyperparameters, float(self._sample.spreads[0])
        weights = {"weight": hyper.weight / spread, "weight_std": hyper.weight_std / spread}
        return weights | {"origin": self.trend.origin}

    def expansion(self, place: Place) -> Expansion:
        trend, weight = self.trend, self.hyperparameters.weight
        level = selected(trend.coarse.expansion(place), trend.coarse.outputs[:1])
        if trend.transform is not Transform.IDENTITY:
            level = Mapped(level, apply("log", clipped(abs(EACH_OUTPUT), low=np.finfo(float).tiny)))
        parts = [(self.process.expansion(place), [0], 1.0), (level, [0], weight)]
        return combined([self._offset - weight * trend.origin], parts)

    def stored(self) -> dict[str, Any]:
        return self.process.stored() | {
            "kind": "corrected process",
            "centres": self._sample.centres + self._offset,
            "coarse_output": self.trend.coarse.outputs[0],
            "logarithmic": self.trend.transform is not Transform.IDENTITY,
            **self._sizes,
        }

    def values(self) -> Array:
        return self.process.values() + self._offset + self.hyperparameters.weight * self._levels[:, None]

    def amplitude(self) -> Array:
        return self.process.amplitude()

    def log_likelihood(self) -> Array:
        """With the weight held."""
        return self.process.log_likelihood()

    def noise(self) -> Array:
        return self.process.noise()

    def metric(self) -> Array | float:
        return self.process.metric()

    def lookahead(self, pending: Array) -> Lookahead:
        return self.process.lookahead(pending)

    def cross_validate(self) -> HeldOut:
        return self.restored(self.process.cross_validate())

    def regression(self, weight: float) -> tuple[float, float]:
        """With h = `weight` × g: hᵀ P h and hᵀ P δ at δ's amplitude. P is as in src/scattered/dense.rs."""
        spread = float(self._sample.spreads[0])
        h, square = weight * self._levels / spread, max((self.amplitude()[0] / spread) ** 2, _LEAST_SQUARE)
        weighed = self._times_precision(h[:, None])[:, 0] / square
        return max(float(weighed @ h), 0.0), float(weighed @ self._sample.z[:, 0])

    def _times_precision(self, columns: Array) -> Array:
        hyper = self.hyperparameters.process
        assert hyper.kernel is not None
        sample = dataclasses.replace(self._sample, z=columns)
        process = dense_with_nugget(hyper.kernel.covariance(), sample, hyper, hyper.kernel.variance)[0]
        return process.coefficients().reshape(-1, len(sample)).T

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        """By site: its leverage h on ρ; and the standard deviation that the coarse model's error adds.

        Left out, site i is missed by row i of P / Pᵢᵢ times the values (Dubrule, 1983).
        """
        hyper, unit = self.hyperparameters, np.ascontiguousarray(self._sample.unit)
        amplitude, tiny = float(self.amplitude()[0]), np.finfo(float).tiny
        precision = self._times_precision(np.eye(len(unit)))
        diagonal = np.maximum(precision.diagonal(), tiny)
        misses = precision / diagonal[:, None]
        leverages = (hyper.weight_std * (misses @ self._levels) / max(amplitude, tiny)) ** 2 * diagonal
        stds, coarse = np.abs(hyper.weight * self.trend.std(unit)), self.trend.coarse
        correlation = coarse.core.correlation(unit, unit, coarse.outputs[0]).reshape(len(unit), -1)
        scaled = misses * (stds / max(stds.max(), tiny))
        added = stds.max() * np.sqrt(np.maximum(np.sum(scaled @ correlation * scaled, axis=1), 0))
        return np.minimum(leverages, _MOST_LEVERAGE), added

    def restored(self, held: HeldOut) -> HeldOut:
        """δ's held-out predictions as z's. Without the site in ρ either, residuals grow by 1 / (1 − h)."""
        leverages, added = (part[held.sites, None] for part in self._left_out)
        trend = self._offset + self.hyperparameters.weight * self._levels[held.sites, None]
        of_weight = np.hypot(held.std, held.noise) * np.sqrt(leverages / (1 - leverages))
        return held._replace(
            observed=held.observed + trend,
            predicted=held.observed + trend - held.residuals / (1 - leverages),
            std=np.hypot(np.hypot(held.std, of_weight), added),
        )
