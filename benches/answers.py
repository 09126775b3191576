"""Probabilities of failure beside large samples, and Sobol indices beside SciPy's sampling."""

import warnings
from typing import Any

import interpolet as ip
import numpy as np
import uqtestfuns
from problems import Array, Problem, simulators
from scipy import stats

# The reference's rounds, whose scatter gives its interval.
ROUNDS = 20
# The points of each round.
ROUND = 1_000_000


class Marginal(stats.rv_continuous):
    """One of UQTestFuns' own distributions, which cut off the far tails, as one of SciPy's."""

    marginal: Any

    def _cdf(self, x: Array) -> Array:
        return self.marginal.cdf(np.ravel(x)).reshape(np.shape(x))

    def _ppf(self, q: Array) -> Array:
        return self.marginal.icdf(np.ravel(q)).reshape(np.shape(q))


def frozen(marginal: Any) -> Any:
    is_bounded = marginal.distribution in ("uniform", "triangular", "beta")
    family = type("Own", (Marginal,), {"marginal": marginal})
    return family(a=marginal.lower, b=marginal.upper)() if is_bounded else family()()


def reference(f: Any) -> tuple[float, float]:
    """The probability of f < 0, and half its 95% interval.

    Every other point is spread twice as wide, and weighted.
    """
    rng, marginals, terms = np.random.default_rng(0), f.prob_input.marginals, []
    for _ in range(ROUNDS):
        scores = rng.standard_normal((ROUND, len(marginals))) * np.resize([1, 2], ROUND)[:, None]
        weights = 2 / (1 + np.exp(3 / 8 * np.sum(scores**2, axis=1)) / 2 ** len(marginals))
        uniform = stats.norm.cdf(np.clip(scores, -7, 7))
        x = np.column_stack(
            [marginal.icdf(column) for marginal, column in zip(marginals, uniform.T, strict=True)]
        )
        terms.append(np.mean(weights * (f(x) < 0)))
    return float(np.mean(terms)), float(2.1 * stats.sem(terms))


def reliability() -> None:
    print("| Problem | Inputs | Reference | 100 runs | 300 runs |\n" + "|---" * 5 + "|")
    covered = []
    for name in uqtestfuns.list_functions(tag="reliability", tabulate=False):
        f = getattr(uqtestfuns, name)()
        (exact, slack), bounds, cells = reference(f), list(map(frozen, f.prob_input.marginals)), []
        for budget in (100, 300):
            value, low, high = ip.fit(f, bounds, budget=budget, failures="fill").probability(below=0)
            covered.append(low <= exact + slack and exact - slack <= high)
            cells.append(f"{value:.2e} ({low:.1e} to {high:.1e})" + ", missed" * (not covered[-1]))
        print(
            f"| {name} | {len(bounds)} | {exact:.2e} ± {slack / exact:.1%} |",
            " | ".join(cells),
            "|",
            flush=True,
        )
    print(f"\n{sum(covered)} of {len(covered)} intervals cover the reference.\n")


def sampled_indices(problem: Problem, runs: int) -> Array:
    """From the fewest of SciPy's points that take at least this many runs."""
    distributions = [stats.uniform(low, high - low) for low, high in problem.bounds]
    count = 1 << int(np.ceil(np.log2(runs / (len(distributions) + 2))))
    indices = stats.sobol_indices(
        func=lambda x: problem.f(x.T.copy()), n=count, dists=distributions, rng=np.random.default_rng(runs)
    )
    return np.array([indices.first_order, indices.total_order])


def sensitivity() -> None:
    print("| Simulator | Ours, 300 runs | SciPy, 300 | SciPy, 30,000 |\n" + "|---" * 4 + "|")
    problems = simulators()
    for name in (
        "ishigami",
        "borehole",
        "piston",
        "wing_weight",
        "otl_circuit",
        "friedman",
        "robot_arm",
        "welch",
    ):
        exact, model = sampled_indices(problems[name], 5_000_000), ip.fit(*problems[name][1:], budget=300)
        estimates = [
            np.array(model.sobol()),
            *(sampled_indices(problems[name], runs) for runs in (300, 30_000)),
        ]
        print(
            f"| {name} |",
            " | ".join(f"{np.abs(estimate - exact).max():.1e}" for estimate in estimates),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    reliability()
    sensitivity()
