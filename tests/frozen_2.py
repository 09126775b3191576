"""Freezes what the release ff43307 stores and offers, for test_released_2.py to hold later versions to.

With that release installed, run `python tests/frozen_2.py FOLDER`. Never rewrite an earlier folder.
"""

import json
import pickle
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import format_2
import frozen
import interpolet as ip
import numpy as np
from format_2 import BOUNDS, MIXED, NODES, cells, f, failing, queries, rows
from interpolet.sklearn import Regressor
from scipy import stats

SQUARE = [(0, 1)] * 2
# Too large to keep more than once, so these have no pickles.
APPROXIMATE = ("low-rank", "local")
STUDIES = ("empty", "pending", "scattered", "noisy", "kernel", "grid", "warped", "edited")


def growth(x):
    return np.exp(f(x))


def many_rows(function, noise):
    x = (rng := np.random.default_rng(0)).random((8300, 2)).round(4)
    return ip.fit_data(x, (function(x) + rng.normal(0, noise, len(x))).round(4))


def noisy_table():
    nodes = [np.linspace(0, 1, 91)] * 2
    values = np.add.outer(np.sin(3 * nodes[0]), nodes[1] ** 2)
    return ip.fit_table(nodes, values + np.random.default_rng(0).normal(0, 0.05, values.shape), noise=None)


def models():
    x, y = rows(40)
    sparse, tensor = ip.SparseGrid(BOUNDS, 4), ip.TensorGrid(BOUNDS, [3, 2])
    return {name: make() for name, make in format_2.SAMPLES.items()} | {
        "logarithmic": ip.fit_data(x, -np.exp(3 * y[:, 0])),
        "row-noise": ip.fit_data(x, y[:, 0], noise=np.repeat([0.01, 0.3], 20)),
        "given-kernel": ip.fit_data(x, y[:, :2], kernel=ip.Anchored(ip.Matern(1.5), 2)),
        "failures": ip.fit(failing, BOUNDS, budget=40, failures="fill", outputs=["lift", "drag"]),
        "half-normal": ip.fit(lambda x: x[:, 0], [stats.truncnorm(0, np.inf)], budget=12),
        "warped-grid": ip.fit(growth, [(1, 3), (10, 1000)], budget=500),
        "checked-level": ip.fit(f, BOUNDS, budget=20).refine(f, level=4),
        "level-with-holes": ip.fit(failing, BOUNDS, level=5, failures="fill"),
        "sparse": ip.Surrogate(sparse, f(sparse.points)),
        "tensor": ip.Surrogate(tensor, f(tensor.points)[:, 0], kernel=ip.Matern(1.5, 2)),
        "whole-table": ip.fit_table(NODES, cells()),
        "noisy-table": noisy_table(),
        "low-rank": many_rows(lambda x: np.sin(3 * x[:, 0]) * x[:, 1], 0.05),
        "local": many_rows(lambda x: np.abs(np.sin(40 * x[:, 0] * x[:, 1])), 0.001),
    }


def answers(model):
    """What a model says without sampling, as lists."""
    x = queries(model)
    answer = format_2.answers(model) | {
        "noisy_std": model.std(x, noise=True),
        "noise": model.noise,
        "failed": model.failed,
        "error_estimate": model.error_estimate,
        "amplitude": model.amplitude,
        "log_likelihood": model.log_likelihood,
        "runs": len(model.runs.points),
        "checks": [] if model.checks is None else model.checks.predicted[:5],
    }
    return {name: np.asarray(value).tolist() for name, value in answer.items()}


def write_studies(folder):
    """One in each state: without runs, without results, and on each design."""
    path = {name: folder / f"{name}.db" for name in STUDIES}
    ip.Study(path["empty"], bounds=BOUNDS)
    ip.Study(path["pending"], bounds=BOUNDS, outputs=["lift", "drag"]).ask(4)
    ip.fit(failing, BOUNDS, budget=30, failures="fill", store=path["scattered"])
    ip.fit(f, BOUNDS, budget=20, noise=[0.1, 0.2], store=path["noisy"])
    ip.fit(f, BOUNDS, budget=25, kernel=ip.Matern(1.5), store=path["kernel"])
    ip.fit(f, BOUNDS, budget=40, design="grid", store=path["grid"])
    ip.fit(growth, [(1, 3), (10, 1000)], budget=350, store=path["warped"])
    ip.fit(f, BOUNDS, budget=30, store=path["edited"])
    edited = ip.Study(path["edited"])
    edited.forget([2])
    edited.tell([3], f(edited.table()["speed"][2] * np.ones((1, 2)) * [1, 50]), replace=True)
    edited.edit(bounds={"speed": (1, 2.5)})
    edited.ask(2)


def study_answers(path):
    """Asking changes a study, so this works on a copy."""
    with tempfile.TemporaryDirectory() as folder:
        study = ip.Study(shutil.copy(path, folder))
        answer = {"counts": study.counts(), "pending": study.pending().points.tolist()}
        if answer["counts"]["finished"]:
            answer["model"] = answers(study.model())
        return answer | {"next": study.ask(1).points.tolist()}


def objects(fitted, folder):
    """One of each public class that can be pickled, and of each result type."""
    study, (x, y) = ip.Study(folder / "scattered.db"), rows()
    results = {"Batch": ip.Study(folder / "pending.db").pending(), "Failure": study.failures()[0]}
    others = {"adaptive": fitted["sparse"], "failed": fitted["level-with-holes"]}
    released = frozen.objects(fitted | others, study)
    own_distribution = ip.fit(lambda x: x[:, 0], [stats.rv_histogram(([1, 2], [0, 1, 2]))], budget=8)
    return (
        {name: item for name, item in released.items() if name not in fitted | others}
        | results
        | {
            "Integer": MIXED["bolts"],
            "Choice": MIXED["metal"],
            "Distribution": pickle.loads(pickle.dumps(own_distribution)).bounds[0],
            "ScatteredGrid": fitted["mixed"].grid,
            "TableGrid": fitted["table"].grid,
            "Runs": fitted["rows"].runs,
            "Checks": fitted["rows"].checks,
            "Optimum": fitted["tensor"].minimize(),
            "Probability": fitted["tensor"].probability(above=4),
            "Regressor": Regressor().fit(x, y[:, 0]),
        }
    )


def freeze(folder):
    fitted = models()
    write_studies(folder)
    expected = {name: answers(model) for name, model in fitted.items()}
    expected["studies"] = {name: study_answers(folder / f"{name}.db") for name in STUDIES}
    pickled = objects(fitted, folder)
    for name, model in fitted.items():
        model.save(folder / f"{name}.model")
        pickled[f"{name}.kernels"] = model.kernels
        if name not in (*APPROXIMATE, "noisy-table"):
            pickled[name] = model
    for name, item in pickled.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(item))
    expected["callable"] = pickled["callable"](frozen.X).tolist()
    expected["Combination"] = pickled["Combination"](frozen.X).tolist()
    expected["Regressor"] = pickled["Regressor"].predict(frozen.X).tolist()
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    frozen.write_signatures(folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    freeze(Path(sys.argv[1]))
