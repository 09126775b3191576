"""Kernel surrogates with error bars, from interpolet compression and sparse grids.

The method is that of Harbrecht and Rosi, *Optimal compression of kernel matrices by interpolets with
application to high-dimensional approximation*. Start with `fit` for a function, `fit_data` or
`fit_table` for data, or `compress` for matrices.
"""

from . import plot
from ._base.machine import get_num_threads, set_num_threads
from ._compress.combination import Combination, combination_technique
from ._compress.matrix import CompressedMatrix, Compression, compress
from ._core import __version__
from ._errors import PrecisionError, SimulationError
from ._grids.grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid
from ._inputs.kinds import Choice, Integer, Log
from ._kernels.kernels import Anchored, Kernel, Matern
from ._study.fit import fit
from ._study.study import Study
from ._surrogate.from_data import fit_data, fit_table
from ._surrogate.model import Surrogate, load

__all__ = [
    "AdaptiveGrid",
    "Anchored",
    "Choice",
    "Combination",
    "CompressedMatrix",
    "Compression",
    "Grid",
    "Integer",
    "Kernel",
    "Log",
    "Matern",
    "PrecisionError",
    "SimulationError",
    "SparseGrid",
    "Study",
    "Surrogate",
    "TensorGrid",
    "__version__",
    "combination_technique",
    "compress",
    "fit",
    "fit_data",
    "fit_table",
    "get_num_threads",
    "load",
    "plot",
    "set_num_threads",
]
