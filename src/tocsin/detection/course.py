"""An incident's figures as they stand: its severity, peaks, onsets and signature."""

import math
from typing import NamedTuple

import numpy as np

from tocsin.detection.band import limits_of
from tocsin.detection.rebase import Rebase
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Contribution
from tocsin.kernels.alarms import course as lines
from tocsin.kernels.alarms.signals import AGE
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.learning.signatures import DOWN, QUIETER, UP, WAYS, signature_of
from tocsin.support.arrays import Floats, Singles

_MAIN = 0.5  # of the top share; such a column has moved, even if it passes no limit of its own
_LARGEST = 1e15  # size
_STALE = 0.5  # in limits, how far a column must have moved on for its first figures to be dropped
_FIGURES = [lines.SEVERITY, lines.PEAK, lines.ONSET, lines.BEYOND, lines.ROWS]


class _Figures(NamedTuple):
    """One column's."""

    observed: float
    expected: float
    severity: float
    peak: float
    onset: float
    beyond: float
    rows: float


class Course:
    """It takes the rows from the one at which the change was found."""

    def __init__(self, learned: Learned, rebase: Rebase) -> None:
        self._learned, self._rebase = learned, rebase
        self._lines = np.zeros((lines.LINES, len(learned.columns)))
        self.clear()

    def state(self) -> Fields:
        return {"course": self._lines}

    def restore(self, saved: Saved) -> None:
        if "course" in saved.fields:  # an older state's incident is followed from here on
            saved.fill("course", self._lines)
            if np.isinf(self._lines[: lines.LATEST]).any() or (self._lines[lines.ROWS] < 0).any():
                raise ValueError("the course is out of range")

    def clear(self, is_further: bool = False) -> None:
        known = self._lines[lines.MEANS :][:2] * is_further
        self._lines[:] = 0
        self._lines[lines.ONSET], self._lines[lines.KNOWN :] = np.nan, known
        self._last: tuple[object, Floats | None, dict[str, Contribution]] = None, None, {}

    def add(self, layers: Floats, sizes: Singles, first_row: int, baseline: Baseline) -> None:
        """Take consecutive rows, as `Batch.layers` has them, and their sizes in the charts."""
        learned, values = self._learned, self._rebase.apply(layers[0])
        rows = values, limits_of(values, learned, baseline), layers, sizes
        most = np.minimum(baseline.most_blame[0], _LARGEST)
        lines.follow_rows(rows, first_row, most, learned.angles, self._lines)

    def note_onsets(self, sizes: Singles, row: int) -> None:
        """Of the row that brings a further change, whose values belong to the next incident."""
        onsets, ages = self._lines[lines.ONSET], sizes[AGE].astype(float)
        np.copyto(onsets, row + 1 - ages, where=np.isnan(onsets) & (ages > 0))

    def signature(self, columns: list[Contribution], of_chain: bool = False) -> Floats:
        """Of the columns that have moved: by how far each has gone, and not for how long.

        Unless it is to be `of_chain`, what an earlier incident had left is no part of it.
        """
        moves, reach = np.zeros((WAYS, self._lines.shape[1])), self._lines[lines.REACH :][:2]
        reach = reach if of_chain else reach - self._lines[lines.KNOWN :]
        for column in columns:
            if column.onset is None:
                continue
            place = self._learned.places[column.name]
            if column.change == "level":
                moves[DOWN, place], moves[UP, place] = reach[:, place]
            else:  # a change of noise may keep within the band, and so goes by the blame
                ways = [DOWN, UP] if column.change == "noisier" else [QUIETER]
                moves[ways, place] = math.sqrt(column.share)
        return signature_of(moves)

    def described(
        self, blamed: list[Contribution], onset: int, settled: int, is_over: bool
    ) -> list[Contribution]:
        """The columns to blame with their latest figures, or with their worst once it `is_over`.

        The incident began at `onset`, and its blame is that of the rows up to `settled`.
        """
        learned, own = self._learned, self._lines
        readings, departures = own[lines.WORST if is_over else lines.LATEST :][:2]
        expected, has_charts = readings - departures, learned.baseline.bank is not None
        if has_charts:
            expected = learned.possible(expected, self._rebase.offset)
        table = np.vstack([readings, expected, own[_FIGURES]]).T.copy()
        # Every result of a lasting incident asks for this, and few columns change from row to row.
        asked, (last_asked, last_table, found) = (blamed, onset, settled, is_over), self._last
        if asked != last_asked:
            found, last_table = {}, None
        first, self._last = {column.name: column for column in blamed}, (asked, table, found)
        is_new = last_table is None or (table.view(np.int64) != last_table.view(np.int64)).any(
            axis=1
        )
        for place in np.flatnonzero(np.broadcast_to(is_new, len(table))):
            name, now = learned.columns[place], _Figures._make(table[place].tolist())
            if name not in first and not (now.beyond and not learned.unjudged[place]):
                continue
            # One that was constant has none of the blame, but may have moved since.
            column = first.get(name) or Contribution(name, 0.0, now.observed, now.expected)
            # Charts date a move that they see at once. Without them, only a later one is dated.
            is_dated = now.onset <= settled if has_charts else now.onset > settled
            is_main = bool(blamed) and column.share >= _MAIN * blamed[0].share
            since = onset if is_main and not is_dated else now.onset
            found[name] = _updated(column, now, since, is_over, has_charts)
        later = sorted(found.keys() - first.keys(), key=learned.places.__getitem__)
        return [found[name] for name in (*first, *later)]


def _updated(
    first: Contribution, now: _Figures, onset: float, is_over: bool, has_charts: bool
) -> Contribution:
    observed, expected = first.observed, first.expected
    # Without charts, the expected value of `now` knows nothing of the other columns.
    moves = now.observed - observed, (now.expected - expected) * has_charts
    moved = abs(moves[0] - moves[1]) if is_over else max(map(abs, moves))
    if now.beyond and moved * now.severity > _STALE * abs(now.observed - now.expected):
        observed, expected = now.observed, now.expected
    # The first figures may be of rows before the change was found.
    is_peak = now.beyond or (now.rows and abs(now.peak - expected) >= abs(observed - expected))
    peak = None if math.isnan(observed) else now.peak if is_peak else observed
    kind, since = (first.change, first.word), None if math.isnan(onset) else int(onset)
    return Contribution(
        first.name, first.share, observed, expected, *kind, peak, since, now.severity
    )
