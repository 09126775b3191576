"""The engine for a few fine runs beside a coarse model.

Each output takes the likeliest of three readings: the coarse model's weight is zero, or one, or unknown. An
unknown weight has a normal prior of the size that would explain the whole output, and is integrated out.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._posterior.calibration import HeldOut, Validation
from .._posterior.interface import CONSTANT, Engine, Hyperparameters, Posterior, Selection
from .._posterior.observations import Observations, is_constant, spread_of
from .._posterior.transforms import Transform
from .._scattered.engine import ScatteredEngine
from .._scattered.hyperparameters import ProcessHyperparameters
from .._scattered.rows import Rows
from .._scattered.search import NOISE_GAIN, Candidate, transforms_for
from .._scattered.tuning import Tuned, tune
from .._vecchia.engine import FieldEngine
from .corrected import CorrectedHyperparameters, CorrectedProcess, Trend

# The most fine runs. Every error bar weighs them all against each other.
MOST_FINE_RUNS = 2000
# An unknown weight and a constant need this many sites, to leave any residual.
_FEWEST_SITES = 3
# The weight and the kernel are learnt in turn at most this often.
_ROUNDS = 6
# They have settled once the weight moves by less than this share of its standard deviation.
_SETTLED = 0.3


class _Reading(NamedTuple):
    hyperparameters: CorrectedHyperparameters
    deviance: float


class CoarseEngine(Engine[CorrectedHyperparameters]):
    hyperparameters = CorrectedHyperparameters

    def suits(self, data: Observations) -> bool:
        return data.coarse is not None and data.points.size <= MOST_FINE_RUNS and not self.settings.kernels

    def learn(
        self, data: Observations, start: Mapping[int, CorrectedHyperparameters] | None = None
    ) -> Selection:
        """An output that the coarse model does not help gets what it would get without one."""
        rows, selection = ScatteredEngine(self.settings).rows(data), Selection((), (CONSTANT,) * data.outputs)
        for output in filter(rows.varies, range(data.outputs)):
            selection = selection.updated([output], self._of_one(data.only([output])))
        return selection

    def _of_one(self, data: Observations) -> Selection:
        plain = ScatteredEngine(self.settings).search(data, 0, None)
        best = min(self._readings(data), key=attrgetter("deviance"), default=None)
        if best is not None and best.deviance < _deviance(data, plain):
            return Selection((self._with_noise(data, best.hyperparameters, plain),), (0,), (0,))
        field = FieldEngine(self.settings)
        return field.learn(data) if field.suits(data) else Selection((plain,), (0,), (0,))

    def _with_noise(
        self, data: Observations, hyper: CorrectedHyperparameters, plain: ProcessHyperparameters
    ) -> CorrectedHyperparameters:
        """If only noise is left, a search cannot tell that from detail. The `plain` one could."""
        if hyper.process.noise or not plain.noise:
            return hyper
        remainder = Trend(data, hyper.transform).remainder(hyper.weight)[0]
        start = ProcessHyperparameters(plain.kernel, noise=1.0)
        noisy = ScatteredEngine(self.settings).retuned(remainder, 0, start)
        # The plain search has paid the price of noise, so the noisy reading may even be that much less
        # likely.
        is_likely = (
            _deviance(remainder, noisy) - NOISE_GAIN < _deviance(remainder, hyper.process) + NOISE_GAIN
        )
        return dataclasses.replace(hyper, process=noisy) if is_likely else hyper

    def _readings(self, data: Observations) -> Iterator[_Reading]:
        assert data.coarse is not None
        y, noise = data.columns([0])
        for transform in transforms_for(y, noise)[: 1 + data.coarse.keeps_sign(0)]:
            trend = Trend(data, transform)
            if is_constant(trend.at_rows[data.rows(0)] + trend.origin):
                continue
            # As in `tuning`, of one value fewer.
            sites = len(Rows(data, given=False).sites(0))
            jacobian = 2 * (sites - 1) * float(np.log(np.abs(transform.derivative(y))).mean())
            free = [self._free(trend, start) for start in _starts(trend)] if sites >= _FEWEST_SITES else []
            for reading in (self._held(trend, 1.0), *free):
                yield reading._replace(deviance=reading.deviance + jacobian)

    def _held(self, trend: Trend, weight: float, start: ProcessHyperparameters | None = None) -> _Reading:
        remainder = trend.remainder(weight)[0]
        process = ScatteredEngine(self.settings).search(remainder, 0, start)
        hyper = CorrectedHyperparameters(process, weight, 0.0, trend.transform)
        return _Reading(hyper, _deviance(remainder, process))

    def _free(self, trend: Trend, start: float) -> _Reading:
        """With a = gᵀPg and the prior N(0, τ²), ρ has the precision a + τ⁻², at a price ρ²/τ² + ln(1 + τ²a).

        `start` is a weight, over τ.
        """
        data = trend.data
        prior = spread_of(trend.transform.forward(data.column(0))) / spread_of(
            trend.at_rows[data.rows(0), None]
        )
        hyper = self._held(trend, prior * start).hyperparameters
        for _ in range(_ROUNDS):
            before, hyper = hyper.weight, _reweighted(trend, hyper, prior)
            if abs(hyper.weight - before) <= _SETTLED * hyper.weight_std:
                break
            hyper = self.retuned(data, 0, hyper)
        held = self._held(trend, hyper.weight, hyper.process)
        hyper = _reweighted(trend, held.hyperparameters, prior)
        price = (held.hyperparameters.weight / prior) ** 2 + 2 * math.log(prior / hyper.weight_std)
        return _Reading(hyper, held.deviance + price)

    def retuned(
        self, data: Observations, output: int, start: CorrectedHyperparameters
    ) -> CorrectedHyperparameters:
        remainder = Trend(data.only([output]), start.transform).remainder(start.weight)[0]
        return dataclasses.replace(
            start, process=ScatteredEngine(self.settings).retuned(remainder, 0, start.process)
        )

    def groups(self, data: Observations, hyper: Hyperparameters, outputs: list[int]) -> list[list[int]]:
        return [[output] for output in outputs]

    def condition(self, data: Observations, hyper: CorrectedHyperparameters, outputs: list[int]) -> Posterior:
        return CorrectedProcess(Trend(data.only(outputs), hyper.transform), hyper)

    def validate(
        self, data: Observations, posterior: Posterior, outputs: list[int], tuned: Sequence[int]
    ) -> Validation:
        assert isinstance(posterior, CorrectedProcess)
        of_rest = ScatteredEngine(self.settings).validate(posterior.remainder, posterior.process, [0], tuned)
        values = Rows(posterior.remainder, given=False).sites(0).means(data.columns(outputs)[0])
        return of_rest._replace(
            held_out=posterior.restored(of_rest.held_out),
            values=values[of_rest.held_out.sites],
            far=of_rest.far and posterior.restored(of_rest.far),
        )

    def row_predictions(self, data: Observations, posterior: Posterior, outputs: list[int]) -> HeldOut:
        assert isinstance(posterior, CorrectedProcess)
        rows = Rows(posterior.remainder, given=False)
        held = rows.by_row(posterior.restored(posterior.process.at_every_site()), [0], Transform.IDENTITY)
        return held._replace(observed=posterior.hyperparameters.transform.forward(data.columns(outputs)[0]))


def _starts(trend: Trend) -> list[float]:
    """Weights over τ by least squares: if δ were constant, and if it were linear. Each has its optimum."""
    data = trend.data
    z, g = trend.transform.forward(data.column(0)), trend.at_rows[data.rows(0), None]
    columns = np.c_[g / spread_of(g), np.ones(len(g)), data.points.unit[data.rows(0)]]
    counts = [count for count in (2, columns.shape[1]) if count <= len(g)]
    return [
        float(np.linalg.lstsq(columns[:, :count], z / spread_of(z), rcond=None)[0][0, 0]) for count in counts
    ]


def _deviance(data: Observations, hyper: ProcessHyperparameters) -> float:
    """That of the one output, with the prices that the search puts on a second term and on noise."""
    assert hyper.kernel is not None
    sample = Rows(data, given=False).sample([0], hyper.transform)
    tuned = tune(Tuned(hyper.kernel, hyper.noise), [sample], 0)
    return Candidate(hyper.transform, tuned).deviance + NOISE_GAIN * (hyper.noise > 0)


def _reweighted(trend: Trend, hyper: CorrectedHyperparameters, prior: float) -> CorrectedHyperparameters:
    """With the weight's posterior under this kernel: generalised least squares."""
    precision, pull = CorrectedProcess(trend, hyper).regression(prior)
    weight = (hyper.weight * precision + prior * pull) / (precision + 1)
    return dataclasses.replace(hyper, weight=weight, weight_std=prior / math.sqrt(precision + 1))
