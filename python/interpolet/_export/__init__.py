"""Writes a model in forms that need nothing of this library: C, Python, an FMU and a page."""
