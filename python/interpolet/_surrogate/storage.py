"""A model's parts as a file's header and arrays, and back. docs/formats.md describes them."""

from typing import IO, Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.files import damage
from .._engines import build
from .._grids.adaptive import checked_positions
from .._grids.free import checked_points
from .._grids.grids import Grid, grid_from_json, grid_to_json, point_set
from .._grids.history import Design, History, Planned, Progress, Record
from .._grids.nodes import END
from .._grids.points import Arrays
from .._inputs.box import Box
from .._kernels.carrier import Learnt
from .._kernels.kernels import Kernels, per_input, to_json
from .._kernels.stored import from_json, with_functions
from . import learnt_file, modelfile
from .parts import Outputs, Parts

# The arrays that have a row for each point, and the shape of the outputs after that.
_BY_POINT = ("values", "coefficients")


def write(file: IO[bytes], parts: Parts, *, with_predictor: bool) -> None:
    """Only the Rust crate reads the predictor, so a pickle does without."""
    grid, arrays = grid_to_json(parts.grid)
    header: dict[str, Any] = {
        "grid": grid,
        "kernels": [to_json(kernel) for kernel in parts.engine.kernels],
        "chosen": parts.chosen,
        "tol": parts.tol,
        "output_names": parts.outputs.names,
    }
    for key, array in parts.engine.stored().items():
        arrays[key] = array.reshape(-1, *parts.outputs.shape) if key in _BY_POINT else array
    if isinstance(parts.engine.kernels, Learnt):
        header["learnt"], learnt = learnt_file.to_file(parts.engine.kernels)
        arrays |= learnt
    if parts.record is not None:
        design, history, progress = parts.record
        header["campaign"] = {"design": design.value, "memory": progress.memory}
        arrays |= {"runs": history.runs.as_table(), "results": np.c_[history.states, history.values]}
        arrays["planned"] = (progress.queue or Planned.nothing(parts.box.dim)).as_table()
    if with_predictor and (predictor := parts.engine.predictor()):
        header["predictor"] = _naming_arrays(predictor | {"levels": parts.grid.levels}, "predictor", arrays)
    modelfile.write(file, header, arrays | {"failed_points": parts.failed})


def _naming_arrays(content: Any, path: str, arrays: Arrays) -> Any:
    """`content` as JSON. Each array in it goes into `arrays`, and its `path` there stands in its place."""
    if isinstance(content, np.ndarray):
        arrays[path] = content
        return path
    if isinstance(content, dict):
        return {key: _naming_arrays(own, f"{path}.{key}", arrays) for key, own in content.items()}
    if isinstance(content, list):
        return [_naming_arrays(own, f"{path}.{place}", arrays) for place, own in enumerate(content)]
    return content


def read(file: IO[bytes], name: str, kernel: Kernels | None) -> Parts:
    """`kernel` supplies the callable kernels, if there are any."""
    header, arrays = modelfile.read(file, name)
    with damage(name):
        grid = grid_from_json(header["grid"], arrays)
        stored = per_input([from_json(item) for item in header["kernels"]], grid.dim)
        outputs = _checked_outputs(header, arrays, grid)
        tol, chosen = checks.fraction("tol", header["tol"]), bool(header["chosen"])
        failed, record = _failed(arrays, point_set(grid).box), _record(header, arrays, grid, outputs)
        learnt = None
        if "learnt" in header:
            learnt = learnt_file.from_file(header["learnt"], arrays, point_set(grid), outputs.count)
    kernels = with_functions(stored, None if kernel is None else per_input(kernel, grid.dim), name)
    engine = build.restore(point_set(grid), arrays, learnt_file.with_knowledge(kernels, learnt), tol)
    return Parts(grid, engine, outputs, tol, chosen, failed, record)


def _failed(arrays: Arrays, box: Box) -> Array:
    """Format 1 has them as positions."""
    if "failed" in arrays:
        return box.from_unit(checked_positions(arrays["failed"], box.dim) / END)
    return checked_points("failed", arrays["failed_points"], box)


def _record(header: dict[str, Any], arrays: Arrays, grid: Grid, outputs: Outputs) -> Record | None:
    if "campaign" not in header:
        return None
    runs, planned = (
        Planned.from_table(arrays[name].reshape(-1, 2 * grid.dim + 1)) for name in ("runs", "planned")
    )
    results = arrays["results"].reshape(runs.size, 1 + outputs.count)
    history = History(runs, results[:, 1:], checks.finite("states", results[:, 0]).astype(np.int64))
    return Record(
        Design(header["campaign"]["design"]), history, Progress(dict(header["campaign"]["memory"]), planned)
    )


def _checked_outputs(header: dict[str, Any], arrays: Arrays, grid: Grid) -> Outputs:
    """The outputs, once every array has been found to agree with them."""
    numbers = point_set(grid).checked_values(arrays.get("values", arrays.get("coefficients")))[0]
    names = header["output_names"]
    outputs = Outputs(numbers.shape[1:], None if names is None else tuple(map(str, names)))
    if names is not None and len(names) != outputs.count:
        raise ValueError("its output names do not match its values")
    if "values" not in arrays:
        arrays["ranges"] = arrays["ranges"].reshape(2, outputs.count)
        arrays["offsets"] = arrays["offsets"].reshape(outputs.count)
    return outputs
