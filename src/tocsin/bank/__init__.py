"""The bank of control charts, which finds what is plain in one column, and small lasting shifts."""
