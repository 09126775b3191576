"""Each tutorial prints what its page states, and that is right by a method that is not ours."""

import math
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import interpolet as ip
import numpy as np
import pytest
from scipy import interpolate, optimize, stats
from tutorials import ENVIRONMENT, NUMBER, PAGES, ROOT, follow, numbers

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("here")]


def assert_as_stated(done, rel):
    """The words are the same. Another processor may choose other runs, so the numbers are only close."""
    for stated, printed in zip(done.stated, done.printed, strict=True):
        assert NUMBER.sub("#", printed) == NUMBER.sub("#", stated)
        assert rel is None or numbers(printed) == pytest.approx(numbers(stated), rel=rel)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_every_tutorial_has_a_test():
    assert all(f'follow("{page.stem}")' in Path(__file__).read_text() for page in PAGES.glob("*.md"))


def simulated(resistors):
    """The amplifier's power, gain, bandwidth and swing, straight from ngspice."""
    values = dict(zip(("upper", "lower", "collector", "emitter", "bypassed"), resistors, strict=True))
    netlist = Path("amplifier.cir").read_text().format(**values)
    log = subprocess.check_output(["ngspice", "-b"], input=netlist, text=True)
    results = dict(re.findall(r"^(\w+) = (\S+)$", log, re.M))
    return np.array([float(results[name]) for name in ("power", "gain", "bandwidth", "swing")])


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_sizing_a_circuit_survives_a_kill():
    """One campaign serves both: the example's script is killed, and the tutorial resumes its study."""
    sizing = ROOT / "examples" / "amplifier" / "sizing.sh"
    with subprocess.Popen([sizing], env=ENVIRONMENT, start_new_session=True) as script:
        while not Path("amplifier-runs/21").exists():
            assert script.poll() is None
            time.sleep(0.01)
        os.killpg(script.pid, signal.SIGKILL)
    before = (study := ip.Study("amplifier.db")).table()
    kept = np.flatnonzero(before["state"] == "finished")
    logs = [Path(f"amplifier-runs/{row + 1}/stdout.log") for row in kept]
    times = [log.stat().st_mtime_ns for log in logs]
    assert 19 <= len(kept) < 50

    done = follow("circuit")
    assert study.counts() == {"finished": 50, "pending": 0, "failed": 0}
    assert [log.stat().st_mtime_ns for log in logs] == times
    commands = sizing.read_text().replace('"$(dirname "$0")/amplifier.cir"', "amplifier.cir").splitlines()[3:]
    assert set(commands) <= set((PAGES / "circuit.md").read_text().splitlines())
    assert_as_stated(done, rel=None)
    assert "The least power" in Path("amplifier.html").read_text().partition("<h2>")[0]

    # The collector's resistor must drop 3 V and charge 104 pF at 200 kHz, and the divider has at most 600 kΩ.
    least, limits = 12e3 * (3 * 2 * math.pi * 200e3 * 104e-12 + 12 / 600e3), [30, 200, 3]
    assert least == pytest.approx(4.9, abs=0.05)
    direct = simulated(study.answer().x)
    assert all(direct[1:] >= limits)
    assert least < direct[0] < 1.25 * least
    assert f": {direct[0]:.6g}\n" in done.printed[0]

    for best, rounded in (done.stated, done.printed):
        resistors, outputs = map(numbers, best.splitlines()[1:3])
        assert outputs == pytest.approx(simulated(resistors), rel=1e-4)
        resistors, outputs, bars = np.split(np.array(numbers(rounded)), [5, 9])
        direct = simulated(resistors)
        assert all(abs(outputs - direct) < 0.01 * direct + 5 * bars)
    assert all(direct[1:] >= limits)
    assert direct[3] == pytest.approx(3.016, abs=5e-4)


