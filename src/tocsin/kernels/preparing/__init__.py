"""Loops over rows before they are scored."""
