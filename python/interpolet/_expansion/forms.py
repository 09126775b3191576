"""The forms that an expansion takes. Each maps the inputs x, in the user's units, to some outputs.

`coordinates` are formulas of x, each of one input. A `kernel` is a formula of those coordinates, as
`QUERY`, and of one column of the `centres`, as `CENTRE`. `weights` have a row for each output.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array, Indices
from .formulas import Formula, Program, variables
from .pieces import Pieces

# The names of the arrays that formulas read.
INPUT = "x"
QUERY = "w"
CENTRE = "c"
OUTPUT = "y"
# The products that a `ProductSum` takes at once.
CHUNK = 8


@dataclass(frozen=True, eq=False)
class KernelSum:
    """Σ weightᵢ kernel(w, centre i)."""

    coordinates: Sequence[Formula]
    kernel: Formula
    centres: Array
    weights: Array

    @classmethod
    def single(cls, formula: Formula, coordinate: Formula, weights: ArrayLike) -> "KernelSum":
        """A `formula` of one coordinate, times each output's weight."""
        return cls([coordinate], formula, np.empty((0, 1)), np.reshape(weights, (-1, 1)).astype(float))


@dataclass(frozen=True, eq=False)
class LocalSum:
    """The kriging of the `weights` at the centres nearest to the query: src/vecchia/stencil.rs.

    With R the distance of the first centre that a scale leaves out, one at the distance d has gone the way
    g = max(d / R − core, 0) / (1 − core), and has nugget × (g / (1 − g))⁴ beside its `noise`.
    Its least g counts.

    Attributes:
        metric: Distances are those after this matrix has been applied.
        scales: How many of the first centres each has, and how many of those a query takes.
        core: If it is one, g is zero for all that are taken.
    """

    coordinates: Sequence[Formula]
    kernel: Formula
    centres: Array
    weights: Array
    noise: Array
    metric: Array
    scales: Sequence[tuple[int, int]]
    core: float
    nugget: float

    @property
    def places(self) -> Array:
        """The centres as rows, with the metric applied."""
        return np.asarray(self.centres.T @ self.metric.T)

    @property
    def most_neighbours(self) -> int:
        return sum(count for _, count in self.scales)


@dataclass(frozen=True, eq=False)
class WindowSum:
    """A sum of tensor products, of which a query reads only the functions that are not zero.

    Attributes:
        bases: The functions of each coordinate.
        blocks: The bases of each product. Its weights are in C order, after those of the one before.
    """

    coordinates: Sequence[Formula]
    bases: Sequence[Pieces]
    blocks: Sequence[Sequence[int]]
    weights: Array


@dataclass(frozen=True, eq=False)
class ProductSum:
    """Σ over chunks c and j < `CHUNK` of weight[c, j] × f[rows[c]] × f[columns[c] + j], for small blocks.

    The *taps* are one, followed by all functions of all `bases`. The products are f[0] = 1 and
    f[i] = f[parents[i]] × tap[taps[i]], and each comes after its parent.
    """

    coordinates: Sequence[Formula]
    bases: Sequence[Pieces]
    parents: Indices
    taps: Indices
    rows: Indices
    columns: Indices
    weights: Array


@dataclass(frozen=True, eq=False)
class Mapped:
    """A `formula` of each output of another expansion, as the only entry of `OUTPUT`."""

    inner: "Expansion"
    formula: Formula


class Part(NamedTuple):
    """Each of its outputs, times a factor, is added to one of the `targets`. Those are distinct."""

    inner: "Expansion"
    targets: Indices
    factors: Array


@dataclass(frozen=True, eq=False)
class Combination:
    """The `offsets`, plus the `parts`."""

    offsets: Array
    parts: Sequence[Part] = ()


Sum: TypeAlias = KernelSum | LocalSum | WindowSum | ProductSum
Expansion: TypeAlias = Sum | Mapped | Combination

# What a `Mapped` formula is of.
[EACH_OUTPUT] = variables(OUTPUT, 1)


def outputs_of(expansion: Expansion) -> int:
    if isinstance(expansion, Mapped):
        return outputs_of(expansion.inner)
    return len(expansion.offsets if isinstance(expansion, Combination) else expansion.weights)


def combined(offsets: ArrayLike, parts: Sequence[tuple[Expansion, ArrayLike, ArrayLike]]) -> Combination:
    """From the fields of each `Part`. Combinations among them are dissolved."""
    sums, flat = np.array(offsets, float), list[Part]()
    for inner, places, sizes in parts:
        targets = np.array(places, np.int64)
        factors = np.broadcast_to(np.asarray(sizes, float), targets.shape)
        if isinstance(inner, Combination):
            sums[targets] += factors * inner.offsets
            flat += [Part(p.inner, targets[p.targets], factors[p.targets] * p.factors) for p in inner.parts]
        else:
            flat.append(Part(inner, targets, factors))
    return Combination(sums, flat)


def summed(offsets: ArrayLike, terms: Sequence[Expansion], factors: ArrayLike = 1.0) -> Combination:
    """For each output, offset + factor × the sum of the `terms`."""
    return combined(offsets, [(term, np.arange(np.size(offsets)), factors) for term in terms])


def selected(expansion: Expansion, outputs: Sequence[int]) -> Expansion:
    """Those outputs alone."""
    if isinstance(expansion, Mapped):
        return Mapped(selected(expansion.inner, outputs), expansion.formula)
    if not isinstance(expansion, Combination):
        return dataclasses.replace(expansion, weights=expansion.weights[list(outputs)])
    parts = []
    for inner, targets, factors in expansion.parts:
        _, own, places = np.intersect1d(targets, outputs, return_indices=True)
        if len(own):
            parts.append(Part(selected(inner, own.tolist()), places, factors[own]))
    return Combination(expansion.offsets[list(outputs)], parts)


def walk(expansion: Expansion) -> Iterator[Expansion]:
    """All that it is made of, each after its own parts; and then itself."""
    if isinstance(expansion, Mapped):
        yield from walk(expansion.inner)
    elif isinstance(expansion, Combination):
        for part in expansion.parts:
            yield from walk(part.inner)
    yield expansion


def size_of(expansion: Expansion) -> int:
    """How many numbers it holds."""
    size, tables = 0, set[Pieces]()
    for form in walk(expansion):
        size += sum(field.size for field in vars(form).values() if isinstance(field, np.ndarray))
        if isinstance(form, WindowSum | ProductSum):
            tables.update(form.bases)
        elif isinstance(form, KernelSum | LocalSum):
            tables.update(Program.of([form.kernel]).tables)
    return size + sum(table.size for table in tables)
