"""Accuracy for a number of runs, with no option set, beside the peers in peer_accuracy.csv."""

import csv
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import interpolet as ip
import numpy as np
import QuantLib
import uqtestfuns
from CoolProp import CoolProp
from numpy.typing import NDArray

Array = NDArray[np.float64]
Problem = tuple[str, Callable[[Array], Array], list[tuple[float, float]]]
PEERS = {"tasmanian": "Tasmanian", "scipy_rbf": "SciPy RBF", "sklearn_gp": "scikit-learn GP"}


def heston(x: Array) -> Array:
    """A one-year European call on a spot of 100: strike, rate, dividend yield, then Heston's five."""
    start, days = QuantLib.Date(2, 1, 2025), QuantLib.Actual365Fixed()
    QuantLib.Settings.instance().evaluationDate = start
    prices = []
    for strike, *rest in x.tolist():
        curves = (QuantLib.YieldTermStructureHandle(QuantLib.FlatForward(start, r, days)) for r in rest[:2])
        process = QuantLib.HestonProcess(*curves, QuantLib.makeQuoteHandle(100.0), *rest[2:])
        call = QuantLib.EuropeanOption(
            QuantLib.PlainVanillaPayoff(QuantLib.Option.Call, strike), QuantLib.EuropeanExercise(start + 365)
        )
        call.setPricingEngine(QuantLib.AnalyticHestonEngine(QuantLib.HestonModel(process), 144))
        prices.append(call.NPV())
    return np.array(prices)


def published(name: str, title: str, **options: Any) -> Problem:
    f = getattr(uqtestfuns, title)(**options)
    return name, f, [(marginal.lower, marginal.upper) for marginal in f.prob_input.marginals]


def problems() -> Iterator[Problem]:
    yield (
        "co2_density",
        lambda x: CoolProp.PropsSI("D", "T", x[:, 0].tolist(), "P", x[:, 1].tolist(), "CO2"),
        [(310, 400), (7.5e6, 2e7)],
    )
    yield "kink", lambda x: np.abs(x.sum(axis=1) / 4 - 0.3), [(0, 1)] * 4
    yield published("piston", "Piston")
    yield published("borehole", "Borehole", input_id="Morris1993")
    market = [(80, 120), (0, 0.06), (0, 0.04)]
    yield "heston_call", heston, [*market, (0.02, 0.16), (0.5, 4), (0.02, 0.16), (0.1, 0.8), (-0.9, 0)]
    yield published("wing_weight", "WingWeight")
    # The peers have no figures for the rest.
    for title in ("OTLCircuit", "RobotArm", "Franke1", "Friedman6D"):
        yield published(title, title)
    a = np.array([3, 2, 1.5, 1, 0.5])
    yield "Genz oscillatory", lambda x: np.cos(1 + x @ a), [(0, 1)] * 5
    yield "Genz corner peak", lambda x: (1 + x @ a / 4) ** -6, [(0, 1)] * 5
    yield "Genz Gaussian", lambda x: np.exp(-((x - 0.37) ** 2) @ a**2), [(0, 1)] * 5
    yield "Genz continuous", lambda x: np.exp(-np.abs(x - 0.37) @ a), [(0, 1)] * 5
    yield "Genz discontinuous", lambda x: np.exp(x @ a / 3) * (x[:, :2] < 0.6).all(axis=1), [(0, 1)] * 5


def measure(problem: Problem, budget: int) -> tuple[float, list[str]]:
    """The RMS error over the standard deviation; then the estimate, the coverage and the overhead."""
    (_, f, bounds), spent = problem, []

    def timed(points: Array) -> Array:
        before, values = time.perf_counter(), f(points)
        spent.append(time.perf_counter() - before)
        return values

    start, model = time.perf_counter(), ip.fit(timed, bounds, budget=budget)
    overhead = time.perf_counter() - start - sum(spent)
    x = np.random.default_rng(0).uniform(*np.transpose(bounds), (2000, len(bounds)))
    errors = model(x) - (exact := f(x))
    rms, covered = np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= 2 * model.std(x))
    return rms / np.std(exact), [f"{model.error_estimate / rms:.2g}", f"{covered:.0%}", f"{overhead:.1f} s"]


def main() -> None:
    with Path(__file__).with_name("peer_accuracy.csv").open() as file:
        known = {
            (row["simulator"], int(row["budget"]), row["peer"]): float(row["error"])
            for row in csv.DictReader(file)
        }
    header = ["Function", "Runs", "Ours", *PEERS.values(), "Estimate / error", "Within 2 std", "Overhead"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    ratios = []
    for problem in problems():
        for budget in (300, 3000):
            error, rest = measure(problem, budget)
            errors = [error, *(known.get((problem[0], budget, peer)) for peer in PEERS)]
            least = min(filter(None, errors)) if errors[1] else None
            cells = ["" if e is None else f"**{e:.1e}**" if e == least else f"{e:.1e}" for e in errors]
            print("|", " | ".join([problem[0], str(budget), *cells, *rest]), "|", flush=True)
            ratios += [error / errors[1]] if errors[1] else []
    print(
        "\nOur error over Tasmanian's: "
        f"geometric mean {np.exp(np.mean(np.log(ratios))):.2f}, worst {max(ratios):.1f}."
    )


if __name__ == "__main__":
    main()
