"""Watching one stream."""

import copyreg
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import chain, islice
from operator import attrgetter
from typing import Any, Literal, Self

import numpy as np

from tocsin.detection.band import LINES
from tocsin.detection.clock import NO_STAMP, Clock, LastTime, read_time
from tocsin.detection.outages import Sensors, describe
from tocsin.detection.pipeline import REFIT_ROWS, Piece, Stream
from tocsin.detection.row_reader import Records, RowReader, has_names
from tocsin.detection.unit import Unit
from tocsin.errors import TocsinError, warn
from tocsin.formats import pickles
from tocsin.formats.state import decoded, encode
from tocsin.incidents import Backoff, Event, Incident, Outage
from tocsin.kernels.compiling import plain
from tocsin.kernels.figures import EVIDENCE, FIGURES, IN_ALARM, P_VALUE, SCORE, STATISTIC
from tocsin.learning.explanation import of_new_units
from tocsin.learning.knowledge import column_flags
from tocsin.learning.learned import Learned
from tocsin.results import Result, Step, make_step
from tocsin.support.arrays import Flags, Floats, Times
from tocsin.support.wording import quoted
from tocsin.tables import Table, read_chunks
from tocsin.tables.table import as_strings

Activity = Literal["judging", "stopped", "settling", "blind"]

copyreg.pickle(Learned, pickles.reduce_learned)


