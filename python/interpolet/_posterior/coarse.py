"""The model of a cheaper solver, as engines and designs see it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.checks import Array
from .._expansion.forms import Expansion
from .._expansion.place import Place
from .transforms import Transform


@dataclass(frozen=True)
class Coarse:
    """It predicts on the fine model's unit cube.

    Attributes:
        expansion: That of its own outputs, at a place in the fine model's box.
        transforms: Those of its own outputs.
        outputs: For each fine output, the one of its own that stands for it.
        content: Its model file.
        depth: One more than that of its own coarse model.
    """

    core: _core.Posterior
    expansion: Callable[[Place], Expansion]
    transforms: tuple[Transform, ...]
    outputs: tuple[int, ...]
    content: bytes
    depth: int = 1

    def mean(self, unit: Array) -> Array:
        """With a column for each fine output."""
        return self._chosen(self.core.mean(np.ascontiguousarray(unit)))

    def std(self, unit: Array) -> Array:
        return self._chosen(self.core.std(np.ascontiguousarray(unit)))

    def _chosen(self, answers: Array) -> Array:
        return answers.reshape(-1, len(self.transforms))[:, self.outputs]

    def keeps_sign(self, output: int) -> bool:
        """Whether it surely does so everywhere, for this fine output."""
        return self.transforms[self.outputs[output]] is not Transform.IDENTITY
