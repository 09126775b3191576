"""Seeded data sets of the kinds that users really have, each with the queries that its user would ask."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], Array]
QUERIES = 1000


class Case(NamedTuple):
    """Rows, queries, and the truth there. Unless `is_like_rows`, the queries test the error bars alone."""

    x: Any
    y: Array
    queries: Any
    truth: Array
    options: dict[str, Any] = {}  # noqa: RUF012
    is_like_rows: bool = True


def function(rng: np.random.Generator, dim: int) -> Function:
    """One of several families, with random weights, of spread one and mean five on the unit cube."""
    weights, centre = rng.uniform(0.2, 1, dim) ** 2, rng.uniform(0.2, 0.8, dim)
    weights, phase = weights / weights.sum(), rng.uniform(0, 6)
    families: list[Function] = [
        lambda x: np.cos(phase + 6 * x @ weights),
        lambda x: np.exp(-8 * (x - centre) ** 2 @ weights),
        lambda x: 1 / (1 + 3 * x @ weights) ** 2,
        lambda x: np.sin(4 * x + 6 * centre) @ weights + x[:, 0] * x[:, -1] / 2,
        lambda x: np.tanh(5 * (x - centre) @ weights) + x[:, 0] ** 2 / 2,
        lambda x: np.sqrt((x - centre) ** 2 @ weights + 0.01),
        lambda x: np.exp(-3 * np.abs(x - centre) @ weights),
    ]
    raw = families[rng.integers(len(families))]
    probe = raw(rng.random((2000, dim)))
    return lambda x: 5 + (raw(x) - probe.mean()) / probe.std()


def _size(rng: np.random.Generator, fewest: int, most: int) -> int:
    """Even in the logarithm of the logarithm, since large fits are slow."""
    return round(np.exp(np.exp(rng.uniform(*np.log(np.log([fewest, most]))))))


def _measured(rng: np.random.Generator, truth: Array) -> Array:
    return truth + rng.choice([0, 0, 0.02, 0.2]) * rng.normal(size=len(truth))


def _among(rng: np.random.Generator, x: Array) -> Array:
    return np.asarray(x.min(axis=0) + np.ptp(x, axis=0) * rng.random((QUERIES, x.shape[1])))


def _on(rng: np.random.Generator, x: Array) -> Case:
    f, queries = function(rng, x.shape[1]), _among(rng, x)
    return Case(x, _measured(rng, f(x)), queries, f(queries))


def clean(rng: np.random.Generator) -> Case:
    return _on(rng, rng.random((_size(rng, 20, 5000), rng.integers(1, 7))))


def few_rows(rng: np.random.Generator) -> Case:
    return _on(rng, rng.random((rng.integers(5, 16), rng.integers(1, 5))))


def small_designs(rng: np.random.Generator) -> Case:
    levels, dim = rng.integers(2, 5), rng.integers(2, 4)
    x = np.stack(np.meshgrid(*[np.linspace(-1, 1, levels)] * (dim + (levels == 2))), axis=-1)
    x = x.reshape(-1, x.shape[-1])
    slopes, curvatures = rng.normal(size=(2, x.shape[1]))

    def f(x: Array) -> Array:
        bend = x**2 @ curvatures * (0.1 if levels == 2 else 1)
        return np.asarray(10 + x @ slopes + bend + 0.3 * x[:, 0] * x[:, 1] + 0.1 * np.sin(2 * x[:, 0]))

    return Case(x, _measured(rng, f(x)), queries := _among(rng, x), f(queries))


def time_steps(rng: np.random.Generator) -> Case:
    runs, steps = rng.integers(5, 40), rng.integers(8, 40)
    times = np.tile(np.linspace(0, 1, steps), runs) if rng.random() < 0.5 else rng.random(runs * steps)
    settings = np.repeat(rng.random((runs, rng.integers(1, 4))), steps, axis=0)
    return _on(rng, np.c_[times, settings + rng.choice([0, 0, 1e-3]) * rng.normal(size=settings.shape)])


def specimens(rng: np.random.Generator) -> Case:
    """Each has an offset of its own, and the queries are of new ones."""
    count, each, f = rng.integers(8, 50), rng.integers(3, 15), function(rng, 3)
    x = np.c_[np.repeat(rng.random((count, 2)), each, axis=0), rng.random(count * each)]
    y = f(x) + np.repeat(rng.normal(0, 0.3, count), each) + rng.normal(0, 0.02, len(x))
    options = {"groups": np.repeat(np.arange(count), each)} if rng.random() < 0.5 else {}
    return Case(x, y, queries := _among(rng, x), f(queries) + rng.normal(0, 0.3, QUERIES), options)


def wild_values(rng: np.random.Generator) -> Case:
    case = _on(rng, rng.random((_size(rng, 30, 2000), rng.integers(1, 5))))
    rows = rng.choice(len(case.y), max(1, round(rng.choice([0, 0.01, 0.04]) * len(case.y))), replace=False)
    case.y[rows] *= rng.choice([10, 0.1, -1, 1000], len(rows))
    return case


def false_cells(rng: np.random.Generator) -> Case:
    """Placeholders, or a row of totals."""
    case = _on(rng, rng.random((_size(rng, 20, 500), rng.integers(2, 5))))
    if rng.random() < 0.3:
        return case._replace(x=np.vstack([case.x, case.x.sum(axis=0)]), y=np.r_[case.y, case.y.sum()])
    rows = rng.choice(len(case.y), 1 + len(case.y) // 15, replace=False)
    (case.y if rng.random() < 0.7 else case.x[:, 0])[rows] = rng.choice([-9999, -999])
    return case


def varying_noise(rng: np.random.Generator) -> Case:
    x = rng.random((_size(rng, 100, 2000), rng.integers(1, 5)))
    f, queries = function(rng, x.shape[1]), _among(rng, x)
    return Case(x, f(x) + 0.01 * np.exp(4 * x[:, -1]) * rng.normal(size=len(x)), queries, f(queries))


def heavy_tails(rng: np.random.Generator) -> Case:
    x = rng.random((_size(rng, 60, 2000), rng.integers(1, 5)))
    f, queries = function(rng, x.shape[1]), _among(rng, x)
    return Case(x, f(x) + 0.1 * rng.standard_t(rng.choice([2, 3]), len(x)), queries, f(queries))


def decades(rng: np.random.Generator) -> Case:
    case, span = _on(rng, rng.random((_size(rng, 30, 500), rng.integers(1, 4)))), rng.integers(3, 10)
    for points in (case.x, case.queries):
        points[:, 0] = 10 ** (span * points[:, 0] - 2)
    return case


def fast_cycles(rng: np.random.Generator) -> Case:
    dim, cycles = rng.integers(1, 5), rng.uniform(8, 30)
    x, slow = rng.random((round(cycles * rng.uniform(8, 20)), dim)), function(rng, dim)

    def f(x: Array) -> Array:
        return np.asarray(slow(x) + np.sin(2 * np.pi * cycles * x[:, 0]))

    return Case(x, _measured(rng, f(x)), queries := _among(rng, x), f(queries))


def outside(rng: np.random.Generator) -> Case:
    case = _on(rng, x := rng.random((_size(rng, 30, 500), dim := rng.integers(1, 5))))
    f, queries = function(rng, dim), case.queries
    beyond = rng.uniform(0.01, 0.09, QUERIES)
    queries[:, 0] = x[:, 0].min() + np.ptp(x[:, 0]) * np.where(rng.random(QUERIES) < 0.5, -beyond, 1 + beyond)
    return Case(x, _measured(rng, f(x)), queries, f(queries), is_like_rows=False)


def gaps(rng: np.random.Generator) -> Case:
    dim = rng.integers(1, 4)
    x, centre, f = rng.random((_size(rng, 60, 1000), dim)), rng.uniform(0.3, 0.7, dim), function(rng, dim)
    radius = 0.5 * 0.2 ** (1 / dim)
    x, queries = (
        x[np.abs(x - centre).max(axis=1) > radius],
        centre + radius * rng.uniform(-1, 1, (QUERIES, dim)),
    )
    queries = np.clip(queries, x.min(axis=0), x.max(axis=0))
    return Case(x, _measured(rng, f(x)), queries, f(queries), is_like_rows=False)


def rare_labels(rng: np.random.Generator) -> Case:
    x, f = rng.random((_size(rng, 60, 400), 2)), function(rng, 2)
    labels = np.array(["a", "b"] * len(x))[: len(x)]
    labels[: rng.integers(1, 7)] = "c"
    slope, queries = rng.normal(0, 2), _among(rng, x)
    y = f(x) + (labels == "b") + (labels == "c") * slope * x[:, 0]
    rows, asked = ({"u": at[:, 0], "v": at[:, 1]} for at in (x, queries))
    truth = f(queries) + slope * queries[:, 0]
    return Case(
        rows | {"kind": labels}, _measured(rng, y), asked | {"kind": np.full(QUERIES, "c")}, truth, {}, False
    )


KINDS = (
    *(clean, few_rows, small_designs, time_steps, specimens, wild_values, false_cells, varying_noise),
    *(heavy_tails, decades, fast_cycles, outside, gaps, rare_labels),
)
