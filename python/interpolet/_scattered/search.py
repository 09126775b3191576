"""Finds one output's hyperparameters: its transform, its kernel's form and parameters, and its noise.

Multi-start selection tunes several forms on a few rows, and the best of them on more.
A second term is added where it pays.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._posterior.observations import rms
from .._posterior.transforms import Transform, skew_of, warp
from .hyperparameters import GAUSSIAN, PROFILES, ProcessHyperparameters, Sum, Term
from .sites import Sample, Sites, widths, without_idle_input
from .tuning import Tuned, coarse_inputs, process_of, tune, unexplained


class TermForm(NamedTuple):
    """A term's smoothness, and whether it is a product or radial."""

    nu: float
    product: bool

    def lengths(self, unit: Array, varying: Mask) -> Array:
        """Where a search starts. Two random points lie about √(n / 6) apart, and should count as alike."""
        length = 0.7 if self.product else 0.5 * math.sqrt(varying.sum())
        return np.where(varying, length * widths(unit), math.inf)

    def term(self, variance: float, lengths: Array) -> Term:
        shares = (_FIRST_SHARE,) * len(lengths) if self.product else None
        return Term(self.nu, variance, tuple(lengths.tolist()), shares)


class Stage(NamedTuple):
    """Where kernels are tuned: on the first `sites`, and on `clusters` of neighbours.

    Those show the short range that a sample hides.
    """

    sites: int
    clusters: int = 0
    cluster_sites: int = 0


FIRST_SITES = 256
# Every candidate is tuned on these sites.
_SMALL = Stage(FIRST_SITES)
# The best few go on to these.
_MEDIUM = Stage(512)
# And then to all sites, if there are at most this many.
_LARGE = Stage(1200)
# In place of that, if there are more.
_WIDE = Stage(640, 5, 448)
# Once more for the best candidate, if there are several times more.
_WIDEST = Stage(1024, 3, 1024)
# Local kriging needs only the short range.
_LOCAL = Stage(0, 8, 320)
# The forms that start. The best one's kind then tries the other smoothnesses, for as long as they gain.
_FIRST_FORMS = (TermForm(2.5, True), TermForm(2.5, False))
# A product's shares start in the middle of their range.
_FIRST_SHARE = 0.5
# Learnt noise starts at this share of the kernel's variance.
_FIRST_NOISE = 1e-3
# What may be added as a second term, with its length over a first term's starting one.
_DETAILS = ((TermForm(1.5, True), 0.7), (TermForm(0.5, False), 0.05), (TermForm(0.5, False), 1.0))
# The form of a term for rough effects that add.
_ROUGH = TermForm(0.5, True)
# It starts with this share of the first term's variance.
_ROUGH_SHARE = 0.1
# Steps that are enough to rank the candidates of a round.
_ROUND_STEPS = 15
# Steps that finish a leading candidate.
_FINISH_STEPS = 50
# Steps on many sites, where each is dear.
_POLISH_STEPS = 12
# A candidate whose deviance is this far behind the best is not finished.
_BEHIND = 25
# Noise must lower the deviance by this. Where the data cannot tell noise from detail, detail is the safer
# reading, since it counts as error.
NOISE_GAIN = 8.0
# A second term must lower it by this, and by one more for each input.
_TERM_GAIN = 6.0
# The noise's share of a left-out site's variance, above which the function itself is well known.
_MOSTLY = 0.5
# From this share on, the rows are measurements, and may have rough effects.
_SOME_NOISE = 0.1
# From this one on, so little is left that no such effect could gain.
_ALL_NOISE = 0.85
# Stated noise may be this share of a value, for its logarithm to be about normal too.
_CLEAR_OF_ZERO = 0.1
# Rows are clustered if their nearest neighbours are this much closer than those of even rows.
_CLUSTERED = 0.1
# With up to this many sites for each input, a likelihood has many optima.
_FEW = 10
# An output comes near zero if its median is this many times its least size.
NEAR_ZERO = 100
# A logarithm's error bars fail there, so it must make the residuals this many times smaller.
_CLEARLY = 1.3

