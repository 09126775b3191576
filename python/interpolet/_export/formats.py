"""Writes a model in the format that a file's suffix names."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base.curves import Along
from .._base.files import FilePath, replacing
from .._files import suffixes
from .._files.writing import rows_of, table_file, with_blanks
from .._surrogate.model import Surrogate, contents_of
from .c.names import function_name
from .c.source import header_of, source_of
from .description import CREDIT
from .exported import Exported
from .fmu import fmu_of
from .page import page_of
from .python import module_of


def _c(model: Surrogate, path: Path) -> dict[Path, bytes]:
    """Nobody named the header, so it replaces only one that was written here."""
    header, name = path.with_suffix(".h"), function_name(path.stem)
    if header.is_file() and CREDIT.encode() not in header.read_bytes().partition(b"\n")[0]:
        raise FileExistsError(
            f"{header} would be overwritten, and is no exported header; move it, or use another name"
        )
    exported = Exported.of(model)
    return {path: source_of(exported, name).encode(), header: header_of(exported, name).encode()}


def table_of_runs(model: Surrogate) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows."""
    contents, (points, values) = contents_of(model), model.runs
    inputs = contents.fitted.box.shown(points)
    rows = rows_of([*inputs.values(), *values.reshape(len(points), -1).T])
    return [*inputs, *contents.outputs.labels], with_blanks(rows)


def _runs(model: Surrogate, path: Path) -> dict[Path, bytes]:
    return {path: table_file(path.name, *table_of_runs(model))}


def _writers(along: Along | None) -> dict[str, Callable[[Surrogate, Path], dict[Path, bytes]]]:
    return {
        ".c": _c,
        ".py": lambda model, path: {path: module_of(Exported.of(model)).encode()},
        ".fmu": lambda model, path: {path: fmu_of(Exported.of(model), function_name(path.stem))},
        **dict.fromkeys(
            (".html", ".htm"), lambda model, path: {path: page_of(model, path.stem, along).encode()}
        ),
    }


def export(model: Surrogate, path: FilePath, along: Along | None = None) -> None:
    """No file takes its place before all are complete. A page draws curves `along` a study's own axis."""
    writers = _writers(along)
    if not suffixes.means(path, suffixes.TABLE_OR_EXPORT):
        raise ValueError(
            f"{os.fspath(path)}: end the name in {', '.join(writers)} for the model, "
            "or in .csv, .xlsx or .parquet for its runs; save writes a model file"
        )
    with contextlib.ExitStack() as stack:
        for target, content in writers.get(suffixes.suffix_of(path), _runs)(model, Path(path)).items():
            file = stack.enter_context(replacing(target))
            file.write(content)
            file.flush()
