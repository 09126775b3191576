"""The loop that `fit` and the command line share: ask, run, record."""

import contextlib
import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from .._answers.results import Answer
from .._base.checks import Array, Indices, Mask
from .._base.machine import require_memory
from .._base.progress import Report
from .._design.aiming import Question
from .._design.batch import LIKELY, risk_of
from .._design.goals.interface import Results
from .._design.stopping import Stopping, Verdict
from .._errors import SimulationError
from .._grids.grids import SparseGrid, lattice_of
from .._inputs.box import Box
from .._kernels.kernels import AnyKernel
from .._posterior.history import History, Planned, State
from .._running.simulator import Outcome, Simulator
from .._surrogate.model import Surrogate
from .modelling import Snapshot, answer_of, model_of, results_of, snapshot_of, state_of
from .planning import enter, hand_out, planned_ahead, rows_of, start_afresh
from .store import Store

# Once runs have finished, this many failures in a row where success was likely stop a campaign.
_OUTAGE = 40
# Before that, each input gets two chances to leave a place where nothing works, and there are at least these.
_FIRST_FAILURES = 5
# The most runs of one batch, which bounds the memory that it takes.
_LARGEST_BATCH = 1 << 20
# Measured: the bytes that a run takes for each output, while models are made.
_BYTES_AN_OUTPUT = 100


