"""Finds the hyperparameters of each output. Of many outputs a few stand for the rest."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._base.checks import Array, Mask
from .._errors import PrecisionError
from .._kernels.cube import given_covariance
from .._kernels.kernels import AnyKernel
from .._posterior.interface import CONSTANT, Selection
from .._posterior.observations import spread_of
from .._posterior.transforms import Transform
from . import replicates
from .holes import filled, holes_at_sites, sharing
from .hyperparameters import ProcessHyperparameters, Sum, Term
from .rows import Rows
from .search import FIRST_SITES, KernelSearch, transforms_for
from .sites import Sample
from .tuning import Tuned, nugget

# Up to this many outputs each have a search of their own.
MOST_SEARCHED = 24
# Of more, this many stand for all at first.
_REPRESENTATIVES = 7
# Another output gets its own search if its error is this many times the usual one of those.
_STANDS_OUT = 10
# That limit is kept between these shares of its spread.
_WELL_SERVED = (1e-3, 0.1)
# That search pays if it makes the error this many times smaller.
_PAYS = 2.5
# After this many in a row that do not, the rest are taken to be served as well as they can be.
_PATIENCE = 3
# Outputs are told apart by how they like the loss of each of at most this many inputs.
_PROBED_INPUTS = 16
# A slope of this many spreads across each input's range is more likely to be noise.
_EVIDENT = 10
# With a user's kernel, the noise is tuned on this many sites.
_NOISE_SITES = 1000
# The logarithms of its variance from which that starts.
_LOG_NOISES = range(-30, 12, 3)


def select(
    rows: Rows, given: Sequence[AnyKernel], search: Callable[[int], ProcessHyperparameters]
) -> Selection:
    """`search` takes an output. A user's kernel has no use for the notion of a constant one."""
    places = np.full(rows.data.outputs, CONSTANT)
    varying = [output for output in range(len(places)) if given or rows.varies(output)]
    tuned_on = varying if len(varying) <= MOST_SEARCHED else _representatives(rows, varying)
    distinct = [search(output) for output in tuned_on]
    searches = {output: place for place, output in enumerate(tuned_on)}
    if len(tuned_on) < len(varying):
        if distinct[0].transform is not Transform.IDENTITY:
            distinct.append(dataclasses.replace(distinct[0], transform=Transform.IDENTITY))
        deviances = [_deviances(rows, varying, hyper, given) for hyper in distinct]
        for output, hyper, of_hyper in (
            () if given else _further(rows, varying, np.min(deviances, axis=0), tuned_on, search)
        ):
            searches[output] = len(distinct)
            distinct.append(hyper)
            deviances.append(of_hyper)
        places[varying] = np.argmin(deviances, axis=0)
    places[list(searches)] = list(searches.values())
    return Selection(tuple(distinct), tuple(places.tolist()), tuple(searches))


