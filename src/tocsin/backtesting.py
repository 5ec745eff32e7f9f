"""A history and its log -> what a model would have said, at each of several periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.detection.sharing import with_one_scorer
from tocsin.errors import TocsinError, warn
from tocsin.fitting import Length, inputs_of
from tocsin.incidents import Backoff, Incident
from tocsin.learning.assembly import learn as learn_models
from tocsin.learning.inputs import Inputs, in_rows
from tocsin.learning.learned import Learned
from tocsin.learning.pace import Pace
from tocsin.learning.selection import logged_rows
from tocsin.learning.settings import FEWEST_ROWS, whole
from tocsin.model import Model
from tocsin.monitor import judge, remarks
from tocsin.scores.scorer import batch_rows
from tocsin.support.arrays import Flags
from tocsin.support.progress import part, reached
from tocsin.support.stretches import Stretch, times_of, values_of
from tocsin.support.wording import counted, option
from tocsin.tables import Table

if TYPE_CHECKING:
    import polars as pl

    from tocsin.tables.logs import Span

_PERIODS = (1000, 3000, 10_000, 30_000, 100_000)
_DURATIONS = ("1h", "6h", "1d", "7d", "30d", "90d", "1y", "3y", "10y")  # in their place, with times
_SHORTEST = 200  # rows, of such a duration
_LEARNED = 1 / 3  # of the rows, by default


def backtest(
    history: Any,
    log: Any = None,
    learn: Length | None = None,
    periods: Length | Sequence[Length] | None = None,
    lead: Length | None = None,
    **options: Any,
) -> "pl.DataFrame":
    """What would it have told me? Learn from the start of a history, and judge the rest.

    Args:
        history: Rows in time order, in any form that `fit` takes.
        log: The known events, as `exclude` takes them from a file or a data frame. Those in the
            start are left out of it, and the others are to be found.
        learn: The rows or the duration to learn from. By default a third of the rows.
        periods: The false-alarm periods to try, as rows or durations. By default five.
        lead: An event is found if an alarm is on in it, or up to this long before.
        options: The others of `fit`.

    Returns:
        A polars frame with a row for each period. docs/history.md explains its columns.

    >>> rows = np.random.default_rng(0).normal(size=(6000, 3))
    >>> rows[4000:4100, 2] += 8
    >>> log = {"start": [4020, 5000], "end": [4100, 5100]}
    >>> backtest(rows, log, periods=10**6).select("found", "missed", "warnings").rows()
    [(1, 1, [20, None])]
    """
    return Backtest.run(history, log, learn, periods, lead, options).to_frame()


class Event(NamedTuple):
    span: "Span"
    rows: range


class Trial(NamedTuple):
    """What came of one period."""

    learned: Learned
    incidents: list[Incident]
    in_alarm: Flags  # for the rows that were judged
    backoff: Backoff
    warnings: list[int | None]  # for each event: rows from its alarm's opening to its start
    unexplained: list[Incident]
    by_chance: float  # the events that alarms as frequent and long would find, wherever they lay

    @property
    def period(self) -> float:
        return self.learned.settings.false_alarm_period

    @property
    def found(self) -> int:
        return sum(own is not None for own in self.warnings)


@dataclass(frozen=True)
class Backtest:
    history: Table
    pace: Pace | None
    first_row: int  # that was judged
    lead: int
    events: list[Event]  # those that reach into the rows that were judged
    has_log: bool
    trials: list[Trial]
    advised: Learned  # the one with notes and warnings

    @classmethod
    def run(
        cls, data: Any, log: Any, learn: Any, periods: Any, lead: Any, options: dict[str, Any]
    ) -> "Backtest":
        for name in {"false_alarm_period", "threshold"} & options.keys():
            raise TocsinError(f"A backtest takes {option('periods')}, in place of {option(name)}.")
        inputs = inputs_of(data, options)
        history, pace = _joined(inputs.tables), inputs.pace
        first_row = _first_judged(history, learn, pace)
        lead = whole("lead", in_rows("lead", lead or 0, pace, fewest=0), least=0)
        spans = [] if log is None else logged_rows(log, [history], inputs.settings.timezone)
        events = sorted((Event(*own) for own in spans if own[1]), key=lambda own: own.rows.start)

        # A fault shows before it is logged, and those rows are no more normal than the logged ones.
        starts = [(max(own.rows.start - lead, 0), own.rows.stop) for own in events]
        logged = [f"{start}..{stop}" for start, stop in starts if start < first_row]
        inputs = replace(inputs, tables=[history.part(slice(first_row))])
        with part(0, 0.5):
            models = _models(inputs, logged, _periods(periods, pace))
        advised = max(models, key=lambda model: model.settings.false_alarm_period)
        warn(advised.warnings)
        events = [own for own in events if own.rows.stop > first_row]
        with part(0.5, 1):
            trials = _trials(models, history, first_row, events, lead)
        return cls(history, pace, first_row, lead, events, log is not None, trials, advised)

    def to_frame(self) -> "pl.DataFrame":
        import polars as pl

        def line(trial: Trial) -> dict[str, Any]:
            return {
                "period": trial.period,
                "duration": self.pace and self.pace.spell(trial.period),
                "incidents": len(trial.incidents),
                "found": trial.found,
                "missed": len(self.events) - trial.found,
                "unexplained": len(trial.unexplained),
                "in_alarm": trial.in_alarm.mean(),
                "by_chance": trial.by_chance,
                "promised": np.sum(~trial.in_alarm) / trial.period,
                "backoff": trial.backoff.most,
                "warnings": trial.warnings,
            }

        types = {"duration": pl.String(), "warnings": pl.List(pl.Int64)}
        return pl.DataFrame([*map(line, self.trials)], schema_overrides=types)

    @property
    def clock(self) -> Clock:
        return Clock(0, self.history.times, self.history.utc)

    def spell(self, rows: float) -> str:
        return self.pace.spell(rows) if self.pace else counted(round(rows), "row")

    def warned(self, rows: int | None) -> str:
        if not rows:
            return "missed" if rows is None else "at once"
        return f"{self.spell(abs(rows))} {'before' if rows > 0 else 'after'}"

    @cached_property
    def table(self) -> list[list[str]]:
        """For people, with its heading."""
        lines = []
        for own in self.to_frame().to_dicts():
            line = {"period": self.spell(own["period"]), "incidents": f"{own['incidents']:,}"}
            if self.has_log:
                line |= {name: f"{own[name]:,}" for name in ("found", "missed", "unexplained")}
                line["by chance"] = f"{own['by_chance']:.1f}"
            line["promised"] = f"{own['promised']:,.1f}"
            line["in alarm"] = f"{own['in_alarm']:.1%}"
            lines.append(
                line | {"backoff": f"{own['backoff']:.1f}x" if own["backoff"] > 1 else "none"}
            )
        return [[*lines[0]], *([*line.values()] for line in lines)]

    @property
    def key(self) -> str:
        """To the table."""
        chance = '"By chance" is how many events such alarms would find at random times. '
        return chance * self.has_log + (
            '"Promised" is how many false alarms the period allows, and "backoff" the most that '
            "frequent alarms had widened a limit by the end."
        )

    @property
    def verdict(self) -> str:
        if not self.events:
            return "choose the shortest period whose incidents you could bear to look into."
        best = max(self.trials, key=lambda own: (own.found, -len(own.unexplained), own.period))
        return (
            f"a period of {self.spell(best.period)} finds {best.found:,} of "
            f"{counted(len(self.events), 'logged event')}, with "
            f"{counted(len(best.unexplained), 'unexplained incident')}."
            + " No other period finds more."
            * (len(self.trials) > 1)
        )


def _joined(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    rows = [Stretch(table.values, table.times) for table in tables]
    times = None if any(table.times is None for table in tables) else times_of(rows)
    if times is not None and (np.diff([t.times[0] for t in rows if len(t)]) < 0).any():  # type: ignore[index]
        raise TocsinError("The recordings are not in time order. Give the oldest first.")
    doubts = tuple(doubt for table in tables for doubt in table.warnings)
    return replace(
        tables[0], values=values_of(rows), times=times, source="the recordings", warnings=doubts
    )


def _first_judged(history: Table, learn: Any, pace: Pace | None) -> int:
    """A duration goes by the clock, since a history has gaps."""
    count = len(history.values)
    rows = (
        max(round(_LEARNED * count), FEWEST_ROWS)
        if learn is None
        else in_rows("learn", learn, pace)
    )
    is_duration = (
        isinstance(rows, int) and learn is not None and not isinstance(learn, int | np.integer)
    )
    if is_duration and pace and history.times is not None:
        end = history.times[0] + np.timedelta64(round(1e6 * min(pace.step * rows, 1e12)), "us")
        rows = int(np.argmax(np.append(history.times >= end, True)))
    if (rows := whole("learn", rows, least=FEWEST_ROWS)) >= count:
        raise TocsinError(
            f"{history.source} has {counted(count, 'row')}, so {option('learn')} leaves none to "
            "judge. Learn from less."
        )
    return rows


def _periods(given: Any, pace: Pace | None) -> list[float]:
    if given is None and pace:
        lengths = (in_rows("periods", own, pace, fewest=0) for own in _DURATIONS)
        return [rows for rows in lengths if rows >= _SHORTEST][: len(_PERIODS)] or [*_PERIODS]
    given = _PERIODS if given is None else given
    given = given.split(",") if isinstance(given, str) else given if np.iterable(given) else [given]
    if not (periods := [in_rows("periods", own, pace) for own in given]):
        raise TocsinError(f"{option('periods')} is empty. Give at least one, such as 30d.")
    return periods


def _models(inputs: Inputs, logged: list[str], periods: list[float]) -> list[Learned]:
    """In the order of the periods. The longest gets the advice, since it asks the most."""
    checked = [inputs.but(false_alarm_period=own).settings.false_alarm_period for own in periods]
    longest, *others = distinct = sorted({*checked}, reverse=True)
    inputs = inputs.but(false_alarm_period=longest, exclude=(*inputs.settings.exclude, *logged))
    models = dict(zip(distinct, learn_models(inputs, others), strict=True))
    return [models[period] for period in dict.fromkeys(checked)]


def _trials(
    models: list[Learned], history: Table, first_row: int, events: list[Event], lead: int
) -> list[Trial]:
    monitors = [Model(own).monitor(first_row=first_row) for own in with_one_scorer(models)]
    incidents: list[dict[int, Incident]] = [{} for _ in models]
    count, step = len(history.values), 4 * batch_rows(len(history.columns))
    in_alarm = np.zeros((len(models), count), bool)
    for start in range(first_row, count, step):
        own = history.part(rows := slice(start, start + step))
        for monitor, found, flags in zip(monitors, incidents, in_alarm, strict=True):
            result = judge(monitor, own.values, own.times, own.utc)
            found |= {incident.opened: incident for incident in result.incidents}
            flags[rows] = result.in_alarm
        reached((start - first_row) / (count - first_row))
    warn(remarks(monitors[0]))
    windows = [range(max(own.rows.start - lead, first_row), own.rows.stop) for own in events]
    trials = []
    for model, monitor, found, flags in zip(models, monitors, incidents, in_alarm, strict=True):
        all_own = [*found.values()]
        # A superseded incident's last row is in alarm too.
        ons = np.array([(i.opened, (i.closed or count) + i.superseded) for i in all_own], int)
        starts, stops = ons.reshape(-1, 2).T
        meets = [(starts < own.stop) & (stops > own.start) for own in windows]
        warnings = [
            event.rows.start - starts.item(own.argmax()) if own.any() else None
            for event, own in zip(events, meets, strict=True)
        ]
        explained = np.any([np.zeros(len(starts), bool), *meets], axis=0)
        unexplained = [one for one, own in zip(all_own, explained, strict=True) if not own]
        judged = flags[first_row:]
        chance = _by_chance(judged, windows)
        trials.append(Trial(model, all_own, judged, monitor.backoff, warnings, unexplained, chance))
    return trials


def _by_chance(in_alarm: Flags, windows: list[range]) -> float:
    """How many windows of these lengths would meet an alarm, if they lay anywhere."""
    counts = np.append(0, np.cumsum(in_alarm))
    return float(sum(np.mean(counts[len(own) :] > counts[: -len(own)]) for own in windows))
