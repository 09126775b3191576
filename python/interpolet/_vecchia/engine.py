"""The engine for series and fields. An output goes to the scattered engine if that fits it better."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._errors import PrecisionError
from .._grids.free import ScatteredSet
from .._kernels.cube import terms_of
from .._posterior.calibration import HeldOut, Validation
from .._posterior.interface import CONSTANT, Engine, Hyperparameters, Posterior, Selection, Settings
from .._posterior.observations import Observations, rms
from .._posterior.transforms import Transform
from .._scattered import validation
from .._scattered.engine import ScatteredEngine, dense_limit
from .._scattered.hyperparameters import ProcessHyperparameters
from .._scattered.outputs import MOST_SEARCHED, noise_for
from .._scattered.process import MOST_HELD_OUT, fitted_at_sites
from .._scattered.search import NEAR_ZERO, transforms_for
from .._scattered.sites import Sample, Sites, without_idle_input
from .hyperparameters import FieldHyperparameters
from .likelihood import Sight, likelihood_for
from .posterior import DENSE, FieldPosterior
from .scoring import Given, tune
from .search import FieldSearch
from .solvers import DENSE_SITES, conditioned, quick_solver

# With more inputs than this that vary, the nearest rows no longer screen the others.
_MOST_INPUTS = 3
# With fewer sites for each input, a cycle or a rotation is more likely luck.
_FEWEST_EACH = 36
# The scattered engine tunes on all of so many sites, and then misses no scale.
_ALL_SEEN = 1200
# A logarithm must lower the deviance by this for each site.
_LOGARITHM_GAIN = 0.05
# The scattered engine is the safer one, so a field must have this much more log-likelihood.
_MARGIN = 6.0
# A low-rank process knows about as much as this many sites.
_LOW_RANK_SITES = 2560
# It has no chance if this many times more sites explain clearly more.
_MORE = 16
# That is, this share of the variance.
_FINE_DETAIL = 0.01
# A search that starts with this many times the mean square of its rival is not finished.
_HOPELESS = 100
# One mean square is below another once they differ by this many standard errors.
_SURE = 2.0
# The scoring steps for a user's kernel.
_GIVEN_STEPS = 20
# One site in this many is held out at a time.
_FOLDS = 10
# Folds of many rows cost more than the fit. So first each site is compared with this many neighbours.
_AROUND = 5
# A spike departs from those this many times as far as the next site does.
_SPIKE = 1.5
# The mean hardly follows the noise if its residuals are this share of it.
_MOSTLY_LEFT = 0.75
# Groups, or all of a few rows, are held out in this many folds.
_WHOLE_FOLDS = 5
# Folds are added until there are this many checks.
_ENOUGH_CHECKS = 600


class FieldEngine(Engine[FieldHyperparameters]):
    hyperparameters = FieldHyperparameters

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._scattered = ScatteredEngine(settings)

    def suits(self, data: Observations) -> bool:
        if self.settings.periods:
            return True
        if data.designed or data.outputs > MOST_SEARCHED or not isinstance(data.points, ScatteredSet):
            return False
        if self.settings.kernels:
            return data.points.size > dense_limit(data.outputs) and (
                data.noise is None or bool(data.noise.any())
            )
        varying = int(np.count_nonzero(np.ptp(data.points.unit, axis=0)))
        return varying <= _MOST_INPUTS and not any(data.box.label_counts)

    def learn(self, data: Observations, start: Mapping[int, FieldHyperparameters] | None = None) -> Selection:
        rows, learn = self._scattered.rows(data), self._given if self.settings.kernels else self._searched
        varying = [output for output in range(data.outputs) if self.settings.kernels or rows.varies(output)]
        places = [varying.index(output) if output in varying else CONSTANT for output in range(data.outputs)]
        return Selection(tuple(learn(data, output) for output in varying), tuple(places), tuple(varying))

    def condition(
        self, data: Observations, hyper: FieldHyperparameters, outputs: list[int]
    ) -> FieldPosterior:
        given = self.settings.kernels
        sample = self._scattered.rows(data).sample(outputs, hyper.transform, centred=not given)
        return conditioned(sample, hyper, given, self.settings.groups)

    def validate(
        self, data: Observations, posterior: Posterior, outputs: list[int], tuned: Sequence[int]
    ) -> Validation:
        assert isinstance(posterior, FieldPosterior)
        rows, count = self._scattered.rows(data), len(posterior.sample)
        transform = posterior.hyperparameters.transform
        layout, without = rows.layout(outputs), functools.partial(self._without, posterior)
        if layout.groups is not None and not self.settings.kernels:
            return validation.by_groups(without, rows, outputs, transform, _WHOLE_FOLDS)
        size = min(math.ceil(count / _FOLDS), MOST_HELD_OUT)
        starts = range(0, min(count, _ENOUGH_CHECKS), size)
        folds = [self._held_out(posterior, start, min(start + size, count)) for start in starts]
        result = validation.at_sites(validation.joined(folds), rows, outputs, transform)
        swept = [] if layout.is_full and count > _ALL_SEEN else layout.swept
        if not self.settings.kernels and (
            far := validation.levels_left_out(without, posterior.sample.unit, swept)
        ):
            return result._replace(
                far=validation.joined(far), between=validation.between_levels(rows, outputs)
            )
        return result

    def retuned(self, data: Observations, output: int, start: FieldHyperparameters) -> Hyperparameters:
        """Among few rows, uneven noise may have passed for a cycle or a scale, so the search is repeated."""
        return self._searched(data, output) if data.points.size <= dense_limit(data.outputs) else start

    def row_predictions(self, data: Observations, posterior: Posterior, outputs: list[int]) -> HeldOut | None:
        """By folds; but among many rows whose noise the mean hardly follows, the mean itself will do."""
        assert isinstance(posterior, FieldPosterior)
        sample, count = posterior.sample, len(posterior.sample)
        some = fitted_at_sites(posterior, sample.take(slice(MOST_HELD_OUT)))
        if (
            count > _ALL_SEEN
            and np.all(rms(some.residuals) > _MOSTLY_LEFT * rms(some.noise))
            and some.noise.any()
        ):
            held = fitted_at_sites(posterior, sample)
        elif count > DENSE_SITES and data.wild is None and not _has_spikes(sample):
            return None
        else:
            edges = (
                np.linspace(0, count, (_WHOLE_FOLDS if count <= _ALL_SEEN else 2) + 1).astype(int).tolist()
            )
            held = validation.joined([self._held_out(posterior, *ends) for ends in itertools.pairwise(edges)])
        return self._scattered.rows(data).by_row(held, outputs, posterior.hyperparameters.transform)

    def _held_out(self, posterior: FieldPosterior, start: int, stop: int) -> HeldOut:
        sites = np.arange(start, stop)
        return self._without(posterior, sites, np.isin(np.arange(len(posterior.sample)), sites))

    def _without(self, posterior: FieldPosterior, sites: Indices, is_hidden: Mask) -> HeldOut:
        """A large dense matrix is not factored again, if a sparse one will do."""
        self.settings.tick()
        quick = quick_solver(posterior.sample, posterior.hyperparameters, self.settings.kernels)
        try:
            return posterior.without(
                sites, is_hidden, quick if posterior.solver == DENSE else posterior.solver
            )
        except PrecisionError:
            return posterior.without(sites, is_hidden, posterior.solver)

    def _given(self, data: Observations, output: int) -> Hyperparameters:
        """The likeliest noise beside the user's kernel, from that of a few sites."""
        given, rows = self.settings.kernels, self._scattered.rows(data)
        first = noise_for(rows, output, given)
        sample = rows.sample([output], Transform.IDENTITY, centred=False)
        if first.noise == 0 or len(sample) <= dense_limit(data.outputs):
            return first
        few = self._scattered.condition(data, first, [output], most_sites=_ALL_SEEN)
        variance = float(few.amplitude()[0] / sample.spreads[0]) ** 2
        best = Given(tuple(terms_of(given)), variance, variance * first.noise, sample.stated is None)
        for sight in (Sight.SEARCH, Sight.ALL):
            self.settings.tick()
            best = tune(best, likelihood_for(sample, best.terms, sight), _GIVEN_STEPS)[0]
        return FieldHyperparameters((), best.noise / best.variance)

    def _searched(self, data: Observations, output: int) -> Hyperparameters:
        sites = self._scattered.rows(data).sites(output)
        is_stated, varying = bool(self.settings.periods), np.count_nonzero(np.ptp(sites.unit, axis=0))
        if not is_stated and (
            len(sites) < _FEWEST_EACH * varying or _has_idle_input(sites, data.column(output))
        ):
            return self._scattered.search(data, output, None)
        search = self._started(data, output)
        if not search.find_structure() and len(sites) <= _ALL_SEEN:
            return self._scattered.search(data, output, None)
        if is_stated:
            return search.finish()
        try:
            if len(sites) <= dense_limit(data.outputs):
                return self._likelier(data, output, search.finish())
            return self._more_accurate(data, output, search)
        except PrecisionError:
            return self._scattered.search(data, output, None)

    def _started(self, data: Observations, output: int) -> FieldSearch:
        """On the likelier scale. A logarithm counts relative errors, which near a zero are of no interest."""
        rows, (y, noise) = self._scattered.rows(data), data.columns([output])
        is_near_zero = np.median(np.abs(y)) > NEAR_ZERO * np.abs(y).min()
        plain, *logarithmic = (
            FieldSearch(
                rows.sample([output], transform), transform, self.settings.periods, self.settings.tick
            )
            for transform in transforms_for(y, noise)[: 1 if is_near_zero else None]
        )
        is_gain = logarithmic and logarithmic[0].deviance_each < plain.deviance_each - _LOGARITHM_GAIN
        return logarithmic[0] if is_gain else plain

    def _likelier(self, data: Observations, output: int, field: FieldHyperparameters) -> Hyperparameters:
        rival = self._scattered.search(data, output, None)
        of_field = _log_likelihood(self.condition(data, field, [output]))
        of_rival = _log_likelihood(self._scattered.condition(data, rival, [output]))
        return field if of_field > of_rival + _MARGIN else rival

    def _more_accurate(self, data: Observations, output: int, search: FieldSearch) -> Hyperparameters:
        """By the first sites, held out. In doubt a smooth low-rank process stays, but no local kriging."""
        if _has_fine_detail(search.sample, search.hyperparameters):
            return search.finish()
        rival = self._scattered.condition(data, self._scattered.search(data, output, None), [output])
        theirs = _squares(rival.cross_validate(), rival.hyperparameters)

        def squares(field: FieldHyperparameters) -> Array:
            return _squares(self._held_out(self.condition(data, field, [output]), 0, len(theirs)), field)

        is_local = _is_local(rival.hyperparameters)
        if not search.hyperparameters.has_cycles:
            is_exact = not (rival.limited or is_local)
            if is_exact or squares(search.hyperparameters).mean() > _HOPELESS * theirs.mean():
                return rival.hyperparameters
        gains = theirs - squares(field := search.finish())
        doubt = _SURE * gains.std() / math.sqrt(len(gains))
        return (
            field
            if gains.mean() > (-doubt if field.has_cycles or is_local else doubt)
            else rival.hyperparameters
        )


