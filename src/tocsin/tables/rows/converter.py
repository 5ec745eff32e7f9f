"""Blocks -> tables, by a plan, keeping count of all that the user should hear of."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.times import NAT, filled
from tocsin.support.wording import counted, listed, option
from tocsin.tables.cells.dates import Stamps, minutes_ahead, split_stamps
from tocsin.tables.cells.kinds import GAPS, kinds_of
from tocsin.tables.cells.zones import zone_named, zone_with
from tocsin.tables.columns.plan import Plan
from tocsin.tables.columns.time_columns import COUNTS, TimeParser, joined, unreadable
from tocsin.tables.columns.warnings import Count, SentinelValues, TimeOrder, suspect_signals
from tocsin.tables.grid import Block, Grid
from tocsin.tables.ndarrays import with_gaps
from tocsin.tables.rows.remarks import remarks_and_totals
from tocsin.tables.rows.values import UnparsedCounts, read_values
from tocsin.tables.table import Table

_OFFSETS = 200  # of a block's times, that tell its zone


class Converter:
    """Takes the blocks of one grid in order."""

    def __init__(self, grid: Grid, plan: Plan, codes: list[float]) -> None:
        self._grid, self._plan, self._missing = grid, plan, codes
        self._unparsed, self._codes, self.order = (
            UnparsedCounts(grid, plan),
            SentinelValues(),
            TimeOrder(may_sort=grid.key is None and not plan.has_units),
        )
        self._remarks, self._totals, self._short, self._untimed = (Count() for _ in range(4))
        self._suspects: list[str] | None = None
        self._last_time = NAT
        self._given_units = set(plan.units)
        self._utc: bool | None = None
        self._offsets: dict[datetime, timedelta] = {}

    @np.errstate(over="ignore", invalid="ignore")
    def convert(
        self, block: Block, owners: Integers | None = None, names: Sequence[str] = ()
    ) -> tuple[Table, Flags]:
        """The block's table, without notes or warnings, and which rows went into it.

        `owners` and `names` are those of `read_values`.
        """
        grid, plan = self._grid, self._plan
        values, unparsed = read_values(block, plan, owners, names)
        stamps = plan.time.read(block) if plan.time else None
        kept = self._data_rows(block, values, stamps) if grid.printed else np.ones(len(block), bool)
        for cells in unparsed:
            self._unparsed.add(cells, values, kept, block.places)
        values = with_gaps(values if kept.all() else values[kept], self._missing)
        times = self._times(block, plan.time, stamps, kept) if plan.time and stamps else None
        if block.short:
            self._short.add(np.intersect1d(block.short, block.places[kept]))
        self._codes.add(values)
        if self._suspects is None:
            self._suspects = list(suspect_signals(plan.names, values)) if plan.guessed else []
        # Only a fit asks for the zone, and it takes a while to find.
        zone = (
            self._zone(block, plan.time, stamps)
            if plan.time and stamps and not plan.fitted
            else None
        )
        facts = grid.named, times, bool(self._utc), grid.source
        return Table(values, plan.names, *facts, zone=zone), kept

    def notes(self) -> Iterator[str]:
        """What is known once every block has been converted."""
        if self._remarks.total:
            yield f"Left out {self._remarks.phrase('row', self._grid.at)} without data."
        if (units := self._new_units()) and not self._plan.fitted:
            yield f"Cells with a unit are read as {units}."
        if self.order.is_shuffled:
            yield "The rows were in no order, and were sorted by time."
        if self.order.newest_first:
            yield "The rows came newest first, and were put in order."

    def warnings(self) -> Iterator[str]:
        """The warnings over all the blocks."""
        at = self._grid.at
        yield from self._suspects or ()
        if (units := self._new_units()) and self._plan.fitted:
            yield (
                f"Cells have units, which the model's data did not show. They are read as {units}. "
                f"If the model's are others, give {option('units')}."
            )
        yield from self._unparsed.warnings()
        yield from self._codes.warnings(self._plan.names)
        yield from self.order.warnings(at)
        if self._totals.total:
            yield f"Left out {self._totals.phrase('row', at)} headed by a word, as totals are."
        if self._short.total:
            yield (
                f"There are too few cells in {self._short.phrase('row', at)}. The last columns "
                "were read as missing there. If another cell was lost, values are in wrong columns."
            )
        if self._untimed.total:
            yield (
                f"There is no time in {self._untimed.phrase('row', at)}, so the time of the row "
                "before stands in."
            )

    def _new_units(self) -> str:
        units = self._plan.units.items()
        new = [
            f"{name} in {unit or 'ones'}" for name, unit in units if name not in self._given_units
        ]
        return listed(new)

    def _data_rows(self, block: Block, values: Floats, stamps: Stamps | None) -> Flags:
        """False for empty rows, remarks, repeated headers and totals."""
        remarks, totals = remarks_and_totals(block, self._plan, values, stamps)
        if not stamps:  # totals come last, so the others are labels
            totals &= np.logical_and.accumulate((totals | remarks)[::-1])[::-1]
        self._remarks.add(block.places[remarks])
        self._totals.add(block.places[totals])
        return np.asarray(~(remarks | totals))

    def _times(self, block: Block, parser: TimeParser, stamps: Stamps, kept: Flags) -> Times:
        absent = np.isnat(stamps.times) & kept
        times, places = stamps.times[kept], block.places[kept]
        timed = ~absent[kept]
        self._check_zones(stamps.utc[kept][timed], places[timed])
        if not self._plan.keys and self._grid.key is None:
            self.order.add(times[timed], places[timed], utc=bool(self._utc))
        if absent.any():
            written = absent & ~np.isin(kinds_of(joined(block, parser.columns)), GAPS)
            if written.any() or (np.isnat(self._last_time) and not timed.any()):
                raise unreadable(self._grid, block, parser.columns, int(np.argmax(written)))
            self._untimed.add(block.places[absent])
            times = filled(times, self._last_time)
        if len(times):
            self._last_time = times[-1]
        return times

    def _zone(self, block: Block, parser: TimeParser, stamps: Stamps) -> str | None:
        if parser.form == "typed":
            return zone_named(getattr(block.others[parser.columns[0]].dtype, "time_zone", None))
        if parser.form not in COUNTS and len(rows := np.flatnonzero(stamps.utc)):
            rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _OFFSETS)).astype(int)]
            cells = joined(block, parser.columns).gather(rows).str.strip_chars()
            ahead, is_told = minutes_ahead(split_stamps(cells))
            for time, minutes in zip(
                stamps.times[rows][is_told].tolist(), ahead[is_told].tolist(), strict=True
            ):
                if isinstance(time, datetime) and 1 < time.year < 9999:
                    self._offsets[time] = timedelta(minutes=minutes)
        return zone_with(self._offsets)

    def _check_zones(self, utc: Flags, places: Integers) -> None:
        if self._utc is None and len(utc):
            self._utc = bool(utc[0])
        if (odd := utc != self._utc).any():
            raise TocsinError(
                f"{self._grid.source}, {self._grid.at(places[odd][0])}: some times have an "
                f"offset from UTC and some have none ({counted(int(odd.sum()), 'row')} here). "
                f"Write them all alike, or do without times: {option('ignore')} their column."
            )
