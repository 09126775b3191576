"""Runs aimed at a question, with no option set, beside the peers' regrets in peer_optima.csv.

`--only peers` runs those peers anew, with their defaults, and times them beside us. It needs egobox, optuna
and torch. NIST's files for the calibrations are not ours to ship: name their folder with --nist.
"""

import argparse
import contextlib
import csv
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import interpolet as ip
import known_answers as known
import numpy as np
from known_answers import Task, View
from problems import Array
from scipy import optimize, stats

BUDGET = 100
# The regret is also taken after this many runs.
EARLY = 30
SEEDS = range(3)
# A constraint holds within this share of its spread over the box, and no regret counts as less.
SLACK = 1e-5
# No gain or loss on one problem counts for more than this factor.
MOST_GAIN = 20
RUNS_PER_PARAMETER = 20
Scaled = Callable[[Array], Array]


def conditions(task: Task, objectives: int) -> list[str]:
    outputs = task.f(np.mean(task.bounds, axis=1)[None]).shape[1]
    return [f"y{column} <= 0" for column in range(objectives, outputs)]


def spreads(task: Task) -> Array:
    """Each output's interquartile range over the box."""
    x = np.random.default_rng(0).uniform(*np.transpose(task.bounds), (2000, len(task.bounds)))
    return stats.iqr(task.f(x), axis=0)


def regrets(task: Task, results: list[Array]) -> list[float]:
    """How far the best feasible run is from the optimum, over the objective's spread: early and late."""
    runs, spread = np.array(results), spreads(task)
    costs = np.where(np.all(runs[:, 1:] <= SLACK * spread[1:], axis=1), runs[:, 0], np.inf)
    return [
        float(np.clip((costs[:count].min() - task.truth) / spread[0], SLACK, 1)) for count in (EARLY, BUDGET)
    ]


def minimized(task: Task, seed: int) -> tuple[list[float], bool]:
    view = View(task, seed)
    best = ip.minimize(view, view.bounds, budget=BUDGET, output=0, where=conditions(task, 1))
    return regrets(task, view.results), best.feasible


def optima() -> Iterator[str]:
    with Path(__file__).with_name("peer_optima.csv").open() as file:
        recorded: dict[str, dict[str, list[list[float]]]] = {}
        for problem, peer, _, *both in list(csv.reader(file))[1:]:
            recorded.setdefault(problem, {}).setdefault(peer, []).append(list(map(float, both)))
    for group in (known.OPTIMA, known.OTHER_OPTIMA):
        ratios = []
        for name, make in group.items():
            found, are_feasible = zip(*(minimized(make(), seed) for seed in SEEDS), strict=True)
            ours = np.median(found, axis=0)
            best = np.min([np.median(seeds, axis=0) for seeds in recorded[name].values()], axis=0)
            ratios.append(np.clip(ours / best, 1 / MOST_GAIN, MOST_GAIN))
            cells = (f"{regret:.0e}" for regret in (ours[0], best[0], ours[1], best[1]))
            yield f"| {name} | {' | '.join(cells)} |" + " not feasible" * (not all(are_feasible))
        yield "| Over the best peer's | {:.2f} | | {:.2f} | |".format(*stats.gmean(ratios))


def egobox(f: Scaled, dim: int, constraints: int, seed: int) -> None:
    import egobox as egx

    limits = [egx.CstrSpec.leq(0.0, tol=SLACK)] * constraints or None
    egx.Egor([[0.0, 1.0]] * dim, cstr_specs=limits).minimize(f, max_iters=BUDGET - max(dim + 1, 5), seed=seed)


def optuna_gp(f: Scaled, dim: int, constraints: int, seed: int) -> None:
    import optuna

    def objective(trial: Any) -> float:
        value, *limits = f(np.array([[trial.suggest_float(f"x{i}", 0, 1) for i in range(dim)]]))[0].tolist()
        trial.set_user_attr("limits", limits)
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["limits"]) if constraints else None
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True, constraints_func=limits)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=BUDGET)


def cobyqa(f: Scaled, dim: int, constraints: int, seed: int) -> None:
    """It starts again from a random point whenever it has converged."""
    rng, seen = np.random.default_rng(seed), dict[bytes, Array]()

    def at(unit: Array) -> Array:
        if unit.tobytes() not in seen:
            seen[unit.tobytes()] = f(unit[None])[0]
        return seen[unit.tobytes()]

    limits = [optimize.NonlinearConstraint(lambda unit: at(unit)[1:], -np.inf, 0)] * bool(constraints)
    while len(seen) < BUDGET:
        options = {"maxfev": BUDGET - len(seen), "initial_tr_radius": 0.2, "final_tr_radius": 1e-5}
        settings = {"method": "COBYQA", "bounds": [(0, 1)] * dim, "constraints": limits, "options": options}
        optimize.minimize(lambda unit: at(unit)[0], rng.random(dim), **settings)


