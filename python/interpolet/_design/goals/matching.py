"""The inputs that match some measurements: runs go where they most lower the error over the posterior so far.

An emulator of the whole box leads there. Around the runs that match best, a second one takes over. It knows
only the runs nearby, in coordinates along the valley that they fill.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._answers.inference import Predictor, best_fit, inferred
from ..._answers.measurements import Likelihood, Measurements, check_measured, check_noise, stored_values
from ..._answers.results import BestFit
from ..._answers.sampling import Particles
from ..._base.checks import Array, Indices, Mask
from ..aiming import Proposal, Question, Steering
from ..emulator import Emulator, Frame, Rows, Scale
from ..evidence import Evidence
from ..improvement import MOST_ROWS
from ..learning import CAUTIOUS, Learner
from ..state import Problem, Standing
from ..trends import weight_of
from .interface import Results

# The opening runs for each input.
_OPENING_EACH = 3
# The particles from which runs are chosen.
_PARTICLES = 300
# Their moves after each step of tempering.
_MOVES = 3
# The likelihood has this power there, so that the runs reach into the posterior's tails.
_POWER = 0.6
# Every other run goes to the best fit itself, while the error there is above this share of the noise.
_ROUGH_FIT = 0.1
# A run stands out if its sum of squares is this share of the median.
_STANDS_OUT = 0.5
# Until one does, a narrow peak may lie anywhere. Only one batch in this many then follows the emulator.
_LOST_EVERY = 3
# Kernels are tuned on this many principal components of the results.
_TUNED_COMPONENTS = 3
# A component below this share of the first is rounding.
_NEGLIGIBLE = 1e-9
# A new run's noise counts as at least this share of the particles' usual variance.
_LEAST_NOISE = 1e-4
# The valley holds the runs whose log-likelihood is within this many times (n + 3) of the best.
_DEPTH = 4
# And at least this many times (n + 1) runs.
_FEWEST_IN_VALLEY = 3
# There is none before this many times (n + 1) runs.
_VALLEY_FROM = 4.5
# Its emulator serves out to this many times their reach.
_REACH = 1.3


@dataclass(frozen=True, kw_only=True)
class Matching(Question):
    name = "calibrate"
    families = CAUTIOUS
    measured: Any
    noise: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "measured", stored_values("measured", self.measured))
        check_measured(self.measured)
        if self.noise is not None:
            object.__setattr__(self, "noise", stored_values("noise", self.noise))
            check_noise(self.noise)

    def _measurements(self, problem: Problem) -> Measurements:
        assert problem.outputs is not None
        return Measurements.of(self.measured, self.noise, problem.outputs.shape, problem.outputs.names)

    def check(self, problem: Problem) -> None:
        if problem.outputs is not None:
            self._measurements(problem)

    def columns(self, problem: Problem) -> list[int]:
        return list(self._measurements(problem).columns.tolist())

    def opening_runs(self, dim: int) -> int:
        return _OPENING_EACH * dim + 2

    def proposals(self, steering: Steering) -> Iterator[Proposal]:
        evidence, candidates = steering.evidence, steering.candidates
        predictor = _RunsPredictor(evidence, steering.learner, self._measurements(steering.problem))
        if predictor.is_lost and len(evidence.taken) % _LOST_EVERY:
            return
        particles = Particles(evidence.box, predictor.log_likelihoods, _PARTICLES, seed=len(evidence.taken))
        particles.temper(_POWER, _MOVES)
        particles.move(_MOVES)
        best = best_fit(predictor, particles)
        shown = evidence.box.written_point(evidence.box.from_unit(best[None])[0])
        text = ", ".join(
            f"{name} = {x:.5g}" if isinstance(x, float) else f"{name} = {x}" for name, x in shown.items()
        )
        steering.focus, steering.standing = (
            predictor.best_run,
            Standing(text, predictor.error_over_noise(particles.unit, best)),
        )
        if predictor.error_over_noise(best[None], best) > _ROUGH_FIT and len(evidence.taken) % 2:
            yield from map(Proposal, candidates.admitted(best[None]))
        unit = candidates.admitted(np.unique(particles.unit, axis=0))
        if not len(unit):
            return
        reductions, success = (
            predictor.reductions(unit, candidates.pending),
            np.exp(candidates.log_success(unit)),
        )
        for _ in range(len(unit)):
            gains = np.zeros(len(unit))
            for rows, reduction in reductions:
                gains[rows] = reduction.gains()
            chosen = int(np.argmax(np.where(candidates.are_new(unit), gains * success, -1)))
            if not candidates.are_new(unit[None, chosen])[0]:
                return
            for rows, reduction in reductions:
                for place in np.flatnonzero(rows == chosen).tolist():
                    reduction.take(place)
            yield Proposal(unit[chosen])

    def answer(self, results: Results) -> BestFit:
        evidence, measurements = (
            Evidence.of(results.problem, results.history),
            self._measurements(results.problem),
        )
        if len(np.unique(evidence.unit[evidence.has(measurements.columns)], axis=0)) < 2:
            raise ValueError("a calibration needs at least two runs that gave all the measured outputs")
        return inferred(
            _RunsPredictor(
                evidence, Learner(evidence.box, self.families, len(evidence.unit), {}), measurements
            )
        )[0]


class _Curves:
    """An emulator of the principal components of some runs' results.

    Where the `coarse` results help, it has only what a multiple of them leaves.
    """

    def __init__(
        self,
        key: str,
        learner: Learner,
        rows: Rows,
        measurements: Measurements,
        scales: Array,
        coarse: Callable[[Array], Array] | None,
    ) -> None:
        self._coarse, self._weight = coarse, 0.0
        self._fit(key, learner, rows, scales)
        # The weight is learnt again under the remainder's own kernel.
        for name in ("left", "left again") if coarse else ():
            assert coarse is not None
            results = coarse(rows.unit)
            trend = (results - results.mean(axis=0)) / scales @ (self._patterns / scales).T
            if not (change := weight_of(self.emulator, trend / self.emulator.sample.spreads)):
                break
            self._weight += change
            self._fit(
                f"{key} {name}", learner, rows._replace(values=rows.values - self._weight * results), scales
            )
        self.likelihood = Likelihood(measurements, scales, self.errors)

    def _fit(self, key: str, learner: Learner, rows: Rows, scales: Array) -> None:
        self._centre = rows.values.mean(axis=0)
        scores, sizes, patterns = np.linalg.svd((rows.values - self._centre) / scales, full_matrices=False)
        count = max(int(np.sum(sizes > _NEGLIGIBLE * sizes[0])), 1)
        components, self._patterns = (scores * sizes)[:, :count], patterns[:count] * scales
        tuned = learner.emulator(key, rows._replace(values=components[:, :_TUNED_COMPONENTS]), moves=True)
        self.emulator = Emulator.of(rows._replace(values=components), Scale(), tuned.hyper)
        # Each run's residual when it is left out, over its standard deviation at the amplitude one.
        residuals, variances = self.emulator.left_out()
        self.errors = (
            residuals / np.sqrt(variances[:, None]) * self.emulator.sample.spreads
        ) @ self._patterns

    def mean(self, unit: Array) -> Array:
        mean = self._centre + self.emulator.sample.restored(self.emulator.levels(unit)) @ self._patterns
        return np.asarray(mean + self._weight * self._coarse(unit) if self._coarse and self._weight else mean)


class _RunsPredictor(Predictor):
    def __init__(self, evidence: Evidence, learner: Learner, measurements: Measurements) -> None:
        self.box = box = evidence.box
        rows = np.flatnonzero(evidence.has(measurements.columns))
        unit, results = evidence.unit[rows], evidence.values[np.ix_(rows, measurements.columns)]
        is_noisy, scales = bool(evidence.is_noisy[measurements.columns].any()), measurements.scales(results)

        coarse = evidence.coarsely(lambda _, values: values[:, measurements.columns])

        def curves(key: str, frame: Frame, chosen: Indices) -> _Curves:
            chosen = np.random.default_rng(0).permutation(chosen)[:MOST_ROWS]
            return _Curves(
                key,
                learner,
                Rows(frame, unit[chosen], results[chosen], is_noisy),
                measurements,
                scales,
                coarse,
            )

        self._parts = [curves("results", Frame.whole(box.dim), np.arange(len(rows)))]
        self.likelihood = self._parts[0].likelihood
        logs = self.likelihood.log_density(results)
        order, self.best_run = np.argsort(-logs, kind="stable"), int(rows[np.argmax(logs)])
        squares = np.sum(((results - measurements.values) / scales) ** 2, axis=1)
        self.is_lost = bool(squares.min() > _STANDS_OUT * np.median(squares))
        self._axes = np.flatnonzero([item.count > 1 and not item.labels for item in box.inputs])
        count = max(
            int(np.sum(logs > logs.max() - _DEPTH * (box.dim + 3))), int(_FEWEST_IN_VALLEY * (box.dim + 1))
        )
        if len(self._axes) and len(rows) >= _VALLEY_FROM * (box.dim + 1):
            valley = unit[order[:count]][:, self._axes]
            self._middle = valley.mean(axis=0)
            _, sizes, directions = np.linalg.svd(valley - self._middle, full_matrices=False)
            self._whitening = directions.T / np.maximum(sizes, 1e-9 * sizes[0] + 1e-300)
            self._whitening /= _REACH * self._radii(unit[order[:count]]).max() or 1.0
            origin, axes = np.zeros(box.dim), np.eye(box.dim)
            axes[np.ix_(self._axes, self._axes)] = self._whitening / (2 * _REACH)
            origin[self._axes] = self._middle - np.linalg.solve(
                self._whitening.T, np.full(len(self._axes), _REACH)
            )
            self._parts.append(
                curves("results nearby", Frame(origin, axes), np.flatnonzero(self._radii(unit) <= _REACH))
            )

    def _radii(self, unit: Array) -> Array:
        return np.asarray(np.linalg.norm((unit[:, self._axes] - self._middle) @ self._whitening, axis=1))

    def _shares(self, unit: Array) -> Iterator[tuple[_Curves, Mask]]:
        """Each emulator, with the points that it serves."""
        is_near = self._radii(unit) <= 1 if len(self._parts) > 1 else np.zeros(len(unit), bool)
        return (
            (part, rows) for part, rows in zip(self._parts, (~is_near, is_near), strict=False) if rows.any()
        )

    def mean(self, unit: Array) -> Array:
        mean = np.empty((len(unit), len(self.likelihood.scales)))
        for part, rows in self._shares(unit):
            mean[rows] = part.mean(unit[rows])
        return mean

    def log_likelihoods(self, unit: Array) -> Array:
        logs = np.empty((len(unit), self.likelihood.stages))
        for part, rows in self._shares(unit):
            logs[rows] = part.likelihood.log_densities(
                part.mean(unit[rows]), part.emulator.variances(unit[rows])
            )
        return logs

    def errors_at(self, unit: Array) -> Array:
        [(part, _)] = self._shares(unit[None])
        return np.asarray(part.errors * np.sqrt(part.emulator.variances(unit[None])))

    def error_over_noise(self, unit: Array, best: Array) -> float:
        """The RMS length of the error at these points, in units of the noise at the `best` fit."""
        noise, total = self.likelihood.noise_at(self.mean(best[None])[0]), 0.0
        for part, rows in self._shares(unit):
            total += (
                part.emulator.variances(unit[rows]).sum()
                * np.sum((part.errors / noise) ** 2)
                / len(part.errors)
            )
        return math.sqrt(total / len(unit))

    def reductions(self, unit: Array, pending: Array) -> list[tuple[Indices, _core.VarianceReduction]]:
        """For each emulator its rows, and what a run at each does to the others' relative variance."""
        reductions = []
        for part, rows in self._shares(unit):
            served = [pending[mask] for other, mask in self._shares(pending) if other is part]
            emulator = part.emulator.believing(served[0] if served else pending[:0])
            covariance = emulator.process.covariance(emulator.frame.inward(unit[rows]))
            variances = np.maximum(covariance[:: int(rows.sum()) + 1], 1e-16)
            noise = emulator.hyper.noise + _LEAST_NOISE * float(np.median(variances))
            weights = 1 / (variances + np.median(variances))
            reductions.append((np.flatnonzero(rows), _core.VarianceReduction(covariance, weights, noise)))
        return reductions
