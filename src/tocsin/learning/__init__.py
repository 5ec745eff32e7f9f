"""Normal rows to a fitted model."""
