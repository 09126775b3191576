"""Inputs as the command line spells them."""

import argparse
import math
from fractions import Fraction

import numpy as np

from .._base import checks
from .._base.curves import Along
from .._inputs.box import Box, Range
from .._inputs.kinds import Choice, Integer, Log
from .._inputs.times import spells_times

SPELLINGS = (
    "LOW:HIGH, LOW:HIGH:log, LOW:HIGH:int, normal:MEAN:SD, lognormal:MU:SIGMA, "
    "DATE/DATE, LABEL,LABEL,... or a number"
)
PLACES = "FIRST:LAST:COUNT, FIRST:LAST:COUNT:log or PLACE,PLACE,..."
_MOST_PLACES = 100_000
# A list of labels that starts with one of these and a colon is a slip.
_KEYWORDS = ("normal", "lognormal", "uniform", "log", "int")


def named_range(text: str) -> tuple[str, Range]:
    name, _, spelled = text.rpartition("=")
    try:
        if not name.strip():
            raise ValueError(f"it is not NAME= and then {SPELLINGS}")
        Box({name: (entry := _range(spelled))})
    except (ValueError, TypeError) as error:
        raise argparse.ArgumentTypeError(f"{text!r}: {error}") from None
    return name.strip(), entry


def column(text: str) -> tuple[str, Range | None]:
    """A name, and perhaps its range."""
    spelled = text.partition("=")[2]
    return named_range(text) if set(spelled) & set(":,") or _is_interval(spelled) else (text.strip(), None)


def along(text: str) -> Along:
    name, _, spelled = text.rpartition("=")
    try:
        if not name.strip():
            raise ValueError(f"it is not NAME= and then {PLACES}")
        return Along(name.strip(), tuple(sorted(_places(spelled))))
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r}: {error}") from None


def _places(text: str) -> list[float]:
    match [part.strip().lower() for part in text.split(":")]:
        case [first, last, count, *log] if log in ([], ["log"]) and count.isdecimal():
            ends = float(first), float(last)
            if not all(map(math.isfinite, ends)) or (log and min(ends) <= 0):
                raise ValueError(f"its ends must be finite{' and positive' * bool(log)}")
            size = checks.whole("the count of places", int(count), 2, _MOST_PLACES)
            if log:
                return [float(f"{x:.14g}") for x in np.geomspace(*ends, size)]
            # As fractions, the places from -0.3 to 0.3 have 0 and 0.1 among them.
            start, span = Fraction(first), Fraction(last) - Fraction(first)
            return [float(start + span * at / (size - 1)) for at in range(size)]
        case [listed] if all(map(_is_number, listed.split(","))):
            return list(map(float, listed.split(",")))
    raise ValueError(f"after the = it must have {PLACES}")


def _is_interval(text: str) -> bool:
    """Whether it is two dates or durations, as ISO 8601 joins them."""
    return "," not in text and len(ends := text.split("/")) == 2 and spells_times(ends, prefer_labels=False)


def _range(text: str) -> Range:
    if _is_interval(text):
        return tuple(text.split("/"))
    match [part.strip().lower() for part in text.split(":")]:
        case [first, _, *_] if "," in text and (first in _KEYWORDS or _is_number(first.replace(",", "."))):
            raise ValueError(f"its numbers need colons between them, and decimal points: {SPELLINGS}")
        case ["normal", mean, deviation]:
            from scipy import stats

            return stats.norm(float(mean), _deviation(deviation))
        case ["lognormal", mean, deviation] if abs(float(mean)) < math.log(1e300):
            from scipy import stats

            return stats.lognorm(_deviation(deviation), scale=math.exp(float(mean)))
        case [low, high, "log"]:
            return Log(float(low), float(high))
        case [low, high, "int"]:
            return Integer(int(low), int(high))
        case [low, high] if _is_number(low):
            return float(low), float(high)
        case _ if "," in text:
            return Choice([label.strip() for label in text.split(",")])
        case [number] if _is_number(number):
            return float(number)
    raise ValueError(f"after the = it must have {SPELLINGS}")


def _deviation(text: str) -> float:
    if not float(text) > 0:
        raise ValueError(f"the standard deviation must be positive, got {text}")
    return float(text)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
