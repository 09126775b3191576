"""What the summary and the report take for granted, and where the runs do not bear that out."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._answers.remarks import USE_SAMPLE, AnswerWarning, listed
from .._inputs.box import Box
from .._inputs.copula import Levels
from .._inputs.inputs import Distributed, Input

# The most correlations that are spelt out.
_PAIRS = 6


def relation(box: Box) -> str:
    """How the inputs depend on each other, in words."""
    if box.copula is None or not (box.is_dependent or box.is_sampled):
        return "independent of each other"
    held = [box.names[axis] for axis in box.copula.held]
    given = f", given {listed(held)}" if held else ""
    if box.copula.size:
        return f"varying like a sample of {box.copula.size:,} rows{given}"
    pairs = [f"{' with '.join(pair['inputs'])} {pair['rank']:.3g}" for pair in correlations(box)]
    return f"correlated by rank ({listed(pairs, _PAIRS)}){given}"


def correlations(box: Box) -> list[dict[str, Any]]:
    """Those that the user has stated, the strongest first."""
    if box.copula is None or box.copula.size:
        return []
    ranks = box.copula.rank_correlation(box.dim)
    pairs = sorted(np.argwhere(np.triu(ranks, 1)).tolist(), key=lambda pair: -abs(ranks[pair[0], pair[1]]))
    return [{"inputs": [box.names[i], box.names[j]], "rank": float(ranks[i, j])} for i, j in pairs]


def assumptions_of(box: Box) -> dict[str, Any]:
    """For JSON."""
    facts = {"independent": not box.is_dependent, "distributions": assumed(box)}
    if box.copula is None:
        return facts
    return facts | ({"sample": box.copula.size} if box.copula.size else {"correlations": correlations(box)})


def assumed(box: Box) -> dict[str, str]:
    """Each input's distribution, in words."""
    words = {item.name: _distribution_of(item) for item in box.inputs}
    if box.copula and box.copula.size:
        for axis in box.copula.free:
            item, levels = box.inputs[axis], box.copula.levels.get(axis)
            if levels or (isinstance(item, Distributed) and item.distribution.origin is None):
                words[item.name] = f"as in the sample, {_shares(item, levels) if levels else _bulk(item)}"
    return words


def _shares(item: Input, levels: Levels) -> str:
    shown = item.shown(np.array(levels.values)).tolist()
    return listed([f"{share:.0%} {value}" for value, share in zip(shown, levels.shares, strict=True)])


def _bulk(item: Input) -> str:
    assert isinstance(item, Distributed)
    low, high = item.distribution.ppf([0.05, 0.95])
    return f"with 90% from {low:.4g} to {high:.4g}"


def _distribution_of(item: Input) -> str:
    if item.is_fixed or isinstance(item, Distributed):
        return str(item)
    if item.count < math.inf:
        return f"{item}, all equally likely"
    return f"log-uniform, {item.low:g} to {item.high:g}" if item.log else f"uniform, {item}"


@contextlib.contextmanager
def gathered_remarks() -> Iterator[list[str]]:
    """A list that gets the warnings of the answers within, at the end: one sentence for each reason."""
    sentences: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnswerWarning)
        yield sentences
    answers: dict[tuple[str, str], dict[str, None]] = {}
    for warning in caught:
        if isinstance(warning.message, AnswerWarning):
            answer, outputs, reason = warning.message.args
            for output in outputs:
                answers.setdefault((reason, output), {})[answer] = None
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    alike: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for (reason, output), names in answers.items():
        alike.setdefault((reason, tuple(names)), []).append(output)
    for (reason, subjects), outputs in alike.items():
        reason = reason.replace(USE_SAMPLE, f"--under FILE, which is {USE_SAMPLE}")
        verb = "rest" if len(subjects) > 1 else "rests"
        sentences.append(f"The {listed(subjects, len(subjects))} of {listed(outputs)} {verb} on {reason}.")
