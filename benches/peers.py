"""What a user would run in place of this library. As a script it times Tasmanian on one grid."""

import sys
import timeit
from collections.abc import Callable
from typing import Any

import interpolet as ip
import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

Array = NDArray[np.float64]


def circulant_cg(values: Array, nu: float) -> Array:
    """Conjugate gradients with FFT products, preconditioned by the kernel's aliased spectral density."""
    size, period = len(values), 2 * len(values) - 2
    spectrum = fft.dct(ip.Matern(nu)(np.linspace(0, 1, size), 0), 1)
    frequencies = np.pi * (np.arange(size) + period * np.arange(-2, 3)[:, None])
    density = ((2 * nu + frequencies**2) ** (-nu - 0.5)).sum(axis=0)

    def circulant(symbol: Array) -> LinearOperator:
        return LinearOperator(
            (size, size), lambda v: fft.irfft(symbol * fft.rfft(v, period))[:size], dtype=float
        )

    solution, failed = cg(circulant(spectrum), values, rtol=1e-8, maxiter=200, M=circulant(1 / density))
    if failed:
        raise ArithmeticError("the FFT solver did not converge")
    return solution


def celerite(values: Array, nu: float) -> Array:
    """celerite2's semiseparable solve. Its ν = 3/2 is approximate, and needs a nugget on fine grids."""
    from celerite2 import GaussianProcess, terms

    term = terms.RealTerm(a=1, c=1) if nu == 0.5 else terms.Matern32Term(sigma=1, rho=1)
    process = GaussianProcess(term, np.linspace(0, 1, len(values)), diag=0 if nu == 0.5 else 1e-10)
    return process.apply_inverse(values)


def interpn_cubic(nodes: list[Array], values: Array, x: Array) -> Callable[[], object]:
    """A call that evaluates a regular table, on one thread and with its arguments laid out beforehand."""
    from interpn.raw import interpn_cubic_regular_f64

    starts = np.array([along[0] for along in nodes])
    steps = np.array([along[1] - along[0] for along in nodes])
    columns, out = list(np.ascontiguousarray(x.T)), np.empty(len(x))
    return lambda: interpn_cubic_regular_f64(values.shape, starts, steps, values.ravel(), False, columns, out)


def _on_scaled(regressor: Any, x: Array, y: Array) -> Callable[[Array], Array]:
    """Fits with the inputs on the unit cube, and the output at mean zero and spread one."""
    low, width = x.min(axis=0), np.ptp(x, axis=0)
    regressor.fit((x - low) / width, (y - y.mean()) / y.std())
    return lambda queries: y.mean() + y.std() * regressor.predict((queries - low) / width)


def sklearn_gp(x: Array, y: Array) -> Callable[[Array], Array]:
    """Matérn 5/2 with a length for each input, and learnt noise."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    shape = kernels.Matern(np.ones(x.shape[1]), (1e-2, 1e3), nu=2.5)
    kernel = kernels.ConstantKernel(1, (1e-3, 1e7)) * shape + kernels.WhiteKernel(1e-2, (1e-10, 10))
    return _on_scaled(GaussianProcessRegressor(kernel), x, y)


def boosted_trees(x: Array, y: Array) -> Callable[[Array], Array]:
    from sklearn.ensemble import HistGradientBoostingRegressor

    return _on_scaled(HistGradientBoostingRegressor(max_iter=500, min_samples_leaf=5, random_state=0), x, y)


def time_tasmanian(dim: int, level: int) -> tuple[float, float]:
    """The seconds to fit local cubics on our points, and to evaluate them at 2,000 others."""
    import Tasmanian

    rng = np.random.default_rng(0)
    values = rng.standard_normal((len(ip.SparseGrid([(0, 1)] * dim, level)), 1))
    x = rng.uniform(-1, 1, (2000, dim))

    def fit() -> Tasmanian.SparseGrid:
        model = Tasmanian.makeLocalPolynomialGrid(dim, 1, level, iOrder=3)
        model.loadNeededValues(values)
        return model

    model = fit()
    return min(timeit.repeat(fit, number=1, repeat=5)), min(
        timeit.repeat(lambda: model.evaluateBatch(x), number=1, repeat=3)
    )


if __name__ == "__main__":
    print(*time_tasmanian(int(sys.argv[1]), int(sys.argv[2])))
