"""The loop that `fit` and the command line share: ask, run, record."""

import contextlib
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.checks import Array, Indices
from .._base.files import damage
from .._base.machine import require_memory
from .._design.history import History, chance_of_success
from .._design.refinement import Refiner
from .._errors import SimulationError
from .._grids.grids import AdaptiveGrid, SparseGrid, lattice_of
from .._grids.nodes import Positions, unasked
from .._inputs.box import Box
from .._kernels.kernels import AnyKernel, per_input
from .._kernels.stored import from_json, with_functions
from .._running.simulator import Outcome, Simulator
from .._surrogate.model import Surrogate, parts_of
from .store import Store

# Once runs have finished, this many failures in a row where success was likely stop a campaign.
_OUTAGE = 40
# Without a budget, a tolerance counts as out of reach if the trend puts it beyond this many runs.
_REACH = 200_000


def new_settings(box: Box, outputs: Sequence[str] | None = None) -> dict[str, Any]:
    shape = None if outputs is None else [] if len(outputs) == 1 else [len(outputs)]
    return {
        **box.to_json(),
        "outputs": outputs and list(outputs),
        "output_shape": shape,
        "kernels": None,
        "tol": 1e-8,
    }


def check_same_box(store: Store, box: Box) -> None:
    """Bounds without names may stand for named ones."""
    start = 0 if box.named and store.box.named else 1
    if [item[start:] for item in box.inputs] != [item[start:] for item in store.box.inputs]:
        raise ValueError(f"bounds {box.bounds} differ from those of {store.name}, {store.box.bounds}")


def stored_kernels(store: Store, given: Sequence[AnyKernel] | None = None) -> tuple[AnyKernel, ...] | None:
    if (stored := store.settings()["kernels"]) is None:
        return None
    with damage(store.name):
        kernels = per_input([from_json(item) for item in stored], store.box.dim)
    return with_functions(kernels, given, store.name)


def model_of(
    store: Store, kernels: Sequence[AnyKernel] | None, regular: SparseGrid | None = None
) -> Surrogate:
    """The model of the finished runs; on the `regular` grid, if those are exactly its points."""
    with store.transaction(write=False):
        history, settings = store.history(), store.settings()
    if not (finished := history.finished).any():
        raise ValueError(f"{store.name} has no finished runs yet")
    points = history.points[finished]
    values = history.values[finished].reshape(len(points), *settings["output_shape"])
    is_regular = regular is not None and np.array_equal(points, lattice_of(regular).positions())
    grid = regular if regular is not None and is_regular else AdaptiveGrid(store.box, points)
    model = Surrogate(grid, values, kernel=kernels, tol=settings["tol"])
    model.output_names = settings["outputs"] and tuple(settings["outputs"])
    parts_of(model).failed = history.points[history.failed]
    return model


