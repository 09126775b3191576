"""Problems with a known optimum, front, probability or best fit, from outside collections."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from problems import Array
from scipy import stats


class Task(NamedTuple):
    """`f` gives the objectives, and then any constraints, which must not be above zero."""

    bounds: list[Any]
    f: Callable[[Array], Array]
    truth: Any


class View:
    """A task with its inputs shuffled and mirrored. Our runs take no seed, so this stands in for one.

    Attributes:
        results: Of all runs so far.
    """

    def __init__(self, task: Task, seed: int) -> None:
        rng, dim = np.random.default_rng(seed), len(task.bounds)
        self._order = rng.permutation(dim) if seed else np.arange(dim)
        self._is_mirrored = (rng.random(dim) < 0.5) & (seed > 0)
        self._ends = np.array([entry if isinstance(entry, list) else [-99, 99] for entry in task.bounds]).T
        self.bounds, self._f = [task.bounds[axis] for axis in self._order], task.f
        self.results: list[Array] = []

    def restored(self, x: Array) -> Array:
        x = x[..., np.argsort(self._order)]
        return np.where(self._is_mirrored, self._ends.sum(axis=0) - x, x).clip(*self._ends)

    def __call__(self, x: Array) -> Array:
        self.results.extend(y := self._f(self.restored(x)))
        return y


def _of_pymoo(truth: Callable[[Any], Any], name: str, **options: int) -> Task:
    from pymoo.problems import get_problem

    problem = get_problem(name, **options)
    bounds = np.c_[problem.xl, problem.xu].astype(float).tolist()
    return Task(bounds, lambda x: np.hstack(problem.evaluate(x, return_values_of=["F", "G"])), truth(problem))


def _long_search(problem: Any) -> Array:
    """The front after 60,000 runs of NSGA-II."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    return minimize(problem, NSGA2(pop_size=300), ("n_gen", 200), seed=0).F


def _bbob(number: int, dim: int) -> Task:
    import ioh

    problem = ioh.get_problem(number, 1, dim)
    return Task([[-5.0, 5.0]] * dim, lambda x: np.array(problem(x.tolist()))[:, None], problem.optimum.y)


def _hartmann6() -> Task:
    import mf2

    return Task([[0.1, 1.0]] * 6, lambda x: mf2.hartmann6.high(x).reshape(-1, 1), -3.0424577378)


def _reliability(number: int) -> Task:
    """One of otbenchmark's, in standard normal inputs. Some published probabilities are off by up to 7%."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    # The name that otbenchmark knows.
    ot.ComposedDistribution = ot.JointDistribution
    import otbenchmark

    problem = getattr(otbenchmark, f"ReliabilityProblem{number}")()
    event = problem.getEvent()
    inputs = event.getAntecedent().getDistribution()
    from_scores, limit_state = inputs.getInverseIsoProbabilisticTransformation(), event.getFunction()

    def margin(z: Array) -> Array:
        return np.ravel(limit_state(from_scores(ot.Sample(z)))) - event.getThreshold()

    return Task([stats.norm()] * inputs.getDimension(), margin, problem.getProbability())


class Certified(NamedTuple):
    measured: Array
    best: Array
    deviations: Array


def regression(folder: Path, name: str) -> Task:
    """One of NIST's. The box is off centre, reaches six deviations or a fifth each way, and keeps signs."""
    lines = (folder / f"{name}.dat").read_text().splitlines()
    rows = [line.split()[-2:] for line in lines if re.match(r"\s+b\d+ +=( +\S+){4}\s*$", line)]
    (best, deviations), (measured, t) = np.array(rows, float).T, np.loadtxt(lines[60:]).T
    reach = np.maximum(6 * deviations, abs(best) / 5)
    ends = np.sign(best) * np.array([np.maximum(abs(best) - reach, abs(best) / 10), abs(best) + 2 * reach])
    bounds, truth = np.sort(ends, axis=0).T.tolist(), Certified(measured, best, deviations)
    return Task(bounds, lambda x: REGRESSIONS[name](t, *x.T[:, :, None]), truth)


def _peak(t: Array, height: Array, place: Array, width: Array) -> Array:
    return height * np.exp(-(((t - place) / width) ** 2))


_constrained = partial(_of_pymoo, lambda problem: float(np.ravel(problem.pareto_front())[0]))
_front = partial(_of_pymoo, _long_search)

OPTIMA = {
    **{name: partial(_constrained, name) for name in ("g4", "g6", "g9", "g24", "cantilevered_beam")},
    "hartmann6": _hartmann6,
    "rosenbrock_4": partial(_bbob, 8, 4),
    "different_powers_8": partial(_bbob, 14, 8),
    "gallagher_3": partial(_bbob, 21, 3),
    "schaffers_5": partial(_bbob, 17, 5),
}
# The method was not developed on these.
OTHER_OPTIMA = {
    "g12": partial(_constrained, "g12"),
    "buche_rastrigin_3": partial(_bbob, 4, 3),
    "discus_4": partial(_bbob, 11, 4),
    "rotated_rosenbrock_3": partial(_bbob, 9, 3),
    "weierstrass_2": partial(_bbob, 16, 2),
    "lunacek_3": partial(_bbob, 24, 3),
}
FRONTS = {
    "zdt1_6": partial(_front, "zdt1", n_var=6),
    "zdt3_4": partial(_front, "zdt3", n_var=4),
    **{name: partial(_front, name) for name in ("bnh", "welded_beam", "carside")},
    # Nor on these.
    "zdt2_5": partial(_front, "zdt2", n_var=5),
    **{name: partial(_front, name) for name in ("tnk", "osy", "kursawe")},
}
# Nor on the last four.
PROBABILITIES = {
    f"RP{number}": partial(_reliability, number)
    for number in (8, 14, 24, 25, 28, 33, 35, 53, 54, 57, 89, 111, 22, 38, 75, 91)
}
REGRESSIONS: dict[str, Callable[..., Array]] = {
    "Misra1a": lambda t, a, b: a * (1 - np.exp(-b * t)),
    "BoxBOD": lambda t, a, b: a * (1 - np.exp(-b * t)),
    "Chwirut2": lambda t, a, b, c: np.exp(-a * t) / (b + c * t),
    "Eckerle4": lambda t, a, b, c: _peak(t, a / b, c, np.sqrt(2) * b),
    "Rat43": lambda t, a, b, c, d: a / (1 + np.exp(b - c * t)) ** (1 / d),
    "Gauss1": lambda t, a, b, *peaks: a * np.exp(-b * t) + _peak(t, *peaks[:3]) + _peak(t, *peaks[3:]),
}
