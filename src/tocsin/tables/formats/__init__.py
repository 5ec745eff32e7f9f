"""A file, a frame or a server -> a grid of cells. `registry.py` lists the formats of files."""
