"""Where a model's values lie."""
