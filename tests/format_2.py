"""Models of every kind. As a script it writes the small ones, and a study, into samples/format-2."""

import json
import warnings
from pathlib import Path

import interpolet as ip
import numpy as np
from scipy import stats

FOLDER = Path(__file__).with_name("samples") / "format-2"
BOUNDS = {"speed": (1, 3), "Re": ip.Log(10, 1000)}
MIXED = {
    "load": stats.lognorm(0.2, scale=10),
    "bolts": ip.Integer(1, 4),
    "metal": ip.Choice(["steel", "tin"]),
    "g": 9.81,
}
NODES = [np.array([1, 1.2, 1.7, 2, 2.4, 3]), np.geomspace(1000, 10, 10)]


def f(x):
    return np.c_[np.sin(x[:, 0]) * np.log(x[:, 1]), x[:, 0] ** 2]


def failing(x):
    return np.where((x[:, :1] > 2.7) & (x[:, 1:] > 90), np.nan, f(x))


def cells():
    return f(np.stack(np.meshgrid(*NODES, indexing="ij"), -1).reshape(-1, 2)).reshape(6, 10, 2)


def rows(count=30):
    x = (rng := np.random.default_rng(0)).uniform([1, 10], [3, 1000], (count, 2))
    return x, np.c_[f(x) * rng.normal(1, 0.01, (count, 2)), np.ones(count)]


SAMPLES = {
    "mixed": lambda: ip.fit(lambda x: x[:, 0] * x[:, 3] / x[:, 1] * (1 + x[:, 2]), MIXED, budget=25),
    "rows": lambda: ip.fit_data(*rows()),
    "campaign": lambda: ip.fit(failing, BOUNDS, budget=50, design="grid", failures="fill"),
    "table": lambda: ip.fit_table(NODES, np.where(np.arange(60).reshape(6, 10, 1) == 23, np.nan, cells())),
    "kernel-table": lambda: ip.fit_table(NODES, cells(), kernel=ip.Matern(1.5)),
}


def queries(model, count=8):
    x = np.random.default_rng(1).uniform(*model.limits.T, (count, model.grid.dim))
    given = model.bounds.values() if isinstance(model.bounds, dict) else model.bounds
    return np.where([isinstance(own, ip.Integer | ip.Choice) for own in given], np.rint(x), x)


def answers(model):
    x = queries(model)
    return {
        "values": model(x).tolist(),
        "std": model.std(x).tolist(),
        "gradients": model.gradient(x).tolist(),
    }


def write_study():
    study = ip.Study(FOLDER / "study.db", bounds=MIXED, outputs=["y"])
    ids, points = study.ask(20)
    study.tell(ids[:18], np.r_[points[:17, 0] / points[:17, 1], np.nan])
    study.add([10, 2, "tin", 9.81], -9999)
    study.tell([21], [5.0], replace=True)
    study.forget([3])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    models = {name: make() for name, make in SAMPLES.items()}
    for name, model in models.items():
        model.save(FOLDER / f"{name}.model")
    (FOLDER / "expected.json").write_text(json.dumps({name: answers(own) for name, own in models.items()}))
    write_study()
