"""The model of a campaign's runs: for each output the lattice's or a process, whichever errs less."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._base.checks import Array, Indices
from .._fitting import calibrating
from .._fitting.calibrating import GroupCalibration
from .._fitting.engines import calibrate, condition, first_informed, fit
from .._fitting.model import FittedModel
from .._grids import nodes
from .._grids.adaptive import AdaptiveLattice
from .._grids.free import ScatteredSet
from .._grids.lattices import Lattice
from .._grids.nodes import Positions
from .._posterior.history import Design, History, Role, State
from .._posterior.interface import CONSTANT, Selection
from .._posterior.observations import Observations, is_constant
from .._posterior.transforms import Transform
from .._scattered.engine import ScatteredEngine
from .._sparse.engine import SparseEngine
from .._sparse.hyperparameters import GridHyperparameters
from .state import DesignState, Problem

# Up to this many outputs each have kernels of their own on a lattice.
_SEPARATE_OUTPUTS = 8


def observations_of(problem: Problem, history: History, *, lattice_only: bool = False) -> Observations:
    """The usable runs. Those that the user brought are data like any, until a near replicate shows noise."""
    runs, values, *_ = usable = history.take(history.usable)
    return Observations.of(
        ScatteredSet(problem.box, runs.points),
        values,
        noise=problem.noise_of(usable),
        failed=history.runs.points[history.where(State.FAILED)],
        designed=lattice_only or Role.ADDED not in runs.roles or Role.NEAR_REPLICATE in runs.roles,
        positions=runs.positions if runs.is_on_lattice.any() else None,
        coarse=problem.coarse,
        gradients=problem.gradients_of(usable),
    )


def is_lattice_only(problem: Problem, history: History, state: DesignState) -> bool:
    """Whether the runs off the lattice only serve as its checks."""
    if problem.is_informed:
        return False
    is_exact = problem.noise is None or not problem.noise.any()
    are_checks = np.all(history.runs.is_on_lattice | (history.runs.roles == Role.EVEN))
    never_scattered = bool(is_exact and are_checks and not state.scattered_errors)
    if problem.settings.kernels:
        return never_scattered and problem.design is Design.GRID
    return never_scattered or (state.on_grid and state.grid_leads)


def best_model(
    problem: Problem, history: History, state: DesignState, regular: Lattice | None = None
) -> FittedModel:
    """The runs off a `regular` lattice are only checks. If the runs fill it, it is the model's points."""
    settings, runs = problem.settings, history.runs.take(history.usable)
    lattice_only = regular is not None or is_lattice_only(problem, history, state)
    if settings.kernels:
        # A user's kernel knows nothing of our coordinates.
        state = DesignState()
    data = observations_of(problem, history, lattice_only=lattice_only)
    if first_informed(data, settings) or problem.signs:
        return fit(data, settings)
    if lattice_only and runs.is_on_lattice.all() and not state.is_warped and not np.isnan(data.values).any():
        # With no run to check it on, it is the plain model of its grid.
        return fit(dataclasses.replace(_on_lattice(data, state, regular), noise=None), settings)

    places = np.full(data.outputs, CONSTANT)
    of_lattice, lattice_parts = Selection((), tuple(places.tolist())), list[GroupCalibration]()
    if lattice_only or not settings.kernels:
        of_lattice, lattice_parts = lattice_models(problem, data, runs.roles, state)
    wins = np.array(of_lattice.places) != CONSTANT
    is_flat = np.array([_is_flat(problem, data, output) for output in range(data.outputs)])
    if not (lattice_only and np.all(wins | is_flat) and runs.is_on_lattice.any()):
        selection, groups = condition(
            data, settings, ScatteredEngine(settings).learn(data, state.hyperparameters)
        )
        parts = calibrate(data, settings, selection, groups)
        wins &= errors_of(lattice_parts, data.outputs) < errors_of(parts, data.outputs)
        if not (wins.any() and np.all(wins | is_flat)):
            if wins.any():
                places = np.where(
                    wins, len(selection.hyperparameters) + np.array(of_lattice.places), selection.places
                )
                both = Selection(
                    selection.hyperparameters + of_lattice.hyperparameters, tuple(places.tolist())
                )
                selection, groups = condition(data, settings, both)
                parts += [part.only(wins) for part in lattice_parts]
            data.values.flags.writeable = False
            return FittedModel(
                data, settings, selection, groups, calibrating.combined(data, parts, selection)
            )

    constants = [calibrating.of_constant(data, output) for output in of_lattice.outputs_at(CONSTANT)]
    calibrated = calibrating.combined(data, lattice_parts + constants, of_lattice)
    # Conditioned again on the lattice's runs alone, it is to the last bit what loading it will give.
    return fit(_on_lattice(data, state, regular), settings, of_lattice, calibrated)


