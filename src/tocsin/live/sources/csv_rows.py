"""Lines of a live CSV file -> rows. What a line gives never depends on the lines around it."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tocsin.live.rows import Columns, Rows
from tocsin.live.sources.shape import Faults, Shape, has_content, split
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.times import NAT
from tocsin.support.wording import option, quoted
from tocsin.tables import Reading
from tocsin.tables.cells.dates import Stamps
from tocsin.tables.cells.kinds import GAPS, Kind, kinds_of, parse_numbers
from tocsin.tables.columns.time_columns import joined
from tocsin.tables.grid import Block, Grid
from tocsin.tables.ndarrays import missing_codes, with_gaps
from tocsin.tables.rows.chunks import with_states, without_words
from tocsin.tables.rows.remarks import remarks_and_totals
from tocsin.tables.rows.values import read_values

log = logging.getLogger(__name__)


class Delimited:
    def __init__(self, shape: Shape, wanted: Columns | None, reading: Reading) -> None:
        self.shape, self.wanted, self._reading = shape.wanting(wanted, reading), wanted, reading
        self._plan = self.shape.plan(reading)
        names = dict(zip(self.shape.signals, self.shape.names, strict=False))
        self._header = tuple(names.get(column, "") for column in range(shape.width))  # as renamed
        self._told: set[int] = set()  # the signals that were found to hold text
        self._told_of_commas = False

    def read(self, text: str, first_line: int) -> tuple[Rows, list[str] | None, Faults]:
        """The good rows, their keys, and the bad lines."""
        block, rows, bad, faults = self.cells(text, first_line)
        keys = None
        if (key := self.shape.key) is not None:
            keys = block.text(key).filter(~bad).str.strip_chars().fill_null("").to_list()
        return rows[~bad] if bad.any() else rows, keys, faults

    def cells(self, text: str, first_line: int) -> tuple[Block, Rows, Flags, Faults]:
        """The lines that have the right number of cells, their rows, and which of those are bad."""
        shape, parser = self.shape, self._plan.time
        cells, faults = split(
            text, first_line, shape.header, shape.separator, shape.width, shape.least
        )
        grid = without_words(
            Grid("", self._header, True, lambda: iter([cells])), self._reading.missing
        )
        block = next(with_states(grid, replace(self._reading, rename=())).blocks())
        values, strays = self._values(block)
        stamps = parser.read(block) if parser else None
        bad = np.logical_or(*remarks_and_totals(block, self._plan, values, stamps))
        if bad.any():
            lines = text.split("\n")
            for place in block.places[bad].tolist():
                if has_content(line := lines[place - first_line]):
                    faults.append((place, f"{quoted(line)} is not a row of data."))
        if parser and stamps and (timeless := np.isnat(stamps.times) & ~bad).any():
            written = joined(block, parser.columns)
            for row in np.flatnonzero(timeless & ~np.isin(kinds_of(written), GAPS)).tolist():
                faults.append((int(block.places[row]), f"{quoted(written[row])} is not a time."))
                bad[row] = True
        self._tell_of(strays, bad, block)
        stamps = stamps or Stamps(np.full(len(block), NAT), np.zeros(len(block), bool))
        values = with_gaps(values, missing_codes(self._reading))
        rows = Rows(values, stamps.times, stamps.utc, self._plan.names)
        return block, rows, bad, sorted(faults)

    def _values(
        self, block: Block, owners: Integers | None = None, names: Sequence[str] = ()
    ) -> tuple[Floats, list[tuple[int, int]]]:
        """The signals, and the row and the signal of each cell that holds text."""
        values, found = read_values(block, self._plan, owners, names)
        if self.shape.undecided:
            self._take_commas_as_decimal(block, values)
        strays: list[tuple[int, int]] = []
        for cells in found:
            # The first rows may have been whole numbers, which do not show the decimal mark.
            kinds = kinds_of(cells.cells)
            for kind, mark in ((Kind.POINT, "."), (Kind.COMMA, ",")):
                if (sure := kinds == kind).any() and not self._reading.decimal:
                    numbers = parse_numbers(cells.cells.filter(sure), mark)[0]
                    values[cells.rows[sure], cells.signals[sure]] = numbers
            unread = np.isnan(values[cells.rows, cells.signals])
            strays += zip(cells.rows[unread].tolist(), cells.signals[unread].tolist(), strict=True)
        return values, strays

    def _take_commas_as_decimal(self, block: Block, values: Floats) -> None:
        """Such as 1,234, which would otherwise pass for thousands."""
        cells = block.stacked(self.shape.signals)
        places = np.flatnonzero(cells.str.contains(",", literal=True).fill_null(False).to_numpy())
        places = places[kinds_of(cells.gather(places)) == Kind.COMMA_UNSURE]
        if len(places):
            signals, rows = np.divmod(places, len(block))
            values[rows, signals] = parse_numbers(cells.gather(places), ",")[0]
            if not self._told_of_commas:
                self._told_of_commas = True
                log.warning(
                    "%s",
                    f"{quoted(cells[int(places[0])])} on line {block.places[rows[0]]:,} is read "
                    f"with a decimal comma. If it marks thousands, give {option('decimal', '.')}.",
                )

    def _tell_of(self, strays: list[tuple[int, int]], bad: Flags, block: Block) -> None:
        for row, signal in strays:
            if signal not in self._told and not bad[row]:
                self._told.add(signal)
                cell = block.text(self.shape.signals[signal])[row]
                log.warning(
                    "%s",
                    f"{quoted(self._plan.names[signal])} has {quoted(cell)} on line "
                    f"{block.places[row]:,}. Text in it is read as a missing value. To declare "
                    f"such words, give {option('missing')}.",
                )
