"""The map from a model's columns to the user's outputs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks, labels
from .._base.checks import Array


@dataclass(frozen=True)
class Outputs:
    """The `shape` of one point's result; and the outputs' `names`, if they have any."""

    shape: tuple[int, ...]
    names: tuple[str, ...] | None = None

    def named(self, names: Iterable[str] | None) -> "Outputs":
        """One text is one name."""
        if names is None:
            return Outputs(self.shape)
        checked = (names,) if isinstance(names, str) else tuple(map(str, names))
        if len(checked) != self.count:
            raise ValueError(f"output_names must be {self.count} name(s), one for each output; got {names!r}")
        return Outputs(self.shape, checked)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or else y, or y0, y1 and so on."""
        return labels.default_names(self.names, self.shape)

    def chosen(self, output: int | str | None) -> tuple[list[int], tuple[int, ...]]:
        """The columns of one output, or of all; and the shape of one number for each."""
        if output is None:
            return list(range(self.count)), self.shape
        return [checks.index_of("output", output, self.labels)], ()

    def shaped(self, columns: Array) -> Any:
        """A copy of one number for each output; a scalar if there is one."""
        return np.array(columns).reshape(self.shape)[()]