def lattice_models(
    problem: Problem, data: Observations, roles: Indices, state: DesignState
) -> tuple[Selection, list[GroupCalibration]]:
    """Each is checked on the runs off the lattice. An output that has none counts as constant."""
    engine, is_on = SparseEngine(problem.settings), data.is_on_lattice
    shared: dict[tuple[Transform, bytes, int | None], list[int]] = {}
    for output in range(data.outputs):
        if (is_on & data.rows(output)).any() and not _is_flat(problem, data, output):
            logarithm = Transform.logarithm_for(data.column(output)) if output in state.logarithmic else None
            alone = output if data.outputs <= _SEPARATE_OUTPUTS else None
            shared.setdefault(
                (logarithm or Transform.IDENTITY, data.rows(output).tobytes(), alone), []
            ).append(output)

    warpings, places, hypers = state.warpings or (0.0,) * data.box.dim, np.full(data.outputs, CONSTANT), []
    for place, ((transform, *_), outputs) in enumerate(shared.items()):
        places[outputs] = place
        hypers.append(
            engine.with_kernels(
                data, GridHyperparameters(None, problem.settings.tol, warpings, transform), outputs
            )
        )
    selection, groups = condition(data, problem.settings, Selection(tuple(hypers), tuple(places.tolist())))
    is_check = ~is_on & (roles != Role.NEAR_REPLICATE)
    return selection, [
        calibrating.by_other_runs(data, group, is_check, roles == Role.EVEN) for group in groups
    ]


def errors_of(parts: Sequence[GroupCalibration], count: int) -> Array:
    """Each output's; infinite where there is no model."""
    errors = np.full(count, np.inf)
    for part in parts:
        errors[part.outputs] = part.calibration.error
    return errors


def _is_flat(problem: Problem, data: Observations, output: int) -> bool:
    return not problem.settings.kernels and is_constant(data.column(output))


def _on_lattice(data: Observations, state: DesignState, regular: Lattice | None) -> Observations:
    """Those of its runs alone. They are a lattice of the box, unless they are warped or have holes."""
    assert data.positions is not None
    rows = np.flatnonzero(data.is_on_lattice)
    positions: Positions = data.positions[rows]
    points: Lattice | ScatteredSet
    if state.is_warped or np.isnan(data.values[rows]).any():
        points = ScatteredSet(data.box, data.points.points(0, data.points.size)[rows])
    elif (
        regular is not None
        and regular.size == len(rows)
        and np.all((order := _rows_of(regular, positions)) >= 0)
    ):
        points, rows = regular, rows[order]
    else:
        points = AdaptiveLattice(data.box, positions)
    return Observations.of(
        points,
        data.values[rows],
        noise=data.noise[rows] if data.noise is not None and data.noise.ndim == 2 else data.noise,
        failed=data.failed,
        designed=data.designed,
        positions=None if isinstance(points, Lattice) else positions,
    )


def _rows_of(regular: Lattice, positions: Positions) -> Indices:
    """Which of the `positions` each of the lattice's points is, or −1."""
    return nodes.Lookup(nodes.keys_of(positions))(nodes.keys_of(regular.positions()))
