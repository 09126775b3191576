"""What every writer reads: a model's expansion, checked against the model, with its limits and names."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._base.checks import Array, Mask
from .._expansion.forms import INPUT, Expansion, size_of
from .._expansion.formulas import variables
from .._expansion.place import Place
from .._expansion.size import require_size
from .._fitting.model import FittedModel
from .._inputs.box import Box
from .._inputs.inputs import CLEAR_STEPS, Flag, Whole
from .._posterior.observations import rms
from .._posterior.points import box_points
from .._surrogate.model import Surrogate, contents_of
from .._surrogate.outputs import Outputs
from .plain import PlainForms, as_steps, cost_of
from .runtimes import arrays

# The points at which the expansion is compared with the model.
_PROBES = 64
# They must agree to this share of each output's spread,
_AGREEMENT = 1e-6
# or to this share of the model's error. An ill-conditioned sum is itself only as good as its rounding.
_SHARE_OF_ERROR = 0.1
# And no better than this share of the values themselves.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Exported:
    box: Box
    outputs: Outputs
    expansion: Expansion

    @classmethod
    def of(cls, model: Surrogate) -> Self:
        """It raises `ValueError` with the cause, if the model cannot be exported."""
        contents = contents_of(model)
        box = contents.fitted.box
        expansion = contents.fitted.expansion(Place.of(box, variables(INPUT, box.dim)))
        require_size(size_of(expansion))
        exported = cls(box, contents.outputs, expansion)
        _check(exported, contents.fitted)
        return exported

    @cached_property
    def limits(self) -> Array:
        """The least values and the greatest, as rows. They allow for rounding, as the model does."""
        low, high = self.box.limits.T
        is_log = np.array([item.log for item in self.box.inputs])
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.array([low, high]) * (1 + np.abs(np.log([low, high])))
        slack = CLEAR_STEPS * np.finfo(float).eps * np.where(is_log, relative, np.maximum(-low, high))
        return np.array([low - slack[0], high + slack[1]])

    @cached_property
    def is_whole(self) -> Mask:
        return np.array([isinstance(item, Whole) and not isinstance(item, Flag) for item in self.box.inputs])

    @cached_property
    def start(self) -> Array:
        """Each input's median."""
        return np.asarray(self.box.from_unit(self.box.quantiles(np.full((1, self.box.dim), 0.5)))[0])

    def as_plain(self, forms: PlainForms) -> dict[str, Any]:
        return {
            "limits": self.limits,
            "is_whole": self.is_whole,
            "start": self.start,
            "shape": self.outputs.shape,
            "outputs": self.outputs.count,
            "cost": cost_of(self.expansion),
            "expansion": forms.of(self.expansion),
        }


def _check(exported: Exported, fitted: FittedModel) -> None:
    points = exported.box.from_unit(box_points(exported.box, _PROBES))
    expected = fitted.mean(exported.box.to_unit(points))
    actual = arrays.evaluate(exported.as_plain(PlainForms(as_steps)), points).reshape(expected.shape)
    errors, spreads = np.abs(actual - expected).max(axis=0), rms(expected - expected.mean(axis=0))
    allowed = _AGREEMENT * spreads + _ROUNDING * np.abs(expected).max(axis=0)
    if np.all(errors <= allowed):
        return
    for output in np.flatnonzero(~(errors <= np.maximum(allowed, _SHARE_OF_ERROR * fitted.error_estimate))):
        raise ValueError(
            f"the model cannot be exported, since rounding would move {exported.outputs.labels[output]} by "
            f"{errors[output]:.1e}; fit it with a smaller nu or length scale, or with no kernel"
        )