_BY_DEVIANCE = attrgetter("deviance")


class Candidate(NamedTuple):
    transform: Transform
    tuned: Tuned

    @property
    def deviance(self) -> float:
        varying = np.isfinite(self.tuned.kernel.terms[0].lengths).sum()
        return self.tuned.deviance + (len(self.tuned.kernel.terms) - 1) * float(_TERM_GAIN + varying)

    @property
    def form(self) -> TermForm:
        first = self.tuned.kernel.terms[0]
        return TermForm(first.nu, first.shares is not None)

    def with_terms(self, *terms: Term) -> "Candidate":
        kernel = dataclasses.replace(self.tuned.kernel, terms=terms)
        return self._replace(tuned=self.tuned._replace(kernel=kernel))

    @property
    def hyperparameters(self) -> ProcessHyperparameters:
        return ProcessHyperparameters(self.tuned.kernel, self.tuned.noise, self.transform)


def transforms_for(y: Array, noise: Array | None) -> list[Transform]:
    """The logarithm suits an output that keeps its sign, by a margin that stated noise cannot cross."""
    logarithm = Transform.logarithm_for(y)
    is_clear = noise is None or bool(np.all(noise < _CLEAR_OF_ZERO * np.abs(y)))
    return [Transform.IDENTITY, logarithm] if logarithm and is_clear else [Transform.IDENTITY]


