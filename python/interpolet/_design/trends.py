"""What a coarse model adds to a question's emulators."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from .._base.checks import Array
from .._posterior.observations import is_constant
from .._posterior.points import box_points
from .._scattered.process import dense_with_nugget
from .emulator import Emulator, Rows, Scale
from .learning import Learner

# The points at which an emulator imitates the coarse model.
_IMITATED = 192


def weight_of(plain: Emulator, trend: Array) -> float:
    """That of a `trend` at its rows, with a column for each quantity; zero unless it pays.

    It is the generalised least-squares one, and pays by Schwarz's criterion.
    """
    kernel, sample = plain.hyper.kernel, plain.sample
    assert kernel is not None
    as_values = dataclasses.replace(sample, z=trend)
    process = dense_with_nugget(kernel.covariance(), as_values, plain.hyper, kernel.variance)[0]
    degrees, _, of_trend = process.evidence()
    across, count = float(process.coefficients() @ sample.z.T.ravel()), degrees * trend.shape[1]
    explained = across**2 / max(sum(of_trend) * sum(plain.process.evidence()[2]), np.finfo(float).tiny)
    return across / sum(of_trend) if count > 2 and 1 - explained < count ** (-1 / count) else 0.0


def with_trend(
    learner: Learner, key: str, rows: Rows, scales: Sequence[Scale], coarse: Callable[[Array], Array]
) -> Emulator:
    """The emulator of one quantity over the whole box, whose `coarse` values at any points are known.

    Where those help, its process has only what a multiple of them leaves.
    """
    plain, unit = learner.emulator(key, rows, scales), box_points(learner.box, _IMITATED)
    levels = coarse(unit)
    if not np.isfinite(levels).all() or is_constant(levels):
        return plain
    imitated = Rows(rows.frame, unit, plain.level(levels)[:, None])
    imitation = learner.emulator(f"{key} coarse", imitated)
    trend = imitation.median(rows.unit)[:, None]
    if not (weight := weight_of(plain, trend)):
        return plain
    stated = None if rows.stated is None else rows.stated / plain.sample.spreads[0]
    left = learner.emulator(
        f"{key} left", rows._replace(values=plain.sample.z - weight * trend, stated=stated)
    )
    # Under the remainder's own kernel, the weight is far better known.
    weight += weight_of(left, trend / left.sample.spreads)
    sample = dataclasses.replace(plain.sample, z=plain.sample.z - weight * trend)
    scaled = dataclasses.replace(imitation.sample, z=weight * imitation.sample.restored(imitation.sample.z))
    return Emulator.on(rows.frame, plain.scale, sample, left.hyper).above(scaled, imitation.hyper)
