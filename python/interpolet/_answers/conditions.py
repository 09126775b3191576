"""Conditions on inputs and outputs, as `where` states them.

A comparison has a *margin*, which is above zero where it holds. A condition is in conjunctive normal form: it
holds where each of its clauses has a comparison that holds.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask

# An equation in the inputs holds to this share of the range of the difference between its sides.
_INPUT_TOLERANCE = 1e-10
# One that names an output holds to this share.
_OUTPUT_TOLERANCE = 1e-5
# And both hold to this share of a side itself, for rounding.
_ROUNDING = 1e-14
# The margin of a weak comparison whose sides are equal.
_JUST = 1e-200
# No margin is larger. One that is no number counts as broken by this much.
LARGEST_MARGIN = 1e100
# `or` multiplies clauses. No condition may have more than this many.
MOST_CLAUSES = 1024

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "abs": np.abs,
    "min": lambda *terms: functools.reduce(np.minimum, terms),
    "max": lambda *terms: functools.reduce(np.maximum, terms),
}


class InputTerm(NamedTuple):
    """An input's value. That of a choice is the entry of `by_label` for its label."""

    axis: int
    by_label: tuple[float, ...] = ()


class OutputTerm(NamedTuple):
    column: int


class Operation(NamedTuple):
    name: str
    terms: tuple["Term", ...]


Term = float | InputTerm | OutputTerm | Operation


def _value(term: Term, points: Array, values: Array) -> Any:
    if isinstance(term, Operation):
        return OPERATIONS[term.name](*(_value(part, points, values) for part in term.terms))
    if isinstance(term, InputTerm):
        x = points[:, term.axis]
        return np.array(term.by_label)[np.rint(x).astype(np.int64)] if term.by_label else x
    return values[:, term.column] if isinstance(term, OutputTerm) else np.full(len(points), term)


def leaves(term: Term) -> Iterator[Term]:
    if isinstance(term, Operation):
        for part in term.terms:
            yield from leaves(part)
    else:
        yield term


class Relation(Enum):
    STRICT = ">"
    WEAK = ">="
    # One of the two halves of an equation.
    WITHIN_TOLERANCE = "=="


@dataclass(frozen=True)
class Comparison:
    greater: Term
    lesser: Term
    relation: Relation
    tolerance: float = 0.0

    @functools.cached_property
    def outputs(self) -> list[int]:
        terms = (*leaves(self.greater), *leaves(self.lesser))
        return sorted({term.column for term in terms if isinstance(term, OutputTerm)})

    def margin(self, points: Array, values: Array) -> Array:
        """NaN where an output that it names is."""
        with np.errstate(all="ignore"):
            margin = (
                _value(self.greater, points, values) - _value(self.lesser, points, values) + self.tolerance
            )
        margin = np.where(np.isnan(margin), -LARGEST_MARGIN, np.clip(margin, -LARGEST_MARGIN, LARGEST_MARGIN))
        if self.relation is not Relation.STRICT:
            margin[margin == 0] = _JUST
        return np.where(np.isnan(values[:, self.outputs]).any(axis=1), np.nan, margin)

    def std(self, points: Array, values: Array, std: Array) -> Array:
        """That of the margin, from the outputs' independent errors. Each counts on its worse side."""
        margin, total = self.margin(points, values), np.zeros(len(points))
        for column in self.outputs:
            moves = np.outer(std[:, column], np.arange(values.shape[1]) == column)
            changes = [np.abs(self.margin(points, values + sign * moves) - margin) for sign in (-1, 1)]
            total = np.hypot(total, np.maximum(*changes))
        return total

    def scaled_to(self, points: Array, values: Array) -> "Comparison":
        if self.relation is not Relation.WITHIN_TOLERANCE:
            return self
        with np.errstate(all="ignore"):
            sides = np.array([_value(side, points, values) for side in (self.greater, self.lesser)])
        if not (sides := sides[:, np.isfinite(sides).all(axis=0)]).size:
            return self
        share = _OUTPUT_TOLERANCE if self.outputs else _INPUT_TOLERANCE
        tolerance = share * np.ptp(sides[0] - sides[1]) + _ROUNDING * np.abs(sides).max()
        return dataclasses.replace(self, tolerance=float(tolerance))


