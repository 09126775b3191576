"""Kernels on the unit interval. Stored pickles look for these names here."""

from .kernels import Anchored, Kernel, Matern

__all__ = ["Anchored", "Kernel", "Matern"]
