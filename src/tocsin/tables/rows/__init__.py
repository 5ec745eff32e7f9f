"""A grid and its plan -> tables: whole rows as they are, and single readings assembled."""
