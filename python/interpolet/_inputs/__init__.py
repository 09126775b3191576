"""The inputs, and their map onto the unit cube."""
