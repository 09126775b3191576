"""Kernels as formulas of a query w and a centre c. src/scattered computes the same ones."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Array
from .._kernels.kernels import AnyKernel, callables_in
from .._kernels.terms import CosineFactor, Factor, MaternFactor, PeriodicFactor, Term
from .forms import CENTRE, QUERY
from .formulas import Formula, apply, clipped, looked_up, product, total, variables
from .pieces import Pieces, Tolerance, tabulated

# Up to this smoothness a half-integer profile is written as a polynomial times an exponential.
_SMOOTHEST_CLOSED = 20
# Other profiles are tabulated to rounding, since a sum of them may cancel most digits.
_PROFILE_TOLERANCE = Tolerance(1e-17, 1e-9)
# And as far as they are above this.
_FAINT = 1e-20


def require_formulas(kernels: Sequence[AnyKernel]) -> None:
    if any(map(callables_in, kernels)):
        raise ValueError(
            "the model cannot be exported, since its kernel is a Python function; "
            "fit it with built-in kernels, or with none"
        )


def radial(nu: float, gaps: Sequence[Formula]) -> Formula:
    """The Matérn profile at the rate one, of the length r of the `gaps`. An infinite ν gives exp(−r² / 2)."""
    square = total(gap * gap for gap in gaps)
    if math.isinf(nu):
        return apply("decay", 0.5 * square)
    r = abs(gaps[0]) if len(gaps) == 1 else apply("sqrt", square)
    if nu % 1 != 0.5 or nu > _SMOOTHEST_CLOSED:
        table = _profile_table(nu)
        return looked_up(table, clipped(r, high=table.breaks[-1]))
    # For ν = p + ½, the coefficient of rᵏ is 2ᵏ C(p, k) (2p − k)! / (2p)!
    # (Rasmussen and Williams, 2006, eq. 4.16).
    terms = [2**k * math.comb(int(nu), k) / math.perm(2 * int(nu), k) for k in range(int(nu) + 1)]
    return functools.reduce(lambda sum_, term: sum_ * r + term, reversed(terms), total([])) * apply(
        "decay", r
    )


@functools.lru_cache(maxsize=16)
def _profile_table(nu: float) -> Pieces:
    kernel = _core.Covariance.given([((nu, math.sqrt(2 * nu)), None)])

    def profile(r: Array) -> Array:
        return kernel.rows(r, np.zeros(1))[:, None]

    breaks = np.r_[0.0, 2.0 ** np.arange(-2, 20)]
    last = int(np.argmax(profile(breaks) < _FAINT))
    return tabulated(profile, breaks[: last + 1], _PROFILE_TOLERANCE)


def composite(terms: Sequence[Term], dim: int) -> Formula:
    query, centre = variables(QUERY, dim), variables(CENTRE, dim)
    return total(
        term.variance * product(_factor(factor, query, centre) for factor in term.factors) for term in terms
    )


def _factor(factor: Factor, query: Sequence[Formula], centre: Sequence[Formula]) -> Formula:
    def along(direction: Array) -> Formula:
        return total(
            direction[axis] * (query[axis] - centre[axis]) for axis in np.flatnonzero(direction).tolist()
        )

    if isinstance(factor, MaternFactor):
        nu, rates = factor.for_core()
        return radial(nu, [along(row) for row in np.reshape(rates, (-1, len(query)))])
    if isinstance(factor, CosineFactor):
        return apply("cos", along(factor.frequencies))
    x, z = query[factor.axis], centre[factor.axis]
    if isinstance(factor, PeriodicFactor):
        sine = apply("sin", math.pi * ((x - z) / factor.period)) / factor.length_scale
        return apply("decay", 2 * sine * sine)
    return side(*factor.side, x, z)


def side(inner: Any, weight: float | None, x: Formula, z: Formula) -> Formula:
    """One input's Matérn kernel, from its ν and length scale. With a `weight` it is anchored."""
    nu, length_scale = inner

    def plain(gap: Formula) -> Formula:
        return radial(nu, [math.sqrt(2 * nu) / length_scale * gap])

    if weight is None:
        return plain(x - z)
    return 1 + weight * (plain(x - z) - (plain(x - 0.5) + plain(z - 0.5)) + 1)
