"""Stored pickles look for these names here."""

from ._compress.combination import Combination, _Lines, _Method

__all__ = ["Combination", "_Lines", "_Method"]
