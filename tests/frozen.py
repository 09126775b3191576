"""Freezes what a release stores and offers, for test_released.py to hold later versions to.

With the release installed, run `python tests/frozen.py FOLDER`. Never rewrite an earlier folder.
"""

import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import interpolet as ip
import interpolet.sklearn
import numpy as np

MODULES = {"": ip, "plot.": ip.plot, "sklearn.": ip.sklearn}
BOUNDS = {"speed": (1, 3), "Re": ip.Log(10, 1000)}
X = np.random.default_rng(0).uniform([1, 10], [3, 1000], (12, 2))


def f(x):
    return np.c_[np.sin(x[:, 0]) * np.log(x[:, 1]), x[:, 0] ** 2]


def fragile(x):
    """Fails at a point with runs among its descendants, and in a corner."""
    return np.where((x[:, :1] == 1.5) | ((x[:, :1] > 2.8) & (x[:, 1:] > 500)), np.nan, f(x))


def brownian(x, y):
    return 1 + np.minimum(x, y)


def answers(model):
    """All that a model says, as lists."""
    found = {
        "values": model(X),
        "std": model.std(X),
        "points": model.grid.points,
        "failed": model.failed,
        "mean": model.mean(),
        "variance": model.variance(),
        "integral": model.integral(),
        "sobol": model.sobol(),
        "amplitude": model.amplitude,
        "log_likelihood": model.log_likelihood,
    }
    if min(kernel.nu for kernel in model.kernels) > 0.5:
        found["gradient"] = model.gradient(X)
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def public_members():
    """By dotted name, every public function, class, method and property."""
    for prefix, module in MODULES.items():
        for name in module.__all__:
            if not callable(item := getattr(module, name)):
                continue
            yield prefix + name, item
            for member in dir(item) if inspect.isclass(item) else ():
                own = any(member in vars(base) for base in item.__mro__ if "interpolet" in base.__module__)
                # scikit-learn adds these to its estimators.
                own &= not member.endswith("_request")
                if own and (member[0] != "_" or member in ("__call__", "__len__", "__matmul__")):
                    yield f"{prefix}{name}.{member}", getattr(item, member)


def parameters(item):
    """The [name, kind, default] of each parameter; `None` for what is not called."""
    try:
        found = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def models():
    tensor, sparse = ip.TensorGrid(BOUNDS, [2, 3]), ip.SparseGrid(BOUNDS, 4, weights=[1, 1.5])
    named = ip.fit(f, BOUNDS, budget=60)
    named.output_names = ("lift", "drag")
    return {
        "adaptive": ip.fit(lambda x: f(x)[:, 0], BOUNDS, budget=50),
        "outputs": named,
        "failed": ip.fit(fragile, BOUNDS, budget=80, failures="fill"),
        "tensor": ip.Surrogate(tensor, f(tensor.points), kernel=ip.Matern(0.8, 2)),
        "sparse": ip.Surrogate(sparse, f(sparse.points)[:, 0]),
    }


def study(path):
    made = ip.Study(path, bounds=BOUNDS, outputs=["lift", "drag"])
    for count in (9, 16, 15):
        ids, points = made.ask(count)
        made.tell(ids, fragile(points))
    made.ask(3)
    return made


def objects(fitted, made):
    """One of each public class that can be pickled, and of each result type."""
    from frozen import brownian  # Pickles name it by its module, not as __main__.

    grid, kernel = ip.SparseGrid(BOUNDS, 3), ip.Kernel(brownian, nu=0.5)
    rule = {"order": 4, "compression": ip.Compression()}
    error = ip.SimulationError("the run failed", np.array([1.0, 10.0]))
    error.points, error.values = X, f(X)
    made.path = "study.db"
    return fitted | {
        "callable": ip.Surrogate(grid, f(grid.points), kernel=kernel),
        "Log": ip.Log(10, 1000),
        "Matern": ip.Matern(1.5, 0.3),
        "Kernel": kernel,
        "Anchored": ip.Anchored(ip.Matern(2.5), 2, free_mean=True),
        "SparseGrid": fitted["sparse"].grid,
        "TensorGrid": fitted["tensor"].grid,
        "AdaptiveGrid": fitted["failed"].grid,
        "Compression": ip.Compression(first_band=3),
        "Combination": ip.combination_technique(grid, f(grid.points), kernel=ip.Matern(11 / 16), **rule),
        "Solution": ip.compress(ip.Matern(0.5), 2).solve(np.ones(5), full_output=True),
        "Sobol": fitted["adaptive"].sobol(),
        "PrecisionError": ip.PrecisionError("too fine"),
        "SimulationError": error,
        "Study": made,
    }


def freeze(folder):
    fitted, made = models(), study(folder / "study.db")
    expected = {"study": answers(made.model()), "counts": made.counts()}
    results = {"Batch": made.pending(), "Failure": made.failures()[0]}
    everything = objects(fitted, made) | results
    for name, model in fitted.items():
        model.save(folder / f"{name}.model")
    for name, item in everything.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(item))
        if isinstance(item, ip.Surrogate):
            expected[name] = answers(item)
    expected["Combination"] = everything["Combination"](X).tolist()
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    write_signatures(folder)


def write_signatures(folder):
    lines = [f"{json.dumps(name)}: {json.dumps(parameters(item))}" for name, item in public_members()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    freeze(Path(sys.argv[1]))
