"""A coarse model, gradients and monotone inputs in the shell."""

import sys

import interpolet as ip
import numpy as np
import pandas as pd
import pytest
from shell import interpolet

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("here")]
X, BETWEEN = np.array([0, 0.3, 0.5, 0.8, 1]), np.linspace(0, 1, 200)
INIT = ("init", "s.db", "--input", "x=0:1", "--output", "y")


def test_fit_and_init_take_a_coarse_model():
    ip.fit_table({"x": BETWEEN}, {"y": np.sin(12 * BETWEEN)}).save("coarse")
    pd.DataFrame({"x": X, "y": 2 * np.sin(12 * X) + X}).to_csv("runs.csv", index=False)
    interpolet("fit", "runs.csv", "--output", "y", "--coarse", "coarse", "-o", "m")
    interpolet(*INIT, "--coarse", "coarse")
    interpolet("add", "s.db", "runs.csv")
    for model in (ip.load("m"), ip.Study("s.db").model()):
        assert model(BETWEEN) == pytest.approx(2 * np.sin(12 * BETWEEN) + BETWEEN, abs=0.01)
    other = ("init", "other.db", "--input", "t=0:1", "--output", "y", "--coarse", "s.db")
    assert "same inputs" in interpolet(*other, status=1).stderr


def test_fit_and_init_take_monotone_inputs():
    pd.DataFrame({"x": X, "y": [3, 3, 2.9, 0, 0]}).to_csv("runs.csv", index=False)
    interpolet("fit", "runs.csv", "--output", "y", "--noise", "0", "--monotone", "x=-1", "-o", "m")
    interpolet(*INIT, "--monotone", "x=-1")
    interpolet("add", "s.db", "runs.csv")
    for model in (ip.load("m"), ip.Study("s.db").model()):
        assert np.diff(model(BETWEEN)).max() < 1e-12
    assert "NAME=1 for rising" in interpolet(*INIT, "--monotone", "x", status=2).stderr


@pytest.mark.parametrize("inputs", [(), ("--input", "x")])
def test_fit_reads_columns_of_derivatives(inputs):
    slopes = np.where(X == 0.5, np.nan, 9 * np.cos(9 * X))
    pd.DataFrame({"dy/dx": slopes, "x": X, "y": np.sin(9 * X)}).to_csv("runs.csv", index=False)
    assert "'dy/dx'" in interpolet("fit", "runs.csv", "--output", "y", *inputs, "-o", "m").stderr
    assert ip.load("m")(BETWEEN) == pytest.approx(np.sin(9 * BETWEEN), abs=0.05)


def test_a_study_gets_derivatives_from_add_tell_and_run():
    interpolet(*INIT)
    interpolet("add", "s.db", "-", input="x,y,dy/dx\n0,0,19\n")
    [run], [[x]] = ip.Study("s.db").ask()
    interpolet("tell", "s.db", "-", input=f"id,dy/dx,y\n{run},{19 * np.cos(19 * x)},{np.sin(19 * x)}\n")
    solver = "from math import *; print('y =', sin(19 * {x})); print('dy/dx =', 19 * cos(19 * {x}))"
    interpolet("run", "s.db", "--budget", "6", "--", sys.executable, "-c", solver)
    points = (model := ip.Study("s.db").model()).runs.points[:, 0]
    assert model.gradient(points)[:, 0] == pytest.approx(19 * np.cos(19 * points), abs=0.05)
