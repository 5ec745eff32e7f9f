"""A stream in the engine's store. docs/state-format.md has the layout.

Each value in the store becomes one message of the changelog, so a stream is one value, its head.
Under `adapt` a state is too large for that, and a row changes little of it. Then it is kept in
pieces beside the head, and only the changed ones are written.
"""

import json
import threading
from contextlib import suppress
from typing import Any, NamedTuple

import orjson
import zstandard
from quixstreams import State

from tocsin.live.clocks import Latest
from tocsin.live.state.migrations import place_in_state_1
from tocsin.live.streams.named import Place

VERSION = 2
PREFIX = "tocsin/"
HEAD = f"{PREFIX}head"
_LARGEST_IN_HEAD = 65536  # bytes of a state
_PIECE = 16384  # bytes; a shorter piece is the last

Store = State[Any, Any]  # of one message key


class Saved(NamedTuple):
    state: bytes
    place: Place
    has_pieces: bool = False  # whether the store may have any


class _Compressor(threading.local):
    """One for each thread, since the engine saves from another while it hands partitions over."""

    def __init__(self) -> None:
        # As small as by zlib, and far quicker.
        self.compress = zstandard.ZstdCompressor(level=1).compress


_compressor = _Compressor()


def read(store: Store, head: bytes | None) -> Saved | None:
    """None for a new key. Damage, or a later layout, gives a state that the monitor refuses.

    A changelog cannot be migrated in one go, so each key is migrated as it is read.
    """
    line, _, packed = (head or b"").partition(b"\n")
    state = None if packed else _joined(store)
    if head is None and state is None:
        return None
    with suppress(ValueError, TypeError, LookupError, zstandard.ZstdError):
        found = _to_2(state or b"") if head is None else json.loads(line)
        if found["version"] == VERSION:
            place = Place(found["row"], Latest(*found["latest"]), found["incident"])
            state = _decompressed(packed) if packed else state or b""
            return Saved(state, place, has_pieces=not packed)
    return Saved(b"", Place(), has_pieces=True)


def write(store: Store, saved: Saved, offset: int) -> tuple[bytes, bool]:
    """Gives the head, and whether there are pieces. `offset` is that of the key's last message."""
    state, (row, latest, incident), had_pieces = saved
    about = {"version": VERSION, "offset": offset}
    head = orjson.dumps(about | {"row": row, "latest": latest[:2], "incident": incident})
    if has_pieces := len(state) > _LARGEST_IN_HEAD:
        last = len(state) // _PIECE
        for number in range(last + 1):
            piece = state[number * _PIECE : (number + 1) * _PIECE]
            if number == last or store.get_bytes(_name(number)) != piece:
                store.set_bytes(_name(number), piece)
        _delete_from(store, last + 1)
    else:
        head += b"\n" + _compressor.compress(state)
        if had_pieces:
            _delete_from(store, 0)
    store.set_bytes(HEAD, head)
    return head, has_pieces


def delete(store: Store) -> None:
    store.delete(HEAD)  # if absent too: the changelog may hold one that was never committed
    store.delete(_name(0))
    _delete_from(store, 1)


def offset_in(head: bytes) -> int:
    return int(json.loads(head.partition(b"\n")[0])["offset"])


def _decompressed(frame: bytes) -> bytes:
    if zstandard.frame_content_size(frame) > _LARGEST_IN_HEAD:  # it would be allocated
        raise ValueError("the size is out of range")
    return zstandard.decompress(frame)


def _joined(store: Store) -> bytes | None:
    if (first := store.get_bytes(_name(0))) is None:
        return None
    pieces = [first]
    while len(pieces[-1]) == _PIECE:
        pieces.append(store.get_bytes(_name(len(pieces)), b""))
    return b"".join(pieces)


def _to_2(state: bytes) -> dict[str, Any]:
    """Layout 1 has the pieces alone, whatever the size."""
    return place_in_state_1(state) | {"version": 2}


def _delete_from(store: Store, first: int) -> None:
    while store.exists(_name(first)):
        store.delete(_name(first))
        first += 1


def _name(piece: int) -> str:
    return f"{PREFIX}{piece}"
