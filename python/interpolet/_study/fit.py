"""From a function to its surrogate."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array
from .._base.files import FilePath
from .._base.machine import require_memory
from .._base.progress import progress_bar
from .._errors import SimulationError
from .._grids import nodes
from .._grids.grids import AdaptiveGrid, SparseGrid, lattice_of
from .._grids.nodes import unasked
from .._grids.runs import Runs, model_bytes
from .._inputs.box import Bounds, Box
from .._kernels.kernels import AnyKernel, Kernels, per_input, to_json
from .._running.simulator import Function
from .._surrogate.model import Surrogate, parts_of
from .campaign import Campaign, check_same_box, failure, model_of, new_settings
from .store import NOBODY, Store

# The coordinates in one chunk of a regular grid.
_CHUNK = 1 << 21


@dataclass
class Options:
    """The options of `fit` and `refine`, checked."""

    level: int | None
    budget: int | None
    rtol: float | None
    executor: Executor | None
    vectorized: bool
    failures: str
    store: FilePath | None
    progress: bool | None

    def __post_init__(self) -> None:
        if (self.level is None) == (self.budget is None and self.rtol is None):
            raise ValueError(
                "pass either level, or budget or rtol or both; "
                f"got level={self.level}, budget={self.budget}, rtol={self.rtol}"
            )
        self.budget = None if self.budget is None else checks.whole("budget", self.budget, 1)
        self.rtol = None if self.rtol is None else checks.positive("rtol", self.rtol)
        self.tolerant = bool(checks.one_of("failures", self.failures, ("raise", "fill")))
        checks.executor(self.executor)


def fit(
    f: Callable[[Array], ArrayLike],
    bounds: Bounds,
    *,
    level: int | None = None,
    budget: int | None = None,
    rtol: float | None = None,
    kernel: Kernels | None = None,
    tol: float = 1e-8,
    executor: Executor | None = None,
    vectorized: bool = True,
    failures: str = "raise",
    store: FilePath | None = None,
    progress: bool | None = None,
) -> Surrogate:
    """Runs `f` on a sparse grid, and returns its surrogate.

    Args:
        f: Maps an (m, n) array of points to (m,) or (m, k) values. No point is run twice, except that
            a batch in which `f` raises is halved until the point at fault is found.
        bounds: A list of (low, high) or `Log`, or a dict of them by name.
        level: Use the regular sparse grid of this level.
        budget: Refine adaptively, with at most this many runs.
        rtol: Refine adaptively, until the estimated RMS error over the output's standard deviation is
            below this. One that is out of reach ends with a warning.
        kernel: As for `Surrogate`; chosen from the data if omitted.
        tol: As for `Surrogate`.
        executor: Runs `f`. The model does not depend on it.
        vectorized: If false, `f` takes one point of shape (n,).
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
    options = Options(level, budget, rtol, executor, vectorized, failures, store, progress)
    box, function, tol = Box(bounds), Function(f, vectorized, executor), checks.fraction("tol", tol)
    kernels = None if kernel is None else per_input(kernel, box.dim)
    if level is not None and store is None:
        return _warned(_stream(function, _affordable(box, level, kernels, 0), kernels, tol, options))
    return _warned(_campaign(function, box, kernels, tol, options, None))


def continue_from(model: Surrogate, f: Callable[[Array], ArrayLike], options: Options) -> Surrogate:
    function, kernels = (
        Function(f, options.vectorized, options.executor),
        None if parts_of(model).chosen else model.kernels,
    )
    if options.budget is not None and options.budget < len(model.grid):
        raise ValueError(
            f"budget counts the model's {len(model.grid)} runs too, "
            f"so it must be at least that; got {options.budget}"
        )
    return _warned(_campaign(function, parts_of(model).box, kernels, model.tol, options, model))


def _affordable(box: Box, level: int, kernels: tuple[AnyKernel, ...] | None, per_point: int) -> SparseGrid:
    """The regular grid, unless the memory would run out after the runs have been paid for."""
    grid = SparseGrid(box.bounds, level)
    lattice_of(grid).require_memory(8 + per_point + model_bytes(lattice_of(grid), kernels))
    return grid


def _try_kernels(level: int, kernels: tuple[AnyKernel, ...] | None, tol: float) -> None:
    """Raises what these kernels would raise at this level whatever the values, before any is paid for."""
    if kernels is None:
        return
    line = SparseGrid([(0, 1)], min(level, 8))
    for kernel in {id(kernel): kernel for kernel in kernels}.values():
        # Fine levels of the last input hold the values themselves, so even a constant tests them.
        Runs(lattice_of(line), np.full(line.size, float(level >= 8 and kernel is kernels[-1]))).fit(
            [kernel], tol
        )