class Campaign:
    """Runs a simulator at the points that a study lacks.

    Attributes:
        tolerant: Whether a failed run is only recorded; otherwise it ends the campaign.
        report: Is told the number of runs that have ended, and the answer so far.
    """

    def __init__(
        self,
        store: Store,
        simulator: Simulator,
        kernels: Sequence[AnyKernel],
        *,
        tolerant: bool,
        report: Report,
    ) -> None:
        self.store, self.simulator, self.kernels = store, simulator, kernels
        self.tolerant, self.report = tolerant, report
        self._outage: float = _OUTAGE
        self._streak, self._retried = 0, np.empty(0, np.int64)
        self._results: Results | None = None

    def _results_of(self, study: Snapshot) -> Results:
        """They are kept until the next run, and so is their model."""
        if self._results is None:
            self._results = results_of(study)
        return self._results

    def model(self, regular: SparseGrid | None = None) -> Surrogate:
        """The model of the runs so far."""
        study = snapshot_of(self.store, self.kernels)
        return self._results_of(study).model() if regular is None else model_of(study, regular)

    def answer(self) -> Answer:
        """To the study's question."""
        return answer_of(study := snapshot_of(self.store, self.kernels), self._results_of(study))

    def complete(self, regular: SparseGrid, *, retry: bool) -> None:
        """Runs those of the grid's points that the study does not have."""
        store, wanted = self.store, Planned.on_lattice(regular.points, lattice_of(regular).positions())
        if state_of(store).is_warped:
            start_afresh(store)
        # A whole level goes on through a failing region, however many of its points lie there.
        self._outage = math.inf

        def choose(owner: str) -> Indices:
            with store.transaction():
                return enter(store, wanted, store.history(), owner)

        self._drive(choose, retry)
        history = store.history()
        if count := int(history.where(State.PENDING)[rows_of(wanted, history)].sum()):
            _warn(f"the model lacks {count} of the level's points, which are pending elsewhere")

    def refine(self, budget: int | None, rtol: float | None, *, workers: int = 1, retry: bool) -> None:
        """Goes on until the study has `budget` runs, or its goal has less than `rtol` left to do."""
        first = snapshot_of(self.store, self.kernels)
        stopping = (
            None if rtol is None else first.goal.stopping(first.problem, rtol, may_give_up=budget is None)
        )
        verdict, is_exhausted = Verdict.GO_ON, False

        def left(history: History) -> int:
            return _LARGEST_BATCH if budget is None else max(min(budget - history.size, _LARGEST_BATCH), 0)

        def choose(owner: str) -> Indices | None:
            nonlocal verdict, is_exhausted
            study = snapshot_of(self.store, self.kernels, workers)
            if study.problem.outputs != first.problem.outputs and study.history.size <= workers:
                study.goal.check(study.problem)
            if left(study.history) and stopping is not None:
                verdict = self._judge(study, stopping)
            elif left(study.history) and budget is not None:
                outputs = study.history.values.shape[1]
                require_memory(
                    _BYTES_AN_OUTPUT * min(budget, self.store.box.count) * outputs,
                    f"a budget of {budget:,} points with {outputs:,} outputs",
                )
            if not left(study.history) or verdict is not Verdict.GO_ON:
                return np.empty(0, np.int64)
            study, self._results = planned_ahead(study, 1), None
            # The first results may show that a question names an output which there is not.
            most = (
                workers
                if study.problem.outputs is None and isinstance(study.goal, Question)
                else _LARGEST_BATCH
            )
            if study.state.standings:
                self.report(study.history.size, study.state.standings[-1].answer)
            with self.store.transaction():
                # Runs may have been added meanwhile.
                ids = hand_out(self.store, study, count := min(left(self.store.history()), most), owner)
            is_exhausted = bool(count) and ids is not None and not len(ids)
            return ids

        # A larger budget may have left runs pending. Failed ones that are asked for again were paid for.
        self._drive(choose, retry, math.inf if retry or budget is None else budget)
        if is_exhausted and self.store.box.count < math.inf:
            return
        if stopping is not None and verdict is not Verdict.MET:
            self._warn_if_missed(stopping, verdict, is_exhausted)
        elif is_exhausted:
            _warn(f"refinement stopped after {self.store.history().size} runs: {_NO_FINER}")

    def _measured(self, study: Snapshot) -> tuple[float, int]:
        """What the goal has left to do, and the number of checks behind that."""
        return study.goal.remaining(self._results_of(study))

    def _judge(self, study: Snapshot, stopping: Stopping) -> Verdict:
        history = study.history
        results = np.sum(~np.isnan(history.values[history.usable]), axis=0)
        if not results.size or stopping.is_too_early(int(results.min())):
            return stopping.verdict(history.size, math.inf, 0)
        if (
            error := study.goal.estimate(study.state, history.size)
        ) is not None and error > stopping.worth_measuring:
            return stopping.verdict(history.size, error, 0)
        return stopping.verdict(history.size, *self._measured(study))

    def _warn_if_missed(self, stopping: Stopping, verdict: Verdict, is_exhausted: bool) -> None:
        history = (study := snapshot_of(self.store, self.kernels)).history
        if not history.usable.any() or stopping.is_met(*(measured := self._measured(study))):
            return
        state = (
            "is out of reach"
            if verdict is Verdict.OUT_OF_REACH
            else "is not surely met"
            if measured[0] <= stopping.rtol
            else "was missed"
        )
        advice = _NO_FINER if is_exhausted else "a larger budget goes on"
        _warn(
            f"rtol = {stopping.rtol:g} {state}: {stopping.measure} is {measured[0]:.1e} "
            f"after {history.size} runs; {advice}"
        )

    def _drive(self, choose: Callable[[str], Indices | None], retry: bool, last: float = math.inf) -> None:
        """Runs the pending points up to the id `last`, then whichever `choose` adds. `None` asks again."""
        store = self.store
        with store.ownership() as owner:
            worked = store.history().usable.any()
            # Failures of a simulator that never worked say nothing about their points.
            if retry or not worked:
                self._retried = store.retry(owner)[: None if worked else 0]
            while True:
                with store.transaction():
                    ids, history = store.claim(owner), store.history()
                    ids = ids[store.applies(history)[ids - 1] & (ids <= last)][:_LARGEST_BATCH]
                if len(ids):
                    self._run(ids, history)
                elif (chosen := choose(owner)) is not None:
                    if not len(chosen):
                        return
                    self._run(chosen, store.history())

    def _run(self, ids: Indices, history: History) -> None:
        simulator, points, settings = self.simulator, history.runs.points[ids - 1], self.store.settings()
        simulator.names, self._results = settings["outputs"], None
        if settings["output_shape"] is not None:
            simulator.outputs = tuple(settings["output_shape"])
        ended, worked, error = int(np.sum(~history.where(State.PENDING))), bool(history.usable.any()), None
        promising = self._promising(history, ids)
        self.report(ended)
        with contextlib.closing(simulator.run(ids, points)) as outcomes:
            for outcome in outcomes:
                self._record(ids[outcome.rows], outcome)
                if outcome.values is not None:
                    self._streak, worked = 0, True
                else:
                    self._streak += int(promising[outcome.rows[0]] or not worked)
                hopeless = self._streak >= (
                    self._outage if worked else max(2 * points.shape[1] + 1, _FIRST_FAILURES)
                )
                if outcome.failed and error is None and (hopeless or not self.tolerant):
                    summary = "run after run has failed, so the campaign has stopped; " * hopeless
                    error = failure(self.store.box, points[outcome.rows[0]], outcome, summary)
                    simulator.stopping = True
                self.report(ended := ended + len(outcome.rows))
        if error is not None:
            raise error

    def _promising(self, history: History, ids: Indices) -> Mask:
        """Which of these runs are likely to work."""
        box = self.store.box
        risk = risk_of(box, history, history.usable).probability(box.to_unit(history.runs.points[ids - 1]))
        return np.asarray((risk < LIKELY) & ~np.isin(ids, self._retried))

    def _record(self, ids: Indices, outcome: Outcome) -> None:
        with self.store.transaction():
            if outcome.values is not None and self.store.settings()["output_shape"] is None:
                names = self.simulator.names
                self.store.update_settings(
                    output_shape=list(self.simulator.outputs or ()), outputs=names and list(names)
                )
            if outcome.failed or outcome.values is None:
                self.store.fail(ids, outcome.message, outcome.exit_status, outcome.values)
            else:
                self.store.finish(ids, outcome.values)
            if outcome.gradients is not None:
                self.store.keep_gradients(ids, outcome.gradients)


_NO_FINER = "the kernels and bounds allow no finer points"


def failure(box: Box, point: Array, outcome: Outcome, summary: str = "") -> SimulationError:
    where = ", ".join(f"{name}={value!r}" for name, value in box.written_point(point).items())
    error = SimulationError(f"{summary}the run at {where} failed: {outcome.message}", point)
    error.__cause__ = outcome.cause
    return error


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
