"""Finds a recipe for each output. Of many outputs a few stand for the rest."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._errors import PrecisionError
from .._inputs.box import Box
from .._kernels.carrier import CONSTANT
from .._kernels.kernels import AnyKernel
from .._kernels.learnt import AnyRecipe, Recipe, Scale, Sum, Term, given_covariance
from . import twins
from .likelihood import ONLY_ROUNDING
from .search import RACE_SITES, Search, scales_for
from .sites import Merging, Sample, Sites
from .tuning import Tuned, nugget

# Up to this many outputs each have a search of their own. Of more, the second number stand for all.
_OWN, _REPRESENTATIVES = 24, 10
# Outputs are told apart by how they like the loss of each of at most this many inputs.
_PROBED_INPUTS = 16
# What is left when numbers of size one cancel is below this, and has no more than this many bits.
_CANCELLED, _CANCELLED_BITS = 1e-10, 12
# A slope of this many spreads across each input's range is more likely to be noise.
_EVIDENT = 10
# With a user's kernel, the noise is tuned on this many sites, and its logarithm lies within these bounds.
_NOISE_SITES, _LOG_NOISES = 1000, (-30, 12)


@dataclass
class Data:
    """Rows in the unit cube, with a column of `values` for each output and NaN for a hole.

    Attributes:
        noise: The standard deviation of each value, or `None` if that is not known.
        designed: Whether the rows are the runs of one of our designs.
    """

    box: Box
    unit: Array
    values: Array
    noise: Array | None
    merging: Merging
    designed: bool = False
    _sites: dict[bytes, Sites] = field(default_factory=dict)

    def rows(self, output: int) -> Mask:
        return np.asarray(~np.isnan(self.values[:, output]))

    def sites(self, output: int) -> Sites:
        rows = self.rows(output)
        if (key := np.packbits(rows).tobytes()) not in self._sites:
            self._sites[key] = Sites.of(self.unit[rows], self.values[rows], self.merging)
        return self._sites[key]

    def cohorts(self, outputs: Sequence[int], scale: Scale) -> Iterator[list[int]]:
        """The outputs in groups that can share a matrix: with the same holes, and proportional noise."""
        groups: dict[object, list[int]] = {}
        for output in outputs:
            key: list[object] = [np.packbits(rows := self.rows(output)).tobytes()]
            if self.noise is not None and (noise := self.noise[rows, output]).any():
                key.append((noise / noise.max()).round(12).tobytes() if scale is Scale.PLAIN else output)
            groups.setdefault(tuple(key), []).append(output)
        return iter(groups.values())

    def columns(self, cohort: Sequence[int]) -> tuple[Array, Array | None]:
        """A cohort's values and noise, at the rows that it has."""
        cells = np.ix_(np.flatnonzero(self.rows(cohort[0])), np.array(cohort))
        return self.values[cells], None if self.noise is None else self.noise[cells]

    def sample(self, cohort: Sequence[int], scale: Scale, *, centred: bool = True) -> Sample:
        return Sample.of(self.sites(cohort[0]), *self.columns(cohort), scale, centred=centred)


def is_constant(y: Array) -> bool:
    """Whether an output differs by nothing but rounding."""
    size = np.abs(y).max()
    if np.ptp(y) <= ONLY_ROUNDING * size:
        return True
    steps = np.ldexp(y, _CANCELLED_BITS - math.frexp(size)[1])
    # Two values may be a switch, unless they are a single rounding step.
    is_small = size < (_CANCELLED if len(np.unique(y)) > 2 else ONLY_ROUNDING)
    return bool(is_small and np.all(steps == np.rint(steps)) and len(y) > 4)


@dataclass
class Choice:
    """The distinct `recipes`, the output that each was `tuned_on`, and each output's place among them."""

    recipes: list[AnyRecipe]
    tuned_on: list[int]
    recipe_of: Indices


def choose(data: Data, given: Sequence[AnyKernel], find: Callable[[int], Recipe]) -> Choice:
    """`find(output)` is the search. A user's kernel has no use for the notion of a constant output."""
    recipe_of = np.full(data.values.shape[1], CONSTANT)
    varying = [
        output
        for output in range(len(recipe_of))
        if given or not (len(data.sites(output)) < 2 or is_constant(data.columns([output])[0]))
    ]
    tuned_on = varying if len(varying) <= _OWN else _representatives(data, varying)
    recipes = [find(output) for output in tuned_on]
    if len(tuned_on) < len(varying):
        recipes += [dataclasses.replace(recipes[0], scale=Scale.PLAIN)] * (
            recipes[0].scale is not Scale.PLAIN
        )
        recipe_of[varying] = np.argmin([_costs(data, varying, recipe, given) for recipe in recipes], axis=0)
    recipe_of[tuned_on] = range(len(tuned_on))
    return Choice(list(recipes), tuned_on, recipe_of)


