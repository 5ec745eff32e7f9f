"""Signatures: which columns moved, which way and in what proportion.

One is an array (WAYS, columns) of length 1, or all zero if nothing stood out.
"""

from collections.abc import Sequence

import numpy as np

from tocsin.support.arrays import Floats

WAYS = 3
DOWN, UP, QUIETER = range(WAYS)  # a column that is noisier has moved both down and up
MINOR = 0.2  # of the largest move; smaller ones come and go with the noise
_ALIKE = 0.93  # the cosine between two of a kind. Moves of 1 and 1 are like 1 and 2, not 1 and 3.


def signature_of(moves: Floats) -> Floats:
    """From the sizes (WAYS, columns) of the moves, in the columns' limits."""
    if not (largest := moves.max()) > 0:
        return np.zeros(moves.shape)
    main = np.where(moves > MINOR * largest, moves / largest, 0.0)
    main /= np.sqrt(np.square(main).sum())
    return main.astype(np.float32).astype(float)  # as a state holds it


def most_like(signature: Floats, others: Sequence[Floats]) -> int | None:
    """The place of the one that is of the same kind, or of the nearest such.

    >>> up, down = np.eye(3)[UP], np.eye(3)[DOWN]
    >>> most_like(up, [down, up]), most_like(up, [down])
    (1, None)
    """
    cosines = [(signature * other).sum() for other in others]
    return int(np.argmax(cosines)) if max(cosines, default=0) > _ALIKE else None
