"""What users ask of a model besides predictions. Everything is under the inputs' distributions."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._answers.moments import SampledMoments
from .._answers.optima import Optimum, OptimumSearch
from .._answers.remarks import Remarks
from .._answers.tails import Probability, Tails
from .._base import checks
from .._base.checks import Array
from .._base.machine import require_memory
from .._fitting.model import FittedModel
from .._inputs.box import Box
from .._posterior.interface import Moments
from .outputs import Outputs


class Sobol(NamedTuple):
    """Sobol indices, of shape (n,), or (k, n) for k outputs, as in SciPy."""

    first_order: Array
    total_order: Array


class SurrogateAnswers:
    """The part of `Surrogate` that integrates or searches its model."""

    _fitted: FittedModel
    _outputs: Outputs
    _box: Box

    @cached_property
    def _risk(self) -> _core.FailureRisk:
        """The model has the runs that this needs."""
        raise NotImplementedError

    @cached_property
    def _uniform_moments(self) -> Moments:
        """For unit coordinates that are uniform, whatever the inputs' distributions."""
        model = self._fitted
        return model.exact_moments() or SampledMoments(model.mean, self._box.evened(), model.error_estimate)

    @cached_property
    def _moments(self) -> Moments:
        model, box = self._fitted, self._box
        return (
            self._uniform_moments if box.is_uniform else SampledMoments(model.mean, box, model.error_estimate)
        )

    @cached_property
    def _tails(self) -> Tails:
        return Tails(self._fitted)

    @cached_property
    def _remarks(self) -> Remarks:
        return Remarks(self._fitted, self._risk)

    def _names(self, output: int | str | None = None) -> dict[int, str]:
        """Those of the chosen outputs, by column."""
        labels = self._outputs.labels
        return {column: labels[column] for column in self._outputs.chosen(output)[0]}

    def mean(self) -> Any:
        """The mean. Ranges count as uniform, and `Log` inputs as log-uniform.

        Like every answer, it takes the inputs as independent, and gives a `DataWarning` if it rests on a
        region without rows, on one where runs fail, or on a moment that may not exist.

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
        box = self._box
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
            MemoryError: As for `variance`.
        """
        self._remarks.on_variance("sensitivity", self._names())
        return Sobol(*(part.reshape(*self._outputs.shape, -1) for part in self._moments.sobol()))

    def interactions(self, *, output: int | str | None = None) -> Array:
        """The second-order Sobol indices: the share of the variance that two inputs explain only together.

        Args:
            output: One output, by name or index; by default all.

        Returns:
            Of shape (n, n) or (k, n, n): symmetric, with zeros on the diagonal.

        Raises:
            ValueError: For an unknown output.
        """
        (columns, shape), dim = self._outputs.chosen(output), self._box.dim
        require_memory(40 * dim**2 * self._outputs.count, f"the interactions of {dim:,} inputs")
        self._remarks.on_variance("sensitivity", self._names(output))
        return self._moments.interactions()[columns].reshape(*shape, dim, dim)

    def effect(self, input: int | str, at: ArrayLike, *, output: int | str | None = None) -> Any:
        """The main effect of an input: the mean with that input held at some values.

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
        self._remarks.on_effect(axis, item.unit(x.ravel()), self._names(output))
        return self._moments.effect(axis, item.unit(x.ravel()))[:, columns].reshape(x.shape + shape)[()]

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
                found = OptimumSearch(self._fitted).best(column, -1 if level else 1)
                return found.optimum.value, found.unit[None]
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
    ) -> Probability:
        """The probability that the output, without noise, lies above one value, below one, or between two.

        Args:
            above: A number, or one for each output.
            below: Likewise.
            output: As for `interactions`.

        Returns:
            Its `value`, and a 95% interval from `low` to `high` that covers the model's own error as well as
            sampling. Each is a scalar, or (k,) for k outputs.

        Raises:
            ValueError: Without a limit, if `above` is not less than `below`, or for an unknown output.
        """
        if above is None and below is None:
            raise ValueError("probability needs above, below or both")
        columns, shape = self._outputs.chosen(output)
        lows, highs = _limits("above", above, -math.inf, shape), _limits("below", below, math.inf, shape)
        if not np.all(lows < highs):
            raise ValueError(
                f"above must be less than below, for the chance between them; got {above!r} and {below!r}"
            )
        found = list(map(self._tails.probability, lows.tolist(), highs.tolist(), columns))
        events = {column: [points] for column, (_, points) in zip(columns, found, strict=True)}
        self._remarks.on_events("probability", self._names(output), events)
        return Probability(*_stacked((probability for probability, _ in found), shape))

    def minimize(self, *, output: int | str | None = None) -> Optimum:
        """The least value over the box, by a global search. Data without bounds has its own range.

        It keeps away from failed runs, and to any linear equation that all rows satisfy, such as shares that
        sum to one.

        Args:
            output: As for `interactions`.

        Returns:
            The point `x`, the `value` there, and its `std`. With k outputs, each has a first axis of k.

        Raises:
            ValueError: For an unknown output.
        """
        return self._optimum(output, 1)

    def maximize(self, *, output: int | str | None = None) -> Optimum:
        """The greatest value, as `minimize` gives the least.

        Args:
            output: As for `interactions`.

        Returns:
            As for `minimize`.

        Raises:
            ValueError: For an unknown output.
        """
        return self._optimum(output, -1)

    def _optimum(self, output: int | str | None, sign: int) -> Optimum:
        names, remarks, answer = self._names(output), self._remarks, "minimum" if sign > 0 else "maximum"
        equations = [tie for tie in remarks.coverage.ties if tie.is_equation]
        search = OptimumSearch(self._fitted, equations, self._risk if len(self._fitted.data.failed) else None)
        found = {column: search.best(column, sign) for column in names}
        remarks.on_avoided(answer, [names[column] for column in names if found[column].avoids_failures])
        remarks.on_events(answer, names, {column: [best.unit[None]] for column, best in found.items()})
        return Optimum(*_stacked((best.optimum for best in found.values()), self._outputs.chosen(output)[1]))


def _stacked(answers: Iterable[tuple[Any, ...]], shape: tuple[int, ...]) -> list[Any]:
    """Each field of the outputs' `answers`, with their `shape` first."""
    fields = map(np.array, zip(*answers, strict=True))
    return [field.reshape(shape + field.shape[1:])[()] for field in fields]


def tails_of(model: SurrogateAnswers) -> Tails:
    return model._tails


def _limits(name: str, given: ArrayLike | None, default: float, shape: tuple[int, ...]) -> Array:
    limits = checks.numbers_of(name, default if given is None else given)
    if np.isnan(limits).any() or limits.shape not in ((), shape):
        raise ValueError(f"{name} must be a number, or one for each output; got {given!r}")
    return np.broadcast_to(limits, shape).ravel()
