"""Stored pickles look for these names here."""

from ._inputs.box import Box
from ._inputs.kinds import Log

__all__ = ["Box", "Log"]
