"""A monitor's answers, for one row and for many."""

from collections.abc import Iterator
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from tocsin.charts.outline import make_points
from tocsin.charts.statistic import notebook_figure
from tocsin.detection.band import LINES as BAND_LINES
from tocsin.incidents import Backoff, Event, Incident, Outage
from tocsin.support.arrays import Flags, Floats, Times
from tocsin.support.extras import import_extra

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, slots=True)
class Step:
    """What came of one row.

    Attributes:
        score: How strange the row is; higher is stranger. NaN if it gave nothing to go on.
        p_value: The share of normal rows that are at least as strange.
        statistic: The evidence gathered so far (the paper's g).
        in_alarm: Whether an incident is open.
        event: Set on the row where an incident opens or closes.
    """

    score: float
    p_value: float
    statistic: float
    in_alarm: bool
    event: Event | None


_Unfrozen = make_dataclass("_Unfrozen", Step.__slots__, slots=True)


def make_step(
    score: float, p_value: float, statistic: float, in_alarm: bool, event: Event | None
) -> Step:
    """Fill a step first and freeze it then, which takes less than half as long as `Step(...)`."""
    step: Step = _Unfrozen(score, p_value, statistic, in_alarm, event)
    step.__class__ = Step
    return step


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What came of consecutive rows. Indexing or iterating gives each row's `Step`.

    Attributes:
        score, p_value, statistic, in_alarm: Arrays with one entry a row; see `Step`.
        threshold: The same, for the threshold, which moves under `adapt` and after many incidents.
        incidents: Those that were open at some point in these rows, as they stand at the end.
        events: The openings and closings in these rows.
        outages: The sensors that were out of order at some point in these rows.
        first_row: The number of the first of these rows in the stream.
        times: Each row's time, or None. Times that had a zone are in UTC.
        utc: Whether the times are known to be UTC, rather than the source's own clock.
        backoff: How far frequent alarms had made the stream less sensitive, at the last row.
        expected, low, high: With `expected=True`, an array for each column: what it should read,
            and the band that the control charts allow around that. NaN where it is not judged.
        observed: The same for the values that were judged: a counter's rate, a slow sensor's last
            reading, and NaN for one that is not valid.
    """

    score: Floats
    p_value: Floats
    statistic: Floats
    in_alarm: Flags
    threshold: Floats
    incidents: list[Incident] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    first_row: int = 0
    times: Times | None = None
    utc: bool = False
    backoff: Backoff = Backoff()  # noqa: RUF009, since older pickles need a plain default
    observed: dict[str, Floats] | None = None
    expected: dict[str, Floats] | None = None
    low: dict[str, Floats] | None = None
    high: dict[str, Floats] | None = None

    def to_frame(self) -> "pl.DataFrame":
        """A polars frame with a row for each row. `time` is there only if the rows have times.

        With `expected=True`, each signal adds four columns, such as `flow.observed`,
        `flow.expected`, `flow.low` and `flow.high`.

        >>> import numpy as np, tocsin
        >>> rows = np.random.default_rng(0).normal(size=(600, 3))
        >>> tocsin.fit(rows[:500], false_alarm_period=1000).detect(rows[500:]).to_frame().columns
        ['row', 'score', 'p_value', 'statistic', 'threshold', 'in_alarm']
        """
        import polars as pl  # late, as it takes long to load

        columns = {"row": pl.int_range(self.first_row, self.first_row + len(self), eager=True)}
        if self.times is not None:
            zone = "UTC" if self.utc else None
            columns["time"] = pl.Series(self.times.copy()).dt.replace_time_zone(zone)
        for name in ("score", "p_value", "statistic", "threshold", "in_alarm"):
            columns[name] = pl.Series(getattr(self, name).copy(), nan_to_null=True)
        columns |= {
            name: pl.Series(own, nan_to_null=True) for name, own in band_columns(self).items()
        }
        return pl.DataFrame(columns)

    def plot(self) -> Any:
        """A Plotly figure of the statistic, its threshold and the incidents.

        Needs the extra `report`. A long result is thinned to its peaks and troughs.
        """
        plotly = import_extra("plotly.graph_objects", "report")
        alarm = {"threshold": self.threshold, "in_alarm": self.in_alarm}
        points = make_points(self.first_row, self.times, self.statistic, **alarm)
        return plotly.Figure(notebook_figure(points, self.incidents, self.utc))

    def __len__(self) -> int:
        return len(self.score)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> list[Step]: ...
    def __getitem__(self, index: int | slice) -> Step | list[Step]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        row = self.first_row + range(len(self))[index]
        return self._step(index, next((e for e in self.events if e.row == row), None))

    def __iter__(self) -> Iterator[Step]:
        events = {event.row - self.first_row: event for event in self.events}
        return (self._step(index, events.get(index)) for index in range(len(self)))

    def __repr__(self) -> str:
        alarmed = int(self.in_alarm.sum())
        return f"<Result: rows={len(self)}, incidents={len(self.incidents)}, in_alarm={alarmed}>"

    def _step(self, index: int, event: Event | None) -> Step:
        columns = (self.score, self.p_value, self.statistic)
        score, p_value, statistic = (float(column[index]) for column in columns)
        return make_step(score, p_value, statistic, bool(self.in_alarm[index]), event)


def band_lines(result: Result) -> Floats:
    """(rows, lines, columns), of a result that has them."""
    return np.array([[*getattr(result, line).values()] for line in BAND_LINES]).transpose(2, 0, 1)


def band_columns(result: Result) -> dict[str, Floats]:
    """Copies of the arrays that `expected=True` gives, under their names in a table."""
    return {
        f"{name}.{line}": getattr(result, line)[name].copy()
        for name in result.expected or ()
        for line in BAND_LINES
    }
