"""Finds the recipe for one output: its transform, its kernel's form and parameters, and its noise.

Several forms race on a few rows, and the best go on to more. A second term is added where it pays.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._posterior.observations import rms
from .._posterior.transforms import Transform, median_warping, warp
from .hyperparameters import PROFILES, ProcessHyperparameters, Sum, Term
from .sites import Sample, Sites, widths
from .tuning import Tuned, process_of, tune, unexplained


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
_RACE, _SEMIFINAL, _FINAL = Stage(FIRST_SITES), Stage(512), Stage(1200)
# In place of the final, with more sites than it has; and once more for the winner, with several times more.
_WIDE_FINAL, _WIDEST = Stage(640, 5, 448), Stage(1024, 3, 1024)
_LOCAL = Stage(0, 8, 320)
# The first forms to race. The winner's kind then tries the other smoothnesses, for as long as they gain.
_FIRST_FORMS = (TermForm(2.5, True), TermForm(2.5, False))
_FIRST_SHARE, _FIRST_NOISE = 0.5, 1e-3
# What may be added as a second term, with its length over a first term's starting one.
_DETAILS = ((TermForm(1.5, True), 0.7), (TermForm(0.5, False), 0.05), (TermForm(0.5, False), 1.0))
# Steps of the search: in a heat of the race, to finish a kernel, and on many sites.
_HEAT, _FINISH, _POLISH = 15, 50, 12
# A candidate this far behind the best, in −2 ln L, is not finished.
_BEHIND = 25
# Noise must lower −2 ln L by this. Where the data cannot tell noise from detail, detail is the safer
# reading, since it counts as error.
_NOISE_GAIN = 8.0
# A second term must lower it by this, and by one more for each input.
_TERM_GAIN = 6.0
# The noise's share of a left-out site's variance, above which the function itself is well known.
_MOSTLY = 0.5
# Stated noise may be this share of a value, for its logarithm to be about normal too.
_CLEAR_OF_ZERO = 0.1
# Rows are clustered if their nearest neighbours are this much closer than those of even rows.
_CLUSTERED = 0.1
# With up to this many sites for each input, a likelihood has many optima.
_FEW = 10
# An input is skewed if its median asks for more than this warping.
_SKEWED = 3
# An output comes near zero if its median is this many times its least size. The plain transform then wins if
# it misses by less than the second number times as much, since error bars near a zero of a logarithm fail.
_NEAR_ZERO, _CLEARLY = 100, 1.3


class Candidate(NamedTuple):
    transform: Transform
    tuned: Tuned

    @property
    def cost(self) -> float:
        varying = np.isfinite(self.tuned.kernel.terms[0].lengths).sum()
        return self.tuned.cost + (len(self.tuned.kernel.terms) - 1) * float(_TERM_GAIN + varying)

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
        tick: Is called after each piece of work.
        earlier: The recipe of fewer runs, which then races too.
        labels: As in `Sum`.
    """

    sites: Sites
    y: Array
    noise: Array | None
    tick: Callable[[], None] = lambda: None
    earlier: ProcessHyperparameters | None = None
    labels: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        transforms = transforms_for(self.y, self.noise)
        self.samples = {
            transform: Sample.of(self.sites, self.y, self.noise, transform) for transform in transforms
        }
        self.exact = self.noise is not None and not self.noise.any()
        self._varying = np.ptp(self.sites.unit, axis=0) > 0

    def run(self) -> ProcessHyperparameters:
        """The likeliest recipe, unless that is logarithmic and gains little in the user's units.

        A logarithm's likelihood counts relative errors, which near a zero are of no interest.
        """
        best, sizes = self._likeliest(), np.abs(self.y)
        if best.transform is Transform.IDENTITY or np.median(sizes) < _NEAR_ZERO * sizes.min():
            return best
        logarithmic = self.samples.pop(best.transform)
        other = self._likeliest()
        self.samples[best.transform] = logarithmic
        return other if self._miss(other) < _CLEARLY * self._miss(best) else best

    def _miss(self, recipe: ProcessHyperparameters) -> float:
        """The RMS miss of each site left out, in the user's units."""
        assert recipe.kernel is not None
        sample = self.samples[recipe.transform].take(slice(_FINAL.sites))
        process = process_of(Tuned(recipe.kernel, recipe.noise), sample)
        z, misses = sample.z[:, 0], process.coefficients() / process.precisions(0)
        actual, predicted = (
            recipe.transform.inverse(sample.centres + sample.spreads * own) for own in (z, z - misses)
        )
        return float(rms(actual - predicted))

    def _likeliest(self) -> ProcessHyperparameters:
        field, count, stage = self.race(), len(self.sites), _RACE
        if count > _RACE.sites:
            field = self.advance(field, stage := _SEMIFINAL)
        if count > _FINAL.sites:
            field = self.advance(field, stage := _WIDE_FINAL)
        elif count > _SEMIFINAL.sites:
            field = self.advance(field, stage := _FINAL, alone=self._is_plain(_best(field), _SEMIFINAL))
        best = self.with_detail(field, stage)
        if count >= _WIDEST.clusters * _WIDEST.cluster_sites:
            best = self.tuned(best, stage := _WIDEST, _POLISH)
        if (earlier := self._resumed(stage)) is not None:
            best = _best([self.tuned(best, stage, 0), earlier])
        return self.settle_noise(best, stage).hyperparameters

    def resume(self) -> ProcessHyperparameters:
        """The earlier recipe tuned to these rows, which is far quicker than a search."""
        stage = _FINAL if len(self.sites) <= _FINAL.sites else _WIDE_FINAL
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
        steps = 2 * _HEAT if len(self.sites) <= _SEMIFINAL.sites else _POLISH
        return self.tuned(Candidate(earlier.transform, Tuned(earlier.kernel, noise)), stage, steps)

    def with_noise(self, exact: ProcessHyperparameters) -> ProcessHyperparameters | None:
        """A recipe of an exact search with noise added, if that is likelier."""
        assert exact.kernel is not None
        own, stage = Candidate(exact.transform, Tuned(exact.kernel, 0.0)), _SEMIFINAL
        own, groups = self.tuned(own, stage, 0), self._groups(own, stage)
        noisy = own._replace(tuned=own.tuned._replace(noise=self._unexplained(own, groups) * _MOSTLY))
        noisy = self.tuned(noisy, stage, _HEAT)
        return noisy.hyperparameters if noisy.cost < own.cost - _NOISE_GAIN else None

    def product(self) -> ProcessHyperparameters:
        """One product term on the plain transform, for many sites."""
        starts = (Candidate(Transform.IDENTITY, self._start(TermForm(nu, True))) for nu in (2.5, 1.5))
        best = _best(self.tuned(self.tuned(start, _RACE, _HEAT), _WIDE_FINAL, 2 * _HEAT) for start in starts)
        return self.settle_noise(best, _WIDE_FINAL).hyperparameters

    def advance(self, field: list[Candidate], stage: Stage, *, alone: bool = False) -> list[Candidate]:
        """Tunes the best product and the best radial kernel on more sites, and the best on another transform.

        Those sites are a fair test of what the earlier ones taught. With `alone`, only the best is tuned.
        """
        groups = self._groups(_best(field), stage)
        ranked = sorted((self._tuned_on(own, groups, 0) for own in field), key=lambda own: own.cost)
        # A lead grows with the number of sites.
        behind = _BEHIND * sum(map(len, groups)) / FIRST_SITES
        kinds = {
            (own.transform, own.transform is ranked[0].transform and own.form.product): own
            for own in ranked[::-1]
        }
        going_on = [own for own in kinds.values() if own.cost <= ranked[0].cost + behind * (not alone)]
        rest = [own for own in ranked if own not in going_on]
        return [self._tuned_on(own, groups, _POLISH) for own in going_on] + rest

    def race(self) -> list[Candidate]:
        """Every candidate that was tried, tuned on the first sites."""

        def heat(transform: Transform, form: TermForm, shrunk: float = 1.0) -> Candidate:
            return self.tuned(Candidate(transform, self._start(form, shrunk)), _RACE, _HEAT)

        field = [heat(transform, _FIRST_FORMS[0]) for transform in self.samples]
        field += self._from_skew()
        field += [heat(_best(field).transform, form) for form in _FIRST_FORMS[1:]]
        if (crowding := self._crowding()) < _CLUSTERED:
            field.append(heat(_best(field).transform, _FIRST_FORMS[-1], crowding))
        field.sort(key=lambda own: own.cost)
        close = 1 + (field[1].cost < field[0].cost + _BEHIND)
        field[:close] = [self.tuned(own, _RACE, _FINISH) for own in field[:close]]
        for product in (True, False):
            field += self._neighbours(
                _best(own for own in field if own.form.product == product), _best(field).cost
            )
        return field

    def _neighbours(self, start: Candidate, leading: float) -> list[Candidate]:
        """The same kind of kernel made smoother, or else rougher, for as long as that gains."""
        found: list[Candidate] = []
        for direction in (1, -1) if start.cost < leading + 2 * _BEHIND else ():
            last = start
            while 0 <= (place := PROFILES.index(last.form.nu) + direction) < len(PROFILES):
                term = dataclasses.replace(last.tuned.kernel.terms[0], nu=PROFILES[place])
                found.append(self.tuned(last.with_terms(term), _RACE, 2 * _HEAT if direction > 0 else _HEAT))
                if found[-1].cost > last.cost + _TERM_GAIN:
                    break
                last = found[-1]
            if found and _best(found).cost < start.cost - _TERM_GAIN:
                break
        return found

    def _unexplained(self, own: Candidate, groups: list[Indices]) -> float:
        return unexplained(own.tuned, self.samples[own.transform].take(groups[-1]))

    def _detailed(self, own: Candidate, groups: list[Indices]) -> list[Candidate]:
        """With each kind of second term, untuned and the likeliest first.

        The term starts with half of what is unexplained, and takes that from any learnt noise.
        """
        first, variance = own.tuned.kernel.terms[0], self._unexplained(own, groups) / 2
        rest = own._replace(
            tuned=own.tuned._replace(noise=own.tuned.noise / (2 if self.noise is None else 1))
        )
        starts = (
            rest.with_terms(first, form.term(variance, share * self._lengths(form)))
            for form, share in _DETAILS
        )
        return sorted((self._tuned_on(start, groups, 0) for start in starts), key=lambda start: start.cost)

    def _is_plain(self, own: Candidate, stage: Stage) -> bool:
        """Whether the output looks like a smooth function that is known to well within its noise."""
        return own.form.nu > 1.5 and own.tuned.noise > _MOSTLY * self._unexplained(
            own, self._groups(own, stage)
        )

    def with_detail(self, field: list[Candidate], stage: Stage) -> Candidate:
        """The best, or one with a second term if a short trial shows that it pays."""
        groups = self._groups(best := _best(field), stage)
        best = self._tuned_on(best, groups, 0)
        starts = self._detailed(best, groups)[:2]
        if self._is_plain(best, stage) and starts[0].tuned.cost > best.tuned.cost:
            return best
        # A radial kernel may lead only because one product cannot be both smooth and rough.
        product = _best(own for own in field if own.form.product)
        if not best.form.product and product.cost < best.cost + _BEHIND * sum(map(len, groups)) / FIRST_SITES:
            starts += self._detailed(product, groups)[:1]
        trial = _best(self._tuned_on(start, groups, _POLISH) for start in starts)
        if trial.tuned.cost > best.tuned.cost - _TERM_GAIN / 2:
            return best
        return _best([best, self._tuned_on(trial, groups, 2 * _HEAT)])

    def settle_noise(self, best: Candidate, stage: Stage) -> Candidate:
        """Drops noise that the data do not ask for."""
        if self.noise is not None or self.samples[best.transform].repeated[0] > 0:
            return best
        groups = self._groups(best, stage)
        best = self._tuned_on(best, groups, 0)
        quiet = self._tuned_on(best._replace(tuned=best.tuned._replace(noise=0.0)), groups, 0)
        if quiet.cost > best.cost + _NOISE_GAIN and stage is _RACE:
            quiet = self._tuned_on(quiet, groups, _HEAT)
        return quiet if quiet.cost < best.cost + _NOISE_GAIN else best

    def tuned(self, start: Candidate, stage: Stage, steps: int) -> Candidate:
        return self._tuned_on(start, self._groups(start, stage), steps)

    def _tuned_on(self, start: Candidate, groups: list[Indices], steps: int) -> Candidate:
        self.tick()
        samples = [self.samples[start.transform].take(group) for group in groups]
        return start._replace(tuned=tune(start.tuned, samples, steps))

    def _groups(self, leader: Candidate, stage: Stage) -> list[Indices]:
        first = np.arange(min(stage.sites, len(self.sites)))
        return [first, *clusters(self.sites.unit, leader.tuned.kernel, stage)]

    def _from_skew(self) -> list[Candidate]:
        """Heats that start with skewed inputs warped until their median is in the middle."""
        warpings = median_warping(np.median(self.sites.unit, axis=0))
        warpings *= (
            self._varying
            & (np.abs(warpings) > _SKEWED)
            & (np.array([len(np.unique(own)) for own in self.sites.unit[:FIRST_SITES].T]) > 2)
        )
        if not warpings.any():
            return []
        form = _FIRST_FORMS[0]
        term = form.term(
            1.0, form.lengths(warp(self.sites.unit[:FIRST_SITES], warpings.tolist()), self._varying)
        )
        start = self._start(form)._replace(kernel=Sum(tuple(warpings.tolist()), (term,), self.labels))
        return [self.tuned(Candidate(transform, start), _RACE, _HEAT) for transform in self.samples]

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


