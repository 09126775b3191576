"""The surrogate model."""

import io
import math
import os
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import checks
from .._base.checks import Array
from .._grids import nodes
from .._grids.grids import AdaptiveGrid, Grid, check_grid, values_on
from .._grids.runs import Runs
from .._inputs.box import OUTSIDE
from .._kernels.kernels import Anchored, AnyKernel, Kernel, Kernels, axes_of, per_input, unwrap
from .._learning.estimate import Estimate
from .._learning.likelihood import amplitude_and_likelihood
from .._learning.selection import fit_chosen
from . import modelfile
from .modelfile import FilePath

# A model with more values than this rebuilds them on request, and keeps no copy.
_KEPT_VALUES = 1 << 23


class Sobol(NamedTuple):
    """Sobol indices, of shape (n,), or (k, n) for k outputs, as in SciPy."""

    first_order: Array
    total_order: Array


class Surrogate:
    """The kernel interpolant of `values` on `grid`, with error bars and moments.

    Args:
        values: Of shape (N,), or (N, k) for k outputs. On a `TensorGrid` the n-D array serves too.
        kernel: One kernel, or one for each input. With `None` an `Anchored` Matérn kernel is chosen
            for each input from the data.
        tol: The model is within tol × max|values| of the exact interpolant, everywhere in the box.

    Raises:
        PrecisionError: If that cannot be met.

    Attributes:
        grid: The points that were run.
        kernels: The kernel of each input.
        tol: The tolerance.
        output_names: The outputs' names, if they have any.
    """

    def __init__(
        self, grid: Grid, values: ArrayLike, *, kernel: Kernels | None = None, tol: float = 1e-8
    ) -> None:
        self.grid, self.tol = check_grid(grid), checks.fraction("tol", tol)
        kernels = None if kernel is None else per_input(kernel, grid.dim)
        data, self._ranges = values_on(grid, values)
        self.output_names = (
            checks.labels_of(values) if data.ndim == 2 and data.shape == np.shape(values) else None
        )
        self._values: Array | None = None
        if data.size <= _KEPT_VALUES or isinstance(grid, AdaptiveGrid):
            data = self._values = checks.read_only(data.copy())
        runs = Runs(grid, data)
        self.kernels: tuple[AnyKernel, ...]
        self.kernels, self._model = (
            fit_chosen(runs, tol) if kernels is None else (kernels, runs.fit(kernels, tol))
        )
        self._outputs, self._chosen = data.shape[1:], kernels is None
        self._failed: nodes.Positions = np.empty((0, grid.dim), np.int32)

    def __repr__(self) -> str:
        return f"<Surrogate of {math.prod(self._outputs)} output(s) on {self.grid!r}>"

    def __call__(self, x: ArrayLike, *, outside: str = "raise") -> Any:
        """The predictions: (m, n) gives (m,) or (m, k), and one point (n,) a scalar or (k,).

        With one input a 1-D array is a batch and a scalar is one point. Data frames and dicts are
        matched by name. `outside` may be "clip" or "nan", for points outside the box.
        """
        points, shape = self.grid._box.queries(x)
        values = self._model.evaluate(
            points, 0 if outside == "raise" else checks.one_of("outside", outside, OUTSIDE)
        )
        return values.reshape(shape + self._outputs)[()]

    def gradient(self, x: ArrayLike, *, outside: str = "raise") -> Array:
        """The shape of `model(x)` with a last axis of n, in the user's units. It needs ν > ½."""
        points, shape = self.grid._box.queries(x)
        for name, kernel in zip(self.grid.names, self.kernels, strict=True):
            if kernel.nu <= 0.5:
                raise ValueError(
                    f"the kernel of input {name} has no derivative "
                    f"at nu = {kernel.nu}; gradients need nu > 0.5"
                )
        slopes = self._model.gradient(points, checks.one_of("outside", outside, OUTSIDE))
        return slopes.reshape((*shape, *self._outputs, self.grid.dim))

    def std(self, x: ArrayLike, *, outside: str = "raise") -> Any:
        """The posterior standard deviation: `amplitude` times the power function.

        Where refinement skipped points or runs failed it is approximate. With anchored kernels it is then
        also capped by the surpluses predicted nearby: one amplitude cannot know that the skipped points
        were skipped because little happens there.
        """
        points, shape = self.grid._box.queries(x)
        power = self._model.power(points, checks.one_of("outside", outside, OUTSIDE))
        std = np.outer(power, self.amplitude)
        if all(isinstance(kernel, Anchored) for kernel in self.kernels):
            if 1 < self.grid.size < self.grid._extent[0]:
                unit = self.grid._box.domain.to_unit(points, self.grid.levels, False)[0]
                np.minimum(std, self._estimate.local(unit), out=std)
            # The amplitude leaves out the values' rounding, but between the runs it is an error too.
            rounding = 4e-16 * np.abs(self._ranges).max(axis=0) * (self._ranges[0] < self._ranges[1])
            np.maximum(std, np.outer(power > 0, rounding), out=std)
        return std.reshape(shape + self._outputs)[()]

    @property
    def values(self) -> Array:
        """The values at `grid.points`, read-only. A very large model rebuilds them, to within `tol`."""
        if self._values is not None:
            return self._values
        self.grid._require_memory(8 * math.prod(self._outputs))
        rows = self._model.values().reshape(-1, *self._outputs)
        return checks.read_only(rows if self.grid._places is None else rows[self.grid._places])

    @property
    def failed(self) -> Array:
        """The points at which the function failed, of shape (m, n)."""
        return self.grid._box.from_unit(self._failed / nodes.END)

    @property
    def amplitude(self) -> Any:
        """The maximum-likelihood scale √(‖f‖²/N) of each output."""
        return self._shaped(self._likelihood[0])

    @property
    def log_likelihood(self) -> Any:
        """The log-likelihood of each output, at its amplitude."""
        return self._shaped(self._likelihood[1])

    @property
    def error_estimate(self) -> Any:
        """The estimated RMS error of each output over the box, in its own units."""
        return self._shaped(self._estimate.rms)

    def mean(self) -> Any:
        """The mean over the box. `Log` inputs count as log-uniform."""
        return self._shaped(self._model.mean(False))

    def variance(self) -> Any:
        """The variance over the box. `Log` inputs count as log-uniform."""
        self.grid._require_memory(24 * math.prod(self._outputs))
        return self._shaped(self._model.moments(False)[0])

    def integral(self) -> Any:
        """The integral over the box, in the user's units."""
        volume = math.prod(high - low for _, low, high, _ in self.grid._box.inputs)
        return self._shaped(self._model.mean(True)) * volume

    def sobol(self) -> Sobol:
        """The first-order and total Sobol indices, by formula. Those of a constant output are zero."""
        self.grid._require_memory(24 * math.prod(self._outputs))
        _, *indices = self._model.moments(True)
        varying = self._ranges[0] < self._ranges[1]
        return Sobol(
            *(
                (np.reshape(part, (self.grid.dim, -1)) * varying).T.reshape(*self._outputs, -1)
                for part in indices
            )
        )

    def refine(
        self,
        f: Callable[[Array], ArrayLike],
        *,
        budget: int | None = None,
        rtol: float | None = None,
        level: int | None = None,
        executor: Executor | None = None,
        vectorized: bool = True,
        failures: str = "raise",
        store: FilePath | None = None,
        progress: bool | None = None,
    ) -> "Surrogate":
        """A finer model that reuses every run; `budget` counts them too. The options are those of `fit`."""
        # Fitting builds on this module.
        from .._study.fit import Options, continue_from

        return continue_from(
            self, f, Options(level, budget, rtol, executor, vectorized, failures, store, progress)
        )

    def save(self, path: FilePath) -> None:
        """Writes the model to exactly `path`, atomically.

        The file holds no code: a model with a callable `Kernel` needs that kernel again in `load`.
        """
        with modelfile.replacing(path) as file:
            self._write(file)

    def __reduce__(self) -> tuple[Any, ...]:
        functions = any(isinstance(unwrap(kernel)[0], Kernel) for kernel in self.kernels)
        self._write(file := io.BytesIO())
        return _unpickle, (file.getvalue(), _Functions(self.kernels) if functions else None)

    def __deepcopy__(self, memo: object) -> "Surrogate":
        return self

    @cached_property
    def _likelihood(self) -> tuple[Array, Array]:
        return amplitude_and_likelihood(
            self.grid,
            self.kernels,
            self._surpluses(),
            self._model.stored()[1],
            np.abs(self._ranges).max(axis=0),
        )

    @cached_property
    def _estimate(self) -> Estimate:
        low, high = self._ranges
        spreads = np.where(high > low, (high - low) / 4, np.maximum(np.abs(high), 1e-300))
        return Estimate(self.grid, self._surpluses(), spreads)

    def _surpluses(self) -> Array:
        self.grid._require_memory(8 * math.prod(self._outputs))
        return self._model.surpluses().reshape(self.grid._extent[0], -1)

    def _shaped(self, per_output: Sequence[float] | Array) -> Any:
        return np.array(per_output).reshape(self._outputs)[()]

    def _write(self, file: IO[bytes]) -> None:
        grid, arrays = modelfile.grid_to_json(self.grid)
        kernels = [modelfile.kernel_to_json(kernel) for kernel in self.kernels]
        header = {
            "grid": grid,
            "kernels": kernels,
            "chosen": self._chosen,
            "tol": self.tol,
            "output_names": self.output_names,
        }
        if self._values is not None:
            arrays["values"] = self._values
        else:
            coefficients, offsets = self._model.stored()
            arrays |= {
                "coefficients": coefficients.reshape(-1, *self._outputs),
                "offsets": offsets,
                "ranges": self._ranges,
            }
        modelfile.write(file, header, arrays | {"failed": self._failed})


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


