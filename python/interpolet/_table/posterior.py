"""A table's spline, or its interpolant with the user's kernels, as a posterior."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._base.checks import Array
from .._expansion.forms import Expansion, summed
from .._expansion.place import Place, warped
from .._expansion.sums import of_spline, of_tensor
from .._kernels.kernels import AnyKernel, Matern, form_of, to_json
from .._posterior.calibration import Checks, cross_validated_likelihood
from .._posterior.interface import Moments, Posterior
from .._posterior.observations import rms
from .._posterior.points import box_points
from .cells import Cells
from .hyperparameters import TableHyperparameters
from .splines import AxisSpline, some_lines
from .tensors import KernelTensor, SplineTensor, TensorMoments

# The most cells that serve as checks.
_MOST_CHECKS = 2000
# The points at which error bars are averaged over the box.
_BOX_POINTS = 4096
# A residual may be small by accident, so residuals are averaged over this many nodes along each axis.
_AVERAGED = 3
# Between two nodes alone, the error in the middle is taken to be this share of their difference.
_UNSEEN_CURVATURE = 0.25
# What solving and summing a spline rounds away, over the output's spread.
_ROUNDING = 1e-15
# A spline of degree 2ν is the Matérn interpolant's limit for long length scales. This stands for that.
_LONG = 100.0


class SplineTable(Posterior):
    """Its error bars come from leaving out nodes: see `splines`."""

    def __init__(self, cells: Cells, hyper: TableHyperparameters) -> None:
        self._cells, self.hyperparameters, self.outputs = cells, hyper, len(cells.spreads)
        axes = zip(
            cells.nodes,
            hyper.degrees,
            hyper.warpings,
            hyper.breaks,
            hyper.bridged,
            hyper.limited,
            strict=True,
        )
        self._axes = [
            AxisSpline(nodes, min(max(degree, 1), len(nodes) - 1), *shape) for nodes, degree, *shape in axes
        ]
        if any(
            axis.breaks and (axis.breaks[-1] > len(axis.nodes) - 2 or not len(axis.tested))
            for axis in self._axes
        ):
            raise ValueError("its breaks do not match its nodes")
        self._has_local_bars = hyper.local_bars
        self._spline = SplineTensor(self._axes, cells.table)
        self.kernels = tuple(Matern(max(axis.degree, 1) / 2, _LONG) for axis in self._axes)

    @cached_property
    def core_of_mean(self) -> _core.Posterior:
        points = [AxisSpline(np.zeros(1), 0, 0.0)] * len(self._axes)
        nothing = np.zeros((1,) * len(points) + ((len(points) + 1) * self.outputs,))
        return self._with_roughness([0.0] * len(points), SplineTensor(points, nothing))

    @cached_property
    def core(self) -> _core.Posterior:
        return self._with_roughness(*self._roughness)

    def _with_roughness(self, orders: list[float], roughness: SplineTensor) -> _core.Posterior:
        axes = [(axis.coordinate(axis.nodes), order) for axis, order in zip(self._axes, orders, strict=True)]
        spline = _core.spline_posterior(
            self._spline.parts, roughness.parts, axes, _ROUNDING * self._cells.varying
        )
        warpings = [axis.warping for axis in self._axes]
        return spline.warped(warpings).rescaled(self._cells.centres, self._cells.spreads)

    @cached_property
    def _roughness(self) -> tuple[list[float], SplineTensor]:
        """Each axis' order q; and between the cells, its factor c and then the cells' own errors."""
        orders = [axis.order(some_lines(self._cells.lines_along(at))) for at, axis in enumerate(self._axes)]
        factors = [self._factors(at, order) for at, order in enumerate(orders)]
        if not self._has_local_bars and (holes := np.isnan(self._cells.as_table(self._cells.observed))).any():
            errors = self._cells.errors * holes
            factors = [
                np.hypot(factors[at], _spilt(self._axes[at], order, errors, at))
                for at, order in enumerate(orders)
            ]
        scatter = [axis.scatter(np.moveaxis(self._cells.table, at, 0)) for at, axis in enumerate(self._axes)]
        fields = [*factors, np.hypot(self._cells.errors, np.max(scatter, axis=0))]
        linear = [axis._replace(degree=min(axis.degree, 1)) for axis in self._axes]
        return orders, SplineTensor(linear, np.concatenate(fields, axis=-1))

    def _factors(self, at: int, order: float) -> Array:
        axis, lines = self._axes[at], np.moveaxis(self._cells.table, at, 0)
        if len(lines) < 3:
            ends = np.abs(lines[-1] - lines[0]) * _UNSEEN_CURVATURE * 2**order
            return np.moveaxis(np.broadcast_to(ends, lines.shape), 0, at)
        gaps = np.diff(axis.coordinate(axis.nodes))
        tested, places = axis.tested, np.arange(len(lines))
        scales = (
            (gaps[tested - 1] * gaps[tested]) ** (order / 2)
            if self._has_local_bars
            else axis.residual_scales(order)
        )
        factors = (axis.residuals(lines).T / scales).T
        nearest = np.interp(places, tested, places[: len(tested)]).round().astype(int)
        return np.moveaxis(_averaged(factors[nearest]), 0, at)

    def values(self) -> Array:
        return self._cells.observed

    def noise(self) -> Array:
        return self._cells.spreads * self._cells.noise

    def amplitude(self) -> Array:
        """A spline has no finite one, so its standard deviation stands in."""
        return np.sqrt(self._spline.explained(range(len(self._axes)))) * self._cells.spreads

    def log_likelihood(self) -> Array:
        if (checks := self.checks()) is None:
            return np.zeros(self.outputs)
        std = np.maximum(checks.std, np.finfo(float).eps * self._cells.spreads)
        return cross_validated_likelihood(checks.values - checks.predicted, std, self._cells.points.size)

    def error_estimate(self) -> Array:
        return rms(self.std(box_points(self._cells.points.box, _BOX_POINTS)))

    def checks(self) -> Checks | None:
        """Along the axis with the largest error, every other node left out; with noise, each cell alone."""
        cells, (predicted, std) = self._cells, self._left_out()
        rows = cells.as_table(np.arange(cells.points.size))[..., 0]
        usable = np.flatnonzero(~np.isnan(predicted + cells.as_table(cells.observed)).all(axis=-1))
        if not len(usable):
            return None
        at = np.unravel_index(
            np.sort(np.random.default_rng(0).permutation(usable)[:_MOST_CHECKS]), rows.shape
        )
        points, observed = cells.points.cells(rows[at]), cells.observed[rows[at]]
        return Checks(
            points, observed, cells.centres + cells.spreads * predicted[at], cells.spreads * std[at]
        )

    def _left_out(self) -> tuple[Array, Array]:
        cells = self._cells
        predicted, std = np.full((2, *cells.table.shape), np.nan)
        if long := [at for at, axis in enumerate(self._axes) if len(axis.nodes) > 2]:
            worst = max(long, key=lambda at: self._axes[at].error(some_lines(cells.lines_along(at))))
            lines = np.moveaxis(cells.table, worst, 0)
            residuals, tested = self._axes[worst].residuals(lines), self._axes[worst].tested
            np.moveaxis(predicted, worst, 0)[tested] = lines[tested] - residuals
            np.moveaxis(std, worst, 0)[tested] = _averaged(residuals)
        is_noisy = cells.noise > 0
        predicted[..., is_noisy] = cells.left_out[..., is_noisy]
        std[..., is_noisy] = np.hypot(cells.errors[..., is_noisy], cells.noise[is_noisy])
        return predicted, std

    def moments(self) -> Moments:
        return TensorMoments(self._spline, self._cells)

    def expansion(self, place: Place) -> Expansion:
        coordinates = [warped(u, axis.warping) for u, axis in zip(place.unit, self._axes, strict=True)]
        return summed(self._cells.centres, [of_spline(coordinates, *self._spline.parts)], self._cells.spreads)

    def stored(self) -> dict[str, Any]:
        orders, roughness = self._roughness
        return {
            "kind": "spline",
            "spline": self._spline.stored(),
            "bends": [axis.warping for axis in self._axes],
            "roughness": roughness.stored(),
            "orders": np.array(orders, float),
            "edges": [axis.coordinate(axis.nodes) for axis in self._axes],
            "rounding": _ROUNDING * self._cells.varying,
            "centres": self._cells.centres,
            "spreads": self._cells.spreads,
        }


class KernelTable(Posterior):
    """Its error is judged against the spline."""

    def __init__(
        self, cells: Cells, hyper: TableHyperparameters, kernels: Sequence[AnyKernel], tol: float
    ) -> None:
        self._cells, self.hyperparameters, self.outputs = cells, hyper, len(cells.spreads)
        self.kernels, self._spline = tuple(kernels), SplineTable(cells, hyper)
        self._tensor = KernelTensor(kernels, cells.nodes, cells.table, tol)

    @cached_property
    def core(self) -> _core.Posterior:
        sides = [(form.inner, form.weight) for form in map(form_of, self.kernels)]
        axes = list(zip(sides, self._cells.nodes, strict=True))
        table = _core.kronecker_posterior(axes, self._tensor.coefficients, self._tensor.likelihood[0])
        return table.rescaled(self._cells.centres, self._cells.spreads)

    def values(self) -> Array:
        return self._cells.observed

    def amplitude(self) -> Array:
        return self._tensor.likelihood[0] * self._cells.spreads

    def log_likelihood(self) -> Array:
        return np.asarray(self._tensor.likelihood[1] - self._cells.points.size * np.log(self._cells.spreads))

    def error_estimate(self) -> Array:
        unit = box_points(self._cells.points.box, _BOX_POINTS)
        return rms(np.hypot(self._spline.std(unit), self.mean(unit) - self._spline.mean(unit)))

    def checks(self) -> Checks | None:
        return self._spline.checks()

    def moments(self) -> Moments:
        return TensorMoments(self._tensor, self._cells)

    def expansion(self, place: Place) -> Expansion:
        tensor = of_tensor(place.unit, self._tensor.tabulated(place.limits), self._tensor.coefficients)
        return summed(self._cells.centres, [tensor], self._cells.spreads)

    def stored(self) -> dict[str, Any]:
        cells, kernels = self._cells, [to_json(kernel) for kernel in self.kernels]
        sizes = {"centres": cells.centres, "spreads": cells.spreads, "amplitudes": self.amplitude()}
        return {
            "kind": "kernel table",
            "kernels": kernels,
            "nodes": cells.nodes,
            "cells": cells.table,
            **sizes,
        }


def _spilt(axis: AxisSpline, order: float, errors: Array, at: int) -> Array:
    """The factor c that stands for what the spline carries of the cells' `errors` into the cells beyond."""
    if axis.degree < 2:
        return np.zeros(errors.shape)
    lines = np.moveaxis(errors, at, 0)
    middles = np.sqrt(axis.distant_weights().power(2) @ lines.reshape(len(lines), -1) ** 2)
    factors = middles / (np.diff(axis.coordinate(axis.nodes))[:, None] / 2) ** order
    # They fall geometrically from cell to cell.
    at_nodes = np.sqrt(np.r_[factors[:1], factors]) * np.sqrt(np.r_[factors, factors[-1:]])
    return np.moveaxis(np.asarray(at_nodes).reshape(lines.shape), 0, at)


def _averaged(residuals: Array) -> Array:
    """The RMS over the cells nearby. The last axis has the outputs."""
    from scipy.ndimage import correlate1d

    squares = residuals**2
    for axis in range(residuals.ndim - 1):
        squares = correlate1d(squares, np.full(_AVERAGED, 1 / _AVERAGED), axis, mode="nearest")
    return np.asarray(np.sqrt(squares))
