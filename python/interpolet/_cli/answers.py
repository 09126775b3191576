"""A question's answer with all that it takes to show it, and its numbers for JSON."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._answers.condition_parser import parsed
from .._answers.conditions import Condition
from .._answers.measurements import Measurements
from .._answers.results import BestFit, Front, Optimum
from .._base import labels
from .._base.checks import Array, Indices, Mask
from .._base.curves import LONG_CURVE, Along, Curve, curves_among
from .._design.aiming import Question
from .._design.goals.boundary import Boundary
from .._design.goals.constrained import Constrained
from .._design.goals.front import Pareto
from .._design.goals.interface import Goal
from .._design.goals.matching import Matching
from .._design.goals.optimum import Minimum
from .._inputs.box import Box
from .._study.modelling import Snapshot, answer_of, results_of
from .._study.study import Study, along_of, snapshot
from .._surrogate.model import Surrogate, contents_of
from .._surrogate.outputs import Outputs
from .measured import STD
from .questions import conditions_of, in_words
from .streams import say

# Those of a posterior.
QUANTILES = (0.025, 0.5, 0.975)


class Runs(NamedTuple):
    """Those that count, and have a result."""

    ids: Indices
    points: Array
    values: Array


@dataclass(frozen=True)
class Answered:
    """An `answer` as the function of the goal's name gives it. That of a model has no `runs`."""

    goal: Goal
    answer: Any
    box: Box
    outputs: Outputs
    along: Along | None
    runs: Runs
    model: Callable[[], Surrogate]

    @property
    def names(self) -> Sequence[str]:
        return self.outputs.labels

    @property
    def curves(self) -> dict[str, Curve]:
        return curves_among(self.names, self.along, LONG_CURVE)

    def condition(self) -> Condition:
        """The constraints, or the event."""
        assert isinstance(self.goal, Constrained | Boundary)
        return parsed(conditions_of(self.goal, self.names), self.box, self.names)

    def holds_at_runs(self) -> Mask:
        _, points, values = self.runs
        return (
            self.condition().scaled_to(points, values).holds(points, values)
            if len(points)
            else np.zeros(0, bool)
        )

    def measurements(self) -> Measurements:
        assert isinstance(self.goal, Matching)
        return Measurements.of(self.goal.measured, self.goal.noise, self.outputs.shape, self.outputs.names)

    def run_at(self, point: Array) -> int | None:
        ids = self.runs.ids[np.all(self.runs.points == point, axis=1)]
        return int(ids[0]) if len(ids) else None


def of_study(study: Snapshot, along: Along | None, model: Surrogate | None = None) -> Answered:
    """To the snapshot's question. Its `model` is fitted if it is needed and not given."""
    results = results_of(study) if model is None else results_of(study)._replace(model=lambda: model)
    with _in_the_shell_s_words():
        answer = answer_of(study, results)
    history, box, outputs = study.history, study.problem.box, study.problem.outputs
    assert outputs is not None
    rows = np.flatnonzero(history.usable & box.contains(history.runs.points))
    runs = Runs(rows + 1, history.runs.points[rows], history.values[rows])
    return Answered(study.goal, answer, box, outputs, along, runs, results.model)


def stored(study: Study, model: Surrogate | None = None) -> Answered | None:
    """To the study's own question, if it has one. Too few runs for an answer are no error.

    The runs cannot answer for other inputs than the study's, so a `model` under such inputs does.
    """
    if not isinstance((now := snapshot(study)).goal, Question):
        return None
    if model is not None and contents_of(model).under:
        return of_model(now.goal, model, along_of(study))
    try:
        return of_study(now, along_of(study), model)
    except ValueError as error:
        say(f"there is no answer yet: {error}")
        return None


def of_model(goal: Goal, model: Surrogate, along: Along | None = None) -> Answered:
    """A model has a method for each question, which takes the goal's fields."""
    options, contents = goal.to_json(), contents_of(model)
    with _in_the_shell_s_words():
        answer = getattr(model, options.pop("name"))(**options)
    box, outputs = contents.assumed, contents.outputs
    runs = Runs(np.empty(0, np.int64), np.empty((0, box.dim)), np.empty((0, outputs.count)))
    return Answered(goal, answer, box, outputs, along, runs, lambda: model)


@contextlib.contextmanager
def _in_the_shell_s_words() -> Iterator[None]:
    """An answer's first line says if it is not feasible, so no warning does."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("ignore", "no .* meets the conditions")
        yield
    for warning in caught:
        text = str(warning.message)
        reworded = text.replace("pass noise", f"give each standard deviation in a column NAME{STD}")
        message = warning.message if reworded == text else reworded
        warnings.warn_explicit(message, warning.category, warning.filename, warning.lineno)


def facts_of(answered: Answered) -> dict[str, Any]:
    goal, answer, names = answered.goal, answered.answer, answered.names
    facts: dict[str, Any] = {"question": goal.name, "text": in_words(goal, names)}
    if isinstance(goal, Constrained | Boundary):
        facts["where"] = conditions_of(goal, names)
    if isinstance(goal, Minimum):
        return facts | _of_optimum(answered, goal, answer)
    if isinstance(goal, Pareto):
        return facts | _of_front(answered, goal, answer)
    if isinstance(goal, Matching):
        return facts | _of_best_fit(answered, answer)
    return facts | {field: float(number) for field, number in answer._asdict().items()}


def _design(answered: Answered, x: Array, values: Any) -> dict[str, Any]:
    outputs = dict(zip(answered.names, map(float, values), strict=True))
    return {"x": answered.box.written_point(x), "outputs": outputs, "run": answered.run_at(x)}


def _of_optimum(answered: Answered, goal: Minimum, best: Optimum) -> dict[str, Any]:
    return {
        "output": answered.names[goal.objectives(answered.names).columns[0]],
        "value": float(best.value),
        "std": float(best.std),
        "feasible": bool(best.feasible),
    } | _design(answered, best.x, best.outputs.values())


def _of_front(answered: Answered, goal: Pareto, front: Front) -> dict[str, Any]:
    return {
        "objectives": [answered.names[column] for column in goal.objectives(answered.names).columns],
        "feasible": bool(front.feasible),
        "designs": [_design(answered, x, values) for x, values in zip(*front, strict=True)],
    }


def _of_best_fit(answered: Answered, fit: BestFit) -> dict[str, Any]:
    box, posterior = answered.box, dict[str, dict[str, Any]]()
    ends = [box.written_point(x) for x in np.quantile(fit.samples, QUANTILES, axis=0, method="inverted_cdf")]
    for item, samples in zip(box.inputs, fit.samples.T, strict=True):
        if item.labels:
            shares = {str(label): float(np.mean(samples == at)) for at, label in enumerate(item.labels)}
            posterior[item.name] = {"shares": shares}
        elif not item.is_fixed:
            quantiles = {str(q): point[item.name] for q, point in zip(QUANTILES, ends, strict=True)}
            posterior[item.name] = {"quantiles": quantiles}
    quantities = labels.quantities(answered.outputs.names, answered.outputs.shape)
    levels = zip(quantities, np.ravel(fit.noise).tolist(), strict=True)
    noise = {name: level for name, level in levels if not np.isnan(level)}
    return {"x": box.written_point(fit.x), "posterior": posterior, "noise": noise}
