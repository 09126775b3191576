"""The study file, and the campaign loop."""
