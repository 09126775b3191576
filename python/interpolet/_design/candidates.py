"""Which points a question may run: within its region, never twice, and away from where runs fail."""

import numpy as np

from .._answers.region import Region
from .._base.checks import Array, Mask
from .._posterior.history import failure_risk
from .batch import CAUTION, LIKELY
from .evidence import Evidence

# Unit coordinates that differ by less than this along every input are one point.
_SAME = 1e-9
# Of a listed region, all points are candidates if there are at most this many.
_ALL_LISTED = 4096


class Candidates:
    """Points are rows of unit coordinates.

    Args:
        worked: Which of the runs have given what the question needs.

    Attributes:
        pending: The runs that are under way, and then those that were taken.
        rng: It depends on nothing but the number of runs.
    """

    def __init__(self, region: Region, evidence: Evidence, worked: Mask) -> None:
        self.region, self.pending, self._taken = region, evidence.pending, evidence.taken
        self.rng = np.random.default_rng(len(evidence.taken))
        self._risk = failure_risk(evidence.unit[worked], evidence.unit[~worked & worked.any()])

    def take(self, unit: Array) -> None:
        self.pending, self._taken = np.r_[self.pending, unit[None]], np.r_[self._taken, unit[None]]

    def are_new(self, unit: Array) -> Mask:
        from scipy.spatial import KDTree

        return np.isinf(KDTree(self._taken).query(unit, p=np.inf, distance_upper_bound=_SAME)[0])

    def are_safe(self, unit: Array) -> Mask:
        return np.asarray(self._risk.probability(unit) < LIKELY)

    def log_success(self, unit: Array) -> Array:
        """What a score loses for the risk of failing."""
        return np.asarray(CAUTION * np.log(np.maximum(1 - self._risk.probability(unit), 1e-30)))

    def admitted(self, unit: Array) -> Array:
        """The points moved into the region, without those that may not be run."""
        unit = self.region.entered(unit)
        return np.asarray(unit[self.are_new(unit) & self.are_safe(unit)])

    def anywhere(self, count: int) -> Array:
        """About so many all over the box, half of them leaning towards its faces."""
        if (listed := self.region.listed) is not None:
            return listed if len(listed) <= _ALL_LISTED else self.rng.choice(listed, count, replace=False)
        unit = self.rng.random((count, self.region.box.dim))
        unit[1::2] = np.clip(1.5 * unit[1::2] - 0.25, 0, 1)
        return unit

    def around(self, centres: Array, radii: Array, count: int) -> Array:
        """So many near the `centres`, with steps of every size up to the `radii` along some of the inputs."""
        box, rng = self.region.box, self.rng
        steps = rng.standard_normal((count, box.dim)) * radii * 0.01 ** rng.random((count, 1))
        steps *= rng.random(steps.shape) < rng.uniform(1 / box.dim, 1, (count, 1))
        unit = centres[rng.integers(len(centres), size=count)] + steps
        for axis in box.discrete:
            item, is_changed = box.inputs[axis], rng.random(count) < 0.5 / len(box.discrete)
            jumps = rng.integers(int(item.count), size=count) if item.labels else rng.choice([-1, 1], count)
            unit[is_changed, axis] = ((0 if item.labels else unit[:, axis]) + jumps / (item.count - 1))[
                is_changed
            ]
        return unit