def _has_idle_input(sites: Sites, y: Array) -> bool:
    """The scattered engine leaves it out, unless there are so many rows that it would approximate."""
    return len(sites) <= DENSE_SITES and without_idle_input(sites, y) is not None


def _has_spikes(sample: Sample) -> bool:
    """Whether some sites are far further from their neighbours' median than all others. It needs no model."""
    from scipy.spatial import KDTree

    nearest = np.asarray(KDTree(sample.unit, balanced_tree=False).query(sample.unit, _AROUND + 1)[1])[:, 1:]
    departures = np.sort(np.abs(sample.z - np.median(sample.z[nearest], axis=1)), axis=0)[len(sample) // 2 :]
    return bool(np.any(departures[1:] > _SPIKE * departures[:-1]))


def _has_fine_detail(sample: Sample, field: FieldHyperparameters) -> bool:
    """Whether many more sites than a low-rank process knows of predict clearly better."""
    held, mean_squares = sample.take(slice(MOST_HELD_OUT)), []
    for count in (_LOW_RANK_SITES, _MORE * _LOW_RANK_SITES):
        some = sample.take(slice(MOST_HELD_OUT, MOST_HELD_OUT + count))
        predicted = FieldPosterior(some, field, (), quick_solver(some, field, ())).mean(held.unit)
        mean_squares.append(np.mean((held.z - (predicted - sample.centres) / sample.spreads) ** 2))
    return bool(mean_squares[0] - mean_squares[1] > _FINE_DETAIL)


def _log_likelihood(posterior: Posterior) -> float:
    """Of the user's values."""
    is_plain = posterior.hyperparameters.transform is Transform.IDENTITY
    return float(posterior.log_likelihood()[0] - (0 if is_plain else posterior.values().sum()))


def _squares(held: HeldOut, hyper: Hyperparameters) -> Array:
    """Of the residuals in the user's units, over the largest value."""
    observed, predicted = (hyper.transform.inverse(z[:, 0]) for z in (held.observed, held.predicted))
    return np.asarray(((observed - predicted) / np.abs(observed).max()) ** 2)


def _is_local(hyper: ProcessHyperparameters) -> bool:
    return hyper.approximation is not None and hyper.approximation.local is not None
