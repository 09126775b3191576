"""The engine for any points."""

import math
from collections.abc import Mapping, Sequence

from .._errors import PrecisionError
from .._posterior.calibration import HeldOut, Validation
from .._posterior.interface import Engine, Posterior, Selection
from .._posterior.observations import Observations
from . import outputs, validation
from .approximate import ApproximateProcess
from .holes import HoledProcess, holes_at_sites, sharing
from .hyperparameters import ProcessHyperparameters
from .process import DenseProcess, Process
from .rows import Rows

# The most sites of a dense process.
DENSE_LIMIT = 8192
# With several processes the limit is lower, so that all their matrices hold at most this many entries.
_DENSE_ENTRIES = 1 << 28


def dense_limit(groups: int) -> int:
    """The most sites of each of so many dense processes."""
    return min(DENSE_LIMIT, max(math.isqrt(_DENSE_ENTRIES // groups), DENSE_LIMIT // 4))


class ScatteredEngine(Engine[ProcessHyperparameters]):
    hyperparameters = ProcessHyperparameters

    def suits(self, data: Observations) -> bool:
        return True

    def learn(
        self, data: Observations, start: Mapping[int, ProcessHyperparameters] | None = None
    ) -> Selection:
        given, rows = self.settings.kernels, self.rows(data)
        if not given:
            return outputs.select(
                rows, (), lambda output: self.search(data, output, (start or {}).get(output))
            )
        if data.noise is not None and not data.noise.any():
            return Selection.shared(ProcessHyperparameters(None), data.outputs)
        return outputs.select(rows, given, lambda output: outputs.noise_for(rows, output, given))

    def search(
        self, data: Observations, output: int, start: ProcessHyperparameters | None
    ) -> ProcessHyperparameters:
        """Learns one output's, without a given kernel."""
        return outputs.searched(self.rows(data), output, self.settings.tick, start)

    def retuned(
        self, data: Observations, output: int, start: ProcessHyperparameters
    ) -> ProcessHyperparameters:
        """The same within the form of `start`, which is far quicker."""
        return outputs.resumed(self.rows(data), output, start)

    def groups(
        self, data: Observations, hyper: ProcessHyperparameters, outputs: list[int]
    ) -> list[list[int]]:
        return sharing(self.rows(data), hyper, outputs)

    def condition(
        self,
        data: Observations,
        hyper: ProcessHyperparameters,
        outputs: list[int],
        most_sites: int | None = None,
    ) -> Process:
        """With `most_sites`, on a fair sample of that many."""
        given, tol = self.settings.kernels, self.settings.tol
        sample = self.rows(data).sample(outputs, hyper.transform, centred=not given).take(slice(most_sites))
        if len(outputs) > 1 and (holes := holes_at_sites(self.rows(data), outputs)[:most_sites]).any():
            return HoledProcess(sample, holes, hyper, given)
        if len(sample) > dense_limit(self.settings.groups) and not (given and hyper.noise == 0):
            return ApproximateProcess(sample, hyper, given)
        process = DenseProcess(sample, hyper, given)
        if process.exact and not (rounding := process.rounding()) <= tol:
            raise PrecisionError(
                f"rounding moves the interpolant of these points by about {rounding:.0e} of the largest "
                f"value, above tol = {tol:g}; use a larger tol, a smaller nu or length scale, "
                "or allow for noise"
            )
        return process

    def validate(
        self, data: Observations, posterior: Posterior, outputs: list[int], tuned: Sequence[int]
    ) -> Validation:
        assert isinstance(posterior, Process)
        return validation.validation(posterior, self.rows(data), outputs, tuned)

    def row_predictions(self, data: Observations, posterior: Posterior, outputs: list[int]) -> HeldOut:
        assert isinstance(posterior, Process)
        return self.rows(data).by_row(posterior.at_every_site(), outputs, posterior.hyperparameters.transform)

    def rows(self, data: Observations) -> Rows:
        """Checked."""
        rows = Rows(data, given=bool(self.settings.kernels))
        if data.noise is not None and not data.noise.all() and "repeats agree" not in data.memo:
            for output in range(data.outputs):
                rows.check_repeats(output)
            data.memo["repeats agree"] = True
        return rows
