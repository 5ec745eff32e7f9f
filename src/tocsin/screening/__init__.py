"""Finding what looks wrong in a history, with no normal data to go by."""
