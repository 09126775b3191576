"""Finds labels that are one word, spelt in several ways."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from .._errors import DataWarning, warn
from .._inputs.kinds import folded
from .remarks import listed

# A spelling in another letter case is a slip if the usual one is this many times as common. Otherwise it may
# be another word, as Co and CO are.
_SLIP = 4


def distinct_labels(name: str, cells: Iterable[str]) -> list[str]:
    """The sorted labels of the column `name`, without the slips, of which it warns."""
    counts, spellings = Counter(cells), defaultdict[str, list[str]](list)
    for label in sorted(counts, key=lambda label: (-counts[label], len(label), label)):
        spellings[folded(label)].append(label)
    labels, merged, alike = [], [], []
    for usual, *others in spellings.values():
        slips = [
            label
            for label in others
            if label.split() == usual.split() or _SLIP * counts[label] <= counts[usual]
        ]
        kept = others if len(slips) < len(others) else []
        labels += [usual, *kept]
        merged += [f"{label!r} as {usual!r}" for label in others if not kept]
        alike += [f"{label!r} beside {usual!r}" for label in kept]
    if merged:
        warn(
            DataWarning(
                f"{name}: reading {listed(merged)}; to keep them apart, list both in a Choice in bounds"
            )
        )
    if alike:
        warn(
            DataWarning(
                f"{name} has {listed(alike)}, which count as different labels; respell them if they are one"
            )
        )
    return sorted(labels)
