"""A small model of every engine and kind of input, and the means to run what is exported."""

import ctypes
import functools
import subprocess

import interpolet as ip
import numpy as np
import pytest
import test_posterior as contract
from interpolet._posterior.transforms import Transform
from interpolet._scattered.hyperparameters import Approximation, ProcessHyperparameters, Sum, Term
from interpolet._surrogate.model import contents_of
from interpolet._vecchia import solvers
from interpolet._vecchia.hyperparameters import Component, FieldHyperparameters
from scipy import stats
from test_posterior import ANCHORED, LEARNT, NOISE, PLAIN, ROWS, SQUARE, conditioned, f

STRICT = ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
RNG = np.random.default_rng(7)
MANY, LINE = RNG.random((400, 2)), np.sort(RNG.random((300, 1)), axis=0)
SEASON = ip.Periodic(0.3, 1.5) * ip.Matern(1.5, 2) + 0.1 * ip.Matern(0.5, 0.2)


def kinked(x):
    return np.c_[
        np.abs(x[:, 0] - 0.37) ** 1.5 + x[:, 0] * x[:, -1], np.cos(20 * x.sum(axis=1)), 0 * x[:, 0] + 3
    ]


def on_grid(grid, kernels, function=kinked):
    return ip.Surrogate(grid, function(grid.points), kernel=kernels)


def of_every_kind():
    bounds = {
        "range": (-2, 3),
        "log": ip.Log(1e-3, 10),
        "whole": ip.Integer(-1, 4),
        "choice": ip.Choice(["a", "b", "c"]),
        "fixed": 5.0,
        "tails": stats.t(2.5, 1, 2),
        "date": (np.datetime64("2020-01-01"), np.datetime64("2021-01-01")),
    }

    def simulator(x):
        level = np.sin(x[:, 0]) + np.log(x[:, 1]) * x[:, 2] / 9 + (x[:, 3] == 1) + np.arctan(x[:, 5] / 3)
        return np.c_[level + np.sin(x[:, 6] / 90), np.exp(level)]

    return ip.fit(simulator, bounds, budget=40, noise=0.01)


def with_many_rows(make, hyper):
    """As `make` does on the contract's rows, but with more than any stencil takes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contract, "ROWS", MANY)
        patch.setattr(solvers, "DENSE_SITES", 20)
        return make(hyper, *([np.sin(9 * MANY[:, 0]) * MANY[:, 1]] if make is conditioned else []))


def beyond_a_coarse_model():
    """Which covers a part of the range, is logarithmic, and has its outputs in another order."""

    def both(x):
        return {"a": np.exp(4 * x[:, 0] + x[:, 1]), "b": np.sin(3 * x[:, 1]) + x[:, 0]}

    rows = 0.1 + 0.8 * ROWS
    coarse = ip.fit_data(rows, both(rows), bounds=[(0.1, 0.9)] * 2)
    fine = {name: both(rows[:8])[name] * (1 + rows[:8, 0] / 9) for name in "ba"}
    with pytest.warns(ip.DataWarning, match="does not cover"):
        return ip.fit_data(rows[:8], fine, bounds=SQUARE, coarse=coarse)


TWO_TERMS = Sum((-3.0, 2.0), (Term(np.inf, 1.0, (0.7, 0.9), (0.9, 0.5)), Term(0.5, 0.1, (0.4, np.inf))))
FIELD = FieldHyperparameters((Component.of(1.5, 1.0, np.array([[4.0, 2], [0, 3]])),), NOISE, (0, 1))
OTHERS = {
    "every kind of input": of_every_kind,
    "two terms": lambda: conditioned(ProcessHyperparameters(TWO_TERMS, NOISE, Transform.LOG)),
    "rows with a margin": lambda: ip.fit_data(ROWS[:20] ** 4, np.log(f(ROWS[:20]) + 9 * ROWS[:20, 0])),
    "rows and any smoothness": lambda: ip.fit_data(ROWS, f(ROWS), kernel=ANCHORED, noise=0.01),
    "rows and a sum": lambda: ip.fit_data(ROWS, f(ROWS), kernel=ip.Radial(1.2, 0.5) + SEASON, noise=0.01),
    "nearest rows": lambda: with_many_rows(contract.approximated, Approximation(20, LEARNT, NOISE, False)),
    "field": lambda: with_many_rows(conditioned, FIELD),
    "dense field": lambda: conditioned(FIELD),
    "series": lambda: ip.fit_data(LINE, np.sin(20 * LINE[:, 0]) + 0.1 * RNG.normal(size=300)),
    "fine levels": lambda: on_grid(ip.SparseGrid(SQUARE, 9), ip.Anchored(ip.Matern(2.5, 1))),
    "fine levels, not anchored": lambda: on_grid(ip.SparseGrid(SQUARE, 8), PLAIN),
    "a fine level of any smoothness": lambda: on_grid(
        ip.SparseGrid([(0, 1)], 9), ip.Matern(1.3, 0.5), lambda x: kinked(x)[:, :2]
    ),
    "six inputs": lambda: on_grid(ip.SparseGrid([(0, 1)] * 6, 4), ip.Anchored(ip.Matern(3.5, 2)), f),
    "packets": lambda: on_grid(ip.TensorGrid(SQUARE, [4, 5]), PLAIN),
    "warped grid": lambda: ip.fit(lambda x: np.sqrt(x[:, 0]) * np.exp(x[:, 1]), [(1e-3, 9), (0, 9)], level=5),
    "beyond a coarse model": beyond_a_coarse_model,
}
NAMES = [*(name for name in contract.EXACT if "callable" not in name), *contract.OTHERS, *OTHERS]


@functools.cache
def model_of(name):
    return OTHERS[name]() if name in OTHERS else contract.model_of(name)


def points_for(model, count=200):
    """Anywhere within the limits, where the inputs are likely, and at two corners."""
    box, rng = contents_of(model).fitted.box, np.random.default_rng(1)
    anywhere = rng.uniform(*model.limits.T, (count // 2, box.dim))
    points = np.r_[anywhere, box.from_unit(box.drawn(rng.random((count // 2, box.dim)))), model.limits.T]
    for axis in box.discrete:
        points[:, axis] = np.rint(points[:, axis])
    return points


def assert_match(actual, expected, share=1e-6):
    """To that `share` of each column's spread, or to the rounding of a constant."""
    expected = np.reshape(expected, (len(expected), -1))
    errors = np.abs(np.reshape(actual, expected.shape) - expected).max(axis=0)
    assert np.all(errors <= share * expected.std(axis=0) + 1e-11 * np.abs(expected).max()), (
        errors / expected.std(axis=0)
    )


class Compiled:
    """The two functions of an exported source file."""

    def __init__(self, source, name=None, flags=("-O2",)):
        library = source.with_suffix(".so")
        subprocess.run([*STRICT, *flags, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        self.library, self.name = ctypes.CDLL(library), name or source.stem

    def call(self, x, size, ending=""):
        """The status, and what was written."""
        x, out = np.array(x, float), np.full(size, np.nan)
        function = getattr(self.library, self.name + ending)
        return function(x.ctypes.data_as(ctypes.c_void_p), out.ctypes.data_as(ctypes.c_void_p)), out

    def at(self, points, size, ending=""):
        statuses, rows = zip(*(self.call(x, size, ending) for x in points), strict=True)
        assert not any(statuses)
        return np.array(rows)
