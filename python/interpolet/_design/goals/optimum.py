"""The best feasible run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._answers.fronts import Objectives, column_of
from ..._answers.results import Optimum
from ..._base import checks
from ..aiming import Proposal, Steering
from ..learning import CAUTIOUS
from ..state import Standing
from ..steps import Steps
from .constrained import NONE_FEASIBLE, Constrained
from .interface import Results


@dataclass(frozen=True, kw_only=True)
class Minimum(Constrained):
    name = "minimize"
    families = CAUTIOUS
    sign: ClassVar[int] = 1
    output: int | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.output is None or isinstance(self.output, str)):
            object.__setattr__(self, "output", checks.whole("output", self.output))

    def objectives(self, names: Sequence[str]) -> Objectives:
        if self.output is None and len(names) > 1:
            raise ValueError(
                f"there are {len(names)} outputs, so pass output, the one to {self.name}: {list(names[:20])}"
            )
        return Objectives([column_of("output", self.output or 0, names)], np.array([float(self.sign)]))

    def proposals(self, steering: Steering) -> Iterator[Proposal]:
        problem, candidates = steering.problem, steering.candidates
        standings = self.standings(problem, steering.evidence, steering.learner, candidates.region)
        steps, names = Steps(steering, standings), problem.output_names or ()
        steering.focus, step = (best := int(standings.order[0])), steps.next()
        text = f"{names[self.objectives(names).columns[0]]} = {self.sign * standings.costs[best, 0]:.7g}"
        steering.standing = Standing(NONE_FEASIBLE if standings.violations[best] else text, steps.remaining())
        while step is not None:
            yield Proposal(step.unit, step.role)
            step = steps.next()

    def answer(self, results: Results) -> Optimum:
        evidence, standings = self.final_standings(results)
        names, best = results.problem.output_names or (), standings.order[0]
        column, values = self.objectives(names).columns[0], standings.values[best]
        optimum = Optimum(
            evidence.points[best].copy(), float(values[column]), float(standings.std[best, column])
        )
        outputs = dict(zip(names, values.tolist(), strict=True))
        return optimum.having(feasible=bool(standings.violations[best] == 0), outputs=outputs)


@dataclass(frozen=True, kw_only=True)
class Maximum(Minimum):
    name = "maximize"
    sign = -1
