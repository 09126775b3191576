"""The samples of format 2, and the Rust crate's reading of every kind of model."""

import json
import shutil
import subprocess
from pathlib import Path

import frozen
import interpolet as ip
import numpy as np
import pytest
from format_2 import BOUNDS, FOLDER, MIXED, SAMPLES, answers, f, failing, queries, rows
from scipy import stats

ROOT = Path(__file__).parent.parent


def assert_agree(found, expected, slack=1e-7):
    """Another processor rounds otherwise, and error bars are small differences of ill-conditioned sums."""
    size = np.abs(expected["values"]).max()
    for name, own in expected.items():
        tolerances = (
            {"rel": 1e-3, "abs": slack * size} if name == "std" else {"abs": slack * np.abs(own).max()}
        )
        assert np.ravel(found[name]) == pytest.approx(np.ravel(own), **tolerances), name


@pytest.mark.parametrize("name", SAMPLES)
def test_the_sample_models_give_their_answers(name):
    expected = json.loads((FOLDER / "expected.json").read_text())[name]
    assert_agree(answers(ip.load(FOLDER / f"{name}.model")), expected, 1e-5)


def test_the_sample_study_opens_whole(tmp_path):
    study = ip.Study(shutil.copy(FOLDER / "study.db", tmp_path), bounds=MIXED, outputs=["y"])
    assert study.counts() == {"finished": 17, "pending": 2, "failed": 1, "forgotten": 1}
    assert study.model()([10, 2, "tin", 9.81]) == pytest.approx(5, abs=1e-3)
    assert study.ask(2).ids.tolist() == [22, 23]


@pytest.fixture(scope="module")
def in_rust():
    build = ["cargo", "build", "--quiet", "--example", "predict", "--message-format=json"]
    messages = map(json.loads, subprocess.check_output(build, cwd=ROOT).splitlines())
    [program] = (message["executable"] for message in messages if message.get("executable"))

    def predict(path, x):
        command = [program, path, *map(repr, x.ravel().tolist())]
        lines = subprocess.check_output(command, text=True).splitlines()
        return {name: json.loads(numbers) for name, numbers in (line.split(": ") for line in lines)}

    return predict


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adaptive", "outputs", "failed", "tensor", "sparse"])
def test_rust_gives_the_release_s_answers(in_rust, name):
    folder = FOLDER.with_name("release-1")
    released = json.loads((folder / "expected.json").read_text())[name]
    expected = {"values": released["values"], "std": released["std"], "gradients": released["gradient"]}
    assert_agree(in_rust(folder / f"{name}.model", frozen.X), expected)


def pending_study(path):
    study = ip.Study(path, bounds=BOUNDS, design="grid")
    ids, points = study.ask(9)
    study.tell(ids[1:], f(points[1:]))
    return study.model()


def rough_rows(rng):
    x = rng.random((300, 2))
    return ip.fit_data(x, np.abs(np.sin(9 * x[:, 0]) - x[:, 1]) + rng.normal(0, 0.01, 300))


def seasonal_rows():
    t = (rng := np.random.default_rng(0)).random(150)
    return t, np.sin(60 * t) + t + rng.normal(0, 0.1, 150)


def holed_rows():
    x = np.random.default_rng(0).random((40, 2))
    y = np.sin(np.outer(x.sum(axis=1), np.linspace(1, 2, 30)))
    y[np.arange(30), np.arange(30)] = np.nan
    return ip.fit_data(x, y)


def rare_label():
    x, kind = np.linspace(0, 1, 30), np.array(["steel"] * 29 + ["tin"])
    with pytest.warns(ip.DataWarning):
        return ip.fit_data({"load": np.sin(9 * x), "coated": x > 0.4, "metal": kind}, np.exp(np.sin(9 * x)))


def nested_coarse():
    x = np.random.default_rng(0).uniform((1, 10), (3, 1000), (40, 2))
    coarsest = ip.fit(f, [(0.5, 3), ip.Log(10, 2000)], level=4)
    coarse = ip.fit_data(x[8:], np.exp(f(x[8:]) / 9), bounds=BOUNDS, coarse=coarsest)
    return ip.fit_data(x[:8], np.exp(f(x[:8]) / 9 + x[:8, :1]), bounds=[(1, 3), (10, 1000)], coarse=coarse)


