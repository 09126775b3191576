"""The paper's combination technique: a signed sum of tensor-product interpolants."""

import functools
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .._grids import nodes
from .._grids.grids import Grid, lattice_of, point_set
from .._grids.lattices import Lattice
from .._kernels.axes import axes_of
from .._kernels.fitted import for_lattice
from .._kernels.kernels import AnyKernel, Kernels, form_of
from .build import compress
from .matrix import MAX_ORDER, Compression, check_compression, line_of

_BATCH = 4096  # the most points in a batch of queries
_BATCH_NUMBERS = 2**21  # the most numbers that a batch's partial sums take
# The sub-grids go to an executor in at most this many tasks.
_TASKS = 64

Levels = tuple[int, ...]


class _Method(NamedTuple):
    """How each axis is solved. It is all that a worker needs besides the values."""

    kernels: tuple[AnyKernel, ...]
    tol: float
    order: int | None
    compression: Compression | None

    def line(self, axis: int, level: int) -> _core.Line:
        kernel = self.kernels[axis]
        if self.compression is not None and level > 0:
            return line_of(
                compress(kernel, level, order=self.order, tol=self.tol, compression=self.compression)
            )
        form = form_of(kernel)
        return _core.Line(form.inner, form.anchored, level, self.tol, self.order)


