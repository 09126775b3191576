"""What a coarse model, gradients and monotonicity are worth.

    python benches/knowledge.py coarse|gradients|monotone

Errors are RMS over the function's standard deviation, as geometric means over the draws.
Coverage is that of two error bars.
"""

import contextlib
import io
import sys
import warnings

import interpolet as ip
import mf2
import numpy as np
from problems import simulators
from scipy.stats import gmean, qmc
from smt.applications.mfk import MFK
from smt.surrogate_models import GEKPLS

DRAWS = 3
TEST_POINTS = 2000
LINES = 1000


def design(bounds, count, seed):
    return qmc.scale(qmc.LatinHypercube(len(bounds), seed=seed).random(count), *np.transpose(bounds))


def error(predicted, truth):
    return max(float(np.sqrt(np.mean((np.ravel(predicted) - truth) ** 2)) / truth.std()), 1e-12)


def coverage(model, x, truth):
    return np.mean(np.abs(model(x) - truth) <= 2 * model.std(x))


@contextlib.contextmanager
def quiet():
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        yield


def report(titles, measure, problems):
    """`measure` gives errors, and last a coverage."""
    print(f"{'':20}", *(f"{title:>10}" for title in (*titles, "coverage")))
    table = []
    for name, problem in problems.items():
        draws = np.array([measure(problem, seed) for seed in range(DRAWS)])
        table.append([*gmean(draws[:, :-1]), draws[:, -1].mean()])
        print(f"{name:20}", *(f"{number:10.3g}" for number in table[-1]), flush=True)
    table = np.array(table)
    print(f"{'all':20}", *(f"{number:10.3g}" for number in (*gmean(table[:, :-1]), table[:, -1].mean())))


def two_fidelities(function, seed):
    """3 fine and 30 coarse runs an input. MFK gets the fine points among its coarse ones, as it needs."""
    bounds, dim = list(zip(function.l_bound.tolist(), function.u_bound.tolist(), strict=True)), function.ndim
    x, z, test = (
        design(bounds, count, 3 * seed + at) for at, count in enumerate((3 * dim, 30 * dim, TEST_POINTS))
    )
    y, truth, rng = function.high(x), function.high(test), np.random.default_rng(seed)
    model = ip.fit_data(x, y, bounds=bounds, coarse=ip.fit_data(z, function.low(z), bounds=bounds))
    waves = np.cos(
        qmc.scale(z, *np.transpose(bounds), reverse=True) @ rng.normal(0, 4 / dim**0.5, (dim, 5))
        + rng.uniform(0, 7, 5)
    )
    unrelated = ip.fit_data(z, y.mean() + y.std() * waves.sum(axis=1), bounds=bounds)
    others = (ip.fit_data(x, y, bounds=bounds, coarse=coarse) for coarse in (None, unrelated))
    with quiet():
        peer, nested = (
            MFK(theta0=[1.0] * dim, print_global=False, hyper_opt="Cobyla", n_start=3),
            np.r_[z[len(x) :], x],
        )
        peer.set_training_values(nested, function.low(nested), name=0)
        peer.set_training_values(x, y)
        peer.train()
    predictions = (model(test), *(other(test) for other in others), peer.predict_values(test))
    return *(error(each, truth) for each in predictions), coverage(model, test, truth)


def differences(problem, x):
    steps = 1e-5 * np.diag(np.ptp(problem.bounds, axis=1))
    return np.column_stack([(problem.f(x + step) - problem.f(x - step)) / (2 * step.sum()) for step in steps])


