"""Safe dual bounds, for models that are badly scaled."""
