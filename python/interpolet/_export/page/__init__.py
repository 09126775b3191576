"""One offline page with a slider for each input, and live slices with error bars."""

from .document import document, page_of, sliders_of
from .packing import encodable

__all__ = ["document", "encodable", "page_of", "sliders_of"]
