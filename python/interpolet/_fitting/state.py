"""What fitting has found, apart from the points and the values; and how much of it holds for others."""

import zlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.checks import Array
from .._grids.nodes import Positions
from .._grids.points import Arrays
from .._informed.monotone import MonotoneSpline
from .._posterior.coarse import Coarse
from .._posterior.interface import CONSTANT, Selection, Settings
from .._posterior.observations import Observations, is_constant
from .engines import fit
from .model import Calibrated, FittedModel
from .shaping import shaped

# The fields of `Observations` that hold what is known of particular rows.
OF_ROWS = ("groups", "wild", "suspects", "variances", "gradients")
# Inputs are told apart by their ranges, and by their quantile at this probability.
_PROBE = 0.3
# No campaign has held more runs than this, so larger sets are not compared with a released fingerprint.
_MOST_COMPARED = 50_000_000


class Fingerprint(NamedTuple):
    """Checksums that tell some observations from others.

    Attributes:
        size: The number of points. `None` in kernels that ff43307 pickled, which have only `whole`.
        points: Of the points and their bounds.
        whole: Of the points and the values.
    """

    size: int | None
    points: int | None
    whole: int

    @classmethod
    def of(cls, data: Observations) -> Self:
        box, arrays = data.box, data.points.defining_arrays()
        ranges = np.array([(item.low, item.high, item.log) for item in box.inputs], float)
        points = _checksum(*arrays, ranges, box.drawn(np.full((1, box.dim), _PROBE)))
        return cls(data.points.size, points, _checksum(*arrays, data.values))

    def compare(self, data: Observations) -> tuple[bool, bool]:
        """Whether the points and bounds are the same; and whether the values are too."""
        if self.size != data.points.size and (self.size is not None or data.points.size > _MOST_COMPARED):
            return False, False
        other = Fingerprint.of(data)
        has_points = self.whole == other.whole if self.points is None else self.points == other.points
        return has_points, has_points and self.whole == other.whole


def _checksum(*arrays: Array) -> int:
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(np.ascontiguousarray(np.where(np.isnan(array), np.inf, array)).data, checksum)
    return checksum


@dataclass(frozen=True)
class FittedState:
    """The fields are those of `FittedModel` and of its `Observations`, whose others are `of_rows`."""

    selection: Selection | None
    noise: Array | None = None
    positions: Positions | None = None
    designed: bool = False
    failed: Array | None = None
    derived: Arrays = field(default_factory=dict)
    calibrated: Calibrated | None = None
    of_rows: dict[str, Any] = field(default_factory=dict)
    coarse: Coarse | None = None
    signs: tuple[int, ...] = ()
    spline: MonotoneSpline | None = None

    @classmethod
    def of(cls, model: FittedModel) -> Self:
        data = model.data
        known = (data.noise, data.positions, data.designed, data.failed, data.derived)
        of_rows = {name: array for name in OF_ROWS if (array := getattr(data, name)) is not None}
        return cls(model.selection, *known, model.calibrated, of_rows, data.coarse, model.signs, model.spline)

    def carried_to(self, data: Observations, *, same_points: bool) -> "FittedState":
        """For other values. It is built anew, so that nothing else can come along."""
        noise, selection = self.noise, self.selection
        if noise is not None:
            rows, outputs = np.atleast_2d(noise).shape
            if (rows > 1 and not same_points) or outputs not in (1, data.outputs):
                raise ValueError("kernel carries the noise of other rows; leave it out, or use fit_data")
        if self.coarse is not None and len(self.coarse.outputs) != data.outputs:
            raise ValueError("kernel carries a coarse model of other outputs; leave it out, or use fit_data")
        if selection is not None:
            # Where runs failed, nothing was learnt. So such hyperparameters do not speak for other points.
            is_partial = self.failed is not None and len(self.failed) and not same_points
            is_transferable = all(hyper.transferable for hyper in selection.hyperparameters)
            selection = _reused(selection, data) if is_transferable and not is_partial else None
        # The engine checks that the points lie at these positions.
        groups = {name: array for name, array in self.of_rows.items() if name == "groups" and same_points}
        return FittedState(
            selection,
            noise,
            self.positions,
            self.designed and same_points,
            of_rows=groups,
            coarse=self.coarse,
            signs=self.signs,
        )

    def model(self, data: Observations, settings: Settings) -> FittedModel:
        """Of the observations that this state holds for."""
        failed = data.failed if self.failed is None else self.failed
        data = replace(
            data,
            noise=self.noise,
            positions=self.positions,
            designed=self.designed,
            failed=failed,
            coarse=self.coarse,
            **self.of_rows,
        )
        data.derived.update(self.derived)
        selection = self.selection
        if selection is not None and len(selection.places) == 1:
            selection = replace(selection, places=selection.places * data.outputs)
        model = fit(data, settings, selection, self.calibrated)
        return (
            replace(model, signs=self.signs, spline=self.spline) if self.spline else shaped(model, self.signs)
        )


def _reused(selection: Selection, data: Observations) -> Selection:
    """One output's serves any number."""
    if len(selection.places) not in (1, data.outputs):
        raise ValueError(
            f"kernel was learnt for {len(selection.places)} outputs, but values has {data.outputs}"
        )
    for output, place in enumerate(np.resize(selection.places, data.outputs).tolist()):
        y = data.column(output)
        if not (is_constant(y) if place == CONSTANT else selection.hyperparameters[place].transform.suits(y)):
            learnt_as = "constant" if place == CONSTANT else "of one sign"
            raise ValueError(
                f"kernel was learnt where output {output} was {learnt_as}; leave it out to learn anew"
            )
    return Selection(selection.hyperparameters, selection.places)
