"""Parquet files in and out, through PyArrow: the `parquet` extra."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import Array
from .._errors import optional
from .._inputs.times import Kind, read_cells, times_of
from .table import MOST_CELLS, Block, Words
from .workbooks import TimeText

_MARK = b"PAR1"


def is_parquet(content: bytes) -> bool:
    """A table of text may have a first heading that starts with the mark."""
    return content.startswith(_MARK) and b"\0" in content


def block(content: bytes, name: str) -> Block:
    """Its rows count from line 2, as they would under a header."""
    arrow, reader = optional("pyarrow", "parquet"), optional("pyarrow.parquet", "parquet")
    try:
        file = reader.ParquetFile(arrow.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
            raise ValueError(f"{name} has more than {MOST_CELLS:,} cells; fit it from Python")
        table = file.read(use_threads=False)
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file: {error}") from None
    header, columns = [], list[Words | Array]()
    for title, column in zip(table.column_names, table.columns, strict=True):
        if arrow.types.is_temporal(column.type) and not arrow.types.is_time(column.type):
            columns.append(Words.of(_times(title, column)))
        elif title.startswith("__index_level_"):
            # pandas stores its row numbers as such a column.
            continue
        elif arrow.types.is_floating(column.type) or arrow.types.is_integer(column.type):
            columns.append(np.asarray(column.to_numpy(), float))
        else:
            columns.append(Words.of([_cell(value) for value in column.to_pylist()]))
        header.append(title)
    return Block(name, 1, header, columns, np.arange(table.num_rows) + 2, ",")


def _times(title: str, column: Any) -> list[str]:
    times = times_of(title, column.drop_null())
    if times.kind is Kind.ZONED and (times.nanos % 1000).any():
        # Python's dates, which know the offsets, have no nanoseconds.
        texts = (f"{date}Z" for date in times.as_numpy())
    else:
        texts = (text for text in times.texts())
    return [next(texts) if is_valid else "" for is_valid in column.is_valid().to_pylist()]


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).split())


def parquet(header: Sequence[str], rows: Sequence[Sequence[float | str]]) -> bytes:
    """Numbers, text and times keep their types. An empty cell is null."""
    arrow, writer = optional("pyarrow", "parquet"), optional("pyarrow.parquet", "parquet")
    columns = [_typed(arrow, [row[at] for row in rows]) for at in range(len(header))]
    writer.write_table(arrow.table(columns, names=list(header)), sink := arrow.BufferOutputStream())
    return bytes(sink.getvalue())


def _typed(arrow: Any, cells: list[float | str]) -> Any:
    if cells and all(isinstance(cell, TimeText) for cell in cells):
        times = read_cells(cells, str)
        column = arrow.array(times.as_numpy())
        return (
            column.cast(arrow.timestamp(column.type.unit, times.zone)) if times.kind is Kind.ZONED else column
        )
    filled = [
        None if cell == "" or (isinstance(cell, float) and math.isnan(cell)) else cell for cell in cells
    ]
    if any(isinstance(cell, str) for cell in filled):
        return arrow.array([cell if cell is None else str(cell) for cell in filled], arrow.string())
    return arrow.array(filled, None if any(cell is not None for cell in filled) else arrow.float64())
