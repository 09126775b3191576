"""Tells of the runs in a study that disagree with the rest."""

from .._study.study import Study, suspects_of
from .._study.suspects import Suspect
from .streams import say

_GLARING = 6  # a residual of this many standard deviations is worth a word of advice
_ABSURD = 100  # a residual of this many standard deviations is mentioned unasked


def suspicion(path: str, study: Study, suspect: Suspect) -> str:
    advice = f"; if it is wrong: interpolet forget {path} {suspect.id}" * (suspect.score > _GLARING)
    return (
        f"run {suspect.id} has {study.outputs[suspect.output]!r} = {suspect.value:.6g} where the rest "
        f"say {suspect.predicted:.6g}, {suspect.score:.2g} std off{advice}"
    )


def say_absurd_runs(path: str, study: Study, *, quick: bool) -> None:
    for suspect in suspects_of(study, quick=quick):
        if suspect.score > _ABSURD:
            say(suspicion(path, study, suspect))
