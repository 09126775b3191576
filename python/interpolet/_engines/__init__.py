"""The engines: each predicts on the unit cube, from one kind of point set."""
