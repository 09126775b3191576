"""Reads the text of a condition, by recursive descent. Nothing in it is ever executed."""

import contextlib
import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

from .._inputs.box import Box
from .._inputs.kinds import folded
from .conditions import (
    MOST_CLAUSES,
    Comparison,
    Condition,
    InputTerm,
    Operation,
    OutputTerm,
    Relation,
    Term,
    leaves,
)

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<word>[^\W\d]\w*(?:\[[-+0-9.eE]+\])?)
      | (?P<name>`[^`]*`)
      | (?P<label>'[^']*'|"[^"]*")
      | (?P<symbol>\*\*|<=|>=|==|!=|[-+*/^(),<>≤≥≠−])
      | (?P<stray>\S)
    )""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-"}
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_FUNCTIONS = ("abs", "min", "max")
_HINTS = {"=": "write == to compare", "&": "write and", "|": "write or", "%": "write a plain number"}
_HINTS |= dict.fromkeys("'\"`", "it is never closed")
# Parentheses and signs may nest this deep.
_DEEPEST = 40
# The most numbers, names and symbols in one text, which bounds the depth of a long sum.
_LONGEST = 400
# While the outputs are not known, a name this like an input's is taken for a slip of the pen.
_SLIP = 0.8


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    stop: int


class _Label(NamedTuple):
    text: str


class _Part(NamedTuple):
    """Some of the text, and what it means."""

    meaning: Term | Condition | _Label
    start: int
    stop: int


def texts_of(where: Any) -> tuple[str, ...]:
    """`where` as a user may pass it."""
    texts = () if where is None else (where,) if isinstance(where, str) else where
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise TypeError(f'where must be a condition such as "gain >= 60", or a list of them; got {where!r}')
    return tuple(texts)


def parsed(where: Any, box: Box, outputs: Sequence[str] | None) -> Condition:
    """Without `outputs`, any name that is no input's stands for the first output."""
    return Condition.all_of(_Parser(text, box, outputs).whole() for text in texts_of(where))


def nearest_name(name: str, names: Sequence[str]) -> str:
    """The end of a message about a name that is not among `names`."""
    by_folded = {other.casefold(): other for other in names}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, 1, 0.0)
    return f"; the nearest is {by_folded[nearest[0]]!r}" if nearest else ""


