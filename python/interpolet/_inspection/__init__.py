"""One look at a user's rows, before any fit."""
