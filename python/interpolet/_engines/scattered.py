"""Builds the engine for any points: learns or takes the recipes, fits them, and measures the result."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._base import checks
from .._base.checks import Array, Mask
from .._errors import PrecisionError
from .._grids.free import FreeSet
from .._kernels.carrier import CONSTANT, Knowledge, Learnt, fingerprint
from .._kernels.kernels import AnyKernel, Matern
from .._kernels.learnt import Recipe
from .._learning import outputs
from .._learning.measuring import rms
from .._learning.outputs import Choice, Data
from .._learning.sites import SAME_POINT, Merging
from . import assessing
from .assessing import Measured
from .joined import JoinedEngine, Part
from .process import ApproximateProcess, DenseProcess

# The most sites of a dense process. With several recipes it is lower, so that all their matrices together
# hold at most the second number of entries.
DENSE_LIMIT, _DENSE_ENTRIES = 8192, 1 << 28
# Exact values at one point may differ by this share of the largest.
_AGREEMENT = 1e-10
# The convergence curve starts from at most this many sites, divides them by the second number each time,
# and ends at the third.
_MOST_REFITTED, _SHRINK, _FEWEST_REFITTED = 2000, 1.6, 10


def fit(
    points: FreeSet,
    values: Array,
    given: Sequence[AnyKernel],
    known: Knowledge,
    tol: float,
    tick: Callable[[], None] = lambda: None,
) -> JoinedEngine:
    """The engine of (N, k) `values`. It learns the recipes, unless they are `known`.

    Args:
        given: The user's kernels; empty to learn one.
        tick: Is called after each piece of work.
    """
    values = checks.read_only(values.copy())
    data = _data(points, values, given, known)
    mark = fingerprint(*points.defining_arrays(), values)
    if known.recipe_of:
        choice = _known_choice(known, data, is_same=mark == known.fingerprint)
    else:
        choice = _learn(data, given, tick)
    parts, recipes = _fit_parts(data, choice, given, tol, tick)

    known = dataclasses.replace(known, recipes=tuple(recipes), recipe_of=tuple(choice.recipe_of.tolist()))
    if mark != known.fingerprint:
        found = measure(data, choice, parts, tick)
        calibration, checked = assessing.combined(found, points.points(0, points.size), values)
        known = dataclasses.replace(known, fingerprint=mark, calibration=calibration, checks=checked)
    kernels = Learnt(given or _profiles(recipes, points.dim), known, bool(given))
    return JoinedEngine(parts, kernels, values, functools.partial(_convergence, parts, given))


def _data(points: FreeSet, values: Array, given: Sequence[AnyKernel], known: Knowledge) -> Data:
    try:
        noise = None if known.stated is None else np.broadcast_to(known.stated, values.shape)
    except ValueError:
        raise ValueError("kernel carries the noise of other rows; leave it out, or use fit_data") from None
    merging = Merging.REPEATS if given or known.designed else Merging.NEAR_REPEATS
    data = Data(points.unit, values, noise, merging, known.designed)
    for output in [] if noise is None else np.flatnonzero((noise == 0).any(axis=0)).tolist():
        assert noise is not None
        _check_repeats(data, output, noise[:, output] == 0)
    return data


class DisagreementError(ValueError):
    """Two `rows` of one `output` that cannot both be exact."""

    def __init__(self, message: str, rows: tuple[int, int] = (0, 0), output: int = 0) -> None:
        super().__init__(message)
        self.rows, self.output = rows, output


def _check_repeats(data: Data, output: int, exact: Mask) -> None:
    sites, rows = data.sites(output), np.flatnonzero(data.rows(output))
    if len(sites) == len(rows):
        return
    at = np.flatnonzero(exact[rows])
    at = at[np.lexsort((*data.unit[rows[at]].T, sites.of_row[at]))]
    first, second, y = rows[at[:-1]], rows[at[1:]], data.values[:, output]
    is_same = np.abs(data.unit[first] - data.unit[second]).max(axis=1, initial=0) <= SAME_POINT
    differs = np.abs(y[first] - y[second]) > _AGREEMENT * np.nanmax(np.abs(y))
    for a, b in zip(first[is_same & differs].tolist(), second[is_same & differs].tolist(), strict=True):
        message = (
            f"rows {a} and {b} have the same inputs, but output {output} is {float(y[a])!r} and "
            f"{float(y[b])!r}, which noise=0 forbids; leave noise out, and it is learnt"
        )
        raise DisagreementError(message, (a, b), output)


def _learn(data: Data, given: Sequence[AnyKernel], tick: Callable[[], None]) -> Choice:
    if not given:
        return outputs.choose(data, given, lambda output: outputs.searched(data, output, tick))
    if data.noise is not None and not data.noise.any():
        return Choice([Recipe(None)], [], np.zeros(data.values.shape[1], np.int64))
    return outputs.choose(data, given, lambda output: outputs.noise_for(data, output, given))


def _known_choice(known: Knowledge, data: Data, *, is_same: bool) -> Choice:
    count, recipe_of = data.values.shape[1], np.array(known.recipe_of)
    if len(recipe_of) not in (1, count):
        raise ValueError(f"kernel was learnt for {len(recipe_of)} outputs, but values has {count}")
    recipe_of = np.resize(recipe_of, count)
    for output, place in enumerate(recipe_of.tolist()):
        y = data.columns([output])[0]
        suits = (
            is_same or outputs.is_constant(y) if place == CONSTANT else known.recipes[place].scale.suits(y)
        )
        if not suits:
            learnt_as = "constant" if place == CONSTANT else "of one sign"
            raise ValueError(
                f"kernel was learnt where output {output} was {learnt_as}; leave it out to learn anew"
            )
    return Choice(list(known.recipes), [], recipe_of)


def _fit_parts(
    data: Data, choice: Choice, given: Sequence[AnyKernel], tol: float, tick: Callable[[], None]
) -> tuple[list[Part], list[Recipe]]:
    """The parts; and the recipes, with the approximations that they have needed."""
    recipes, parts = list(choice.recipes), []
    cohorts = [
        (place, cohort)
        for place, recipe in enumerate(recipes)
        for cohort in data.cohorts(np.flatnonzero(choice.recipe_of == place).tolist(), recipe.scale)
    ]
    limit = min(DENSE_LIMIT, max(math.isqrt(_DENSE_ENTRIES // max(len(cohorts), 1)), DENSE_LIMIT // 4))
    for place, cohort in cohorts:
        tick()
        recipe = recipes[place]
        sample = data.sample(cohort, recipe.scale, centred=not given)
        piece: DenseProcess | ApproximateProcess
        if len(sample) <= limit or (given and recipe.noise == 0):
            piece = DenseProcess(sample, recipe, given)
            _check_rounding(piece, tol)
        else:
            piece = ApproximateProcess(sample, recipe, given)
        recipes[place] = piece.recipe
        parts.append(Part(cohort, piece, recipe.scale))
    return parts, recipes


def _check_rounding(piece: DenseProcess, tol: float) -> None:
    if piece.exact and not (rounding := piece.rounding()) <= tol:
        raise PrecisionError(
            f"rounding moves the interpolant of these points by about {rounding:.0e} of the largest value, "
            f"above tol = {tol:g}; use a larger tol, a smaller nu or length scale, or allow for noise"
        )


def measure(data: Data, choice: Choice, parts: Sequence[Part], tick: Callable[[], None]) -> list[Measured]:
    found = [
        assessing.of_constant(data, output)
        for output in np.flatnonzero(choice.recipe_of == CONSTANT).tolist()
    ]
    for part in parts:
        tick()
        found.append(assessing.of_process(data, part, choice.tuned_on))
    return found


def _profiles(recipes: Sequence[Recipe], dim: int) -> tuple[AnyKernel, ...]:
    """The first output's kernel. Constant outputs have none."""
    return recipes[0].kernel.profiles() if recipes and recipes[0].kernel else (Matern(2.5),) * dim


def _convergence(
    parts: Sequence[Part], given: Sequence[AnyKernel], output: int
) -> tuple[list[int], list[float]]:
    """The same recipe on fewer sites."""
    counts, errors = list[int](), list[float]()
    for part in (part for part in parts if output in part.outputs):
        piece = part.piece
        assert isinstance(piece, DenseProcess | ApproximateProcess)
        whole, count = piece.sample.column(part.outputs.index(output)), min(len(piece.sample), _MOST_REFITTED)
        while (count := int(count / _SHRINK)) >= _FEWEST_REFITTED:
            sample = whole.take(slice(count))
            found = DenseProcess(sample, piece.recipe, given).left_out()
            misses = sample.centres + sample.spreads * sample.z - found.predicted
            # The share of each miss that is the model's, and not the noise's.
            share = found.std / np.maximum(np.hypot(found.std, found.noise), np.finfo(float).tiny)
            counts.append(count)
            errors.append(float(rms(misses * share * part.scale.slope(part.scale.back(found.predicted)))[0]))
    return counts, errors
