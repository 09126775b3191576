"""The examples, and every snippet in the README and the manual, but for its tutorials."""

import math
import re
import runpy
import shutil
import subprocess
import sys

import interpolet as ip
import numpy as np
import pytest
from tutorials import ENVIRONMENT, ROOT

pytestmark = pytest.mark.slow


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def pages(language):
    """Those with such blocks. Blocks marked `console` build the project or need a cluster."""
    every = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    return [pytest.param(page, id=page.name) for page in every if blocks(page, language)]


def test_co2_density():
    regular, adaptive = example("co2_density.py")["errors"]
    assert regular == pytest.approx(7.79e-3, abs=1e-5)
    assert adaptive < 0.1 * regular


def test_terrain():
    assert example("terrain.py")["ratio"] == pytest.approx(0.679, abs=1e-3)


def test_wing_weight():
    def weight(x):
        """Forrester, Sóbester and Keane's light aircraft wing."""
        area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x.T
        cos = np.cos(np.radians(sweep))
        shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * thickness / cos) ** -0.3
        return (
            0.036 * area**0.758 * fuel**0.0035 * shape * pressure**0.006 * (load * gross) ** 0.49
            + area * paint
        )

    low, high = (
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    )
    model, x = (
        ip.fit(weight, np.c_[low, high], level=4, kernel=ip.Matern(2.5, 10)),
        np.random.default_rng(0).uniform(low, high, (2000, 10)),
    )
    assert np.sqrt(np.mean((model(x) - weight(x)) ** 2)) / weight(x).std() == pytest.approx(5.05e-5, abs=1e-7)


def test_with_scipy():
    names = example("with_scipy.py")
    assert names["best"].x == pytest.approx([0.5, math.sin(0.5)], abs=1e-3)
    assert names["sampled"].total_order == pytest.approx(names["model"].sobol().total_order, abs=1e-2)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_campaign_on_ngspice(tmp_path):
    folder = ROOT / "examples" / "rectifier"
    printed = subprocess.check_output([folder / "campaign.sh"], cwd=tmp_path, env=ENVIRONMENT, text=True)
    netlist = (folder / "rectifier.cir").read_text().format(load=470, capacitor=220e-6, peak=12)
    log = subprocess.check_output(["ngspice", "-b"], input=netlist, text=True)
    direct = " ".join(re.findall(r"^(?:mean|ripple) += +(\S+)", log, re.M))
    assert "120 finished" in printed
    assert list(map(float, printed.split()[-1].split(",")[3:5])) == pytest.approx(
        list(map(float, direct.split())), rel=0.02
    )
    assert "ripple" in (tmp_path / "rectifier.html").read_text()


def test_the_readme_states_the_lightest_beam():
    # Both conditions are just met.
    width = (6e6 / (9 * 150)) ** (1 / 3)
    stated = f"{width:.1f} by {3 * width:.1f} mm, {7.85e-3 * 3 * width**2:.2f} kg\n"
    assert blocks(ROOT / "README.md", "text") == [stated]


@pytest.mark.parametrize("page", pages("python"))
def test_python_snippets(page, tmp_path):
    done = subprocess.run(
        [sys.executable, "-W", "error:::interpolet", "-c", "\n".join(blocks(page, "python"))],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    if page.name == "README.md":
        assert done.stdout.startswith(*blocks(page, "text"))


@pytest.mark.parametrize("page", pages("sh"))
def test_shell_snippets(page, tmp_path):
    done = subprocess.run(
        ["sh", "-ec", "\n".join(blocks(page, "sh"))],
        cwd=tmp_path,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
