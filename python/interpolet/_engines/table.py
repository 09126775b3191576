"""The engine for tables. Holes are filled and noise is averaged out first, and the rest is interpolation."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import checks
from .._base.checks import Array
from .._grids.free import TableSet
from .._grids.points import Arrays
from .._kernels.carrier import Checks, Knowledge, Learnt, fingerprint
from .._kernels.kernels import AnyKernel, Matern, to_json
from .._learning import holes
from .._learning.measuring import rms
from .._learning.outputs import is_constant
from .._learning.smoothing import smoothed
from .._learning.splines import Line, choose_line, some_lines
from .interface import Engine, Moments
from .points import box_points, sobol_points
from .scattered import DENSE_LIMIT
from .tensors import KernelTensor, SplineTensor

# Smoothing takes the eigenvectors along each axis, which must have at most this many nodes.
_LONGEST_SMOOTHED = 3000
# The most cells that serve as checks, and the points at which error bars are averaged over the box.
_CHECKS, _BOX_POINTS = 2000, 4096
# A miss may be small by accident, so misses are averaged over this many nodes along each axis.
_AVERAGED = 3
# Between two nodes alone, the middle is taken to be missed by this share of their difference.
_UNSEEN_CURVATURE = 0.25
# What solving and summing a spline rounds away, over the output's spread.
_ROUNDING = 1e-15
# A spline of degree 2ν is the Matérn interpolant's limit for long length scales. This stands for that.
_LONG = 100.0


def suits(points: TableSet, values: Array, given: Sequence[AnyKernel], known: Knowledge) -> bool:
    """Whether to use the product structure. Otherwise the cells are scattered points like any."""
    is_exact = known.stated is not None and not known.stated.any()
    if known.recipe_of or given:
        return not known.recipe_of and is_exact and not np.isnan(values).any()
    is_even = known.stated is None or known.stated.ndim < 2 or len(known.stated) == 1
    return is_exact or (is_even and points.size > DENSE_LIMIT and max(points.shape) <= _LONGEST_SMOOTHED)


class TableEngine(Engine, Moments):
    """It works on ascending axes, and on outputs that are shifted and scaled to be of size one."""

    def __init__(
        self,
        points: TableSet,
        values: Array,
        given: Sequence[AnyKernel],
        known: Knowledge,
        tol: float,
        tick: Callable[[], None],
    ) -> None:
        self._points, self._values = points, checks.read_only(values.copy())
        self._order = tuple(slice(None, None, -1 if own[0] > own[-1] else 1) for own in points.nodes)
        self._nodes = [
            item.unit(own[order])
            for item, own, order in zip(points.box.inputs, points.nodes, self._order, strict=True)
        ]
        low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        self._varying = np.array([not is_constant(own[~np.isnan(own)]) for own in values.T])
        self._centres: Array = np.zeros(len(low)) if given else low / 2 + high / 2
        self._spreads: Array = np.maximum(
            np.maximum(high - self._centres, self._centres - low), np.finfo(float).tiny
        )

        table = self._as_table((values - self._centres) / self._spreads)
        mark = fingerprint(*points.defining_arrays(), values)
        if mark != known.fingerprint:
            known = self._learn(table, known, mark, tick)
        self._table, self._cleaned = known.arrays.get("cells", table).reshape(table.shape), known.arrays
        self._lines = [
            Line(own, *choice) for own, choice in zip(self._nodes, known.settings["lines"], strict=True)
        ]
        self._spline = SplineTensor(self._lines, self._table)
        self._kernel = KernelTensor(given, self._nodes, self._table, tol) if given else None
        self._tensor = self._kernel or self._spline
        own = (Matern(max(line.degree, 1) / 2, _LONG) for line in self._lines)
        self.kernels = Learnt(given or own, known, bool(given))

    def _as_table(self, rows: NDArray[Any]) -> NDArray[Any]:
        return rows.reshape(*self._points.shape, -1)[self._order]

    def _learn(self, table: Array, known: Knowledge, mark: int, tick: Callable[[], None]) -> Knowledge:
        arrays = self._clean(table, known.stated, tick)
        cells = arrays.get("cells", table)
        lines = [choose_line(own, _lines_along(cells, axis)) for axis, own in enumerate(self._nodes)]
        settings = {"lines": [[line.degree, line.bend] for line in lines]}
        return dataclasses.replace(known, fingerprint=mark, settings=settings, arrays=arrays)

    def _clean(self, table: Array, stated: Array | None, tick: Callable[[], None]) -> dict[str, Array]:
        """Unless the table is exact and whole: its `cells` without holes or noise, and their `errors`."""
        gaps, outputs = np.isnan(table), table.shape[-1]
        noises = None if stated is None else np.broadcast_to(stated, (1, outputs))[0] / self._spreads
        if not gaps.any() and noises is not None and not noises.any():
            return {}
        cells, errors, patterns = table.copy(), np.zeros(table.shape), dict[bytes, list[int]]()
        for output in np.flatnonzero(gaps.reshape(-1, outputs).any(axis=0)).tolist():
            patterns.setdefault(np.packbits(gaps[..., output]).tobytes(), []).append(output)
        for alike in patterns.values():
            tick()
            cells[..., alike], errors[..., alike] = holes.filled(
                self._nodes, table[..., alike], gaps[..., alike[0]]
            )

        left_out, noise = np.full(table.shape, np.nan), np.zeros(outputs)
        for output in np.flatnonzero(self._varying & (noises is None or noises > 0)).tolist():
            own = None if noises is None else float(noises[output])
            if found := smoothed(self._nodes, cells[..., output], gaps[..., output], own, tick):
                # The trial of the holes was missed by its noise too.
                of_holes = np.sqrt(np.maximum(errors[..., output] ** 2 - 2 * found.noise**2, 0))
                cells[..., output], errors[..., output] = found.values, np.hypot(found.std, of_holes)
                left_out[..., output], noise[output] = found.left_out, found.noise
        return {"cells": cells, "errors": errors} | (
            {"left_out": left_out, "noise": noise} if noise.any() else {}
        )

    def values(self, unit: Array) -> Array:
        values = self._tensor.values(unit)
        values *= self._spreads
        values += self._centres
        return values

    def gradients(self, unit: Array) -> Array:
        return self._spreads[:, None] * self._tensor.gradients(unit)

    def std(self, unit: Array) -> Array:
        if self._kernel is not None:
            return np.outer(self._kernel.power(unit), self.likelihood()[0])
        return self._spreads * self._spline_std(unit)

    def _spline_std(self, unit: Array) -> Array:
        """Each axis adds its error in the middle of the cell, times a bump that is zero at the nodes."""
        orders, roughness = self._roughness
        sizes = roughness.values(unit).reshape(len(unit), len(orders) + 1, len(self._spreads))
        for axis, (line, order) in enumerate(zip(self._lines, orders, strict=True)):
            if line.degree:
                edges, w = line.coordinate(line.nodes), line.coordinate(unit[:, axis])
                cell = np.clip(np.searchsorted(edges, w) - 1, 0, len(edges) - 2)
                half = np.diff(edges)[cell] / 2
                bump = np.maximum((w - edges[cell]) * (edges[cell + 1] - w), 0) / half**2
                sizes[:, axis] *= (half**order * bump ** min(order / 2, 1))[:, None]
        return np.asarray(np.hypot(np.linalg.norm(sizes, axis=1), _ROUNDING * self._varying))

    @cached_property
    def _roughness(self) -> tuple[list[float], SplineTensor]:
        """Each axis' order q; and between the cells, its factor c and then the cells' own errors."""
        orders = [
            line.order(some_lines(_lines_along(self._table, axis))) for axis, line in enumerate(self._lines)
        ]
        fields = [self._factors(axis, order) for axis, order in enumerate(orders)]
        fields.append(self._cleaned.get("errors", np.zeros(self._table.shape)).reshape(self._table.shape))
        linear = [line._replace(degree=min(line.degree, 1)) for line in self._lines]
        return orders, SplineTensor(linear, np.concatenate(fields, axis=-1))

    def _factors(self, axis: int, order: float) -> Array:
        line, lines = self._lines[axis], np.moveaxis(self._table, axis, 0)
        if len(lines) < 3:
            ends = np.abs(lines[-1] - lines[0]) * _UNSEEN_CURVATURE * 2**order
            return np.moveaxis(np.broadcast_to(ends, lines.shape), 0, axis)
        gaps = np.diff(line.coordinate(line.nodes))
        inner = (line.misses(lines).T / (gaps[:-1] * gaps[1:]) ** (order / 2)).T
        return np.moveaxis(_averaged(np.concatenate([inner[:1], inner, inner[-1:]])), 0, axis)

    def noise(self) -> Array:
        return self._spreads * self._cleaned.get("noise", 0.0)

    def error(self) -> Array:
        return self._error

    @cached_property
    def _error(self) -> Array:
        """A user's kernel is judged against the spline."""
        unit = box_points(self._points.box, _BOX_POINTS)
        apart = self._tensor.values(unit) - self._spline.values(unit)
        return self._spreads * rms(np.hypot(self._spline_std(unit), apart))

    @cached_property
    def checks(self) -> Checks | None:  # type: ignore[override]
        """Along the axis that is missed most, with every other node left out; with noise, each cell alone."""
        predicted, std = self._left_out()
        rows = self._as_table(np.arange(self._points.size))[..., 0]
        usable = np.flatnonzero(~np.isnan(predicted + self._as_table(self._values)).all(axis=-1))
        if not len(usable):
            return None
        cells = np.unravel_index(np.sort(np.random.default_rng(0).permutation(usable)[:_CHECKS]), rows.shape)
        found = (self._centres + self._spreads * predicted[cells], self._spreads * std[cells])
        return Checks(self._points.cells(rows[cells]), self._values[rows[cells]], *found)

    def _left_out(self) -> tuple[Array, Array]:
        shape = self._table.shape
        predicted, std = np.full((2, *shape), np.nan)
        if long := [axis for axis, line in enumerate(self._lines) if len(line.nodes) > 2]:
            axis = max(
                long, key=lambda own: self._lines[own].error(some_lines(_lines_along(self._table, own)))
            )
            lines = np.moveaxis(self._table, axis, 0)
            misses = self._lines[axis].misses(lines)
            np.moveaxis(predicted, axis, 0)[1:-1], np.moveaxis(std, axis, 0)[1:-1] = (
                lines[1:-1] - misses,
                _averaged(misses),
            )
        if "noise" in self._cleaned:
            noisy = self._cleaned["noise"] > 0
            predicted[..., noisy] = self._cleaned["left_out"].reshape(shape)[..., noisy]
            std[..., noisy] = np.hypot(self._cleaned["errors"].reshape(shape), self._cleaned["noise"])[
                ..., noisy
            ]
        return predicted, std

    def likelihood(self) -> tuple[Array, Array]:
        return self._likelihood

    @cached_property
    def _likelihood(self) -> tuple[Array, Array]:
        """A spline has no finite amplitude, so its spread stands in; its checks stand for every cell."""
        if self._kernel is not None:
            amplitudes, likelihoods = self._kernel.likelihood()
            return amplitudes * self._spreads, likelihoods - self._points.size * np.log(self._spreads)
        densities = np.zeros(len(self._spreads))
        if (found := self.checks) is not None:
            std = np.maximum(found.std, np.finfo(float).eps * self._spreads)
            each = -0.5 * ((found.values - found.predicted) / std) ** 2 - np.log(math.sqrt(2 * math.pi) * std)
            densities = np.nansum(each, axis=0) / np.maximum(np.isfinite(each).sum(axis=0), 1)
        return np.sqrt(self._explained) * self._spreads, self._points.size * densities

    @property
    def moments(self) -> Moments:
        return self

    def mean(self, tilts: Sequence[float]) -> Array:
        """A table's inputs are never logarithmic, so they have no tilts."""
        return self._centres + self._spreads * self._tensor.mean()

    @cached_property
    def _explained(self) -> Array:
        return self._tensor.explained(range(len(self._nodes)))

    def variance(self) -> Array:
        return self._spreads**2 * self._explained

    def sobol(self) -> tuple[Array, Array]:
        inputs = range(len(self._nodes))
        alone = [self._tensor.explained([axis]) for axis in inputs]
        total = [
            self._explained - self._tensor.explained([i for i in inputs if i != axis]) for axis in inputs
        ]
        return self._shares(np.array(alone)), self._shares(np.array(total))

    def interactions(self) -> Array:
        dim = len(self._nodes)
        alone, parts = (
            [self._tensor.explained([axis]) for axis in range(dim)],
            np.zeros((dim, dim, len(self._spreads))),
        )
        for i, j in itertools.combinations(range(dim), 2):
            parts[i, j] = parts[j, i] = self._tensor.explained([i, j]) - alone[i] - alone[j]
        return self._shares(parts)

    def _shares(self, parts: Array) -> Array:
        """Of the variance, with the outputs moved to the front."""
        variance = np.where(self._varying & (self._explained > 0), self._explained, np.inf)
        return np.asarray(np.clip(parts / variance, 0, 1).T)

    def effect(self, axis: int, unit: Array) -> Array:
        return self._centres + self._spreads * self._tensor.effect(axis, unit)

    def predictor(self) -> dict[str, Any]:
        sizes = {"centres": self._centres, "spreads": self._spreads}
        if self._kernel is not None:
            kernels = [to_json(kernel) for kernel in self.kernels]
            table = {"nodes": self._nodes, "cells": self._table, "amplitudes": self.likelihood()[0]}
            return {"kind": "kernel table", "kernels": kernels, **table, **sizes}
        orders, roughness = self._roughness
        return {
            "kind": "spline",
            "spline": self._spline.stored(),
            "bends": [line.bend for line in self._lines],
            "roughness": roughness.stored(),
            "orders": np.array(orders, float),
            "edges": [line.coordinate(line.nodes) for line in self._lines],
            "rounding": _ROUNDING * self._varying,
            **sizes,
        }

    def convergence(self, output: int) -> tuple[list[int], list[float]]:
        """The spline through every second node, every fourth and so on, measured at the cells."""
        counts, errors = [self._points.size], [float(self.error()[output])]
        unit = sobol_points(len(self._nodes), _BOX_POINTS, seed=1)
        exact, step = self._spline.values(unit)[:, output], 2
        while step < max(self._points.shape) / 2:
            kept = [np.union1d(np.arange(0, count, step), count - 1) for count in self._points.shape]
            lines = [
                Line(line.nodes[own], min(line.degree, len(own) - 1), line.bend)
                for line, own in zip(self._lines, kept, strict=True)
            ]
            misses = (
                SplineTensor(lines, self._table[np.ix_(*kept, np.array([output]))]).values(unit)[:, 0] - exact
            )
            counts.append(math.prod(map(len, kept)))
            errors.append(math.hypot(float(self._spreads[output] * rms(misses)), errors[0]))
            step *= 2
        return counts, errors

    def data(self) -> Array:
        return self._values

    def stored(self) -> Arrays:
        return {"values": self._values}


def _lines_along(table: Array, axis: int) -> Array:
    return np.moveaxis(table, axis, 0).reshape(table.shape[axis], -1)


def _averaged(misses: Array) -> Array:
    """The RMS over the cells nearby. The last axis has the outputs."""
    from scipy.ndimage import correlate1d

    squares = misses**2
    for axis in range(misses.ndim - 1):
        squares = correlate1d(squares, np.full(_AVERAGED, 1 / _AVERAGED), axis, mode="nearest")
    return np.asarray(np.sqrt(squares))
