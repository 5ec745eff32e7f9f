"""What Tocsin raises and what it warns of."""


class TocsinError(ValueError):
    """Bad input. The message names the cause and the mend."""


class TocsinWarning(UserWarning):
    """Something in the data that limits how far the results can be trusted."""