class _Lines:
    """The one-dimensional solvers, built once for each kernel and level."""

    def __init__(self, method: _Method) -> None:
        self.method = method
        self._built: dict[tuple[object, int], _core.Line] = {}

    def __call__(self, axis: int, level: int) -> _core.Line:
        form = form_of(self.method.kernels[axis])
        key = ((form.key, form.weight), level)
        if key not in self._built:
            self._built[key] = self.method.line(axis, level)
        return self._built[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Lines, (self.method,)

    def solve(self, terms: Sequence[Levels], values: Array, outputs: int) -> list[Array]:
        """Applies each axis' inverse to the terms' `values`, which lie in a row and are overwritten.

        A result's axes are the nonzero levels, and then the outputs.
        """
        steps = [[step for step in enumerate(levels) if step[1]] for levels in terms]
        if self.method.compression is not None:
            values = np.require(values, requirements="W")
            self._perturb(steps, values, outputs)
        solved, end = [], 0
        for term in steps:
            shape = [*(2**level + 1 for _, level in term), outputs]
            array = values[end : (end := end + math.prod(shape))].reshape(shape)
            for place, step in enumerate(term):
                if step[1] <= _core.DENSE_LEVEL:
                    continue
                rows = checks.numbers_of("values", array.swapaxes(0, place))
                array = self(*step).expand(rows, rows[0].size).reshape(-1, *rows.shape[1:]).swapaxes(0, place)
            solved.append(array)
        return solved

    def _perturb(self, steps: list[list[tuple[int, int]]], values: Array, outputs: int) -> None:
        """A dense level holds nodal values, which only the paper's rule changes, by a small matrix."""
        places: dict[_core.Line, int] = {}
        matrices: list[Array] = []
        axes: dict[tuple[int, int], tuple[int, int | None]] = {}
        for step in set().union(*steps):
            line, size = self(*step), 2 ** step[1] + 1
            if line not in places and step[1] <= _core.DENSE_LEVEL:
                places[line] = len(matrices)
                matrices.append(line.expand(np.eye(size), size))
            axes[step] = size, places.get(line)
        _core.multiply_along(values, outputs, [[axes[step] for step in term] for term in steps], matrices)


class Combination:
    """The result of `combination_technique`. It is called like a `Surrogate`.

    Args:
        grid: The grid.
        lines: The one-dimensional solvers.
        terms: See below.
        held: The solved values of each term.
        outputs: The shape of one point's result.

    Attributes:
        grid: The grid.
        terms: The (coefficient, levels) of each tensor-product interpolant.
    """

    def __init__(
        self,
        grid: Grid,
        lines: _Lines,
        terms: list[tuple[int, Levels]],
        held: list[Array],
        outputs: tuple[int, ...],
    ) -> None:
        self.grid, self.terms = grid, terms
        self._lines, self._held, self._outputs = lines, held, outputs

    def __repr__(self) -> str:
        return f"<Combination of {len(self.terms)} terms on {self.grid!r}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lines": tuple(self._lines.method)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The releases up to ff43307 pickled the solvers themselves.
        lines = state["_lines"]
        vars(self).update(state, _lines=lines if isinstance(lines, _Lines) else _Lines(_Method(*lines)))

    def __call__(self, x: ArrayLike, *, outside: str = "raise") -> Any:
        """Evaluates the sum.

        Args:
            x: Points, as for a `Surrogate`.
            outside: As for a `Surrogate`.

        Returns:
            The shape that a `Surrogate` gives.

        Raises:
            ValueError: If `x` has another shape, is not finite, or lies outside the box.
        """
        queries = point_set(self.grid).box.queries(x, self.grid.levels, outside)
        values = np.empty((len(queries.unit), math.prod(self._outputs)))
        widest = max(held.size // max(held.shape[:-1], default=1) for held in self._held)
        step = min(max(_BATCH_NUMBERS // widest, 1), _BATCH)
        for start in range(0, len(values), step):
            values[start : start + step] = self._evaluate(queries.unit[start : start + step])
        return queries.answer(values, self._outputs)

    def _evaluate(self, unit: Array) -> Array:
        count = len(unit)

        @functools.cache
        def taps(axis: int, level: int) -> tuple[Any, Array]:
            rows, weights = self._lines(axis, level).taps(np.ascontiguousarray(unit[:, axis]))
            return rows.reshape(count, -1), weights.reshape(count, -1)

        total = np.zeros((count, math.prod(self._outputs)))
        for (coefficient, levels), held in zip(self.terms, self._held, strict=True):
            active, factor = np.flatnonzero(levels).tolist(), np.full((count, 1), float(coefficient))
            for axis in set(range(len(levels))) - set(active):
                factor *= taps(axis, 0)[1]
            # The longest axis goes first, which leaves the least for each point.
            order = sorted(range(len(active)), key=lambda place: -held.shape[place])
            rest = held.transpose([*order, len(order)])
            for turn, axis in enumerate(active[place] for place in order):
                if turn == 0:
                    line, x = self._lines(axis, levels[axis]), np.ascontiguousarray(unit[:, axis])
                    rest = line.evaluate(checks.numbers_of("values", rest), rest[0].size, x).reshape(
                        count, *rest.shape[1:]
                    )
                else:
                    rows, weights = taps(axis, levels[axis])
                    rest = np.einsum("mt,mt...->m...", weights, rest[np.arange(count)[:, None], rows])
            total += factor * rest
        return total


def combination_technique(
    grid: Grid,
    values: ArrayLike,
    *,
    kernel: Kernels,
    tol: float = 1e-8,
    order: int | None = None,
    compression: Compression | None = None,
    executor: Executor | None = None,
) -> Combination:
    """The paper's sum of tensor-product interpolants, each from Kronecker solves.

    It equals `Surrogate(grid, values, kernel=kernel)`, which is faster. Use it to study the method.

    Args:
        grid: A grid that skips no point of its levels.
        values: As for `Surrogate`.
        kernel: One kernel, or one for each input.
        tol: As for `Surrogate`.
        order: As for `compress`.
        compression: The paper's rule, as for `compress`.
        executor: Takes the sub-grids' solves.

    Returns:
        The sum, as a function.

    Raises:
        ValueError: If the grid skips points, or an argument is out of range.
        PrecisionError: If `tol` cannot be met.
        MemoryError: If the sub-grids would not fit.

    Examples:
        >>> grid = ip.SparseGrid([(0, 1), (0, 1)], level=1)
        >>> total = ip.combination_technique(grid, np.ones(5), kernel=ip.Matern(1.5))
        >>> sorted(total.terms)
        [(-1, (0, 0)), (1, (0, 1)), (1, (1, 0))]
    """
    lattice, tol = lattice_of(grid), checks.fraction("tol", tol)
    if lattice.skips_points:
        raise ValueError(
            "grid must have whole levels for the combination technique, but its refinement skipped points"
        )
    data, ranges = lattice.checked_values(values)
    check_compression(compression)
    checks.executor(executor)
    if order is not None and checks.whole("order", order, 2, MAX_ORDER) % 2:
        raise ValueError(f"order must be even, got {order}")
    lines = _Lines(_Method(for_lattice(kernel, lattice.dim), tol, order, compression))

    terms = _terms(lattice)
    if compression is None:
        # The sum can miss `tol` where no single solve does; the surrogate's estimate covers that.
        lattice.require_memory(lattice.fit_bytes(lines.method.kernels) * ranges.shape[1])
        _core.GridPosterior(lattice.layout, (axes_of(lines.method.kernels), False), data, ranges, tol, None)
    held = _solve(lines, lattice, [levels for _, levels in terms], data, executor)
    return Combination(grid, lines, terms, held, data.shape[1:])


def _solve(
    lines: _Lines, lattice: Lattice, terms: list[Levels], data: Array, executor: Executor | None
) -> list[Array]:
    levels, outputs = np.array(terms, np.uint8), data[0].size
    sizes = outputs * np.where(levels > 0, 2.0**levels + 1, 1).prod(axis=1)
    # A fine level is held expanded, at twice its size, beside what was gathered.
    held = sizes @ (1 + np.where(levels > _core.DENSE_LEVEL, 2, 1).prod(axis=1))
    require_memory(8 * float(held), f"the combination technique on {lattice.size:,} points")
    values = _core.sub_grids(lattice.layout, _core.arranged(lattice.layout, data, None), levels)
    if executor is None:
        return lines.solve(terms, values, outputs)
    step = math.ceil(len(terms) / _TASKS)
    parts = np.split(values, np.cumsum(sizes.astype(np.int64))[step - 1 : -1 : step])
    futures = [
        executor.submit(lines.solve, terms[i * step :][:step], part, outputs) for i, part in enumerate(parts)
    ]
    return [array for future in futures for array in future.result()]


def _terms(grid: Lattice) -> list[tuple[int, Levels]]:
    """c_j = Σ (−1)^|e| over the e in {0, 1}ⁿ with j + e in the grid: a difference along each axis in turn."""
    blocks = grid.blocks
    vectors = np.zeros((len(blocks.runs), grid.dim), np.int64)
    coefficients = np.ones(len(blocks.runs), object)
    vectors[blocks.owners, blocks.axes] = blocks.levels
    keys = nodes.key_parts(np.arange(grid.dim), vectors).sum(axis=1)
    find = nodes.Lookup(keys)
    for axis, levels in enumerate(vectors.T):
        rows = np.flatnonzero(levels)
        below = keys[rows] - nodes.key_parts(axis, levels[rows]) + nodes.key_parts(axis, levels[rows] - 1)
        coefficients[find(below)] -= coefficients[rows]
    return [(c, tuple(levels)) for c, levels in zip(coefficients, vectors.tolist(), strict=True) if c]
