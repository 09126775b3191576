"""The model file: a JSON header, raw arrays and a checksum. docs/formats.md describes it."""

import contextlib
import json
import math
import os
import secrets
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.machine import require_memory
from .._grids import nodes
from .._grids.grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid
from .._inputs.box import Box
from .._kernels.kernels import Anchored, AnyKernel, Kernel, Matern, unwrap

FilePath: TypeAlias = str | os.PathLike[str]
Arrays: TypeAlias = dict[str, NDArray[Any]]

MAGIC = b"\x89IPOLET\n"
VERSION = 1
_START = struct.Struct("<8sIQ")
_TYPES = {
    "values": "<f8",
    "coefficients": "<f8",
    "offsets": "<f8",
    "ranges": "<f8",
    "positions": "<i4",
    "failed": "<i4",
}
_MAX_HEADER = 1 << 28
# Where a callable kernel is sampled, to recognise it again.
_PROBES = np.array([[0.1, 0.3, 0.5, 0.9, 1.0], [0.1, 0.35, 0.8, 0.2, 0.9]])


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` only once it is complete."""
    target = Path(path)
    if target.exists() and not target.is_file():
        # A pipe or a device is written to, not replaced; a directory gives its own error.
        with target.open("wb") as file:
            yield file
        return
    target = target.resolve()
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write(file: IO[bytes], header: dict[str, Any], arrays: Arrays) -> None:
    shapes = [[name, list(array.shape)] for name, array in arrays.items()]
    text = json.dumps({**header, "arrays": shapes}).encode()
    parts = [
        np.ascontiguousarray(array, _TYPES[name]).reshape(-1).view(np.uint8).data
        for name, array in arrays.items()
    ]
    checksum = 0
    for part in [memoryview(_START.pack(MAGIC, VERSION, len(text)) + text), *parts]:
        for start in range(0, len(part), 1 << 26):
            file.write(piece := part[start : start + (1 << 26)])
            checksum = zlib.crc32(piece, checksum)
    file.write(struct.pack("<I", checksum))


def read(file: IO[bytes], name: str) -> tuple[dict[str, Any], Arrays]:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    start = file.read(_START.size)
    if start.startswith(b"SQLite format 3"):
        raise ValueError(f"{name} is not a model file but a database; open a study with Study(path).model()")
    if not start or not MAGIC.startswith(start[: len(MAGIC)]):
        raise ValueError(f"{name} is not an interpolet model file" + ("" if start else ": it is empty"))
    truncated = ValueError(f"{name} is truncated or damaged: it ends after {size:,} bytes")
    if len(start) < _START.size:
        raise truncated
    _, version, length = _START.unpack(start)
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, "
            f"newer than the {VERSION} that this interpolet reads; upgrade interpolet"
        )
    if length > min(size, _MAX_HEADER) - _START.size - 4:
        raise truncated
    text = file.read(length)
    with damage(name):
        header = json.loads(text)
        shapes = {key: [int(extent) for extent in shape] for key, shape in header["arrays"]}
        declared = sum(
            math.prod(map(abs, shape)) * np.dtype(_TYPES[key]).itemsize for key, shape in shapes.items()
        )
    if (expected := _START.size + length + declared + 4) > size:
        raise truncated
    require_memory(declared, f"loading {name}")
    checksum, arrays = zlib.crc32(start + text), {}
    with damage(name):
        for key, shape in shapes.items():
            arrays[key] = np.empty(shape, _TYPES[key])
            raw = arrays[key].reshape(-1).view(np.uint8)
            for at in range(0, len(raw), 1 << 26):
                piece = file.read(min(1 << 26, len(raw) - at))
                raw[at : at + len(piece)], checksum = (
                    np.frombuffer(piece, np.uint8),
                    zlib.crc32(piece, checksum),
                )
        if expected < size or file.read(4) != struct.pack("<I", checksum):
            raise ValueError("its checksum does not match")
    return header, arrays


@contextlib.contextmanager
def damage(name: str) -> Iterator[None]:
    """Reports content that makes no sense as damage to the file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None


def kernel_to_json(kernel: AnyKernel) -> dict[str, Any]:
    if isinstance(kernel, Anchored):
        return {
            "kind": "anchored",
            "kernel": kernel_to_json(kernel.kernel),
            "weight": kernel.weight,
            "free_mean": kernel.free_mean,
        }
    if isinstance(kernel, Matern):
        return {"kind": "matern", "nu": kernel.nu, "length_scale": kernel.length_scale}
    return {"kind": "function", "nu": kernel.nu, "samples": kernel(*_PROBES).tolist()}


def kernel_from_json(stored: dict[str, Any]) -> AnyKernel:
    """A callable kernel comes back as a stand-in, for `with_functions` to replace."""
    if stored["kind"] == "anchored":
        return Anchored(kernel_from_json(stored["kernel"]), stored["weight"], free_mean=stored["free_mean"])
    if stored["kind"] == "matern":
        return Matern(stored["nu"], stored["length_scale"])
    samples = np.array(stored["samples"], float).reshape(_PROBES.shape[1])
    return Kernel(lambda x, y: samples, nu=stored["nu"])


def with_functions(
    stored: Sequence[AnyKernel], given: Sequence[AnyKernel] | None, name: str
) -> tuple[AnyKernel, ...]:
    """The stored kernels, with the callables taken from those that the user gave."""

    def restore(kernel: AnyKernel, axis: int) -> AnyKernel:
        if isinstance(kernel, Anchored):
            return Anchored(restore(kernel.kernel, axis), kernel.weight, free_mean=kernel.free_mean)
        if isinstance(kernel, Matern):
            return kernel
        if given is None:
            raise ValueError(
                f"{name} has a callable kernel on input {axis}, "
                "and files hold no code; pass the same kernel again, as kernel=..."
            )
        inner = unwrap(given[axis])[0]
        if inner.nu != kernel.nu or not np.allclose(inner(*_PROBES), kernel(*_PROBES), rtol=1e-11, atol=0):
            raise ValueError(f"kernel of input {axis} differs from the one that {name} was made with")
        return inner

    return tuple(restore(kernel, axis) for axis, kernel in enumerate(stored))


def grid_to_json(grid: Grid) -> tuple[dict[str, Any], Arrays]:
    box = grid._box.to_json()
    if isinstance(grid, SparseGrid):
        return {"kind": "sparse", "level": grid.level, "weights": grid.weights, **box}, {}
    if isinstance(grid, TensorGrid):
        return {"kind": "tensor", "levels": grid.levels, **box}, {}
    return {"kind": "adaptive", **box}, {"positions": grid._positions()}


def grid_from_json(stored: dict[str, Any], arrays: Arrays) -> Grid:
    box = Box.from_json(stored)
    if stored["kind"] == "sparse":
        return SparseGrid(box.bounds, stored["level"], weights=stored["weights"])
    if stored["kind"] == "tensor":
        return TensorGrid(box.bounds, stored["levels"])
    return AdaptiveGrid(box, checked_positions(arrays["positions"], box.dim))


def checked_positions(stored: NDArray[Any], dim: int) -> nodes.Positions:
    if stored.ndim != 2 or stored.shape[1] != dim or np.any((stored < 0) | (stored > nodes.END)):
        raise ValueError("its points are not on the grid")
    if len(np.unique(nodes.keys_of(stored))) < len(stored):
        raise ValueError("it has a point twice")
    if np.maximum(nodes.levels_of(stored) - 1, stored != nodes.CENTRE).sum(axis=1).max(initial=0) > 32:
        raise ValueError("its points are too deep in the grid")
    return stored.astype(np.int32)
