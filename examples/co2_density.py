"""Replaces CoolProp's equation of state for supercritical CO2. Needs `pip install CoolProp`."""

import interpolet as ip
import numpy as np
from CoolProp.CoolProp import PropsSI
from numpy.typing import NDArray


def density(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([PropsSI("D", "T", kelvin, "P", pascal, "CO2") for kelvin, pascal in x])


bounds = {"temperature": (310, 400), "pressure": (7.5e6, 20e6)}
regular = ip.fit(density, bounds, level=8, kernel=ip.Matern(2.5, 1))
adaptive = ip.fit(density, bounds, budget=len(regular.grid))

x = np.random.default_rng(0).uniform([310, 7.5e6], [400, 20e6], (2000, 2))
exact = density(x)
errors = [np.sqrt(np.mean((model(x) - exact) ** 2)) / exact.std() for model in (regular, adaptive)]
print(f"Relative error after {len(regular.grid)} runs: {errors[0]:.2e} regular, {errors[1]:.2e} adaptive")