def _further(
    rows: Rows,
    outputs: list[int],
    least: Array,
    done: list[int],
    search: Callable[[int], ProcessHyperparameters],
) -> Iterator[tuple[int, ProcessHyperparameters, Array]]:
    """Searches the outputs that are served worst, for as long as that pays. Each comes with all deviances.

    Half an output's deviance a site, less that of white noise, is the logarithm of its usual relative error.
    """
    sites = (
        np.minimum(np.sum(~rows.data.holes(outputs), axis=0), min(len(rows.sites(*outputs)), FIRST_SITES)) - 1
    )
    white = np.array([1 + 2 * math.log(spread_of(rows.data.column(output)) or 1) for output in outputs])
    is_open, misses = ~np.isin(outputs, done), 0
    usual = math.exp(np.median((least / sites - white)[~is_open]) / 2)
    enough = np.clip(_STANDS_OUT * usual, *_WELL_SERVED)
    while misses < _PATIENCE:
        log_errors = (least / sites - white) / 2
        if not len(poor := np.flatnonzero(is_open & (log_errors > math.log(enough)))):
            return
        # After a miss the next is a better one, since the worst may all be mere noise.
        place = poor[np.argsort(-log_errors[poor], kind="stable")[misses * len(poor) // _PATIENCE]]
        deviances = _deviances(rows, outputs, hyper := search(outputs[place]), ())
        is_open[place] = False
        if deviances[place] < least[place] - 2 * math.log(_PAYS) * sites[place]:
            least, misses = np.minimum(least, deviances), 0
            yield outputs[place], hyper, deviances
        else:
            misses += 1


def searched(
    rows: Rows, output: int, tick: Callable[[], None], earlier: ProcessHyperparameters | None = None
) -> ProcessHyperparameters:
    """In a design the runs count as exact, unless their near replicates show noise."""
    sites, (y, noise), labels = rows.sites(output), rows.data.columns([output]), rows.data.box.label_counts
    search = KernelSearch(sites, y, noise, tick, earlier, labels, rows.data.relative_variances([output]))
    if noise is not None or not rows.data.designed or search.samples[Transform.IDENTITY].repeated[0] > 0:
        return search.run()
    pairs = replicates.pairs(sites.unit)

    def is_confirmed(hyper: ProcessHyperparameters | None) -> bool:
        if hyper is None or hyper.kernel is None or hyper.noise == 0:
            return False
        return replicates.confirm_noise(
            Tuned(hyper.kernel, hyper.noise), search.samples[hyper.transform], pairs
        )

    # Pairs that differ by far more than any slope explains spare us the exact search.
    differences = np.abs(np.diff(search.samples[Transform.IDENTITY].z[pairs, 0]))
    is_likely = len(pairs) and np.median(differences) > _EVIDENT * replicates.OFFSET * sites.unit.shape[1]
    if (is_likely or (earlier and earlier.noise)) and is_confirmed(noisy := search.run()):
        return noisy
    exact = KernelSearch(sites, y, np.zeros(y.shape), tick, earlier, labels).run()
    if len(pairs) and is_confirmed(trial := search.with_noise(exact)):
        search.earlier = trial
        return noisy if is_confirmed(noisy := search.run()) else exact
    return exact


def resumed(rows: Rows, output: int, earlier: ProcessHyperparameters) -> ProcessHyperparameters:
    y, noise = rows.data.columns([output])
    if noise is None and earlier.noise == 0:
        noise = np.zeros(y.shape)
    labels, variances = rows.data.box.label_counts, rows.data.relative_variances([output])
    return KernelSearch(
        rows.sites(output), y, noise, earlier=earlier, labels=labels, variances=variances
    ).resume()


def noise_for(rows: Rows, output: int, given: Sequence[AnyKernel]) -> ProcessHyperparameters:
    """The likeliest noise beside the user's kernel."""
    from scipy.optimize import minimize_scalar

    if (noise := rows.data.columns([output])[1]) is not None and not noise.any():
        return ProcessHyperparameters(None)
    sample = rows.sample([output], Transform.IDENTITY, centred=False).take(slice(_NOISE_SITES))

    def deviance(log_noise: float) -> float:
        return float(_sample_deviances(sample, ProcessHyperparameters(None, math.exp(log_noise)), given)[0])

    coarse = min(_LOG_NOISES, key=deviance)
    around = (coarse - _LOG_NOISES.step, coarse + _LOG_NOISES.step)
    return ProcessHyperparameters(
        None, math.exp(minimize_scalar(deviance, bounds=around, method="bounded").x)
    )


def _sample_deviances(
    sample: Sample, hyper: ProcessHyperparameters, given: Sequence[AnyKernel], holes: Mask | None = None
) -> Array:
    """−2 ln L of each output, in the user's units."""
    covariance = hyper.kernel.covariance() if hyper.kernel else given_covariance(given)
    noise = hyper.noise * sample.weights + nugget(len(sample)) * covariance.variances(sample.unit[:1])
    lacked, of_holes = np.zeros(len(sample.spreads), np.int64), np.zeros(len(sample.spreads))
    try:
        if holes is not None and holes.any():
            lacked, (sample, of_holes) = holes.sum(axis=0), filled(sample, holes, hyper)
        of_all, logdet, forms = covariance.dense(sample.rows(noise), hyper.kernel is not None).evidence()
    except PrecisionError:
        return np.full(len(sample.spreads), np.inf)
    degrees = of_all - lacked
    squares = np.maximum(sample.squared_amplitudes(np.array(forms), degrees, hyper.noise), 1e-200)
    jacobian = 2 * sample.log_jacobians.mean(axis=0)
    return np.asarray(degrees * (np.log(squares) + jacobian) + forms / squares + logdet + of_holes)


def _deviances(
    rows: Rows, outputs: list[int], hyper: ProcessHyperparameters, given: Sequence[AnyKernel]
) -> Array:
    """The same on a few sites. It is infinite where the transform or the noise does not suit an output."""
    deviances = np.full(rows.data.outputs, np.inf)
    suited = [output for output in outputs if hyper.transform in transforms_for(*rows.data.columns([output]))]
    for group in sharing(rows, hyper, suited):
        sample = rows.sample(group, hyper.transform, centred=not given).take(slice(FIRST_SITES))
        if sample.stated is None or (sample.stated[0] > 0) == (hyper.noise > 0):
            deviances[group] = _sample_deviances(
                sample, hyper, given, holes_at_sites(rows, group)[:FIRST_SITES]
            )
    return deviances[outputs]


def _representatives(rows: Rows, outputs: list[int]) -> list[int]:
    """Outputs that between them like every kind of kernel that the others like.

    An output's *profile* is its deviance under a few probing kernels. The first is the most typical, and each
    next one is the farthest from those before.
    """
    data, probed = rows.data, rows.without_noise()
    profiles = np.transpose([_deviances(probed, outputs, probe, ()) for probe in _probes(data.box.dim)])
    profiles = np.nan_to_num(profiles - profiles[:, :1], posinf=0, neginf=0)
    if data.noise is not None:
        # Exact outputs and noisy ones cannot stand for each other.
        is_noisy = np.broadcast_to(data.noise, data.values.shape)[:, outputs].any(axis=0)
        profiles = np.c_[profiles, (np.ptp(profiles) + 1) * 100 * is_noisy]
    chosen = [int(np.argmin(np.abs(profiles - np.median(profiles, axis=0)).sum(axis=1)))]
    distances = np.abs(profiles - profiles[chosen[0]]).sum(axis=1)
    while len(chosen) < _REPRESENTATIVES and distances.max() > 1:
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(distances, np.abs(profiles - profiles[chosen[-1]]).sum(axis=1))
    return [outputs[place] for place in chosen]


def _probes(dim: int) -> Iterator[ProcessHyperparameters]:
    """Short and long kernels, with little noise and much, and each without one input."""

    def probe(lengths: Array, noise: float) -> ProcessHyperparameters:
        term = Term(2.5, 1.0, tuple((lengths * math.sqrt(dim)).tolist()))
        return ProcessHyperparameters(Sum((0.0,) * dim, (term,)), noise)

    for length, noise in ((1, 1e-6), (0.2, 1e-6), (5, 1e-10), (1, 1e-2)):
        yield probe(np.full(dim, length), noise)
    for axis in range(min(dim, _PROBED_INPUTS)):
        yield probe(np.where(np.arange(dim) == axis, 10.0, 1.0), 1e-6)
