"""A monitor's state in the engine's store. docs/fleet.md has the layout.

Each value in the store becomes one message of the changelog. Under `adapt` a state is too large for
that, and a row changes little of it, so it is kept in pieces and only the changed ones are written.
"""

from typing import Any

from quixstreams import State

_PIECE = 16384  # bytes; a shorter piece is the last

Store = State[Any, Any]  # of one message key


def _read_1(store: Store) -> bytes | None:
    if (first := store.get_bytes(_name(0))) is None:
        return None
    pieces = [first]
    while len(pieces[-1]) == _PIECE:
        pieces.append(store.get_bytes(_name(len(pieces)), b""))
    return b"".join(pieces)


# A changelog cannot be migrated in one go, so each key is read in the layout that it has, and is
# written in the latest. A layout after the first states its version under `_VERSION`.
_READERS = {1: _read_1}
_VERSION = "tocsin/version"


def read(store: Store) -> bytes | None:
    """None for a new key. Damage, or a later layout, gives bytes that the monitor refuses."""
    reader = _READERS.get(store.get(_VERSION, 1))
    return reader(store) if reader else b""


def write(store: Store, state: bytes) -> None:
    last = len(state) // _PIECE
    for number in range(last):
        piece = state[number * _PIECE : (number + 1) * _PIECE]
        if store.get_bytes(_name(number)) != piece:
            store.set_bytes(_name(number), piece)
    store.set_bytes(_name(last), state[last * _PIECE :])
    _delete_from(store, last + 1)


def delete(store: Store) -> None:
    store.delete(_name(0))  # if absent too: the changelog may hold one that was never committed
    _delete_from(store, 1)


def _delete_from(store: Store, first: int) -> None:
    while store.exists(_name(first)):
        store.delete(_name(first))
        first += 1


def _name(piece: int) -> str:
    return f"tocsin/{piece}"
