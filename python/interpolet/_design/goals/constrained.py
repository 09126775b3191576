"""The questions that lower some costs where conditions hold."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from ..._answers.condition_parser import parsed, texts_of
from ..._answers.conditions import Condition
from ..._answers.fronts import Objectives
from ..._answers.region import Region
from ..._answers.results import warn_infeasible
from ..aiming import Question
from ..evidence import Evidence
from ..improvement import Standings, denoised
from ..learning import Learner
from ..state import Problem
from .interface import Results

# An answer has the noise taken off at most this many outputs beside those that it rests on.
_MOST_DENOISED = 24
NONE_FEASIBLE = "none is feasible yet"


@dataclass(frozen=True, kw_only=True)
class Constrained(Question):
    where: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", texts_of(self.where))

    @abstractmethod
    def objectives(self, names: Sequence[str]) -> Objectives: ...

    def condition(self, problem: Problem) -> Condition:
        return parsed(self.where, problem.box, problem.output_names)

    def check(self, problem: Problem) -> None:
        if problem.output_names is not None:
            self.objectives(problem.output_names)
        self.region(problem)

    def region(self, problem: Problem) -> Region:
        return Region(problem.box, self.condition(problem))

    def columns(self, problem: Problem) -> list[int]:
        return sorted(
            {*self.objectives(problem.output_names or ()).columns, *self.condition(problem).outputs}
        )

    def standings(self, problem: Problem, evidence: Evidence, learner: Learner, region: Region) -> Standings:
        objectives = self.objectives(problem.output_names or ())
        return Standings(evidence, learner, objectives, self.condition(problem), region.condition)

    def final_standings(self, results: Results) -> tuple[Evidence, Standings]:
        """With the noise taken off the other outputs too. It warns if no run is feasible."""
        problem = results.problem
        evidence = Evidence.of(problem, results.history)
        if not evidence.has(self.columns(problem)).any():
            raise ValueError("no run has given all the outputs that the question needs yet")
        learner = Learner(problem.box, self.families, len(evidence.unit), {})
        standings = self.standings(problem, evidence, learner, self.region(problem))
        others = sorted(set(range(evidence.values.shape[1])) - set(self.columns(problem)))[:_MOST_DENOISED]
        standings.values[:, others] = denoised(evidence, learner, others)[0][:, others]
        if standings.violations.min() > 0:
            warn_infeasible("run")
        return evidence, standings
