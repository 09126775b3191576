"""The model that users hold."""

import copy
import dataclasses
import io
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import labels
from .._base.checks import Array, Indices
from .._base.files import FilePath, replacing
from .._files import suffixes
from .._fitting.suspects import among_checks
from .._grids.grids import Grid, point_set
from .._kernels.kernels import AnyKernel, Kernels, callables_in
from .._kernels.stored import PickledFunctions
from .._posterior.calibration import Checks
from .._posterior.history import failure_risk
from .._posterior.observations import Observations
from . import storage
from .answers import SurrogateAnswers
from .joint import JointPredictions
from .outputs import Outputs
from .storage import Contents
from .unwrapping import default_noise, fit_with, kernels_of

# Second derivatives are differences of gradients over this much of each unit coordinate, to either side.
_HESSIAN_STEP = 1e-4


class Runs(NamedTuple):
    """Points, of shape (m, n), and their results, of shape (m,) or (m, k)."""

    points: Array
    values: Array


class Surrogate(JointPredictions, SurrogateAnswers):
    """The kernel model of `values` on `grid`, with error bars and moments.

    Args:
        grid: Where the values lie: a `SparseGrid`, a `TensorGrid`, or another model's `grid`.
        values: Of shape (N,), or (N, k) for k outputs. On a `TensorGrid` or a table the n-D array serves
            too. On scattered points and tables, NaN is a hole.
        kernel: One kernel, or one for each input. With `None` they are chosen from the data. Another
            model's `kernels` bring its learnt warpings, transforms and noise; but its error bars only for
            its own points and values. If some of its runs failed, other points get kernels of their own.
        tol: On a grid that skips no point, the model is within tol × max|values| of the exact
            interpolant, everywhere in the box.
        overwrite_values: Lets a model on a `SparseGrid` take over your array of doubles, which halves the
            memory. The array then holds coefficients and is read-only, and no view of it may be written to.

    Raises:
        PrecisionError: If `tol` cannot be met.
        ValueError: If `values` has another shape, or is not finite.
        MemoryError: If the model would not fit.

    Attributes:
        grid: The points that were fitted.
        tol: The tolerance.

    Examples:
        >>> grid = ip.SparseGrid([(0, 1), (0, 1)], level=6)
        >>> model = ip.Surrogate(grid, grid.points.prod(axis=1))
        >>> print(f"{model([0.3, 0.6]):.4f} {model.mean():.4f}")
        0.1800 0.2500
    """

    def __init__(
        self,
        grid: Grid,
        values: ArrayLike,
        *,
        kernel: Kernels | None = None,
        tol: float = 1e-8,
        overwrite_values: bool = False,
    ) -> None:
        points = point_set(grid)
        rows, ranges = points.checked_values(values)
        is_frame = rows.ndim == 2 and rows.shape == np.shape(values)
        outputs = Outputs(rows.shape[1:], labels.labels_of(values) if is_frame else None)
        noise = default_noise(points, kernel)
        data = Observations(points, rows.reshape(points.size, -1), ranges, np.empty((0, points.dim)), noise)
        if overwrite_values and isinstance(values, np.ndarray):
            data = dataclasses.replace(data, expendable=points.can_take_over(rows))
        self._hold(Contents(grid, fit_with(data, kernel, tol), outputs))
        if data.expendable and not data.values.flags.writeable:
            for array in (values, rows.base):
                if isinstance(array, np.ndarray) and np.may_share_memory(array, rows):
                    array.flags.writeable = False

    def _hold(self, contents: Contents) -> None:
        self.grid, self._fitted, self._outputs, self._record, self._under = contents
        self._box, self.tol = self._fitted.box, self._fitted.settings.tol

    @cached_property
    def kernels(self) -> tuple[AnyKernel, ...]:
        """The kernel of each input. With the same grid and values, they give the same model."""
        return kernels_of(self._fitted)

    def __repr__(self) -> str:
        limit = ", limited by its approximation" if self._fitted.limited else ""
        return f"<Surrogate of {self._outputs.count} output(s) on {self.grid!r}{limit}>"

    def __call__(self, x: ArrayLike, *, outside: str = "raise") -> Any:
        """Predicts.

        Args:
            x: Points in the user's units: (m, n), or one of shape (n,). With one input a 1-D array is a
                batch and a scalar is one point. Frames and dicts go by name. Times are passed as such.
            outside: What becomes of a point outside the box: "raise", "clip" or "nan".

        Returns:
            Of shape (m,) or (m, k); for one point a scalar or (k,).

        Raises:
            ValueError: If `x` has another shape, is not finite, or lies outside the box.
        """
        if outside == "raise" and self._one_point and (row := self._one_point.mean(x)) is not None:
            return row.reshape(shape) if (shape := self._outputs.shape) else row[0]
        queries = self._queries(x, outside)
        return queries.answer(self._fitted.mean(queries.unit), self._outputs.shape)

    @cached_property
    def _one_point(self) -> _core.OnePoint | None:
        """With one input, an array of one number is a batch."""
        box = self._box
        is_plain = box.dim > 1 and not (box.discrete or box.temporal or box.margin)
        return _core.OnePoint(box.domain, self.grid.levels, self._fitted.core_of_mean) if is_plain else None

    def gradient(self, x: ArrayLike, *, outside: str = "raise") -> Array:
        """The derivatives of the prediction, in the user's units; along dates and durations, per day.

        Args:
            x: Points, as for calling the model.
            outside: As for calling the model. Along a clipped input the derivative is zero.

        Returns:
            The shape of `model(x)`, with a last axis of n. Along whole numbers, choices and fixed inputs it
            is zero.

        Raises:
            ValueError: As for calling the model, or if a given kernel has ν ≤ ½.
        """
        queries = self._queries(x, outside)
        gradient = self._box.chain(self._fitted.gradient(queries.unit), queries)
        shaped: Array = queries.answer(gradient, (*self._outputs.shape, self._box.dim))
        return shaped

    def hessian(self, x: ArrayLike, *, outside: str = "raise", output: int | str | None = None) -> Array:
        """The second derivatives of the prediction, in the user's units: central differences of `gradient`.

        Args:
            x: Points, as for calling the model.
            outside: As for `gradient`.
            output: One output, by name or index; by default all.

        Returns:
            The shape of `gradient(x)`, with one more axis of n.

        Raises:
            ValueError: As for `gradient`, or for an unknown output.
        """
        box, queries, (columns, shape) = self._box, self._queries(x, outside), self._outputs.chosen(output)
        points = np.clip(queries.points, *box.limits.T)
        hessian = np.zeros((len(points), len(columns), box.dim, box.dim))
        for axis in np.flatnonzero(box.continuous).tolist():
            ends, step = np.array([points, points]), _HESSIAN_STEP * box.inputs[axis].stretch(points[:, axis])
            ends[:, :, axis] = np.clip(points[:, axis] + [-step, step], *box.limits[axis])
            low, high = (
                self.gradient(end).reshape(len(end), self._outputs.count, box.dim)[:, columns] for end in ends
            )
            hessian[..., axis] = (high - low) / (ends[1, :, axis] - ends[0, :, axis])[:, None, None]
        for row, axis in queries.beyond:
            hessian[row, :, axis] = hessian[row, :, :, axis] = 0
        shaped: Array = queries.answer((hessian + hessian.swapaxes(2, 3)) / 2, (*shape, box.dim, box.dim))
        return shaped

    def std(self, x: ArrayLike, *, outside: str = "raise", noise: bool = False) -> Any:
        """The error bar of the prediction: one standard deviation.

        On a grid that skips no point it is `amplitude` times the power function.

        Args:
            x: Points, as for calling the model.
            outside: As for calling the model.
            noise: Whether to give the spread of a new measurement, and not of the function without noise.
                It follows noise that varies from place to place.

        Returns:
            The shape of `model(x)`.

        Raises:
            ValueError: As for calling the model.
        """
        queries = self._queries(x, outside)
        std = self._fitted.std(queries.unit)
        return queries.answer(
            np.hypot(std, self._fitted.noise_at(queries.unit)) if noise else std, self._outputs.shape
        )

    def risk(self, x: ArrayLike, *, outside: str = "raise") -> Any:
        """The probability that a run fails, from the four nearest runs. It is zero if none has failed.

        Args:
            x: Points, as for calling the model.
            outside: As for calling the model.

        Returns:
            Of shape (m,); for one point a scalar.

        Raises:
            ValueError: As for calling the model.
        """
        queries = self._queries(x, outside)
        return queries.answer(self._risk.probability(queries.unit), ())

    @cached_property
    def _risk(self) -> _core.FailureRisk:
        worked = failed = self.failed
        if len(failed):
            points, values = self.runs
            worked = points[~np.isnan(values.reshape(len(points), -1)).any(axis=1)]
        return failure_risk(self._box.to_unit(worked), self._box.to_unit(failed))

    @property
    def bounds(self) -> Any:
        """The inputs, as they were given to the fit or to `under`; or the range of the data."""
        return (self._under or self._box).bounds

    @property
    def limits(self) -> Array:
        """The box in which the model predicts, as the (n, 2) array that SciPy takes."""
        return self._box.limits

    @property
    def runs(self) -> Runs:
        """The `points` and `values` of every finished run, those that only served as checks included."""
        if self._record is None:
            return Runs(self.grid.points, self.values)
        history = self._record.history.take(self._record.history.usable)
        return Runs(history.runs.points, history.values.reshape(-1, *self._outputs.shape))

    @property
    def checks(self) -> Checks | None:
        """Real results, each beside a prediction made without it; or `None`.

        It has `points`, `values`, `predicted`, and the `std` expected of each residual, noise included.
        """
        if (held_out := self._fitted.checks) is None:
            return None
        return Checks(
            held_out.points.copy(), *(part.reshape(-1, *self._outputs.shape).copy() for part in held_out[1:])
        )

    @property
    def suspects(self) -> Indices:
        """The indices of the rows that disagree with the rest, worst first.

        From `fit_data` they count the rows that were passed, and the model has left those values out, unless
        it had a `kernel` or `noise=0`. Otherwise they count `runs`, and are found among the `checks`.
        """
        if (found := self._fitted.data.suspects) is not None or (held_out := self._fitted.checks) is None:
            return np.empty(0, np.int64) if found is None else found.copy()
        points, values = self.runs
        runs = np.c_[points, np.nan_to_num(values.reshape(len(points), -1))]
        checked = np.c_[held_out.points, np.nan_to_num(held_out.values.reshape(len(held_out.points), -1))]
        worst = checked[among_checks(held_out, self._box.to_unit(held_out.points))]
        return np.array([np.abs(runs - check).sum(axis=1).argmin() for check in worst], np.int64)

    @property
    def noise(self) -> Any:
        """The standard deviation of each output's noise, as an RMS over the runs; zero without noise."""
        return self._outputs.shaped(self._fitted.noise())

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The outputs' names, if they have any. It may be set, to one name for each output."""
        return self._outputs.names

    @output_names.setter
    def output_names(self, names: Iterable[str] | None) -> None:
        self._outputs = self._outputs.named(names)

    @property
    def values(self) -> Array:
        """The values at `grid.points`, read-only. A very large model rebuilds them, to within `tol`."""
        return self._fitted.values().reshape(-1, *self._outputs.shape)

    @property
    def failed(self) -> Array:
        """The points at which the function failed, of shape (m, n)."""
        return self._fitted.data.failed.copy()

    @property
    def amplitude(self) -> Any:
        """The maximum-likelihood scale √(‖f‖²/N) of each output."""
        return self._outputs.shaped(self._fitted.amplitude())

    @property
    def log_likelihood(self) -> Any:
        """The logarithm of the density of each output's values in the user's units, at its amplitude.

        Splines, and approximations to very many rows, have no density. A cross-validated stand-in serves for
        them: the mean log-density of their `checks`, times the number of values.
        """
        return self._outputs.shaped(self._fitted.log_likelihood())

    @property
    def error_estimate(self) -> Any:
        """The estimated RMS error of each output in its own units, without the noise.

        It is under the inputs' distributions; for a model from `fit_data`, at new rows from the same source.
        """
        return self._outputs.shaped(self._fitted.error_estimate)

    def refine(
        self,
        f: Callable[..., Any],
        *,
        budget: int | None = None,
        rtol: float | None = None,
        level: int | None = None,
        design: str | None = None,
        noise: ArrayLike | None = None,
        executor: Executor | None = None,
        workers: int | None = None,
        vectorized: bool = True,
        named: bool = False,
        failures: str = "raise",
        store: FilePath | None = None,
        progress: bool | None = None,
    ) -> "Surrogate":
        """Runs `f` at more points, and reuses every run so far.

        Args:
            f: The function that was fitted.
            budget: The most runs, counting the earlier ones.
            rtol: As for `fit`.
            level: Completes the regular sparse grid of this level. Runs off it become checks.
            design: As for `fit`; by default the model's own.
            noise: As for `fit`; by default the model's own. Rows that have their own keep that.
            executor: As for `fit`.
            workers: As for `fit`.
            vectorized: As for `fit`.
            named: As for `fit`.
            failures: As for `fit`.
            store: As for `fit`. The model's runs are entered into it.
            progress: As for `fit`.

        Returns:
            A new model. This one stays as it is.

        Raises:
            ValueError: If `budget` is below the runs so far, or `store` has other results.
            SimulationError: As for `fit`.
        """
        # Against the order of the folders: fitting builds on this module.
        from .._study.fit import Options, continue_from

        options = Options(
            level=level,
            budget=budget,
            rtol=rtol,
            design=design,
            noise=noise,
            workers=workers,
            named=named,
            executor=executor,
            vectorized=vectorized,
            failures=failures,
            store=store,
            progress=progress,
            outputs=self.output_names,
        )
        return continue_from(self, f, options)

    def save(self, path: FilePath) -> None:
        """Writes the model to a file, atomically.

        The file holds no code: a model with a callable `Kernel` needs that kernel again in `load`.

        Args:
            path: The file's exact name. A suffix of another format, such as .xlsx, gets a warning.

        Raises:
            OSError: If it cannot be written. An earlier file of that name then stays whole.
        """
        suffixes.warn_of(path, suffixes.MODEL)
        with replacing(path) as file:
            storage.write(file, contents_of(self), with_predictor=True)

    def export(self, path: FilePath) -> None:
        """Writes the model for programs that do not have this library, atomically.

        All forms take the inputs in order and in the user's units, as an array of floats has them.

        Args:
            path: Its suffix says what to write: ".c" for C99 with a header beside it, ".py" for a module on
                the array API, ".fmu" for FMI 2.0, or ".html" for a page with sliders. That of a table, such
                as ".csv", gives the `runs`.

        Raises:
            ValueError: For another suffix, a kernel that is a Python function, or a model that takes more
                than 2,000,000 numbers.
            OSError: If a file cannot be written, or the header would replace one that is no export.

        Examples:
            >>> ip.fit(lambda x: 2 * x[:, 0], [(0, 1)], level=3).export("line.py")
            >>> import runpy
            >>> print(runpy.run_path("line.py")["predict"](0.25).round(6))
            0.5
        """
        # Against the order of the folders: the writers build on this module.
        from .._export.formats import export

        export(self, path)

    def __getstate__(self) -> tuple[bytes, Any]:
        storage.write(file := io.BytesIO(), contents_of(self), with_predictor=False)
        kernels = self._fitted.kernels
        return file.getvalue(), PickledFunctions(kernels) if any(map(callables_in, kernels)) else None

    def __setstate__(self, state: tuple[bytes, Any]) -> None:
        self._hold(contents_of(unpickled(*state)))

    def __copy__(self) -> "Surrogate":
        """All that it holds is frozen, so even a deep copy can share that."""
        return assembled(contents_of(self))

    def __deepcopy__(self, memo: object) -> "Surrogate":
        return copy.copy(self)


