"""From a function to its surrogate."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._answers.results import Answer
from .._base import checks, labels
from .._base.checks import Array
from .._base.files import FilePath
from .._base.frames import frame_of
from .._base.machine import require_memory
from .._base.progress import progress_bar
from .._design.aiming import Question
from .._design.goals.accuracy import Accuracy
from .._design.goals.interface import Goal
from .._design.goals.matching import Matching
from .._errors import SimulationError
from .._grids.grids import SparseGrid, lattice_of, sparse_grid
from .._inputs.box import Bounds, Box
from .._kernels.fitted import for_lattice
from .._kernels.kernels import AnyKernel, Kernels, to_json
from .._posterior.history import Design, State
from .._running.function import Function
from .._surrogate.coarse import CoarseModel
from .._surrogate.directions import checked_signs
from .._surrogate.model import Surrogate, assembled, contents_of
from .adopting import adopt, record_of, run_bytes
from .campaign import Campaign
from .hidden_noise import warn_of_hidden_noise
from .informed import expect_gradients, is_informed, keep_coarse, needs_learnt_kernel, warn_of_unused
from .modelling import check_same_box, storable_kernels
from .planning import aim, switch_design
from .results import settle_curves
from .schema import LEARNT_NOISE
from .store import Store, new_settings, shape_of
from .stream import Stream
from .study import name_outputs, output_names

# The first level whose last input holds the values themselves, so that even a constant tests its tables.
_FIRST_FINE_LEVEL = 8


@dataclass(kw_only=True)
class Options:
    """The options of `fit` and `refine`, checked."""

    level: int | None
    budget: int | None
    rtol: float | None
    design: str | None
    noise: ArrayLike | None
    executor: Executor | None
    workers: int | None
    vectorized: bool
    named: bool
    failures: str
    store: FilePath | None
    progress: bool | None
    outputs: Sequence[str] | None
    coarse: Surrogate | None = None
    gradients: bool = False
    signs: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if (self.level is None) == (self.budget is None and self.rtol is None):
            raise ValueError(
                "pass either level, or budget or rtol or both; "
                f"got level={self.level}, budget={self.budget}, rtol={self.rtol}"
            )
        self.budget = None if self.budget is None else checks.whole("budget", self.budget, 1)
        self.rtol = None if self.rtol is None else checks.positive("rtol", self.rtol)
        self.workers = None if self.workers is None else checks.whole("workers", self.workers, 1, 1 << 20)
        self.tolerant = bool(checks.one_of("failures", self.failures, ("raise", "fill")))
        self.stated: list[float] | str | None = None
        if self.noise is not None:
            self.stated = _checked_noise(self.noise, self.outputs)
        checks.executor(self.executor)
        if not isinstance(self.gradients, bool | np.bool_):
            raise TypeError(
                "gradients must be True, if f returns (values, gradients); for an array, use fit_data"
            )
        if self.gradients and self.coarse is not None:
            raise ValueError("gradients do not go with a coarse model; pass one of the two")
        self.coarse_model = None if self.coarse is None else CoarseModel.of(self.coarse)
        design = None if self.design is None else checks.member("design", self.design, Design)
        if self.level is not None and (design is Design.SCATTERED or any(self.stated or ())):
            raise ValueError(
                "level runs a regular grid and passes through its values; "
                "for noise or a scattered design, pass a budget"
            )

    @property
    def is_informed(self) -> bool:
        """Whether the user knows more than the values."""
        return self.needs_learnt_kernel or bool(self.signs)

    @property
    def needs_learnt_kernel(self) -> bool:
        return self.coarse_model is not None or self.gradients

    def function(self, f: Callable[..., Any], box: Box, *, may_lack_gradients: bool = False) -> Function:
        if self.named and not box.named:
            raise ValueError("named=True needs the inputs' names: pass bounds as a dict")
        return Function(
            f,
            vectorized=self.vectorized,
            executor=self.executor,
            workers=self.workers,
            named=box if self.named else None,
            gradients=box if self.gradients else None,
            may_lack_gradients=may_lack_gradients,
        )


def _checked_noise(noise: Any, outputs: Sequence[str] | None) -> list[float]:
    if isinstance(noise, bool):
        raise TypeError(f"noise must be a standard deviation, or None to learn it; got {noise!r}")
    if (frame := frame_of(noise, is_row=True)) is not None and frame.has_text:
        if outputs is None and len(frame.names) > 1:
            raise ValueError(
                f"noise has the names {frame.labels}, so pass outputs too, which says their order"
            )
        noise = list(frame.columns("noise", outputs, "outputs").values())
    return [checks.not_negative("noise", std) for std in checks.numbers_of("noise", noise).ravel().tolist()]


def fit(
    f: Callable[..., Any],
    bounds: Bounds,
    *,
    level: int | None = None,
    budget: int | None = None,
    rtol: float | None = None,
    design: str | None = None,
    noise: ArrayLike | None = None,
    kernel: Kernels | None = None,
    coarse: Surrogate | None = None,
    gradients: bool = False,
    monotone: Mapping[Any, int] | None = None,
    tol: float = 1e-8,
    executor: Executor | None = None,
    workers: int | None = None,
    vectorized: bool = True,
    named: bool = False,
    outputs: Iterable[str] | None = None,
    failures: str = "raise",
    store: FilePath | None = None,
    progress: bool | None = None,
) -> Surrogate:
    """Runs `f` where that helps most, and returns its surrogate.

    Args:
        f: Maps an (m, n) array of points to m results: numbers, rows, fields of any shape, or a dict or frame
            of outputs by name. No point is run twice, except that a batch in which `f` raises is halved until
            the point at fault is found.
        bounds: A list of inputs, or a dict of them by name. Each is a pair (low, high), a `Log`, an
            `Integer`, a `Choice`, a frozen SciPy distribution, or a number that is held fixed.
        level: Use the regular sparse grid of this level, and no other run.
        budget: The most runs.
        rtol: Stop once the measured RMS error over each output's standard deviation is safely below this.
            If it is missed for any reason, the best model comes with a warning.
        design: "auto" starts scattered, and moves to a sparse grid where that wins; "scattered" never does;
            "grid" is the adaptive sparse grid in the given coordinates. The default is "auto", or "grid"
            with a `level` or a `kernel`, or else the design of an existing `store`.
        noise: Its standard deviation, for all outputs or for each. By default it is that of an existing
            `store`; or else it is learnt, unless there is a `level` or a `kernel`.
        kernel: As for `Surrogate`; learnt if omitted.
        coarse: As for `fit_data`. Runs are then scattered, and go where it leaves most unknown.
            A `store` keeps it.
        gradients: Whether `f` returns a tuple (values, gradients), with those as for `fit_data`. Runs are
            then scattered. `refine` goes on with such an `f`, or with one that returns only values.
        monotone: As for `fit_data`. Runs are then scattered. A `store` keeps it.
        tol: As for `Surrogate`.
        executor: Runs `f`. The model does not depend on it.
        workers: How many runs to keep in flight. Batches are widened to suit, which changes the points.
        vectorized: If false, `f` takes one point of shape (n,).
        named: Whether to call `f(**inputs)`, with an array or a number for each input.
        outputs: The outputs' names.
        failures: With "fill", the model's own prediction stands in where `f` raises or is not finite.
        store: A study file that keeps each run as it finishes. The same call resumes it.
        progress: Whether to show a bar; by default, on a terminal.

    Returns:
        The model.

    Raises:
        ValueError: If the options contradict each other, or `f` returns another shape.
        MemoryError: If the work would not fit. That is found before `f` is called.
        SimulationError: If `f` fails. It holds the `point`. Like any other error that ends a fit, it
            also holds the finished runs, as `points` and `values`.

    Examples:
        >>> model = ip.fit(lambda x: np.sin(x[:, 0]) * x[:, 1], [(0, 3), (1, 2)], budget=60)
        >>> print(f"{model([1, 1.2]):.2f}")
        1.01
    """
    options = Options(
        level=level,
        budget=budget,
        rtol=rtol,
        design=design,
        noise=noise,
        executor=executor,
        workers=workers,
        vectorized=vectorized,
        named=named,
        failures=failures,
        store=store,
        progress=progress,
        outputs=None if outputs is None else output_names(outputs, None),
        coarse=coarse,
        gradients=gradients,
    )
    box, tol = Box(bounds), checks.fraction("tol", tol)
    options.signs = checked_signs(monotone, box)
    function, kernels = options.function(f, box), None if kernel is None else for_lattice(kernel, box.dim)
    _check_informed(options, kernels, informed=options.is_informed, learnt=options.needs_learnt_kernel)
    if level is not None or design == "grid":
        box.check_for_grid()
    if level is not None or (kernels is not None and design in (None, "auto") and not options.signs):
        options.design = "grid"
    if outputs is not None:
        function.names = output_names(options.outputs, box)
        function.outputs = tuple(shape_of(function.names))
    if level is not None and store is None:
        return _warned(_stream(function, _affordable(box, level, kernels, 0), kernels, tol, options))
    return _warned(_campaign(function, box, kernels, tol, options, None))


def continue_from(model: Surrogate, f: Callable[..., Any], options: Options) -> Surrogate:
    fitted, record = contents_of(model).fitted, record_of(model)
    if options.budget is not None and options.budget < (count := int(record.history.usable.sum())):
        raise ValueError(
            f"budget counts the model's {count} runs too, so it must be at least that; got {options.budget}"
        )
    if fitted.data.coarse is not None:
        options.coarse_model = CoarseModel.read(fitted.data.coarse.content, "the model")
    options.gradients, options.signs = fitted.data.gradients is not None, fitted.signs
    _check_informed(options, None, informed=options.is_informed, learnt=False)
    options.design = "grid" if options.level is not None else options.design or record.design.value
    kernels = fitted.kernels if fitted.settings.kernels else None
    if options.stated is None and options.level is None:
        if fitted.data.noise is not None:
            # Runs with noise of their own keep that. This is for the new ones.
            options.stated = fitted.noise().tolist()
        elif kernels and fitted.noise().any():
            options.stated = LEARNT_NOISE
    box = fitted.box
    box = Box.of(box.inputs, box.named, copula=box.copula) if options.design == "grid" else box
    function = options.function(f, box, may_lack_gradients=True)
    refined = _warned(_campaign(function, box, kernels, model.tol, options, model))
    under = contents_of(model).under
    return refined if under is None else assembled(contents_of(refined)._replace(under=under))


def _check_informed(
    options: Options, kernels: tuple[AnyKernel, ...] | None, *, informed: bool, learnt: bool
) -> None:
    """Refuses what does not go with more than values, and with what needs a `learnt` kernel."""
    if informed and (options.level is not None or options.design == "grid"):
        raise ValueError(
            "a sparse grid uses only the values; with coarse, gradients or monotone, "
            "pass a budget or rtol, and leave out level and design"
        )
    if learnt and kernels is not None:
        raise ValueError("coarse and gradients need a learnt kernel; leave out kernel")


def _affordable(box: Box, level: int, kernels: tuple[AnyKernel, ...] | None, per_point: int) -> SparseGrid:
    """The regular grid, unless the memory would run out after the runs have been paid for."""
    grid = sparse_grid(box, level)
    lattice_of(grid).require_memory(8 + per_point + lattice_of(grid).fit_bytes(kernels))
    return grid


def _try_kernels(level: int, kernels: tuple[AnyKernel, ...] | None, tol: float) -> None:
    """Raises what these kernels would raise at this level whatever the values, before any is paid for."""
    if kernels is None:
        return
    line = SparseGrid([(0, 1)], min(level, _FIRST_FINE_LEVEL))
    for kernel in {id(kernel): kernel for kernel in kernels}.values():
        constant = float(level >= _FIRST_FINE_LEVEL and kernel is kernels[-1])
        Surrogate(line, np.full(line.size, constant), kernel=kernel, tol=tol)


def _stream(
    function: Function, grid: SparseGrid, kernels: tuple[AnyKernel, ...] | None, tol: float, options: Options
) -> Surrogate:
    _try_kernels(grid.level, kernels, tol)
    stream = Stream(function, grid, kernels, tolerant=options.tolerant)
    with _keeping(stream.finished_runs):
        with progress_bar("running", grid.size, options.progress) as report:
            stream.run(report)
        return stream.model(tol)


def _campaign(
    function: Function,
    box: Box,
    kernels: tuple[AnyKernel, ...] | None,
    tol: float,
    options: Options,
    start: Surrogate | None,
) -> Surrogate:
    regular = None if options.level is None else _affordable(box, options.level, kernels, run_bytes(box.dim))
    _try_kernels(options.level or 0, kernels, tol)
    with _study_for(box, options) as store:
        _check_informed(options, kernels, informed=is_informed(store), learnt=needs_learnt_kernel(store))
        if regular is not None and not np.array_equal(store.box.limits, box.limits):
            # A study keeps the limits that it has given a distribution.
            regular = sparse_grid(store.box, regular.level)
        _enter_options(
            store, function, options, Accuracy(), tol=tol, kernels=kernels and list(map(to_json, kernels))
        )
        if start is not None:
            adopt(store, start, record_of(start))
        # A fit that stopped at a failure resumes with it; a model's own failures are settled.
        retry = not options.tolerant and start is None
        with _after_its_runs(store, function, kernels or (), options, regular, retry=retry) as campaign:
            return campaign.model(regular)


def answer_to(question: Question, function: Function, box: Box, options: Options) -> Answer:
    if options.outputs is not None:
        if isinstance(question, Matching):
            options.outputs = labels.with_curves(options.outputs, question.measured)
        function.names, function.outputs = options.outputs, tuple(shape_of(options.outputs))
    with _study_for(box, options, question) as store:
        _enter_options(store, function, options, question)
        kernels = storable_kernels(store)
        with _after_its_runs(store, function, kernels, options, None, retry=not options.tolerant) as campaign:
            return campaign.answer()


@contextlib.contextmanager
def _study_for(box: Box, options: Options, question: Question | None = None) -> Iterator[Store]:
    """No file is made for a `question` that makes no sense."""
    if options.budget is not None and options.rtol is None:
        options.budget = int(min(options.budget, box.count))
        require_memory(options.budget * run_bytes(box.dim), f"a budget of {options.budget:,} points")
    if options.coarse_model is not None:
        options.coarse_model.check_inputs(box)
    if question is not None and options.store is not None and not os.path.exists(options.store):
        with contextlib.closing(Store(None, new_settings(box, options.outputs))) as trial:
            aim(trial, question)
    with contextlib.closing(Store(options.store, new_settings(box))) as store:
        check_same_box(store, box)
        yield store


@contextlib.contextmanager
def _after_its_runs(
    store: Store,
    function: Function,
    kernels: tuple[AnyKernel, ...],
    options: Options,
    regular: SparseGrid | None,
    *,
    retry: bool,
) -> Iterator[Campaign]:
    total = regular.size if regular else options.budget
    with _keeping(lambda: _finished_runs(store)), progress_bar("running", total, options.progress) as report:
        campaign = Campaign(store, function, kernels, tolerant=options.tolerant, report=report)
        if regular is None:
            campaign.refine(options.budget, options.rtol, workers=options.workers or 1, retry=retry)
        else:
            campaign.complete(regular, retry=retry)
        if not store.history().usable.any() and (failures := store.failures()):
            raise SimulationError(
                f"every run failed; the first with {failures[0].message}", failures[0].point
            )
        yield campaign


def _enter_options(store: Store, function: Function, options: Options, goal: Goal, **settings: Any) -> None:
    with store.transaction():
        design = options.design or store.settings()["design"]
        if design != store.settings()["design"]:
            switch_design(store, design)
        store.update_settings(**settings)
        # A level passes through its values. Otherwise the study keeps its noise, as it keeps its design.
        if options.stated is not None or options.level is not None:
            store.update_settings(noise=options.stated)
        if function.names is not None:
            name_outputs(store, list(function.names))
        if options.coarse_model is not None:
            keep_coarse(store, options.coarse_model)
        if options.gradients:
            expect_gradients(store)
        if options.signs:
            store.update_settings(monotone=list(options.signs))
        function.on_curves = lambda names: settle_curves(store, names)
        aim(store, goal)


def _finished_runs(store: Store) -> tuple[Array, Array]:
    history = store.history()
    done = history.take(history.where(State.FINISHED))
    return done.runs.points, done.values.reshape(done.size, *store.settings()["output_shape"])


@contextlib.contextmanager
def _keeping(runs: Callable[[], tuple[Array, Array]]) -> Iterator[None]:
    """Attaches the finished runs to an error, so that they are not lost with it."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        # If even that fails, the first error is the one to see.
        with contextlib.suppress(Exception):
            points, values = runs()
            if len(points):
                vars(error).update(points=points, values=values)
                error.add_note(f"The {len(points)} finished runs are in this error's points and values.")
        raise


def _warned(model: Surrogate) -> Surrogate:
    warn_of_hidden_noise(contents_of(model).fitted)
    warn_of_unused(contents_of(model).fitted, model.output_names)
    if len(model.failed):
        message = (
            f"{len(model.failed)} runs failed, the first at {model.failed[0].tolist()}; "
            "the model's own prediction stands in there"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model