class Monitor:
    """The state of one stream, from `Model.monitor`. Its memory does not grow with the stream.

    Give each stream its own monitor, and each monitor one thread at a time.

    >>> import numpy as np, tocsin
    >>> rng = np.random.default_rng(0)
    >>> monitor = tocsin.fit(rng.normal(size=(2000, 3)), false_alarm_period=1000).monitor()
    >>> [monitor.update([0.0, 9.0, 0.0]).in_alarm for _ in range(3)]
    [False, True, True]
    >>> monitor.incident.columns[0].name
    '1'
    """

    __slots__ = ("_last_time", "_learned", "_reader", "_sensors", "_stream")

    def __init__(
        self,
        learned: Learned,
        reader: RowReader,
        first_row: int,
        state: bytes | None,
        unit: str | None = None,
    ) -> None:
        self._learned, self._reader = learned, reader
        self._stream = Stream(learned, first_row, unit)
        self._sensors = Sensors(learned)
        self._last_time = LastTime()
        if state is not None:
            with decoded(state, learned.identity) as saved:
                self._stream.restore(saved, learned)
                self._sensors.restore(saved)
                self._last_time.restore(saved)

    @property
    def next_row(self) -> int:
        """The number that the next row will get."""
        return self._stream.row

    @property
    def incident(self) -> Incident | None:
        """The open incident, if there is one."""
        return self._stream.incident

    @property
    def outages(self) -> list[Outage]:
        """The sensors that are out of order now."""
        return list(self._sensors.outages.values())

    @property
    def backoff(self) -> Backoff:
        """How far frequent alarms have made this stream less sensitive."""
        return self._stream.backoff()

    def state(self) -> bytes:
        """All that this monitor knows of its stream, for `model.monitor(state=...)` to go on from.

        >>> import numpy as np, tocsin
        >>> model = tocsin.fit(np.random.default_rng(0).normal(size=(2000, 3)), 1000)
        >>> monitor = model.monitor()
        >>> monitor.update([0.0, 9.0, 0.0]).in_alarm
        False
        >>> model.monitor(state=monitor.state()).update([0.0, 9.0, 0.0]).in_alarm
        True
        """
        fields = self._stream.state(self._learned) | self._sensors.state() | self._last_time.state()
        if self._learned.lessons:
            fields["untaught"] = self._learned.untaught_identity
        return encode(self._learned.identity, fields)

    def __getstate__(self) -> dict[str, Any]:
        return {"learned": self._learned, "state": self.state()}

    def __setstate__(self, state: Any) -> None:
        learned, saved = pickles.monitor_parts(state)
        Monitor.__init__(self, learned, RowReader(learned), 0, saved)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Shares the model, and so is far cheaper than a pickle."""
        memo |= {id(shared): shared for shared in (self._learned, self._reader)}
        twin = object.__new__(type(self))
        for name in Monitor.__slots__:
            setattr(twin, name, deepcopy(getattr(self, name), memo))
        return twin

    def update(self, row: Any, time: Any = None) -> Step:
        """Judge the next row. A row that is refused changes nothing.

        Args:
            row: Values in the model's order, or a dict or pandas Series by column name. NaN,
                infinity, None and an absent key are missing values.
            time: A datetime or ISO 8601 text. By default the row's own, which is found as in a
                table, by the `time` and `time_format` that `fit` was given.
        """
        if time is None:
            values, stamp = self._reader.read(row)
        else:
            values, stamp = self._reader.values(row), read_time(time)
        if self._stream.intake.unit:
            self._meet(self._reader.unit_of(row))
        times = None if stamp is NO_STAMP else np.array([stamp[0]])
        stream = self._stream
        clock, (values, running) = Clock(stream.row, times, stamp[1]), stream.intake.sensed(values)
        figures, events = stream.step(values, clock)
        if news := self._sensors.advance(values, clock, running):
            warn(describe([outage for outage in news if outage.end is None]))
        if stream.intake.remarks.step:
            warn(stream.intake.remarks.take_step(self._learned))
        item, event = figures.item, events[0] if events else None
        return make_step(item(SCORE), item(P_VALUE), item(STATISTIC), item(IN_ALARM) > 0, event)

    def update_many(self, rows: Any, *, expected: bool = False, **reading: Any) -> Result:
        """Judge the next rows, with the same answers as `update` would give one by one.

        Rows that are refused change nothing.

        Args:
            rows: A 2-D array, a data frame, a path, or a list of rows as `update` takes them.
            expected: Also give each cell's expected value, and the band around it.
            reading: How to read a file or a frame, where that differs from what `fit` was told.
        """
        check_expected(self._learned, expected)
        bands, tables = self._bands(expected), self._tables(rows, reading)
        ahead = list(islice(tables, 2))
        doubts = self._meet(ahead[0].unit)
        # A long file may fail after some of its rows were judged.
        before = deepcopy((self._stream, self._sensors)) if len(ahead) > 1 else None
        first_row, pieces, news, clocks = self.next_row, [], [], []
        remarks(self)  # those between single rows are for their caller to see
        try:
            for table in chain(ahead, tables):
                values = plain(table.values)
                clocks.append(clock := Clock(self.next_row, table.times, table.utc))
                judged, noticed = self._advance(values, clock, bands)
                pieces += judged
                news += noticed
                doubts += table.warnings
        except Exception:
            self._stream, self._sensors = before or (self._stream, self._sensors)
            raise
        result = self._result(first_row, pieces, news, clocks, bands)
        warn(
            [*doubts, *remarks(self), *describe([outage for outage in news if outage.end is None])]
        )
        return result

    def accept(self, columns: str | Sequence[str] | None = None) -> Event | None:
        """Close the open incident as the new normal, and go on from that. None if there is none.

        The levels that changed are expected from the next row on, and the rows that follow refine
        them. Every row is judged. If more than levels changed, it refits on the incident's rows.

        Args:
            columns: Accept the levels of these alone. A name may be a pattern: "heat_*". Any other
                column that is still off opens the next incident.
        """
        names = self._learned.columns
        chosen = None if columns is None else column_flags(names, "columns", as_strings(columns))
        if (accepted := self._stream.accept(chosen)) is None:
            return None
        event, is_described = accepted
        if not is_described:
            message = (
                "More has changed than levels, and too few rows show it, so the incident may open "
                f"again. Accept that one when it has lasted {REFIT_ROWS} rows."
            )
            warn([message])
        return event

    def _meet(self, name: str | None) -> list[str]:
        """Take note of the unit that the next rows say they are of. Gives any warning."""
        intake = self._stream.intake
        if not intake.unit:
            return []
        if name is not None and intake.unit.name is None and intake.unit.is_blank:
            intake.unit = Unit(self._learned, name, self.next_row)
        elif name is not None and intake.unit.name not in (name, None):
            raise TocsinError(
                f"This monitor is of the unit {quoted(intake.unit.name)}, but the rows are of "
                f"{quoted(name)}. Give each unit a monitor of its own."
            )
        if intake.unit.is_blank and intake.unit.is_learning:
            return [of_new_units(self._learned, [intake.unit.name])]
        return []

    def _bands(self, expected: bool) -> list[Floats] | None:
        """Where to gather them, if they are asked for."""
        return [np.empty((len(LINES), 0, len(self._learned.columns)))] if expected else None

    def _advance(
        self, values: Floats, clock: Clock, bands: list[Floats] | None
    ) -> tuple[list[Piece], list[Outage]]:
        stream, (values, running) = self._stream, self._stream.intake.sensed(values)
        if len(values) == 1:
            figures, events = stream.step(values, clock, bands)
            pieces = [(figures.copy(), events)]
        else:
            pieces = stream.advance(values, clock, bands)
        return pieces, self._sensors.advance(values, clock, running)

    def _tables(self, rows: Any, options: Mapping[str, Any]) -> Iterator[Table | Records]:
        learned = self._learned
        reading = learned.reading_later.but(options)
        if isinstance(rows, Iterator) and not hasattr(rows, "read"):
            rows = list(rows)
        if isinstance(rows, list | tuple) and any(map(has_names, rows[:1])) and not options:
            units = {*map(self._reader.unit_of, rows)} if learned.units else {None}
            if len(units) == 1:  # or else the table's reader refuses them
                return iter([self._reader.read_many(rows)._replace(unit=units.pop())])
        if isinstance(rows, Mapping) and not any(map(np.ndim, rows.values())):
            raise TocsinError("This is a single row. Pass it to update, or put it in a list.")
        return read_chunks(rows, reading, wanted=learned.columns)

    def _result(
        self,
        first_row: int,
        pieces: list[Piece],
        news: list[Outage],
        clocks: list[Clock],
        bands: list[Floats] | None,
    ) -> Result:
        parts = [figures for figures, _ in pieces] or [np.empty((FIGURES, 0))]
        figures = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        score, p_value, statistic, threshold, in_alarm = figures[:EVIDENCE]
        events = [event for _, own in pieces for event in own]
        incidents = [event.incident for event in events if event.kind == "closed"]
        if lasting := self._stream.incident:
            incidents.append(lasting)
        outages = [outage for outage in news if outage.end is not None] + self.outages
        outages.sort(key=attrgetter("start"))
        times = [clock.times for clock in clocks if clock.times is not None]
        lines: dict[str, Any] = {}
        if bands is not None:
            band, names = np.concatenate(bands, axis=1).transpose(0, 2, 1), self._learned.columns
            lines = {
                line: dict(zip(names, own, strict=True))
                for line, own in zip(LINES, band, strict=True)
            }
        return Result(
            score=score,
            p_value=p_value,
            statistic=statistic,
            in_alarm=in_alarm > 0,
            threshold=threshold,
            incidents=incidents,
            events=events,
            outages=outages,
            first_row=first_row,
            times=(np.concatenate(times) if times[1:] else times[0].copy()) if times else None,
            utc=any(map(Clock.has_utc, clocks)),
            backoff=self.backoff,
            **lines,
        )


def check_expected(learned: Learned, expected: bool) -> None:
    if expected not in (True, False):
        raise TocsinError(f"expected is {expected!r:.60}, but must be True or False.")
    if expected and learned.baseline.bank is None:
        raise TocsinError(
            "Expected values are those of the control charts, and this model has none: it "
            "follows the published procedure, has a scorer of your own, or is from release 0.1."
        )


def judge(
    monitor: Monitor, values: Floats, times: Times | None, utc: bool | Flags, expected: bool = False
) -> Result:
    """`update_many` for this package's shells, which have read the rows and tell of outages.

    `values` are in the model's order, and finite or NaN.
    """
    values = plain(values)
    clock, bands = Clock(monitor.next_row, times, utc), monitor._bands(expected)
    return monitor._result(clock.first_row, *monitor._advance(values, clock, bands), [clock], bands)


def calm(monitor: Monitor) -> None:
    """Keep the monitor's past, but none of the evidence in it."""
    monitor._stream.calm()


