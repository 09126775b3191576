"""What users ask of a model besides predictions. Everything is under the inputs' distributions."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._answers.allowed import Allowed
from .._answers.condition_parser import parsed
from .._answers.conditions import Condition
from .._answers.dependent import conditional_means
from .._answers.fronts import Objectives, front_of, objectives_in
from .._answers.inference import ModelPredictor, inferred
from .._answers.measurements import Measurements, stored_values
from .._answers.optima import OptimumSearch
from .._answers.reach import ties_for
from .._answers.remarks import Remarks
from .._answers.results import BestFit, Front, Optimum, Probability, warn_infeasible
from .._answers.tails import Tails
from .._answers.under import RiskOf, outward
from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .assumed import AssumedInputs

# About so many samples show what a calibration rests on.
_TYPICAL = 128


class Sobol(NamedTuple):
    """Sobol indices, of shape (n,), or (k, n) for k outputs, as in SciPy."""

    first_order: Array
    total_order: Array


class SurrogateAnswers(AssumedInputs):
    """The part of `Surrogate` that integrates or searches its model."""

    def mean(self) -> Any:
        """The mean. Ranges count as uniform, and `Log` inputs as log-uniform.

        Like every answer, it takes the inputs as independent unless they are a `Joint` or a `Sample`. It
        gives a `DataWarning` if it rests on a region without rows, on one where runs fail, or on a moment
        that may not exist.

        Returns:
            A scalar, or (k,) for k outputs.
        """
        self._remarks.on_mean("mean", self._names())
        return self._outputs.shaped(self._moments.mean([0.0] * self._box.dim))

    def variance(self) -> Any:
        """The variance, under the same distributions as `mean`.

        Returns:
            A scalar, or (k,) for k outputs.

        Raises:
            MemoryError: If the work would not fit: it takes three times a grid model's own memory.
        """
        self._remarks.on_variance("variance", self._names())
        return self._outputs.shaped(self._moments.variance())

    def integral(self) -> Any:
        """The integral over the box in the user's units, whatever the distributions. Fixed inputs are held.

        Returns:
            A scalar, or (k,) for k outputs.

        Raises:
            ValueError: If an input is unbounded or discrete.
        """
        box = self._model.box
        for item in box.inputs:
            if 1 < item.count < math.inf or item.core or not item.is_bounded:
                raise ValueError(
                    f"there is no integral over {item.name}, which is unbounded or discrete; use mean()"
                )
        self._remarks.on_integral(self._names())
        tilts = [item.log_span for item in box.inputs]
        return self._outputs.shaped(self._uniform_moments.mean(tilts)) * box.volume

    def sobol(self) -> Sobol:
        """The shares of the variance that each input explains, alone and with the others.

        Returns:
            `first_order` and `total_order`, of shape (n,) or (k, n). Those of a constant output are zero.

        Raises:
            ValueError: If the inputs depend on each other. `shapley` serves there.
            MemoryError: As for `variance`.
        """
        self._refuse_dependence("sobol")
        self._remarks.on_variance("sensitivity", self._names())
        return Sobol(*(part.reshape(*self._outputs.shape, -1) for part in self._moments.sobol()))

    def shapley(self, output: int | str | None = None) -> Array:
        """Each input's share of the variance, also where the inputs depend on each other.

        What several inputs explain together, through an interaction or a correlation, is split evenly among
        them. So an input without any effect of its own has a share if it is correlated with one that has.

        Args:
            output: As for `interactions`.

        Returns:
            Of shape (n,) or (k, n), and summing to one. Those of a constant output are zero.

        Raises:
            ValueError: For an unknown output.
        """
        columns, shape = self._outputs.chosen(output)
        self._remarks.on_variance("sensitivity", self._names(output))
        return self._shapley[columns].reshape(*shape, -1)

    def _refuse_dependence(self, method: str) -> None:
        if self._model.box.is_dependent:
            raise ValueError(
                f"{method} needs independent inputs, but these depend on each other; use shapley()"
            )

    def interactions(self, *, output: int | str | None = None) -> Array:
        """The second-order Sobol indices: the share of the variance that two inputs explain only together.

        Args:
            output: One output, by name or index; by default all.

        Returns:
            Of shape (n, n) or (k, n, n): symmetric, with zeros on the diagonal.

        Raises:
            ValueError: For an unknown output, or as for `sobol`.
        """
        self._refuse_dependence("interactions")
        (columns, shape), dim = self._outputs.chosen(output), self._box.dim
        require_memory(40 * dim**2 * self._outputs.count, f"the interactions of {dim:,} inputs")
        self._remarks.on_variance("sensitivity", self._names(output))
        return self._moments.interactions()[columns].reshape(*shape, dim, dim)

    def effect(self, input: int | str, at: ArrayLike, *, output: int | str | None = None) -> Any:
        """The main effect of an input: the mean with that input held at some values.

        It is the conditional mean E[y | input]: inputs that depend on this one move with it.

        Args:
            input: By name or index.
            at: The values, in the user's units. For a `Choice`, labels.
            output: As for `interactions`.

        Returns:
            The shape of `at`, and then that of the outputs.

        Raises:
            ValueError: For an unknown input, output or label, or a value beyond the model's limits.
        """
        box, (columns, shape) = self._box, self._outputs.chosen(output)
        item = box.inputs[axis := checks.index_of("input", input, box.names)]
        x, reach = checks.finite("at", item.numbers("at", at)), item.widened(box.margin)
        if outside := x[reach.refuses(x)].ravel().tolist():
            raise ValueError(f"at: {reach.objection(outside[0])}")
        assumed = (model := self._model).box.inputs[axis]
        unit = assumed.unit(
            x.ravel() if self._under is None else np.clip(x.ravel(), assumed.low, assumed.high)
        )
        self._remarks.on_effect(axis, unit, self._names(output))
        if self._under is None and not box.is_dependent:
            means = self._moments.effect(axis, unit)
        else:
            means = conditional_means(model, axis, x.ravel())
        return means[:, columns].reshape(x.shape + shape)[()]

    def quantile(self, q: ArrayLike, *, output: int | str | None = None) -> Any:
        """The values below which the output lies with the probabilities `q`.

        Args:
            q: Numbers from 0 to 1. Those two give the least and the greatest value.
            output: As for `interactions`.

        Returns:
            The shape of `q`, and then that of the outputs, as from `numpy.quantile`.

        Raises:
            ValueError: If `q` is out of range, or for an unknown output.
        """
        levels, (columns, shape) = checks.finite("q", q), self._outputs.chosen(output)
        if np.any((levels < 0) | (levels > 1)):
            raise ValueError(f"q must lie from 0 to 1, got {q!r}")

        def one(level: float, column: int) -> tuple[float, Array]:
            if level in (0, 1):
                searched, bands = self._searched, ties_for(self._searched, self._model.box, [])
                search = OptimumSearch(Allowed(searched, Condition(), bands), column, -1 if level else 1)
                value = float(searched.mean(unit := search.best().unit[None])[0, column])
                return value, unit if self._under is None else outward(self._model, self._points(unit))
            return self._tails.quantile(level, column)

        quantiles, events = (
            np.empty((levels.size, len(columns))),
            {column: list[Array]() for column in columns},
        )
        for row, place in np.ndindex(quantiles.shape):
            quantiles[row, place], points = one(float(levels.flat[row]), columns[place])
            events[columns[place]].append(points)
        self._remarks.on_events("quantile", self._names(output), events)
        return np.reshape(quantiles, levels.shape + shape)[()]

    def probability(
        self,
        *,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
        output: int | str | None = None,
        where: str | Sequence[str] | None = None,
    ) -> Probability:
        """The probability that the output, without noise, lies beyond a value, or that `where` holds.

        Args:
            above: A number, or one for each output.
            below: Likewise. With both, the output lies between them.
            output: As for `interactions`.
            where: A condition as for `minimize`. With `above` or `below`, the event is that all hold.

        Returns:
            Its `value`, and a 95% interval from `low` to `high` that covers the model's own error, sampling,
            and the size of a `Sample`. Each is a scalar, or (k,) for the limits of k outputs.

        Raises:
            ValueError: Without an event, if `above` is not less than `below`, or for an unknown name.
        """
        (columns, shape), condition = self._outputs.chosen(output), self._condition(where)
        if above is None and below is None:
            if not condition:
                raise ValueError("probability needs above, below or both, or else where")
            probability, points = self._tails.probability(condition)
            self._remark_on("probability", condition.outputs, points)
            return probability
        lows, highs = limits_of(above, below, shape)
        events = map(Condition.between, lows.tolist(), columns, highs.tolist())
        found = [self._tails.probability(Condition.all_of([event, condition])) for event in events]
        typical = {column: [points] for column, (_, points) in zip(columns, found, strict=True)}
        self._remarks.on_events("probability", self._names(output), typical)
        return Probability(*_stacked((probability for probability, _ in found), shape))

    def minimize(
        self, *, output: int | str | None = None, where: str | Sequence[str] | None = None
    ) -> Optimum:
        """The least value over the box, by a global search. Data without bounds has its own range.

        It keeps away from failed runs, and to any linear equation that all rows satisfy, such as shares that
        sum to one. Strongly correlated inputs keep to the band that they lie in. `under` holds some inputs.

        Args:
            output: As for `interactions`.
            where: A condition, or a list of which all must hold, such as "gain >= 60 and w1 + w2 <= 90". It
                has names (in backticks if need be), numbers, labels in quotes, arithmetic, comparisons,
                `and`, `or`, `abs`, `min` and `max`. Outputs count as the model predicts them.

        Returns:
            The point `x`, the `value` there, and its `std`; also `feasible`, and all `outputs` there by name.
            With k outputs to minimise, each has a first axis of k. If no point is feasible, there is a
            warning.

        Raises:
            ValueError: For an unknown output, or a condition that cannot be read or that no inputs meet.
        """
        return self._optimum(output, 1, where)

    def maximize(
        self, *, output: int | str | None = None, where: str | Sequence[str] | None = None
    ) -> Optimum:
        """The greatest value, as `minimize` gives the least.

        Args:
            output: As for `interactions`.
            where: As for `minimize`.

        Returns:
            As for `minimize`.

        Raises:
            ValueError: As for `minimize`.
        """
        return self._optimum(output, -1, where)

    def pareto(
        self, *, minimize: Any = None, maximize: Any = None, where: str | Sequence[str] | None = None
    ) -> Front:
        """The best compromises between two or more outputs. It keeps to what `minimize` does.

        Args:
            minimize: An output's name or index, or a list of them.
            maximize: Likewise.
            where: As for `minimize`.

        Returns:
            The points `x`, of shape (m, n), sorted by the first objective; all outputs' `values` there, of
            shape (m, k); and whether they are `feasible`.

        Raises:
            ValueError: With fewer than two objectives, and as for `minimize`.
        """
        objectives = Objectives.of(*objectives_in(minimize, maximize), self._outputs.labels)
        unit = front_of(allowed := self._allowed(where), objectives)
        unit = unit[np.argsort(self._searched.mean(unit)[:, objectives.columns[0]], kind="stable")]
        self._remark_on("front", objectives.columns, unit, self._search_remarks)
        if not (is_feasible := bool(allowed.is_feasible(unit).all())):
            warn_infeasible("point of the model")
        return Front(self._points(unit), self._searched.mean(unit)).having(feasible=is_feasible)

    def calibrate(self, measured: Any, noise: Any = None) -> BestFit:
        """The inputs at which the outputs match some measurements. Their prior is `bounds`.

        Args:
            measured: In the shape of one result, or a dict by output. NaN is a gap.
            noise: Its standard deviation: a number, one for each value, or a dict by output. By default one
                level is inferred for each named output, of which a whole curve is one.

        Returns:
            The best fit `x`; `samples` of the posterior, of shape (m, n), which allow for the model's own
            error; and the `noise`.

        Raises:
            ValueError: If `measured` or `noise` has another shape or an unknown name.
        """
        stated = None if noise is None else stored_values("noise", noise)
        outputs = self._outputs
        measurements = Measurements.of(
            stored_values("measured", measured), stated, outputs.shape, outputs.names
        )
        best, unit = inferred(ModelPredictor(self._model, measurements))
        self._remark_on("calibration", measurements.columns[:1].tolist(), unit[:: len(unit) // _TYPICAL])
        return best

    def _condition(self, where: Any) -> Condition:
        return parsed(where, self._box, self._outputs.labels)

    def _allowed(self, where: Any) -> Allowed:
        return self._everywhere if where is None else self._allowed_by(self._condition(where))

    @cached_property
    def _everywhere(self) -> Allowed:
        """Its sample has all outputs, and costs more than a search."""
        return self._allowed_by(self._condition(None))

    def _allowed_by(self, condition: Condition) -> Allowed:
        equations = [tie for tie in self._remarks.coverage.ties if tie.is_equation]
        model, ties = self._searched, ties_for(self._searched, self._model.box, equations)
        risk = RiskOf(model, self._risk) if len(model.data.failed) else None
        return Allowed(model, condition, ties, risk)

    def _points(self, unit: Array) -> Array:
        box = self._searched.box
        return np.asarray(np.clip(box.from_unit(unit), *box.limits.T))

    def _remark_on(
        self, answer: str, columns: list[int], unit: Array, remarks: Remarks | None = None
    ) -> None:
        """For one answer that rests on all these outputs, at these points."""
        names = {column: self._outputs.labels[column] for column in columns}
        (remarks or self._remarks).on_events(answer, names, {column: [unit] for column in columns})

    def _optimum(self, output: int | str | None, sign: int, where: Any) -> Optimum:
        names, remarks, answer = (
            self._names(output),
            self._search_remarks,
            "minimum" if sign > 0 else "maximum",
        )
        allowed, shape = self._allowed(where), self._outputs.chosen(output)[1]
        found = {column: OptimumSearch(allowed, column, sign).best() for column in names}
        remarks.on_avoided(answer, [names[column] for column in names if found[column].avoids_failures])
        remarks.on_events(answer, names, {column: [best.unit[None]] for column, best in found.items()})
        unit, chosen = np.array([best.unit for best in found.values()]), (np.arange(len(names)), list(names))
        values, is_feasible = self._searched.mean(unit), allowed.is_feasible(unit)
        if not is_feasible.all():
            warn_infeasible("point of the model")
        fields = zip(self._points(unit), values[chosen], self._searched.std(unit)[chosen], strict=True)
        outputs = {name: y.reshape(shape)[()] for name, y in zip(self._outputs.labels, values.T, strict=True)}
        feasible = is_feasible.reshape(shape) if shape else bool(is_feasible[0])
        return Optimum(*_stacked(fields, shape)).having(feasible=feasible, outputs=outputs)


def _stacked(answers: Iterable[tuple[Any, ...]], shape: tuple[int, ...]) -> list[Any]:
    """Each field of the outputs' `answers`, with their `shape` first."""
    fields = map(np.array, zip(*answers, strict=True))
    return [field.reshape(shape + field.shape[1:])[()] for field in fields]


def tails_of(model: SurrogateAnswers) -> Tails:
    return model._tails


def limits_of(
    above: ArrayLike | None, below: ArrayLike | None, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Those of an event, for each output."""
    lows, highs = _limits("above", above, -math.inf, shape), _limits("below", below, math.inf, shape)
    if not np.all(lows < highs):
        raise ValueError(
            f"above must be less than below, for the chance between them; got {above!r} and {below!r}"
        )
    return lows, highs


def _limits(name: str, given: ArrayLike | None, default: float, shape: tuple[int, ...]) -> Array:
    limits = checks.numbers_of(name, default if given is None else given)
    if np.isnan(limits).any() or limits.shape not in ((), shape):
        raise ValueError(f"{name} must be a number, or one for each output; got {given!r}")
    return np.broadcast_to(limits, shape).ravel()
