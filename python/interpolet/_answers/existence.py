"""Whether a moment exists: how much of it the tails beyond the model's limits would hold.

Along an input's normal score z, a moment is the integral of E[|y − median|ᵖ | z] φ(z). The model ends at
|z| = 6, and from there the integrand is continued at the rate at which it last fell. Past the outermost run
the model says little, so there the output keeps growing with the power of the input that it last had.
"""

import numpy as np

from .._base.checks import Array, Mask
from .._fitting.model import FittedModel
from .._inputs.distributions import REACH, below
from .._posterior.points import box_points
from .dependent import held_at
from .under import outward

# The step between the scores at which the integrand is taken.
_STEP = 0.5
_SCORES = np.arange(-REACH, REACH + _STEP / 2, _STEP)
_MIDDLE = len(_SCORES) // 2
_DENSITY = np.exp(-(_SCORES[:, None] ** 2) / 2)
# Its rate of fall is measured over this many steps.
_LAST_STEPS = 2
# The points at which the other inputs are held.
_OTHERS = 32


def unseen_shares(model: FittedModel) -> Array:
    """The part beyond the limits over the part within, by power (1 and 2), output and input.

    It is infinite where the integrand does not fall.
    """
    box, points = model.box, model.data.points
    at_runs = np.empty((0, box.dim)) if points.fills_box else outward(model, points.points(0, points.size))
    shares = np.zeros((2, model.data.outputs, box.dim))
    for axis in np.flatnonzero(box.continuous & [not item.is_uniform for item in box.inputs]).tolist():
        along = box.inputs[axis].drawn(below(_SCORES))
        if box.is_dependent:
            given = (held_at(box, axis, value) for value in box.along(axis, along).tolist())
            unit = np.array([box_points(others, _OTHERS) for others in given])
        else:
            unit = np.tile(box_points(box, _OTHERS if box.dim > 1 else 1), (len(_SCORES), 1, 1))
        unit[..., axis] = along[:, None]
        values = model.mean(unit.reshape(-1, box.dim)).reshape(*unit.shape[:2], -1)
        deviations = np.abs(values - np.median(values[_MIDDLE], axis=0))
        shown = deviations
        if not points.fills_box:
            runs = at_runs[:, axis]
            _grow(deviations, box.along(axis, along), (along >= runs.min()) & (along <= runs.max()))
            # Between runs of wildly different sizes a model may swing, so the runs further in set a limit.
            ends = np.sort([along, along[::-1]], axis=0).T
            limits = [_ranges(model.data.values[(runs >= low) & (runs <= high)]) for low, high in ends]
            shown = np.minimum(deviations, np.array(limits)[:, None])
        scale = np.maximum(deviations.max(axis=(0, 1)), np.finfo(float).tiny)
        for power in (1, 2):
            integrand, within = (
                np.mean((part / scale) ** power, axis=1) * _DENSITY for part in (deviations, shown)
            )
            total = within.sum(axis=0)
            shares[power - 1, :, axis] = _beyond(integrand, total) + _beyond(integrand[::-1], total)
    return shares


def _ranges(values: Array) -> Array:
    """Of each column; zero if it has no number."""
    ranges = np.fmax.reduce(values, initial=-np.inf) - np.fmin.reduce(values, initial=np.inf)
    return np.asarray(np.maximum(ranges, 0))


def _grow(deviations: Array, x: Array, has_runs: Mask) -> None:
    """In place, outwards from the median. The power lies from zero to one."""
    distances = np.abs(x - x[_MIDDLE])
    for step in (1, -1):
        rows = np.arange(len(x))[_MIDDLE + step :: step]
        last = max(int(np.count_nonzero(has_runs[rows])) - 1, 1)
        before, edge, outer = rows[last - 1], rows[last], rows[last + 1 :]
        if not 0 < distances[before] < distances[edge]:
            continue
        with np.errstate(all="ignore"):
            growth = np.log(deviations[edge].mean(axis=0) / deviations[before].mean(axis=0))
        powers = np.clip(
            np.nan_to_num(growth, posinf=0, neginf=0) / np.log(distances[edge] / distances[before]), 0, 1
        )
        factors = (distances[outer, None, None] / distances[edge]) ** powers
        deviations[outer] = np.maximum(deviations[outer], deviations[edge] * factors)


def _beyond(integrand: Array, total: Array) -> Array:
    """The integral past the last row, over `total`."""
    last, earlier = integrand[-1], integrand[-1 - _LAST_STEPS]
    # An integrand that is still negligible may rise by the model's own error.
    is_notable = last > np.sqrt(below(np.array(-REACH))) * total
    with np.errstate(all="ignore"):
        fall = np.maximum(np.log(earlier / last) / _LAST_STEPS, 0)
        return np.where(is_notable & (total > 0), last / (fall * total), 0)
