"""A model as a file's header and arrays, and back. docs/formats.md describes them."""

import dataclasses
import io
from typing import IO, Any, NamedTuple

import numpy as np

from .. import _core
from .._base import checks
from .._base.files import damage
from .._fitting.model import FittedModel
from .._fitting.state import FittedState
from .._grids.free import checked_points
from .._grids.grids import Grid, grid_from_json, grid_to_json, lattice_of, point_set
from .._grids.points import Arrays
from .._inputs.box import Box
from .._kernels.cube import per_input
from .._kernels.kernels import Kernels, to_json
from .._kernels.stored import from_json, with_functions
from .._posterior.coarse import Coarse
from .._posterior.history import Design, History, Planned, Progress, Record
from .._posterior.interface import Selection, Settings
from .._posterior.observations import Observations
from .._sparse.hyperparameters import GridHyperparameters
from . import modelfile, state_file
from .outputs import Outputs


class Contents(NamedTuple):
    """The inside of a `Surrogate`. It has a `record` if it came from a campaign.

    Its answers are `under` those inputs, if they are not the grid's own.
    """

    grid: Grid
    fitted: FittedModel
    outputs: Outputs
    record: Record | None = None
    under: Box | None = None

    @property
    def assumed(self) -> Box:
        """The inputs that answers follow."""
        return self.under or self.fitted.box


def write(file: IO[bytes], contents: Contents, *, with_predictor: bool) -> None:
    """Only the Rust crate reads the predictor, so a pickle does without."""
    (grid, model, outputs, record, under), given = contents, bool(contents.fitted.settings.kernels)
    stored_grid, arrays = grid_to_json(grid)
    header: dict[str, Any] = {
        "grid": stored_grid,
        "kernels": [to_json(kernel) for kernel in model.kernels],
        "chosen": not given,
        "tol": model.settings.tol,
        "output_names": outputs.names,
    }
    if under is not None:
        header["under"] = under.to_json()
    if len(model.data.values):
        arrays["values"] = model.data.values.reshape(-1, *outputs.shape)
    else:
        arrays |= model.groups[0].posterior.coefficients() | {"ranges": model.data.ranges}
        arrays["coefficients"] = arrays["coefficients"].reshape(-1, *outputs.shape)
    if not state_file.is_plain(model):
        learnt, of_state = state_file.to_file(FittedState.of(model), given=given)
        header, arrays = header | learnt, arrays | of_state
    if record is not None:
        design, history, progress = record
        header["campaign"] = {"design": design.value, "memory": progress.state}
        arrays |= {"runs": history.runs.as_table(), "results": np.c_[history.states, history.values]}
        arrays["planned"] = (progress.queue or Planned.nothing(grid.dim)).as_table()
        if not np.isnan(history.noise).all():
            arrays["run_noise"] = history.noise
    if with_predictor and (predictor := model.stored()):
        header["predictor"] = modelfile.naming_arrays(
            predictor | {"levels": grid.levels}, "predictor", arrays
        )
    modelfile.write(file, header, arrays | {"failed_points": model.data.failed})


def read(file: IO[bytes], name: str, kernel: Kernels | None) -> Contents:
    """`kernel` supplies the callable kernels, if there are any."""
    header, arrays = modelfile.read(file, name)
    with damage(name):
        grid = grid_from_json(header["grid"], arrays)
        stored = per_input([from_json(item) for item in header["kernels"]], grid.dim)
        data, derived, outputs = _observations(header, arrays, grid)
        tol, record = checks.fraction("tol", header["tol"]), _record(header, arrays, grid, outputs)
        under = Box.from_json(header["under"]) if "under" in header else None
        if under and (under.names, under.label_counts) != (data.box.names, data.box.label_counts):
            raise ValueError("its answers are under other inputs than it has")
        if "learnt" in header:
            state, given = state_in(header, arrays, data.box), header["learnt"]["given"]
            state_file.check_against(state, data)
        else:
            given = not header["chosen"]
            hyper = GridHyperparameters(None if given else stored, tol)
            state = FittedState(Selection.shared(hyper, outputs.count), derived=derived)
            lattice_of(grid)
    kernels = with_functions(stored, None if kernel is None else per_input(kernel, grid.dim), name)
    return Contents(grid, state.model(data, Settings(kernels if given else (), tol)), outputs, record, under)


def state_in(header: dict[str, Any], arrays: Arrays, box: Box) -> FittedState:
    """With its coarse model, which is a file within the file."""
    state = state_file.from_file(header, arrays, box)
    if "coarse" not in header:
        return state
    content = arrays["coarse_bytes"].tobytes()
    model = read(io.BytesIO(content), "its coarse model", None).fitted
    outputs = [checks.whole("an output", at, 0, model.data.outputs - 1) for at in header["coarse"]["outputs"]]
    return dataclasses.replace(state, coarse=coarse_on(box, model, outputs, content))


def coarse_on(box: Box, model: FittedModel, outputs: list[int], content: bytes) -> Coarse:
    """`model`, whose file has this `content`, as the coarse one of some outputs on `box`."""
    outer, inner = (
        [(item.low, item.high, item.log, item.core) for item in either.inputs] for either in (box, model.box)
    )
    limits = [(low, high) for low, high in model.box.limits.tolist()]
    core = _core.reboxed(model.core, list(zip(outer, inner, limits, strict=True)))
    depth = model.data.coarse.depth + 1 if model.data.coarse else 1
    return Coarse(
        core,
        lambda place: model.expansion(place.within(model.box)),
        model.transforms,
        tuple(outputs),
        content,
        depth,
    )


def _observations(header: dict[str, Any], arrays: Arrays, grid: Grid) -> tuple[Observations, Arrays, Outputs]:
    """With the coefficients, if the file has those in place of the values."""
    points, numbers = point_set(grid), arrays.get("values", arrays.get("coefficients"))
    rows, ranges = points.checked_values(numbers)
    outputs = Outputs(rows.shape[1:]).named(header["output_names"])
    failed = checked_points("failed", arrays["failed_points"], points.box)
    values = rows.reshape(points.size, -1)
    if "values" in arrays:
        return Observations(points, values, ranges, failed), {}, outputs
    derived = {"coefficients": values, "offsets": arrays["offsets"].reshape(outputs.count)}
    return (
        Observations(points, values[:0], arrays["ranges"].reshape(2, outputs.count), failed),
        derived,
        outputs,
    )


def _record(header: dict[str, Any], arrays: Arrays, grid: Grid, outputs: Outputs) -> Record | None:
    if "campaign" not in header:
        return None
    runs, planned = (
        Planned.from_table(arrays[name].reshape(-1, 2 * grid.dim + 1)) for name in ("runs", "planned")
    )
    results = arrays["results"].reshape(runs.size, 1 + outputs.count)
    values, states = results[:, 1:], checks.finite("states", results[:, 0]).astype(np.int64)
    noise = arrays.get("run_noise", np.full(values.shape, np.nan)).reshape(values.shape)
    progress = Progress(dict(header["campaign"]["memory"]), planned)
    return Record(Design(header["campaign"]["design"]), History(runs, values, states, noise), progress)
