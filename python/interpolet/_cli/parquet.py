"""Parquet files, read through PyArrow: the `parquet` extra."""

import csv
import io
import math
from typing import Any

from .._errors import optional
from .._inputs.times import Kind, times_of

_MARK = b"PAR1"
_MOST_CELLS = 50_000_000


def is_parquet(content: bytes) -> bool:
    """A table of text may have a first heading that starts with the mark."""
    return content.startswith(_MARK) and b"\0" in content


def as_text(content: bytes, name: str) -> str:
    """The table with tabs between its cells, a line for each row."""
    arrow, reader = optional("pyarrow", "parquet"), optional("pyarrow.parquet", "parquet")
    try:
        file = reader.ParquetFile(arrow.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > _MOST_CELLS:
            raise ValueError(f"{name} has more than {_MOST_CELLS:,} cells; fit it from Python")
        table = file.read(use_threads=False)
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file: {error}") from None
    columns = []
    for title, column in zip(table.column_names, table.columns, strict=True):
        is_time = arrow.types.is_temporal(column.type) and not arrow.types.is_time(column.type)
        # pandas stores its row numbers as such a column.
        if is_time or not title.startswith("__index_level_"):
            columns.append([title, *(_times(title, column) if is_time else map(_cell, column.to_pylist()))])
    # With an empty last column, a lone one is not split at its spaces or commas.
    rows = zip(*columns, [""] * (table.num_rows + 1), strict=True)
    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()


def _times(title: str, column: Any) -> list[str]:
    times = times_of(title, column.drop_null())
    if times.kind is Kind.ZONED and (times.nanos % 1000).any():
        # Python's dates, which know the offsets, have no nanoseconds.
        texts = (f"{date}Z" for date in times.as_numpy())
    else:
        texts = (text for text in times.texts())
    return [next(texts) if is_valid else "" for is_valid in column.is_valid().to_pylist()]


def _cell(value: Any) -> str:
    if value is None or (type(value) is float and math.isnan(value)):
        return ""
    # With an exponent, no number can be taken for one with a thousands mark.
    return f"{value:.17e}" if type(value) is float else " ".join(str(value).split())
