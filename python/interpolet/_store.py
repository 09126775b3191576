"""Stored pickles look for these names here."""

from ._study.store import Failure

__all__ = ["Failure"]
