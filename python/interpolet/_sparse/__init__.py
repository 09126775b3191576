"""The paper's engine: sparse grids, the choice of their kernels, and their refinement."""
