"""How the error fell with the number of runs."""

import dataclasses
import math

import numpy as np

from .._errors import PrecisionError
from .._posterior.observations import Observations, rms
from .._posterior.points import BOX_POINTS, box_points
from .engines import engine_for
from .model import FittedModel, OutputGroup

# Each model has this many times fewer runs than the last.
_SHRINK = 1.6
# A posterior that held-out runs calibrate takes cubic time, and is refitted on at most this many.
_MOST_CALIBRATED = 2000
# Any other, on this many.
_MOST_REFITTED = 100_000
# None is made of fewer.
_FEWEST = 10
# They need no accuracy beyond their own error.
_ANY_TOL = 0.5


def convergence(model: FittedModel, output: int) -> tuple[list[int], list[float]]:
    """Falling numbers of runs, from all of them, and the estimated error of a model of that many.

    That model has the same hyperparameters. Its error is its distance from the whole model, and that one's.
    """
    counts, errors = [model.data.points.size], [float(model.error_estimate[output])]
    for group in model.for_output(output).groups:
        most = _MOST_CALIBRATED if group.posterior.needs_calibration else _MOST_REFITTED
        count = min(counts[0], int(most * _SHRINK))
        while (count := int(count / _SHRINK)) >= _FEWEST:
            size, distance = _refitted(model, group, output, count)
            if size < counts[-1] and math.isfinite(distance):
                counts.append(size)
                errors.append(math.hypot(distance, errors[0]))
            count = min(count, size)
    return counts, errors


def _refitted(model: FittedModel, group: OutputGroup, output: int, count: int) -> tuple[int, float]:
    """The runs of a model of about `count`, and its RMS distance from the whole; NaN if there is none."""
    data, hyper, whole = model.data, group.posterior.hyperparameters, model.for_output(output)
    points, rows = data.points.thinned(count)
    if points.size >= data.points.size:
        return points.size, math.nan
    if group.posterior.needs_calibration:
        values = data.values[rows, output : output + 1]
        noise = (
            None if data.noise is None else np.broadcast_to(data.noise, data.values.shape)[rows, output, None]
        )
    else:
        # Such as a table, without its holes and its noise.
        values, noise = whole.mean(points.unit)[:, [output]], np.zeros(())
    if np.isnan(values).all():
        return points.size, math.nan
    positions = None if data.positions is None else data.positions[rows]
    coarse = data.coarse and data.only([output]).coarse
    gradients = None if data.gradients is None else data.gradients[rows, output : output + 1]
    fewer = Observations.of(
        points,
        values,
        noise=noise,
        designed=data.designed,
        positions=positions,
        coarse=coarse,
        gradients=gradients,
    )
    try:
        posterior = engine_for(hyper, dataclasses.replace(model.settings, tol=_ANY_TOL)).condition(
            fewer, hyper, [0]
        )
    except (PrecisionError, ValueError):
        # These few runs may be none of a lattice's.
        return points.size, math.nan
    if data.designed or points.fills_box:
        unit = box_points(data.box)
    else:
        unit = np.delete(data.points.unit, rows, axis=0)[-BOX_POINTS:]
    distances = hyper.transform.inverse(posterior.mean(unit)) - whole.mean(unit)[:, [output]]
    return points.size, float(rms(distances)[0])
