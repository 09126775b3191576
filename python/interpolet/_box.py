"""Stored pickles look for these names here."""

from ._inputs.box import Box, Log

__all__ = ["Box", "Log"]
