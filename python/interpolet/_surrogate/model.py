"""The model that users hold."""

import io
import os
import pickle
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import Array
from .._base.files import FilePath, replacing
from .._grids.grids import Grid
from .._inputs.box import Queries, Range
from .._kernels.carrier import Checks
from .._kernels.kernels import AnyKernel, Kernels, any_sampled
from . import storage
from .answers import Answers
from .parts import Parts

# Second derivatives are differences of gradients over this much of each unit coordinate, to either side.
_HESSIAN_STEP = 1e-4


class Runs(NamedTuple):
    """Points, of shape (m, n), and their results, of shape (m,) or (m, k)."""

    points: Array
    values: Array


class Surrogate(Answers):
    """The kernel model of `values` on `grid`, with error bars and moments.

    Args:
        grid: Where the values lie: a `SparseGrid`, a `TensorGrid`, or another model's `grid`.
        values: Of shape (N,), or (N, k) for k outputs. On a `TensorGrid` or a table the n-D array serves
            too. On scattered points and tables, NaN is a hole.
        kernel: One kernel, or one for each input. With `None` they are chosen from the data. Another
            model's `kernels` bring its learnt coordinates, scales and noise along.
        tol: On a grid that skips no point, the model is within tol × max|values| of the exact
            interpolant, everywhere in the box.

    Raises:
        PrecisionError: If `tol` cannot be met.
        ValueError: If `values` has another shape, or is not finite.
        MemoryError: If the model would not fit.

    Attributes:
        grid: The points that were fitted.
        kernels: The kernel of each input.
        tol: The tolerance.

    Examples:
        >>> grid = ip.SparseGrid([(0, 1), (0, 1)], level=6)
        >>> model = ip.Surrogate(grid, grid.points.prod(axis=1))
        >>> print(f"{model([0.3, 0.6]):.4f} {model.mean():.4f}")
        0.1800 0.2500
    """

    def __init__(
        self, grid: Grid, values: ArrayLike, *, kernel: Kernels | None = None, tol: float = 1e-8
    ) -> None:
        self._hold(Parts.fit(grid, values, kernel, tol))

    def _hold(self, parts: Parts) -> None:
        self._parts, self._box, self._engine, self._outputs = parts, parts.box, parts.engine, parts.outputs
        self.grid, self.kernels, self.tol = parts.grid, parts.engine.kernels, parts.tol

    def __repr__(self) -> str:
        limit = ", limited by its approximation" if self._engine.limited else ""
        return f"<Surrogate of {self._outputs.count} output(s) on {self.grid!r}{limit}>"

    def __call__(self, x: ArrayLike, *, outside: str = "raise") -> Any:
        """Predicts.

        Args:
            x: Points in the user's units: (m, n), or one of shape (n,). With one input a 1-D array is a
                batch and a scalar is one point. Data frames and dicts are matched by name.
            outside: What becomes of a point outside the box: "raise", "clip" or "nan".

        Returns:
            Of shape (m,) or (m, k); for one point a scalar or (k,).

        Raises:
            ValueError: If `x` has another shape, is not finite, or lies outside the box.
        """
        queries = self._queries(x, outside)
        return queries.answer(self._engine.values(queries.unit), self._outputs.shape)

    def gradient(self, x: ArrayLike, *, outside: str = "raise") -> Array:
        """The derivatives of the prediction, in the user's units.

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
        slopes = self._box.chain(self._engine.gradients(queries.unit), queries)
        shaped: Array = queries.answer(slopes, (*self._outputs.shape, self._box.dim))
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
        points, found = (
            np.clip(queries.points, *box.limits.T),
            np.zeros((len(queries.unit), len(columns), box.dim, box.dim)),
        )
        for axis in np.flatnonzero(box.continuous).tolist():
            ends, step = np.array([points, points]), _HESSIAN_STEP * box.inputs[axis].stretch(points[:, axis])
            ends[:, :, axis] = np.clip(points[:, axis] + [-step, step], *box.limits[axis])
            low, high = (
                self.gradient(own).reshape(len(own), self._outputs.count, box.dim)[:, columns] for own in ends
            )
            found[..., axis] = (high - low) / (ends[1, :, axis] - ends[0, :, axis])[:, None, None]
        for row, axis in queries.beyond:
            found[row, :, axis] = found[row, :, :, axis] = 0
        shaped: Array = queries.answer((found + found.swapaxes(2, 3)) / 2, (*shape, box.dim, box.dim))
        return shaped

    def std(self, x: ArrayLike, *, outside: str = "raise", noise: bool = False) -> Any:
        """The error bar of the prediction: one standard deviation.

        On a grid that skips no point it is `amplitude` times the power function.

        Args:
            x: Points, as for calling the model.
            outside: As for calling the model.
            noise: Whether to give the spread of a new measurement, and not of the function without noise.

        Returns:
            The shape of `model(x)`.

        Raises:
            ValueError: As for calling the model.
        """
        queries = self._queries(x, outside)
        std = self._engine.std(queries.unit)
        return queries.answer(
            np.hypot(std, self._engine.noise_at(queries.unit)) if noise else std, self._outputs.shape
        )

    @property
    def bounds(self) -> list[Range] | dict[str, Range]:
        """The inputs, as they were given; or the range of the data."""
        return self._box.bounds

    @property
    def limits(self) -> Array:
        """The box in which the model predicts, as the (n, 2) array that SciPy takes."""
        return self._box.limits

    @property
    def runs(self) -> Runs:
        """The `points` and `values` of every finished run, those that only served as checks included."""
        if self._parts.record is None:
            return Runs(self.grid.points, self.values)
        history = self._parts.record.history.take(self._parts.record.history.usable)
        return Runs(history.runs.points, history.values.reshape(-1, *self._outputs.shape))

    @property
    def checks(self) -> Checks | None:
        """Real results, each beside a prediction made without it; or `None`.

        It has `points`, `values`, `predicted`, and the `std` that was expected of each miss, noise included.
        """
        if (found := self._engine.checks) is None:
            return None
        return Checks(
            found.points.copy(), *(part.reshape(-1, *self._outputs.shape).copy() for part in found[1:])
        )

    @property
    def noise(self) -> Any:
        """The standard deviation of each output's noise, as an RMS over the runs; zero without noise."""
        return self._outputs.shaped(self._engine.noise())

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The outputs' names, if they have any. It may be set."""
        return self._outputs.names

    @output_names.setter
    def output_names(self, names: tuple[str, ...] | None) -> None:
        self._outputs.names = names

    @property
    def values(self) -> Array:
        """The values at `grid.points`, read-only. A very large model rebuilds them, to within `tol`."""
        return self._engine.data().reshape(-1, *self._outputs.shape)

    @property
    def failed(self) -> Array:
        """The points at which the function failed, of shape (m, n)."""
        return self._parts.failed.copy()

    @property
    def amplitude(self) -> Any:
        """The maximum-likelihood scale √(‖f‖²/N) of each output."""
        return self._outputs.shaped(self._engine.likelihood()[0])

    @property
    def log_likelihood(self) -> Any:
        """The log-likelihood of each output, at its amplitude."""
        return self._outputs.shaped(self._engine.likelihood()[1])

    @property
    def error_estimate(self) -> Any:
        """The estimated RMS error of each output in its own units, without the noise.

        It is under the inputs' distributions; for a model from `fit_data`, at new rows from the same source.
        """
        return self._outputs.shaped(self._engine.error())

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
            noise: As for `fit`.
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
        # The one import against the order of the folders: fitting builds on this module.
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
        )
        return continue_from(self, f, options)

    def save(self, path: FilePath) -> None:
        """Writes the model to a file, atomically.

        The file holds no code: a model with a callable `Kernel` needs that kernel again in `load`.

        Args:
            path: The file's exact name.

        Raises:
            OSError: If it cannot be written. An earlier file of that name then stays whole.
        """
        with replacing(path) as file:
            storage.write(file, self._parts, with_predictor=True)

    def __reduce__(self) -> tuple[Any, ...]:
        storage.write(file := io.BytesIO(), self._parts, with_predictor=False)
        return _unpickle, (file.getvalue(), _Functions(self.kernels) if any_sampled(self.kernels) else None)

    def __deepcopy__(self, memo: object) -> "Surrogate":
        return self

    def _queries(self, x: ArrayLike, outside: str) -> Queries:
        return self._box.queries(x, self.grid.levels, outside)


def parts_of(model: Surrogate) -> Parts:
    if not isinstance(model, Surrogate):
        raise TypeError(f"model must be a Surrogate, got {type(model).__name__}")
    return model._parts


def assembled(parts: Parts) -> Surrogate:
    model = Surrogate.__new__(Surrogate)
    model._hold(parts)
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


def _unpickle(content: bytes, kernel: Any) -> Surrogate:
    """Pickles name this function, so it has to stay here."""
    given = kernel.kernels if isinstance(kernel, _Functions) else kernel
    return assembled(storage.read(io.BytesIO(content), "the pickle", given))


class _Functions(NamedTuple):
    """Callable kernels on their way through pickle, with a clear error if they cannot go."""

    kernels: tuple[AnyKernel, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.kernels)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            advice = (
                "define its function at the top level of a module, "
                "or use save(path) and load(path, kernel=...)"
            )
            raise pickle.PicklingError(
                f"the model's callable kernel cannot be pickled ({error}); {advice}"
            ) from None
        return tuple, (self.kernels,)
