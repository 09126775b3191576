"""Dense kernel interpolation in 400-bit arithmetic: the reference for the fast paths."""

import functools

import interpolet as ip
import numpy as np
from flint import arb, arb_mat, ctx

ctx.prec = 400


@functools.cache
def _matern(nu, length_scale, distance):
    if distance == 0:
        return arb(1)
    # K_ν from I_(−ν) − I_ν. That cancels at whole ν, which is nudged, and at large arguments.
    with ctx.workprec(1600):
        nu = arb(nu) + (arb(2) ** -500 if nu % 1 == 0 else 0)
        q = nu / 2 * (arb(distance) / length_scale) ** 2
        if q > 100**2:  # below 1e-70
            return arb(0)
        ratio = (1 - nu).gamma() / (1 + nu).gamma()
        return (q.hypgeom_0f1(1 - nu) - ratio * q**nu * q.hypgeom_0f1(1 + nu)).mid()


def kernel_value(kernel, x, y):
    if isinstance(kernel, ip.Anchored):
        k = functools.partial(kernel_value, kernel.kernel)
        return 1 + kernel.weight * (k(x, y) - k(x, 0.5) - k(0.5, y) + k(0.5, 0.5))
    if isinstance(kernel, ip.Matern):
        return _matern(kernel.nu, kernel.length_scale, (arb(x) - arb(y)).abs_upper().fmpq())
    return kernel.function.exact(x, y)


def matrix(kernels, left, right):
    tables = []
    for kernel, x, y in zip(kernels, left.T, right.T, strict=True):
        (xs, i), (ys, j) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
        table = np.array([[kernel_value(kernel, a, b) for b in ys.tolist()] for a in xs.tolist()])
        tables.append(table[np.ix_(i, j)])
    return arb_mat(functools.reduce(np.multiply, tables).tolist())


def floats(m):
    return np.array([float(entry.mid()) for entry in m.entries()]).reshape(m.nrows(), m.ncols())


class Exact:
    """The interpolant of `values` at `points` in the unit cube, for one kernel per input."""

    def __init__(self, kernels, points, values):
        self.kernels, self.points = kernels, np.reshape(points, (len(points), -1))
        self.shape = np.shape(values)[1:]
        self.gram = matrix(kernels, self.points, self.points)
        self.values = arb_mat(np.reshape(values, (len(points), -1)).tolist())
        self.coefficients = self.gram.solve(self.values, algorithm="approx")

    def __call__(self, x):
        x = np.reshape(x, (len(x), -1))
        return floats(matrix(self.kernels, x, self.points) * self.coefficients).reshape(len(x), *self.shape)

    def covariance(self, x):
        x = np.reshape(x, (len(x), -1))
        cross = matrix(self.kernels, self.points, x)
        left = matrix(self.kernels, x, x) - cross.transpose() * self.gram.solve(cross, algorithm="approx")
        return floats(left)

    def power(self, x):
        return np.sqrt(np.abs(self.covariance(x).diagonal()))

    def norm_squared(self):
        return floats(self.values.transpose() * self.coefficients).diagonal()

    def logdet(self):
        return float(self.gram.det().mid().log())


def queries(rng, dim, level, count=12):
    """Random points, and points in the first and last cells and very close to nodes."""
    h = 0.5 ** max(level, 1)
    special = np.array(
        [0.0, 0.37 * h, 1 - 0.21 * h, min(1.6 * h, 1), 0.5 + 1e-9, 1.0, 2.0**-40, 0.5 - 0.5 * h]
    )
    rows = np.stack([special, *(rng.permutation(special) for _ in range(dim - 1))], axis=1)
    return np.vstack([rows, np.full((1, dim), 0.37 * h), rng.random((count, dim))])
