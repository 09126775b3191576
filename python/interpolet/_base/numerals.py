"""Numbers as programs print them."""

import math
import re
from collections.abc import Iterable

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
MISSING = re.compile(
    r"|[+-]?(nan|inf|infinity)|n/?a|null|none|#n/a|#num!|#div/0!|#value!|-nan\(ind\)", re.IGNORECASE
)
INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def parse_number(text: str) -> float | None:
    """A number as C or Fortran prints it; NaN for the usual words for none; otherwise `None`."""
    if match := _NUMBER.fullmatch(text := text.strip().replace("−", "-")):
        if match[3] and "." not in match[1]:
            return None
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return math.nan if MISSING.fullmatch(text) else None


def labels_among(cells: Iterable[str]) -> list[str]:
    """The sorted words of a column of text.

    There are none if it is one of numbers, with perhaps a stray word.
    """
    words = set(cells) - {""}
    numbers = sum(
        _NUMBER.fullmatch(re.sub(r"[,.'\s]", "", word.replace("−", "-"))) is not None for word in words
    )
    return sorted(words) if 2 * numbers < len(words) and not all(map(MISSING.fullmatch, words)) else []
