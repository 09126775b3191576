"""Finds columns that the others determine."""

import numpy as np

from .._base.checks import Array

# Columns are compared on at most this many rows.
_MOST_ROWS = 5000
# A column is a linear function of others if they leave less than this share of its spread.
_LEFT = 1e-3
# That takes this many more rows than columns, or it would be chance.
_SPARE_ROWS = 4
# A column takes part if its weight is above this, with all columns of size one.
_TAKES_PART = 1e-2


def dependent_columns(table: Array) -> list[list[int]]:
    """For each column that is a linear function of earlier ones: those, and then itself."""
    table = table[:: -(-len(table) // _MOST_ROWS)]
    table = table / np.maximum(np.abs(table).max(axis=0), np.finfo(float).tiny)
    varying = np.flatnonzero(np.ptp(table, axis=0) > 0)
    if len(np.unique(table, axis=0)) < len(varying) + _SPARE_ROWS:
        return []
    centred = table[:, varying] - table[:, varying].mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0)
    found, free, basis = [], list[int](), centred[:, :0]
    for place, column in enumerate(centred.T):
        left = column - basis @ (basis.T @ column)
        if np.linalg.norm(left) > _LEFT:
            free.append(place)
            basis = np.c_[basis, left / np.linalg.norm(left)]
        else:
            weights = np.linalg.lstsq(centred[:, free], column)[0]
            found.append(varying[[*np.array(free)[np.abs(weights) > _TAKES_PART], place]].tolist())
    return found


def copies_of(output: Array, inputs: Array) -> list[int]:
    """The inputs that have the output's very values."""
    rows = np.flatnonzero(~np.isnan(output))
    likely = np.flatnonzero(np.all(inputs[rows[:_SPARE_ROWS]] == output[rows[:_SPARE_ROWS], None], axis=0))
    return [
        int(axis)
        for axis in likely
        if np.array_equal(inputs[rows, axis], output[rows]) and np.ptp(output[rows])
    ]
