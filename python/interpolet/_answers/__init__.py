"""What is worked out from a model: moments, tails, optima and joint draws."""