def _stream(
    function: Function, grid: SparseGrid, kernels: tuple[AnyKernel, ...] | None, tol: float, options: Options
) -> Surrogate:
    """A regular grid needs no record of its runs, so its points pass through in chunks."""
    _try_kernels(grid.level, kernels, tol)
    lattice = lattice_of(grid)
    values, start, stop, error = np.empty((0, 1)), 0, 0, None
    # Small at first: until the outputs are known, so is the memory that a chunk takes.
    ends = [*range(min(1024, grid.size), grid.size, max(_CHUNK // grid.dim, 1)), grid.size]

    def runs() -> tuple[Array, Array]:
        finished = np.flatnonzero(np.isfinite(values[:stop, 0]))
        return lattice.points(0, stop)[finished], values[finished].reshape(-1, *function.outputs or ())

    with _keeping(runs if grid.size * grid.dim < 1 << 28 else None):
        with progress_bar("running", grid.size, options.progress) as report:
            for stop in ends:
                values[start:stop] = np.nan
                points, done = lattice.points(start, stop), start
                for outcome in function.run(np.arange(start, stop), points):
                    if outcome.values is None:
                        function.stopping = not options.tolerant
                        error = error or failure(lattice.box, points[outcome.rows[0]], outcome)
                    else:
                        if not values.size:
                            lattice.require_memory(
                                (8 + model_bytes(lattice, kernels)) * outcome.values.shape[1]
                            )
                            values = np.empty((grid.size, outcome.values.shape[1]))
                            values[:stop] = np.nan
                        whole = len(outcome.rows) == stop - start
                        values[slice(start, stop) if whole else start + outcome.rows] = outcome.values
                    report(done := done + len(outcome.rows))
                start = stop
                if function.stopping or not values.size:
                    break
        shaped = values.reshape(-1, *function.outputs or ())
        if error is None:
            model = Surrogate(grid, shaped, kernel=kernels, tol=tol)
        elif options.tolerant and (finished := np.isfinite(values[:, 0])).any():
            positions = lattice.positions()
            model = Surrogate(
                AdaptiveGrid(lattice.box, positions[finished]), shaped[finished], kernel=kernels, tol=tol
            )
            parts_of(model).failed = positions[~finished]
        else:
            raise error
    model.output_names = None if function.names is None else tuple(function.names)
    return model


def _campaign(
    function: Function,
    box: Box,
    kernels: tuple[AnyKernel, ...] | None,
    tol: float,
    options: Options,
    start: Surrogate | None,
) -> Surrogate:
    # A run takes its record, and its row in the arrays that predict surpluses.
    per_run = 1000 + 150 * box.dim
    regular = None if options.level is None else _affordable(box, options.level, kernels, per_run)
    if options.budget is not None and options.rtol is None:
        require_memory(options.budget * per_run, f"a budget of {options.budget:,} points")
    _try_kernels(options.level or 0, kernels, tol)
    with contextlib.closing(Store(options.store, new_settings(box))) as store:
        check_same_box(store, box)
        store.update_settings(tol=tol, kernels=kernels and [to_json(kernel) for kernel in kernels])
        if start is not None:
            _adopt(store, start)

        def runs() -> tuple[Array, Array]:
            history = store.history()
            values = history.values[history.finished].reshape(-1, *function.outputs or ())
            return store.points(history.points[history.finished]), values

        with _keeping(runs):
            with progress_bar(
                "running", regular.size if regular else options.budget, options.progress
            ) as report:
                campaign = Campaign(store, function, kernels, tolerant=options.tolerant, report=report)
                # A fit that stopped at a failure resumes with it; a model's own failures are settled.
                retry = not options.tolerant and start is None
                if regular is None:
                    campaign.refine(options.budget, options.rtol, retry=retry)
                else:
                    campaign.complete(lattice_of(regular).positions(), retry=retry)
            if not store.history().finished.any() and (failures := store.failures()):
                raise SimulationError(
                    f"every run failed; the first with {failures[0].message}", failures[0].point
                )
            return model_of(store, kernels, regular)


def _adopt(store: Store, model: Surrogate) -> None:
    """Enters a model's runs, coarsest first, unless the study has them."""
    require_memory(len(model.grid) * (1000 + 150 * model.grid.dim), f"refining {len(model.grid):,} points")
    positions, values = lattice_of(model.grid).positions(), model.values.reshape(len(model.grid), -1)
    with store.transaction():
        shape, history = store.settings()["output_shape"], store.history()
        if shape is not None and np.prod(shape) != values.shape[1]:
            raise ValueError(f"store {store.name} has other outputs than the model")
        store.update_settings(
            output_shape=list(parts_of(model).outputs.shape),
            outputs=store.settings()["outputs"] or model.output_names,
        )
        order = lattice_of(model.grid).growth_order()
        store.add(unasked(positions[order], history.points), NOBODY)
        ids = nodes.Lookup(nodes.keys_of(store.history().points))(nodes.keys_of(positions)) + 1
        known = np.flatnonzero(np.isin(ids, np.flatnonzero(history.finished) + 1))
        slack = 0 if "values" in parts_of(model).engine.stored() else model.tol * np.abs(values).max(axis=0)
        if len(known) and np.any(np.abs(history.values[ids[known] - 1] - values[known]) > slack):
            raise ValueError(f"store {store.name} has other results than the model, at the same points")
        store.finish(ids, positions, values)
        store.fail(
            store.add(unasked(parts_of(model).failed, history.points), NOBODY), "failed in an earlier fit"
        )


@contextlib.contextmanager
def _keeping(runs: Callable[[], tuple[Array, Array]] | None) -> Iterator[None]:
    """Attaches the finished runs to an error, so that they are not lost with it."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        # If even that fails, the first error is the one to see.
        with contextlib.suppress(Exception):
            if runs is not None and len((found := runs())[0]):
                vars(error).update(points=found[0], values=found[1])
                error.add_note(f"The {len(found[0])} finished runs are in this error's points and values.")
        raise


def _warned(model: Surrogate) -> Surrogate:
    if len(parts_of(model).failed):
        message = (
            f"{len(parts_of(model).failed)} runs failed, the first at {model.failed[0].tolist()}; "
            "the model's own prediction stands in there"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return model
