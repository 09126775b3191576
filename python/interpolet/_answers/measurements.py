"""Measured values of the outputs, and how likely they are beside a prediction with an error of its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base import checks, labels
from .._base.checks import Array, Indices
from .._base.frames import Source, frame_of
from .._errors import DataWarning, warn
from .condition_parser import nearest_name

# An output with fewer values than this cannot show a level of noise of its own.
_FEWEST_VALUES = 3
# No inferred level is below this share of the outputs' spread. An exact match has a posterior of that width.
_LEAST_NOISE = 1e-7
# The steps of the iteration for a level.
_LEVEL_STEPS = 4
# This share of a model's squared error is taken to lie outside the patterns that its checks have shown.
_UNSEEN = 1e-3
# A pattern with less than this share of the largest one's square is left to that.
_NEGLIGIBLE = 1e-4


def stored_values(name: str, given: Any) -> Any:
    """Numbers, or a frame of them, as nested lists or a dict of those."""
    if (frame := frame_of(given, is_row=True)) is not None and (
        frame.has_text or frame.source is Source.DICT
    ):
        return {
            key: checks.with_holes(f"{name}[{key!r}]", column).tolist()
            for key, column in frame.columns(name).items()
        }
    if isinstance(given, bool):
        raise TypeError(f"{name} must hold real numbers, got {given!r}")
    return checks.with_holes(name, given).tolist()


def check_noise(stored: Any) -> None:
    for part in stored.values() if isinstance(stored, Mapping) else [stored]:
        if np.any(np.array(part) <= 0):
            raise ValueError(f"noise must be positive, got {np.nanmin(part)}")


def check_measured(stored: Any) -> None:
    if all(np.isnan(part).all() for part in (stored.values() if isinstance(stored, Mapping) else [stored])):
        raise ValueError("measured has no value")


def _by_column(
    name: str, stored: Any, shape: tuple[int, ...], names: Sequence[str] | None, *, spread: bool
) -> Array:
    """NaN where `stored` has nothing. With `spread`, one number serves all of an output."""
    quantities, row = labels.quantities(names, shape), np.full(math.prod(shape), np.nan)
    if not isinstance(stored, Mapping):
        given = np.array(stored, float)
        if spread and given.ndim == 1 and 1 < len(given) == len(quantities) < len(row):
            stored = dict(zip(quantities, given, strict=True))
        elif (spread and given.size == 1) or np.squeeze(given).shape == np.squeeze(row.reshape(shape)).shape:
            return np.broadcast_to(given.ravel(), row.shape)
        elif given.shape == (len(quantities), len(row) / len(quantities)):
            return given.ravel()
        else:
            raise ValueError(
                f"{name} must have one result's shape, {shape}, or be a dict by output; got {given.shape}"
            )
    elif names is None and len(stored) == 1 and np.size(*stored.values()) == len(row):
        return np.ravel(*stored.values()).astype(float)
    known = {label: [column] for column, label in enumerate(labels.default_names(names, shape))} | quantities
    for key, part in stored.items():
        if key not in known:
            raise ValueError(f"{name} has {key!r}, which is no output{nearest_name(key, list(known))}")
        if np.size(part) != len(known[key]) and not (spread and np.size(part) == 1):
            raise ValueError(f"{name}[{key!r}] must have {len(known[key])} value(s), got {np.size(part)}")
        row[known[key]] = np.ravel(part)
    return row


@dataclass(frozen=True)
class Measurements:
    """Those without a gap.

    Attributes:
        columns: The output of each.
        noise: The standard deviation of each, or NaN to infer it.
        quantity: The place of each among the named outputs, of which a whole curve is one.
        quantities: How many of those the model has.
    """

    columns: Indices
    values: Array
    noise: Array
    quantity: Indices
    quantities: int

    @classmethod
    def of(
        cls, measured: Any, noise: Any, shape: tuple[int, ...], names: Sequence[str] | None
    ) -> "Measurements":
        """From what `stored_values` gives."""
        check_measured(measured)
        values = _by_column("measured", measured, shape, names, spread=False)
        stated = np.full(len(values), np.nan)
        if noise is not None:
            check_noise(noise)
            stated = _by_column("noise", noise, shape, names, spread=True)
        quantity, quantities = np.zeros(len(values), np.int64), labels.quantities(names, shape)
        for place, of_quantity in enumerate(quantities.values()):
            quantity[of_quantity] = place
        columns = np.flatnonzero(~np.isnan(values))
        return cls(columns, values[columns], stated[columns], quantity[columns], len(quantities))

    def groups(self) -> list[Indices]:
        """The places that share an inferred level, or have stated ones. Those of few values are pooled."""
        is_stated = ~np.isnan(self.noise)
        counts = np.bincount(self.quantity[~is_stated], minlength=self.quantities)[self.quantity]
        keys = np.where(is_stated, -2, np.where(counts < _FEWEST_VALUES, -1, self.quantity))
        return [np.flatnonzero(keys == key) for key in np.unique(keys)]

    def scales(self, results: Array) -> Array:
        """The stated noise; or else, from the runs' `results`, how much that named output varies."""
        squares = np.nan_to_num(np.nanvar(results, axis=0))
        usual = np.sqrt(
            np.bincount(self.quantity, squares)[self.quantity] / np.bincount(self.quantity)[self.quantity]
        )
        return np.where(
            np.isnan(self.noise), np.where(usual > 0, usual, np.abs(self.values).max() or 1.0), self.noise
        )

    def warn_if_too_few(self, parameters: int) -> None:
        if np.isnan(self.noise).all() and len(self.values) <= parameters:
            what = f"{len(self.values)} value(s) cannot show their noise beside {parameters} parameter(s)"
            warn(DataWarning(f"{what}, so the samples may match them far too closely; pass noise"))


