"""One point through the exported C, beside one in our own batch on one thread. CC names the compiler."""

import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import interpolet as ip
import numpy as np
from problems import simulators
from speed import RNG, best, duration, ratio

FLAGS = ["-std=c99", "-O3", "-march=native", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
POINTS = 2000
# It prints the least time of a pass over the points in x.bin, and writes the values to y.bin.
DRIVER = f"""
#include <stdio.h>
#include <time.h>
#include "wing.h"
static double x[{POINTS}][WING_INPUTS], y[{POINTS}][WING_OUTPUTS];
int main(void) {{
    double least = 1e9;
    if (!fread(x, sizeof x, 1, fopen("x.bin", "rb"))) return 1;
    for (int pass = 0; pass < 9; pass++) {{
        const clock_t start = clock();
        for (int i = 0; i < {POINTS}; i++) if (wing(x[i], y[i])) return 1;
        const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
        least = seconds < least ? seconds : least;
    }}
    printf("%g", least);
    return !fwrite(y, sizeof y, 1, fopen("y.bin", "wb"));
}}
"""


def models() -> dict[str, Callable[[], ip.Surrogate]]:
    _, piston, bounds = simulators()["piston"]
    axes, places, times = [np.linspace(0, 1, 30)] * 3, RNG.random((20_000, 2)), RNG.random((5000, 1))

    def wave(x: np.ndarray) -> np.ndarray:
        return np.asarray(np.sin(9 * x[..., 0] * x[..., -1]) + np.abs(x.sum(axis=-1) - 0.7) ** 1.5)

    return {
        "300 scattered runs, n = 7": lambda: ip.fit(piston, bounds, budget=300),
        "An adaptive grid of 3,000, n = 7": lambda: ip.fit(piston, bounds, budget=3000, design="grid"),
        "A grid of level 5, n = 7": lambda: ip.fit(piston, bounds, level=5),
        "A grid of level 10, n = 2": lambda: ip.fit(wave, [(0, 1)] * 2, level=10),
        "A table of 30³": lambda: ip.fit_table(axes, wave(np.stack(np.meshgrid(*axes, indexing="ij"), -1))),
        "A series of 5,000": lambda: ip.fit_data(times, wave(times) + RNG.normal(0, 0.1, len(times))),
        "A field of 20,000": lambda: ip.fit_data(places, wave(9 * places) + RNG.normal(0, 0.1, len(places))),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    print(
        "| Model | File | A point in C | In our batch | C is | Difference over the spread |\n"
        + "|---" * 6
        + "|"
    )
    for name, make in models().items():
        ip.set_num_threads(None)
        model = make()
        ip.set_num_threads(1)
        x = RNG.uniform(*model.limits.T, (POINTS, len(model.limits)))
        with tempfile.TemporaryDirectory() as folder:
            model.export(source := Path(folder, "wing.c"))
            Path(folder, "driver.c").write_text(DRIVER)
            x.tofile(Path(folder, "x.bin"))
            command = [os.environ.get("CC", "cc"), *FLAGS, "driver.c", "wing.c", "-lm", "-o", "driver"]
            subprocess.run(command, cwd=folder, check=True)
            in_c, ours = float(subprocess.check_output("./driver", cwd=folder)), best(lambda: model(x), 9)  # noqa: B023
            difference = np.abs(np.fromfile(Path(folder, "y.bin")) - model(x)).max() / model(x).std()
            size = f"{source.stat().st_size / 1e3:,.0f} kB"
        times = duration(in_c / POINTS), duration(ours / POINTS), ratio(ours / in_c)
        print("|", " | ".join([name, size, *times, f"{difference:.0e}"]), "|", flush=True)


if __name__ == "__main__":
    main()
