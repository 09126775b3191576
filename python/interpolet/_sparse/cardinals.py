"""One level's functions, as tables. src/axis/scheme.rs says how a level holds a function."""

import numpy as np

from .. import _core
from .._base.checks import Array, Indices
from .._expansion.pieces import Pieces, Tolerance, over_one_cell
from .._kernels.kernels import Form

# How far within its cell a sample lies at least: one rounding step of a unit coordinate.
_CLEARANCE = float(np.finfo(float).eps)


def new_count(level: int) -> int:
    return 1 << max(level - 1, min(level, 1))


class LevelFunctions:
    """On a dense level they are the cardinal functions of its new nodes.

    On a fine one each node has two, for its value and its coefficient, of which a cell has only a window.
    """

    def __init__(self, form: Form, level: int) -> None:
        self._line = _core.Line(form.inner, form.anchored, level, 1.0, None)
        self._is_fine, self._cells = level > _core.DENSE_LEVEL, 1 << max(level, 1)
        self._nodes = self._cells + 1 if level else 1
        self._new = slice(None) if level == 0 else slice(int(level > 1), None, 2)
        self._new_count = new_count(level)

    def weights(self, surpluses: Array) -> Array:
        """Those of its functions, from the `surpluses` of its new nodes. Both lie along the first axis."""
        if not self._is_fine:
            return surpluses
        held = self._held(surpluses.reshape(len(surpluses), -1)).reshape(2, self._nodes, *surpluses.shape[1:])
        return held.swapaxes(0, 1).reshape(2 * self._nodes, *surpluses.shape[1:])

    def tabulated(self, accuracy: float) -> Pieces:
        cells = np.arange(self._cells)
        if self._is_fine:
            # The cells within half a window of an end differ, and those between are alike.
            window = int(np.sum(self._line.taps(np.zeros(1))[0] >= self._nodes))
            distinct = np.r_[cells[: window // 2], cells[-window // 2 :]]
            firsts = 2 * np.clip(cells + 1 - window // 2, 0, self._nodes - window)
            width, count = 2 * window, 2 * self._nodes
        else:
            distinct, firsts, width, count = cells, 0 * cells, self._new_count, self._new_count

        def in_distinct_cells(s: Array) -> Array:
            # A fine level would give a cell's ends to its neighbours, which have other windows.
            x = (distinct + (1 + s[:, None]) / 2) / self._cells
            if self._is_fine:
                x = np.clip(x, distinct / self._cells + _CLEARANCE, (distinct + 1) / self._cells - _CLEARANCE)
            return self._functions(x.ravel(), np.tile(firsts[distinct], len(s)), width).reshape(len(s), -1)

        powers, shapes = over_one_cell(in_distinct_cells, Tolerance(accuracy, accuracy / (2 * self._cells)))
        by_kind = powers.reshape(len(powers), len(distinct), width).swapaxes(0, 1)
        kinds = np.searchsorted(distinct, cells, side="right") - 1
        return Pieces(np.arange(self._cells + 1) / self._cells, kinds, firsts, by_kind, count, shapes)

    def _held(self, surpluses: Array) -> Array:
        values = np.zeros((self._nodes, surpluses.shape[1]))
        values[self._new] = surpluses
        return self._line.expand(values, surpluses.shape[1])

    def _functions(self, x: Array, firsts: Indices, width: int) -> Array:
        """At each of `x`, so many from its first."""
        rows, taps = (part.reshape(len(x), -1) for part in self._line.taps(x))
        if not self._is_fine:
            return np.asarray(taps[:, self._new], float)
        is_coefficient, nodes = np.divmod(rows.astype(np.int64), self._nodes)
        functions = np.zeros((len(x), width))
        np.put_along_axis(functions, 2 * nodes + is_coefficient - firsts[:, None], taps, axis=1)
        return functions
