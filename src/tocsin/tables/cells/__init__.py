"""What one cell holds: a number, a unit, a word or a date."""
