"""What widens the error bars beyond any kernel: failed runs and rare labels.

src/posterior/inflation.rs has the formulas.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.checks import Array
from .._posterior.calibration import Checks
from .._posterior.history import failure_risk
from .._posterior.layout import rare_labels
from .._posterior.observations import Observations, rms


class Inflation(NamedTuple):
    """All points are in unit coordinates.

    Attributes:
        worked: The runs that did, if some are `failures`.
        rare_labels: Each one's input and rows.
        spreads: Each output's; on its `transformed` scale, except in a model of format 2.
    """

    worked: Array | None
    failures: Array | None
    rare_labels: list[tuple[int, Array]]
    spreads: Array
    transformed: bool

    @classmethod
    def of(
        cls, data: Observations, spreads: Array, checks: Checks | None, *, given: bool
    ) -> "Inflation | None":
        """`spreads` are the calibration's. A kernel that was `given` says itself how labels differ."""
        transformed = bool(spreads.any())
        rare = rare_labels(data) if transformed and not given else []
        labels = [(label.axis, data.points.unit[label.rows]) for label in rare]
        if not len(data.failed):
            return cls(None, None, labels, spreads, transformed) if labels else None
        if not transformed:
            spreads = rms(np.nan_to_num(data.values - np.nanmedian(data.values, axis=0)))
        worked = data.points.unit[~np.isnan(data.values).any(axis=1)]
        if transformed and checks is not None and data.designed:
            # A lattice's points are not all the runs.
            worked = np.unique(np.r_[worked, data.box.to_unit(checks.points)], axis=0)
        return cls(worked, data.box.to_unit(data.failed), labels, spreads, transformed)

    def for_core(self) -> tuple[_core.FailureRisk | None, list[tuple[int, Array]], Array, bool]:
        risk = (
            None if self.worked is None or self.failures is None else failure_risk(self.worked, self.failures)
        )
        return risk, [(axis, rows.ravel()) for axis, rows in self.rare_labels], self.spreads, self.transformed

    def stored(self) -> dict[str, Any]:
        return self._asdict() | {
            "rare_labels": [{"axis": axis, "points": rows} for axis, rows in self.rare_labels]
        }
