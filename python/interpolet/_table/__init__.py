"""The engine for tables: splines, holes and Kronecker smoothing."""