@dataclass
class KernelSearch:
    """The search for one output `y`, of shape (rows, 1).

    Attributes:
        noise: Each row's standard deviation, or `None` to learn it.
        tick: Is called before each tuning.
        earlier: The hyperparameters of fewer runs, which are then a candidate too.
        labels: As in `Sum`.
        variances: Those of the rows' learnt noise, over their mean.
    """

    sites: Sites
    y: Array
    noise: Array | None
    tick: Callable[[], None] = lambda: None
    earlier: ProcessHyperparameters | None = None
    labels: tuple[int, ...] = ()
    variances: Array | None = None

    def __post_init__(self) -> None:
        transforms = transforms_for(self.y, self.noise)
        self.samples = {
            transform: Sample.of(self.sites, self.y, self.noise, transform, variances=self.variances)
            for transform in transforms
        }
        self.exact = self.noise is not None and not self.noise.any()
        self._varying = np.ptp(self.sites.unit, axis=0) > 0

    def run(self) -> ProcessHyperparameters:
        """The likeliest hyperparameters, unless they are logarithmic and gain little in the user's units.

        A logarithm's likelihood counts relative errors, which near a zero are of no interest.
        """
        if (reduced := self._without_idle_input()) is not None:
            return reduced.run()
        best, sizes = self._likeliest(), np.abs(self.y)
        if best.transform is Transform.IDENTITY or np.median(sizes) < NEAR_ZERO * sizes.min():
            return best
        logarithmic = self.samples.pop(best.transform)
        other = self._likeliest()
        self.samples[best.transform] = logarithmic
        return other if self._rms_residual(other) < _CLEARLY * self._rms_residual(best) else best

    def _without_idle_input(self) -> "KernelSearch | None":
        """Rows that differ only in an input without effect are copies. They reward a tiny amplitude."""
        if (
            not (self.noise is None or self.exact)
            or (found := without_idle_input(self.sites, self.y)) is None
        ):
            return None
        return KernelSearch(*found, np.zeros_like(found[1]), self.tick, self.earlier, self.labels)

    def _rms_residual(self, hyper: ProcessHyperparameters) -> float:
        """The RMS leave-one-out residual, in the user's units."""
        assert hyper.kernel is not None
        sample = self.samples[hyper.transform].take(slice(_LARGE.sites))
        process = process_of(Tuned(hyper.kernel, hyper.noise), sample)
        z, residuals = sample.z[:, 0], process.coefficients() / process.precisions(0)
        actual = hyper.transform.inverse(sample.restored(z))
        predicted = hyper.transform.inverse(sample.restored(z - residuals))
        return float(rms(actual - predicted))

    def _likeliest(self) -> ProcessHyperparameters:
        if coarse_inputs(self.sites.unit, self.labels).any():
            return self._trend()
        candidates, count, stage = self.first_round(), len(self.sites), _SMALL
        if count > _SMALL.sites:
            candidates = self.advance(candidates, stage := _MEDIUM)
        if count > _LARGE.sites:
            candidates = self.advance(candidates, stage := _WIDE)
        elif count > _MEDIUM.sites:
            is_plain = self._is_plain(_best(candidates), _MEDIUM)
            candidates = self.advance(candidates, stage := _LARGE, alone=is_plain)
        best = self.with_detail(candidates, stage)
        if count >= _WIDEST.clusters * _WIDEST.cluster_sites:
            best = self.tuned(best, stage := _WIDEST, _POLISH_STEPS)
        if (earlier := self._resumed(stage)) is not None:
            best = _best([self.tuned(best, stage, 0), earlier])
        return self.settle_noise(best, stage).hyperparameters

    def _trend(self) -> ProcessHyperparameters:
        """On so few levels the likelihood cannot tell a curve from a broken line, so the curve stands."""
        forms = (form._replace(nu=GAUSSIAN) for form in _FIRST_FORMS)
        starts = (Candidate(transform, self._start(form)) for form in forms for transform in self.samples)
        best = _best(self.tuned(start, _SMALL, _FINISH_STEPS) for start in starts)
        return self.settle_noise(best, _SMALL).hyperparameters

    def resume(self) -> ProcessHyperparameters:
        """The earlier hyperparameters tuned to these rows, which is far quicker than a search."""
        stage = _LARGE if len(self.sites) <= _LARGE.sites else _WIDE
        return self.run() if (earlier := self._resumed(stage)) is None else earlier.hyperparameters

    def _resumed(self, stage: Stage) -> Candidate | None:
        if (
            (earlier := self.earlier) is None
            or earlier.kernel is None
            or earlier.transform not in self.samples
        ):
            return None
        if not np.array_equal(np.isfinite(earlier.kernel.terms[0].lengths), self._varying):
            return None
        noise = 0.0 if self.exact else earlier.noise or _FIRST_NOISE
        steps = 2 * _ROUND_STEPS if len(self.sites) <= _MEDIUM.sites else _POLISH_STEPS
        return self.tuned(Candidate(earlier.transform, Tuned(earlier.kernel, noise)), stage, steps)

    def with_noise(self, exact: ProcessHyperparameters) -> ProcessHyperparameters | None:
        """The result of an exact search with noise added, if that is likelier."""
        assert exact.kernel is not None
        start = Candidate(exact.transform, Tuned(exact.kernel, 0.0))
        quiet = self.tuned(start, _MEDIUM, 0)
        groups = self._groups(start, _MEDIUM)
        noisy = quiet._replace(tuned=quiet.tuned._replace(noise=self._unexplained(quiet, groups) * _MOSTLY))
        noisy = self.tuned(noisy, _MEDIUM, _ROUND_STEPS, quiet.tuned.deviance - NOISE_GAIN)
        return noisy.hyperparameters if noisy.deviance < quiet.deviance - NOISE_GAIN else None

    def product(self) -> ProcessHyperparameters:
        """One product term without an output transform, for many sites."""
        starts = (Candidate(Transform.IDENTITY, self._start(TermForm(nu, True))) for nu in (2.5, 1.5))
        best = _best(
            self.tuned(self.tuned(start, _SMALL, _ROUND_STEPS), _WIDE, 2 * _ROUND_STEPS) for start in starts
        )
        return self.settle_noise(best, _WIDE).hyperparameters

    def advance(self, candidates: list[Candidate], stage: Stage, *, alone: bool = False) -> list[Candidate]:
        """Tunes the best product and the best radial kernel on more sites, and the best on another transform.

        Those sites are a fair test of what the earlier ones taught. With `alone`, only the best is tuned.
        """
        groups = self._groups(_best(candidates), stage)
        ranked = sorted((self._tuned_on(start, groups, 0) for start in candidates), key=_BY_DEVIANCE)
        # A lead grows with the number of sites.
        behind = _BEHIND * sum(map(len, groups)) / FIRST_SITES
        leading = ranked[0].transform
        kinds = {
            (candidate.transform, candidate.transform is leading and candidate.form.product): candidate
            for candidate in ranked[::-1]
        }
        limit = ranked[0].deviance + behind * (not alone)
        going_on = [candidate for candidate in kinds.values() if candidate.deviance <= limit]
        rest = [candidate for candidate in ranked if candidate not in going_on]
        return [self._tuned_on(candidate, groups, _POLISH_STEPS) for candidate in going_on] + rest

    def first_round(self) -> list[Candidate]:
        """Every candidate that was tried, tuned on the first sites."""

        def started(transform: Transform, form: TermForm, shrunk: float = 1.0) -> Candidate:
            return self.tuned(Candidate(transform, self._start(form, shrunk)), _SMALL, _ROUND_STEPS)

        candidates = [started(transform, _FIRST_FORMS[0]) for transform in self.samples]
        candidates += self._from_skew()
        candidates += [started(_best(candidates).transform, form) for form in _FIRST_FORMS[1:]]
        if (crowding := self._crowding()) < _CLUSTERED:
            candidates.append(started(_best(candidates).transform, _FIRST_FORMS[-1], crowding))
        candidates.sort(key=_BY_DEVIANCE)
        close = 1 + (candidates[1].deviance < candidates[0].deviance + _BEHIND)
        candidates[:close] = [self.tuned(start, _SMALL, _FINISH_STEPS) for start in candidates[:close]]
        for product in (True, False):
            leader = _best(candidate for candidate in candidates if candidate.form.product == product)
            candidates += self._neighbours(leader, _best(candidates).deviance)
        return candidates

    def _neighbours(self, start: Candidate, leading: float) -> list[Candidate]:
        """The same kind of kernel made smoother, or else rougher, for as long as that gains."""
        tried: list[Candidate] = []
        for direction in (1, -1) if start.deviance < leading + 2 * _BEHIND else ():
            last = start
            while 0 <= (place := PROFILES.index(last.form.nu) + direction) < len(PROFILES):
                term = dataclasses.replace(last.tuned.kernel.terms[0], nu=PROFILES[place])
                steps = 2 * _ROUND_STEPS if direction > 0 else _ROUND_STEPS
                tried.append(self.tuned(last.with_terms(term), _SMALL, steps, last.deviance + _TERM_GAIN))
                if tried[-1].deviance > last.deviance + _TERM_GAIN:
                    break
                last = tried[-1]
            if tried and _best(tried).deviance < start.deviance - _TERM_GAIN:
                break
        return tried

    def _unexplained(self, candidate: Candidate, groups: list[Indices]) -> float:
        return unexplained(candidate.tuned, self.samples[candidate.transform].take(groups[-1]))

    def _detailed(self, candidate: Candidate, groups: list[Indices]) -> list[Candidate]:
        """With each kind of second term, untuned and the likeliest first.

        The term starts with half of what is unexplained, and takes that from any learnt noise.
        """
        first, variance = candidate.tuned.kernel.terms[0], self._unexplained(candidate, groups) / 2
        rest = candidate._replace(
            tuned=candidate.tuned._replace(noise=candidate.tuned.noise / (2 if self.noise is None else 1))
        )
        starts = (
            rest.with_terms(first, form.term(variance, share * self._lengths(form)))
            for form, share in _DETAILS
        )
        return sorted((self._tuned_on(start, groups, 0) for start in starts), key=_BY_DEVIANCE)

    def _with_rough_effects(self, candidate: Candidate, groups: list[Indices]) -> Candidate:
        """With effects of single inputs that add up and are rough, such as thresholds in measured rows.

        The first term has had to imitate those, so it starts anew, and smooth.
        """
        first = candidate.form._replace(nu=max(candidate.form.nu, 2.5))
        terms = (first.term(1.0, self._lengths(first)), _ROUGH.term(_ROUGH_SHARE, self._lengths(_ROUGH) / 2))
        return self._tuned_on(candidate.with_terms(*terms), groups, _ROUND_STEPS)

    def _is_plain(self, candidate: Candidate, stage: Stage) -> bool:
        """Whether the output looks like a smooth function that is known to well within its noise."""
        if candidate.form.nu <= 1.5:
            return False
        return candidate.tuned.noise > _MOSTLY * self._unexplained(candidate, self._groups(candidate, stage))

    def with_detail(self, candidates: list[Candidate], stage: Stage) -> Candidate:
        """The best, or one with a second term if a short trial shows that it pays."""
        groups = self._groups(best := _best(candidates), stage)
        best = self._tuned_on(best, groups, 0)
        starts = self._detailed(best, groups)[:2]
        if self._is_plain(best, stage) and starts[0].tuned.deviance > best.tuned.deviance:
            starts = []
        # A radial kernel may lead only because one product cannot be both smooth and rough.
        product = _best(candidate for candidate in candidates if candidate.form.product)
        behind = _BEHIND * sum(map(len, groups)) / FIRST_SITES
        if starts and not best.form.product and product.deviance < best.deviance + behind:
            starts += self._detailed(product, groups)[:1]
        noise_share = best.tuned.noise / self._unexplained(best, groups)
        if self._varying.sum() > 1 and _SOME_NOISE < noise_share < _ALL_NOISE:
            starts.append(self._with_rough_effects(best, groups))
        if not starts:
            return best
        goal = best.tuned.deviance - _TERM_GAIN / 2
        trial = _best(self._tuned_on(start, groups, _POLISH_STEPS, goal) for start in starts)
        if trial.tuned.deviance > goal:
            return best
        return _best([best, self._tuned_on(trial, groups, 2 * _ROUND_STEPS)])

    def settle_noise(self, best: Candidate, stage: Stage) -> Candidate:
        """Drops noise that the data do not ask for."""
        if self.noise is not None or self.samples[best.transform].repeated[0] > 0:
            return best
        groups = self._groups(best, stage)
        best = self._tuned_on(best, groups, 0)
        quiet = self._tuned_on(best._replace(tuned=best.tuned._replace(noise=0.0)), groups, 0)
        if quiet.deviance > best.deviance + NOISE_GAIN and stage is _SMALL:
            quiet = self._tuned_on(quiet, groups, _ROUND_STEPS)
        return quiet if quiet.deviance < best.deviance + NOISE_GAIN else best

    def tuned(self, start: Candidate, stage: Stage, steps: int, goal: float = math.inf) -> Candidate:
        return self._tuned_on(start, self._groups(start, stage), steps, goal)

    def _tuned_on(
        self, start: Candidate, groups: list[Indices], steps: int, goal: float = math.inf
    ) -> Candidate:
        self.tick()
        samples = [self.samples[start.transform].take(group) for group in groups]
        return start._replace(tuned=tune(start.tuned, samples, steps, goal=goal))

    def _groups(self, leader: Candidate, stage: Stage) -> list[Indices]:
        first = np.arange(min(stage.sites, len(self.sites)))
        return [first, *clusters(self.sites.unit, leader.tuned.kernel, stage)]

    def _from_skew(self) -> list[Candidate]:
        """Candidates that start with skewed inputs warped until their median is in the middle."""
        if not (warpings := skew_of(self.sites.unit[:FIRST_SITES]) * self._varying).any():
            return []
        form = _FIRST_FORMS[0]
        term = form.term(
            1.0, form.lengths(warp(self.sites.unit[:FIRST_SITES], warpings.tolist()), self._varying)
        )
        start = self._start(form)._replace(kernel=Sum(tuple(warpings.tolist()), (term,), self.labels))
        return [self.tuned(Candidate(transform, start), _SMALL, _ROUND_STEPS) for transform in self.samples]

    def _crowding(self) -> float:
        """The usual distance to a nearest neighbour, over about what it would be between even rows."""
        from scipy.spatial.distance import pdist, squareform

        unit = self.sites.unit[:FIRST_SITES]
        nearest = (squareform(pdist(unit / widths(unit))) + np.diag(np.full(len(unit), math.inf))).min(axis=1)
        return float(np.median(nearest) / (0.5 * len(unit) ** (-1 / self._varying.sum())))

    def _lengths(self, form: TermForm) -> Array:
        return form.lengths(self.sites.unit[:FIRST_SITES], self._varying)

    def _start(self, form: TermForm, shrunk: float = 1.0) -> Tuned:
        kernel = Sum(
            (0.0,) * len(self._varying), (form.term(1.0, shrunk * self._lengths(form)),), self.labels
        )
        return Tuned(kernel, 0.0 if self.exact else _FIRST_NOISE)


