"""The runs that a page carries, and what they say of the places where no model should be trusted."""

from typing import Any, NamedTuple

import numpy as np

from ..._answers.coverage import Coverage
from ..._base.checks import Array, Indices
from ..._surrogate.model import Surrogate, contents_of
from .packing import packed

_MOST_RUNS = 5000
_FEWEST_RUNS = 100  # however many outputs each has
_MOST_NUMBERS = 300_000  # in their points and values


class CarriedRuns(NamedTuple):
    """All runs, or a random share of very many.

    Attributes:
        points: In the user's units: first those that worked, then those that failed.
        values: Of those that worked, a column an output.
        total: How many the model has, the failed ones included.
        covered: The least and the greatest unit coordinate of any run that worked, of shape (n, 2).
    """

    points: Array
    values: Array
    total: int
    covered: Array

    @classmethod
    def of(cls, model: Surrogate) -> "CarriedRuns":
        contents, failed = contents_of(model), model.failed
        points, values = model.runs
        values = values.reshape(len(points), -1)
        has_result = ~np.isnan(values).all(axis=1)
        points, values = points[has_result], values[has_result]
        most = int(np.clip(_MOST_NUMBERS // (points.shape[1] + values.shape[1]), _FEWEST_RUNS, _MOST_RUNS))
        # Both kinds are thinned alike, so that the risk of failing keeps its meaning.
        share = most / (len(points) + len(failed))
        rows, ends = _some(len(points), share), np.array([points.min(axis=0), points.max(axis=0)])
        return cls(
            points=np.r_[points[rows], failed[_some(len(failed), share)]],
            values=values[rows],
            total=len(points) + len(failed),
            covered=contents.fitted.box.to_unit(ends).T,
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "points": packed(self.points),
            "values": packed(self.values),
            "worked": len(self.values),
            "total": self.total,
            "covered": self.covered.tolist(),
        }


def _some(count: int, share: float) -> Indices:
    return np.sort(np.random.default_rng(0).permutation(count)[: int(np.ceil(share * count))])


def ties_of(model: Surrogate) -> list[dict[str, Any]]:
    """The combinations of inputs that all rows keep to, each with the limits beyond which it is broken."""
    return [
        {
            "axes": tie.axes,
            "weights": tie.weights.tolist(),
            "curvature": None if tie.curvature is None else tie.curvature.tolist(),
            "limits": tie.limits(),
        }
        for tie in Coverage(contents_of(model).fitted).ties
    ]
