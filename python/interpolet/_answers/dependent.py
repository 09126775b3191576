"""Means, variances and main effects where the inputs depend on each other."""

import numpy as np

from .._base.checks import Array
from .._fitting.model import FittedModel
from .._inputs.box import Box
from .._inputs.distributions import REACH, below
from .._inputs.inputs import Fixed, input_of
from .._posterior.points import sobol_points
from .moments import SampledMoments
from .under import ModelUnder

# The points behind each value of a main effect. Half of them mirror the others.
_EFFECT_POINTS = 2048


def moments_in_scores(model: FittedModel) -> SampledMoments:
    """The model as a function of the independent normal scores from which the copula draws.

    Its mean and variance are the model's. Its effects and indices are not.
    """
    from scipy import stats

    box, normal = model.box, input_of("score", "a score", stats.norm())
    assert box.copula is not None
    is_score = np.isin(np.arange(box.dim), box.copula.axes)

    def predict(unit: Array) -> Array:
        drawn = box.drawn(np.where(is_score, below(REACH * (2 * unit - 1)), 0.5))
        return model.mean(np.where(is_score, drawn, unit))

    inputs = (normal if score else item for item, score in zip(box.inputs, is_score, strict=True))
    return SampledMoments(predict, Box.of(inputs, named=False), model.error_estimate)


def held_at(box: Box, axis: int, value: float) -> Box:
    """With one input at a value in the user's units, and the others distributed given that."""
    inputs, item = list(box.inputs), box.inputs[axis]
    inputs[axis] = Fixed(item.name, value, value)
    return Box.of(inputs, box.named, copula=box.copula and box.copula.holding(axis, item, value))


def conditional_means(model: FittedModel, axis: int, values: Array) -> Array:
    """E[y | input = value], with a row for each value and a column for each output."""
    half = sobol_points(model.box.dim, _EFFECT_POINTS // 2)
    probabilities, means = np.r_[half, 1 - half], np.empty((len(values), model.data.outputs))
    for row, value in enumerate(values.tolist()):
        box = held_at(model.box, axis, value)
        means[row] = ModelUnder.of(model, box).mean(box.drawn(probabilities)).mean(axis=0)
    return means
