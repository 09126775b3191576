"""Matches the names that are asked for to a header's cells."""

import re
import unicodedata
from collections.abc import Sequence

from .sheets import is_spaced

_UNITS = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")
# What programs put before a header whose cells are set apart by blanks.
_LEAD = re.compile(r"[#%!*]+|//|\w+:|variables ?=?|=", re.IGNORECASE)


def plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def units(heading: str) -> str:
    """Letter case counts here: mPa is not MPa."""
    found = _UNITS.search(plain(heading))
    return found[1] if found else ""


def label(cell: str, at: int) -> str:
    """A heading without the apostrophe that keeps it text, or the mark that makes its line a comment."""
    return cell.lstrip("#").strip() if at == 0 and cell[:1] == "#" else cell.removeprefix("'")


def headings(cells: list[str], delimiter: str, names: Sequence[str]) -> list[str]:
    """One for each column: brackets hold a heading together, and a word that leads the line is none."""
    joined: list[str] = []
    for at, cell in enumerate(cells):
        if joined and _open_brackets(joined[-1]) > 0 and _open_brackets("".join(cells[at:])) < 0:
            joined[-1] += f"{delimiter.strip()} {cell}"
        else:
            joined.append(cell)
    if joined[0] not in names:
        joined[0] = re.sub(r'(?i)^variables\s*=\s*"?([^"]+)"?$', r"\1", joined[0])
    while is_spaced(delimiter) and len(joined) > 1 and _LEAD.fullmatch(joined[0]) and joined[0] not in names:
        joined.pop(0)
    if is_spaced(delimiter) and joined[0] not in names:
        joined[0] = joined[0].removeprefix("%").strip()
    return joined


def _open_brackets(text: str) -> int:
    return text.count("(") + text.count("[") - text.count(")") - text.count("]")


def match(header: Sequence[str], wanted: Sequence[str]) -> list[list[int]]:
    """For each name its columns: spelled the same, or else in any letter case, or else with units."""
    names, exact, folded = set(map(plain, wanted)), dict[str, list[int]](), dict[str, list[int]]()
    for at, cell in enumerate(map(plain, header)):
        name = cell if cell in names else label(cell, at)
        if name in names:
            exact.setdefault(name, []).append(at)
        else:
            folded.setdefault(name.casefold(), []).append(at)
    bare, folded_names = dict[str, list[int]](), {name.casefold() for name in names}
    for name, places in folded.items():
        if name not in folded_names:
            bare.setdefault(_UNITS.sub("", name), []).extend(places)
    return [
        exact.get(name) or folded.get(name.casefold()) or bare.get(name.casefold(), [])
        for name in map(plain, wanted)
    ]
