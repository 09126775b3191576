"""Speed beside the peers, all in one run. Name some of the parts to run only those."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import interpolet as ip
import numpy as np
import peers
from numpy.typing import NDArray
from problems import simulators
from scipy.interpolate import CubicSpline

Array = NDArray[np.float64]
# Work, our time, the baseline, and its time.
Row = tuple[str, float, str, float]

RNG = np.random.default_rng(0)
BILLION_BYTES = 20 << 30
_FRESH = count(1)


def once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(work: Callable[[], object], repeats: int = 7, seconds: float = 6) -> float:
    times: list[float] = []
    while len(times) < 2 or (len(times) < repeats and sum(times) < seconds):
        times.append(once(work))
    return min(times)


def fresh(nu: float) -> ip.Matern:
    """With a new length scale, so that no table is reused."""
    return ip.Matern(nu, 1 + 1e-3 * next(_FRESH))


def fit(dim: int, level: int, values: Array, nu: float = 2.5) -> ip.Surrogate:
    return ip.Surrogate(ip.SparseGrid([(0, 1)] * dim, level), values, kernel=fresh(nu))


def noise(dim: int, level: int) -> Array:
    return RNG.standard_normal(len(ip.SparseGrid([(0, 1)] * dim, level)))


def tasmanian() -> Iterator[Row]:
    for dim, level in ((8, 6), (12, 5), (4, 9), (2, 14)):
        values, x = noise(dim, level), RNG.random((2000, dim))
        # OpenMP reads its thread count once, so each count takes a process.
        command = [sys.executable, peers.__file__, str(dim), str(level)]
        outputs = (subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": n}) for n in "12")
        theirs = np.min([[float(word) for word in output.split()] for output in outputs], axis=0)
        model = fit(dim, level, values)
        yield (
            f"Fit, n = {dim}, level {level}",
            best(lambda: fit(dim, level, values), 20),
            "Tasmanian",
            theirs[0],
        )
        yield "Evaluate it at 2,000 points", best(lambda: model(x), 20), "Tasmanian", theirs[1]
        # A model lays its numbers out for evaluation when it is first called.
        yield "Both, from the start", best(lambda: fit(dim, level, values)(x)), "Tasmanian", theirs.sum()


def line() -> Iterator[Row]:
    grid, nu = ip.SparseGrid([(0, 1)], 18), 11 / 16
    t, x = grid.points[:, 0], RNG.random(200_000)
    order, white = np.argsort(t), noise(1, 18)
    for name, values in (("sin 7x", np.sin(7 * t)), ("noise", white)):
        ascending = values[order]
        theirs = best(lambda: peers.circulant_cg(ascending, nu))
        yield (
            f"1-D fit, ν = 11/16, level 18, {name}",
            best(lambda: fit(1, 18, values, nu)),
            "FFT PCG",
            theirs,
        )
    model, spline = fit(1, 18, white, nu), CubicSpline(t[order], ascending)
    yield ("Evaluate that at 200,000 points", best(lambda: model(x)), "CubicSpline", best(lambda: spline(x)))
    for half in (0.5, 1.5):
        theirs = best(lambda: peers.celerite(ascending, half))
        yield (f"1-D fit, ν = {half}, level 18", best(lambda: fit(1, 18, white, half)), "celerite2", theirs)


def assembly() -> Iterator[Row]:
    def assemble() -> ip.CompressedMatrix:
        return ip.compress(fresh(11 / 16), 18, order=4, compression=ip.Compression())

    matrix, u = assemble().to_scipy(), noise(1, 18)
    yield ("The paper's rule to CSR, level 18", best(assemble), "a SciPy product", best(lambda: matrix @ u))
    called = ip.Kernel(lambda x, y: np.exp(-np.abs(x - y)), nu=0.5)
    ours, known = (
        best(lambda: ip.compress(kernel, 16, compression=ip.Compression()))
        for kernel in (called, ip.Matern(0.5))
    )
    yield "The paper's rule, a callable, level 16", ours, "Matern(0.5)", known
    uneven = ip.Kernel(lambda x, y: 1 + np.minimum(x, y), nu=0.5)
    ours = best(lambda: ip.compress(uneven, 16, compression=ip.Compression()))
    yield "The same, a callable that is not stationary", ours, "Matern(0.5)", known
    grid, values = ip.SparseGrid([(0, 1)] * 8, 8), noise(8, 8)
    single = best(lambda: fit(8, 8, values, 11 / 16))
    for name, rule in (("", None), (", the paper's rule", ip.Compression())):
        ours = best(
            lambda: ip.combination_technique(grid, values, kernel=fresh(11 / 16), order=4, compression=rule)
        )
        yield f"combination_technique, n = 8, level 8{name}", ours, "our fit", single


def tables() -> Iterator[Row]:
    for dim, level in ((2, 9), (3, 6), (4, 4)):
        grid, x = ip.TensorGrid([(0, 1)] * dim, level), RNG.random((200_000, dim))
        values, nodes = RNG.standard_normal(grid.shape), [np.linspace(0, 1, count) for count in grid.shape]
        cubic = peers.interpn_cubic(nodes, values, x)
        # A cubic suits this table best, as it does most.
        smooth = np.abs(grid.points.sum(axis=1) - 0.77).reshape(grid.shape) ** 2.5
        models = {
            "TensorGrid": ip.Surrogate(grid, values, kernel=fresh(1.5)),
            "fit_table": ip.fit_table(nodes, smooth),
        }
        for name, model in models.items():
            yield (
                f"Evaluate {name}, n = {dim}, level {level}",
                best(lambda: model(x)),
                "interpn",
                best(cubic),
            )


def queries() -> Iterator[Row]:
    model, x, values = fit(8, 6, noise(8, 6)), RNG.random((2000, 8)), noise(2, 14)
    batch = best(lambda: model(x), 20)
    yield "gradient, n = 8, level 6", best(lambda: model.gradient(x)), "evaluating", batch
    yield "std, n = 8, level 6", best(lambda: model.std(x)), "evaluating", batch
    single = best(lambda: [model(point) for point in x])
    yield "One point a call, n = 8, level 6", single / len(x), "a point in a batch", batch / len(x)
    rows, columns = RNG.random((len(x), 256)), RNG.random((256, len(model.grid) // 256))
    yield (
        "Evaluate, n = 8, level 6",
        batch,
        "a matrix product of that size",
        best(lambda: rows @ columns, 20),
    )
    for dim, level in ((8, 6), (12, 8)):
        white = noise(dim, level)
        yield (
            f"Fit, n = {dim}, level {level}",
            best(lambda: fit(dim, level, white), 20),
            "a copy of the values",
            best(white.copy, 20),
        )
    spare, kernels = [white.copy() for _ in range(7)], [fresh(2.5) for _ in range(7)]

    def in_place() -> ip.Surrogate:
        return ip.Surrogate(
            ip.SparseGrid([(0, 1)] * 12, 8), spare.pop(), kernel=kernels.pop(), overwrite_values=True
        )

    yield "The same with overwrite_values", best(in_place), "a copy of the values", best(white.copy, 20)
    both = best(lambda: fit(2, 14, values).variance())
    yield "Fit and variance, n = 2, level 14", both, "the fit", best(lambda: fit(2, 14, values))


def designs() -> Iterator[Row]:
    """Default fits of piston, and the models that users have."""
    _, f, bounds = problem = simulators()["piston"]
    rows, x = problem.sample(300, RNG), problem.sample(2000, RNG)
    for budget in (300, 3000, 30_000):
        theirs = best(lambda: peers.sklearn_gp(rows, f(rows)), 2)
        ours = once(lambda: ip.fit(f, bounds, budget=budget))
        yield f"Default fit, {budget:,} runs", ours, "scikit-learn, 300 rows", theirs
    many = problem.sample(1000, RNG)
    noisy = f(many) + 0.01 * f(many).std() * RNG.standard_normal(len(many))
    ours, theirs = (once(lambda: learn(many, noisy)) for learn in (ip.fit_data, peers.sklearn_gp))
    yield "fit_data, 1,000 rows", ours, "scikit-learn", theirs

    scattered, peer = ip.fit_data(rows, f(rows), bounds=bounds), peers.sklearn_gp(rows, f(rows))
    yield ("Evaluate 300 scattered points", best(lambda: scattered(x)), "scikit-learn", best(lambda: peer(x)))
    adaptive = ip.fit(f, bounds, budget=3000, design="grid")
    batch = best(lambda: adaptive(x))
    for member in (adaptive.gradient, adaptive.std):
        yield (f"{member.__name__}, an adaptive grid of 3,000", best(lambda: member(x)), "evaluating", batch)


def report() -> Iterator[Row]:
    """Of twelve outputs: the piston with its inputs in other orders."""
    _, f, bounds = simulators()["piston"]
    low, width = np.array(bounds)[:, 0], np.ptp(bounds, axis=1)
    orders = [RNG.permutation(len(bounds)) for _ in range(12)]

    def pistons(unit: Array) -> Array:
        return np.column_stack([f(low + width * unit[:, order]) for order in orders])

    with tempfile.TemporaryDirectory() as folder:
        model, page = Path(folder, "pistons.model"), Path(folder, "pistons.html")
        fitting = once(lambda: ip.fit(pistons, [(0, 1)] * len(bounds), budget=300).save(model))
        command = [sys.executable, "-m", "interpolet", "report", str(model), "-o", str(page)]
        ours = once(lambda: subprocess.run(command, check=True, capture_output=True))
    yield "Report of 12 outputs at 300 runs", ours, "their fit", fitting


def scaling() -> Iterator[Row]:
    for nu in (11 / 16, 2.5):
        small, large = noise(1, 18), noise(1, 22)
        times = (
            best(lambda: fit(1, 22, large, nu)) / len(large),
            best(lambda: fit(1, 18, small, nu)) / len(small),
        )
        yield f"1-D fit a point, ν = {nu}, level 22", times[0], "level 18", times[1]
    values, x = noise(12, 8), RNG.random((2000, 12))
    model = fit(12, 6, noise(12, 6))
    work: dict[str, Any] = {
        "Fit, n = 12, level 8": lambda: fit(12, 8, values),
        "Evaluate, n = 12, level 6": lambda: model(x),
    }
    for name, call in work.items():
        # In many turns: a virtual machine's two cores are at times two halves of one.
        turns = []
        for threads in (1, 2) * 9:
            ip.set_num_threads(threads)
            turns.append(best(call, 2))
        yield (f"{name}, two threads", min(turns[1::2]), "one thread", min(turns[::2]))
    ip.set_num_threads(None)
    values = noise(8, 4)
    one, many = fit(8, 4, values), fit(8, 4, np.outer(values, np.arange(32.0)))
    x = RNG.random((2000, 8))
    yield "32 outputs at once", best(lambda: many(x)), "32 models", 32 * best(lambda: one(x))


def billion() -> Iterator[Row]:
    """The paper's largest run, in a process of its own so that its peak memory can be told."""
    if os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") < BILLION_BYTES:
        print(f"The billion points need {BILLION_BYTES >> 30} GiB: left out", file=sys.stderr)
        return
    output = subprocess.check_output([sys.executable, Path(__file__).with_name("billion.py")])
    seconds, copying, peak, error = map(float, output.split())
    work = f"Fit in place, n = 12, level 12: memory {peak:.2f} × the values, error {error:.0e}"
    yield work, seconds, "a copy of the values", copying


def duration(seconds: float) -> str:
    unit, scale = next(
        pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9), ("ns", 0)) if seconds >= pair[1]
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


def ratio(speed_up: float) -> str:
    return f"{speed_up:.3g}× faster" if speed_up >= 1 else f"{1 / speed_up:.3g}× as long"


def main() -> None:
    parts = {
        part.__name__: part
        for part in (tasmanian, tables, queries, assembly, designs, report, line, scaling, billion)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}")
    parser.add_argument("--runs", type=int, default=5, help="each row is the median of this many")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Work | Ours | Baseline | Its time | Ours is |\n" + "|---" * 5 + "|")
    for name in args.parts or parts:
        for turns in zip(*(list(parts[name]()) for _ in range(args.runs)), strict=True):
            work, ours, baseline, theirs = sorted(turns, key=lambda row: row[3] / row[1])[args.runs // 2]
            cells = (work, duration(ours), baseline, duration(theirs), ratio(theirs / ours))
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
