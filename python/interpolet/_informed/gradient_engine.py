"""The engine for values with gradients, which may be partial or noisy."""

import dataclasses
from collections.abc import Mapping, Sequence
from operator import attrgetter

import numpy as np

from .._errors import DataWarning, warn
from .._inspection.remarks import column_names, listed
from .._posterior.calibration import HeldOut, Validation
from .._posterior.interface import CONSTANT, Engine, Posterior, Selection
from .._posterior.observations import Observations
from .._posterior.transforms import Transform
from .._scattered import replicates, validation
from .._scattered.engine import ScatteredEngine
from .._scattered.hyperparameters import Sum, Term
from .._scattered.rows import Rows
from .._scattered.search import NEAR_ZERO, NOISE_GAIN, transforms_for
from .agreement import contradicting
from .derivatives import (
    CURVATURES,
    MOST_ROWS,
    GradientHyperparameters,
    GradientProcess,
    SlopedSample,
    without,
)
from .gradient_tuning import for_tuning, tune

# The most runs, which leaves half of a process's rows for derivatives.
MOST_RUNS = MOST_ROWS // 2
# Every length starts at this,
_FIRST_LENGTH = 0.7
# every share at this,
_FIRST_SHARE = 0.5
# and every noise at this share of the kernel's variance.
_FIRST_NOISE = 1e-4
# Steps of L-BFGS that are enough to rank the candidates.
_ROUND_STEPS = 25
# Steps that finish the best.
_FINISH_STEPS = 60
# Tuning is repeated without each of this many folds, if it has seen most of the sites.
_FOLDS = 5

_BY_DEVIANCE = attrgetter("deviance")