class _Group(NamedTuple):
    """The model's error has the covariance v (B diag(`squares`) Bᵀ + `unseen` I), with the `basis` B."""

    places: Indices
    is_stated: bool
    basis: Array
    squares: Array
    unseen: float


class Likelihood:
    """Residuals are normal, with the noise's variance plus v times the covariance of some typical `errors`.

    The factor v follows the model's error bars from point to point (Kennedy and O'Hagan, 2001). A level that
    is not stated is the likeliest at each point. For an exact model that equals its integral under Jeffreys'
    prior.

    Args:
        scales: As from `Measurements.scales`.
        errors: Rows of errors in the measured outputs, whose mean square is that at v = 1.
    """

    def __init__(self, measurements: Measurements, scales: Array, errors: Array) -> None:
        self.measurements, self.scales, self._groups = measurements, scales, []
        self.stages = 1 if np.isnan(measurements.noise).all() else 2
        for places in measurements.groups():
            _, sizes, patterns = np.linalg.svd(errors[:, places] / scales[places], full_matrices=False)
            squares = sizes**2 / len(errors)
            kept, unseen = squares > _NEGLIGIBLE * squares[0], _UNSEEN * float(squares.sum()) / len(places)
            is_stated = not np.isnan(measurements.noise[places[0]])
            self._groups.append(_Group(places, is_stated, patterns[kept].T, squares[kept], unseen))

    def log_densities(self, predicted: Array, factors: Array) -> Array:
        """For rows of predictions of the measured outputs, each with its v. They lack a constant.

        The last column is the density. In the first, stated noise grows to suit a misfit. Under the density
        itself, places where the model is unsure look far better than the steep walls of the true mode, and
        hide it.
        """
        residuals, total = (
            (predicted - self.measurements.values) / self.scales,
            np.zeros((len(predicted), self.stages)),
        )
        for group in self._groups:
            r = residuals[:, group.places]
            along = (r @ group.basis) ** 2
            # The last column stands for all directions outside the basis.
            squares = np.c_[along, np.maximum(np.sum(r * r, axis=1) - along.sum(axis=1), 0)]
            counts = np.r_[np.ones(len(group.squares)), len(group.places) - len(group.squares)]
            of_model = np.outer(factors, np.r_[group.squares, 0] + group.unseen)
            inferred = _likeliest_variance(squares, counts, of_model)
            stated = [np.maximum(inferred, 1), np.ones_like(inferred)]
            for stage, noise in enumerate(stated if group.is_stated else [inferred] * self.stages):
                variances = of_model + noise
                total[:, stage] -= np.sum(squares / variances + counts * np.log(variances), axis=1) / 2
        return total

    def log_density(self, predicted: Array) -> Array:
        """If the predictions are exact."""
        return self.log_densities(predicted, np.zeros(len(predicted)))[:, -1]

    def noise_at(self, predicted: Array, parameters: int = 0) -> Array:
        """Each measurement's standard deviation, if one row is right and took so many `parameters` to fit."""
        residuals, noise = (predicted - self.measurements.values) / self.scales, self.scales.copy()
        freedom = max(1 - parameters / len(residuals), 1 / len(residuals))
        for group in self._groups:
            if not group.is_stated:
                noise[group.places] *= math.sqrt(
                    np.mean(residuals[group.places] ** 2) / freedom + _LEAST_NOISE**2
                )
        return noise


def _likeliest_variance(squares: Array, counts: Array, of_model: Array) -> Array:
    """The fixed point of s² = Σ r² w² / Σ w, with w = s² / (s² + the model's variance)."""
    variance = squares.sum(axis=1, keepdims=True) / counts.sum() + _LEAST_NOISE**2
    for _ in range(_LEVEL_STEPS):
        weights = variance / (variance + of_model)
        variance = (np.sum(squares * weights**2, axis=1) / (weights @ counts))[:, None] + _LEAST_NOISE**2
    return np.asarray(variance)
