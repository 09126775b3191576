"""The output's distribution: probabilities and quantiles, however far out.

All work is on normal scores, one an input. Common events are counted on scrambled Sobol points. Rare ones are
found by subset simulation, and then measured by importance sampling around what it found.
"""

import math
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from .._base.checks import Array, Mask
from .._fitting.model import FittedModel
from .._inputs.distributions import REACH, below
from .._posterior.points import all_points, sobol_points
from .conditions import Condition, sizes_of
from .results import Probability
from .sample_size import POINTS, allowing_for_size
from .subsets import KEPT, subset_sample
from .under import ModelUnder

# The points of a plain sample.
_PLAIN = 1 << 18
# The points of a rough one, which places the 1% quantile to about a hundredth of the spread.
_ROUGH = 1 << 14
# The most numbers that it may hold, which limits a model with many inputs or outputs.
_MOST_NUMBERS = 1 << 24
# An event with fewer hits than this in that sample is rare.
_ENOUGH_HITS = 4000
# This share of the sample comes first, to show whether an event is far too rare for the rest.
_PILOT = 1 / 16
# The points on each level of subset simulation.
_LEVEL_POINTS = 2000
# Subset simulation gives up below this probability.
_LEAST_PROBABILITY = 1e-15
# The points of importance sampling.
_WEIGHTED = 1 << 16
# The normal distributions in its mixture, for each event.
_CENTRES = 8
# Error bars are costly, so they are taken at this many points nearest the event's edge, and as many others.
_BARRED = 4096
# An error bar costs the square of the rows, so with more than these bars are taken at fewer points.
_CHEAP_ROWS = 1000
# It keeps this share of them, which still leaves each level several points for each of the centres.
_LEAST_BARS = 0.25
# A cluster's centre counts where it is this far from the origin. Elsewhere the centre of all stands in.
_CLEAR_SHIFT = 0.7
# The points that show where an event lies.
_TYPICAL = 128
_Z95 = 1.96


class _WeightedSample(NamedTuple):
    """Unit coordinates, the weights with which they give means, and the outputs there.

    The first of them were drawn from the `probabilities`.
    """

    unit: Array
    weights: Array
    values: Array
    probabilities: Array

    def typical(self, is_hit: Mask) -> Array:
        """Points of an event or of its opposite, whichever is rarer. All are equally likely."""
        weights = self.weights * (is_hit if self.weights @ is_hit <= 0.5 else ~is_hit)
        if not weights.any():
            return self.unit[:0]
        rows = np.random.default_rng(0).choice(len(weights), _TYPICAL, p=weights / weights.sum())
        return self.unit[rows]


class _Event(NamedTuple):
    """Where a condition holds; or with the `sign` −1, where it does not. `sizes` are those of its margins."""

    condition: Condition
    model: FittedModel
    sizes: Array
    sign: int = 1

    def margin(self, unit: Array, values: Array) -> Array:
        """Above zero within the event."""
        return self.sign * self.condition.combined(self._margins(unit, values) / self.sizes)

    def extremes(self, unit: Array, values: Array, std: Array) -> tuple[Array, Array]:
        """The least and the greatest margin that the error bars allow."""
        margins, bars = (
            self._margins(unit, values),
            self.condition.stds(self._points(unit), values, _Z95 * std),
        )
        ends = [self.sign * self.condition.combined((margins + way * bars) / self.sizes) for way in (-1, 1)]
        return np.minimum(*ends), np.maximum(*ends)

    def _margins(self, unit: Array, values: Array) -> Array:
        return self.condition.margins(self._points(unit), values)

    def _points(self, unit: Array) -> Array:
        return self.model.box.from_unit(unit) if self.condition.names_inputs else unit


