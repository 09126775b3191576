"""Evaluates a model with any library of the array API standard. Queries lie along the last axis."""

import base64
import functools
import math
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# A batch of queries has about this many numbers in each array.
BATCH_NUMBERS = 1 << 20


def decoded(dtype: str, shape: tuple[int, ...], text: str) -> Any:
    return np.frombuffer(base64.b64decode(text), dtype).reshape(shape)


def library_of(x: Any) -> Any:
    if type(x).__module__.startswith("torch"):
        return sys.modules["torch"]
    return x.__array_namespace__() if hasattr(x, "__array_namespace__") else np


def evaluate(model: dict[str, Any], x: Any) -> Any:
    xp, (low, high), dim = library_of(x), model["limits"], len(model["is_whole"])
    if hasattr(xp, "__array_namespace_info__"):
        is_double = xp.__array_namespace_info__().default_dtypes()["real floating"] == xp.float64
        if not is_double and xp.__name__.startswith("jax"):
            raise TypeError('the model needs doubles: call jax.config.update("jax_enable_x64", True) first')
    x = x.double() if hasattr(x, "double") else xp.asarray(x, dtype=xp.float64)
    is_column = dim == 1 and x.ndim < 2
    if not is_column and tuple(x.shape[-1:]) != (dim,):
        raise ValueError(f"x must have a last axis of {dim} inputs, got the shape {tuple(x.shape)}")
    shape, run = tuple(x.shape if is_column else x.shape[:-1]), Evaluation(xp, x)

    rows = xp.reshape(x, (math.prod(shape), dim))
    is_allowed = (rows >= run.array(low)) & (rows <= run.array(high))
    is_allowed = is_allowed & ((rows == xp.floor(rows)) | ~run.array(model["is_whole"]))
    rows, batch = (
        xp.where(is_allowed, rows, run.array(model["start"])),
        max(BATCH_NUMBERS // model["cost"], 1),
    )
    batches = []
    for first in range(0, max(rows.shape[0], 1), batch):
        columns = [rows[first : min(first + batch, rows.shape[0]), axis] for axis in range(dim)]
        batches.append(run.outputs(model["expansion"], columns).T)
    # A factor, so that the derivatives are no numbers either. It takes in x, or PyTorch would find no
    # derivative of a constant model.
    factors = xp.where(xp.all(is_allowed, axis=1), 1 + 0 * rows[:, 0], run.array(math.nan))
    return xp.reshape(run.joined(batches) * factors[:, None], (*shape, *model["shape"]))


class Evaluation:
    """The method of each form takes the inputs' columns, and returns a row for each output."""

    def __init__(self, xp: Any, like: Any) -> None:
        self.xp, self.device = xp, {"device": like.device} if hasattr(like, "double") else {}

    def array(self, numbers: Any) -> Any:
        copy = np.array(numbers)
        return self.xp.asarray(copy.astype(np.int64) if copy.dtype.kind == "i" else copy, **self.device)

    def joined(self, arrays: Sequence[Any], axis: int = 0) -> Any:
        return (getattr(self.xp, "concat", None) or self.xp.concatenate)(arrays, axis=axis)

    def take(self, array: Any, places: Any) -> Any:
        """Along the first axis."""
        if hasattr(array, "index_select"):
            return array[places]
        taken = self.xp.take(array, self.xp.reshape(places, (-1,)), axis=0)
        return self.xp.reshape(taken, (*places.shape, *array.shape[1:]))

    def outputs(self, form: dict[str, Any], x: Sequence[Any]) -> Any:
        return getattr(self, form["form"])(form, x)

    def formulas(self, program: dict[str, Any], **variables: Sequence[Any]) -> list[Any]:
        """Each step has an operation, the places of the earlier steps that it takes, and a detail."""
        xp, steps, values = self.xp, program["steps"], dict[int, Any]()
        operations: dict[str, Callable[..., Any]] = {
            "add": operator.add,
            "subtract": operator.sub,
            "multiply": operator.mul,
            "divide": operator.truediv,
            "below": lambda left, right, then, otherwise: xp.where(left < right, then, otherwise),
            "decay": lambda t: xp.exp(-t),
            # At a kink these have the derivative zero.
            "abs": lambda t: t * xp.sign(t),
            "sqrt": lambda s: xp.sqrt(xp.where(s > 0, s, xp.ones_like(s))) * xp.sign(s),
        }
        last_use = {place: at for at, (_, places, _) in enumerate(steps) for place in places}
        for at, (operation, places, detail) in enumerate(steps):
            arguments = [values[place] for place in places]
            if operation == "constant":
                values[at] = self.array(detail)
            elif operation == "variable":
                values[at] = variables[detail[0]][detail[1]]
            elif operation == "table":
                values[at] = self.taps(detail, arguments[0])[0][..., 0]
            else:
                values[at] = (operations.get(operation) or getattr(xp, operation))(*arguments)
            for place in set(places).difference(program["results"]):
                if last_use[place] == at:
                    del values[place]
        return [values[place] for place in program["results"]]

    def coordinates(self, form: dict[str, Any], x: Sequence[Any]) -> list[Any]:
        return [w + self.xp.zeros_like(x[0]) for w in self.formulas(form["coordinates"], x=x)]

    def taps(self, pieces: dict[str, Any], w: Any) -> tuple[Any, Any]:
        """The functions that are not zero at `w`, along a last axis; and the first one's number."""
        breaks = self.array(pieces["breaks"])
        piece = self.xp.searchsorted(self.array(pieces["breaks"][1:-1]), w, side="right")
        low, high = self.take(breaks, piece), self.take(breaks, piece + 1)
        s, kind = 2 * (w - low) / (high - low) - 1, self.take(self.array(pieces["kinds"]), piece)
        powers = [self.take(self.array(power), kind) for power in pieces["powers"].swapaxes(0, 1)]
        if pieces["shapes"]:
            shapes = self.taps(pieces["shapes"], s)[0]
            values = sum(shapes[..., term, None] * power for term, power in enumerate(powers))
        else:
            values = functools.reduce(lambda total, power: total * s[..., None] + power, reversed(powers))
        return values, self.take(self.array(pieces["firsts"]), piece)

    def kernel(self, form: dict[str, Any], w: Sequence[Any], centres: Sequence[Any], like: Any) -> Any:
        return self.formulas(form["kernel"], w=w, c=centres)[0] + self.xp.zeros_like(like)

    def combination(self, form: dict[str, Any], x: Sequence[Any]) -> Any:
        total = self.array(form["offsets"])[:, None] + self.xp.zeros_like(x[0])
        for part in form["parts"]:
            # An output that the part does not serve takes its first one, times zero.
            sources, factors = np.zeros(len(form["offsets"]), np.int64), np.zeros(len(form["offsets"]))
            sources[part["targets"]], factors[part["targets"]] = range(len(part["targets"])), part["factors"]
            inner = self.take(self.outputs(part["inner"], x), self.array(sources))
            total = total + self.array(factors)[:, None] * inner
        return total

    def mapped(self, form: dict[str, Any], x: Sequence[Any]) -> Any:
        return self.formulas(form["formula"], y=[self.outputs(form["inner"], x)])[0]

    def kernel_sum(self, form: dict[str, Any], x: Sequence[Any]) -> Any:
        weights, centres = self.array(form["weights"]), [self.array(c)[:, None] for c in form["centres"]]
        return weights @ self.kernel(form, self.coordinates(form, x), centres, weights[0, :, None] * x[0])

    def product_sum(self, form: dict[str, Any], x: Sequence[Any]) -> Any:
        xp, pairs = self.xp, zip(form["bases"], self.coordinates(form, x), strict=True)
        taps = self.joined([xp.ones_like(x[0])[None, :], *(self.taps(basis, w)[0].T for basis, w in pairs)])
        products = factors = self.take(taps, self.array(form["taps"]))
        for _ in range(form["depth"] - 1):
            products = factors * self.take(products, self.array(form["parents"]))
        columns = self.array(form["columns"][:, None] + np.arange(form["weights"].shape[2]))
        terms = self.take(products, self.array(form["rows"]))[:, None, :] * self.take(products, columns)
        weights = form["weights"].reshape(len(form["weights"]), -1)
        return self.array(weights) @ xp.reshape(terms, (weights.shape[1], x[0].shape[0]))

    def window_sum(self, form: dict[str, Any], x: Sequence[Any]) -> Any:
        xp, bases, weights, count = self.xp, form["bases"], self.array(form["weights"].T), x[0].shape[0]
        taps = [self.taps(basis, w) for basis, w in zip(bases, self.coordinates(form, x), strict=True)]
        total, start = xp.zeros_like(weights[0, :, None] * x[0]), 0
        for block in form["blocks"]:
            products, places = xp.ones_like(x[0])[:, None], self.array([[0]])
            for basis in block:
                (values, first), size = taps[basis], products.shape[1] * taps[basis][0].shape[1]
                functions = first[:, None] + self.array(np.arange(values.shape[1]))
                products = xp.reshape(products[:, :, None] * values[:, None, :], (count, size))
                places = places[:, :, None] * bases[basis]["count"] + functions[:, None, :]
                places = xp.reshape(places, (count, size))
            total = total + xp.sum(products[:, :, None] * self.take(weights, start + places), axis=1).T
            start += math.prod(bases[basis]["count"] for basis in block)
        return total

    def local_sum(self, form: dict[str, Any], x: Sequence[Any]) -> Any:
        """With S = (1 − g)² for the way gone g, it solves with S K S + nugget × g⁴, which stays finite."""
        xp, w = self.xp, self.coordinates(form, x)
        near, gone = self.stencil(form, xp.stack(w, axis=1) @ self.array(form["metric"].T))
        centres, shares = [self.take(self.array(c), near) for c in form["centres"]], (1 - gone) ** 2
        outer = shares[:, :, None] * shares[:, None, :]
        matrix = outer * self.kernel(
            form, [c[:, :, None] for c in centres], [c[:, None, :] for c in centres], outer
        )
        diagonal = shares**2 * self.take(self.array(form["noise"]), near) + form["nugget"] * gone**4
        matrix = matrix + diagonal[:, :, None] * self.array(np.eye(near.shape[1]))
        row = shares * self.kernel(form, [along[:, None] for along in w], centres, shares)
        weights = shares[:, :, None] * xp.linalg.solve(matrix, row[:, :, None])
        return xp.sum(weights * self.take(self.array(form["weights"].T), near), axis=1).T

    def stencil(self, form: dict[str, Any], place: Any) -> tuple[Any, Any]:
        """For each query its centres, and the way that each has gone. A repeated one has gone all the way."""
        xp, places, core, ranks, ways = self.xp, self.array(form["places"]), form["core"], [], []
        squares: Any = sum((place[:, axis, None] - places[:, axis]) ** 2 for axis in range(places.shape[1]))
        for size, count in form["scales"]:
            nearest = xp.argsort(squares[:, :size])[:, : min(count + 1, size)]
            distances = xp.sqrt(
                xp.sum((self.take(places, nearest) - place[:, None, :]) ** 2, axis=2) + 1e-300
            )
            gone = xp.zeros_like(distances)
            if count < size and core < 1:
                ratios = distances / distances[:, -1:]
                gone = xp.where(ratios > core, (ratios - core) / (1 - core), gone)
            ranks.append(nearest[:, :count])
            ways.append(gone[:, :count])
        near, gone = self.joined(ranks, axis=1), self.joined(ways, axis=1)
        is_earlier = self.array(np.tri(near.shape[1], k=-1, dtype=bool))
        is_better = (gone[:, None, :] < gone[:, :, None]) | (
            (gone[:, None, :] == gone[:, :, None]) & is_earlier
        )
        is_repeated = xp.any((near[:, :, None] == near[:, None, :]) & is_better, axis=2)
        return near, xp.where(is_repeated, xp.ones_like(gone), gone)
