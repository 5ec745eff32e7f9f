"""What is normal, given things that are known: the time, the context, and states."""
