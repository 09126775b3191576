"""Kernel surrogates with error bars, from interpolet compression and sparse grids.

The method is that of Harbrecht and Rosi, *Optimal compression of kernel matrices by interpolets with
application to high-dimensional approximation*. Start with `fit`, or with `compress` for matrices.
"""

from . import plot
from ._box import Log
from ._combination import Combination, combination_technique
from ._compress import CompressedMatrix, Compression, compress
from ._core import __version__
from ._errors import PrecisionError, SimulationError
from ._fit import fit
from ._grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid
from ._kernels import Anchored, Kernel, Matern
from ._machine import get_num_threads, set_num_threads
from ._study import Study
from ._surrogate import Surrogate, load

__all__ = [
    "AdaptiveGrid",
    "Anchored",
    "Combination",
    "CompressedMatrix",
    "Compression",
    "Grid",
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
    "get_num_threads",
    "load",
    "plot",
    "set_num_threads",
]
