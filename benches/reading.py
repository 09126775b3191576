"""How long the commands take to read a million rows, beside pandas. It prints a table of docs/performance.md.

The times are CPU seconds, the best of several tries, from bytes in memory. The exit status is 1 if a file
that is held to it takes over twice pandas' time, or if a refusal is slow.
"""

import argparse
import contextlib
import io
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from interpolet._cli import main as command
from interpolet._files.decoding import LARGEST
from interpolet._files.reader import read_table
from interpolet._files.table import MOST_CELLS, Request

ALLOWED_RATIO = 2
QUICK = 2.0  # seconds for a refusal
TRIES = 3
REQUEST = Request(["y"], rest=True, outputs=["y"])


class Case(NamedTuple):
    name: str
    content: bytes
    options: dict
    has_arrow: bool = True
    is_held: bool = True


def seconds(action: Callable[..., object], *arguments: object, **options: object) -> float:
    times = []
    for _ in range(TRIES):
        start = time.process_time()
        action(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times)


def text_of(frame: pd.DataFrame, digits: int) -> bytes:
    line = ",".join(f"%.{digits}g" if dtype.kind == "f" else "%s" for dtype in frame.dtypes) + "\n"
    rows = zip(*(frame[name].tolist() for name in frame), strict=True)
    return (",".join(frame) + "\n" + "".join(map(line.__mod__, rows))).encode()


def cases(rows: int) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((rows, 5)), columns=[*"abcd", "y"])
    short, long = text_of(frame, 6), text_of(frame, 17)
    yield Case("5 columns, 6 digits", short, {})
    yield Case("5 columns, 17 digits", long, {})
    yield Case(
        "Semicolons, decimal commas",
        short.replace(b",", b";").replace(b".", b","),
        {"sep": ";", "decimal": ","},
    )
    yield Case("Spaces", short.replace(b",", b" "), {"sep": r"\s+"})
    messy = text_of(frame.assign(a=rng.choice(["tin", "lead"], rows), c=frame.c.where(frame.c > 0.01)), 6)
    yield Case("A title, labels, gaps and a total", b"Tests\n" + messy + b"Total,1,1,1,1\n", {"skiprows": 1})
    middle = short.index(b"\n", len(short) // 2)
    yield Case("A comment halfway", short[:middle] + b"\n# restart" + short[middle:], {"comment": "#"})
    yield Case(
        "Whole numbers, tabs", text_of((1000 * frame).astype(int), 0).replace(b",", b"\t"), {"sep": "\t"}
    )
    yield Case("Parquet", frame.to_parquet(), {})
    dates = np.datetime_as_string(np.datetime64("2021-01-01T00:00:00") + np.arange(rows))
    yield Case("A date in each row", text_of(frame.assign(a=dates), 6), {"parse_dates": ["a"]}, is_held=False)
    names = [f"S{row}" for row in range(rows)]
    yield Case("A name for each row", text_of(frame.assign(a=names), 6), {}, is_held=False)
    yield Case("6 digits, without PyArrow", short, {}, has_arrow=False, is_held=False)
    yield Case("17 digits, without PyArrow", long, {}, has_arrow=False, is_held=False)


def by_pandas(case: Case) -> pd.DataFrame:
    read = pd.read_parquet if case.content.startswith(b"PAR1") else pd.read_csv
    return read(io.BytesIO(case.content), **case.options)


def compare(case: Case, rows: int) -> bool:
    hidden = mock.patch("importlib.util.find_spec", return_value=None)
    with contextlib.nullcontext() if case.has_arrow else hidden:
        table, ours = read_table(case.content, "f", REQUEST), seconds(read_table, case.content, "f", REQUEST)
    np.testing.assert_allclose(table.values[:, 0], by_pandas(case).y[:rows], rtol=1e-12)
    theirs = seconds(by_pandas, case)
    print(f"| {case.name} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.1f} |", flush=True)
    return ours <= ALLOWED_RATIO * theirs or not case.is_held


def refuses_quickly(name: str, path: Path) -> bool:
    start = time.process_time()
    with contextlib.redirect_stderr(said := io.StringIO()):
        command(["fit", str(path), "--output", "y", "-o", str(path.with_name("m"))])
    print(f"{name}: refused in {(spent := time.process_time() - start):.2f} s")
    return spent < QUICK and "fit it from Python" in said.getvalue()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    print(f"| File of {rows:,} rows | Ours, s | pandas {pd.__version__}, s | Ratio |\n|---|---|---|---|")
    verdicts = [compare(case, rows) for case in cases(rows)]
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "rows.csv")).open("wb") as file:
            file.truncate(LARGEST + 1)
        verdicts.append(refuses_quickly("Too many bytes", path))
        path.write_bytes(b"x,y\n" + b"1,2\n" * (MOST_CELLS // 2 + 10_000))
        verdicts.append(refuses_quickly("Too many cells", path))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
