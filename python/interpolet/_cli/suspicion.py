"""Tells of the runs in a study that disagree with the rest."""

from .._study.study import Study, suspects_of
from .._study.suspects import Suspect
from .streams import say

# A run that misses by this many standard deviations is worth a word of advice. One that misses by the
# second number is mentioned unasked.
_GLARING, _ABSURD = 6, 100


def suspicion(path: str, study: Study, own: Suspect) -> str:
    advice = f"; if it is wrong: interpolet forget {path} {own.id}" * (own.score > _GLARING)
    return (
        f"run {own.id} has {study.outputs[own.output]!r} = {own.value:.6g} where the rest "
        f"say {own.predicted:.6g}, {own.score:.2g} std off{advice}"
    )


def say_absurd_runs(path: str, study: Study, *, quick: bool) -> None:
    for own in suspects_of(study, quick=quick):
        if own.score > _ABSURD:
            say(suspicion(path, study, own))
