"""Uneven nodes, and exact products with half-integer Matérn matrices on them, in long doubles."""

import math
from collections.abc import Callable

import interpolet as ip
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Long = NDArray[np.longdouble]

KINDS = ("random", "gapped", "clustered", "repeated", "graded")
# κ = p(z) exp(−z), with these coefficients of p times 3.
POLYNOMIALS = {0.5: (3,), 1.5: (3, 3), 2.5: (3, 3, 1)}


def nodes_of(kind: str, size: int, rng: np.random.Generator) -> Array:
    """In no order."""
    t = rng.random(size)
    if kind == "gapped":
        return 0.7 * t + 0.2 * (t > 0.3) + 0.09 * (t > 0.8) + 0.01 * (t > 0.9)
    if kind == "clustered":
        cluster = rng.integers(12, size=size)
        return 0.9 * rng.random(12)[cluster] + t * 10.0 ** -(1 + cluster)
    if kind == "repeated":
        return rng.choice(t[: size // 30 + 1], size)
    return t**8 if kind == "graded" else t


def exact_product(kernel: ip.Matern, t: Array, noise: ArrayLike) -> Callable[[Array], Long]:
    """u ↦ (K + diag s²) u, in O(N log N). The sums Σ uⱼ zᵏ exp(−z) over each side double their reach."""
    order, polynomial = np.argsort(t), POLYNOMIALS[kernel.nu]
    places, rate = t[order].astype(np.longdouble), math.sqrt(2 * kernel.nu) / kernel.length_scale

    def one_side(x: Long, u: Long) -> Long:
        sums = np.zeros((len(polynomial), len(x)), np.longdouble)
        sums[0] = u
        for reach in 2 ** np.arange((len(x) - 1).bit_length()):
            z = rate * np.abs(x[reach:] - x[:-reach])
            moved = sums[:, :-reach] * np.exp(-z)
            for k in range(len(sums)):
                sums[k, reach:] += sum(
                    math.comb(k, j) * math.prod([z] * (k - j)) * moved[j] for j in range(k + 1)
                )
        return np.array(polynomial) @ sums / 3

    def product(u: Array) -> Long:
        long = u.astype(np.longdouble)
        result = (np.square(np.asarray(noise, np.longdouble)) - 1) * long
        result[order] += one_side(places, long[order]) + one_side(places[::-1], long[order][::-1])[::-1]
        return result

    return product


def worst_error(matrix: ip.CompressedMatrix, product: Callable[[Array], Long], steps: int = 6) -> float:
    """The largest relative error of the quadratic form, by the power method on matrix⁻¹ exact − I."""
    u = matrix.solve(np.random.default_rng(0).standard_normal(matrix.shape[0]))
    f, growth = product(u), 0.0
    for _ in range(steps):
        error = (matrix.solve(f.astype(float)) - u) / math.sqrt(u @ f)
        u, f = error, product(error)
        growth = math.sqrt(abs(u @ f))
        if not growth:
            break
    return growth
