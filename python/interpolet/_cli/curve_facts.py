"""What a model says of an output that is a curve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._answers.under import ModelUnder
from .._base.checks import Array
from .._base.curves import Curve
from .._posterior.points import sobol_points
from .._surrogate.model import Surrogate, contents_of
from .sensitivity import indices_of
from .wording import percent

# Those of a curve's band.
BAND = (0.05, 0.5, 0.95)
_SAMPLE = 2048  # the points from which it is taken
_SHOWN = 5  # the places that text lists


def facts_of(model: Surrogate, curves: dict[str, Curve], axis: str) -> dict[str, dict[str, Any]]:
    """By curve. A list has a number for each place; any other number is over the whole curve."""
    if not curves:
        return {}
    box = contents_of(model).assumed
    errors, noise, means, variances = map(
        np.ravel, (model.error_estimate, model.noise, model.mean(), model.variance())
    )
    by_key = indices_of(model)
    fitted = contents_of(model).fitted
    sample = (fitted if box is fitted.box else ModelUnder.of(fitted, box)).mean(
        box.drawn(sobol_points(box.dim, _SAMPLE))
    )

    def over_curve(indices: Array, columns: list[int]) -> dict[str, float]:
        """Each place counts by its variance."""
        shares = variances[columns] @ indices[columns] / (variances[columns].sum() or 1.0)
        return dict(zip(box.names, shares.tolist(), strict=True))

    return {
        name: {
            "along": axis,
            "places": places.tolist(),
            "error_estimate": float(np.sqrt(np.mean(errors[columns] ** 2))),
            "noise": float(np.sqrt(np.mean(noise[columns] ** 2))),
            "standard_deviation": float(np.sqrt(np.mean(variances[columns]))),
            "mean": means[columns].tolist(),
            "quantiles": dict(
                zip(map(str, BAND), np.quantile(sample[:, columns], BAND, axis=0).tolist(), strict=True)
            ),
            **{key: over_curve(indices, columns) for key, indices in by_key.items()},
        }
        for name, (columns, places) in curves.items()
    }


def course(facts: dict[str, Any]) -> Iterator[str]:
    """The mean and the band at a few places."""
    low, _, high = facts["quantiles"].values()
    for at in np.unique(np.linspace(0, len(low) - 1, _SHOWN).round().astype(int)):
        yield (
            f"{facts['mean'][at]:.6g} at {facts['along']} = {facts['places'][at]:g}, "
            f"with {percent(BAND[-1] - BAND[0])} from {low[at]:.5g} to {high[at]:.5g}"
        )