class Tails:
    """It keeps its plain sample, which all outputs share. Each answer comes with typical points behind it.

    Args:
        allows_for_size: Whether intervals allow for the size of a `Sample`, which no run can narrow.
    """

    def __init__(self, model: FittedModel, *, allows_for_size: bool = True) -> None:
        self._allows_for_size = allows_for_size and model.box.is_sampled
        self._box, self._model, self._outputs = model.box, model, model.data.outputs
        self._points = model.data.points
        self._count = 1 << int(
            math.log2(max(min(_PLAIN, _MOST_NUMBERS // (self._box.dim + self._outputs)), 1024))
        )
        self._is_listed = self._box.count <= self._count and self._box.copula is None
        self._share_of_bars = float(np.clip((_CHEAP_ROWS / self._points.size) ** 2, _LEAST_BARS, 1))

    @cached_property
    def plain(self) -> _WeightedSample:
        return self._even(self._count)

    @cached_property
    def _pilot(self) -> _WeightedSample:
        return self.plain if self._is_listed else self._even(int(_PILOT * self._count))

    def _even(self, count: int) -> _WeightedSample:
        box = self._box
        probabilities = sobol_points(box.dim, 1 if self._is_listed else count, seed=3)
        unit = all_points(box) if self._is_listed else box.drawn(probabilities)
        values = self._model.mean(unit)
        if self._is_listed:
            values = np.where(np.isnan(self._results), values, self._results)
        return _WeightedSample(unit, np.full(len(unit), 1 / len(unit)), values, probabilities[:POINTS].copy())

    @cached_property
    def _results(self) -> Array:
        """At each point of a discrete space, the results that a run without noise has given; else NaN.

        They may lie exactly on an event's edge, where the least error of a prediction changes the count.
        """
        places = {
            point.tobytes(): at for at, point in enumerate(self._box.from_unit(all_points(self._box)) + 0.0)
        }
        results = np.full((len(places), self._outputs), np.nan)
        for point, values in zip(
            self._points.points(0, self._points.size) + 0.0, self._model.values(), strict=True
        ):
            if (at := places.get(point.tobytes())) is not None:
                results[at] = values
        return np.where(self._model.noise() == 0, results, np.nan)

    def _is_rare(self, probability: float | np.floating) -> bool:
        return not self._is_listed and float(probability) * _PLAIN < _ENOUGH_HITS

    def _unit(self, scores: Array) -> Array:
        return self._box.drawn(below(scores))

    def quantile(self, q: float, output: int) -> tuple[float, Array]:
        """For 0 < q < 1."""
        sign, tail = (1, 1 - q) if q > 0.5 else (-1, q)
        if not self._is_rare(tail):
            method: Literal["inverted_cdf", "hazen"] = "inverted_cdf" if self._is_listed else "hazen"
            value = float(np.quantile(self.plain.values[:, output], q, method=method))
            return value, self.plain.typical(sign * self.plain.values[:, output] >= sign * value)

        model = self._model.for_output(output)

        def outwards(scores: Array) -> Array:
            return sign * model.mean(self._unit(scores))[:, output]

        sample = self._around(
            [subset_sample(outwards, self._box.dim, tail / KEPT, _LEVEL_POINTS, goal=math.inf).scores], model
        )
        order = np.argsort(-sign * sample.values[:, output])
        beyond = np.cumsum(sample.weights[order]) - sample.weights[order] / 2
        value = float(np.interp(tail, beyond, sample.values[order, output]))
        return value, sample.typical(sign * sample.values[:, output] >= sign * value)

    def probability(self, condition: Condition) -> tuple[Probability, Array]:
        if not condition:
            return Probability(1.0, 1.0, 1.0), np.empty((0, self._box.dim))
        pilot, points = self._pilot, self._box.from_unit(self._pilot.unit)
        condition = condition.scaled_to(points, pilot.values)
        sizes = sizes_of(condition.margins(points, pilot.values))
        event = _Event(condition, self._model.for_output(*condition.outputs), sizes)
        share = np.mean(event.margin(pilot.unit, pilot.values) > 0)
        if not self._is_rare(2 * min(share, 1 - share)):
            share = np.mean(event.margin(self.plain.unit, self.plain.values) > 0)
        if self._is_rare(1 - share):
            (value, low, high), points = self._rare(event._replace(sign=-1))
            return Probability(1 - value, 1 - high, 1 - low), points
        return self._rare(event) if self._is_rare(share) else self._counted(self.plain, event)

    def _rare(self, event: _Event) -> tuple[Probability, Array]:
        """The event is sought twice: as the model has it, and wherever the error bars leave it open."""
        model = event.model

        def as_predicted(scores: Array) -> Array:
            return event.margin(unit := self._unit(scores), model.mean(unit))

        def at_worst(scores: Array) -> Array:
            return event.extremes(unit := self._unit(scores), model.mean(unit), model.std(unit))[1]

        hits = [
            subset_sample(margin, self._box.dim, _LEAST_PROBABILITY, int(share * _LEVEL_POINTS)).scores
            for margin, share in ((as_predicted, 1), (at_worst, self._share_of_bars))
        ]
        (value, low, high), typical = self._counted(self._around(hits, model), event)
        # The model has no say beyond the limits of an unbounded input.
        unseen = 2 * float(below(np.array(-REACH))) * sum(not item.is_bounded for item in self._box.inputs)
        high = min(max(high + unseen, _LEAST_PROBABILITY), 1.0)
        return Probability(value, low, high), typical

    def _around(self, hits: list[Array], model: FittedModel) -> _WeightedSample:
        """From unit normals about the `hits`, and about the origin, which bounds the weights."""
        from scipy.special import logsumexp, ndtri

        centres = np.concatenate([np.zeros((1, self._box.dim)), *map(_middles, hits)])
        count = min(_WEIGHTED, self._count)
        uniform = sobol_points(1 + self._box.dim, count, seed=4)
        scores = centres[(uniform[:, 0] * len(centres)).astype(int)] + ndtri(
            np.maximum(uniform[:, 1:], 1e-12)
        )
        # The mixture's density over the true one is the mean of exp(z·c − |c|² / 2).
        ratios = logsumexp(scores @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1) - math.log(
            len(centres)
        )
        unit = self._unit(scores)
        return _WeightedSample(unit, np.exp(-ratios) / count, model.mean(unit), below(scores[:POINTS]))

    def _counted(self, sample: _WeightedSample, event: _Event) -> tuple[Probability, Array]:
        """The interval has the whole model off by its error bars one way, or the other."""
        margins = event.margin(sample.unit, sample.values)
        order = np.argsort(np.abs(margins), kind="stable")
        barred = _BARRED if self._is_listed else int(self._share_of_bars * _BARRED)
        others = np.random.default_rng(0).permutation(order[barred:])
        rows = np.r_[order[:barred], others[:barred]]
        weights = sample.weights[rows] * np.where(
            np.arange(len(rows)) < barred, 1, max(len(others) / barred, 1)
        )
        bars = event.model.std(sample.unit[rows])
        if self._is_listed:
            bars[~np.isnan(self._results[rows])] = 0
        least, greatest = event.extremes(sample.unit[rows], sample.values[rows], bars)
        is_open = (least <= 0) & (greatest > 0)

        def spread(hits: Mask, weights: Array) -> float:
            return 0.0 if self._is_listed else _Z95 * math.sqrt(len(hits) * np.var(hits * weights))

        value, ends = float(sample.weights @ (margins > 0)), []
        for side in (margins[rows] > 0, margins[rows] <= 0):
            sampling = math.hypot(spread(margins > 0, sample.weights), spread(is_open & side, weights))
            ends.append(float(weights @ (is_open & side)) + sampling)
        low, high = min(max(value - ends[0], 0.0), 1.0), min(value + ends[1], 1.0)
        probability = Probability(min(value, 1.0), low, high)
        if self._allows_for_size:
            first = (
                sample.weights[: len(sample.probabilities)] * len(sample.weights) / len(sample.probabilities)
            )

            continued = ModelUnder.of(event.model, self._box)

            def measured(unit: Array) -> float:
                return float(first @ (event.margin(unit, continued.mean(unit)) > 0))

            probability = allowing_for_size(probability, self._box, sample.probabilities, measured)
        return probability, sample.typical(margins > 0)


class RoughTails(Tails):
    """For pictures and tables: every answer is counted on one small sample, however far out it lies."""

    def __init__(self, model: FittedModel) -> None:
        super().__init__(model)
        self._count = min(self._count, _ROUGH)

    def _is_rare(self, probability: float | np.floating) -> bool:
        return False


def _middles(scores: Array) -> Array:
    """Of a few clusters, by Lloyd's iteration from far-apart starts."""
    centres = scores[:1]
    while len(centres) < _CENTRES:
        centres = np.r_[centres, scores[None, np.argmax(_squared_distances(scores, centres).min(axis=1))]]
    for _ in range(_CENTRES):
        nearest = np.argmin(_squared_distances(scores, centres), axis=1)
        centres = np.array([scores[nearest == cluster].mean(axis=0) for cluster in np.unique(nearest)])
    # A centre that is off by chance along many inputs would spoil the weights.
    return np.where(np.abs(centres) > _CLEAR_SHIFT, centres, scores.mean(axis=0))


def _squared_distances(points: Array, others: Array) -> Array:
    return np.asarray(np.sum((points[:, None] - others) ** 2, axis=-1))
