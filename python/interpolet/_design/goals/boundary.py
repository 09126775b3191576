"""The probability of an event: runs go to its boundary, where that is both likely to be met and in doubt.

Subset simulation on the emulators finds such points. Each run is the one among them that most lowers the
variance at the others, weighted by their chance of being on the wrong side (Picheny et al., 2010).
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._answers.condition_parser import parsed, texts_of
from ..._answers.conditions import Condition
from ..._answers.fronts import column_of
from ..._answers.results import Probability
from ..._answers.subsets import subset_sample
from ..._answers.tails import Tails
from ..._base import checks
from ..._base.checks import Array
from ..._inputs.distributions import below, scores_of
from ..._surrogate.answers import limits_of
from ..._surrogate.model import contents_of
from ..aiming import Proposal, Question, Steering
from ..emulator import Emulator
from ..improvement import MOST_ROWS, margins_of
from ..state import Problem, Standing
from .interface import Results

# The fewest opening runs.
_FEWEST_OPENING = 12
# Their normal scores are stretched by this factor in one input, and by less in more.
_STRETCH = 2.5
# A point is in doubt if its margin is within this many error bars of zero.
_DOUBT = 3.0
# The points on each level of subset simulation.
_LEVEL_POINTS = 600
# It gives up below this probability.
_LEAST_PROBABILITY = 1e-10
# The run is chosen among this many.
_CANDIDATES = 300
# Every so many runs, error bars count `_SUSPICION` times, so that a region is found where they are too small.
_SUSPICIOUS_EVERY = 4
_SUSPICION = 4.0
# A new run's noise counts as at least this share of the candidates' usual variance.
_LEAST_NOISE = 1e-4
# If m runs all give one result, as a flag may, others have at most this over m as their probability.
_RULE_OF_THREE = 3


@dataclass(frozen=True, kw_only=True)
class Boundary(Question):
    name = "probability"
    above: float | None = None
    below: float | None = None
    output: int | str | None = None
    where: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", texts_of(self.where))
        for field in ("above", "below"):
            if (limit := getattr(self, field)) is not None:
                object.__setattr__(self, field, checks.real(field, limit))
        if not (self.output is None or isinstance(self.output, str)):
            object.__setattr__(self, "output", checks.whole("output", self.output))
        limits_of(self.above, self.below, ())
        if not (self._has_limit or self.where):
            raise ValueError("probability needs above, below or both, or else where")

    @property
    def _has_limit(self) -> bool:
        return self.above is not None or self.below is not None

    def _column(self, names: Sequence[str]) -> int:
        if self.output is None and len(names) > 1:
            raise ValueError(f"there are {len(names)} outputs, so pass output or where: {list(names[:20])}")
        return column_of("output", self.output or 0, names)

    def _event(self, problem: Problem) -> Condition:
        event = parsed(self.where, problem.box, problem.output_names)
        if not self._has_limit or problem.output_names is None:
            return event
        [above], [beneath] = limits_of(self.above, self.below, ())
        return Condition.all_of(
            [Condition.between(float(above), self._column(problem.output_names), float(beneath)), event]
        )

    def check(self, problem: Problem) -> None:
        self._event(problem)

    def columns(self, problem: Problem) -> list[int]:
        return self._event(problem).outputs

    def opening_runs(self, dim: int) -> int:
        return max(dim + 2, _FEWEST_OPENING)

    def spread_out(self, problem: Problem, probabilities: Array) -> Array:
        """Out in the tails, where small probabilities are decided."""
        box = problem.box
        has_tails = box.has_tails
        stretch = 1 + (_STRETCH - 1) * max(int(has_tails.sum()), 1) ** -0.25
        return box.drawn(np.where(has_tails, below(stretch * scores_of(probabilities)), probabilities))

    def proposals(self, steering: Steering) -> Iterator[Proposal]:
        evidence, candidates = steering.evidence, steering.candidates
        event = _Event(steering, self._event(steering.problem).scaled_to(evidence.points, evidence.values))
        if not event.emulators:
            return
        seed, box = len(evidence.taken), evidence.box
        probability = subset_sample(
            lambda scores: event.margin(box.drawn(below(scores))),
            box.dim,
            _LEAST_PROBABILITY,
            _LEVEL_POINTS,
            seed,
        ).probability
        while True:
            seed = len(evidence.unit) + len(candidates.pending)
            suspicion = _SUSPICION if seed % _SUSPICIOUS_EVERY == 0 else 1.0
            doubtful = subset_sample(
                functools.partial(event.doubt_at_scores, reach=_DOUBT * suspicion),
                box.dim,
                _LEAST_PROBABILITY,
                _LEVEL_POINTS,
                seed,
                settle=True,
            )
            unit = box.drawn(below(doubtful.scores))
            if not steering.standing.answer:
                is_open = event.doubt(unit, 2.0) > 0
                width = doubtful.probability * float(is_open.mean())
                steering.standing = Standing(
                    f"probability {probability:.3g}", width / probability if probability else math.inf
                )
            if not len(unit := candidates.admitted(np.unique(unit, axis=0))):
                return
            yield Proposal(event.most_telling(unit, suspicion, candidates.rng, candidates.log_success(unit)))
            event.believe(candidates.pending[-1:])

    def remaining(self, results: Results) -> tuple[float, int]:
        """The interval's width, over the value. No run narrows the part that is due to a sample's size."""
        if results.problem.box.is_sampled:
            tails = Tails(contents_of(results.model()).fitted, allows_for_size=False)
            value, low, high = tails.probability(self._event(results.problem))[0]
        else:
            value, low, high = self.answer(results)
        return (high - low) / value if value else math.inf, 0

    def answer(self, results: Results) -> Probability:
        output = self._column(results.problem.output_names or ()) if self._has_limit else None
        chance = results.model().probability(
            above=self.above, below=self.below, output=output, where=self.where
        )
        values = results.history.values[results.history.usable][:, self.columns(results.problem)]
        is_flat = values.size and np.all(np.nanmin(values, axis=0) == np.nanmax(values, axis=0))
        if not is_flat or len(values) >= results.problem.box.count:
            return chance
        unseen = _RULE_OF_THREE / len(values)
        return Probability(chance.value, max(chance.low - unseen, 0.0), min(chance.high + unseen, 1.0))


class _Event:
    """A condition with an emulator for each margin that names an output. Points are unit coordinates."""

    def __init__(self, steering: Steering, condition: Condition) -> None:
        evidence, self._condition, self._box = steering.evidence, condition, steering.problem.box
        rows = np.arange(len(evidence.unit))[::-1]
        rows = np.random.default_rng(0).permutation(rows)[: 2 * MOST_ROWS]
        self.emulators: dict[int, Emulator] = {}
        self._constants = np.zeros(len(condition.comparisons))
        for at, margin in enumerate(margins_of(evidence, condition)):
            if condition.comparisons[at].outputs and (
                emulator := margin.emulator(steering.learner, evidence.unit, rows)
            ):
                self.emulators[at] = emulator
            self._constants[at] = 1e3 if np.any(margin.values > 0) else -1e3
        self.believe(evidence.pending)

    def believe(self, pending: Array) -> None:
        self.emulators = {at: emulator.believing(pending) for at, emulator in self.emulators.items()}

    def _margins(self, unit: Array) -> Array:
        """In levels. What is known for certain is far from zero."""
        margins = np.tile(self._constants, (len(unit), 1))
        for at, comparison in enumerate(self._condition.comparisons):
            if emulator := self.emulators.get(at):
                margins[:, at] = emulator.levels(unit)[:, 0] - emulator.level(0.0)
            elif not comparison.outputs:
                margins[:, at] = 1e3 * np.sign(comparison.margin(self._box.from_unit(unit), unit[:, :0]))
        return margins

    def _bars(self, unit: Array) -> Array:
        bars = np.full((len(unit), len(self._constants)), 1e-12)
        for at, emulator in self.emulators.items():
            bars[:, at] += emulator.std(unit)
        return bars

    def margin(self, unit: Array) -> Array:
        return self._condition.combined(self._margins(unit))

    def doubt(self, unit: Array, reach: float) -> Array:
        """Above zero where so many error bars leave the event open."""
        margins, bars = self._margins(unit), reach * self._bars(unit)
        return np.minimum(self._condition.combined(margins + bars), -self._condition.combined(margins - bars))

    def doubt_at_scores(self, scores: Array, reach: float) -> Array:
        return self.doubt(self._box.drawn(below(scores)), reach)

    def most_telling(
        self, unit: Array, suspicion: float, rng: np.random.Generator, log_success: Array
    ) -> Array:
        from scipy.special import log_ndtr

        scores = self._margins(unit) / (suspicion * self._bars(unit))
        whole = self._condition.combined(scores)
        log_doubts = log_ndtr(-np.abs(whole))
        rows = np.argsort(-(log_doubts + rng.gumbel(size=len(unit))), kind="stable")[:_CANDIDATES]
        doubts, gains = np.exp(log_doubts[rows] - log_doubts.max()), np.zeros(len(rows))
        for at, emulator in self.emulators.items():
            covariance = emulator.process.covariance(emulator.frame.inward(unit[rows]))
            variances = np.maximum(covariance[:: len(rows) + 1], 1e-16)
            weights = np.maximum(doubts * (scores[rows, at] == whole[rows]) / variances, 1e-200)
            noise = emulator.hyper.noise + _LEAST_NOISE * float(np.median(variances))
            gains += _core.VarianceReduction(covariance, weights, noise).gains()
        return np.asarray(unit[rows[np.argmax(gains * np.exp(log_success[rows]))]])
