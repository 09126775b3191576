"""A model that answers only to the digits that a report shows."""

from functools import cached_property

import numpy as np

from .._answers.moments import SampledMoments
from .._answers.tails import RoughTails, Tails
from .._posterior.interface import Moments
from .._surrogate.model import Surrogate, contents_of

# Moments are sampled as for a model whose error is at least this share of its spread.
_LEAST_ERROR = 0.05


class RoughSurrogate(Surrogate):
    """The same predictions, with moments and indices to about a thousandth, and quantiles from one sample.

    Sampling otherwise keeps up with the model's own accuracy, which can take a million predictions.
    """

    def __init__(self, model: Surrogate) -> None:
        self._hold(contents_of(model))

    @cached_property
    def _tails(self) -> Tails:
        return RoughTails(self._model)

    @cached_property
    def _moments(self) -> Moments:
        model = self._model
        if model.box.is_dependent or (self._under is None and model.box.is_uniform and model.exact_moments()):
            return super()._moments
        errors = np.maximum(model.error_estimate, _LEAST_ERROR * self._tails.plain.values.std(axis=0))
        return SampledMoments(model.mean, model.box, errors)
