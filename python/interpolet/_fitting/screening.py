"""Fits rows that may hold wild values, and whose noise may vary.

A value is *wild* if the other rows predict it far worse than they predict any of their own, and its
neighbours do not bear it out. A model that was learnt without it is the judge.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Array, Indices, Mask
from .._posterior.calibration import HeldOut
from .._posterior.interface import Engine, Selection, Settings
from .._posterior.observations import Observations, rms
from .._posterior.transforms import Transform
from . import noise
from .engines import condition, engine_for, finished, first_suited, held
from .model import FittedModel, OutputGroup
from .suspects import FEWEST_ROWS, doubtful, standing_apart, trimmed, worst_first

# Wild values can hide milder ones, so they are sought this often.
_ROUNDS = 4
# Up to this many rows, other hyperparameters might explain a value that those of the rest do not.
_FEW_ROWS = 400
# There, calling it wild must gain this much log-likelihood, beyond the price of picking one row.
_WILD_GAIN = 6.0
# Of so many outputs, a value must also be off by this share of the spread to be worth another search.
_WORTH_A_SEARCH = 0.1
# Of any, by this share. Less may be the rounding of a dense process, which is largest at the outermost rows.
_ROUNDING = 1e-4
# An output is not screened if one value fills this share of its rows.
_PLATEAU = 0.5
# The noise's profile and the kernel are learnt in turn this often.
_NOISE_ROUNDS = 2
# Each output's own noise costs a matrix, so beyond this many outputs it is the same at all rows.
_MOST_PROFILED = 24
# Varying noise is dropped if it makes the residuals this many times larger. It has then hidden a feature.
_WORSE = 1.2


class _Trial(NamedTuple):
    """Posteriors that are not yet calibrated."""

    data: Observations
    settings: Settings
    selection: Selection
    groups: list[OutputGroup]

    @classmethod
    def conditioned(cls, data: Observations, settings: Settings, selection: Selection) -> "_Trial":
        return cls(data, settings, *condition(data, settings, selection))

    def relearnt(self, engine: Engine[Any], wild: Mask) -> "_Trial":
        """With other values left out. Only the outputs that this concerns are learnt again."""
        changed = np.flatnonzero((wild != _wild_in(self.data)).any(axis=0)).tolist()
        data = dataclasses.replace(self.data, wild=wild if wild.any() else None)
        return self.conditioned(
            data, self.settings, self.selection.updated(changed, engine.learn(data.only(changed)))
        )

    def predictions(self, group: OutputGroup) -> HeldOut | None:
        engine = engine_for(group.posterior.hyperparameters, self.settings)
        if (key := (HeldOut, *group.outputs)) not in self.data.memo:
            self.data.memo[key] = engine.row_predictions(self.data, group.posterior, group.outputs)
        predictions: HeldOut | None = self.data.memo[key]
        return predictions

    def scores(self) -> Array:
        """Each value's residual without it, in standard deviations; NaN where there is none."""
        data, scores, wild = self.data, np.full(self.data.values.shape, np.nan), _wild_in(self.data)
        for group in self.groups:
            if (at_rows := self.predictions(group)) is None:
                continue
            total = np.hypot(at_rows.std, at_rows.noise)
            scores[at_rows.sites[:, None], group.outputs] = at_rows.residuals / np.where(
                total > 0, total, np.inf
            )
            if len(rows := np.flatnonzero(wild[:, group.outputs].any(axis=1))):
                cells = rows[:, None], group.outputs
                scores[cells] = np.where(wild[cells], _scores_at(data, group, rows), scores[cells])
        scores[:, [_is_mostly_one_value(column) for column in data.values.T]] = np.nan
        return np.where(np.isnan(data.values), np.nan, scores)

    def residuals(self) -> Array:
        """Of the values that it has, each without itself, in spreads of the transformed output."""
        residuals = np.full(self.data.values.shape, np.nan)
        for group in self.groups:
            if (at_rows := self.predictions(group)) is not None:
                spreads = rms(np.nan_to_num(at_rows.observed - np.nanmean(at_rows.observed, axis=0)))
                residuals[at_rows.sites[:, None], group.outputs] = at_rows.residuals / spreads
        return residuals

    def held_out_errors(self) -> Array:
        """Each output's RMS residual in the user's units."""
        errors = np.zeros(self.data.outputs)
        for group in self.groups:
            engine = engine_for(group.posterior.hyperparameters, self.settings)
            if (checked := engine.validate(self.data, group.posterior, group.outputs, [])) is not None:
                predicted = group.transform.inverse(checked.held_out.predicted)
                errors[group.outputs] = rms(np.nan_to_num(checked.values - predicted))
        return errors

    def log_likelihood(self) -> Array:
        """Of the values over their range. That of plain ones is restricted, and so of one value fewer."""
        data = self.data
        degrees = np.sum(~data.holes(range(data.outputs)), axis=0)
        for group in self.groups:
            degrees[group.outputs] -= group.transform is Transform.IDENTITY
        half_ranges = np.maximum(data.ranges[1] / 2 - data.ranges[0] / 2, np.finfo(float).tiny)
        model = FittedModel(data, self.settings, self.selection, self.groups, None)
        return np.asarray(model.log_likelihood() + degrees * (np.log(half_ranges) + math.log(2)))


