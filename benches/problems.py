"""The functions on which accuracy is measured. The simulators are CoolProp's, QuantLib's and UQTestFuns'."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import QuantLib
import uqtestfuns
from CoolProp import CoolProp
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Problem(NamedTuple):
    name: str
    f: Callable[[Array], Array]
    bounds: list[tuple[float, float]]

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return rng.uniform(*np.transpose(self.bounds), (count, len(self.bounds)))


def co2_density(x: Array) -> Array:
    return np.asarray(CoolProp.PropsSI("D", "T", x[:, 0].tolist(), "P", x[:, 1].tolist(), "CO2"))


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
    """Uniform on a box. An unbounded input is cut at its 0.1% and 99.9% quantiles."""
    f = getattr(uqtestfuns, title)(**options)
    ends = [
        (marginal.lower, marginal.upper)
        if marginal.distribution in ("uniform", "triangular")
        else marginal.icdf(np.array([0.001, 0.999]))
        for marginal in f.prob_input.marginals
    ]
    return Problem(name, f, [(float(low), float(high)) for low, high in ends])


def simulators() -> dict[str, Problem]:
    """Those with figures for the peers. The design was developed on them."""
    market = [(80, 120), (0, 0.06), (0, 0.04), (0.02, 0.16), (0.5, 4), (0.02, 0.16), (0.1, 0.8), (-0.9, 0)]
    problems = [
        Problem("co2_density", co2_density, [(310, 400), (7.5e6, 2e7)]),
        Problem("kink", lambda x: np.abs(x.mean(axis=1) - 0.3), [(0, 1)] * 4),
        published("piston", "Piston"),
        published("borehole", "Borehole", input_id="Morris1993"),
        Problem("heston_call", heston, market),
        published("wing_weight", "WingWeight"),
        published("otl_circuit", "OTLCircuit"),
        published("robot_arm", "RobotArm"),
        published("damped_oscillator", "DampedOscillator"),
        published("franke", "Franke1"),
        published("friedman", "Friedman6D"),
        published("ishigami", "Ishigami"),
        published("sulfur", "Sulfur"),
        published("welch", "Welch20D"),
    ]
    return {problem.name: problem for problem in problems}


def others() -> Iterator[Problem]:
    """Functions that no constant was chosen on."""
    a, cube = np.array([3, 2, 1.5, 1, 0.5]), [(0.0, 1.0)] * 5
    yield Problem("Genz oscillatory", lambda x: np.cos(1 + x @ a), cube)
    yield Problem("Genz product peak", lambda x: np.prod(1 / (a**-2 + (x - 0.37) ** 2), axis=1), cube)
    yield Problem("Genz corner peak", lambda x: (1 + x @ a / 4) ** -6, cube)
    yield Problem("Genz Gaussian", lambda x: np.exp(-((x - 0.37) ** 2) @ a**2), cube)
    yield Problem("Genz continuous", lambda x: np.exp(-np.abs(x - 0.37) @ a), cube)
    yield Problem("Genz discontinuous", lambda x: np.exp(x @ a / 3) * (x[:, :2] < 0.6).all(axis=1), cube)
    for title in ("Forrester1D", "McLainS3", "Flood", "Moon3D"):
        yield published(title, title)
    decay = 1 / np.arange(1, 51) ** 2
    yield Problem("50 inputs", lambda x: 1 / (1 + x @ decay), [(0.0, 1.0)] * 50)