def chance_of_slipping(clamp, correlation, spread=0.03):
    """Exact along the mean of the thicknesses, and by quadrature over their differences and the cone."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    first, second, cone = np.reshape(np.meshgrid(nodes, nodes, nodes), (3, -1))
    weight = np.einsum("i,j,k", weights, weights, weights).ravel() / weights.sum() ** 3
    apart = np.outer([1, -1, 0], first) / 2**0.5 + np.outer([1, 1, -2], second) / 6**0.5
    apart *= spread * math.sqrt(1 - correlation)
    edge = optimize.newton(
        lambda mean: clamp(*(mean + apart), 1.4 + 0.04 * cone)["force"] - 12.2, np.full(len(cone), 2.0)
    )
    return weight @ stats.norm(2, spread * math.sqrt((1 + 2 * correlation) / 3)).cdf(edge)


def test_the_chance_of_failure():
    done = follow("failure")
    assert_as_stated(done, rel=0.1)
    clamp, spread = done.names["clamp"], math.hypot(0.027, 0.013)
    exact = {
        "slips": chance_of_slipping(clamp, 2 * math.sin(math.pi * 0.8 / 6)),
        "mixed": chance_of_slipping(clamp, 0),
        "seen": chance_of_slipping(clamp, (0.027 / spread) ** 2, spread),
    }
    for (name, chance), stated in zip(exact.items(), done.stated, strict=True):
        _, low, high = numbers(stated)
        assert low <= 1e6 * chance <= high
        assert done.names[name].low <= chance <= done.names[name].high
    assert exact["slips"] / exact["mixed"] == pytest.approx(500, rel=0.05)

    # The cone is independent of the rest, and nearly additive.
    force = [clamp(2, 2, 2, cone)["force"] for cone in (1.36, 1.44)]
    thick = [clamp(t, t, t, 1.4)["force"] for t in 2 + 0.03 * math.sqrt(2.63 / 3) * np.array([-1, 1])]
    share = np.ptp(thick) ** 2 / (np.ptp(thick) ** 2 + np.ptp(force) ** 2)
    assert share == pytest.approx(0.9, abs=0.03)
    assert done.names["slips"].model.shapley()[:3].sum() == pytest.approx(share, abs=0.01)


def test_a_calibration():
    done = follow("calibration")
    assert_as_stated(done, rel=0.15)
    motor, measured = done.names["motor"], done.names["measured"]
    known, truth = np.isfinite(measured), [400, 0.45, 0.8]
    best = optimize.least_squares(lambda x: (motor(*x) - measured)[known], truth, diff_step=1e-4)
    noise = math.sqrt(2 * best.cost / (known.sum() - 3))
    covariance = noise**2 * np.linalg.inv(best.jac.T @ best.jac)
    stds = np.sqrt(np.diag(covariance))
    assert 1 < min(abs(best.x - truth) / stds) < max(abs(best.x - truth) / stds) < 2.5

    def steady(resistance):
        return optimize.brentq(lambda t: 20 + 60 * (1 + 0.0039 * (t - 20)) * resistance - t, 20, 200)

    assert steady(0.45 + 0.8) == pytest.approx(126.0, abs=0.05)
    ends = stats.norm(best.x[1:].sum(), math.sqrt(covariance[1:, 1:].sum())).interval(0.95)
    for parameters, prediction in (done.stated, done.printed):
        found = np.array(numbers(parameters))
        assert all(abs(found[:6:2] - best.x) < 0.1 * stds)
        assert found[1::2] == pytest.approx(stds, rel=0.15)
        assert found[6] == pytest.approx(noise, abs=0.01)
        assert numbers(prediction) == pytest.approx([steady(end) for end in ends], abs=0.15)


def test_filling_gaps():
    done = follow("gaps")
    assert_as_stated(done, rel=0.2)
    names = done.names
    assert list(names["gauge"].suspects) == [100]
    # Even the exact tides, with a straight line for the weather, would do little better.
    weather, missing = names["truth"] - names["tides"], names["missing"]
    line = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), weather[~missing])
    assert rms(names["error"]) < 1.5 * rms(line - weather[missing])
    assert np.mean(abs(names["error"]) < 2 * names["bars"]) > 0.9

    terrain, holes = names["terrain"], names["holes"]
    for method, stated in {"linear": 26, "cubic": 17}.items():
        filled = interpolate.griddata(np.argwhere(~holes), terrain[~holes], np.argwhere(holes), method)
        assert rms(filled - terrain[holes]) == pytest.approx(stated, abs=1)


def test_a_model_in_c():
    done = follow("c")
    assert_as_stated(done, rel=0.01)
    panel = done.names["panel"]
    slope = (panel(900, 56)["volts"] - panel(900, 54)["volts"]) / 2
    for lines in (done.stated, done.printed):
        assert numbers(lines[-1])[:3] == pytest.approx([*panel(900, 55).values(), slope], rel=1e-3, abs=1e-3)
    rows = np.random.default_rng(0).uniform((50, -20), (1200, 80), (50, 2))
    assert rms(done.names["model"](rows)[:, 0] - [panel(*row)["volts"] for row in rows]) < 0.01
