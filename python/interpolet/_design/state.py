"""What a design is for, and what it has learnt and decided so far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._inputs.box import Box
from .._posterior.coarse import Coarse
from .._posterior.history import Design, History
from .._posterior.interface import Settings
from .._posterior.transforms import checked_warpings
from .._scattered.hyperparameters import ProcessHyperparameters
from .._surrogate.coarse import CoarseModel
from .._surrogate.outputs import Outputs

# The keys that files have for fields of another name.
_KEYS = {"hyperparameters": "recipes", "warpings": "bends"}
# Far more even points than any design has used.
_MOST_EVEN = 1 << 30


@dataclass(frozen=True)
class Problem:
    """What the user has settled.

    Attributes:
        noise: Its standard deviation for all outputs or for each; `None` to learn it.
        workers: Batches are whole multiples of this.
        outputs: Once they are known.
        coarse_model: That of a cheaper solver.
        signs: As a `FittedModel` has them.
        gradients: By the bytes of a run's point, of shape (k, n); `None` if the runs give none.
    """

    box: Box
    design: Design
    settings: Settings
    noise: Array | None
    workers: int = 1
    outputs: Outputs | None = None
    coarse_model: CoarseModel | None = None
    gradients: Mapping[bytes, Array] | None = None
    signs: tuple[int, ...] = ()

    @property
    def coarse(self) -> Coarse | None:
        """For the outputs, once they are known."""
        if self.outputs is None or self.coarse_model is None:
            return None
        return self.coarse_model.on(self.box, self.outputs)

    @property
    def is_informed(self) -> bool:
        """Whether more is known than values, which a lattice could not use."""
        return self.coarse_model is not None or self.gradients is not None or bool(self.signs)

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return self.outputs.labels if self.outputs else None

    def whole_rounds(self, count: int) -> int:
        return self.workers * math.ceil(count / self.workers)

    def gradients_of(self, history: History) -> Array | None:
        """By run, output and input. Outputs that were added after a run have none there."""
        if not self.gradients:
            return None
        gradients = np.full((*history.values.shape, self.box.dim), np.nan)
        for row, point in enumerate(history.runs.points):
            if (known := self.gradients.get(point.tobytes())) is not None:
                gradients[row, : len(known)] = known
        return gradients

    def noise_of(self, history: History) -> Array | None:
        """To be broadcast against its values. Runs with noise of their own keep that."""
        noise, outputs = self.noise, history.values.shape[1]
        if noise is None or not outputs:
            return None
        if noise.size not in (1, outputs):
            raise ValueError(
                f"noise must be one number, or one for each of {outputs} outputs; got {noise.size}"
            )
        return (
            noise
            if np.isnan(history.noise).all()
            else np.where(np.isnan(history.noise), noise, history.noise)
        )


class Standing(NamedTuple):
    """A question's `answer` so far in a few words, and what `rtol` is compared with."""

    answer: str
    remaining: float


class Measurement(NamedTuple):
    """The worst error over its output's spread, after some runs."""

    runs: int
    error: float


@dataclass(frozen=True)
class DesignState:
    """All but the runs that the next batch depends on. Studies and models store it, as JSON.

    Attributes:
        even: How many points of the even sequence have been used.
        hyperparameters: By output, for those that steer the scattered runs.
        learnt_at: The number of results that they were tuned on.
        searched_at: The same for the last full search.
        on_grid: Whether runs now go to the lattice.
        warpings: The lattice's coordinates, which are fixed once it has begun.
        logarithmic: The outputs whose logarithm it fits.
        grid_leads: Whether its model has beaten the scattered one, for every output.
        next_trial: The number of runs before which the lattice is not tried again.
        scattered_errors: After each batch of scattered runs.
        grid_errors: The same for the lattice.
        emulators: What a question has learnt.
        standings: Where it stood when the last few batches were planned.
    """

    even: int = 0
    hyperparameters: Mapping[int, ProcessHyperparameters] = field(default_factory=dict)
    learnt_at: int = 0
    searched_at: int = 0
    on_grid: bool = False
    warpings: tuple[float, ...] = ()
    logarithmic: tuple[int, ...] = ()
    grid_leads: bool = False
    next_trial: int = 0
    scattered_errors: tuple[Measurement, ...] = ()
    grid_errors: tuple[Measurement, ...] = ()
    emulators: Mapping[str, Any] = field(default_factory=dict)
    standings: tuple[Standing, ...] = ()

    @property
    def is_warped(self) -> bool:
        return any(self.warpings)

    def without_lattice(self) -> "DesignState":
        """For other coordinates: nothing is learnt or decided."""
        return DesignState(self.even)

    def unlearnt(self) -> "DesignState":
        """The same, but the lattice stays where it is."""
        return DesignState(self.even, warpings=self.warpings, logarithmic=self.logarithmic)

    def without_question(self) -> "DesignState":
        return replace(self, emulators={}, standings=())

    def recent_error(self, runs: int) -> float | None:
        """The least that planning has measured, unless that was long before there were this many `runs`."""
        errors = [measured[-1].error for measured in (self.scattered_errors, self.grid_errors) if measured]
        return min(errors) if errors and (self.on_grid or self.learnt_at > runs / 2) else None

    def to_json(self) -> dict[str, Any]:
        stored = {_KEYS.get(name, name): value for name, value in vars(self).items()}
        return stored | {
            "recipes": {str(output): hyper.to_json() for output, hyper in self.hyperparameters.items()}
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], dim: int) -> Self:
        names = {_KEYS.get(entry.name, entry.name): entry.name for entry in fields(cls)}
        known = vars(cls()) | {names[key]: value for key, value in stored.items()}
        known["hyperparameters"] = {
            int(output): ProcessHyperparameters.from_json(hyper, dim, given=False)
            for output, hyper in known["hyperparameters"].items()
        }
        known["warpings"] = checked_warpings(known["warpings"], dim) if known["warpings"] else ()
        known["even"] = checks.whole("even", known["even"], 0, _MOST_EVEN)
        known["logarithmic"] = tuple(known["logarithmic"])
        for name in ("scattered_errors", "grid_errors"):
            known[name] = tuple(Measurement(int(runs), float(error)) for runs, error in known[name])
        known["standings"] = tuple(Standing(str(answer), float(left)) for answer, left in known["standings"])
        return cls(**known)
