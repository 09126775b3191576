"""A suffix means its format. One that means none to us, as in wing.v2, is part of the name."""

import os
from pathlib import Path

from .._base.files import FilePath
from .._errors import warn

TABLE, MODEL, STUDY, PAGE = "a table", "a model file", "a study", "an HTML page"
EXPORT, TABLE_OR_EXPORT = "an exported model", "a table or an exported model"
_OURS: dict[str, tuple[str, ...]] = {
    TABLE: (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".parquet", ".pq"),
    MODEL: (".model",),
    STUDY: (".db", ".sqlite", ".sqlite3"),
    PAGE: (".html", ".htm"),
    EXPORT: (".c", ".py", ".fmu", ".html", ".htm"),
}
_OURS[TABLE_OR_EXPORT] = _OURS[TABLE] + _OURS[EXPORT]
_OF_OTHER_PROGRAMS = (
    *(".xls", ".xlsm", ".xlsb", ".ods", ".feather", ".arrow", ".orc", ".avro"),
    *(".json", ".jsonl", ".ndjson", ".xml", ".yaml", ".yml", ".toml"),
    *(".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc", ".rds", ".pkl", ".pickle", ".joblib"),
    *(".onnx", ".pmml", ".pt", ".so", ".dll"),
    *(".h", ".cpp", ".f90", ".m", ".jl", ".js", ".rs"),
    *(".pdf", ".png", ".jpg", ".jpeg", ".svg", ".docx", ".pptx", ".md", ".tex"),
    *(".gz", ".bz2", ".xz", ".zst", ".zip", ".7z", ".tar"),
)


def suffix_of(path: FilePath) -> str:
    return Path(path).suffix.lower()


def means(path: FilePath, kind: str) -> bool:
    return suffix_of(path) in _OURS[kind]


def _objection(path: FilePath, kind: str) -> str | None:
    """To writing this `kind` of file under that name."""
    suffix = suffix_of(path)
    if suffix in _OURS[kind] or not any(suffix in known for known in (_OF_OTHER_PROGRAMS, *_OURS.values())):
        return None
    ours = " or ".join(_OURS[kind])
    return f"{os.fspath(path)}: {suffix} means another format than {kind}; end the name in {ours}"


def warn_of(path: FilePath, kind: str) -> None:
    """For Python, where programs rely on the exact name."""
    if problem := _objection(path, kind):
        warn(UserWarning(problem))


def check(path: FilePath, kind: str) -> None:
    if problem := _objection(path, kind):
        raise ValueError(problem)
