"""Builds the engine for any points: learns or takes the recipes, fits them, and measures the result."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._base import checks
from .._base.checks import Array, Mask
from .._errors import PrecisionError
from .._grids.adaptive import checked_positions
from .._grids.history import OFF_LATTICE
from .._grids.lattices import Lattice
from .._grids.nodes import END
from .._grids.points import PointSet
from .._kernels.carrier import CONSTANT, Knowledge, Learnt, fingerprint
from .._kernels.kernels import AnyKernel, Matern
from .._kernels.learnt import GridRecipe, Recipe, unbent
from .._learning import outputs
from .._learning.failures import Risk
from .._learning.measuring import rms
from .._learning.outputs import Choice, Data
from .._learning.sites import SAME_POINT, Merging
from . import assessing
from .assessing import Measured
from .joined import JoinedEngine, Part
from .lattice import LatticePiece, lattice_at
from .process import ApproximateProcess, DenseProcess

# The most sites of a dense process. With several recipes it is lower, so that all their matrices together
# hold at most the second number of entries.
DENSE_LIMIT, _DENSE_ENTRIES = 8192, 1 << 28
# Exact values at one point may differ by this share of the largest.
_AGREEMENT = 1e-10
# A row counts as lying on its node within this distance, which narrow bounds may need.
_ON_NODE = 1e-3
# The convergence curve starts from at most this many sites, divides them by the second number each time,
# and ends at the third.
_MOST_REFITTED, _SHRINK, _FEWEST_REFITTED = 2000, 1.6, 10


def fit(
    points: PointSet,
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
    data = data_of(points, checks.read_only(values.copy()), given, known)
    is_same = fingerprint(*points.defining_arrays(), values) == known.fingerprint
    choice = _known_choice(known, data, is_same=is_same) if known.recipe_of else learn(data, given, tick)
    parts = fit_parts(points, data, choice, given, known, tol, tick)
    return engine_of(
        points, data, choice, parts, given, known, None if is_same else measure(data, choice, parts, tick)
    )


def engine_of(
    points: PointSet,
    data: Data,
    choice: Choice,
    parts: Sequence[Part],
    given: Sequence[AnyKernel],
    known: Knowledge,
    found: list[Measured] | None,
) -> JoinedEngine:
    """With what the checks have `found`, unless that is `known` already."""
    known = dataclasses.replace(
        known, recipes=tuple(choice.recipes), recipe_of=tuple(choice.recipe_of.tolist())
    )
    if found is not None:
        calibration, checked = assessing.combined(found, points.points(0, points.size), data.values)
        mark = fingerprint(*points.defining_arrays(), data.values)
        known = dataclasses.replace(known, fingerprint=mark, calibration=calibration, checks=checked)
    # The first output's kernel stands for all. Constant outputs have none.
    own = (choice.recipes[place].kernels for place in choice.recipe_of if place != CONSTANT)
    kernels = Learnt(tuple(given) or next(filter(None, own), (Matern(2.5),) * points.dim), known, bool(given))
    risk = Risk(data.unit[~np.isnan(data.values).any(axis=1)], known.arrays.get("failures", data.unit[:0]))
    return JoinedEngine(
        points.box, parts, kernels, data.values, risk, functools.partial(_convergence, parts, given, data)
    )


def data_of(points: PointSet, values: Array, given: Sequence[AnyKernel], known: Knowledge) -> Data:
    try:
        noise = None if known.stated is None else np.broadcast_to(known.stated, values.shape)
    except ValueError:
        raise ValueError("kernel carries the noise of other rows; leave it out, or use fit_data") from None
    merging = Merging.REPEATS if given or known.designed else Merging.NEAR_REPEATS
    data = Data(points.box, points.unit, values, noise, merging, known.designed)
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


def learn(
    data: Data,
    given: Sequence[AnyKernel],
    tick: Callable[[], None],
    earlier: Mapping[int, Recipe] | None = None,
) -> Choice:
    if not given:
        return outputs.choose(
            data, given, lambda output: outputs.searched(data, output, tick, (earlier or {}).get(output))
        )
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


def fit_parts(
    points: PointSet,
    data: Data,
    choice: Choice,
    given: Sequence[AnyKernel],
    known: Knowledge,
    tol: float,
    tick: Callable[[], None],
) -> list[Part]:
    """It enters what fitting has settled into the recipes: an approximation, or a lattice's kernels."""
    cohorts = [
        (place, cohort)
        for place, recipe in enumerate(choice.recipes)
        for cohort in data.cohorts(np.flatnonzero(choice.recipe_of == place).tolist(), recipe.scale)
    ]
    limit = min(DENSE_LIMIT, max(math.isqrt(_DENSE_ENTRIES // max(len(cohorts), 1)), DENSE_LIMIT // 4))
    parts = []
    for place, cohort in cohorts:
        tick()
        piece: DenseProcess | ApproximateProcess | LatticePiece
        if isinstance(recipe := choice.recipes[place], GridRecipe):
            piece = _lattice_piece(points, data, cohort, recipe, given, known)
        elif len(sample := data.sample(cohort, recipe.scale, centred=not given)) <= limit or (
            given and recipe.noise == 0
        ):
            piece = DenseProcess(sample, recipe, given)
            _check_rounding(piece, tol)
        else:
            piece = ApproximateProcess(sample, recipe, given)
        choice.recipes[place] = piece.recipe
        parts.append(Part(cohort, piece, recipe.scale))
    return parts


def _lattice_piece(
    points: PointSet,
    data: Data,
    cohort: list[int],
    recipe: GridRecipe,
    given: Sequence[AnyKernel],
    known: Knowledge,
) -> LatticePiece:
    if isinstance(points, Lattice):
        return LatticePiece(points, recipe.scale.forward(data.values[:, cohort]), recipe, given)
    positions = known.arrays.get("lattice", np.empty(0))
    is_on = positions.shape == data.unit.shape and positions[:, 0] != OFF_LATTICE
    if (
        not np.any(is_on)
        or np.abs(unbent(positions[is_on] / END, recipe.bends) - data.unit[is_on]).max() > _ON_NODE
    ):
        raise ValueError("kernel was learnt on the points of another model; leave it out to learn anew")
    rows = np.flatnonzero(is_on & data.rows(cohort[0]))
    lattice = lattice_at(points.box, checked_positions(positions[rows].astype(np.int32), points.dim))
    return LatticePiece(lattice, recipe.scale.forward(data.values[rows][:, cohort]), recipe, given)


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
        if isinstance(part.piece, LatticePiece):
            found.append(assessing.of_lattice(data, part, np.empty(0, np.int64), np.empty(0, bool)))
        else:
            found.append(assessing.of_process(data, part, choice.tuned_on))
    return found


def _convergence(
    parts: Sequence[Part], given: Sequence[AnyKernel], data: Data, output: int
) -> tuple[list[int], list[float]]:
    """The same recipe on fewer sites."""
    counts, errors = list[int](), list[float]()
    for part in (part for part in parts if output in part.outputs):
        if isinstance(piece := part.piece, LatticePiece):
            counts, own = piece.engine.convergence(part.outputs.index(output))
            typical = float(rms(part.scale.slope(data.columns([output])[0]))[0])
            return counts[1:], [typical * error for error in own[1:]]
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
