"""What the summary and the report take for granted, and where the runs do not bear that out."""

import contextlib
import math
import warnings
from collections.abc import Iterator

from .._answers.remarks import AnswerWarning, listed
from .._inputs.box import Box
from .._inputs.inputs import Distributed, Input

INDEPENDENT = "independent of each other"


def assumed(box: Box) -> dict[str, str]:
    """Each input's distribution, in words."""
    return {item.name: _distribution_of(item) for item in box.inputs}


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
        verb = "rest" if len(subjects) > 1 else "rests"
        sentences.append(f"The {listed(subjects, len(subjects))} of {listed(outputs)} {verb} on {reason}.")
