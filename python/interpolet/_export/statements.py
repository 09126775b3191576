"""A program as statements of C or of JavaScript."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from .._expansion.formulas import Program
from .._expansion.pieces import Pieces

_OPERATORS = {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "below": "({} < {} ? {} : {})",
}
# What is used once gets no name, unless it is longer than this.
_LONGEST_INLINE = 48


class Dialect(NamedTuple):
    """How a language spells things. Patterns take their arguments by `format`.

    Attributes:
        declaration: What comes before the name of a new number.
        function: The pattern for an operation.
        variables: The pattern for an entry of each array, by its index.
        table: The pattern for looking one up.
    """

    declaration: str
    function: Callable[[str], str]
    variables: Mapping[str, str]
    table: Callable[[Pieces], str]


def statements(program: Program, dialect: Dialect) -> tuple[list[str], list[str]]:
    """Those, and an expression for each result."""
    uses = Counter([*(place for step in program.steps for place in step.arguments), *program.results])
    # A compiler vectorises a choice only if both branches have been computed before it.
    chosen = {place for step in program.steps if step.operation == "below" for place in step.arguments}
    lines, texts = list[str](), list[str]()
    for place, (operation, arguments, detail) in enumerate(program.steps):
        if operation == "constant":
            texts.append(f"({detail!r})" if detail < 0 else repr(detail))
            continue
        if operation == "variable":
            texts.append(dialect.variables[detail[0]].format(detail[1]))
            continue
        operands = [texts[argument] for argument in arguments]
        if operation in _OPERATORS:
            text = _OPERATORS[operation].format(*operands)
        else:
            pattern = dialect.table(detail) if operation == "table" else dialect.function(operation)
            text = pattern.format(_bare(operands[0]))
        if uses[place] > 1 or place in chosen or len(text) > _LONGEST_INLINE:
            lines.append(f"{dialect.declaration} v{len(lines)} = {_bare(text)};")
            text = f"v{len(lines) - 1}"
        texts.append(text)
    return lines, [_bare(texts[place]) for place in program.results]


def _bare(text: str) -> str:
    """An expression that starts with a bracket is wholly within it."""
    return text[1:-1] if text.startswith("(") else text
