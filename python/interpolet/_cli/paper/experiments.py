"""The experiments of Harbrecht and Rosi. Each yields the rows of its table."""

import csv
import functools
import math
import time
from collections.abc import Iterator
from importlib import resources

import numpy as np

from ..._base.checks import Array
from ..._compress.build import compress
from ..._compress.combination import combination_technique
from ..._compress.matrix import Compression
from ..._grids.grids import SparseGrid
from ..._kernels.kernels import Matern
from ..._surrogate.model import Surrogate

Row = dict[str, float]

KERNEL = Matern(11 / 16)
INTERIOR = (0.2, 0.8)


def published_conditions() -> list[Row]:
    """The paper's table, as printed."""
    text = resources.files(__package__).joinpath("condition_numbers.csv").read_text()
    return [{name: float(value) for name, value in row.items()} for row in csv.DictReader(text.splitlines())]


def conditions(top: int) -> Iterator[Row]:
    whole = Compression(first_band=math.inf, second_band=math.inf, threshold=0)
    for row in published_conditions():
        order, level = int(row["order"]), int(row["level"])
        if level <= top:
            computed = compress(Matern(row["nu"]), level, order=order, compression=whole).condition_number()
            yield {
                "order": order,
                "level": level,
                "nu": row["nu"],
                "published": row["condition"],
                "computed": computed,
            }


def assembly(top: int) -> Iterator[Row]:
    for level in range(1, top + 1):
        work = functools.partial(compress, KERNEL, level, order=4, compression=Compression())
        matrix, start = work(), time.perf_counter()
        work()
        yield {
            "level": level,
            "points": matrix.shape[0],
            "seconds": time.perf_counter() - start,
            "nonzeros": matrix.nnz,
        }


def errors(dim: int, top: int) -> Iterator[Row]:
    """The errors for f ≡ 1, which need only functions of one variable.

    With q_j the step from one level's interpolant to the next, and the last q the rest up to one, the
    error on level J is the sum of ⊗ q_(jᵢ) over the level vectors with Σ jᵢ > J.
    """
    ones = [
        compress(KERNEL, j, order=4, compression=Compression()).interpolant(np.ones(2**j + 1 if j else 1))
        for j in range(top + 1)
    ]
    for level in range(top + 1):
        row: Row = {"n": dim, "level": level, "points": SparseGrid([(0, 1)] * dim, level).size}
        for suffix, (low, high) in (("", (0.0, 1.0)), ("_interior", INTERIOR)):
            # Gauss points in each cell of the next level, so that the peaks next to the ends show.
            edges = np.unique(np.clip(np.linspace(0, 1, 2 ** (level + 1) + 1), low, high))
            nodes, weights = np.polynomial.legendre.leggauss(4)
            widths = np.diff(edges)[:, None]
            x = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
            steps = np.diff(
                [np.zeros_like(x), *(one(x) for one in ones[: level + 1]), np.ones_like(x)], axis=0
            )
            row["l2" + suffix] = _l2(steps * (widths * weights / 2).ravel() @ steps.T, dim)
            row["max" + suffix] = _largest(steps, dim)
        yield row


def _adding(size: int) -> Array:
    """A[s, j, t] is one if the level sum s and the level j give t, where sums stop at the last."""
    index = np.arange(size)
    return np.asarray(np.minimum(index[:, None] + index, size - 1)[..., None] == index, float)


def _l2(gram: Array, dim: int) -> float:
    adding, sums = _adding(len(gram)), gram
    for _ in range(dim - 1):
        sums = np.einsum("ab,ij,ais,bjt->st", sums, gram, adding, adding, optimize=True)
    return math.sqrt(sums[-1, -1])


def _largest(steps: Array, dim: int) -> float:
    """The largest error found by moving one coordinate at a time, from several starts."""
    adding, best, rng = _adding(len(steps)), 0.0, np.random.default_rng(0)
    for place in [np.zeros(dim, int), *rng.integers(steps.shape[1], size=(8, dim))]:
        for axis in list(range(dim)) * 3:
            sums = np.eye(len(steps))[0]
            for other in np.delete(place, axis):
                sums = np.einsum("a,i,ais->s", sums, steps[:, other], adding)
            along = np.abs(sums @ adding[..., -1] @ steps)
            place[axis], best = np.argmax(along), max(best, float(along.max()))
    return best


def fit_times(dim: int, most: int) -> Iterator[Row]:
    """`Surrogate` up to `most` points, and the paper's own way up to a hundredth of that."""
    for level in range(1, 19):
        if (size := SparseGrid([(0, 1)] * dim, level).size) > most:
            return
        start = time.perf_counter()
        Surrogate(SparseGrid([(0, 1)] * dim, level), np.ones(size), kernel=KERNEL)
        middle, combined = time.perf_counter(), math.nan
        if size <= most // 100:
            combination_technique(
                SparseGrid([(0, 1)] * dim, level),
                np.ones(size),
                kernel=KERNEL,
                order=4,
                compression=Compression(),
            )
            combined = time.perf_counter() - middle
        yield {
            "n": dim,
            "level": level,
            "points": size,
            "surrogate_seconds": middle - start,
            "combination_seconds": combined,
        }