def _best(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=_BY_DEVIANCE)


def clusters(unit: Array, kernel: Sum, stage: Stage) -> list[Indices]:
    """Groups of sites that are near each other for `kernel`, around the first few."""
    if not stage.clusters:
        return []
    points, free = warp(unit, kernel.warpings) * kernel.metric(), np.ones(len(unit), bool)
    groups, size = [], stage.cluster_sites
    for _ in range(min(stage.clusters, len(unit) // size)):
        rows = np.flatnonzero(free)
        distances = np.sum((points[rows] - points[rows[0]]) ** 2, axis=1)
        groups.append(np.sort(rows[np.argpartition(distances, size - 1)[:size]]))
        free[groups[-1]] = False
    return groups


def retuned(hyper: ProcessHyperparameters, sample: Sample) -> ProcessHyperparameters:
    """The same form of kernel, tuned on another sample.

    A start from `hyper` would remember the rows that it was tuned on. So where the likelihood is about
    as good from a fresh start, that is taken.
    """
    assert hyper.kernel is not None
    resumed = tune(Tuned(hyper.kernel, hyper.noise), [sample], _ROUND_STEPS)
    if len(sample) <= _FEW * sample.unit.shape[1]:
        first = hyper.kernel.terms[0]
        varying, form = np.isfinite(first.lengths), TermForm(first.nu, first.shares is not None)
        start = Sum(
            (0.0,) * len(varying), (form.term(1.0, form.lengths(sample.unit, varying)),), hyper.kernel.labels
        )
        fresh = tune(Tuned(start, hyper.noise and _FIRST_NOISE), [sample], 2 * _ROUND_STEPS)
        resumed = fresh if fresh.deviance < resumed.deviance + NOISE_GAIN else resumed
    return ProcessHyperparameters(resumed.kernel, resumed.noise, hyper.transform)


def local_kernel(residuals: Sample, kernel: Sum, *, noisy: bool) -> Tuned:
    """A radial kernel for what a low-rank part with `kernel` leaves of the first output."""
    groups = [residuals.take(rows).column(0) for rows in clusters(residuals.unit, kernel, _LOCAL)]
    # The clusters' own size is the range that matters.
    metric = kernel.metric()
    radius = np.mean(
        [np.linalg.norm((warp(group.unit, kernel.warpings) * metric).std(axis=0)) for group in groups]
    )
    lengths = np.where(metric > 0, radius / np.maximum(metric, 1e-300), math.inf)
    starts = (
        Sum(kernel.warpings, (TermForm(nu, False).term(1.0, lengths),), kernel.labels) for nu in (0.5, 1.5)
    )
    return min((tune(Tuned(start, 0.3 * noisy), groups, _POLISH_STEPS) for start in starts), key=_BY_DEVIANCE)
