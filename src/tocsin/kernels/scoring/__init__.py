"""Loops from rows to scores and p-values."""
