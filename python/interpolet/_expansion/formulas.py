"""Formulas as graphs, so that one definition gives every language and the derivatives."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from .pieces import Pieces

Operand: TypeAlias = "Formula | float"

# The operations that a writer must know, beside "constant", "variable", "below" and "table".
_OF_NUMBERS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "abs": abs,
    "floor": math.floor,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "decay": lambda t: math.exp(-t),
    "log": math.log,
    "log1p": math.log1p,
    "sin": math.sin,
    "cos": math.cos,
}


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """An operation on its `arguments`. The `detail` is a constant's value, a variable's name, or a table."""

    operation: str
    arguments: tuple["Formula", ...] = ()
    detail: Any = None

    # NumPy's scalars then leave the arithmetic to this class.
    __array_ufunc__ = None

    def is_constant(self, value: float) -> bool:
        return self.operation == "constant" and self.detail == value

    def __add__(self, other: Operand) -> "Formula":
        other = formula_of(other)
        return other if self.is_constant(0) else self if other.is_constant(0) else apply("add", self, other)

    def __sub__(self, other: Operand) -> "Formula":
        return self if formula_of(other).is_constant(0) else apply("subtract", self, other)

    def __mul__(self, other: Operand) -> "Formula":
        other = formula_of(other)
        if self.is_constant(0) or other.is_constant(1):
            return self
        return other if other.is_constant(0) or self.is_constant(1) else apply("multiply", self, other)

    def __truediv__(self, other: Operand) -> "Formula":
        is_unchanged = self.is_constant(0) or formula_of(other).is_constant(1)
        return self if is_unchanged else apply("divide", self, other)

    def __radd__(self, other: float) -> "Formula":
        return formula_of(other) + self

    def __rsub__(self, other: float) -> "Formula":
        return formula_of(other) - self

    def __rmul__(self, other: float) -> "Formula":
        return formula_of(other) * self

    def __rtruediv__(self, other: float) -> "Formula":
        return formula_of(other) / self

    def __neg__(self) -> "Formula":
        return -1.0 * self

    def __abs__(self) -> "Formula":
        return apply("abs", self)


def formula_of(operand: Operand) -> Formula:
    return operand if isinstance(operand, Formula) else Formula("constant", detail=float(operand))


def variables(name: str, count: int) -> list[Formula]:
    """The entries of the array of that name."""
    return [Formula("variable", detail=(name, index)) for index in range(count)]


def apply(operation: str, *operands: Operand) -> Formula:
    arguments = tuple(map(formula_of, operands))
    if all(argument.operation == "constant" for argument in arguments):
        return formula_of(_OF_NUMBERS[operation](*(argument.detail for argument in arguments)))
    return Formula(operation, arguments)


def below(left: Operand, right: Operand, then: Operand, otherwise: Operand) -> Formula:
    """`then` where `left` < `right`. Both branches are computed, so both must be finite."""
    arguments = tuple(map(formula_of, (left, right, then, otherwise)))
    if arguments[0].operation == arguments[1].operation == "constant":
        return arguments[2 if arguments[0].detail < arguments[1].detail else 3]
    return Formula("below", arguments)


def clipped(value: Formula, low: float = -math.inf, high: float = math.inf) -> Formula:
    """At a limit itself it keeps its derivative."""
    value = below(value, low, low, value) if low > -math.inf else value
    return below(high, value, high, value) if high < math.inf else value


def looked_up(table: Pieces, at: Formula) -> Formula:
    """The only function of a `table`."""
    return Formula("table", (at,), table)


def total(terms: Iterable[Operand]) -> Formula:
    return functools.reduce(operator.add, terms, formula_of(0))


def product(factors: Iterable[Operand]) -> Formula:
    return functools.reduce(operator.mul, factors, formula_of(1))


def _ordered(results: Sequence[Formula]) -> list[Formula]:
    """All that the `results` need, each after its arguments. Long products are too deep for recursion."""
    done: dict[Formula, None] = {}
    stack = list(reversed(results))
    while stack:
        if waiting := [argument for argument in stack[-1].arguments if argument not in done]:
            stack += reversed(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def _passed_back(node: Formula, weight: Formula) -> Sequence[Operand]:
    """`weight` times the derivative of `node` in each of its arguments."""
    first, last = node.arguments[0], node.arguments[-1]
    rules: dict[str, Callable[[], Sequence[Operand]]] = {
        "add": lambda: (weight, weight),
        "subtract": lambda: (weight, -weight),
        "multiply": lambda: (weight * last, weight * first),
        "divide": lambda: (weight / last, -weight * node / last),
        # At a kink the derivative is taken as zero, as the extension takes it.
        "abs": lambda: (below(0, first, weight, below(first, 0, -weight, 0)),),
        "sqrt": lambda: (0.5 * weight / below(0, node, node, 1),),
        "floor": lambda: (0,),
        "exp": lambda: (weight * node,),
        "decay": lambda: (-weight * node,),
        "log": lambda: (weight / first,),
        "log1p": lambda: (weight / (1 + first),),
        "sin": lambda: (weight * apply("cos", first),),
        "cos": lambda: (-weight * apply("sin", first),),
        "table": lambda: (weight * looked_up(_derivative(node.detail), first),),
        "below": lambda: (
            0,
            0,
            below(first, node.arguments[1], weight, 0),
            below(first, node.arguments[1], 0, weight),
        ),
    }
    return rules[node.operation]()


_derivative = functools.lru_cache(maxsize=16)(Pieces.derivative)


def derivatives(result: Formula, name: str) -> dict[int, Formula]:
    """In the entries of that array on which it depends, by reverse accumulation."""
    weights, found = {result: formula_of(1)}, dict[int, Formula]()
    for node in reversed(_ordered([result])):
        if (weight := weights.get(node)) is None or weight.is_constant(0):
            continue
        if node.operation == "variable" and node.detail[0] == name:
            found[node.detail[1]] = found.get(node.detail[1], 0.0) + weight
        elif node.arguments:
            for argument, share in zip(node.arguments, _passed_back(node, weight), strict=True):
                weights[argument] = weights.get(argument, formula_of(0)) + share
    return dict(sorted(found.items()))


class Step(NamedTuple):
    """As a `Formula`, with the places of earlier steps as its `arguments`."""

    operation: str
    arguments: tuple[int, ...]
    detail: Any


class Program(NamedTuple):
    """Formulas as `steps` in order, with the place of each one's result. Nothing is computed twice."""

    steps: list[Step]
    results: list[int]

    @classmethod
    def of(cls, results: Sequence[Formula]) -> "Program":
        steps: dict[Step, int] = {}
        places: dict[Formula, int] = {}
        for node in _ordered(results):
            step = Step(node.operation, tuple(places[argument] for argument in node.arguments), node.detail)
            places[node] = steps.setdefault(step, len(steps))
        return cls(list(steps), [places[result] for result in results])

    @property
    def tables(self) -> list[Pieces]:
        return [step.detail for step in self.steps if step.operation == "table"]