def with_gradients(problem, seed):
    """At 20 runs, with central differences for the gradients."""
    bounds, dim = problem.bounds, len(problem.bounds)
    x, test = design(bounds, 20, 2 * seed), design(bounds, TEST_POINTS, 2 * seed + 1)
    y, gradients, truth = problem.f(x), differences(problem, x), problem.f(test)
    model, plain = (ip.fit_data(x, y, bounds=bounds, gradients=known) for known in (gradients, None))
    with quiet():
        peer = GEKPLS(
            theta0=[1e-2] * 2, n_comp=2, extra_points=2, xlimits=np.array(bounds), print_global=False
        )
        peer.set_training_values(x, y)
        for axis in range(dim):
            peer.set_training_derivatives(x, gradients[:, [axis]], axis)
        peer.train()
    predictions = (model(test), plain(test), peer.predict_values(test))
    return *(error(each, truth) for each in predictions), coverage(model, test, truth)


def wrong_lines(model, signs, rng):
    """How many of the random lines along monotone inputs have a step the wrong way, beyond rounding."""
    low, high = model.limits.T
    x, count = np.repeat(rng.uniform(low, high, (LINES, 1, len(low))), 101, axis=1), 0
    for axis, lines in zip(signs, np.array_split(x, len(signs)), strict=True):
        lines[..., axis] = np.linspace(low[axis], high[axis], 101)
        y = model(lines.reshape(-1, len(low))).reshape(len(lines), -1)
        count += np.sum((signs[axis] * np.diff(y) < -1e-13 * np.abs(y).max()).any(axis=1))
    return count


def monotone():
    """200 rows with noise of a tenth of the spread; and tables of 7 nodes an input."""
    known, rng = simulators(), np.random.default_rng(0)
    cube = known["kink"]._replace(bounds=[(0, 1)] * 3)
    problems = {
        "plateau": (
            cube._replace(f=lambda x: np.maximum(x[:, 0] - x[:, 1], 0) * (1 + np.sin(5 * x[:, 2]) ** 2)),
            {0: 1, 1: -1},
        ),
        "step": (cube._replace(f=lambda x: np.tanh(20 * (x.mean(axis=1) - 0.5))), {0: 1, 1: 1, 2: 1}),
        "co2_density": (known["co2_density"], {0: -1, 1: 1}),
        "otl_circuit": (known["otl_circuit"], {0: -1, 1: 1}),
        "borehole": (known["borehole"], {0: 1, 1: -1, 3: 1, 5: -1, 6: -1}),
        "wing_weight": (known["wing_weight"], {0: 1, 2: 1, 6: -1, 7: 1}),
    }
    print(f"{'':20}", *(f"{title:>10}" for title in ("wrong", "free", "error", "free", "coverage")))
    for name, (problem, signs) in problems.items():
        x, test, bounds = problem.sample(200, rng), problem.sample(TEST_POINTS, rng), problem.bounds
        truth = problem.f(test)
        y = problem.f(x) + rng.normal(0, 0.1 * truth.std(), len(x))
        pairs = {"rows": [ip.fit_data(x, y, bounds=bounds, monotone=each) for each in (signs, None)]}
        if len(bounds) <= 3:
            axes = [np.linspace(*ends, 7) for ends in bounds]
            cells = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
            cells = problem.f(cells.reshape(-1, len(axes))).reshape(cells.shape[:-1])
            pairs["table"] = [ip.fit_table(axes, cells, monotone=each) for each in (signs, None)]
        for kind, models in pairs.items():
            figures = [wrong_lines(model, signs, rng) for model in models] + [
                error(model(test), truth) for model in models
            ]
            print(
                f"{name + ', ' + kind:20}",
                *(f"{n:10.4g}" for n in (*figures, coverage(models[0], test, truth))),
                flush=True,
            )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["coarse"]:
            functions = {function.name: function for function in mf2.bi_fidelity_functions}
            report(("coarse", "without", "unrelated", "MFK"), two_fidelities, functions)
        case ["gradients"]:
            report(
                ("gradients", "without", "GEKPLS"),
                with_gradients,
                {name: problem for name, problem in simulators().items() if name != "kink"},
            )
        case ["monotone"]:
            monotone()
        case _:
            sys.exit(__doc__)
