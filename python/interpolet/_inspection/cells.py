"""Finds what is in the table but is no measurement: a row of totals, and placeholders for missing values."""

import math

import numpy as np

from .._base.checks import Array, Indices, Mask

# A sum of fewer rows may equal another row by chance.
_FEWEST_SUMMED = 4
# A total is written to at least about this share of its size.
_TOTAL_DIGITS = 5e-3
# A doubling series is known by its second largest term, to this share.
_DOUBLING = 0.02
# What is written for a missing value, besides a run of nines.
MINUS_ONE = -1.0
# Values from this size on are fill values, if all others are far smaller.
_FILL = 1e30
# A run of at least this many nines is such a code.
_FEWEST_NINES = 2
# A positive code below this, such as 99, counts only if it repeats.
_SURE_CODE = 100
# A code of nines lies at least this many times the other values' range from them.
_FAR = 3.0
# Any code lies this many times farther from the other values than the last few of those reach.
_BEYOND_TAIL = 3.0
# That tail is this share of the other values.
_TAIL = 0.25
# And there are at least this many others.
_FEWEST_OTHERS = 8


def total_rows(table: Array) -> Indices:
    """The row, if any, that is the sum of all others in two or more columns and no ordinary row in the rest.

    Such a row holds half of a column's whole sum. In the other columns it may hold the mean, or nothing.
    """
    known = np.nan_to_num(table / np.maximum(np.nanmax(np.abs(table), axis=0), np.finfo(float).tiny))
    counts, rest = np.count_nonzero(known, axis=0), known.sum(axis=0) - known
    is_sum = (
        (np.abs(known - rest) <= _TOTAL_DIGITS * np.abs(known)) & (known != 0) & (counts > _FEWEST_SUMMED)
    )
    # Each term of a doubling series is about the sum of those before it.
    sizes = np.sort(np.abs(known), axis=0)
    is_sum &= np.abs(sizes[-2] - sizes[:-2].sum(axis=0)) > _DOUBLING * sizes[-2]
    # With mixed signs a sum is no larger than its terms, and may match one of them by chance.
    is_largest = np.abs(known) == 1
    rows = np.flatnonzero((is_sum.sum(axis=1) >= 2) & (is_sum & is_largest).any(axis=1))
    return rows[np.argsort(-is_sum[rows].sum(axis=1))][:1]


def placeholders(column: Array) -> Mask:
    """The cells with a code such as −9999 or −1, which lies apart from every other value.

    −1 is an ordinary number too. So it counts only in a column that is otherwise never negative.
    """
    known = column[~np.isnan(column)]
    for code in (known.min(), known.max()) if len(known) else ():
        if not (_is_nines(code) or code == MINUS_ONE):
            continue
        others = known[known != code]
        if len(np.unique(others)) < _FEWEST_OTHERS or 2 * len(others) < len(known):
            continue
        distances = np.abs(others - code)
        gap, tail = distances.min(), np.quantile(distances, _TAIL) - distances.min()
        if abs(code) >= _FILL:
            is_apart = np.abs(others).max() < math.sqrt(abs(code))
        elif 0 < code < _SURE_CODE and len(known) - len(others) == 1:
            is_apart = False
        elif _is_nines(code):
            is_apart = gap > _FAR * np.ptp(others) or (code < 0 <= others.min() and gap > _BEYOND_TAIL * tail)
        else:
            step = np.median(np.diff(np.unique(others)))
            is_repeated = len(known) - len(others) > 1 and gap > _BEYOND_TAIL * step
            is_apart = others.min() >= 0 and (gap > _BEYOND_TAIL * tail or is_repeated)
        if is_apart:
            return np.asarray(column == code)
    return np.zeros(len(column), bool)


def _is_nines(value: float) -> bool:
    """As in 999, −99.9 and −999.25, the null of well logs; or 10³⁰ and beyond, as in netCDF's fill value."""
    digits = f"{abs(value):.12g}".replace(".", "").removesuffix("25")
    return (len(digits) >= _FEWEST_NINES and set(digits) == {"9"} and abs(value) > 9) or abs(value) >= _FILL
