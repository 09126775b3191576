"""From the `kernel` of a public call to a model. Here alone is a model's `kernels` more than a tuple."""

import io
from collections.abc import Callable

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._fitting.engines import fit
from .._fitting.model import FittedModel
from .._fitting.screening import fit_screened
from .._fitting.state import Fingerprint, FittedState
from .._grids.lattices import Lattice
from .._grids.points import PointSet
from .._kernels.cube import per_input
from .._kernels.fitted import FittedKernels, are_learnt, for_lattice
from .._kernels.kernels import AnyKernel, Kernels
from .._posterior.interface import Periods, Selection, Settings
from .._posterior.observations import Observations
from .._sparse.hyperparameters import GridHyperparameters
from . import modelfile, state_file, storage


def kernels_of(model: FittedModel) -> tuple[AnyKernel, ...]:
    """With the model's state, unless they say all."""
    if state_file.is_plain(model):
        return model.kernels
    header, arrays = state_file.to_file(FittedState.of(model), given=bool(model.settings.kernels))
    modelfile.write(file := io.BytesIO(), header | {"fingerprint": Fingerprint.of(model.data)}, arrays)
    return FittedKernels(model.kernels, bool(model.settings.kernels), file.getvalue())


def fit_with(
    data: Observations,
    kernel: Kernels | None,
    tol: float,
    tick: Callable[[], None] = Settings.tick,
    periods: Periods | None = None,
    *,
    screened: bool = False,
) -> FittedModel:
    """Another model's kernels bring their calibration only if points, bounds and values are all its own."""
    dim, tol = data.box.dim, checks.fraction("tol", tol)
    kernels = () if kernel is None else per_input(kernel, dim)
    settings = Settings(() if are_learnt(kernel) else kernels, tol, tick, periods=periods)
    if not isinstance(kernel, FittedKernels):
        return fit_screened(data, settings) if screened else fit(data, settings)
    header, arrays = modelfile.read(io.BytesIO(kernel.state), "kernel")
    state = storage.state_in(header, arrays, data.box)
    same_points, same_values = Fingerprint(*header["fingerprint"]).compare(data)
    if same_values:
        return state.model(data, settings)
    if isinstance(data.points, Lattice):
        if state.signs:
            raise ValueError(
                "kernel is a monotone model's, and a sparse grid cannot be monotone; use fit_data"
            )
        hyper = GridHyperparameters(None if kernel.given else for_lattice(kernel, dim), tol)
        return fit(data, settings, Selection.shared(hyper, data.outputs))
    return state.carried_to(data, same_points=same_points).model(data, settings)


def default_noise(points: PointSet, kernel: Kernels | None) -> Array | None:
    """In `Surrogate`, tables and plain kernels interpolate, as a grid does unasked."""
    return np.zeros(()) if (points.shape or kernel is not None) and not isinstance(points, Lattice) else None