def contents_of(model: Surrogate) -> Contents:
    if not isinstance(model, Surrogate):
        raise TypeError(f"model must be a Surrogate, got {type(model).__name__}")
    return model._contents


def assembled(contents: Contents) -> Surrogate:
    model = Surrogate.__new__(Surrogate)
    model._hold(contents)
    return model


def load(path: FilePath, *, kernel: Kernels | None = None) -> Surrogate:
    """Reads a model that `Surrogate.save` wrote, in this release or an earlier one.

    Args:
        path: The file.
        kernel: The model's kernels. They are needed only if one was a callable `Kernel`.

    Returns:
        The model.

    Raises:
        ValueError: If the file is damaged, truncated, foreign or from a newer version.
        OSError: If it cannot be read.

    Examples:
        >>> ip.fit(lambda x: 2 * x[:, 0], [(0, 1)], level=3).save("line.model")
        >>> print(ip.load("line.model")(0.25).round(6))
        0.5
    """
    with open(os.fspath(path), "rb") as file:
        return assembled(storage.read(file, os.fspath(path), kernel))


def unpickled(content: bytes, kernel: Any) -> Surrogate:
    given = kernel.kernels if isinstance(kernel, PickledFunctions) else kernel
    return assembled(storage.read(io.BytesIO(content), "the pickle", given))
