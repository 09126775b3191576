"""From observations to a whole model: the choice of engine, conditioning and calibration."""