def with_gradients():
    x, metal = np.linspace(1, 3, 8), np.array(["steel", "tin"] * 4)
    y = np.exp(np.sin(3 * x)) * (1 + (metal == "tin"))
    return ip.fit_data({"x": x, "metal": metal}, y, gradients={"dy/dx": 3 * np.cos(3 * x) * y})


OTHERS = {
    "coarse": nested_coarse,
    "gradients": with_gradients,
    "holes": holed_rows,
    "monotone": lambda: ip.fit_data(
        x := rows()[0],
        np.c_[x[:, 1] / x[:, 0], -x[:, 0], np.ones(30)] + 0.5 * np.log(x[:, 1:]),
        monotone={0: -1, 1: 1},
    ),
    "monotone table": lambda: ip.fit_table([[0.0, 1, 3, 4]], [0, 0, 1, 1], monotone={0: 1}),
    "a rare label and a flag": rare_label,
    "series": lambda: ip.fit_data(*seasonal_rows()),
    "sum of kernels": lambda: ip.fit_data(
        *rows(), kernel=ip.Radial(1.5) + ip.Periodic(0.3) * ip.Anchored(ip.Matern(2.5))
    ),
    "auto, on a bent grid": lambda: ip.fit(lambda x: np.exp(f(x)), [(1, 3), (10, 1000)], budget=500),
    "failures": lambda: ip.fit(failing, BOUNDS, budget=60, failures="fill"),
    "given kernel": lambda: ip.fit_data(*rows(), kernel=ip.Anchored(ip.Matern(1.5), 2)),
    "heavy tails": lambda: ip.fit(
        lambda x: -np.exp(np.arctan(x.sum(axis=1))), [stats.t(3), (0, 1)], budget=30
    ),
    "fixed, on a level": lambda: ip.fit(f, [(1, 3), ip.Log(10, 1000), 4], level=3, kernel=ip.Matern(1.5)),
    "level, with checks": lambda: ip.fit(f, BOUNDS, budget=20).refine(f, level=4),
    "level, with holes": lambda: ip.fit(failing, BOUNDS, level=5, failures="fill"),
    "no centre": lambda: pending_study("s.db"),
    "coefficients": lambda: ip.load(FOLDER.with_name("coefficients-1.model")),
    "dates": lambda: ip.fit_data(np.datetime64("2021-03-01") + np.arange(30), np.sin(np.arange(30) / 5)),
    "table, one node": lambda: ip.fit_table([[0.0, 1, 3], [2.0]], [[1.0], [2], [7]]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize("name", [*SAMPLES, *OTHERS])
def test_rust_agrees_with_python(in_rust, name, here):
    (model := (SAMPLES | OTHERS)[name]()).save("m")
    assert_agree(in_rust(here / "m", queries(model)), answers(model))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*approximation")
@pytest.mark.parametrize("rank", [24, 1280])
def test_rust_agrees_past_the_dense_limit(in_rust, here, rng, monkeypatch, rank):
    monkeypatch.setattr("interpolet._scattered.engine.DENSE_LIMIT", 200)
    monkeypatch.setattr("interpolet._scattered.approximate._RANK", rank)
    monkeypatch.setattr("interpolet._scattered.search._LOCAL", ip._scattered.search.Stage(0, 2, 100))
    monkeypatch.setattr("interpolet._vecchia.engine._MOST_INPUTS", 0)
    (model := rough_rows(rng)).save("m")
    assert (b"neighbours" if rank == 24 else b"low rank") in Path("m").read_bytes()
    assert_agree(in_rust(here / "m", queries(model)), answers(model))


@pytest.mark.slow
def test_rust_agrees_on_a_sparse_factor(in_rust, here, rng, monkeypatch):
    monkeypatch.setattr("interpolet._vecchia.solvers.DENSE_SITES", 100)
    x = rng.random((200, 2))
    (model := ip.fit_data(x, np.sin(40 * x[:, 0]) + x[:, 1], noise=0.1, periods={0: np.pi / 20})).save("m")
    assert b"vecchia" in Path("m").read_bytes()
    assert_agree(in_rust(here / "m", queries(model)), answers(model))
