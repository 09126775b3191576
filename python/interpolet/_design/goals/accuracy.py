"""A good model everywhere: each run goes where it most reduces the variance, integrated over the box."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._base.checks import Array, Indices
from ..._posterior.history import History, Planned
from ..._posterior.interface import Lookahead
from ..._posterior.observations import is_constant, rms
from ..._surrogate.model import contents_of
from .. import covering
from ..acquisition import Acquisition, AcquisitionModel, Ranking
from ..state import DesignState, Problem
from ..stopping import Stopping
from .interface import Goal, Results

# Residuals are averaged over this many of the nearest runs.
_NEAREST = 6
# A residual counts as at most this many error bars. The only run off a flat part has no bar at all.
_MOST_DEVIATIONS = 1e8
# No place counts as easier than this share of the average, since a feature may hide there.
_EASIEST = 0.05
# Outputs that have not varied yet may do so in a corner. They count as constant from this many runs on.
_CONSTANT_RUNS = 200


@dataclass(frozen=True)
class Accuracy(Goal):
    name = "accuracy"

    def check(self, problem: Problem) -> None:
        """It suits any."""

    def plan(self, problem: Problem, history: History, state: DesignState) -> tuple[Planned, DesignState]:
        return covering.plan(problem, history, state, self.acquisition)

    def estimate(self, state: DesignState, runs: int) -> float | None:
        return state.recent_error(runs)

    def stopping(self, problem: Problem, rtol: float, *, may_give_up: bool) -> Stopping:
        return Stopping(rtol, may_give_up=may_give_up)

    def acquisition(self, models: Sequence[AcquisitionModel], pending: Array) -> Acquisition:
        lookaheads = [model.posterior.lookahead(pending) for model in models]
        return _IntegratedVariance(lookaheads, [_variance_cost(model) for model in models])

    def remaining(self, results: Results) -> tuple[float, int]:
        """The worst error over its output's standard deviation."""
        model, history = contents_of(results.model()).fitted, results.history
        checks = len(model.checks.points) if model.checks else 0
        columns = [column[~np.isnan(column)] for column in history.values[history.usable].T]
        varying = [output for output, y in enumerate(columns) if len(y) > 1 and not is_constant(y)]
        if not varying and min(map(len, columns)) < _CONSTANT_RUNS:
            return math.inf, checks
        errors = (
            model.measured_error[output] / rms(columns[output] - columns[output].mean()) for output in varying
        )
        return float(max(errors, default=0.0)), checks


@dataclass(frozen=True)
class _IntegratedVariance(Acquisition):
    lookaheads: Sequence[Lookahead]
    costs: Sequence[Callable[[Array], Array]]

    def among(self, candidates: Array, weights: Array) -> Ranking:
        return _Reductions(
            [
                _core.VarianceReduction(
                    ahead.covariance(candidates), np.maximum(weight * cost(candidates), 1e-200), ahead.noise
                )
                for ahead, cost, weight in zip(self.lookaheads, self.costs, weights, strict=True)
            ]
        )

    def with_pending(self, x: Array) -> Acquisition:
        return _IntegratedVariance([ahead.with_pending(x) for ahead in self.lookaheads], self.costs)


@dataclass(frozen=True)
class _Reductions(Ranking):
    by_model: Sequence[_core.VarianceReduction]

    def scores(self, candidates: Indices) -> Array:
        return np.array([reduction.gains(candidates.tolist()) for reduction in self.by_model])

    def take(self, candidate: int) -> None:
        for reduction in self.by_model:
            reduction.take(candidate)


def _variance_cost(model: AcquisitionModel) -> Callable[[Array], Array]:
    """What a unit of the posterior's variance costs at some points, as a squared error over the spread.

    One amplitude holds for the whole box, so the residuals nearby say where the function is harder than that.
    """
    from scipy.spatial import KDTree

    posterior, transform = model.posterior, model.posterior.hyperparameters.transform
    held, metric, z = posterior.cross_validate(), posterior.metric(), posterior.values()
    least = np.maximum(np.abs(held.residuals) / _MOST_DEVIATIONS, np.finfo(float).tiny)
    scores = (held.residuals / np.maximum(np.hypot(held.std, held.noise), least))[:, 0] ** 2
    tree, ranks = KDTree(held.unit * metric), list(range(1, min(_NEAREST, len(scores)) + 1))

    def cost(unit: Array) -> Array:
        nearby = scores[tree.query(unit * metric, ranks)[1]].mean(axis=1)
        # Far beyond the values seen, a prediction says nothing of the output's size.
        y = transform.inverse(np.clip(posterior.mean(unit), z.min() - 1, z.max() + 1))
        sizes = posterior.amplitude()[0] * transform.derivative(y)[:, 0] / model.spread
        return np.asarray((nearby + _EASIEST * scores.mean()) * sizes**2)

    return cost
