"""Doubles the resolution of measured terrain: Matplotlib's sample of the Jacksboro fault."""

import interpolet as ip
import numpy as np
from matplotlib.cbook import get_sample_data

heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"][:257, :257]
known, unknown = heights[::2, ::2], heights[1::2, 1::2]
model = ip.Surrogate(ip.TensorGrid([(0, 256)] * 2, [7, 7]), known, kernel=ip.Matern(1.5, 0.1))

centres = np.mgrid[1:256:2, 1:256:2].reshape(2, -1).T
bilinear = (known[:-1, :-1] + known[1:, :-1] + known[:-1, 1:] + known[1:, 1:]) / 4
ratio = np.linalg.norm(model(centres) - unknown.ravel()) / np.linalg.norm(bilinear - unknown)
print(f"The error at the cell centres is {ratio:.3f} of bilinear interpolation's")