def _best(field: Iterable[Candidate]) -> Candidate:
    return min(field, key=lambda own: own.cost)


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


def retuned(recipe: ProcessHyperparameters, sample: Sample) -> ProcessHyperparameters:
    """The same form of kernel, tuned on another sample.

    A start from the recipe would remember the rows that it was tuned on. So where the likelihood is about
    as good from a fresh start, that is taken.
    """
    assert recipe.kernel is not None
    resumed = tune(Tuned(recipe.kernel, recipe.noise), [sample], _HEAT)
    if len(sample) <= _FEW * sample.unit.shape[1]:
        first = recipe.kernel.terms[0]
        varying, form = np.isfinite(first.lengths), TermForm(first.nu, first.shares is not None)
        start = Sum(
            (0.0,) * len(varying), (form.term(1.0, form.lengths(sample.unit, varying)),), recipe.kernel.labels
        )
        fresh = tune(Tuned(start, recipe.noise and _FIRST_NOISE), [sample], 2 * _HEAT)
        resumed = fresh if fresh.cost < resumed.cost + _NOISE_GAIN else resumed
    return ProcessHyperparameters(resumed.kernel, resumed.noise, recipe.transform)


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
    return min(
        (tune(Tuned(start, 0.3 * noisy), groups, _POLISH) for start in starts), key=lambda own: own.cost
    )