def default_names(names: Sequence[str] | None, shape: Sequence[int]) -> tuple[str, ...]:
    return tuple(names or ([f"y{i}" for i in range(shape[0])] if shape else ["y"]))


def load(path: FilePath, *, kernel: Kernels | None = None) -> Surrogate:
    """Reads a model that `Surrogate.save` wrote. `kernel` is needed only if it had a callable one.

    Raises:
        ValueError: If the file is damaged, truncated, foreign or from a newer version.
    """
    with open(os.fspath(path), "rb") as file:
        return _read(file, os.fspath(path), kernel)


def _unpickle(content: bytes, kernel: Any) -> Surrogate:
    """Pickles name this function, so it has to stay here."""
    return _read(
        io.BytesIO(content), "the pickle", kernel.kernels if isinstance(kernel, _Functions) else kernel
    )


def _read(file: IO[bytes], name: str, kernel: Kernels | None) -> Surrogate:
    header, arrays = modelfile.read(file, name)
    with modelfile.damage(name):
        grid = modelfile.grid_from_json(header["grid"], arrays)
        stored = per_input([modelfile.kernel_from_json(item) for item in header["kernels"]], grid.dim)
        numbers = checks.columns("values", arrays.get("values", arrays.get("coefficients")), grid.size)
        tol, names, chosen = (
            checks.fraction("tol", header["tol"]),
            header["output_names"],
            bool(header["chosen"]),
        )
        if names is not None and len(names) != numbers[0].size:
            raise ValueError("its output names do not match its values")
        failed = modelfile.checked_positions(arrays["failed"], grid.dim)
        if "values" not in arrays:
            ranges, offsets = (
                arrays["ranges"].reshape(2, numbers[0].size),
                arrays["offsets"].reshape(numbers[0].size),
            )
    kernels = modelfile.with_functions(stored, None if kernel is None else per_input(kernel, grid.dim), name)
    if "values" in arrays:
        model = Surrogate(grid, numbers, kernel=kernels, tol=tol)
    else:
        grid._require_memory(10 * numbers[0].size)
        model = Surrogate.__new__(Surrogate)
        model.grid, model.kernels, model.tol, model._values, model._outputs, model._ranges = (
            grid,
            kernels,
            tol,
            None,
            numbers.shape[1:],
            ranges,
        )
        model._model = _core.Model(
            grid._layout, grid._box.domain, axes_of(kernels), numbers, tol, None, offsets.tolist()
        )
    model.output_names, model._chosen, model._failed = (
        None if names is None else tuple(map(str, names)),
        chosen,
        failed,
    )
    return model
