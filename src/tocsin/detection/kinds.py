"""The kinds of incident that one stream has had."""

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.learning.signatures import WAYS, most_like
from tocsin.support.arrays import Floats

_MOST_BYTES = 1024  # in a state, where a kind takes 16, and 8 for each move in its signature


class Kinds:
    """Each by the row at which its first incident opened. The longest unseen is forgotten first."""

    def __init__(self, columns: int) -> None:
        self._shape = WAYS, columns
        self._signatures: dict[int, Floats] = {}  # the last seen is last

    def state(self) -> Fields:
        if not (signatures := self._signatures):
            return {}
        firsts = [(opened, np.count_nonzero(own)) for opened, own in signatures.items()]
        moves = [(np.flatnonzero(own), own[own > 0]) for own in signatures.values()]
        return {"kinds": np.array(firsts), "kinds/moves": np.hstack(moves).astype(np.float32)}

    def restore(self, saved: Saved) -> None:
        start = 0
        for opened, count in saved.fields["kinds"].tolist() if "kinds" in saved.fields else ():
            places, sizes = saved.fields["kinds/moves"][:, start : (start := start + count)]
            self._signatures[int(opened)] = own = np.zeros(self._shape)
            own.flat[places.astype(int)] = sizes

    def first_like(self, signature: Floats) -> int | None:
        place = most_like(signature, [*self._signatures.values()])
        return None if place is None else [*self._signatures][place]

    def add(self, opened: int, signature: Floats) -> None:
        """Take in an incident that has closed."""
        signatures = self._signatures
        if (first := self.first_like(signature)) is not None:
            signatures[first] = signatures.pop(first)
        elif signature.any():
            signatures[opened] = signature
        while len(signatures) > 1 and self._bytes() > _MOST_BYTES:
            del signatures[next(iter(signatures))]

    def _bytes(self) -> int:
        return sum(16 + 8 * int(np.count_nonzero(own)) for own in self._signatures.values())