def activity(monitor: Monitor, is_empty: bool) -> Activity:
    """What became of the last row, which `is_empty` if it had no p-value."""
    if gate := monitor._stream.intake.closed_gate:
        return "stopped" if np.isnan(gate.since) else "settling"
    return "blind" if is_empty else "judging"


def levels_known(monitor: Monitor) -> float:
    """The share of a new unit's rows to learn from that it has had. 1 for any other stream."""
    return unit.share_known if (unit := monitor._stream.intake.unit) and unit.is_learning else 1.0


def remarks(monitor: Monitor) -> list[str]:
    """Warnings of long gaps, another step and unusual context, since this was last called."""
    return monitor._stream.intake.remarks.take(monitor._learned)


def live_remarks(monitor: Monitor) -> list[str]:
    """Those that a live stream is told."""
    return monitor._stream.intake.remarks.take_live(monitor._learned)


def judge_live(
    monitor: Monitor, values: Floats, times: Times, utc: Flags, bands: list[Floats] | None = None
) -> Result:
    """`judge` for rows of which any may lack its time. Their band goes into `bands`."""
    if not monitor._learned.timeless:  # a time that stood still would hold the seasons still
        times, utc = monitor._last_time.fill(times, utc)
    clock = Clock(monitor.next_row, times, utc)
    pieces, news = monitor._advance(plain(values), clock, bands)
    return monitor._result(clock.first_row, pieces, news, [clock], None)
