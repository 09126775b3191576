"""Models from rows and tables, beside scikit-learn and SciPy in the same run.

GPBoost's errors are recorded in peer_datasets.csv. Three measured sets are not ours to ship: yacht and
concrete are in the UCI repository, and kin8nm in Delve. Put them into a folder as NAME.txt.gz, with the
output last, and name that folder as the argument.
"""

import csv
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import interpolet as ip
import numpy as np
import peers
from matplotlib.cbook import get_sample_data
from problems import Array, simulators
from scipy.interpolate import RegularGridInterpolator
from sklearn.datasets import load_diabetes

# scikit-learn's Gaussian process takes many minutes beyond this.
MOST_DENSE = 1500


class Rows(NamedTuple):
    """Training rows, test rows, and whether the test values have noise."""

    name: str
    x: Array
    y: Array
    queries: Array
    exact: Array
    noisy: bool


def split(name: str, table: Array, kept: int | None = None) -> Rows:
    test, train = np.split(np.random.default_rng(0).permutation(table)[:kept], [(kept or len(table)) // 5])
    return Rows(name, train[:, :-1], train[:, -1], test[:, :-1], test[:, -1], noisy=True)


def sampled(name: str, simulator: str, count: int, noise: float) -> Rows:
    problem, rng = simulators()[simulator], np.random.default_rng(0)
    y = problem.f(x := problem.sample(2000 + count, rng))
    measured = y[2000:] + noise * y.std() * rng.standard_normal(count)
    return Rows(name, x[2000:], measured, x[:2000], y[:2000], noisy=False)


def terrain() -> Array:
    return np.asarray(get_sample_data("jacksboro_fault_dem.npz")["elevation"], float)


def sets(folders: list[str]) -> Iterator[Rows]:
    for folder in folders:
        if not (paths := sorted(Path(folder).glob("*.txt.gz"))):
            sys.exit(f"found no NAME.txt.gz in {folder}")
        for path in paths:
            yield split(path.name.partition(".")[0], np.loadtxt(path))
    yield sampled("borehole_200", "borehole", 200, 0)
    yield sampled("heston_1000_noisy", "heston_call", 1000, 0.05)
    yield sampled("piston_100000_noisy", "piston", 100_000, 0.05)
    yield sampled("piston_1000", "piston", 1000, 0.01)
    yield split("diabetes", np.column_stack(load_diabetes(return_X_y=True)))
    heights = terrain()
    yield split("terrain_20000", np.c_[np.indices(heights.shape).reshape(2, -1).T, heights.ravel()], 25_000)


def trial(fit: Callable[[Array, Array], Any], rows: Rows) -> tuple[Any, str]:
    start, model = time.perf_counter(), fit(rows.x, rows.y)
    seconds, error = time.perf_counter() - start, np.sqrt(np.mean((model(rows.queries) - rows.exact) ** 2))
    return model, f"{error / rows.exact.std():.2e} in {seconds:.1f} s"


def compare(rows: Rows, recorded: dict[str, str]) -> None:
    bounds = np.c_[np.r_[rows.x, rows.queries].min(axis=0), np.r_[rows.x, rows.queries].max(axis=0)]
    is_near = np.all(np.ptp(bounds, axis=1) <= 1.1 * np.ptp(rows.x, axis=0))
    model, ours = trial(lambda x, y: ip.fit_data(x, y, bounds=None if is_near else bounds), rows)
    covered = np.abs(model(rows.queries) - rows.exact) <= 2 * model.std(rows.queries, noise=rows.noisy)
    dense = trial(peers.sklearn_gp, rows)[1] if len(rows.x) <= MOST_DENSE else ""
    cells = [
        ours,
        f"{covered.mean():.0%}",
        dense,
        trial(peers.boosted_trees, rows)[1],
        recorded.get(rows.name, ""),
    ]
    print(f"| {rows.name} | {len(rows.x):,} |", " | ".join(cells), "|", flush=True)


def tables() -> None:
    heights, rng = terrain(), np.random.default_rng(0)
    axes = [
        np.unique(np.r_[0, np.cumsum(rng.integers(1, 4, size))].clip(max=size - 1)) for size in heights.shape
    ]
    cells, everywhere = heights[np.ix_(*axes)], np.indices(heights.shape).reshape(2, -1).T.astype(float)
    ours, theirs = (
        np.sqrt(np.mean((model(everywhere) - heights.ravel()) ** 2))
        for model in (ip.fit_table(axes, cells), RegularGridInterpolator(axes, cells, "cubic"))
    )
    print(f"\nThe thinned terrain is missed by {ours:.2f} m, {ours / theirs:.3f} times SciPy's cubic error.")
    nodes, start = np.linspace(0, 1, 100), time.perf_counter()
    ip.fit_table([nodes] * 3, np.sin(3 * nodes[:, None, None] * nodes[:, None] + nodes))
    print(f"A table of a million cells fits in {time.perf_counter() - start:.2f} s.")


def main() -> None:
    warnings.simplefilter("ignore")
    with Path(__file__).with_name("peer_datasets.csv").open() as file:
        recorded = {row["dataset"]: row["error"] for row in csv.DictReader(file) if "gpboost" in row["peer"]}
    print(
        "| Set | Rows | Ours | Within 2 std | scikit-learn GP | Boosted trees | GPBoost |\n"
        + "|---" * 7
        + "|"
    )
    for rows in sets(sys.argv[1:]):
        compare(rows, recorded)
    tables()


if __name__ == "__main__":
    main()
