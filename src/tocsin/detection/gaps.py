"""Long gaps in a stream's times. A fault may have come and gone in one, unseen."""

from dataclasses import dataclass

from tocsin.learning.pace import Pace

_LONG = 50  # rows that would fit in it


@dataclass(slots=True)
class Gaps:
    count: int = 0
    longest: tuple[float, int] = (0.0, 0)  # in rows, and the row after it

    def note(self, first_row: int, lengths: dict[int, float]) -> None:
        """Take the lengths of breaks, by the row of the batch that follows each."""
        if long := [(rows, first_row + row) for row, rows in lengths.items() if rows >= _LONG]:
            self.count, self.longest = self.count + len(long), max(self.longest, *long)

    def take(self, pace: Pace | None) -> list[str]:
        """A warning of those noted so far, which are then forgotten."""
        count, (rows, row) = self.count, self.longest
        self.count, self.longest = 0, (0.0, 0)
        if not count or pace is None:
            return []
        others = f" It is the longest of {count:,} such gaps." if count > 1 else ""
        return [f"There are no rows for {pace.spell(rows)} before row {row:,}.{others}"]
