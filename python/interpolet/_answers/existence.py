"""Whether a moment exists: how much of it the tails beyond the model's limits would hold.

Along an input's normal score z, a moment is the integral of E[|y − median|ᵖ | z] φ(z). The model ends at
|z| = 6, and from there the integrand is continued at the rate at which it last fell.
"""

import numpy as np

from .._base.checks import Array
from .._fitting.model import FittedModel
from .._inputs.distributions import REACH, below
from .._posterior.points import box_points

# The step between the scores at which the integrand is taken.
_STEP = 0.5
# Its rate of fall is measured over this many steps.
_LAST_STEPS = 2
# The points at which the other inputs are held.
_OTHERS = 32


def unseen_shares(model: FittedModel) -> Array:
    """The part beyond the limits over the part within, by power (1 and 2), output and input.

    It is infinite where the integrand does not fall.
    """
    box, scores = model.box, np.arange(-REACH, REACH + _STEP / 2, _STEP)
    shares = np.zeros((2, model.data.outputs, box.dim))
    axes = np.flatnonzero(box.continuous & [not item.is_uniform for item in box.inputs]).tolist()
    for axis in axes:
        unit = np.tile(box_points(box, _OTHERS if box.dim > 1 else 1), (len(scores), 1, 1))
        unit[..., axis] = box.inputs[axis].drawn(below(scores))[:, None]
        values = model.mean(unit.reshape(-1, box.dim)).reshape(*unit.shape[:2], -1)
        deviations = np.abs(values - np.median(values[len(scores) // 2], axis=0))
        deviations /= np.maximum(deviations.max(axis=(0, 1)), np.finfo(float).tiny)
        for power in (1, 2):
            integrand = np.mean(deviations**power, axis=1) * np.exp(-(scores[:, None] ** 2) / 2)
            shares[power - 1, :, axis] = _beyond(integrand) + _beyond(integrand[::-1])
    return shares


def _beyond(integrand: Array) -> Array:
    """The integral past the last row, over that of all rows."""
    last, earlier, total = integrand[-1], integrand[-1 - _LAST_STEPS], integrand.sum(axis=0)
    # An integrand that is still negligible may rise by the model's own error.
    is_notable = last > np.sqrt(below(np.array(-REACH))) * total
    with np.errstate(all="ignore"):
        fall = np.maximum(np.log(earlier / last) / _LAST_STEPS, 0)
        return np.where(is_notable, last / (fall * total), 0)