@dataclass(frozen=True)
class Condition:
    """Its methods take rows of `points` in the user's units, with all outputs' `values` there.

    Attributes:
        clauses: Each lists some of the `comparisons`. Without any, the condition always holds.
    """

    comparisons: tuple[Comparison, ...] = ()
    clauses: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(cls, clauses: Iterable[Iterable[Comparison]]) -> "Condition":
        distinct = list(dict.fromkeys(tuple(dict.fromkeys(clause)) for clause in clauses))
        places = {each: at for at, each in enumerate(dict.fromkeys(itertools.chain(*distinct)))}
        return cls(tuple(places), tuple(tuple(places[each] for each in clause) for clause in distinct))

    @classmethod
    def all_of(cls, parts: Iterable["Condition"]) -> "Condition":
        return cls.of(clause for part in parts for clause in part.spelt_out())

    @classmethod
    def any_of(cls, parts: Sequence["Condition"]) -> "Condition":
        choices = itertools.product(*(part.spelt_out() for part in parts))
        return cls.of(itertools.chain(*choice) for choice in choices)

    @classmethod
    def between(cls, above: float, column: int, below: float) -> "Condition":
        """Either limit may be infinite."""
        pairs: list[tuple[Term, Term]] = [(OutputTerm(column), above), (below, OutputTerm(column))]
        finite = (
            pair
            for pair, is_open in zip(pairs, (above == -np.inf, below == np.inf), strict=True)
            if not is_open
        )
        return cls.of([Comparison(*pair, Relation.STRICT)] for pair in finite)

    def __bool__(self) -> bool:
        return bool(self.clauses)

    def spelt_out(self) -> list[list[Comparison]]:
        return [[self.comparisons[at] for at in clause] for clause in self.clauses]

    @property
    def outputs(self) -> list[int]:
        """The columns that it names."""
        return sorted({column for comparison in self.comparisons for column in comparison.outputs})

    @functools.cached_property
    def names_inputs(self) -> bool:
        sides = (side for each in self.comparisons for side in (each.greater, each.lesser))
        return any(isinstance(leaf, InputTerm) for side in sides for leaf in leaves(side))

    @property
    def on_inputs(self) -> "Condition":
        """The clauses that name no output."""
        return self.of(clause for clause in self.spelt_out() if not any(each.outputs for each in clause))

    @property
    def on_outputs(self) -> "Condition":
        """The others."""
        return self.of(clause for clause in self.spelt_out() if any(each.outputs for each in clause))

    def scaled_to(self, points: Array, values: Array) -> "Condition":
        """With the tolerance of each equation set from these typical rows."""
        return Condition(tuple(each.scaled_to(points, values) for each in self.comparisons), self.clauses)

    def margins(self, points: Array, values: Array) -> Array:
        """A column for each comparison."""
        return np.reshape(
            [each.margin(points, values) for each in self.comparisons], (len(self.comparisons), len(points))
        ).T

    def stds(self, points: Array, values: Array, std: Array) -> Array:
        """Those of the `margins`."""
        return np.reshape(
            [each.std(points, values, std) for each in self.comparisons], (len(self.comparisons), len(points))
        ).T

    def deciding(self, margins: Array) -> Indices:
        """For each row and clause, the comparison with the largest margin."""
        known = np.nan_to_num(margins, nan=-np.inf)
        each = [np.array(clause)[np.argmax(known[:, clause], axis=1)] for clause in self.clauses]
        return np.array(each, np.int64).reshape(len(self.clauses), len(margins)).T

    def combined(self, margins: Array) -> Array:
        """The margin of the whole. It is NaN where a missing output leaves a clause open."""
        by_clause = [np.fmax.reduce(margins[:, clause], axis=1) for clause in self.clauses]
        return np.asarray(np.min(by_clause, axis=0)) if self else np.full(len(margins), LARGEST_MARGIN)

    def holds(self, points: Array, values: Array) -> Mask:
        return np.asarray(self.combined(self.margins(points, values)) > 0)


def sizes_of(margins: Array) -> Array:
    """How much each column usually varies, so that margins in different units can be compared."""
    sizes = np.ones(margins.shape[1])
    for at, column in enumerate(margins.T):
        if len(known := column[np.abs(column) < LARGEST_MARGIN]):
            sizes[at] = np.ptp(np.quantile(known, [0.25, 0.75])) or np.ptp(known) or 1.0
    return sizes
