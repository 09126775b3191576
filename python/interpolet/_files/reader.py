"""The one reader of tables in files. What a file is, its content says, and not its name."""

from . import parquet, workbooks
from .bulk import long_block
from .columns import table_of
from .decoding import unpacked
from .finding import find_in_text, find_in_workbook
from .header import missing_column
from .headings import match
from .sheets import Sheet
from .table import Block, Request, Table, Words


def read_table(content: bytes, name: str, request: Request) -> Table:
    """Raises a `ValueError` that names the place, and the option if one settles it."""
    block = _block(unpacked(content, name), name, request)
    if not all(match(block.header, request.required)):
        raise missing_column([Sheet.of(name, "\t".join(block.header), ["\t"])], name, request)
    return table_of(block, request)


def _block(content: bytes, name: str, request: Request) -> Block:
    options = request.options
    if options.matrix and len(request.outputs) != 1:
        raise ValueError(f"a map holds one output, so --matrix cannot give {len(request.outputs)}")
    if workbooks.is_workbook(content):
        return find_in_workbook(content, name, request)
    if options.sheet is not None:
        raise ValueError(f"{name} is no workbook, so it has no --sheet {options.sheet!r}")
    if not parquet.is_parquet(content):
        return long_block(content, name, request) or find_in_text(content, name, request)
    if options.lines or options.matrix:
        raise ValueError(f"{name} is a Parquet file, for which there is no --lines or --matrix")
    return parquet.block(content, name)


def as_text(content: bytes, name: str) -> str | None:
    """A workbook or a Parquet file with tabs between its cells; `None` for any other file."""
    if workbooks.is_workbook(content):
        pages = sorted(workbooks.pages(content, name, None), key=lambda page: page.is_open)
        return "\n".join(page.text for page in pages if not page.is_hidden).rstrip()
    if not parquet.is_parquet(content):
        return None
    block = parquet.block(content, name)
    columns = (column.cells() if isinstance(column, Words) else column.tolist() for column in block.columns)
    return "\n".join("\t".join(map(str, row)) for row in (block.header, *zip(*columns, strict=True)))
