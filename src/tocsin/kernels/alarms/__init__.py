"""The control charts, and the loops from their signals to incidents."""
