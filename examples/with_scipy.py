"""A model as the objective of SciPy's optimiser, and inside its sensitivity analysis."""

import interpolet as ip
import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats


def valley(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return (x[:, 0] - 0.5) ** 2 + 3 * (x[:, 1] - np.sin(x[:, 0])) ** 2


bounds = [(-1, 2), (-1, 2)]
model = ip.fit(valley, bounds, budget=300)

best = optimize.minimize(model, [1.5, -0.5], jac=model.gradient, bounds=bounds)
print("minimum at", best.x)

# SciPy passes points as columns, and the model takes them as rows.
inputs = [stats.uniform(low, high - low) for low, high in bounds]
sampled = stats.sobol_indices(func=lambda x: model(x.T), n=2**14, dists=inputs)
print("total indices:", sampled.total_order, "sampled,", model.sobol().total_order, "by formula")
