"""Noise in a design without a continuous input, where no near replicate can show it."""

import dataclasses

from .._errors import DataWarning, warn
from .._fitting.model import FittedModel
from .._posterior.observations import is_constant, rms, spread_of
from .._scattered.engine import ScatteredEngine

# The most outputs that are looked at, since each costs a search.
_MOST_OUTPUTS = 3
# With fewer runs, noise cannot be told from anything else.
_FEWEST_RUNS = 20
# The most runs that are looked at.
_MOST_RUNS = 1000
# Scatter below this share of the spread is of no concern.
_NEGLIGIBLE = 0.01


def warn_of_hidden_noise(model: FittedModel) -> None:
    """If the runs are far likelier with noise. They could as well come from a rough function."""
    data, engine = model.data, ScatteredEngine(model.settings)
    has_order = any(item.count > 2 and not item.labels for item in data.box.inputs)
    is_unsettled = data.designed and data.noise is None and not model.settings.kernels
    if data.box.continuous.any() or not (has_order and is_unsettled) or data.points.size < _FEWEST_RUNS:
        return
    rows = dataclasses.replace(data, designed=False)
    for output in range(min(data.outputs, _MOST_OUTPUTS)):
        if model.noise()[output] or is_constant(y := data.column(output)):
            continue
        if not (hyper := engine.search(rows, output, None)).noise:
            continue
        level = engine.condition(rows, hyper, [output], _MOST_RUNS).noise() * rms(
            hyper.transform.derivative(y)
        )
        if level[0] > _NEGLIGIBLE * spread_of(y):
            what = f"output {output} scatters by about {level[0]:.2g} from run to run, as noise would"
            done = "No run was repeated, so the model passes through them all"
            warn(DataWarning(f"{what}. {done}; pass noise={level[0]:.2g} if it is noise, or noise=0 if not"))
            return
