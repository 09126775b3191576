"""Kernel surrogates with error bars, from interpolet compression and sparse grids.

The method is that of Harbrecht and Rosi, *Optimal compression of kernel matrices by interpolets with
application to high-dimensional approximation*. Start with `fit` for a function, `fit_data` or
`fit_table` for data, or `compress` for matrices. `minimize`, `pareto`, `probability` and `calibrate` aim
a function's runs at one question.
"""

from . import _legacy, plot
from ._answers.results import BestFit as _BestFit
from ._answers.results import Front as _Front
from ._answers.results import Optimum as _Optimum
from ._answers.results import Probability as _Probability
from ._base.machine import get_num_threads, set_num_threads
from ._compress.build import compress
from ._compress.combination import Combination, combination_technique
from ._compress.matrix import CompressedMatrix, Compression
from ._compress.matrix import Solution as _Solution
from ._core import __version__
from ._errors import DataWarning, PrecisionError, SimulationError
from ._grids.grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid
from ._inputs.distributions import Distribution as _Distribution
from ._inputs.joint import Joint, Sample
from ._inputs.kinds import Choice, Integer, Log
from ._kernels.fitted import FittedKernels as _FittedKernels
from ._kernels.kernels import Anchored, Kernel, Matern
from ._kernels.shapes import Periodic, Radial
from ._posterior.calibration import Checks as _Checks
from ._study.fit import fit
from ._study.questions import calibrate, maximize, minimize, pareto, probability
from ._study.store import Failure as _Failure
from ._study.study import Batch as _Batch
from ._study.study import Study
from ._surrogate.answers import Sobol as _Sobol
from ._surrogate.from_data import fit_data
from ._surrogate.from_table import fit_table
from ._surrogate.model import Runs as _Runs
from ._surrogate.model import Surrogate, load

__all__ = [
    "AdaptiveGrid",
    "Anchored",
    "Choice",
    "Combination",
    "CompressedMatrix",
    "Compression",
    "DataWarning",
    "Grid",
    "Integer",
    "Joint",
    "Kernel",
    "Log",
    "Matern",
    "Periodic",
    "PrecisionError",
    "Radial",
    "Sample",
    "SimulationError",
    "SparseGrid",
    "Study",
    "Surrogate",
    "TensorGrid",
    "__version__",
    "calibrate",
    "combination_technique",
    "compress",
    "fit",
    "fit_data",
    "fit_table",
    "get_num_threads",
    "load",
    "maximize",
    "minimize",
    "pareto",
    "plot",
    "probability",
    "set_num_threads",
]

# Calls return these. Like the public classes they are pickled under this module's name, not their file's.
_RESULTS = (
    _Batch,
    _BestFit,
    _Checks,
    _Distribution,
    _Failure,
    _FittedKernels,
    _Front,
    _Optimum,
    _Probability,
    _Runs,
    _Sobol,
    _Solution,
)
for _class in (*_RESULTS, *(item for name in __all__ if isinstance(item := globals()[name], type))):
    _class.__module__ = __name__
    globals()[_class.__name__] = _class
_legacy.register()
