"""The quick Gaussian processes by which a question chooses its runs. They are learnt from a warm start."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._inputs.box import Box
from .._posterior.observations import spread_of
from .._scattered.hyperparameters import GAUSSIAN, ProcessHyperparameters, Sum
from .._scattered.process import dense_with_nugget
from .._scattered.search import TermForm
from .._scattered.sites import Sample
from .._scattered.tuning import Tuned, tune

# The forms of kernel that are tried.
_FORMS = (TermForm(2.5, False), TermForm(GAUSSIAN, False), TermForm(2.5, True), TermForm(GAUSSIAN, True))
# Forms and scales are tried anew when the runs have grown by this factor.
_SEARCH_GROWTH = 1.25
# Between those times, the parameters are tuned when they have grown by this one.
_TUNING_GROWTH = 1.04
# The steps of L-BFGS for each form or scale.
_SEARCH_STEPS = 12
# Those from the last parameters.
_WARM_STEPS = 5
# Tuning sees at most this many rows, the first ones.
_TUNED_ROWS = 200
# Noise starts at this share of the kernel's variance.
_FIRST_NOISE = 1e-3
# Exact values may be given noise, which stands for detail, if that lowers the deviance by this.
_ROUGHNESS_GAIN = 8.0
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
    def whole(cls, box: Box) -> "Frame":
        return cls(np.zeros(box.dim), np.eye(box.dim))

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
    """Its `process` models the values' *levels*: on their `scale`, and standardised as in the `sample`."""

    frame: Frame
    scale: Scale
    sample: Sample
    hyper: ProcessHyperparameters
    process: _core.Process
    amplitude: float

    @classmethod
    def of(cls, rows: Rows, scale: Scale, hyper: ProcessHyperparameters) -> "Emulator":
        process = _process(sample := rows.sample(scale), hyper)
        degrees, _, forms = process.evidence()
        squares = sample.squared_amplitudes(np.array(forms), degrees, hyper.noise)
        return cls(rows.frame, scale, sample, hyper, process, math.sqrt(max(squares.mean(), 1e-30)))

    def level(self, y: Any) -> Any:
        """Of the first column."""
        return (self.scale.forward(y) - self.sample.centres[0]) / self.sample.spreads[0]

    def stretch(self, y: Any) -> Any:
        """The change in y for each unit of its level."""
        return self.scale.stretch(y) * self.sample.spreads[0]

    def levels(self, unit: Array) -> Array:
        """The mean, with a column for each quantity."""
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

    def believing(self, pending: Array) -> "Emulator":
        """As if runs there had given its mean (Ginsbourger, Le Riche and Carraro, 2010)."""
        if not len(pending):
            return self
        sample = dataclasses.replace(
            self.sample,
            unit=np.r_[self.sample.unit, self.frame.inward(pending)],
            z=np.r_[self.sample.z, self.levels(pending)],
            weights=np.r_[self.sample.weights, np.ones(len(pending))],
        )
        return dataclasses.replace(self, sample=sample, process=_process(sample, self.hyper))


def _process(sample: Sample, hyper: ProcessHyperparameters) -> _core.Process:
    assert hyper.kernel is not None
    return dense_with_nugget(hyper.kernel.covariance(), sample, hyper, hyper.kernel.variance)[0]


class _Candidate(NamedTuple):
    """A kernel on the scale at some place in a list."""

    scale: int
    tuned: Tuned

    @property
    def form(self) -> TermForm:
        term = self.tuned.kernel.terms[0]
        return TermForm(term.nu, term.shares is not None)


class Learner:
    """Makes emulators, and keeps each one's kernel under a key.

    Args:
        runs: How many have ended.

    Attributes:
        memory: As JSON, for the next batch.
    """

    def __init__(self, box: Box, runs: int, memory: Mapping[str, Any]) -> None:
        self._box, self._runs, self.memory = box, runs, dict(memory)

    def emulator(
        self, key: str, rows: Rows, scales: Sequence[Scale] = (Scale(),), *, moves: bool = False
    ) -> Emulator:
        """Under the likeliest of the `scales`. If its frame `moves` from call to call, it is always tuned."""
        scales = scales[:1] if rows.is_noisy else scales
        known, start = self.memory.get(key, {}), None
        if known and known["scale"] < len(scales):
            hyper = ProcessHyperparameters.from_json(known["hyperparameters"], self._box.dim, given=False)
            assert hyper.kernel is not None
            start = _Candidate(known["scale"], Tuned(hyper.kernel, hyper.noise))
        fit = _Fit(self._box, rows, scales)
        if start is None or not fit.takes(start) or self._runs >= _SEARCH_GROWTH * known["searched_at"]:
            start, known = fit.searched(start), {"searched_at": self._runs, "tuned_at": self._runs}
        elif moves or self._runs >= _TUNING_GROWTH * known["tuned_at"]:
            start, known = fit.tuned(start, _WARM_STEPS), known | {"tuned_at": self._runs}
        hyper = ProcessHyperparameters(start.tuned.kernel, start.tuned.noise)
        self.memory[key] = known | {"scale": start.scale, "hyperparameters": hyper.to_json()}
        return Emulator.of(rows, scales[start.scale], hyper)


class _Fit:
    """The tuning of one emulator."""

    def __init__(self, box: Box, rows: Rows, scales: Sequence[Scale]) -> None:
        self._labels, self._rows, self._scales = box.label_counts, rows, scales
        self._inner = rows.frame.inward(rows.unit[:_TUNED_ROWS])
        self._varying = np.ptp(self._inner, axis=0) > 0

    def takes(self, start: _Candidate) -> bool:
        is_alike = np.array_equal(np.isfinite(start.tuned.kernel.terms[0].lengths), self._varying)
        return (
            is_alike
            and start.tuned.kernel.label_counts == self._labels
            and (start.tuned.noise > 0 or not self._rows.is_noisy)
        )

    def tuned(self, start: _Candidate, steps: int) -> _Candidate:
        sample = self._rows.sample(self._scales[start.scale]).take(slice(_TUNED_ROWS))
        groups = [sample.column(at) for at in range(len(sample.spreads))]
        return start._replace(tuned=tune(start.tuned, groups, steps))

    def searched(self, earlier: _Candidate | None) -> _Candidate:
        """First the scale, then the form, then whether there is roughness."""
        is_noisy = self._rows.is_noisy
        best = (
            earlier if earlier and self.takes(earlier) else self._fresh(0, _FORMS[0], _FIRST_NOISE * is_noisy)
        )
        best = self._likeliest([best._replace(scale=scale) for scale in range(len(self._scales))])
        best = self._likeliest([self._fresh(best.scale, form, best.tuned.noise) for form in _FORMS], best)
        if is_noisy:
            return best
        return self._likeliest(
            [best._replace(tuned=best.tuned._replace(noise=_FIRST_NOISE * (not best.tuned.noise)))], best
        )

    def _fresh(self, scale: int, form: TermForm, noise: float) -> _Candidate:
        term = form.term(1.0, form.lengths(self._inner, self._varying))
        return _Candidate(scale, Tuned(Sum((0.0,) * len(self._varying), (term,), self._labels), noise))

    def _likeliest(self, starts: list[_Candidate], *rivals: _Candidate) -> _Candidate:
        candidates = [*rivals, *(self.tuned(start, _SEARCH_STEPS) for start in starts)]
        return min(
            candidates, key=lambda each: each.tuned.deviance + _ROUGHNESS_GAIN * (each.tuned.noise > 0)
        )
