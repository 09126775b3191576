"""What runs can be aimed at."""

from collections.abc import Mapping
from typing import Any

from .accuracy import Accuracy
from .interface import Goal

GOALS: tuple[type[Goal], ...] = (Accuracy,)


def goal_from_json(stored: Mapping[str, Any]) -> Goal:
    fields = dict(stored)
    return {goal.name: goal for goal in GOALS}[fields.pop("name")](**fields)
