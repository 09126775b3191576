"""The answers to users' questions. Each unpacks as its first fields, and has any others as attributes."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from .._base.checks import Array
from .._errors import DataWarning, warn


class Answer:
    """What all of them share."""

    _make_model: Callable[[], Any] | None = None

    @cached_property
    def model(self) -> Any:
        """Of a simulator or a study, a `Surrogate` of all the runs, fitted on first use. Else `None`."""
        return self._make_model and self._make_model()

    def having(self, **attributes: Any) -> Self:
        """For our own use: it sets more attributes."""
        vars(self).update(attributes)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_make_model"} | {
            "model": self.model
        }


def warn_infeasible(what: str) -> None:
    done = "so the result is the one that comes closest, and its `feasible` is false"
    warn(
        DataWarning(
            f"no {what} meets the conditions, {done}; relax where, widen the bounds, or make more runs"
        )
    )


def with_model(answer: Answer, make: Callable[[], Any]) -> Answer:
    return answer.having(_make_model=make)


class _Optimum(NamedTuple):
    x: Array
    value: float
    std: float


class Optimum(Answer, _Optimum):
    """The best point `x` in the user's units, the `value` there, and that value's error bar `std`.

    For a choice, `x` holds the label's index, as every array does, even if the labels are numbers.

    Attributes:
        feasible: Whether it meets the conditions. If not, it is the point that comes closest.
        outputs: Every output there, by name.
    """

    feasible: Any = True
    outputs: Mapping[str, Any] = MappingProxyType({})


class _Probability(NamedTuple):
    value: float
    low: float
    high: float


class Probability(Answer, _Probability):
    """A `value`, with a 95% interval from `low` to `high` for the model's error as well as sampling."""


class _Front(NamedTuple):
    x: Array
    values: Array


class Front(Answer, _Front):
    """Points `x` that no other beats in every objective, sorted by the first; and all outputs' `values`.

    Attributes:
        feasible: Whether they meet the conditions. If not, there is one point, which comes closest.
    """

    feasible: bool = True


class _BestFit(NamedTuple):
    x: Array
    samples: Array
    noise: Any


class BestFit(Answer, _BestFit):
    """The likeliest parameters `x`, `samples` of their posterior, and the measurements' `noise`.

    The noise is one standard deviation; or, if the outputs have several names, an array of one for each.
    """