class GradientEngine(Engine[GradientHyperparameters]):
    hyperparameters = GradientHyperparameters

    def suits(self, data: Observations) -> bool:
        return data.gradients is not None and data.points.size <= MOST_RUNS and not self.settings.kernels

    def learn(
        self, data: Observations, start: Mapping[int, GradientHyperparameters] | None = None
    ) -> Selection:
        """An output without any derivative is a process like any."""
        plain, selection = ScatteredEngine(self.settings), Selection((), (CONSTANT,) * data.outputs)
        for output in filter(plain.rows(data).varies, range(data.outputs)):
            own = data.only([output])
            has_slopes = np.isfinite(own.unit_gradients(0)).any()
            new = Selection((self._search(own),), (0,), (0,)) if has_slopes else plain.learn(own)
            selection = selection.updated([output], new)
        return selection

    def _search(self, data: Observations) -> GradientHyperparameters:
        """The likeliest transform and smoothness; and then without the noise that the data do not ask for."""
        (y, noise), dim, ignored = data.columns([0]), data.box.dim, contradicting(data)
        # A logarithm's likelihood counts relative errors, which near a zero are of no interest.
        is_clear = np.median(np.abs(y)) < NEAR_ZERO * np.abs(y).min()
        samples = {
            transform: for_tuning(SlopedSample.of(data, transform, ignored))
            for transform in transforms_for(y, noise)[: 1 + int(is_clear)]
        }
        of_values = _FIRST_NOISE * (noise is None or bool(noise.any()))

        def started(transform: Transform, nu: float) -> GradientHyperparameters:
            term = Term(nu, 1.0, (_FIRST_LENGTH,) * dim, (_FIRST_SHARE,) * dim)
            kernel = Sum((0.0,) * dim, (term,), data.box.label_counts)
            self.settings.tick()
            return GradientHyperparameters(kernel, of_values, _FIRST_NOISE, _FIRST_NOISE, transform, ignored)

        rounds = (tune(started(key, nu), samples[key], _ROUND_STEPS) for key in samples for nu in CURVATURES)
        leader = min(rounds, key=_BY_DEVIANCE).hyperparameters
        sloped = samples[leader.transform]
        best = tune(leader, sloped, _FINISH_STEPS)
        if noise is None and not sloped.sample.repeated[0]:
            quiet = tune(dataclasses.replace(best.hyperparameters, noise=0.0), sloped, _ROUND_STEPS)
            best = quiet if quiet.deviance < best.deviance + NOISE_GAIN else best
        return best.hyperparameters

    def retuned(
        self, data: Observations, output: int, start: GradientHyperparameters
    ) -> GradientHyperparameters:
        sloped = SlopedSample.of(data.only([output]), start.transform, start.ignored)
        return tune(start, for_tuning(sloped), _ROUND_STEPS).hyperparameters

    def groups(
        self, data: Observations, hyper: GradientHyperparameters, outputs: list[int]
    ) -> list[list[int]]:
        return [[output] for output in outputs]

    def condition(self, data: Observations, hyper: GradientHyperparameters, outputs: list[int]) -> Posterior:
        return GradientProcess(SlopedSample.of(data.only(outputs), hyper.transform, hyper.ignored), hyper)

    def validate(
        self, data: Observations, posterior: Posterior, outputs: list[int], tuned: Sequence[int]
    ) -> Validation:
        """A site is held out with its gradient."""
        assert isinstance(posterior, GradientProcess)
        rows, sloped, hyper = (
            Rows(data.only(outputs), given=False),
            posterior.sloped,
            posterior.hyperparameters,
        )
        if rows.layout([0]).groups is not None:
            return validation.by_groups(
                lambda sites, hidden: without(sloped, hyper, sites, np.flatnonzero(hidden)),
                rows,
                [0],
                hyper.transform,
            )
        sites = np.arange(len(sloped.sample))
        if tuned and _FOLDS <= len(sites) < 2 * len(for_tuning(sloped).sample):
            folds = []
            for fold in range(_FOLDS):
                rest = for_tuning(sloped.take(sites[sites % _FOLDS != fold]))
                folds.append(posterior.held_out(sites[fold::_FOLDS], tune(hyper, rest, _ROUND_STEPS)[0]))
            held = validation.joined(folds)
        else:
            held = posterior.cross_validate()
        if (
            data.designed
            and len(pairs := replicates.pairs(sloped.sample.unit))
            and len(sites) > 2 * pairs.size
        ):
            # A near replicate gives its run away.
            held = held.take(~np.isin(held.sites, pairs))
        return validation.at_sites(held, rows, [0], hyper.transform)

    def row_predictions(self, data: Observations, posterior: Posterior, outputs: list[int]) -> HeldOut:
        rows = Rows(data.only(outputs), given=False)
        return rows.by_row(posterior.cross_validate(), [0], posterior.hyperparameters.transform)


def warn_of_gradients(data: Observations, selection: Selection, names: Sequence[str] | None) -> None:
    """Of those that the model has left out. `names` are the outputs'."""
    if data.gradients is None:
        return
    inputs = column_names(data.box.names if data.box.named else None, "x", data.box.dim)
    for name, place in zip(column_names(names, "y", data.outputs), selection.places, strict=True):
        hyper = None if place == CONSTANT else selection.hyperparameters[place]
        if isinstance(hyper, GradientHyperparameters) and hyper.ignored:
            what = f"the derivatives of {name} along {listed([inputs[axis] for axis in hyper.ignored])}"
            remedy = "Check their sign and unit, or pass NaN for them"
            warn(DataWarning(f"{what} contradict the values, and were left out. {remedy}"))
    if data.points.size > MOST_RUNS:
        warn(DataWarning(f"gradients serve at most {MOST_RUNS:,} runs, so this model does without them"))
    elif data.points.size + np.isfinite(data.gradients).sum(axis=(0, 2)).max() > MOST_ROWS:
        what = (
            f"an output takes at most {MOST_ROWS:,} values and derivatives, so some gradients were left out"
        )
        warn(DataWarning(f"{what}; pass NaN for those that you can spare"))