class Campaign:
    """Runs a simulator at the points that a study lacks.

    Attributes:
        tolerant: Whether a failed run is only recorded; otherwise it ends the campaign.
        report: Is told the number of runs that have ended.
    """

    def __init__(
        self,
        store: Store,
        simulator: Simulator,
        kernels: Sequence[AnyKernel] | None,
        *,
        tolerant: bool,
        report: Callable[[float], None],
    ) -> None:
        self.store, self.simulator, self.kernels = store, simulator, kernels
        self.tolerant, self.report = tolerant, report
        self.refiner = Refiner(store.box, kernels, store.settings()["tol"])
        self._errors: list[tuple[int, float]] = []
        self._outage: float = _OUTAGE
        self._streak, self._retried = 0, np.empty(0, np.int64)

    def complete(self, wanted: Positions, *, retry: bool) -> None:
        """Runs those of the `wanted` points that the study does not have."""
        # A whole level goes on through a failing region, however many of its points lie there.
        self._outage = math.inf
        self._drive(lambda history: unasked(wanted, history.points), retry)
        history = self.store.history()
        if count := len(unasked(wanted, history.points[history.finished | history.failed])):
            _warn(f"the model lacks {count} of the level's points, which are pending elsewhere")

    def refine(self, budget: int | None, rtol: float | None, *, workers: int = 1, retry: bool) -> None:
        """Refines until the study has `budget` runs, or the estimated error is below `rtol`."""

        def choose(history: History) -> Positions:
            count = self.refiner.batch_size(
                len(history.points), math.inf if budget is None else budget, workers
            )
            if budget is not None and rtol is None:
                outputs = history.values.shape[1]
                require_memory(
                    100 * budget * outputs, f"a budget of {budget:,} points with {outputs:,} outputs"
                )
            if count > 0 and rtol is not None and (verdict := self._check(history, rtol, budget)) is not None:
                return verdict[: None if budget is None else budget - len(history.points)]
            points = self.refiner.propose(history, count) if count > 0 else history.points[:0]
            if count > 0 and not len(points):
                _warn(
                    f"refinement stopped after {len(history.points)} runs: "
                    "the kernels and bounds allow no finer points"
                )
            return points

        self._drive(choose, retry)

    def _drive(self, choose: Callable[[History], Positions], retry: bool) -> None:
        store = self.store
        with store.ownership() as owner:
            history = store.history()
            # Failures of a simulator that never worked say nothing about their points.
            if retry or not history.finished.any():
                self._retried = store.retry(owner) if history.finished.any() else store.retry(owner)[:0]
            while True:
                with store.transaction():
                    ids, history = store.claim(owner, 1 << 20), store.history()
                    positions = history.points[ids - 1]
                    if not len(ids):
                        positions = choose(history)
                        ids = store.add(positions, owner)
                if not len(ids):
                    return
                self._run(ids, positions, history)

    def _run(self, ids: Indices, positions: Positions, history: History) -> None:
        store, simulator, points = self.store, self.simulator, self.store.points(positions)
        ended, worked = int((history.finished | history.failed).sum()), bool(history.finished.any())
        if (shape := store.settings()["output_shape"]) is not None:
            simulator.outputs = tuple(shape)
        simulator.names, error = store.settings()["outputs"], None
        promising = (chance_of_success(history, positions) > 0.5) & ~np.isin(ids, self._retried)
        self.report(ended)
        with contextlib.closing(simulator.run(ids, points)) as outcomes:
            for outcome in outcomes:
                rows = outcome.rows
                if outcome.values is None:
                    store.fail(ids[rows], outcome.message, outcome.exit_status)
                    self._streak += int(promising[rows[0]] or not worked)
                    # At the start, each input gets its chance to leave a centre at which nothing works.
                    hopeless = self._streak >= (self._outage if worked else max(2 * store.box.dim + 1, 5))
                    if error is None and (hopeless or not self.tolerant):
                        summary = "run after run has failed, so the campaign has stopped; " * hopeless
                        error = failure(store.box, points[rows[0]], outcome, summary)
                        simulator.stopping = True
                elif len(rows):
                    with store.transaction():
                        if shape is None:
                            shape = list(simulator.outputs or ())
                            store.update_settings(output_shape=shape, outputs=simulator.names)
                        store.finish(ids[rows], positions[rows], outcome.values)
                    self._streak, worked = 0, True
                ended += len(rows)
                self.report(ended)
        if error is not None:
            raise error

    def _check(self, history: History, rtol: float, budget: int | None) -> Positions | None:
        """`None` to go on refining. Otherwise the points to run before stopping, if any."""
        if not history.finished.any():
            return None
        model, count = model_of(self.store, self.refiner.kernels(history)), len(history.points)
        values = model.values.reshape(len(model.grid), -1)
        varying = np.ptp(values, axis=0) > 1e-13 * np.abs(values).max(axis=0)
        spreads = np.sqrt(np.reshape(model.variance(), -1))
        error = float(np.max(np.reshape(model.error_estimate, -1)[varying] / spreads[varying], initial=0))
        # An estimate can be low by a small factor, and knows nothing of what the runs have not touched.
        if 2.5 * error <= rtol and self.refiner.recent_change(history) <= rtol:
            return self.refiner.missing_regular(history, 250 if varying.any() else 2500)
        self._errors.append((count, error := max(error, rtol)))
        earlier = [entry for entry in self._errors if entry[0] <= count / 3]
        if budget is None and count >= 3000 and earlier:
            rate = math.log(earlier[-1][1] / min(entry[1] for entry in self._errors[-3:])) / math.log(
                count / earlier[-1][0]
            )
            if (
                count > _REACH
                or rate * math.log(_REACH / count) < 0.5 * math.log(error / rtol) - 0.1
                or error < 1e-13
            ):
                _warn(
                    f"rtol = {rtol:g} is out of reach: the estimated error is "
                    f"{error:.1e} after {count} runs; pass a budget to go on"
                )
                return history.points[:0]
        return None


def failure(box: Box, point: Array, outcome: Outcome, summary: str = "") -> SimulationError:
    where = ", ".join(f"{name}={value!r}" for name, value in zip(box.names, point.tolist(), strict=True))
    error = SimulationError(f"{summary}the run at {where} failed: {outcome.message}", point)
    error.__cause__ = outcome.cause
    return error


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
