"""The model file: a JSON header, raw arrays and a checksum. docs/formats.md describes it."""

import math
import os
import struct
import zlib
from typing import IO, Any

import numpy as np

from .._base import strict_json
from .._base.files import damage
from .._base.machine import require_memory
from .._grids.points import Arrays
from .migrations import MIGRATIONS

MAGIC = b"\x89IPOLET\n"
VERSION = 3
_START = struct.Struct("<8sIQ")
# Arrays whose names end so hold bytes.
_BYTES = "bytes"
# Those whose names end so hold integers, and all others doubles.
_INTEGERS = ("positions", "failed")
_MAX_HEADER = 1 << 28
_CHECKSUM = struct.Struct("<I")
# Arrays pass in chunks of this many bytes, so that Ctrl-C gets through.
_CHUNK = 1 << 26


def _type_of(array: str) -> str:
    return "u1" if array.endswith(_BYTES) else "<i4" if array.endswith(_INTEGERS) else "<f8"


def write(file: IO[bytes], header: dict[str, Any], arrays: Arrays, *, version: int = VERSION) -> None:
    shapes = [[name, list(array.shape)] for name, array in arrays.items()]
    text = strict_json.dumps({**header, "arrays": shapes}).encode()
    parts = [
        np.ascontiguousarray(array, _type_of(name)).reshape(-1).view(np.uint8).data
        for name, array in arrays.items()
    ]
    checksum = 0
    for part in [memoryview(_START.pack(MAGIC, version, len(text)) + text), *parts]:
        for start in range(0, len(part), _CHUNK):
            file.write(chunk := part[start : start + _CHUNK])
            checksum = zlib.crc32(chunk, checksum)
    file.write(_CHECKSUM.pack(checksum))


def read(file: IO[bytes], name: str) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays, in today's format. It allocates only what the file's size vouches for."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    truncated = ValueError(f"{name} is truncated or damaged: it ends after {size:,} bytes")
    start = file.read(_START.size)
    _check_magic(start, name)
    if len(start) < _START.size:
        raise truncated
    version, length = _version_and_length(start, name)
    if length > min(size, _MAX_HEADER) - _START.size - _CHECKSUM.size:
        raise truncated

    text = file.read(length)
    with damage(name):
        header = strict_json.loads(text)
        shapes = {key: [int(extent) for extent in shape] for key, shape in header["arrays"]}
        declared = sum(
            math.prod(map(abs, shape)) * np.dtype(_type_of(key)).itemsize for key, shape in shapes.items()
        )
    if (expected := _START.size + length + declared + _CHECKSUM.size) > size:
        raise truncated

    require_memory(declared, f"loading {name}")
    with damage(name):
        arrays, checksum = _read_arrays(file, shapes, zlib.crc32(start + text))
        if expected < size or file.read(_CHECKSUM.size) != _CHECKSUM.pack(checksum):
            raise ValueError("its checksum does not match")
        for earlier in range(version, VERSION):
            MIGRATIONS[earlier](header, arrays)
    return header, arrays


def _check_magic(start: bytes, name: str) -> None:
    if start.startswith(b"SQLite format 3"):
        raise ValueError(f"{name} is not a model file but a database; open a study with Study(path).model()")
    if not start or not MAGIC.startswith(start[: len(MAGIC)]):
        raise ValueError(f"{name} is not an interpolet model file" + ("" if start else ": it is empty"))


def _version_and_length(start: bytes, name: str) -> tuple[int, int]:
    _, version, length = _START.unpack(start)
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, "
            f"newer than the {VERSION} that this interpolet reads; upgrade interpolet"
        )
    return version, length


def _read_arrays(file: IO[bytes], shapes: dict[str, list[int]], checksum: int) -> tuple[Arrays, int]:
    arrays: Arrays = {key: np.empty(shape, _type_of(key)) for key, shape in shapes.items()}
    for array in arrays.values():
        raw = array.reshape(-1).view(np.uint8)
        for at in range(0, len(raw), _CHUNK):
            chunk = file.read(min(_CHUNK, len(raw) - at))
            raw[at : at + len(chunk)] = np.frombuffer(chunk, np.uint8)
            checksum = zlib.crc32(chunk, checksum)
    return arrays, checksum


def naming_arrays(content: Any, path: str, arrays: Arrays) -> Any:
    """`content` as JSON. Each array in it goes into `arrays`, and its `path` there stands in its place."""
    if isinstance(content, np.ndarray):
        arrays[path] = content
        return path
    if isinstance(content, dict):
        return {key: naming_arrays(entry, f"{path}.{key}", arrays) for key, entry in content.items()}
    if isinstance(content, list):
        return [naming_arrays(entry, f"{path}.{place}", arrays) for place, entry in enumerate(content)]
    return content
