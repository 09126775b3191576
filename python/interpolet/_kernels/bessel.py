"""The Matérn profile κ(z) = 2^(1−ν)/Γ(ν) z^ν K_ν(z), in NumPy."""

import math

import numpy as np

from .._base.checks import Array

# From this smoothness on, K_ν overflows where the kernel still matters.
_LARGE_NU = 30


def profile(nu: float, z: Array) -> Array:
    # Beyond this the kernel is zero in doubles, and the formulas would give ∞ × 0.
    z = np.asarray(np.minimum(z, 1e3 + 10 * nu))
    if nu >= _LARGE_NU:
        return _gaussian_mixture(nu, z)
    return _half_integer(int(nu), z) if nu % 1 == 0.5 else _bessel(nu, z)


def _half_integer(n: int, z: Array) -> Array:
    """At ν = n + ½ it is e^(−z) Σ c_k z^k, with c_0 = 1 and c_(k+1) = c_k 2(n − k) / ((k + 1)(2n − k))."""
    coefficients = [1.0]
    for k in range(n):
        coefficients.append(coefficients[-1] * 2 * (n - k) / ((k + 1) * (2 * n - k)))
    return np.asarray(np.polyval(coefficients[::-1], z) * np.exp(-z))


def _gaussian_mixture(nu: float, z: Array) -> Array:
    """The mean of exp(−z²/4νs) over a gamma-distributed s, by the trapezoidal rule in t = ln s."""
    t = np.arange(-12, 9.1, 0.25) / math.sqrt(nu)
    weights = np.exp(nu * (t - np.expm1(t)))
    terms = (weight * np.exp(-z * z / (4 * nu * s)) for weight, s in zip(weights, np.exp(t), strict=True))
    return np.asarray(sum(terms) / sum(weights))


def _bessel(nu: float, z: Array) -> Array:
    from scipy import special

    values = 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
    # At the smallest z this is 0 × ∞, and the kernel is one to the last digit.
    return np.where(np.isfinite(values) & (z**nu > 1e-290), np.minimum(values, 1), 1.0)
