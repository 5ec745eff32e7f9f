"""What each column of a grid is for: the time, a signal, a name or a key."""