def searched(data: Data, output: int, tick: Callable[[], None], earlier: Recipe | None = None) -> Recipe:
    """In a design the runs count as exact, unless their twins show noise."""
    sites, (y, noise) = data.sites(output), data.columns([output])
    search = Search(sites, y, noise, tick, earlier, data.box.label_counts)
    if noise is not None or not data.designed or search.samples[Scale.PLAIN].repeated[0] > 0:
        return search.run()
    pairs = twins.pairs(sites.unit)

    def is_confirmed(recipe: Recipe | None) -> bool:
        if recipe is None or recipe.kernel is None or recipe.noise == 0:
            return False
        return twins.confirm_noise(Tuned(recipe.kernel, recipe.noise), search.samples[recipe.scale], pairs)

    # Twins that differ by far more than any slope explains spare us the exact search.
    z = search.samples[Scale.PLAIN].z
    is_likely = (
        len(pairs) and np.median(np.abs(np.diff(z[pairs, 0]))) > _EVIDENT * twins.OFFSET * sites.unit.shape[1]
    )
    if (is_likely or (earlier and earlier.noise)) and is_confirmed(noisy := search.run()):
        return noisy
    exact = Search(sites, y, np.zeros(y.shape), tick, earlier, data.box.label_counts).run()
    if len(pairs) and is_confirmed(trial := search.with_noise(exact)):
        search.earlier = trial
        return noisy if is_confirmed(noisy := search.run()) else exact
    return exact


def resumed(data: Data, output: int, earlier: Recipe) -> Recipe:
    y, noise = data.columns([output])
    if noise is None and earlier.noise == 0:
        noise = np.zeros(y.shape)
    return Search(data.sites(output), y, noise, earlier=earlier, labels=data.box.label_counts).resume()


def noise_for(data: Data, output: int, given: Sequence[AnyKernel]) -> Recipe:
    """The likeliest noise beside the user's kernel."""
    from scipy.optimize import minimize_scalar

    if (noise := data.columns([output])[1]) is not None and not noise.any():
        return Recipe(None)
    sample = data.sample([output], Scale.PLAIN, centred=False).take(slice(_NOISE_SITES))

    def cost(log_noise: float) -> float:
        return float(_sample_costs(sample, Recipe(None, math.exp(log_noise)), given)[0])

    coarse = min(range(_LOG_NOISES[0], _LOG_NOISES[1], 3), key=cost)
    return Recipe(None, math.exp(minimize_scalar(cost, bounds=(coarse - 3, coarse + 3), method="bounded").x))


def _sample_costs(sample: Sample, recipe: Recipe, given: Sequence[AnyKernel]) -> Array:
    """−2 ln L of each output, in the user's units."""
    covariance = recipe.kernel.covariance() if recipe.kernel else given_covariance(given)
    noise = recipe.noise * sample.weights + nugget(len(sample)) * covariance.variances(sample.unit[:1])
    try:
        freedom, logdet, energies = covariance.dense(sample.rows(noise), recipe.kernel is not None).evidence()
    except PrecisionError:
        return np.full(len(sample.spreads), np.inf)
    squares = np.array(energies) / freedom
    if recipe.noise > 0:
        known = sample.stated is not None
        squares = np.maximum(
            squares * (not known),
            (sample.stated if sample.stated is not None else sample.repeated) / recipe.noise,
        )
    squares = np.maximum(squares, 1e-200)
    costs: Array = (
        freedom * (np.log(squares) + 2 * sample.log_slopes.mean(axis=0)) + energies / squares + logdet
    )
    return costs


def _costs(data: Data, outputs: list[int], recipe: Recipe, given: Sequence[AnyKernel]) -> Array:
    """The same on a few sites. It is infinite where the recipe's scale or noise does not suit an output."""
    costs = np.full(data.values.shape[1], np.inf)
    suited = [output for output in outputs if recipe.scale in scales_for(*data.columns([output]))]
    for cohort in data.cohorts(suited, recipe.scale):
        sample = data.sample(cohort, recipe.scale, centred=not given).take(slice(RACE_SITES))
        if sample.stated is None or (sample.stated[0] > 0) == (recipe.noise > 0):
            costs[cohort] = _sample_costs(sample, recipe, given)
    return costs[outputs]


def _representatives(data: Data, outputs: list[int]) -> list[int]:
    """Outputs that between them like every kind of kernel that the others like.

    An output's *taste* is its cost under a few probing kernels. The first is the most typical, and each next
    one is the farthest from those before.
    """
    probed = dataclasses.replace(data, noise=None)
    tastes = np.transpose([_costs(probed, outputs, recipe, ()) for recipe in _probes(data.unit.shape[1])])
    tastes = np.nan_to_num(tastes - tastes[:, :1], posinf=0, neginf=0)
    if data.noise is not None:
        # Exact outputs and noisy ones cannot stand for each other.
        tastes = np.c_[tastes, (np.ptp(tastes) + 1) * 100 * data.noise[:, outputs].any(axis=0)]
    chosen = [int(np.argmin(np.abs(tastes - np.median(tastes, axis=0)).sum(axis=1)))]
    distances = np.abs(tastes - tastes[chosen[0]]).sum(axis=1)
    while len(chosen) < _REPRESENTATIVES and distances.max() > 1:
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(distances, np.abs(tastes - tastes[chosen[-1]]).sum(axis=1))
    return [outputs[place] for place in chosen]


def _probes(dim: int) -> Iterator[Recipe]:
    """Short and long kernels, with little noise and much, and each without one input."""

    def probe(lengths: Array, noise: float) -> Recipe:
        term = Term(2.5, 1.0, tuple((lengths * math.sqrt(dim)).tolist()))
        return Recipe(Sum((0.0,) * dim, (term,)), noise)

    for length, noise in ((1, 1e-6), (0.2, 1e-6), (5, 1e-10), (1, 1e-2)):
        yield probe(np.full(dim, length), noise)
    for axis in range(min(dim, _PROBED_INPUTS)):
        yield probe(np.where(np.arange(dim) == axis, 10.0, 1.0), 1e-6)
