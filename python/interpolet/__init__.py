from ._box import Log
from ._combination import Combination, combination_technique
from ._compress import CompressedMatrix, Compression, compress
from ._errors import PrecisionError, SimulationError
from ._grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid
from ._kernels import Anchored, Kernel, Matern
from ._machine import get_num_threads, set_num_threads
