"""A mean written out as sums and formulas, which need nothing of this library."""
