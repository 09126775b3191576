"""The same inputs with other ranges, distributions or dependence."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .bounds import HeldLabel, renamed
from .box import Box
from .copula import Copula, Levels
from .inputs import Flag, Input, Labelled, Whole, input_of
from .joint import Parts, is_joint, parts_of
from .kinds import Choice


def changes_in(name: str, given: Any, box: Box) -> Parts:
    """The inputs that `given` has, by their names in `box`. Without names of their own, they are all."""
    if isinstance(given, Mapping):
        return Parts([input_of(key, f"{name}[{key!r}]", entry) for key, entry in given.items()], True, None)
    inputs, named, copula = parts = parts_of(name, given)
    if named and is_joint(given) and (box.named or {item.name for item in inputs} <= set(box.names)):
        # Measured parts often come with more columns than the inputs.
        kept = [axis for axis, item in enumerate(inputs) if item.name in box.names]
        if copula and copula.size and set(box.varying) <= {item.name for item in inputs}:
            moved = copula.moved({axis: place for place, axis in enumerate(kept)})
            return Parts([inputs[axis] for axis in kept], True, moved)
        return parts
    if len(inputs) != box.dim:
        raise ValueError(f"{name} must be a dict, or have all {box.dim} inputs; got {len(inputs)}")
    return Parts(renamed(inputs, box.names), False, copula)


def restated(box: Box, changes: Parts, adapt: Callable[[Input, Input], Input], *, as_joint: bool) -> Box:
    """With each changed input as `adapt(old, new)` has it.

    Changes that come `as_joint` bring their own dependence. Otherwise an input keeps its ranks among the
    others, and if it is held at a value, they follow their distribution given that.
    """
    inputs, copula = list(box.inputs), box.copula
    axes = [box.names.index(item.name) for item in changes.inputs]
    for axis, new in zip(axes, changes.inputs, strict=True):
        inputs[axis] = item = adapt(old := box.inputs[axis], new)
        if copula and not as_joint and item != old:
            copula = copula.holding(axis, old, item.low) if item.is_fixed else copula.releasing(axis)
    if as_joint:
        copula = _joined(box, changes, axes, inputs)
    return Box.of(inputs, box.named, box.margin, copula)


def _joined(box: Box, changes: Parts, axes: list[int], inputs: list[Input]) -> Copula | None:
    if box.copula and (left := [box.names[axis] for axis in box.copula.free if axis not in axes]):
        if changes.copula is None and set(axes).isdisjoint(box.copula.axes):
            return box.copula
        raise ValueError(
            f"the new inputs leave out {left}, whose dependence on the others would be lost; give all of "
            f"{[box.names[axis] for axis in box.copula.free]}, or change single inputs with a dict"
        )
    if changes.copula is None:
        return None
    levels = dict(changes.copula.levels)
    for place, (values, shares) in changes.copula.levels.items():
        if (item := inputs[axes[place]]).labels:
            indices = item.numbers(item.name, changes.inputs[place].shown(np.array(values)))
            levels[place] = Levels(tuple(indices.tolist()), shares)
    return dataclasses.replace(changes.copula, levels=levels).moved(dict(enumerate(axes)))


def keeping_clock(old: Input, new: Input) -> Input:
    """Runs hold times as days on the old clock."""
    if old.clock == new.clock:
        return new
    if old.clock is None or new.clock is None or old.clock.kind is not new.clock.kind:
        raise ValueError(f"{old.name} is {old}, and cannot become {new}, which is another kind of value")
    low, high = old.clock.days(new.clock.times(np.array([new.low, new.high]))).tolist()
    return dataclasses.replace(old, low=low, high=high)


def assumed_under(model: Box, assumed: Box, given: Any) -> Box:
    """What a model with the box `model`, whose answers have `assumed` so far, assumes under `given`."""
    if isinstance(given, Mapping):
        # A label alone holds a choice.
        labelled = {item.name for item in model.inputs if item.labels}
        given = {
            name: Choice([entry]) if name in labelled and isinstance(entry, str | int | float) else entry
            for name, entry in given.items()
        }
    elif hasattr(given, "columns") or isinstance(given, str):
        raise TypeError(
            "inputs must be a Joint, a Sample or a dict; for a table of parts, pass ip.Sample(rows)"
        )
    changes = changes_in("inputs", given, model)
    if unknown := [item.name for item in changes.inputs if item.name not in model.names]:
        raise ValueError(f"the model has no input {unknown[0]!r}; it has {list(model.names)}")
    levels = changes.copula.levels if changes.copula else {}
    values = {changes.inputs[axis].name: np.array(each.values) for axis, each in levels.items()}

    def adapt(old: Input, new: Input) -> Input:
        return _for_model(model.inputs[model.names.index(old.name)], new, values.get(old.name))

    box = restated(assumed, changes, adapt, as_joint=is_joint(given))
    return Box.of(box.inputs, box.named, copula=box.copula)


def _for_model(old: Input, new: Input, values: Any) -> Input:
    """`new` in the numbers of the model's input `old`. A sample's discrete column has these `values`."""
    if isinstance(old, Labelled):
        if values is None and not (new.labels or new.is_fixed):
            raise ValueError(f"{old.name} is {old}, and cannot become {new}")
        indices = old.numbers(
            old.name, new.shown(np.arange(new.count) + new.low if values is None else values)
        )
        if values is None and 1 < len(indices) < old.count:
            raise ValueError(
                f"{old.name} is {old}, and takes all of those or one; for other shares pass a Sample"
            )
        if (wrong := indices[old.refuses(indices)]).size:
            raise ValueError(old.objection(float(wrong[0])))
        return HeldLabel.at(old, float(indices[0])) if len(indices) == 1 else old
    if new.labels:
        raise ValueError(f"{old.name} is {old}, and cannot become a choice")
    new = keeping_clock(old, new)
    if not isinstance(old, Whole) or isinstance(new, Whole):
        return new
    if new.is_fixed and not isinstance(old, Flag) and new.low % 1:
        raise ValueError(f"{new.low!r} is no whole number, as {old.name} must be")
    if type(new) is Input and not new.log and values is None and math.ceil(new.low) <= math.floor(new.high):
        return Whole(old.name, float(math.ceil(new.low)), float(math.floor(new.high)))
    return new
