"""Where a model's values lie. Stored pickles look for these names here."""

from .grids import AdaptiveGrid, Grid, SparseGrid, TensorGrid

__all__ = ["AdaptiveGrid", "Grid", "SparseGrid", "TensorGrid"]
