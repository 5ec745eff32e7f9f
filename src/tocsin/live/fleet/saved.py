"""A stream in the engine's store. docs/state-format.md has the layout.

Each value in the store becomes one message of the changelog. Under `adapt` a state is too large for
that, and a row changes little of it, so it is kept in pieces and only the changed ones are written.
"""

import json
from contextlib import suppress
from typing import Any, NamedTuple

from quixstreams import State

from tocsin.live.migrations import place_in_state_1
from tocsin.live.streams import Latest, Place

VERSION = 2
PREFIX = "tocsin/"
PLACE = f"{PREFIX}place"
_PIECE = 16384  # bytes; a shorter piece is the last

Store = State[Any, Any]  # of one message key


class Saved(NamedTuple):
    state: bytes
    place: Place


def read(store: Store) -> Saved | None:
    """None for a new key. Damage, or a later layout, gives a state that the monitor refuses.

    A changelog cannot be migrated in one go, so each key is migrated as it is read.
    """
    if (first := store.get_bytes(_name(0))) is None:
        return None
    pieces = [first]
    while len(pieces[-1]) == _PIECE:
        pieces.append(store.get_bytes(_name(len(pieces)), b""))
    state = b"".join(pieces)
    with suppress(ValueError, TypeError, LookupError):
        text = store.get_bytes(PLACE)
        place = _to_2(state) if text is None else json.loads(text)
        if place["version"] == VERSION:
            return Saved(state, Place(place["row"], Latest(*place["latest"]), place["incident"]))
    return Saved(b"", Place())


def write(store: Store, saved: Saved, offset: int) -> None:
    """`offset` is that of the key's last message."""
    state, place = saved
    store.set_bytes(
        PLACE, json.dumps({"version": VERSION, "offset": offset} | place._asdict()).encode()
    )
    last = len(state) // _PIECE
    for number in range(last):
        piece = state[number * _PIECE : (number + 1) * _PIECE]
        if store.get_bytes(_name(number)) != piece:
            store.set_bytes(_name(number), piece)
    store.set_bytes(_name(last), state[last * _PIECE :])
    _delete_from(store, last + 1)


def delete(store: Store) -> None:
    store.delete(PLACE)
    store.delete(_name(0))  # if absent too: the changelog may hold one that was never committed
    _delete_from(store, 1)


def _to_2(state: bytes) -> dict[str, Any]:
    """Layout 1 has the pieces alone."""
    return place_in_state_1(state) | {"version": 2}


def _delete_from(store: Store, first: int) -> None:
    while store.exists(_name(first)):
        store.delete(_name(first))
        first += 1


def _name(piece: int) -> str:
    return f"{PREFIX}{piece}"
