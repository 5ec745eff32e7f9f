"""The rows that the store keeps: those that a stream learns from, and those around incidents."""

import json
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tocsin.detection.band import LINES
from tocsin.incidents import Incident
from tocsin.live.limits import KEPT_INCIDENTS
from tocsin.live.rows import Columns, Rows
from tocsin.live.state.store import Store
from tocsin.support.arrays import Flags, Floats

END = 2**62  # beyond any row
MARGIN = 100  # rows before an incident's onset, and on both sides of its closing
LONGEST = 500  # rows after its opening
_MOST_BATCHES = 8  # of recent rows, before they are joined; each has its overhead in memory
_MARK = "\0"
_PAGE = 2000  # records to a query, so that no other thread waits long for the store

Stretch = tuple[int, Rows]  # consecutive rows, and the number of the first


def line_of(column: str, line: str) -> str:
    """The name under which one of a column's `LINES` is kept beside it."""
    return f"{column}{_MARK}{line}"


def with_band(rows: Rows, bands: list[Floats]) -> Rows:
    """Their band is in pieces (LINES, rows, columns)."""
    values = np.concatenate([rows.values, *np.concatenate(bands, axis=1)], axis=1)
    return Rows(values, rows.times, rows.utc, _with_lines(rows.columns))


def unjudged(rows: Rows) -> Flags:
    """Of rows with their bands, those in which nothing was expected."""
    lines = rows.values.reshape(len(rows), 1 + len(LINES), -1)
    return np.asarray(np.isnan(lines[:, 1 + LINES.index("expected")]).all(axis=1))


@lru_cache(maxsize=256)
def _with_lines(columns: Columns) -> Columns:
    return *columns, *(line_of(column, line) for line in LINES for column in columns)


class RowLog:
    """Those of one stream, by row number."""

    def __init__(self, store: Store, stream: str) -> None:
        self._store, self._stream = store, stream

    def add(self, first: int, rows: Rows, named: bool = True) -> None:
        """Unless `named`, the columns are the first of those that `read` will be told."""
        names = json.dumps(rows.columns) if named else None
        arrays = rows.values.astype("<f8"), rows.times.astype("<i8"), rows.utc
        record = self._stream, first, len(rows), names, *(array.tobytes() for array in arrays)
        self._store.execute("REPLACE INTO rows VALUES (?, ?, ?, ?, ?, ?, ?)", *record)

    def read(self, start: int, stop: int = END, columns: Columns = ()) -> list[Stretch]:
        """What is kept of these rows."""
        return stretches(clipped(self._records(start, stop, columns), start, stop))

    def remove(self, start: int, stop: int = END) -> None:
        query = "DELETE FROM rows WHERE stream = ? AND first >= ? AND first + count <= ?"
        self._store.execute(query, self._stream, start, stop)

    def thin(self, start: int, stop: int, block: int, stride: int) -> None:
        """Keep one block of rows in `stride`. No record may lie in two blocks."""
        query = "DELETE FROM rows WHERE stream = ?1 AND first >= ?2 AND first < ?3 AND "
        values = self._stream, start, stop, block, stride
        self._store.execute(query + "(first - ?2) / ?4 % ?5", *values)

    def _records(self, start: int, stop: int, columns: Columns) -> Iterator[Stretch]:
        query = "SELECT max(first) FROM rows WHERE stream = ? AND first <= ?"
        start = self._store.execute(query, self._stream, start)[0][0] or 0
        query = (
            "SELECT first, count, columns, cells, times, utc FROM rows "
            "WHERE stream = ? AND first >= ? AND first < ? ORDER BY first LIMIT ?"
        )
        while page := self._store.execute(query, self._stream, start, stop, _PAGE):
            for start, count, names, cells, times, utc in page:
                try:
                    values = np.frombuffer(cells, "<f8").reshape(count, -1)
                    own = tuple(json.loads(names)) if names else columns[: values.shape[1]]
                    moments = np.frombuffer(times, "<i8").view("M8[us]")
                    yield start, Rows(values, moments, np.frombuffer(utc, bool), own)
                except (ValueError, TypeError):
                    raise self._store.damaged() from None
            start += 1


class Recent:
    """A stream's last rows. An incident is known only after its onset, and these lead up to it."""

    def __init__(self, next_row: int) -> None:
        # The first row's number, and the batches. It is replaced whole, for the page's thread.
        self._kept: tuple[int, tuple[Rows, ...]] = next_row, ()
        self._saved = self._wanted = next_row  # each the row after the last such
        self._blamed: set[str] = set()  # by the latest incidents. Only their bands are saved.

    @property
    def stretch(self) -> Stretch | None:
        first, batches = self._kept
        return (first, Rows.joined(batches)) if batches else None

    def latest_band(self) -> tuple[Columns, Floats] | None:
        """The columns, and their (LINES, columns) in the last row."""
        if (last := next(filter(len, reversed(self._kept[1])), None)) is None:
            return None
        lines = last.values[-1].reshape(1 + len(LINES), -1)
        return last.columns[: lines.shape[1]], lines[1:]

    def add(self, first: int, rows: Rows, incidents: list[Incident], most: int) -> list[Stretch]:
        """Gives those that lie around the incidents, or after an earlier one, and are not saved."""
        stop, (first, batches) = first + len(rows), self._kept
        self._kept = first, (batches := (*batches, rows))
        is_quiet = not incidents and self._saved >= self._wanted
        if is_quiet and stop - first <= most * 3 // 2 and len(batches) <= _MOST_BATCHES:
            return []
        rows = Rows.joined(batches)
        self._kept = max(stop - most, first), (rows[-most:].copy() if len(rows) > most else rows,)
        if is_quiet:
            return []
        blamed = {column.name for one in incidents for column in one.columns}
        self._blamed = blamed | (self._blamed if self._saved < self._wanted else set())
        lines = {line_of(name, line) for name in self._blamed for line in LINES}
        rows = rows.with_columns(tuple(n for n in rows.columns if _MARK not in n or n in lines))
        spans = [(self._saved, self._wanted)]
        for one in incidents[-KEPT_INCIDENTS:]:
            end = END if one.closed is None else one.closed
            spans.append((one.onset - MARGIN, min(one.opened + LONGEST, end)))
            if one.closed is not None:
                spans.append((end - MARGIN, end + MARGIN))
                self._wanted = end + MARGIN
        found = []
        for start, end in sorted(spans):
            for part in clipped([(first, rows)], max(start, self._saved), end):
                found.append(part)
                self._saved = part[0] + len(part[1])
        return found

    def close(self, incident: Incident) -> list[Stretch]:
        """The same for an incident that no row has closed."""
        if (kept := self.stretch) is None:
            return []
        first, rows = kept
        return self.add(first + len(rows), rows[:0], [incident], len(rows))


def clipped(parts: Iterator[Stretch] | list[Stretch], start: int, stop: int) -> list[Stretch]:
    cut = ((max(first, start), rows, first) for first, rows in parts)
    found = ((begin, rows[begin - first : max(stop - first, 0)]) for begin, rows, first in cut)
    return [(first, rows) for first, rows in found if len(rows)]


def stretches(parts: list[Stretch]) -> list[Stretch]:
    """The same rows, joined where one part goes on from another. A row counts once."""
    runs: list[tuple[int, list[Rows]]] = []
    stop = -1
    for first, rows in parts:
        if first > stop:
            runs.append((first, []))
        if len(new := rows[max(stop - first, 0) :]):
            runs[-1][1].append(new)
            stop = first + len(rows)
    return [(first, Rows.joined(run)) for first, run in runs]
