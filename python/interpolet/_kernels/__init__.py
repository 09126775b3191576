"""Kernels on the unit interval."""
