"""Choosing kernels and scales, and estimating errors."""
