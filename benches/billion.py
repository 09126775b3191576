"""The paper's largest run, f ≡ 1 on 1,079,233,793 points, in the caller's array.

It prints the seconds of the fit and of a copy, the peak memory over the values', and the error.
"""

import resource
import time

import interpolet as ip
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# The paper's setting.
DIM = 12
LEVEL = 12
NU = 11 / 16


def exact(kernel: ip.Matern, x: Array) -> Array:
    """For f ≡ 1 the interpolant is a sum of products of the steps between dense 1-D interpolants."""
    by_level_sum = np.eye(1, LEVEL + 1).repeat(len(x), axis=0)
    nodes = [np.linspace(0, 1, 2**j + 1) if j else np.array([0.5]) for j in range(LEVEL + 1)]
    weights = [np.linalg.solve(kernel(t[:, None], t), np.ones(len(t))) for t in nodes]
    for column in x.T:
        levels = [kernel(column[:, None], t) @ u for t, u in zip(nodes, weights, strict=True)]
        pairs = zip(by_level_sum, np.diff(levels, axis=0, prepend=0).T, strict=True)
        by_level_sum = np.array([np.convolve(known, steps)[: LEVEL + 1] for known, steps in pairs])
    return np.asarray(by_level_sum.sum(axis=1))


def main() -> None:
    bounds, kernel = [(0, 1)] * DIM, ip.Matern(NU)
    values = np.ones(len(ip.SparseGrid(bounds, LEVEL)))
    start = time.perf_counter()
    model = ip.Surrogate(ip.SparseGrid(bounds, LEVEL), values, kernel=kernel, overwrite_values=True)
    seconds = time.perf_counter() - start
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / values.nbytes
    start = time.perf_counter()
    values.copy()
    copying = time.perf_counter() - start
    x = np.random.default_rng(0).random((16, DIM))
    print(seconds, copying, peak, np.abs(model(x) - exact(kernel, x)).max())


if __name__ == "__main__":
    main()
