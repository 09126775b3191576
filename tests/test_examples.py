"""The examples, and every snippet in the README and the manual."""

import math
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


def snippets(language):
    """By page, its blocks in order. Blocks marked `console` build the project or need a cluster."""
    pages = {
        page.name: re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    }
    return [pytest.param(blocks, id=name) for name, blocks in pages.items() if blocks]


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


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_sizing_an_amplifier_survives_a_kill(here):
    folder = ROOT / "examples" / "amplifier"
    with subprocess.Popen([folder / "sizing.sh"], env=ENVIRONMENT, start_new_session=True) as script:
        while not Path("amplifier-runs/21").exists():
            assert script.poll() is None
            time.sleep(0.01)
        os.killpg(script.pid, signal.SIGKILL)
    before = (study := ip.Study("amplifier.db")).table()
    kept = np.flatnonzero(before["state"] == "finished")
    logs = [Path(f"amplifier-runs/{row + 1}/stdout.log") for row in kept]
    times = [log.stat().st_mtime_ns for log in logs]
    assert 19 <= len(kept) < 50

    printed = subprocess.check_output([folder / "sizing.sh"], env=ENVIRONMENT, text=True)
    assert study.counts() == {"finished": 50, "pending": 0, "failed": 0}
    assert [log.stat().st_mtime_ns for log in logs] == times
    best = study.answer()
    netlist = (folder / "amplifier.cir").read_text().format(**dict(zip(study.bounds, best.x, strict=True)))
    log = subprocess.check_output(["ngspice", "-b"], input=netlist, text=True)
    direct = {name: float(value) for name, value in re.findall(r"^(\w+) = (\S+)$", log, re.M)}
    assert min(direct["gain"] - 30, direct["bandwidth"] - 200, direct["swing"] - 3) >= 0
    # The collector's resistor must drop 3 V and charge 104 pF at 200 kHz, and the divider has at most 600 kΩ.
    least = 12e3 * (3 * 2 * math.pi * 200e3 * 104e-12 + 12 / 600e3)
    assert least < direct["power"] < 1.25 * least
    assert f": {direct['power']:.6g}\n" in printed
    assert "The least power" in Path("amplifier.html").read_text().partition("<h2>")[0]


@pytest.mark.parametrize("blocks", snippets("python"))
def test_python_snippets(blocks, tmp_path):
    done = subprocess.run(
        [sys.executable, "-W", "error:::interpolet", "-c", "\n".join(blocks)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("blocks", snippets("sh"))
def test_shell_snippets(blocks, tmp_path):
    done = subprocess.run(
        ["sh", "-ec", "\n".join(blocks)], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
