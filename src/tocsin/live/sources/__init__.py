"""Where the rows of `watch` come from. `source.py` is the protocol."""
