"""What outlasts a restart, and how it is stored."""
