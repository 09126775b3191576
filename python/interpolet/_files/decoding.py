"""The texts that a file's bytes may be."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from typing import IO

LARGEST = 2**30  # the most bytes of a file, packed or not

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Numbers read the same in all of these, so the one in which the header has our names is right.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp437", "cp866"),
    *("mac_roman", "cp932", "gbk", "cp949", "big5", "latin-1"),
)
# Formats that are not read, by how they start.
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or locked workbook",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"SQLite format": "a study or another database",
    b"%PDF-": "a PDF file",
    b"\xfd7zXZ": "an archive",
    b"\x28\xb5\x2f\xfd": "an archive",
}
_COLOUR = re.compile("\x1b\\[[\\d;]*m")
_PIECE = 1 << 26  # bytes; most files come in one
_PROBE = 1 << 16  # this many bytes show whether text has two to a letter


def check_size(size: int, name: str) -> None:
    if size > LARGEST:
        raise ValueError(f"{name} is larger than the {LARGEST >> 30} GiB allowed; fit it from Python")


def read_within_limit(file: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    """In pieces, as a pipe or a packed file does not tell its size."""
    pieces, size = [], 0
    while piece := file.read(_PIECE):
        pieces.append(piece)
        check_size(size := size + len(piece), name)
    return b"".join(pieces)


def unpacked(content: bytes, name: str) -> bytes:
    """What a gzip file holds, or any other as it is."""
    if content.startswith(b"\x1f\x8b"):
        try:
            content = read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)), name)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{name} is a damaged gzip file: {error}") from None
    for start, kind in _FOREIGN.items():
        if content.startswith(start):
            raise ValueError(f"{name} is {kind}; save the table as CSV or as .xlsx")
    return content


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if it is in one of them."""
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    start = content[:_PROBE]
    if marked is None and start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def decodings(content: bytes, name: str) -> Iterator[str]:
    """The likeliest first, and without what a terminal would not show."""
    wide = wide_encoding(content)
    for encoding in (wide,) if wide else ("utf-8", *_CODE_PAGES):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            if wide:
                raise ValueError(
                    f"{name} is damaged {wide} text: {error.reason} at byte {error.start}"
                ) from None
            continue
        # A NUL within a cell is damage, and stays.
        text = re.sub(r"\0+(?![\w.\0])", "", text) if "\0" in text else text
        text = _COLOUR.sub("", text) if "\x1b" in text else text
        yield text.replace("\ufeff", "").rstrip("\x1a")
        if encoding == "utf-8":
            return
