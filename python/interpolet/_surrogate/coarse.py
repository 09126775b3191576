"""From the user's `coarse` to what engines take."""

import dataclasses
import io
from typing import Any

import numpy as np

from .._errors import DataWarning, warn
from .._inputs.box import Box
from .._inspection.remarks import listed
from .._kernels.kernels import callables_in
from .._posterior.coarse import Coarse
from . import storage
from .model import Surrogate, contents_of
from .outputs import Outputs
from .storage import Contents

# The most coarse models that may lie one within another. src/model/saved.rs has the same limit.
_MOST_NESTED = 8


@dataclasses.dataclass(frozen=True)
class CoarseModel:
    """The user's, and its model file."""

    contents: Contents
    content: bytes

    @classmethod
    def of(cls, model: Any) -> "CoarseModel":
        if not isinstance(model, Surrogate):
            raise TypeError(
                f"coarse must be a Surrogate, got {type(model).__name__}; fit the cheaper solver first"
            )
        contents = contents_of(model)
        if any(map(callables_in, contents.fitted.kernels)):
            raise ValueError("coarse has a callable kernel, which could not be saved with the fine model")
        if contents.fitted.data.coarse and contents.fitted.data.coarse.depth >= _MOST_NESTED:
            raise ValueError(f"coarse has too many coarse models of its own; {_MOST_NESTED} in all may nest")
        storage.write(file := io.BytesIO(), contents._replace(record=None), with_predictor=True)
        return cls(contents, file.getvalue())

    @classmethod
    def read(cls, content: bytes, name: str) -> "CoarseModel":
        return cls(storage.read(io.BytesIO(content), f"the coarse model of {name}", None), content)

    @property
    def box(self) -> Box:
        return self.contents.fitted.box

    def check_inputs(self, box: Box) -> None:
        """They must be the same, in the same order. Their ranges may differ."""
        own = self.box
        if own.dim != box.dim or (own.named and box.named and own.names != box.names):
            raise ValueError(
                f"coarse must have the same inputs in the same order: {listed(box.names)}; "
                f"it has {listed(own.names)}"
            )
        for item, other in zip(box.inputs, own.inputs, strict=True):
            if item.labels != other.labels or item.clock != other.clock:
                raise ValueError(
                    f"coarse must have the same kind of input {item.name}, {item}; it has {other}"
                )

    def warn_of_ranges(self, box: Box) -> None:
        ranges = np.array([(item.low, item.high) for item in box.inputs])
        is_short = (ranges[:, 0] < self.box.limits[:, 0]) | (ranges[:, 1] > self.box.limits[:, 1])
        if names := [repr(box.names[axis]) for axis in np.flatnonzero(is_short)]:
            what = f"the coarse model does not cover the range of {listed(names)}"
            warn(DataWarning(f"{what}, and counts as constant beyond its own; fit it with these bounds"))

    def columns(self, outputs: Outputs) -> list[int]:
        """Its output for each of these: by name, if both have names."""
        own = self.contents.outputs
        if own.names and outputs.names and (own.count > 1 or outputs.count > 1):
            if missing := [name for name in outputs.names if name not in own.names]:
                raise ValueError(f"coarse lacks the output {missing[0]!r}; it has {listed(own.names)}")
            return [own.names.index(name) for name in outputs.names]
        if own.count != outputs.count:
            raise ValueError(
                f"coarse has {own.count} output(s), and the fine runs {outputs.count}; "
                "name the outputs of both, so that they can be matched"
            )
        return list(range(own.count))

    def on(self, box: Box, outputs: Outputs) -> Coarse:
        return storage.coarse_on(box, self.contents.fitted, self.columns(outputs), self.content)
