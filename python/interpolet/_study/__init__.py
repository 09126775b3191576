"""The study file, and the campaign loop. Stored pickles look for these names here."""

from .study import Batch, Study

__all__ = ["Batch", "Study"]
