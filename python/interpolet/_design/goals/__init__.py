"""What runs can be aimed at."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..._base import checks
from .accuracy import Accuracy
from .boundary import Boundary
from .front import Pareto
from .interface import Goal
from .matching import Matching
from .optimum import Maximum, Minimum

GOALS: dict[str, type[Goal]] = {
    goal.name: goal for goal in (Accuracy, Minimum, Maximum, Pareto, Boundary, Matching)
}


def goal_from_json(stored: Mapping[str, Any]) -> Goal:
    fields = dict(stored)
    return GOALS[fields.pop("name")](**fields)


def goal_named(question: str | None, options: Mapping[str, Any]) -> Goal:
    """As a user asks for it."""
    questions = tuple(name for name in GOALS if name != Accuracy.name)
    goal = Accuracy if question is None else GOALS[questions[checks.one_of("question", question, questions)]]
    taken = [field.name for field in dataclasses.fields(goal)]
    if unknown := [option for option in options if option not in taken]:
        raise TypeError(
            f"the question {question!r} takes {', '.join(taken) or 'no options'}; got {unknown[0]!r}"
        )
    return goal(**options)
