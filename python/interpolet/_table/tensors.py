"""Functions that are a product of bases along each axis, times a table of coefficients; and their moments."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.machine import require_memory
from .._errors import PrecisionError
from .._expansion.pieces import ACCURACY, Pieces, Tolerance, tabulated
from .._expansion.size import require_size
from .._kernels.cube import given_covariance
from .._kernels.kernels import AnyKernel
from .._posterior.interface import Moments
from .._posterior.transforms import unwarp, warp_derivative
from .cells import Cells
from .smoothing import along_axes
from .splines import AxisSpline

# Gauss points in each cell: exact for the square of a quintic.
_GAUSS_POINTS = 6
# About what an interpolant makes of independent changes to its values, between the nodes.
_LEBESGUE = 3


class Tensor(ABC):
    """Its `coefficients` have an axis for each input, and a last one of outputs."""

    coefficients: Array

    @abstractmethod
    def _basis(self, axis: int, unit: Array) -> Any:
        """One axis' functions, a row for each coordinate."""

    @abstractmethod
    def _quadrature(self, axis: int) -> tuple[Any, Array]:
        """The basis at some points, a row each, and weights with which those integrate over [0, 1]."""

    @cached_property
    def _integrals(self) -> tuple[list[Any], list[Any]]:
        """For each axis the row of ∫ bᵢ, and the matrix of ∫ bᵢ bⱼ."""
        parts = [self._quadrature(axis) for axis in range(self.coefficients.ndim - 1)]
        means = [(basis.T @ w)[None] for basis, w in parts]
        return means, [basis.T @ (basis * w[:, None]) for basis, w in parts]

    def mean(self) -> Array:
        return along_axes(self._integrals[0], self.coefficients).ravel()

    def effect(self, axis: int, unit: Array) -> Array:
        """The mean over the other inputs, a row for each coordinate."""
        means = [_Identity() if at == axis else mean for at, mean in enumerate(self._integrals[0])]
        line = along_axes(means, self.coefficients).reshape(-1, self.coefficients.shape[-1])
        return np.asarray(self._basis(axis, unit) @ line)

    def explained(self, inputs: Sequence[int]) -> Array:
        """The variance of the function's mean over all but these inputs."""
        means, grams = self._integrals
        same = {axis: _Identity() for axis in inputs}
        part = along_axes([same.get(axis, mean) for axis, mean in enumerate(means)], self.coefficients)
        weighted = along_axes(
            [gram if axis in same else _Identity() for axis, gram in enumerate(grams)], part
        )
        squares = (part * weighted).reshape(-1, part.shape[-1]).sum(axis=0)
        return np.asarray(np.maximum(squares - self.mean() ** 2, 0))


class _Identity:
    def __matmul__(self, lines: Array) -> Array:
        return lines


def _gauss(edges: Array) -> tuple[Array, Array]:
    """Points and weights in each cell. A single node stands for the whole interval."""
    if len(edges) == 1:
        return edges, np.ones(1)
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


class SplineTensor(Tensor):
    """The spline through `table`."""

    def __init__(self, lines: Sequence[AxisSpline], table: Array) -> None:
        self._lines, self._bases = lines, [(0, np.array([0.0, 1.0]))] * len(lines)
        # A limit goes by the values, so it comes before the other axes turn them into coefficients.
        for axis in sorted(range(len(lines)), key=lambda axis: not lines[axis].is_limited):
            if lines[axis].degree:
                spline = lines[axis].through(np.moveaxis(table, axis, 0))
                table, self._bases[axis] = np.moveaxis(spline.c, 0, axis), (int(spline.k), spline.t)
        self.coefficients = np.ascontiguousarray(table)
        # As the extension takes it.
        self.parts = self._bases, self.coefficients

    def stored(self) -> dict[str, Any]:
        bases = [{"degree": degree, "knots": knots} for degree, knots in self._bases]
        return {"bases": bases, "coefficients": self.coefficients}

    def _basis(self, axis: int, unit: Array) -> Any:
        from scipy.interpolate import BSpline

        degree, knots = self._bases[axis]
        return BSpline.design_matrix(self._lines[axis].coordinate(unit), knots, degree, extrapolate=True)

    def _quadrature(self, axis: int) -> tuple[Any, Array]:
        line = self._lines[axis]
        # A warping makes the density exp(a w), so its cells are cut until that is nearly a polynomial.
        extra = np.linspace(0, 1, math.ceil(abs(line.warping)) + 1)
        w, weights = _gauss(np.union1d(line.coordinate(line.nodes), extra))
        weights = weights / warp_derivative(unwarp(w, [line.warping]), [line.warping])
        return self._basis(axis, unwarp(w, [line.warping])), weights / weights.sum()