class _Parser:
    def __init__(self, text: str, box: Box, outputs: Sequence[str] | None) -> None:
        self._text, self._box, self._outputs = unicodedata.normalize("NFC", text), box, outputs
        self._tokens = [*self._scanned(), _Token("end", "", len(self._text), len(self._text) + 1)]
        self._next = self._depth = 0

    def _scanned(self) -> Iterator[_Token]:
        for count, match in enumerate(_TOKEN.finditer(self._text)):
            kind = str(match.lastgroup)
            token = _Token(kind, _SPELLINGS.get(match[kind], match[kind]), *match.span(kind))
            if kind == "stray":
                hint = _HINTS.get(token.text, "a name that has it goes in backticks")
                self._refuse(token, f"{token.text!r} has no meaning here; {hint}")
            if count == _LONGEST:
                self._refuse(token, "the condition is too long; split it into a list")
            yield token

    def _refuse(self, place: _Token | _Part, reason: str) -> NoReturn:
        line, marks = re.sub(r"\s", " ", self._text), " " * place.start + "^" * (place.stop - place.start)
        raise ValueError(f"where, at character {place.start + 1}: {reason}\n    {line}\n    {marks}")

    def _take(self, *texts: str) -> _Token | None:
        if (token := self._tokens[self._next]).text not in texts or token.kind not in ("symbol", "word"):
            return None
        self._next += 1
        return token

    def _expected(self, what: str) -> NoReturn:
        token = self._tokens[self._next]
        found = "the end" if token.kind == "end" else repr(token.text)
        is_spaced = token.kind == "word" and self._next and self._tokens[self._next - 1].kind == "word"
        self._refuse(
            token, f"expected {what}, found {found}" + "; a name with spaces goes in backticks" * is_spaced
        )

    @contextlib.contextmanager
    def _deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > _DEEPEST:
            self._refuse(self._tokens[self._next], "the condition is nested too deeply")
        yield
        self._depth -= 1

    def whole(self) -> Condition:
        part = self._alternatives()
        if self._tokens[self._next].kind != "end":
            self._expected("an operator")
        return self._condition(part)

    def _condition(self, part: _Part) -> Condition:
        if not isinstance(part.meaning, Condition):
            self._refuse(part, "this is no comparison; use <, <=, >, >=, == or !=")
        return part.meaning

    def _term(self, part: _Part) -> Term:
        """A choice among numbers stands for its label."""
        if isinstance(term := part.meaning, Condition | _Label):
            kind = "a comparison" if isinstance(term, Condition) else "a label in quotes"
            self._refuse(
                part, f"a number belongs here, and this is {kind}; a name takes backticks or nothing"
            )
        if isinstance(term, InputTerm) and (labels := self._box.inputs[term.axis].labels):
            if not all(isinstance(label, numbers.Real) for label in labels):
                self._refuse(part, f"this is a choice; compare it with == or != to one of {list(labels)}")
            return InputTerm(term.axis, tuple(map(float, labels)))
        return term

    def _joined(self, word: str, operand: Callable[[], _Part]) -> _Part:
        parts = [operand()]
        while self._take(word):
            parts.append(operand())
        if len(parts) == 1:
            return parts[0]
        whole, conditions = _Part(0.0, parts[0].start, parts[-1].stop), list(map(self._condition, parts))
        return whole._replace(
            meaning=Condition.all_of(conditions) if word == "and" else self._any(whole, conditions)
        )

    def _any(self, place: _Part, conditions: list[Condition]) -> Condition:
        if math.prod(len(condition.clauses) for condition in conditions) > MOST_CLAUSES:
            self._refuse(place, "this has too many alternatives")
        return Condition.any_of(conditions)

    def _alternatives(self) -> _Part:
        return self._joined("or", lambda: self._joined("and", self._chain))

    def _chain(self) -> _Part:
        """As in 1 < x < 2."""
        first = left = self._sum()
        links = []
        while relation := self._take(*_RELATIONS):
            links.append(self._compared(left, relation.text, right := self._sum()))
            left = right
        return _Part(Condition.all_of(links), first.start, left.stop) if links else first

    def _compared(self, left: _Part, relation: str, right: _Part) -> Condition:
        for choice, other in ((left, right), (right, left)):
            if isinstance(choice.meaning, InputTerm) and isinstance(other.meaning, _Label | float):
                item = self._box.inputs[choice.meaning.axis]
                if item.labels and relation in ("==", "!="):
                    return self._is_label(choice.meaning.axis, other, relation == "==")
                if item.clock:
                    days = other._replace(meaning=self._days(choice.meaning.axis, other))
                    left, right = (choice, days) if choice is left else (days, choice)
        a, b, place = self._term(left), self._term(right), _Part(0.0, left.start, right.stop)
        if all(isinstance(leaf, float) for leaf in (*leaves(a), *leaves(b))):
            self._refuse(place, "this names no input and no output")
        if relation == "==":
            return Condition.of([Comparison(*pair, Relation.WITHIN_TOLERANCE)] for pair in ((a, b), (b, a)))
        if relation == "!=":
            return Condition.of([[Comparison(*pair, Relation.STRICT) for pair in ((a, b), (b, a))]])
        greater, lesser = (a, b) if ">" in relation else (b, a)
        return self._smooth(place, greater, lesser, Relation.WEAK if "=" in relation else Relation.STRICT)

    def _smooth(self, place: _Part, greater: Term, lesser: Term, relation: Relation) -> Condition:
        """A side that is an `abs`, `min` or `max` has a kink, so it becomes several comparisons."""
        for side, is_greater in ((greater, True), (lesser, False)):
            if isinstance(side, Operation) and side.name in _FUNCTIONS:
                terms = (
                    (*side.terms, Operation("-", (0.0, side.terms[0]))) if side.name == "abs" else side.terms
                )
                pairs = ((term, lesser) if is_greater else (greater, term) for term in terms)
                parts = [self._smooth(place, *pair, relation) for pair in pairs]
                return (
                    Condition.all_of(parts) if (side.name == "min") == is_greater else self._any(place, parts)
                )
        return Condition.of([[Comparison(greater, lesser, relation)]])

    def _is_label(self, axis: int, label: _Part, is_equal: bool) -> Condition:
        item, value = self._box.inputs[axis], label.meaning
        if isinstance(value, _Label):
            matches = [str(each) == value.text for each in item.labels]
            if not any(matches):
                matches = [folded(str(each)) == folded(value.text) for each in item.labels]
        else:
            matches = [each == value for each in item.labels]
        if not any(matches):
            text = self._text[label.start : label.stop].strip("'\"")
            self._refuse(
                label, f"{item.name} has no label {text!r}{nearest_name(text, list(map(str, item.labels)))}"
            )
        signs = tuple(1.0 if match == is_equal else -1.0 for match in matches)
        return Condition.of([[Comparison(InputTerm(axis, signs), 0.0, Relation.STRICT)]])

    def _days(self, axis: int, time: _Part) -> float:
        item = self._box.inputs[axis]
        if not isinstance(time.meaning, _Label):
            self._refuse(time, f"{item.name} takes dates or durations; write one in quotes, as ISO 8601")
        try:
            return float(item.numbers(item.name, time.meaning.text))
        except (TypeError, ValueError) as error:
            self._refuse(time, str(error))

    def _folded(self, operators: tuple[str, ...], operand: Callable[[], _Part]) -> _Part:
        left = operand()
        while operator := self._take(*operators):
            right = operand()
            left = _Part(
                Operation(operator.text, (self._term(left), self._term(right))), left.start, right.stop
            )
        return left

    def _sum(self) -> _Part:
        return self._folded(("+", "-"), lambda: self._folded(("*", "/"), self._signed))

    def _signed(self) -> _Part:
        """A power binds before a sign, and from the right."""
        with self._deeper():
            if sign := self._take("+", "-"):
                term = self._term(part := self._signed())
                if sign.text == "-":
                    term = -term if isinstance(term, float) else Operation("-", (0.0, term))
                return _Part(term, sign.start, part.stop)
            base = self._primary()
            if not self._take("**"):
                return base
            exponent = self._signed()
            return _Part(Operation("**", (self._term(base), self._term(exponent))), base.start, exponent.stop)

    def _closed(self) -> int:
        return (self._take(")") or self._expected("')'")).stop

    def _primary(self) -> _Part:
        if opening := self._take("("):
            return _Part(self._alternatives().meaning, opening.start, self._closed())
        token = self._tokens[self._next]
        if token.kind in ("symbol", "end") or (token.kind == "word" and token.text in ("and", "or")):
            self._expected("a number or a name")
        self._next += 1
        if token.kind == "word" and self._take("("):
            return self._call(token)
        if token.kind == "number":
            return _Part(float(token.text), token.start, token.stop)
        meaning = _Label(token.text[1:-1]) if token.kind == "label" else self._named(token)
        return _Part(meaning, token.start, token.stop)

    def _call(self, function: _Token) -> _Part:
        if function.text not in _FUNCTIONS:
            self._refuse(function, f"there is no function {function.text!r}, only abs, min and max")
        terms = [self._term(self._alternatives())]
        while self._take(","):
            terms.append(self._term(self._alternatives()))
        call = _Part(Operation(function.text, tuple(terms)), function.start, self._closed())
        if (function.text == "abs") != (len(terms) == 1):
            self._refuse(call, "abs takes one argument, and min and max take two or more")
        return call

    def _named(self, token: _Token) -> Term:
        name = token.text.strip("`")
        inputs, outputs = (
            [unicodedata.normalize("NFC", each) for each in names or ()]
            for names in (self._box.names, self._outputs)
        )
        if name in inputs:
            return InputTerm(inputs.index(name))
        if name in outputs:
            return OutputTerm(outputs.index(name))
        if (
            token.kind == "word"
            and self._tokens[self._next].kind == "word"
            and self._tokens[self._next].text not in ("and", "or")
        ):
            self._expected("an operator")
        if self._outputs is None and not _is_slip(name, inputs):
            return OutputTerm(0)
        reason = f"no input or output is named {name!r}{nearest_name(name, [*inputs, *outputs])}"
        if any(name == label for item in self._box.inputs for label in item.labels):
            reason += "; a label goes in quotes"
        self._refuse(token, reason + "; if it is an output, pass outputs" * (self._outputs is None))


def _is_slip(name: str, inputs: Sequence[str]) -> bool:
    """Names with digits are alike by design, and so are those where one extends the other."""
    others = [other for other in inputs if not (name.startswith(other) or other.startswith(name))]
    return name.isalpha() and bool(difflib.get_close_matches(name, others, 1, _SLIP))
