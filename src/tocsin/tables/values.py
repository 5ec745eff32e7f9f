"""The signal columns of a block -> floats, with an account of the cells that were not numbers."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables.cells import NUMBERS, Kind, kind_of, kinds_of, parse_numbers
from tocsin.tables.grid import Block, Grid
from tocsin.tables.ndarrays import take
from tocsin.tables.plan import Plan
from tocsin.tables.warnings import Count

# Beyond this share of a block's column, malformed numbers are a misread and not the odd bad cell.
_MOST_MALFORMED = 0.05


@dataclass(frozen=True)
class Unparsed:
    """Cells of signal columns that hold text: their rows, their signals and the text."""

    rows: Integers
    signals: Integers
    cells: pl.Series


def read_values(block: Block, plan: Plan) -> tuple[Floats, list[Unparsed]]:
    """The signals of a block, shape (rows, signals), and the cells that did not read."""
    texts = [n for n, column in enumerate(plan.signals) if column in block.others]
    if not texts or not len(block):
        return take(block.numbers, plan.signals), []
    values = np.empty((len(block), len(plan.signals)))
    if len(texts) < len(plan.signals):
        values[:] = block.numbers[:, plan.signals]
    unparsed = []
    for mark in ".,":
        if group := [n for n in texts if (plan.signals[n] in plan.commas) == (mark == ",")]:
            cells = block.stacked([plan.signals[n] for n in group])
            numbers, failed = parse_numbers(cells, mark)
            values[:, group] = numbers.reshape(len(group), -1).T
            if len(failed):
                members, rows = np.divmod(failed, len(block))
                unparsed.append(Unparsed(rows, np.array(group)[members], cells.gather(failed)))
    return values, unparsed


class UnparsedCounts:
    """Counts the cells that became gaps, and stops when they are malformed numbers."""

    def __init__(self, grid: Grid, plan: Plan) -> None:
        self._grid, self._names = grid, plan.names
        self._words: Counter[str] = Counter()
        self._signals = np.zeros(len(plan.names), np.int64)
        self._count, self._malformed = Count(), Count()
        self._first_malformed = ""

    def add(self, unparsed: Unparsed, values: Floats, kept: Flags, places: Integers) -> None:
        """Take account of a block, but for the rows that are not `kept`."""
        counts = kept[unparsed.rows]
        rows, signals = unparsed.rows[counts], unparsed.signals[counts]
        cells = unparsed.cells.filter(counts).str.strip_chars()
        malformed = ~np.isin(kinds_of(cells), [Kind.STATUS, Kind.WORD])
        for signal in np.unique(signals[malformed]).tolist():
            own = np.flatnonzero(malformed & (signals == signal))
            cell, name = cells[int(own[0])], quoted(self._names[signal])
            readable = int(np.count_nonzero(~np.isnan(values[:, signal])))
            if len(own) > max(_MOST_MALFORMED * readable, min(readable // 2, 1)):
                raise self._refusal(places[rows[own[0]]], cell, name)
            self._first_malformed = self._first_malformed or f"{quoted(cell)} in {name}"
            self._malformed.add(places[rows[own]])
        self._count.add(np.sort(places[rows[~malformed]]))
        self._signals += np.bincount(signals[~malformed], minlength=len(self._names))
        words = cells.filter(~malformed).alias("word").value_counts(sort=True)
        self._words.update(dict(words.head(20).iter_rows()))

    def warnings(self) -> Iterator[str]:
        if self._count.total:
            common = sorted(self._words.items(), key=lambda item: (-item[1], item[0]))[:5]
            words = ", ".join(f"{quoted(word)} {counted(n, 'time')}" for word, n in common)
            worst = np.argsort(-self._signals, kind="stable")[: np.count_nonzero(self._signals)]
            yield (
                f"Words in place of numbers were read as missing in "
                f"{self._count.phrase('cell', self._grid.at)} of "
                f"{listed([self._names[signal] for signal in worst], most=3)}: {words}."
            )
        if self._malformed.total:
            yield (
                f"What is not quite a number, such as {self._first_malformed}, was read as missing "
                f"in {self._malformed.phrase('cell', self._grid.at)}."
            )

    def _refusal(self, place: int, cell: str, name: str) -> TocsinError:
        mend = (
            f"Its decimal mark is not the one in use: write them all alike, or check "
            f"{option('decimal')}."
            if kind_of(cell) in NUMBERS
            else f"Write plain numbers there, leave the column out with {option('ignore')}, or "
            f"declare such cells with {option('missing')}."
        )
        return TocsinError(
            f"{self._grid.source}, {self._grid.at(place)}: the column {name} has "
            f"{quoted(cell)}, which cannot be read as a number. {mend}"
        )
