"""Telling from their records whether the incidents of several streams have one cause.

Streams may have different models, so a signature goes by names here.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from tocsin.formats.json_records import Record
from tocsin.kernels.alarms.signals import WELL_BEYOND
from tocsin.learning.signatures import MINOR
from tocsin.support.wording import is_broad

Move = tuple[str, str]  # a column, and its way

_MAIN = 0.25  # of the top share
_COMMON = 0.3  # of a group, that must show a move for it to be the group's
_ALIKE = 0.8  # a cosine. One cause moves different devices less alike than it moves one twice.
_AS_FAR = 0.5  # of a group's severity, from which on an incident should show all its plain moves


@dataclass(frozen=True)
class Cause:
    signature: Mapping[Move, float]  # of length 1
    plain: frozenset[Move] = frozenset()  # the moves that are well beyond a limit
    seen: frozenset[Move] = frozenset()  # all that there has been a sign of
    severity: float = 0.0

    @classmethod
    def of(cls, incident: Record) -> Self:
        """What an earlier incident of its chain had left off is no part of it."""
        columns, moves, seen = incident["columns"], {}, set()
        stands_out = not is_broad([column["share"] or 0 for column in columns])
        for column in columns:
            onset, size, share = (
                column.get("onset"),
                column.get("severity") or 0,
                column["share"] or 0,
            )
            is_main = stands_out and share >= _MAIN * (columns[0]["share"] or 0)
            if is_main or onset is not None:
                seen.add(move := (column["name"], _way(column)))
                if is_main or (size > 1 and onset >= incident["onset"]):
                    moves[move] = size or share
        signature = _normalised(moves) or {("", "broad"): 1.0}
        plain = frozenset(move for move in signature if moves.get(move, 0) > WELL_BEYOND)
        return cls(signature, plain, frozenset(seen), max(moves.values(), default=0.0))

    @classmethod
    def common(cls, causes: Sequence[Self]) -> Self:
        total: Counter[Move] = Counter()
        for own in causes:
            total.update(own.signature)
        plain = frozenset.intersection(*(own.plain for own in causes))
        signs = Counter(move for own in causes for move in own.seen)
        seen = frozenset(move for move in signs if signs[move] >= _COMMON * len(causes))
        return cls(_normalised(total), plain, seen, min(own.severity for own in causes))

    def fit(self, others: Self) -> float:
        """At least 1 if it is of their kind. A faint one has shown only its first columns."""
        lacks = others.plain - self.seen if self.severity > _AS_FAR * others.severity else ()
        if self.plain - others.seen or (self.plain and lacks):
            return 0.0
        shared = {move: size for move, size in self.signature.items() if move in others.signature}
        if not (self.plain and others.plain):
            return math.hypot(*shared.values()) / _ALIKE
        return sum(size * others.signature[move] for move, size in shared.items()) / _ALIKE

    @property
    def marked(self) -> frozenset[Move]:
        """The plain moves, and those beyond a limit that go at least half as far as the largest."""
        least = max(_AS_FAR, 1 / (self.severity or 1)) * max(self.signature.values(), default=0)
        return self.plain | {move for move, size in self.signature.items() if size > least}

    @property
    def moves(self) -> list[Move]:
        """The largest first."""
        return sorted(self.signature, key=lambda move: (-self.signature[move], move))

    def spelled(self, most: int = 3) -> str:
        """
        >>> Cause({("heat", "up"): 0.8, ("flow", "down"): 0.6}).spelled()
        'heat up, flow down'
        """
        moves = self.moves
        more = f" and {len(moves) - most:,} more" if most > 1 and moves[most:] else ""
        return ", ".join(" ".join(move).strip() for move in moves[:most]) + more


def _way(column: Record) -> str:
    if (change := column.get("change", "level")) != "level":
        return str(change)
    if column["observed"] is None or column["expected"] is None:
        return "changed"
    return "up" if column["observed"] > column["expected"] else "down"


def _normalised(moves: Mapping[Move, float]) -> dict[Move, float]:
    largest = max(moves.values(), default=0)
    main = {move: size / largest for move, size in moves.items() if size > MINOR * largest}
    length = math.hypot(*main.values())
    return {move: size / length for move, size in main.items()}
