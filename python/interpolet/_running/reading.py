"""Finds a run's results in what its solver wrote."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.curves import Along, resampled, shortfall
from .._base.gradients import column_names
from .._base.numerals import parse_number
from .._files.curves import last_curves
from .._files.results import axis_of, last_row

# A JSON object is looked for at no more than this many places, from the end.
_JSON_STARTS = 200
# A log may print a result to three digits.
_PRINTED = 1e-2
_UNIT = r"(?:[ \t]*(?:\[[^\]\n]*\]|\([^)\n]*\)))?"
# Some Fortran formats leave a space before the exponent.
_VALUE = r"[^\s;]*(?: [eEdD][+-]\d+\b)?"
# Before a name that stands alone, and is not the last word of another: the line's start, a mark, a number,
# a gap, or a word that only says which of its values this is.
_ALONE = re.compile(r"(^|[^\w\s]|\d\S*\s|\b(final|converged)\s)\s*$|\s\s$|\t$", re.IGNORECASE)
# Before a name that is part of another quantity, as in wave-drag or lift / drag.
_COMPOUND = re.compile(r"[^\W\d][-+]$|[\w)] ?[/*^] ?$")


def read_results(text: str, outputs: Sequence[str]) -> list[float]:
    """From the last line, or else a JSON object, each output's last NAME = value, or a table's last row.

    If the last line is a row under a header with the outputs' names, they count. NaN if there is none.
    """
    numbers = _last_line(text, len(outputs))
    row, ends_text, _ = last_row(text, list(outputs)) or (None, False, None)
    if numbers:
        return row if row and ends_text else numbers
    named = _from_json(text, outputs) or [_named(text, name) for name in outputs]
    return row if row and not any(_is_given(text, name) for name in outputs) else named


def read_gradients(text: str, outputs: Sequence[str], inputs: Sequence[str]) -> Array | None:
    """By output and input, under their names dOUTPUT/dINPUT; `None` if the text has none."""

    def value(name: str) -> float:
        if name in outputs or name not in text:
            return math.nan
        if not _is_given(text, name) and (row := last_row(text, [name])):
            return row.values[0]
        return (_from_json(text, [name]) or [_named(text, name)])[0]

    gradients = np.reshape(
        [value(name) for name in column_names(outputs, inputs)], (len(outputs), len(inputs))
    )
    return gradients if np.isfinite(gradients).any() else None


def read_curves(text: str, source: str, along: Along, curves: Sequence[str]) -> Array:
    """One curve after the other, at the study's places. Errors call the text its `source`."""
    found, values = last_curves(text, source, along.name, curves), []
    for x, y in (found[name] for name in curves):
        if reason := shortfall(x, along):
            raise ValueError(f"{source} {reason}")
        try:
            values.append(resampled(x, y, np.array(along.places)))
        except ValueError as error:
            raise ValueError(f"in {source}, {along.name} {error}") from None
    return np.concatenate(values)


def cut_curve(text: str, outputs: Sequence[str], results: Sequence[float]) -> str | None:
    """The column along which the outputs are curves, if the `results` are only their last row."""
    row = last_row(text, list(outputs))
    return axis_of(row.body) if row and row.body and row.values == list(results) else None


def _is_given(text: str, name: str) -> bool:
    """Whether it has a value of its own, readable or not, in JSON or as NAME = value."""
    return re.search(rf'(?<![\w.]){re.escape(name)}"?{_UNIT}[ \t]*[=:]', text, re.IGNORECASE) is not None


def overruled(text: str, outputs: Sequence[str]) -> tuple[str, float] | None:
    """An output and the value under its name, if the last line gives it another."""
    if _last_line(text, len(outputs)) is None:
        return None
    named = _from_json(text, outputs) or [_named(text, name) for name in outputs]
    for name, value, other in zip(outputs, named, read_results(text, outputs), strict=True):
        row, ends_text, _ = last_row(text, [name]) or ([], False, None)
        value = row[0] if ends_text else value
        if math.isfinite(value) and not math.isclose(value, other, rel_tol=_PRINTED):
            return name, value
    return None


def _last_line(text: str, count: int) -> list[float] | None:
    line = text.rpartition("\n")[2].strip()
    # Between semicolons, commas are decimal ones.
    words = re.split(r"\s*[,;]\s*|\s+", line.replace(",", ".") if ";" in line else line)
    numbers = [number for word in words if (number := parse_number(word)) is not None]
    return numbers if line and len(numbers) == len(words) == count else None


def _from_json(text: str, outputs: Sequence[str]) -> list[float] | None:
    """The last object that has an output among its keys."""
    decoder, end = json.JSONDecoder(), len(text)
    for _ in range(_JSON_STARTS):
        if (end := text.rfind("{", 0, end)) < 0:
            break
        try:
            decoded = decoder.raw_decode(text, end)[0]
        except (ValueError, RecursionError):
            continue
        if any(name in decoded for name in outputs) and not _is_inside_another(text, end, outputs):
            return [_json_number(decoded.get(name)) for name in outputs]
    return None


def _is_inside_another(text: str, start: int, outputs: Sequence[str]) -> bool:
    """Whether an enclosing object has the outputs itself, as in {"y": 1, "error": {"y": 0}}."""
    decoder, outer = json.JSONDecoder(), start
    for _ in range(_JSON_STARTS):
        if (outer := text.rfind("{", 0, outer)) < 0:
            break
        try:
            decoded, stop = decoder.raw_decode(text, outer)
        except (ValueError, RecursionError):
            continue
        if stop > start and any(name in decoded for name in outputs):
            return True
    return False


def _json_number(value: Any) -> float:
    number = parse_number(str(value)) if isinstance(value, str | int | float) else None
    return math.nan if number is None else number


def _named(text: str, name: str) -> float:
    """In the same spelling if it is there, else in any letter case.

    Only the last one counts. If that is no number, an earlier iteration's is not the result.
    """
    pattern = rf"(?<![\w.]){re.escape(name)}{_UNIT}[ \t]*[=:][ \t]*({_VALUE})"
    for flags in (0, re.IGNORECASE):
        mentions = [
            (text[text.rfind("\n", 0, match.start()) + 1 : match.start()], match[1])
            for match in re.finditer(pattern, text, flags)
        ]
        mentions = [(before, value) for before, value in mentions if not _COMPOUND.search(before[-4:])]
        alone = [value for before, value in mentions if _ALONE.search(before[-80:])]
        # "total drag" serves for drag, unless there is an "induced drag" too.
        is_unique = len({before.split()[-1] for before, _ in mentions if before.strip()}) == 1
        if values := alone or [value for _, value in mentions] * is_unique:
            # A comma before a digit may be a decimal one, so that is no number.
            number = parse_number(re.sub(r",(?!\d).*", "", values[-1].replace(" ", "")))
            return math.nan if number is None else number
    return math.nan
