"""The paper's matrices and combination technique. Stored pickles look for these names here."""

from .matrix import Compression, Solution

__all__ = ["Compression", "Solution"]