def fit_screened(data: Observations, settings: Settings) -> FittedModel:
    """As `engines.fit`, for scattered rows."""
    data = held(data)
    engine = first_suited(data, settings)
    trial = _Trial.conditioned(data, settings, engine.learn(data))
    if is_taken_as_given(data.noise, settings.kernels):
        return finished(*trial)
    trial, suspects = _without_wild_values(trial, engine), np.empty(0, np.int64)
    if trial.data.wild is not None:
        suspects = worst_first(trial.scores(), trial.data.wild)
    if data.noise is None and data.variances is None and data.outputs <= _MOST_PROFILED:
        trial = _with_varying_noise(trial)
    model = finished(*trial)
    return dataclasses.replace(model, data=dataclasses.replace(model.data, suspects=suspects))


def is_taken_as_given(stated_noise: Array | None, kernels: object) -> bool:
    """Whether every value stays as it is: under a user's kernel, or if all are exact."""
    return bool(kernels) or (stated_noise is not None and not stated_noise.any())


def _wild_in(data: Observations) -> Mask:
    return np.zeros(data.values.shape, bool) if data.wild is None else data.wild


def _scores_at(data: Observations, group: OutputGroup, rows: Indices) -> Array:
    """Of values that the posterior has not seen. The wrong sign for a logarithm is infinitely far off."""
    unit, y, transform = data.points.unit[rows], data.values[rows][:, group.outputs], group.transform
    z = group.posterior.mean(unit)
    std = np.hypot(group.posterior.std(unit), group.posterior.noise())
    if data.noise is not None:
        stated = np.broadcast_to(data.noise, data.values.shape)[rows][:, group.outputs]
        std = np.maximum(std, stated / np.abs(transform.derivative(transform.inverse(z))))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        has_sign = np.sign(transform.derivative(y)) == np.sign(transform.derivative(transform.inverse(z)))
        return np.where(has_sign, (transform.forward(y) - z) / std, np.inf)


def _without_wild_values(first: _Trial, engine: Engine[Any]) -> _Trial:
    trial, data = first, first.data
    if data.points.size < FEWEST_ROWS:
        return first
    for _ in range(_ROUNDS):
        wild = _by_second_look(trial)
        if not wild.any() and data.points.size <= _FEW_ROWS:
            wild = _by_trimming(trial, engine)
        if not wild.any():
            break
        trial = trial.relearnt(engine, wild | _wild_in(trial.data))
    if trial is first:
        return first
    wild = standing_apart(trial.scores(), _wild_in(trial.data), data.points.unit)
    if wild.any() and (wild != _wild_in(trial.data)).any():
        trial = trial.relearnt(engine, wild)
    if wild.any() and data.points.size <= _FEW_ROWS:
        wild = wild & _is_likelier(trial, first)
    if not wild.any():
        return first
    return trial if (wild == _wild_in(trial.data)).all() else trial.relearnt(engine, wild)


def _by_second_look(trial: _Trial) -> Mask:
    """Further wild values, under the same hyperparameters. Without them, their neighbours are cleared."""
    data, left_out = trial.data, _wild_in(trial.data)
    further = doubtful(trial.scores()) & ~left_out
    further &= np.abs(trial.residuals()) > (_WORTH_A_SEARCH if data.outputs > _MOST_PROFILED else _ROUNDING)
    if not further.any():
        return further
    candidates = further | left_out
    quick = _Trial.conditioned(dataclasses.replace(data, wild=candidates), trial.settings, trial.selection)
    return standing_apart(quick.scores(), candidates, data.points.unit, lenient=True) & further


def _by_trimming(trial: _Trial, engine: Engine[Any]) -> Mask:
    """The same under hyperparameters learnt without the worst values, as in least trimmed squares."""
    if not (further := trimmed(trial.scores(), trial.residuals())).any():
        return further
    candidates = further | _wild_in(trial.data)
    scores = trial.relearnt(engine, candidates).scores()
    return standing_apart(scores, candidates, trial.data.points.unit, lenient=True) & further


def _is_mostly_one_value(column: Array) -> bool:
    """Beside such a plateau every other value stands out, and is all that the output has to say."""
    return bool(
        np.unique(column, return_counts=True, equal_nan=False)[1].max() > _PLATEAU * np.sum(~np.isnan(column))
    )


def _is_likelier(trial: _Trial, first: _Trial) -> Mask:
    """For each output, against the model of all rows. A wild value may lie anywhere in the output's range."""
    data = trial.data
    price = math.log(data.points.size) + _WILD_GAIN
    return np.asarray(trial.log_likelihood() - _wild_in(data).sum(axis=0) * price > first.log_likelihood())


def _with_varying_noise(first: _Trial) -> _Trial:
    trial = first
    for _ in range(_NOISE_ROUNDS):
        data, selection = trial.data, trial.selection
        variances, changed = (
            np.ones(data.values.shape) if data.variances is None else data.variances.copy(),
            [],
        )
        for group in trial.groups:
            if len(group.outputs) == 1 and (at_rows := trial.predictions(group)) is not None:
                cells = at_rows.sites, group.outputs[0]
                if (learnt := noise.learnt_variances(at_rows, variances[cells])) is not None:
                    variances[cells] = learnt
                    changed.append(group.outputs[0])
        if not changed:
            break
        data, hypers = dataclasses.replace(data, variances=variances), list(selection.hyperparameters)
        for output in changed:
            start = hypers[selection.places[output]]
            hypers[selection.places[output]] = engine_for(start, trial.settings).retuned(data, output, start)
        trial = _Trial.conditioned(
            data, trial.settings, dataclasses.replace(selection, hyperparameters=tuple(hypers))
        )
    if trial is first:
        return first
    after, before = (each.held_out_errors() for each in (trial, first))
    return first if np.any(after > _WORSE * before) else trial
