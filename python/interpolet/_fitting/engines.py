"""The engines, and the steps from observations to a model."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .. import _core
from .._base import checks
from .._grids.lattices import SparseLattice, TensorLattice
from .._informed.coarse_engine import CoarseEngine
from .._informed.gradient_engine import GradientEngine
from .._posterior.interface import CONSTANT, Engine, Hyperparameters, Selection, Settings
from .._posterior.observations import Observations
from .._scattered.engine import ScatteredEngine
from .._sparse.engine import SparseEngine
from .._table.engine import TableEngine
from .._vecchia.engine import FieldEngine
from . import calibrating
from .calibrating import GroupCalibration
from .model import Calibrated, FittedModel, OutputGroup

# Those that use more than the values.
_INFORMED: tuple[type[Engine[Any]], ...] = (CoarseEngine, GradientEngine)
# The first that suits the observations learns from them.
ENGINES: tuple[type[Engine[Any]], ...] = (SparseEngine, TableEngine, *_INFORMED, FieldEngine, ScatteredEngine)
BY_NAME: Mapping[str, type[Engine[Any]]] = {engine.hyperparameters.engine: engine for engine in ENGINES}
# A plain regular grid with more values than this rebuilds them on request, and keeps no copy.
_KEPT_VALUES = 1 << 23


def fit(
    data: Observations,
    settings: Settings,
    selection: Selection | None = None,
    calibrated: Calibrated | None = None,
) -> FittedModel:
    """It learns and calibrates, unless that has been done on these very observations."""
    is_plain = selection is None or all(hyper.are_only_kernels for hyper in selection.hyperparameters)
    is_regular = isinstance(data.points, SparseLattice | TensorLattice)
    is_huge = is_plain and is_regular and (data.expendable or not 0 < data.values.size <= _KEPT_VALUES)
    data = data if is_huge else held(data)
    selection = selection or first_suited(data, settings).learn(data)
    model = finished(data, settings, *condition(data, settings, selection), calibrated)
    if is_huge:
        return dataclasses.replace(
            model, data=dataclasses.replace(data, values=data.values[:0].copy(), expendable=False)
        )
    return model


def held(data: Observations) -> Observations:
    """With a copy of the values that nobody can change."""
    return data.holding(checks.read_only(_core.copied(data.values).reshape(data.values.shape)))


def first_suited(data: Observations, settings: Settings) -> Engine[Any]:
    return next(engine for kind in ENGINES if (engine := kind(settings)).suits(data))


def first_informed(data: Observations, settings: Settings) -> Engine[Any] | None:
    return next((engine for kind in _INFORMED if (engine := kind(settings)).suits(data)), None)


def finished(
    data: Observations,
    settings: Settings,
    selection: Selection,
    groups: list[OutputGroup],
    calibrated: Calibrated | None = None,
) -> FittedModel:
    """The model of these posteriors. It calibrates them, unless that has been done."""
    if calibrated is None and (CONSTANT in selection.places or groups[0].posterior.needs_calibration):
        calibrated = calibrating.combined(data, calibrate(data, settings, selection, groups), selection)
    return FittedModel(data, dataclasses.replace(settings, tick=Settings.tick), selection, groups, calibrated)


def engine_for(hyper: Hyperparameters, settings: Settings) -> Engine[Any]:
    return BY_NAME[hyper.engine](settings)


def condition(
    data: Observations, settings: Settings, selection: Selection
) -> tuple[Selection, list[OutputGroup]]:
    """The posteriors, and the selection with what conditioning has settled, such as an approximation."""
    hypers = list(selection.hyperparameters)
    planned = [
        (place, outputs)
        for place, hyper in enumerate(hypers)
        if (served := selection.outputs_at(place))
        for outputs in engine_for(hyper, settings).groups(data, hyper, served)
    ]
    shared, groups = dataclasses.replace(settings, groups=len(planned)), []
    for place, outputs in planned:
        settings.tick()
        posterior = engine_for(hypers[place], shared).condition(data, hypers[place], outputs)
        hypers[place] = posterior.hyperparameters
        groups.append(OutputGroup(outputs, posterior))
    return dataclasses.replace(selection, hyperparameters=tuple(hypers)), groups


def calibrate(
    data: Observations, settings: Settings, selection: Selection, groups: list[OutputGroup]
) -> list[GroupCalibration]:
    """Each group by its engine's held-out predictions, if that has any; and the constant outputs."""
    parts = [calibrating.of_constant(data, output) for output in selection.outputs_at(CONSTANT)]
    for group in groups:
        settings.tick()
        tuned = [column for column, output in enumerate(group.outputs) if output in selection.tuned_on]
        engine = engine_for(group.posterior.hyperparameters, settings)
        if (validation := engine.validate(data, group.posterior, group.outputs, tuned)) is None:
            parts.append(calibrating.by_other_runs(data, group))
        else:
            parts.append(
                calibrating.by_cross_validation(data, group, validation, given=bool(settings.kernels))
            )
    return parts
