"""Answers under dependent inputs beside closed forms and large samples: `python benches/dependent.py`.

Name some of `joint`, `skewed` and `sample` to run only those. A number is the seed of the random cases.
"""

import itertools
import math
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import interpolet as ip
import numpy as np
from numpy.typing import NDArray
from scipy import stats

Array = NDArray[np.float64]
# Rows of parts, for a generator and a count.
Source = Callable[[np.random.Generator, int], Array]

PARTS = 200
DRAWS = 20
# The rows from which the truth of a sampled case is taken.
REFERENCE = 4_000_000


def random_correlation(rng: np.random.Generator, dim: int) -> Array:
    """Two shared factors, and some variation of each input's own."""
    loadings = rng.standard_normal((dim, 2))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.2, 1, dim))
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def shapley_of(explained: Callable[[list[int]], float], dim: int) -> Array:
    """By the definition, from Var E[y | some inputs]."""
    sets = [some for size in range(dim + 1) for some in itertools.combinations(range(dim), size)]
    values, effects = {some: explained(list(some)) if some else 0.0 for some in sets}, np.zeros(dim)
    for some in sets:
        for axis in set(range(dim)) - set(some):
            gain = values[tuple(sorted([*some, axis]))] - values[some]
            effects[axis] += gain / (dim * math.comb(dim - 1, len(some)))
    return effects / effects.sum()


def explained_by(some: list[int], slopes: Array, covariance: Array) -> float:
    """Of a linear function of normal inputs."""
    across = covariance[some] @ slopes
    return float(across @ np.linalg.solve(covariance[np.ix_(some, some)], across))


def row(name: str, model: ip.Surrogate, variance: float, limit: float, shapley: Array) -> None:
    """The true probability above the `limit` is 1e-4."""
    start = time.perf_counter()
    effects = model.shapley()
    seconds = time.perf_counter() - start
    print(
        f"| {name} | {abs(model.variance() / variance - 1):.3%} | "
        f"{abs(model.probability(above=limit).value / 1e-4 - 1):.1%} | "
        f"{np.abs(effects - shapley).max():.4f} | {seconds:.1f} |",
        flush=True,
    )


def header(title: str) -> None:
    print(
        f"\n| {title} | Variance | Chance of 1e-4 | Shapley effects | Their seconds |\n|---|---|---|---|---|"
    )


def joint(seed: int) -> None:
    header("Linear in correlated normals")
    for dim in (2, 3, 5, 8, 12):
        rng = np.random.default_rng([seed, dim])
        correlation, slopes = random_correlation(rng, dim), rng.standard_normal(dim)
        means, spreads = rng.uniform(-10, 10, dim), 10 ** rng.uniform(-1, 1, dim)
        inputs = ip.Joint(list(map(stats.norm, means, spreads)), 6 / math.pi * np.arcsin(correlation / 2))
        model = ip.fit(lambda x, a=slopes / spreads: x @ a, inputs, budget=10 * dim + 10)
        variance = slopes @ correlation @ slopes
        limit = slopes / spreads @ means + math.sqrt(variance) * stats.norm.isf(1e-4)
        shapley = shapley_of(lambda some, a=slopes, c=correlation: explained_by(some, a, c), dim)
        row(f"{dim} inputs", model, variance, limit, shapley)


def skewed(seed: int) -> None:
    """A product of powers is lognormal, and Var E[y | some] = E[y]² (exp(what they explain of ln y) − 1)."""
    header("Products of correlated lognormals")
    for dim in (2, 3, 5, 8):
        rng = np.random.default_rng([seed, dim, 1])
        correlation, spreads = random_correlation(rng, dim), rng.uniform(0.2, 0.7, dim)
        slopes = rng.standard_normal(dim)
        slopes *= 0.5 / math.sqrt(slopes @ correlation @ slopes)
        inputs = ip.Joint(list(map(stats.lognorm, spreads)), 6 / math.pi * np.arcsin(correlation / 2))
        model = ip.fit(lambda x, a=slopes / spreads: np.prod(x**a, axis=1), inputs, budget=30 * dim)
        shapley = shapley_of(lambda some, a=slopes, c=correlation: math.expm1(explained_by(some, a, c)), dim)
        row(f"{dim} inputs", model, stats.lognorm(0.5).var(), stats.lognorm(0.5).isf(1e-4), shapley)


def sources(rng: np.random.Generator) -> dict[str, Source]:
    root = np.linalg.cholesky(random_correlation(rng, 4))

    def normal(rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, 4)) @ root.T

    def with_marginals(*marginals: Any) -> Source:
        scores = np.linspace(-7, 7, 2801)
        tables = [(each.ppf(stats.norm.cdf(scores)) - each.mean()) / each.std() + 8 for each in marginals]
        return lambda rng, count: np.column_stack(
            [np.interp(z, scores, table) for z, table in zip(normal(rng, count).T, tables, strict=True)]
        )

    def curved(rng: np.random.Generator, count: int) -> Array:
        x = normal(rng, count)
        x[:, 1] = 0.6 * x[:, 1] + 0.5 * x[:, 0] ** 2
        return x

    return {
        "Normal": normal,
        "Lognormal": lambda rng, count: np.exp(0.5 * normal(rng, count)) * 2,
        "Gamma and Weibull": with_marginals(*map(stats.gamma, (2, 6)), *map(stats.weibull_min, (1.5, 8))),
        "Gumbel, uniform, beta, Student": with_marginals(
            stats.gumbel_r(), stats.uniform(), stats.beta(2, 5), stats.t(6)
        ),
        "Two batches": lambda rng, count: (
            normal(rng, count) + np.outer(rng.random(count) < 0.3, [4, -2, 3, 0])
        ),
        "Curved": curved,
        "Joint heavy tails": lambda rng, count: (
            normal(rng, count) / np.sqrt(rng.chisquare(8, (count, 1)) / 8)
        ),
    }


def sample(seed: int) -> None:
    print(f"\n| {PARTS} parts, chance 1e-3 | Covered of {DRAWS} | Median value | Median interval | Warned |")
    print("|---|---|---|---|---|")
    rng = np.random.default_rng([seed, 2])
    for name, source in sources(rng).items():
        slopes = rng.standard_normal(4)
        limit = np.quantile(source(rng, REFERENCE) @ slopes, 1 - 1e-3)
        model = ip.fit(lambda x, a=slopes: x @ a, [(-30, 30)] * 4, budget=30)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = [
                model.under(ip.Sample(source(rng, PARTS))).probability(above=limit) for _ in range(DRAWS)
            ]
        covered, (value, low, high) = sum(p.low <= 1e-3 <= p.high for p in found), np.median(found, axis=0)
        print(f"| {name} | {covered} | {value:.1e} | {low:.1e} to {high:.1e} | {len(caught)} |", flush=True)


if __name__ == "__main__":
    chosen = [table for table in (joint, skewed, sample) if table.__name__ in sys.argv]
    for table in chosen or (joint, skewed, sample):
        table(next((int(word) for word in sys.argv[1:] if word.isdecimal()), 0))
