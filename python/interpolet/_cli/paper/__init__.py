"""`interpolet paper`: reruns the experiments of Harbrecht and Rosi."""

import sys
from pathlib import Path

from ..._base.progress import progress_bar
from ..._files.writing import format_table
from . import experiments
from .experiments import Row
from .figures import figures


def reproduce(folder: str, *, quick: bool) -> None:
    """Writes a CSV table and a PNG figure for each experiment."""
    (out := Path(folder)).mkdir(parents=True, exist_ok=True)
    work = [
        ("condition_numbers", experiments.conditions(7 if quick else 12)),
        ("assembly", experiments.assembly(12 if quick else 20)),
        *(("errors", experiments.errors(dim, 6 if quick else 12)) for dim in range(1, 9)),
        *(("fit_times", experiments.fit_times(dim, 20_000 if quick else 20_000_000)) for dim in range(2, 13)),
    ]
    tables: dict[str, list[Row]] = {}
    with progress_bar("experiments", len(work)) as report:
        for done, (name, rows) in enumerate(work):
            for row in rows:
                tables.setdefault(name, []).append(row)
                report(done)
    for name, table in tables.items():
        (out / f"{name}.csv").write_text(format_table(list(table[0]), [list(row.values()) for row in table]))
    off = [row for row in tables["condition_numbers"] if abs(row["computed"] / row["published"] - 1) > 0.01]
    print(
        f"{len(tables['condition_numbers']) - len(off)} of {len(tables['condition_numbers'])} "
        "condition numbers are within 1% of the published ones"
    )
    for row in off:
        print(
            "  order {order}, level {level}, nu {nu:g}: "
            "published {published:g}, computed {computed:.0f}".format(**row)
        )
    try:
        for name, figure in figures(tables):
            figure.savefig(out / f"{name}.png", dpi=100, metadata={"Software": None})
    except ImportError as error:
        print(f"No figures: {error}", file=sys.stderr)
    print(f"Written to {out}", file=sys.stderr)
