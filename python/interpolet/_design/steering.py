"""The models by which scattered runs are chosen."""

from dataclasses import replace

import numpy as np

from .._fitting import calibrating
from .._fitting.engines import engine_for, first_informed
from .._fitting.model import OutputGroup
from .._posterior.history import History
from .._posterior.interface import Posterior, Settings
from .._posterior.observations import Observations, is_constant, spread_of
from .._scattered.engine import ScatteredEngine
from .acquisition import AcquisitionModel
from .state import DesignState, Measurement

# With fewer results than this, there is nothing to learn from.
FEWEST_RESULTS = 5
# Beyond this many runs, scattered points are no longer chosen one by one.
MOST_CHOSEN = 4000
# Hyperparameters are searched anew when the runs have grown by this factor.
_SEARCH_GROWTH = 1.9
# Beyond this many runs, by its square. They are then settled, and are not tuned in between.
_COSTLY_SEARCH = 600
# At most this many outputs steer.
_MOST_STEERING = 6


def steering_spreads(data: Observations) -> dict[int, float]:
    """Each one's standard deviation, for the outputs that vary or an even sample of them."""
    varying = [
        output
        for output in range(data.outputs)
        if data.rows(output).sum() >= FEWEST_RESULTS and not is_constant(data.column(output))
    ]
    if len(varying) > _MOST_STEERING:
        varying = [varying[at] for at in np.linspace(0, len(varying) - 1, _MOST_STEERING).astype(int)]
    return {output: max(spread_of(data.column(output)), np.finfo(float).tiny) for output in varying}


def _informed(data: Observations, output: int) -> Posterior | None:
    """If more than its values helps this output. That is learnt anew for each batch."""
    if (engine := first_informed(data, Settings())) is None:
        return None
    for hyper in engine.learn(data.only([output])).hyperparameters:
        if isinstance(hyper, engine.hyperparameters):
            return engine.condition(data, hyper, [output])
    return None


def acquisition_models(
    data: Observations, history: History, state: DesignState
) -> tuple[list[AcquisitionModel], DesignState]:
    """With the hyperparameters updated, and the error noted. Of very many runs they use a sample."""
    engine, count = ScatteredEngine(Settings()), data.points.size
    is_due = count >= _SEARCH_GROWTH ** (1 + (count > _COSTLY_SEARCH)) * state.searched_at
    hypers, models, worst = dict(state.hyperparameters), [], 0.0
    for output, spread in steering_spreads(data).items():
        if (posterior := _informed(data, output)) is None:
            if output not in hypers or (is_due and count != state.learnt_at):
                hypers[output] = engine.search(data, output, hypers.get(output))
            elif count != state.learnt_at and count <= _COSTLY_SEARCH:
                hypers[output] = engine.retuned(data, output, hypers[output])
            posterior = engine.condition(data, hypers[output], [output], most_sites=2 * MOST_CHOSEN)
        validation = engine_for(posterior.hyperparameters, Settings()).validate(data, posterior, [output], ())
        assert validation is not None
        checked = calibrating.by_cross_validation(
            data, OutputGroup([output], posterior), validation, given=False
        )
        models.append(AcquisitionModel(output, posterior, spread))
        worst = max(worst, float(checked.calibration.error[0] / spread))
    scattered = int(np.sum(history.usable & ~history.runs.is_on_lattice))
    return models, replace(
        state,
        hyperparameters=hypers,
        learnt_at=count,
        searched_at=count if is_due else state.searched_at,
        scattered_errors=(*state.scattered_errors, Measurement(scattered, worst)),
    )
