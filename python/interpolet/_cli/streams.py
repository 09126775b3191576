"""Where commands read and write. Data goes to standard output, and everything else to standard error."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from .._base.files import replacing
from .tables import Table, format_table, read_table
from .workbooks import workbook


def printable(text: str) -> str:
    """One line, in which names and a solver's output cannot steer the terminal."""
    lines = " | ".join(line.strip() for line in text.splitlines() if line.strip())
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in lines)


def say(message: str) -> None:
    """On standard error. A terminal that has closed is no reason to stop."""
    with contextlib.suppress(OSError):
        print(printable(message), file=sys.stderr)


def show(line: str) -> None:
    """On standard output, whatever its encoding can hold."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def read(args: Namespace, required: list[str], optional: Sequence[str] = (), *, rest: bool = False) -> Table:
    content = sys.stdin.buffer.read() if args.file == "-" else Path(args.file).read_bytes()
    decimal = {"point": ".", "comma": ",", None: None}[args.decimal]
    name = "standard input" if args.file == "-" else args.file
    return read_table(content, name, required, optional, decimal, rest=rest)


def write_table(args: Namespace, header: Sequence[str], rows: Sequence[Sequence[float | str]]) -> None:
    """A name that ends in .xlsx means a workbook."""
    if (args.output or "").lower().endswith(".xlsx"):
        write(args, workbook(header, rows))
    else:
        write(args, format_table(header, rows).encode(errors="replace"))


def write(args: Namespace, content: bytes) -> None:
    if args.output in (None, "-"):
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
        return
    refuse_overwriting(args.study if "study" in args else args.source, args.output)
    with replacing(args.output) as file:
        file.write(content)


def refuse_overwriting(source: str, target: str) -> None:
    if source != "-" and Path(target).exists() and Path(source).samefile(target):
        raise ValueError(f"-o {target} would overwrite the runs; choose another file")
