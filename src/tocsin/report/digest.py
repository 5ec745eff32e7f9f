"""All that a report remembers of a stream."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from tocsin.charts.outline import Outline, Points, make_points
from tocsin.charts.statistic import BUCKETS
from tocsin.detection.band import band_of
from tocsin.detection.clock import Clock
from tocsin.detection.intake import Intake, Part
from tocsin.incidents import Backoff, Incident, Outage
from tocsin.learning.learned import Learned
from tocsin.report.excerpts import Batch, Excerpts
from tocsin.report.heat import Heat
from tocsin.report.selection import Selection
from tocsin.results import Result, band_lines
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch
from tocsin.tables import Table

_MOST_REMARKS = 50


@dataclass(frozen=True)
class OutageTotal:
    """All the outages of one kind in one column."""

    first: Outage
    count: int = 0
    rows: int = 0
    lasts: bool = False

    def including(self, outage: Outage, next_row: int) -> "OutageTotal":
        rows = (next_row if outage.end is None else outage.end) - outage.start
        return OutageTotal(self.first, self.count + 1, self.rows + rows, outage.end is None)


class Digest:
    def __init__(self, learned: Learned) -> None:
        self.learned = learned
        self.rows = range(0)
        self.first_time: datetime | None = None
        self.last_time: datetime | None = None
        self.utc, self.backoff = False, Backoff()
        self.alarmed = self.unjudged = self.missing_cells = 0
        self.has_first_band = False  # whether some result lacked its own
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.selection = Selection()
        self.excerpts = Excerpts(learned.columns)
        self.heat = Heat(learned.baseline.imputer.scaling)
        self._statistic = Outline(BUCKETS)
        self._past_totals: dict[tuple[str, str], OutageTotal] = {}
        self._outages: list[Outage] = []  # those that last

    def add(self, table: Table, result: Result) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *table.notes]))[:_MOST_REMARKS]
        self.warnings = list(dict.fromkeys([*self.warnings, *table.warnings]))[:_MOST_REMARKS]
        if not len(result):
            return
        first, stop = result.first_row, result.first_row + len(result)
        clock = Clock(first, table.times, table.utc)
        if not self.rows:
            self.rows, self.first_time = range(first, stop), clock(first)
            self._intake = Intake(
                self.learned, table.unit, first
            )  # to show rows as they are judged
        self.rows, self.last_time = range(self.rows.start, stop), clock(stop - 1)
        self.utc, self.backoff = table.utc, result.backoff
        self.alarmed += int(result.in_alarm.sum())
        self.unjudged += int(np.isnan(result.score).sum())
        self.missing_cells += table.values.size - int(np.isfinite(table.values).sum())

        alarm = {"threshold": result.threshold, "in_alarm": result.in_alarm}
        points = make_points(first, table.times, result.statistic, **alarm)
        self._statistic.add(points)
        parts = self._intake.parts(Stretch(table.values.copy(), table.times), first, len(result))
        bands = []
        for part in parts:
            self.heat.add(self._on_map(part))
            if result.expected is None:  # the model as it was fitted will have to do
                band = band_of(part, part.learned.at_step(part.ratio), None)
                bands.append(band.transpose(1, 0, 2))
        values = np.concatenate(bands) if bands else band_lines(result)
        self.has_first_band |= bool(bands)
        self.selection.add(result.incidents)
        self.excerpts.add(Batch(points, values), self.selection.charted())
        self._outages = [outage for outage in result.outages if outage.end is None]
        self._tally(self._past_totals, [o for o in result.outages if o.end is not None])

    def is_state(self, name: str) -> bool:
        states = self.learned.expectation.states if self.learned.expectation else []
        return any(self.learned.columns[state.column] == name for state in states)

    def _on_map(self, part: Part) -> Floats:
        """The heat map is on the scale of the rows with times."""
        values = part.adjusted.values if part.adjusted else part.rows.values
        if part.learned is self.learned:
            return values
        own, shown = (one.baseline.imputer.scaling for one in (part.learned, self.learned))
        return shown.centre + shown.scale * own.apply(values)

    def rows_in_alarm(self, incident: Incident) -> int:
        return (incident.closed or self.rows.stop) - incident.opened

    def worst(self) -> int:
        """The number of the incident with the highest severity."""
        incidents = self.selection.charted()
        return max(incidents, key=lambda number: incidents[number].severity or 0.0)

    def statistic(self) -> Points:
        """The outline of the whole, with finer points around the charted incidents."""
        parts = [self._statistic, *(excerpt.statistic for excerpt in self.excerpts.kept.values())]
        points = np.concatenate([part.points() for part in parts])
        return points[np.unique(points["row"], return_index=True)[1]]

    def outage_totals(self) -> list[OutageTotal]:
        """The longest first."""
        totals = dict(self._past_totals)
        self._tally(totals, self._outages)
        return sorted(
            totals.values(), key=lambda t: (-t.rows, t.first.start, t.first.column, t.first.kind)
        )

    def _tally(self, totals: dict[tuple[str, str], OutageTotal], outages: list[Outage]) -> None:
        for outage in outages:
            key = (outage.column, outage.kind)
            totals[key] = totals.get(key, OutageTotal(outage)).including(outage, self.rows.stop)
