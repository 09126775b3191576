"""A list or a dict of ranges, as inputs."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._base import checks
from .inputs import Input, Labelled, input_from_json, input_of
from .kinds import Choice

# An entry is a pair, a `Log`, an `Integer`, a `Choice`, a number, a time, or one of SciPy's distributions,
# which have no common type.
Range: TypeAlias = Any
Ranges: TypeAlias = Iterable[Range] | Mapping[str, Range]


def inputs_in(name: str, bounds: object) -> tuple[list[Input], bool]:
    """With whether they have names. Errors call the argument `name`."""
    if isinstance(bounds, str | bytes | set) or not isinstance(bounds, Iterable):
        raise TypeError(f"{name} must be a list of (low, high) or a dict of them, got {bounds!r}")
    named = isinstance(bounds, Mapping)
    items: dict[Any, Any] = dict(bounds.items() if isinstance(bounds, Mapping) else enumerate(bounds))
    if named and (invalid := [key for key in items if not (isinstance(key, str) and key)]):
        raise TypeError(f"the names in {name} must be non-empty strings, got {invalid[0]!r}")
    if len(items) > 1 and all(isinstance(entry, numbers.Real) for entry in items.values()):
        raise ValueError(f"{name} must have a pair (low, high) or another range among them, got {bounds!r}")
    inputs = [
        input_of(key if named else f"x{key}", f"{name}[{key!r}]", entry) for key, entry in items.items()
    ]
    return inputs, named


def ranges_of(inputs: Sequence[Input], named: bool) -> list[Range] | dict[str, Range]:
    """The inverse of `inputs_in`."""
    return {item.name: item.given for item in inputs} if named else [item.given for item in inputs]


@dataclass(frozen=True, kw_only=True)
class HeldLabel(Labelled):
    """A choice that is held at one label, which keeps its index."""

    @classmethod
    def at(cls, item: Labelled, index: float) -> "HeldLabel":
        return cls(item.name, index, index, choice=item.choice)

    @property
    def given(self) -> Choice:
        return Choice([self.labels[int(self.low)]])

    def __str__(self) -> str:
        return f"fixed at {self.labels[int(self.low)]}"


def stored_input(stored: list[Any]) -> Input:
    item = input_from_json(stored)
    if isinstance(item, Labelled) and item.count > 1 and stored[1] == stored[2]:
        return HeldLabel.at(item, float(checks.whole("a label's index", int(stored[1]), 0, int(item.high))))
    return item


def renamed(inputs: Sequence[Input], names: Sequence[str]) -> list[Input]:
    return [dataclasses.replace(item, name=name) for item, name in zip(inputs, names, strict=True)]
