"""Engines that use what else the user knows: a coarse model, gradients, monotonicity."""
