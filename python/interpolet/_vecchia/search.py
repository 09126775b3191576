"""Finds the kernel of a series or a field by adding what pays: cycles, scales, a rotation, a trend.

Of many sites the search sees some on every scale. What it finds is then tuned on all.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable

import numpy as np

from .._base.checks import Array
from .._errors import PrecisionError
from .._kernels import terms
from .._posterior.interface import Periods
from .._posterior.transforms import Transform
from .._scattered.sites import Sample, widths
from . import periodogram
from .hyperparameters import SMOOTHNESSES, Component, Cycle, FieldHyperparameters, Shape, frequency_of
from .likelihood import Likelihood, LineLikelihood, Sight, VecchiaLikelihood, likelihood_for
from .scoring import STEP, Learnt, derivatives_of, deviance_of, tune

# A parameter must lower the deviance by this.
_PARAMETER_GAIN = 3.0
# Any change must lower it by this much more.
_LEAST_GAIN = 2.0
# The scoring steps that a change gets to prove itself.
_TRIAL_STEPS = 12
# The steps on all the sites.
_FINAL_STEPS = 3
# Changes are tried in at most this many rounds.
_ROUNDS = 6
# The most components that are no cycles.
_MOST_SCALES = 3
# The most cycles.
_MOST_CYCLES = 4
# The most harmonics of all cycles together.
_MOST_HARMONICS = 16
# Up to this many in a cycle are few.
_FEW_HARMONICS = 2
# A new harmonic's order is at most this far above the highest so far.
_ORDERS_AHEAD = 3
# The length scales that are proposed lie this factor apart.
_LENGTH_RATIO = 4.0
# The shares of the variance with which learnt noise may start.
_FIRST_NOISES = (0.3, 1e-2, 1e-4)
# A new part's variance is first sought among these multiples of what the score test estimates.
_MULTIPLES = (0.3, 1, 10, 1e2, 1e3, 1e4, 1e5)
# Another smoothness must also gain this for each site. Less than that changes no prediction.
_SMOOTHNESS_GAIN_EACH = 0.004
# Neighbours are found anew once the metric has stretched one direction by this, against another.
_DISTORTION = 2.0

# A change that adds a part, as a function of that part's variance.
Addition = Callable[[float], Learnt]


class FieldSearch:
    """The search on a `sample` of one output, whose `periods` by input are stated, or else `None`.

    Attributes:
        best: So far.
        deviance: Its deviance, on the sites that the search sees.
    """

    best: Learnt
    deviance: float

    def __init__(
        self, sample: Sample, transform: Transform, periods: Periods | None, tick: Callable[[], None]
    ) -> None:
        self.sample, self._periods, self._tick = sample, periods, tick
        self._transform = transform
        self._varying = np.flatnonzero(np.ptp(sample.unit, axis=0) > 0)
        self._axes = np.eye(sample.unit.shape[1])[self._varying] / widths(sample.unit)
        self._refused: set[tuple[int, int]] = set()
        # The number of parameters when smoothnesses were last tried.
        self._smoothed_at = 0
        starts = self._starts()
        self._likelihood = self._likelihood_of(starts[0], Sight.SEARCH)
        self._adopt(self._likeliest(starts))

    def find_structure(self) -> bool:
        """The first steps. Says whether there is a cycle or a rotation, which no other engine can learn."""
        for axis, periods in (self._periods or {}).items():
            for period in periods:
                self._add_stated_cycle(axis, period)
        self._follow_metric()
        self._turn()
        self._add_cycles()
        return any(part.cycle or part.shape is not Shape.ALIGNED for part in self.best.components)

    def finish(self) -> FieldHyperparameters:
        changes = (self._change_smoothness, self._add_scale, self._add_cycles, self._simplify, self._turn)
        for _ in range(_ROUNDS):
            before = self.best
            self._follow_metric()
            for change in changes:
                change()
            if self.best is before:
                break
        self._try(dataclasses.replace(self.best, slopes=tuple(self._varying.tolist())))
        self._settle_noise()
        if self._likelihood.count < len(self.sample):
            self._tick()
            self.best = tune(self.best, self._likelihood_of(self.best, Sight.ALL), _FINAL_STEPS)[0]
        return self.hyperparameters

    @property
    def hyperparameters(self) -> FieldHyperparameters:
        return FieldHyperparameters(self.best.components, self.best.noise, self.best.slopes, self._transform)

    @property
    def deviance_each(self) -> float:
        """For each site, in the user's units."""
        return self.deviance / self._likelihood.count + 2 * float(self.sample.log_jacobians.mean())

    def _likelihood_of(self, candidate: Learnt, sight: Sight) -> Likelihood:
        return likelihood_for(self.sample, candidate.trial().terms, sight)

    def _follow_metric(self) -> None:
        """Which sites are near depends on the kernel."""
        if isinstance(self._likelihood, VecchiaLikelihood):
            metrics = self._likelihood.metric, terms.metric(self.best.trial().terms, self.sample.unit)
            before, now = (metric[:, self._varying] for metric in metrics)
            if np.linalg.cond(now @ np.linalg.pinv(before)) > _DISTORTION:
                self._likelihood = self._likelihood_of(self.best, Sight.SEARCH)
                self._adopt(self.best)

    def _lengths(self) -> Array:
        """From the range down to the gaps between sites."""
        gap = len(self.sample) ** (-1 / len(self._varying))
        return np.geomspace(1, gap, math.ceil(math.log(1 / gap, _LENGTH_RATIO)) + 1)

    def _starts(self) -> list[Learnt]:
        stated = self.sample.stated
        return [
            Learnt((Component.of(1.5, 1.0, self._axes / length),), noise, stated is None)
            for length in self._lengths()
            for noise in (_FIRST_NOISES if stated is None else stated.tolist())
        ]

    def _likeliest(self, candidates: Iterable[Learnt]) -> Learnt:
        return min(candidates, key=lambda candidate: deviance_of(candidate, self._likelihood))

    def _try(self, start: Learnt, penalty: float = 0.0) -> bool:
        """Tunes it, and keeps it if that pays for its parameters and the `penalty`.

        Cycles have many parameters and depend little on the rest, so unchanged ones are held at first.
        """
        self._tick()
        more = start.parameters - self.best.parameters
        goal = self.deviance - _LEAST_GAIN - _PARAMETER_GAIN * more - penalty
        held = frozenset(
            place
            for place, part in enumerate(start.components)
            if part.cycle and part in self.best.components
        )
        candidate, deviance = tune(
            dataclasses.replace(start, held=held), self._likelihood, _TRIAL_STEPS, goal
        )
        if deviance < goal:
            self._adopt(dataclasses.replace(candidate, held=frozenset()))
        return deviance < goal

    def _adopt(self, start: Learnt) -> None:
        self.best, self.deviance = tune(start, self._likelihood, _TRIAL_STEPS)

    def _promising(self, additions: list[Addition]) -> tuple[Learnt, float]:
        """By Rao's score test, the best at a fair variance, and the deviance that it promises to gain."""
        size = self.best.parameters
        usual = float(np.median(self._likelihood.innovations(self.best.trial(), self.best.slopes)[1]))
        small = usual / self._likelihood.count / 10
        try:
            gradient, information = derivatives_of(
                self.best, self._likelihood, *(addition(small).trial() for addition in additions)
            )
        except PrecisionError:
            return self.best, 0.0
        # What the present parameters can mimic does not count.
        mimicked = np.linalg.solve(information[:size, :size], information[:size, size:])
        scores = np.maximum(gradient[:size] @ mimicked - gradient[size:], 0)
        efficient = np.diag(information)[size:] - np.sum(information[:size, size:] * mimicked, axis=0)
        steps = scores / np.maximum(efficient, np.finfo(float).tiny)
        place = int(np.argmax(scores * steps))
        variance = float(np.clip(steps[place] * small / STEP, small, 1))
        starts = (additions[place](variance * times) for times in _MULTIPLES if variance * times < 10)
        start = self._likeliest(starts)
        gained = self.deviance - deviance_of(start, self._likelihood)
        return start, max(gained, float(scores[place] * steps[place] / 2))

    def _appending(self, component: Component) -> Addition:
        return lambda variance: self.best.with_component(
            len(self.best.components), component.scaled(variance)
        )

    def _add_scale(self) -> None:
        scales = [part for part in self.best.components if part.cycle is None]
        if len(scales) < _MOST_SCALES:
            unit = dataclasses.replace(scales[0], variances=(1.0,))
            rates = unit.matrix * unit.lengths().min()
            additions = [
                self._appending(dataclasses.replace(unit.with_rates(rates / length), nu=nu))
                for length in self._lengths()
                for nu in SMOOTHNESSES[:2]
            ]
            start, promised = self._promising(additions)
            if promised > _LEAST_GAIN:
                self._try(start)

    def _cycle(self, cycle: Cycle, coherence: float) -> Component:
        rates = self._axes / np.where(self._varying == cycle.axis, coherence, 1)[:, None]
        return dataclasses.replace(Component.of(0.5, 1.0, rates), cycle=cycle)

    def _add_stated_cycle(self, axis: int, period: float) -> None:
        cycle = Cycle(axis, frequency_of(period), (1,), is_stated=True)
        start = self._promising([self._appending(self._cycle(cycle, length)) for length in (10, 5 * period)])[
            0
        ]
        self._try(start, -math.inf)
        self._add_harmonics()

    def _add_cycles(self) -> None:
        self._add_harmonics()
        for axis in self._varying.tolist() if self._periods is None else ():
            if sum(part.cycle is not None for part in self.best.components) >= _MOST_CYCLES:
                return
            places, values = self._for_periodogram(axis)
            peak, penalty = periodogram.highest_peak(places, values), periodogram.search_penalty(places)
            if peak is None or peak.gain < penalty + _LEAST_GAIN + 2 * _PARAMETER_GAIN:
                continue
            if (key := (axis, round(peak.frequency * peak.coherence))) in self._refused:
                continue
            cycle = Cycle(axis, peak.frequency, (1,), is_stated=False)
            lengths = peak.coherence * np.array([0.3, 1, 10])
            start = self._promising([self._appending(self._cycle(cycle, length)) for length in lengths])[0]
            if self._try(start, penalty):
                self._add_harmonics()
            else:
                self._refused.add(key)

    def _for_periodogram(self, axis: int) -> tuple[Array, Array]:
        """On a line, what the kernel leaves of all the sites. A field's innovations have no such order."""
        if not isinstance(self._likelihood, LineLikelihood):
            return self.sample.unit[:, axis], self.sample.z[:, 0]
        whole = self._likelihood_of(self.best, Sight.ALL)
        return whole.sample.unit[:, 0], whole.innovations(self.best.trial(), self.best.slopes)[0]

    def _harmonic(self, place: int, order: int) -> Addition:
        part = self.best.components[place]
        assert part.cycle is not None
        cycle = part.cycle._replace(orders=(*part.cycle.orders, order))
        return lambda variance: self.best.with_component(
            place, dataclasses.replace(part, cycle=cycle, variances=(*part.variances, variance))
        )

    def _add_harmonics(self) -> None:
        """One after another, and tuned only when none more pays as it is."""
        is_tuned = True
        while additions := self._missing_harmonics():
            self._tick()
            start, promised = self._promising(additions)
            deviance = deviance_of(start, self._likelihood)
            if deviance < self.deviance - _LEAST_GAIN - _PARAMETER_GAIN:
                self.best, self.deviance, is_tuned = start, deviance, False
            elif not is_tuned:
                self._adopt(self.best)
                is_tuned = True
            elif promised < _LEAST_GAIN or not self._try(start):
                return
        if not is_tuned:
            self._adopt(self.best)

    def _missing_harmonics(self) -> list[Addition]:
        """None lies above Nyquist's frequency, where it would be an alias."""
        cycles = {place: part.cycle for place, part in enumerate(self.best.components) if part.cycle}
        if sum(len(cycle.orders) for cycle in cycles.values()) >= _MOST_HARMONICS:
            return []
        gaps = {
            cycle.axis: periodogram.usual_gap(self.sample.unit[:, cycle.axis]) for cycle in cycles.values()
        }
        return [
            self._harmonic(place, order)
            for place, cycle in cycles.items()
            for order in range(2, max(cycle.orders) + _ORDERS_AHEAD + 1)
            if order not in cycle.orders and order * cycle.frequency * gaps[cycle.axis] < math.pi
        ]

    def _turn(self) -> None:
        """Frees each scale's directions, and then tries a product along its principal axes."""
        for place in range(len(self.best.components) if len(self._varying) > 1 else 0):
            part = self.best.components[place]
            if part.cycle is None and part.shape is Shape.ALIGNED:
                self._try(self.best.with_component(place, dataclasses.replace(part, shape=Shape.TURNED)))
                if (part := self.best.components[place]).shape is Shape.TURNED:
                    self._follow_metric()
                    _, rates, directions = np.linalg.svd(part.matrix, full_matrices=False)
                    product = dataclasses.replace(part, shape=Shape.TURNED_PRODUCT)
                    self._try(
                        self.best.with_component(place, product.with_rates(rates[:, None] * directions))
                    )

    def _change_smoothness(self) -> None:
        """Rougher kernels change as fast between sites with longer length scales."""
        if (structure := self.best.parameters) == self._smoothed_at:
            return
        self._smoothed_at = structure
        for place in range(len(self.best.components)):
            part = self.best.components[place]
            # With many harmonics it stays rough, since smoothness adds to the states of them all.
            for nu in (
                nu for nu in SMOOTHNESSES if abs(nu - part.nu) == 1 and len(part.variances) <= _FEW_HARMONICS
            ):
                other = dataclasses.replace(part, nu=nu)
                starts = (
                    other.with_rates(part.matrix * 3.0 ** (power * (nu - part.nu))) for power in range(4)
                )
                start = self._likeliest(self.best.with_component(place, start) for start in starts)
                if self._try(start, _SMOOTHNESS_GAIN_EACH * self._likelihood.count):
                    break

    def _simplify(self) -> None:
        """Drops what later parts have made idle."""
        for place in reversed(range(len(self.best.components))):
            parts = self.best.components
            cycle, scales = parts[place].cycle, sum(part.cycle is None for part in parts)
            if scales > 1 if cycle is None else not cycle.is_stated:
                without = self.best.with_component(place)
                if (
                    deviance_of(without, self._likelihood)
                    < self.deviance + _PARAMETER_GAIN * self.best.parameters
                ):
                    self._try(without)

    def _settle_noise(self) -> None:
        """Drops noise that the data do not ask for."""
        if self.best.learns_noise and not self.sample.repeated[0] > 0:
            quiet = dataclasses.replace(self.best, noise=0.0, learns_noise=False)
            if deviance_of(quiet, self._likelihood) < self.deviance + _LEAST_GAIN:
                self.best = quiet
