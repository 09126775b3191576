"""Speed beside the peers, all in one run. Name some of the parts to run only those."""

import argparse
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import interpolet as ip
import numpy as np
import peers
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Array = NDArray[np.float64]
# Work, our time, the baseline, its time, and the least speed-up that we aim for.
Row = tuple[str, float, str, float, float | None]

RNG = np.random.default_rng(0)
_FRESH = count(1)


def best(work: Callable[[], object], repeats: int = 7, seconds: float = 6) -> float:
    times: list[float] = []
    while len(times) < 2 or (len(times) < repeats and sum(times) < seconds):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def fit(dim: int, level: int, values: Array, nu: float = 2.5) -> ip.Surrogate:
    """With a new grid and a new length scale, so that no table is reused."""
    grid = ip.SparseGrid([(0, 1)] * dim, level)
    return ip.Surrogate(grid, values, kernel=ip.Matern(nu, 1 + 1e-3 * next(_FRESH)))


def noise(dim: int, level: int) -> Array:
    return RNG.standard_normal(len(ip.SparseGrid([(0, 1)] * dim, level)))


def tasmanian() -> Iterator[Row]:
    for dim, level, fit_target, target in ((8, 6, 15, 25), (12, 5, 15, 25), (4, 9, 1, 3), (2, 14, 1, 1)):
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
            fit_target,
        )
        yield "Evaluate it at 2,000 points", best(lambda: model(x), 20), "Tasmanian", theirs[1], target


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
            5,
        )
    model, spline = fit(1, 18, white, nu), CubicSpline(t[order], ascending)
    yield (
        "Evaluate that at 200,000 points",
        best(lambda: model(x)),
        "CubicSpline",
        best(lambda: spline(x)),
        1 / 3,
    )
    for half in (0.5, 1.5):
        theirs = best(lambda: peers.celerite(ascending, half))
        yield (
            f"1-D fit, ν = {half}, level 18",
            best(lambda: fit(1, 18, white, half)),
            "celerite2",
            theirs,
            None,
        )


def assembly() -> Iterator[Row]:
    def assemble() -> ip.CompressedMatrix:
        return ip.compress(
            ip.Matern(11 / 16, 1 + 1e-3 * next(_FRESH)), 18, order=4, compression=ip.Compression()
        )

    matrix, u = assemble().to_scipy(), noise(1, 18)
    yield (
        "The paper's rule to CSR, level 18",
        best(assemble),
        "a SciPy product",
        best(lambda: matrix @ u),
        1 / 15,
    )


def scaling() -> Iterator[Row]:
    for nu in (11 / 16, 2.5):
        small, large = noise(1, 18), noise(1, 22)
        times = (
            best(lambda: fit(1, 22, large, nu)) / len(large),
            best(lambda: fit(1, 18, small, nu)) / len(small),
        )
        yield f"1-D fit a point, ν = {nu}, level 22", times[0], "level 18", times[1], 1 / 2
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
        yield (f"{name}, two threads", min(turns[1::2]), "one thread", min(turns[::2]), 1.6)
    ip.set_num_threads(None)
    values = noise(8, 4)
    one, many = fit(8, 4, values), fit(8, 4, np.outer(values, np.arange(32.0)))
    point, x = RNG.random(8), RNG.random((2000, 8))
    single = best(lambda: [one(point) for _ in range(1000)]) / 1000
    yield "One point a call, 3,937 nodes", single, "a point in a batch", best(lambda: one(x)) / len(x), None
    yield "32 outputs at once", best(lambda: many(x)), "32 models", 32 * best(lambda: one(x)), None


def billion() -> Iterator[Row]:
    """The paper's largest run. It needs about 18 GiB."""
    dim, top, kernel = 12, 12, ip.Matern(11 / 16)
    small, size = np.ones(len(ip.SparseGrid([(0, 1)] * dim, 7))), len(ip.SparseGrid([(0, 1)] * dim, top))
    values, before = np.ones(size), best(lambda: fit(dim, 7, small, kernel.nu)) / len(small)
    start = time.perf_counter()
    model = ip.Surrogate(ip.SparseGrid([(0, 1)] * dim, top), values, kernel=kernel)
    seconds, x = time.perf_counter() - start, RNG.random((16, dim))
    values[:] = 0
    # For f ≡ 1 the interpolant is a sum of products of the steps between dense 1-D interpolants.
    exact = np.eye(1, top + 1).repeat(len(x), axis=0)
    nodes = [np.linspace(0, 1, 2**j + 1) if j else np.array([0.5]) for j in range(top + 1)]
    weights = [np.linalg.solve(kernel(t[:, None], t), np.ones(len(t))) for t in nodes]
    for column in x.T:
        steps = np.diff(
            [kernel(column[:, None], t) @ u for t, u in zip(nodes, weights, strict=True)], axis=0, prepend=0
        )
        exact = np.array([np.convolve(a, b)[: top + 1] for a, b in zip(exact, steps.T, strict=True)])
    error, peak = (
        np.abs(model(x) - exact.sum(axis=1)).max(),
        1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(
        f"{size:,} points: {seconds:.0f} s, "
        f"peak memory {peak / values.nbytes:.2f} × the values, error {error:.0e}",
        file=sys.stderr,
    )
    yield "Fit a point, n = 12, level 12", seconds / size, "level 7", before, 1 / 2


def duration(seconds: float) -> str:
    unit, scale = next(
        pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9), ("ns", 0)) if seconds >= pair[1]
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


def main() -> None:
    parts = {part.__name__: part for part in (tasmanian, line, assembly, scaling, billion)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all but the last")
    print("| Work | Ours | Baseline | Its time | Speed-up | Target |\n|---|---|---|---|---|---|")
    for name in parser.parse_args().parts or list(parts)[:-1]:
        for work, ours, baseline, theirs, target in parts[name]():
            verdict = "" if target is None else f"{target:.2g}" + ", missed" * int(theirs / ours < target)
            print(
                f"| {work} | {duration(ours)} | {baseline} | "
                f"{duration(theirs)} | {theirs / ours:.3g} | {verdict} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
