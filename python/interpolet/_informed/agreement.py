"""Finds derivatives that contradict the values, as by a wrong sign or unit.

Between two runs the trapezoidal rule gives Δy = Σᵢ sᵢ ḡᵢ Δuᵢ, with every sᵢ = 1 and an error of third order.
The factors sᵢ are fitted to pairs of neighbours. An input is wrong if its factor is surely far from one, and
the factors explain what the rule as it stands does not.
"""

import numpy as np

from .._base.checks import Array
from .._posterior.observations import Observations
from .._posterior.transforms import Transform

# Each run is paired with this many of the nearest.
_NEIGHBOURS = 3
# At most this many runs are looked at.
_MOST_RUNS = 1000
# The fit must have this many degrees of freedom left.
_FEWEST_DEGREES = 4
# A factor is far from one if it is off by more than this ratio, or negative.
_FAR = 2.0
# It is surely so by this many standard errors.
_SURE = 5.0
# The fit's residuals may be at most this share of Δy. Otherwise the runs are too far apart for the rule.
_WELL_EXPLAINED = 0.35


def contradicting(data: Observations) -> tuple[int, ...]:
    """The inputs along which the only output's derivatives are wrong."""
    from scipy.spatial import KDTree

    slopes = data.unit_gradients(0)
    rows = np.argsort(np.isnan(slopes).sum(axis=1), kind="stable")[:_MOST_RUNS]
    rows = rows[np.isfinite(slopes[rows]).any(axis=1)]
    unit, y, slopes = data.points.unit[data.rows(0)][rows], data.column(0)[rows], slopes[rows]
    if len(rows) <= _FEWEST_DEGREES or not np.ptp(y):
        return ()
    nearest = np.asarray(KDTree(unit).query(unit, _NEIGHBOURS + 1)[1])[:, 1:]
    pairs = np.unique(np.sort(np.c_[np.repeat(np.arange(len(rows)), _NEIGHBOURS), nearest.ravel()]), axis=0)
    transforms = [Transform.IDENTITY, *filter(None, [Transform.logarithm_for(y)])]
    unexplained, wrong = min(
        _verdict(unit, transform.forward(y)[:, 0], slopes / transform.derivative(y), pairs)
        for transform in transforms
    )
    return wrong if unexplained < _WELL_EXPLAINED else ()


def _verdict(unit: Array, z: Array, slopes: Array, pairs: Array) -> tuple[float, tuple[int, ...]]:
    """The share of Δz that the fit leaves, and the inputs whose factors are off."""
    first, second = pairs.T
    steps, means = unit[second] - unit[first], slopes[first] / 2 + slopes[second] / 2
    changes = z[second] - z[first]
    size = np.abs(changes).max() or 1.0
    # Where a derivative is unknown, one slope for all such pairs stands in.
    columns = np.c_[np.nan_to_num(means / size) * steps, np.isnan(means) * steps]
    norms, changes = np.linalg.norm(columns, axis=0), changes / size
    used = np.flatnonzero(norms)
    if (degrees := len(z) - 1 - len(used)) < _FEWEST_DEGREES or not changes.any():
        return np.inf, ()
    scaled = columns[:, used] / norms[used]
    if np.linalg.matrix_rank(scaled) < len(used):
        return np.inf, ()
    solver = np.linalg.pinv(scaled)
    left = float(np.linalg.norm(changes - scaled @ (solver @ changes)))
    factors = solver @ changes / norms[used]
    errors = left / np.sqrt(degrees) * np.linalg.norm(solver, axis=1) / norms[used]
    is_off = (np.abs(factors - 1) > _SURE * errors) & ((factors < 1 / _FAR) | (factors > _FAR))
    unexplained = left / float(np.linalg.norm(changes)) * np.sqrt((len(z) - 1) / degrees)
    return float(unexplained), tuple(used[is_off & (used < unit.shape[1])].tolist())
