"""Accuracy for a number of runs, with no option set, beside the peers in peer_accuracy.csv."""

import argparse
import csv
import time
from pathlib import Path
from typing import NamedTuple

import interpolet as ip
import numpy as np
from matplotlib.figure import Figure
from problems import Array, Problem, others, simulators

PEERS = {
    "tasmanian": "Tasmanian",
    "scipy_rbf": "SciPy RBF",
    "sklearn_gp": "scikit-learn GP",
    "egobox": "EGObox",
}
BUDGETS = (30, 100, 300, 3000)
# Smaller errors count as this.
FLOOR = 1e-6
# No gain over a peer counts for more than this factor.
MOST_GAIN = 20

# By simulator and budget, each peer's error.
Recorded = dict[tuple[str, int], dict[str, float]]


class Result(NamedTuple):
    """The RMS error and its estimate, over the spread; the share within 2 std; and the time outside f."""

    error: float
    estimate: float
    covered: float
    seconds: float

    def __str__(self) -> str:
        honesty = max(self.estimate, FLOOR) / max(self.error, FLOOR)
        return f"{self.error:.1e} | {honesty:.2g} | {self.covered:.0%} | {self.seconds:.1f} s"


def measure(problem: Problem, budget: int) -> Result:
    spent = []

    def timed(points: Array) -> Array:
        before, values = time.perf_counter(), problem.f(points)
        spent.append(time.perf_counter() - before)
        return values

    start, model = time.perf_counter(), ip.fit(timed, problem.bounds, budget=budget)
    seconds = time.perf_counter() - start - sum(spent)
    x = problem.sample(2000, np.random.default_rng(0))
    residuals = model(x) - (exact := problem.f(x))
    error, covered = np.sqrt(np.mean(residuals**2)), np.mean(np.abs(residuals) <= 2 * model.std(x))
    return Result(error / exact.std(), model.error_estimate / exact.std(), covered, seconds)


def recorded() -> Recorded:
    errors: Recorded = {}
    with Path(__file__).with_name("peer_accuracy.csv").open() as file:
        for row in csv.DictReader(file):
            errors.setdefault((row["simulator"], int(row["budget"])), {})[row["peer"]] = float(row["error"])
    return errors


def summarise(results: dict[tuple[str, int], Result], peers: Recorded) -> None:
    print("\n| Runs | Error over the best peer's | Worst | Estimate / error | Least within 2 std |")
    print("|---" * 5 + "|")
    for budget in sorted({budget for _, budget in results}):
        cases = [case for case in results if case[1] == budget]
        errors, estimates, covered, _ = np.maximum([results[case] for case in cases], FLOOR).T
        best = np.maximum([min(peers[case].values()) for case in cases], FLOOR)
        mean = np.exp(np.log(np.maximum(errors / best, 1 / MOST_GAIN)).mean())
        worst, honesty = np.max(np.maximum(errors, 1e-3) / np.maximum(best, 1e-3)), estimates / errors
        print(
            f"| {budget} | {mean:.2f} | {worst:.2g} | {honesty.min():.2g} to {honesty.max():.2g} "
            f"| {covered.min():.0%} |"
        )


def draw(results: dict[tuple[str, int], Result], peers: Recorded, path: str) -> None:
    figure, names = Figure(figsize=(11, 9), layout="constrained"), list(dict(results.keys()))
    for place, name in enumerate(names, 1):
        ax = figure.add_subplot(4, 4, place)
        budgets = [budget for simulator, budget in results if simulator == name]
        for peer, label in PEERS.items():
            errors = [peers[name, budget].get(peer, np.nan) for budget in budgets]
            ax.plot(budgets, errors, ".-", lw=1, label=label)
        ax.plot(budgets, [results[name, budget].error for budget in budgets], "ko-", ms=4, label="interpolet")
        ax.set(title=name, xscale="log", yscale="log")
        ax.set_xticks(budgets, list(map(str, budgets)))
    figure.legend(*ax.get_legend_handles_labels(), loc="lower right", bbox_to_anchor=(0.85, 0.08))
    figure.supxlabel("runs")
    figure.supylabel("RMS error over the output's spread")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", choices=BUDGETS, default=BUDGETS)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these simulators, or: others")
    parser.add_argument("--plot", default="accuracy.png", help="where to draw (default %(default)s)")
    args, peers, results = parser.parse_args(), recorded(), {}
    print("| Function | Runs | Error | Estimate / error | Within 2 std | Overhead | Best peer |")
    print("|---" * 7 + "|")
    for problem in simulators().values():
        if args.only and problem.name not in args.only:
            continue
        for budget in args.budgets:
            case = problem.name, budget
            results[case], best = measure(problem, budget), min(peers[case], key=peers[case].__getitem__)
            print(
                f"| {case[0]} | {budget} | {results[case]} | {PEERS[best]} {peers[case][best]:.1e} |",
                flush=True,
            )
    for problem in others() if "others" in (args.only or ["others"]) else ():
        for budget in args.budgets:
            print(f"| {problem.name} | {budget} | {measure(problem, budget)} | |", flush=True)
    if results:
        summarise(results, peers)
        draw(results, peers, args.plot)


if __name__ == "__main__":
    main()