def by_peer(peer: Callable[[Scaled, int, int, int], None], task: Task, seed: int) -> tuple[list[float], bool]:
    """It gets the unit cube, and outputs over their spreads."""
    view, spread, (low, high) = View(task, 0), spreads(task), np.transpose(task.bounds)
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore"):
        peer(
            lambda unit: view(low + (high - low) * unit.clip(0, 1)) / spread, len(low), len(spread) - 1, seed
        )
    return regrets(task, view.results), True


def peers(problems: list[str]) -> Iterator[str]:
    """As in peer_optima.csv, and then the processor's seconds."""
    for seed in SEEDS:
        for name, make in (known.OPTIMA | known.OTHER_OPTIMA).items():
            for peer in (None, cobyqa, egobox, optuna_gp) if name in (problems or [name]) else ():
                task, start = make(), time.process_time()
                (early, late), _ = by_peer(peer, task, seed) if peer else minimized(task, seed)
                who, seconds = peer.__name__ if peer else "ours", time.process_time() - start
                yield f"{name},{who},{seed},{early:.2e},{late:.2e},{seconds:.1f}"


def fronts() -> Iterator[str]:
    """The share of the true front's volume that is missed, up to a tenth beyond its worst corner."""
    from pymoo.indicators.hv import HV

    for name, make in known.FRONTS.items():
        task = make()
        count, low, width = task.truth.shape[1], task.truth.min(axis=0), np.ptp(task.truth, axis=0)
        volume, missed = HV(ref_point=np.full(count, 1.1)), []
        for view in (View(task, seed) for seed in SEEDS):
            where = conditions(task, count)
            front = ip.pareto(view, view.bounds, budget=BUDGET, minimize=list(range(count)), where=where)
            missed.append(
                1 - volume((front.values[:, :count] - low) / width) / volume((task.truth - low) / width)
            )
        yield f"| {name} | {np.median(missed):.1%} | {max(missed):.1%} |"


def probabilities() -> Iterator[str]:
    for name, make in known.PROBABILITIES.items():
        task = make()
        value, low, high = np.divide(ip.probability(task.f, task.bounds, below=0, budget=BUDGET), task.truth)
        yield f"| {name} | {len(task.bounds)} | {task.truth:.1e} | {value:.2f} | {low:.2f} to {high:.2f} |"


def exact_samples(task: Task) -> Array:
    """By emcee on the true model: uniform over the box, with the noise under Jeffreys' prior."""
    import emcee

    (low, high), (measured, best, deviations) = np.transpose(task.bounds), task.truth

    def log_density(x: Array) -> Array:
        squares = np.sum((task.f(x.clip(low, high)) - measured) ** 2, axis=1)
        return np.where(
            np.all((low <= x) & (x <= high), axis=1), -len(measured) / 2 * np.log(squares), -np.inf
        )

    starts = best + 0.01 * deviations * np.random.default_rng(0).standard_normal((64, len(best)))
    sampler = emcee.EnsembleSampler(*starts.shape, log_density, vectorize=True)
    sampler.run_mcmc(emcee.State(starts, random_state=np.random.RandomState(0).get_state()), 4000)
    return sampler.get_chain(discard=1000, thin=10, flat=True)


def calibrations(folder: Path) -> Iterator[str]:
    """The worst miss of the best fit, in certified deviations; and of three quantiles, in interval widths."""
    for name in known.REGRESSIONS:
        task, levels = known.regression(folder, name), [0.025, 0.5, 0.975]
        budget, exact = (
            RUNS_PER_PARAMETER * len(task.bounds),
            np.quantile(exact_samples(task), levels, axis=0),
        )
        fit = ip.calibrate(task.f, task.bounds, task.truth.measured, budget=budget)
        of_best = np.max(np.abs(fit.x - task.truth.best) / task.truth.deviations)
        of_quantiles = np.max(
            np.abs(np.quantile(fit.samples, levels, axis=0) - exact) / (exact[2] - exact[0])
        )
        yield f"| {name} | {budget} | {of_best:.3f} | {of_quantiles:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", default=["optima", "fronts", "probabilities", "calibrations"])
    parser.add_argument("--problems", nargs="*", help="those on which the peers run")
    parser.add_argument("--nist", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    parts = {part.__name__: part() for part in (optima, fronts, probabilities)}
    parts |= {
        "peers": peers(options.problems),
        "calibrations": calibrations(options.nist) if options.nist else iter(()),
    }
    for name in options.only:
        for line in parts[name]:
            print(line, flush=True)


if __name__ == "__main__":
    main()
