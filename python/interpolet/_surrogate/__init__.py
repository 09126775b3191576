"""The model and its answers. Stored pickles look for these names here."""

from .answers import Sobol
from .model import Surrogate, _unpickle

__all__ = ["Sobol", "Surrogate", "_unpickle"]
