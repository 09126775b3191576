"""`interpolet demo`: the borehole model, from runs to a report."""

import sys
import time

import numpy as np

from .. import _core
from .._base.checks import Array
from .._base.files import replacing
from .._base.machine import get_num_threads
from .._inputs.box import Box, Range
from .._inputs.kinds import Log
from .._study.fit import fit
from .report import page

_BUDGET = 1000
BOUNDS: dict[str, Range] = {
    "well radius": (0.05, 0.15),
    "radius of influence": Log(100, 50_000),
    "upper transmissivity": (63_070, 115_600),
    "upper head": (990, 1110),
    "lower transmissivity": (63.1, 116),
    "lower head": (700, 820),
    "well length": (1120, 1680),
    "conductivity": (9855, 12_045),
}


def borehole(x: Array) -> Array:
    """Water flow through a borehole between two aquifers, in m³ a year (Harper and Gupta, 1983)."""
    radius, influence, upper, upper_head, lower, lower_head, length, conductivity = x.T
    log = np.log(influence / radius)
    resistance = log * (1 + upper / lower) + 2 * length * upper / (radius**2 * conductivity)
    flow: Array = 2 * np.pi * upper * (upper_head - lower_head) / resistance
    return flow


def demo(report: str) -> None:
    start = time.perf_counter()
    model = fit(borehole, BOUNDS, budget=_BUDGET)
    fitted = time.perf_counter()
    model.output_names = ("flow",)
    x = Box(BOUNDS).from_unit(np.random.default_rng(0).random((100_000, len(BOUNDS))))
    exact, before = borehole(x), time.perf_counter()
    errors, elapsed = model(x) - exact, time.perf_counter() - before
    rms, covered = np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors[:5000]) <= 2 * model.std(x[:5000]))
    ranked = sorted(zip(model.sobol().total_order, BOUNDS, strict=True), reverse=True)
    print(f"The borehole model: {len(BOUNDS)} inputs, {len(model.grid)} runs, no option set")
    print(f"  fit        {fitted - start:.2f} s")
    print(
        f"  predict    {1e6 * elapsed / len(x):.2f} microseconds a "
        f"point ({get_num_threads()} threads, {_core.simd()[0]})"
    )
    print(f"  RMS error  {rms:.1e} at {len(x):,} fresh points, {rms / exact.std():.1e} of the spread")
    print(f"  estimated  {model.error_estimate:.1e}; {covered:.0%} of the points lie within 2 std")
    print(f"  matters    {', '.join(f'{name} {share:.0%}' for share, name in ranked[:3])}", flush=True)
    content = page(model, "The borehole model").encode()
    with replacing(report) as file:
        file.write(content)
    print(f"Report: {report}", file=sys.stderr)
