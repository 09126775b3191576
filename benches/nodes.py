"""`compress` on uneven, noisy nodes: its error, steps, time and memory. Each row has a process of its own."""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import interpolet as ip
import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from uneven import POLYNOMIALS, exact_product, nodes_of, worst_error

SIZE = 100_000
TOL = 1e-6
# Where no exact product is quick, a matrix with this tolerance stands in.
TIGHT_TOL = 1e-9
SAMPLED_ROWS = 8
POWER_STEPS = 3


class Case(NamedTuple):
    kind: str
    nu: float
    length_scale: float
    # The least and the greatest, between which it is log-uniform.
    noise: tuple[float, float]
    is_callable: bool = False


GROWN = (Case("gapped", 1.5, 0.1, (0.1, 0.1)), Case("gapped", 0.7, 0.1, (0.1, 0.1)))
OTHERS = (
    Case("random", 0.5, 0.1, (0, 0)),
    Case("random", 2.5, 1, (1e-4, 1e-4)),
    Case("random", 1.5, 1e-4, (10, 10)),
    Case("clustered", 2.5, 0.1, (1e-3, 10)),
    Case("repeated", 1, 1, (0.01, 0.01)),
    Case("gapped", 3.3, 0.1, (1e-3, 1e-3)),
    Case("gapped", 1.5, 0.1, (0.01, 0.01), is_callable=True),
)


def as_callable(kernel: ip.Matern) -> ip.Kernel:
    rate, polynomial = np.sqrt(2 * kernel.nu) / kernel.length_scale, np.divide(POLYNOMIALS[kernel.nu], 3)
    return ip.Kernel(
        lambda x, y: np.polyval(polynomial[::-1], z := rate * abs(x - y)) * np.exp(-z), nu=kernel.nu
    )


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(case: Case, size: int) -> tuple[list[str], float, float]:
    """The row's cells, then the CPU seconds and the memory that building and one solve took."""
    warnings.simplefilter("ignore")
    rng, kernel, (low, high) = np.random.default_rng(0), ip.Matern(case.nu, case.length_scale), case.noise
    t = nodes_of(case.kind, size, rng)
    noise = low * (high / low) ** rng.random(size) if low else np.zeros(size)
    f = np.sin(7 * t) + noise * rng.standard_normal(size)
    before, start = peak_megabytes(), time.process_time()
    K = ip.compress(as_callable(kernel) if case.is_callable else kernel, nodes=t, noise=noise, tol=TOL)
    built = time.process_time()
    u, steps, _ = K.solve(f, full_output=True)
    solved, memory = time.process_time(), peak_megabytes() - before

    rows = rng.integers(size, size=SAMPLED_ROWS)
    residual = max(abs(kernel(t[i], t) @ u + noise[i] ** 2 * u[i] - f[i]) for i in rows)
    error = ""
    if size == SIZE and case.nu in POLYNOMIALS:
        error = f"{worst_error(K, exact_product(kernel, t, noise), POWER_STEPS):.0e}"
    elif size == SIZE:
        tight = ip.compress(kernel, nodes=t, noise=noise, tol=TIGHT_TOL)
        error = f"{worst_error(K, lambda v: (tight @ v).astype(np.longdouble), POWER_STEPS):.0e}"
    cells = [
        f"{size:,} {case.kind}",
        f"ν = {case.nu}, ℓ = {case.length_scale}" + ", callable" * case.is_callable,
        f"{low:g}" if low == high else f"{low:g} to {high:g}",
        *(
            error,
            f"{residual:.0e}",
            str(steps),
            f"{built - start:.2f} s",
            f"{solved - built:.2f} s",
            f"{memory:.0f} MB",
        ),
    ]
    return cells, solved - start, memory


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(
        "| Nodes | Kernel | Noise | Error | Residual | Steps | Build | Solve | Memory |\n" + "|---" * 9 + "|"
    )
    figures = {}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case, size in [(case, SIZE) for case in GROWN + OTHERS] + [(case, 10 * SIZE) for case in GROWN]:
            cells, *figures[case, size] = pool.apply(measure, (case, size))
            print("|", " | ".join(cells), "|", flush=True)
    for case in GROWN:
        seconds, memory = np.divide(figures[case, 10 * SIZE], figures[case, SIZE])
        print(f"\nν = {case.nu}: 10 × the nodes, {seconds:.1f} × the time, {memory:.1f} × the memory.")


if __name__ == "__main__":
    main()
