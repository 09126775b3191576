"""The extension's processes and splines, as expansions."""

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.checks import Array
from .forms import QUERY, Expansion, KernelSum, LocalSum, WindowSum, summed
from .formulas import Formula, variables
from .pieces import ACCURACY, Functions, Pieces, Tolerance, tabulated
from .place import Place
from .size import require_size

# The highest degree between two sites of a line. They are many, and close.
_LINE_DEGREE = 9
# A gap below this share of the median one gets no piece of its own, since rounding would hide its slope.
_SLIVER = 1e-3


def of_process(process: _core.Process, coordinates: Sequence[Formula], kernel: Formula) -> Expansion:
    """It must be a sum over points, whose `kernel` is one of these `coordinates`."""
    summands, dim = process.summands(), len(coordinates)
    assert summands is not None
    centres, weights, offsets, slopes, local = summands
    fields = (coordinates, kernel, centres.reshape(dim, -1), weights.reshape(len(offsets), -1))
    terms: list[Expansion] = []
    if local is None:
        terms.append(KernelSum(*fields))
    else:
        noise, metric, scales, taper = local
        terms.append(
            LocalSum(
                *fields,
                noise,
                np.reshape(metric, (dim, dim)),
                [(size, min(size, count)) for size, count in scales],
                *taper,
            )
        )
    [along] = variables(QUERY, 1)
    for axis, of_outputs in enumerate(np.transpose(slopes)):
        if of_outputs.any():
            terms.append(KernelSum.single(along - 0.5, coordinates[axis], of_outputs))
    return summed(offsets, terms)


def of_line(mean: Functions, sites: Array, place: Place) -> Expansion:
    """A `mean` in one input that is smooth between its `sites`, as a table of all outputs."""
    require_size(len(sites) * _LINE_DEGREE)
    breaks = np.unique(np.r_[np.clip(sites, *place.limits[0]), place.limits[0]])
    if len(breaks) == 1:
        return summed(mean(breaks), [])
    gaps = np.diff(breaks)
    breaks = np.r_[breaks[:-1][np.r_[True, gaps[1:] > _SLIVER * np.median(gaps)]], breaks[-1]]
    values = mean(breaks).reshape(len(breaks), -1)
    sizes = np.maximum(values.std(axis=0), np.finfo(float).tiny)
    steepness = np.std(np.diff(values / sizes, axis=0) / np.diff(breaks)[:, None], axis=0).min()
    tolerance = Tolerance(ACCURACY, ACCURACY * max(steepness, 1))
    table = tabulated(lambda x: mean(x).reshape(len(x), -1) / sizes, breaks, tolerance, _LINE_DEGREE)
    return of_tensor(place.unit, [table], np.diag(sizes))


def of_tensor(coordinates: Sequence[Formula], bases: Sequence[Pieces], coefficients: Array) -> WindowSum:
    """The `coefficients` have an axis for each basis, and a last one of outputs."""
    return WindowSum(
        coordinates, bases, [range(len(bases))], coefficients.reshape(-1, coefficients.shape[-1]).T
    )


def of_spline(
    coordinates: Sequence[Formula], bases: Sequence[tuple[int, Array]], coefficients: Array
) -> WindowSum:
    """The same for B-splines, from each one's degree and knots."""
    require_size(coefficients.size)
    return of_tensor(
        coordinates, [Pieces.of_splines(*_core.spline_basis(*basis)) for basis in bases], coefficients
    )
