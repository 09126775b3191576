"""The model and its answers. Stored pickles look for these names here."""

from .model import Sobol, Surrogate, _unpickle

__all__ = ["Sobol", "Surrogate", "_unpickle"]
