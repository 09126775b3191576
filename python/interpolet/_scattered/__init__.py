"""The engine for any points: Gaussian processes, and the search for their kernels."""
