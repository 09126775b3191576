"""What an answer rests on that the runs cannot vouch for: places without rows, failed runs, and far tails."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._base.checks import Array, Mask
from .._errors import DataWarning, warn
from .._fitting.model import FittedModel
from .._posterior.observations import spread_of
from .._posterior.points import box_points
from .coverage import Coverage, Tie
from .dependent import held_at
from .existence import unseen_shares
from .under import ModelUnder, inward

# The points at which a region's part in an answer is measured: enough for a share to within 0.03.
_POINTS = 512
# For an effect among dependent inputs, they are drawn at this many of its values.
_VALUES = 16
# An answer rests on a region that holds this share of it; a mean, on one that moves it by this many spreads.
_MUCH = 0.25
# A run is likelier to fail than to work above this risk.
_FAILS = 0.5
# The tails beyond the limits may hold this share of a moment.
_UNSEEN = 0.05
# The most names in a message.
_NAMED = 5

USE_SAMPLE = "model.under(ip.Sample(rows))"
_USE_ROWS = "evaluate the model at model.runs.points"


class AnswerWarning(DataWarning):
    """Its arguments are the answer, the names of its outputs, and what it rests on."""

    def __str__(self) -> str:
        answer, outputs, reason = self.args
        return f"the {answer} of {listed(outputs)} rests on {reason}"


def listed(names: Sequence[str], most: int = _NAMED) -> str:
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


class _Sample(NamedTuple):
    """Unit coordinates, with all outputs and their error bars there."""

    unit: Array
    values: Array
    std: Array


# Whether an answer rests on a region, from an output's values and error bars, and which points lie in it.
_Rests: TypeAlias = Callable[[Array, Array, Mask], bool]


class Remarks:
    """Each method warns once for each reason. It takes the `outputs` that were asked for, by column."""

    def __init__(self, model: FittedModel, risk: _core.FailureRisk) -> None:
        self._model, self._box, self._risk = model, model.box, risk
        self.coverage = Coverage(model)
        self._has_regions = (
            self.coverage.may_have_gaps or len(model.data.failed) > 0 or isinstance(model, ModelUnder)
        )
        self._remedy = "for inputs like the rows, " + (
            _USE_ROWS if self._box.is_sampled else f"take {USE_SAMPLE}, or {_USE_ROWS}"
        )

    def on_mean(self, answer: str, outputs: dict[int, str]) -> None:
        self._on_tails(answer, outputs, 1)
        if self._has_regions:
            self._on_regions(answer, outputs, lambda _: [self._whole], _moves_the_mean)

    def on_variance(self, answer: str, outputs: dict[int, str]) -> None:
        self._on_tails(answer, outputs, 2)
        if self._has_regions:
            self._on_regions(answer, outputs, lambda _: [self._whole], _holds_the_variance)

    def on_integral(self, outputs: dict[int, str]) -> None:
        if self._has_regions:
            even = self._sample(self._model, box_points(self._box.evened(), _POINTS))
            self._on_regions("integral", outputs, lambda _: [even], _moves_the_mean)

    def on_effect(self, axis: int, at: Array, outputs: dict[int, str]) -> None:
        """With one input held at each of the unit coordinates `at`."""
        self._on_tails("main effect", outputs, 1, held=axis)
        if self._has_regions and len(at):
            unit = self._whole.unit.copy()
            unit[:, axis] = np.random.default_rng(0).choice(at, _POINTS)
            if self._box.is_dependent:
                values = unit[:_VALUES, axis]
                given = (held_at(self._box, axis, x) for x in self._box.along(axis, values).tolist())
                unit = np.concatenate([box_points(box, _POINTS // _VALUES) for box in given])
                unit[:, axis] = np.repeat(values, _POINTS // _VALUES)
            sample = self._sample(self._model, unit)
            self._on_regions("main effect", outputs, lambda _: [sample], _holds_the_points)

    def on_events(self, answer: str, outputs: dict[int, str], events: dict[int, list[Array]]) -> None:
        """Each output has some `events`, each as equally likely points. An optimum is an event of one."""

        def samples(output: int) -> Iterator[_Sample]:
            model = self._model.for_output(output)
            return (self._sample(model, points) for points in events[output] if len(points))

        if self._has_regions:
            self._on_regions(answer, outputs, samples, _holds_the_points)

    def on_avoided(self, answer: str, names: list[str]) -> None:
        """For optima that had to keep away from failed runs."""
        reason = (
            "the edge of the runs that worked: the model is better still among those that failed "
            "(model.failed), and the search kept away from them; refine adds runs, to place that edge"
        )
        if names:
            warn(AnswerWarning(answer, names, reason))

    @cached_property
    def _whole(self) -> _Sample:
        return self._sample(self._model, box_points(self._box, _POINTS))

    def _sample(self, model: FittedModel, unit: Array) -> _Sample:
        values = model.mean(unit)
        return _Sample(
            unit, values, model.std(unit) if self.coverage.may_have_gaps else np.zeros_like(values)
        )

    def _on_regions(
        self, answer: str, outputs: dict[int, str], samples: Callable[[int], Iterable[_Sample]], rests: _Rests
    ) -> None:
        """An output gets the first reason that holds on any of its `samples`."""
        names: dict[str, list[str]] = {}
        varying = {output for group in self._model.groups for output in group.outputs}
        for output in sorted(varying & outputs.keys()):
            reasons = (
                reason
                for unit, values, std in samples(output)
                for reason, is_inside in self._regions(unit, std[:, output], output)
                if is_inside.any() and rests(values[:, output], std[:, output], is_inside)
            )
            if reason := next(reasons, None):
                names.setdefault(reason, []).append(outputs[output])
        for reason, affected in names.items():
            warn(AnswerWarning(answer, affected, reason))

    def _regions(self, unit: Array, std: Array, output: int) -> Iterator[tuple[str, Mask]]:
        """Each as a reason, and which points lie in it."""
        if isinstance(self._model, ModelUnder):
            reason = (
                "a region beyond the model's limits, where it is continued along its slope: the inputs reach "
                "farther than its runs; narrow them, or fit with them as bounds"
            )
            yield reason, np.asarray(self._model.is_beyond(unit).any(axis=1))
        unit = inward(self._model, unit)
        if failed := len(self._model.data.failed):
            reason = (
                f"a region where runs fail ({failed:,} did, see model.failed): the model's own prediction "
                "stands in there; model.risk says where, and narrower bounds leave it out"
            )
            yield reason, self._risk.probability(unit) > _FAILS
        is_beyond = np.zeros(len(unit), bool)
        for tie in self.coverage.ties:
            is_beyond |= tie.is_broken(unit)
        if is_beyond.any():
            yield self._beyond(self.coverage.ties), is_beyond
        cause = (
            "the inputs' distribution reaches where the rows do not;"
            if self._box.is_dependent
            else "the inputs are taken to fill their bounds, and the rows do not;"
        )
        reason = f"a region without rows, where the model is unsure: {cause} {self._remedy}"
        yield reason, is_beyond | self.coverage.in_holes(unit, std, output)

    def _beyond(self, ties: list[Tie]) -> str:
        names = [self._box.names[axis] for axis in sorted({axis for tie in ties for axis in tie.axes})]
        taken = "to vary more freely" if self._box.is_dependent else "as independent within their bounds"
        return (
            f"a region without rows: {listed(names)} depend on each other in the data, but are taken "
            f"{taken}, so the model extrapolates; {self._remedy}"
        )

    @cached_property
    def _unseen(self) -> Array:
        return unseen_shares(self._model)

    def _on_tails(self, answer: str, outputs: dict[int, str], power: int, held: int | None = None) -> None:
        if self._box.is_uniform:
            return
        is_unseen = self._unseen[power - 1, list(outputs)] > _UNSEEN
        if held is not None:
            is_unseen[:, held] = False
        if is_unseen.any():
            inputs = [self._box.names[axis] for axis in np.flatnonzero(is_unseen.any(axis=0))]
            names = [name for name, row in zip(outputs.values(), is_unseen, strict=True) if row.any()]
            reason = (
                f"a moment that may not exist: much of it lies in the tails of {listed(inputs)} beyond the "
                "model's limits, which are left out; use quantile, or a truncated distribution in bounds"
            )
            warn(AnswerWarning(answer, names, reason))


def _holds_the_points(values: Array, std: Array, is_inside: Mask) -> bool:
    return bool(is_inside.mean() > _MUCH)


def _moves_the_mean(values: Array, std: Array, is_inside: Mask) -> bool:
    """By what the model predicts there, or by its error bars. Too few points elsewhere have no spread."""
    rest = values[~is_inside]
    if len(rest) < _MUCH * len(values):
        return True
    shift = abs(values.mean() - rest.mean()) + np.mean(std * is_inside)
    return bool(shift > _MUCH * spread_of(rest[:, None]))


def _holds_the_variance(values: Array, std: Array, is_inside: Mask) -> bool:
    squares = ((values - values.mean()) / (np.ptp(values) or 1)) ** 2
    return _holds_the_points(values, std, is_inside) or bool(squares @ is_inside > _MUCH * squares.sum())