class _KernelAxis:
    """The cardinal functions K⁻¹ k(x) of one input's kernel."""

    def __init__(self, kernel: AnyKernel, nodes: Array) -> None:
        from scipy import linalg

        require_memory(24 * len(nodes) ** 2, f"a kernel on an axis of {len(nodes):,} nodes")
        self.nodes, self._covariance = np.ascontiguousarray(nodes), given_covariance([kernel])
        try:
            self._factor = linalg.cho_factor(self.rows(nodes), check_finite=False)
        except linalg.LinAlgError:
            raise PrecisionError(
                f"the kernel matrix on {len(nodes):,} nodes is singular in doubles; "
                "use a smaller nu or length scale, or no kernel"
            ) from None
        self.logdet = 2 * float(np.log(self._factor[0].diagonal()).sum())

    def rows(self, unit: Array) -> Array:
        return self._covariance.rows(np.ascontiguousarray(unit), self.nodes).reshape(-1, len(self.nodes))

    def variances(self, unit: Array) -> Array:
        return self._covariance.variances(np.ascontiguousarray(unit))

    def __matmul__(self, lines: Array) -> Array:
        """K⁻¹ `lines`."""
        from scipy import linalg

        return np.asarray(linalg.cho_solve(self._factor, lines, check_finite=False))

    def weights(self, unit: Array) -> Array:
        return (self @ self.rows(unit).T).T


class KernelTensor(Tensor):
    """The interpolant of `table` with a product of the user's kernels. Each axis is solved on its own."""

    def __init__(
        self, kernels: Sequence[AnyKernel], nodes: Sequence[Array], table: Array, tol: float
    ) -> None:
        self._axes = [_KernelAxis(kernel, along) for kernel, along in zip(kernels, nodes, strict=True)]
        self.coefficients = np.ascontiguousarray(table)
        if not (rounding := self._rounding()) <= tol:
            raise PrecisionError(
                f"rounding moves this table's interpolant by about {rounding:.0e} of the largest value, "
                f"above tol = {tol:g}; use a larger tol, a smaller nu or length scale, or no kernel"
            )

    def _rounding(self) -> float:
        """A solve is exact for a matrix that is off by ε k, as if each value were off by ε k ‖K⁻¹ y‖."""
        total, sizes = 0.0, np.abs(self.coefficients).reshape(-1, self.coefficients.shape[-1]).max(axis=0)
        for place, axis in enumerate(self._axes):
            lines = np.moveaxis(self.coefficients / np.where(sizes > 0, sizes, 1), place, 0).reshape(
                len(axis.nodes), -1
            )
            total += np.linalg.norm(axis @ lines, axis=0).max() * axis.variances(axis.nodes).max()
        return float(_LEBESGUE * np.finfo(float).eps * total)

    @cached_property
    def likelihood(self) -> tuple[Array, Array]:
        """σ = √(yᵀK⁻¹y / N) of each output, and the log-likelihood there."""
        y, size = self.coefficients, self.coefficients[..., 0].size
        squares = np.maximum((y * along_axes(self._axes, y)).reshape(size, -1).mean(axis=0), 1e-300)
        logdet = sum(axis.logdet * size / len(axis.nodes) for axis in self._axes)
        return np.sqrt(squares), -0.5 * (size * (1 + np.log(2 * math.pi * squares)) + logdet)

    def tabulated(self, limits: Array) -> list[Pieces]:
        """The cardinal functions of each axis, between its `limits`."""
        require_size(self.coefficients.size + max(len(axis.nodes) for axis in self._axes) ** 2)
        tolerance = Tolerance(ACCURACY, ACCURACY)
        return [
            # An anchored kernel has a kink at the centre.
            tabulated(axis.weights, np.unique([*axis.nodes, *ends, 0, 0.5, 1]), tolerance).narrowed(tolerance)
            for axis, ends in zip(self._axes, limits, strict=True)
        ]

    def _basis(self, axis: int, unit: Array) -> Array:
        return self._axes[axis].weights(unit)

    def _quadrature(self, axis: int) -> tuple[Any, Array]:
        points, weights = _gauss(self._axes[axis].nodes)
        return self._axes[axis].weights(points), weights


class TensorMoments(Moments):
    """Those of a `tensor` through standardised `cells`."""

    def __init__(self, tensor: Tensor, cells: Cells) -> None:
        self._tensor, self._cells, self._inputs = tensor, cells, range(len(cells.nodes))

    def mean(self, tilts: Sequence[float]) -> Array:
        """A table's inputs are never logarithmic, so they have no tilts."""
        return self._cells.centres + self._cells.spreads * self._tensor.mean()

    @cached_property
    def _variance(self) -> Array:
        return self._tensor.explained(self._inputs)

    def variance(self) -> Array:
        return self._cells.spreads**2 * self._variance

    def sobol(self) -> tuple[Array, Array]:
        alone = [self._tensor.explained([axis]) for axis in self._inputs]
        others = [self._tensor.explained([i for i in self._inputs if i != axis]) for axis in self._inputs]
        return self._shares(np.array(alone)), self._shares(self._variance - np.array(others))

    def interactions(self) -> Array:
        alone = [self._tensor.explained([axis]) for axis in self._inputs]
        parts = np.zeros((len(alone), len(alone), len(self._variance)))
        for i, j in itertools.combinations(self._inputs, 2):
            parts[i, j] = parts[j, i] = self._tensor.explained([i, j]) - alone[i] - alone[j]
        return self._shares(parts)

    def _shares(self, parts: Array) -> Array:
        """Of the variance, with the outputs moved to the front."""
        variance = np.where(self._cells.varying & (self._variance > 0), self._variance, np.inf)
        return np.asarray(np.clip(parts / variance, 0, 1).T)

    def effect(self, axis: int, unit: Array) -> Array:
        return self._cells.centres + self._cells.spreads * self._tensor.effect(axis, unit)
