"""Normal data -> a model."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from datetime import timedelta
from typing import Any

import numpy as np

from tocsin.errors import TocsinError, warn
from tocsin.learning.assembly import learn
from tocsin.learning.pace import Pace
from tocsin.learning.recordings import pace_of, read_recordings
from tocsin.learning.settings import FEWEST_ROWS, Settings
from tocsin.model import Model
from tocsin.scores.own import Own, check_scorer
from tocsin.support.wording import counted, option, quoted
from tocsin.tables import Reading, parse_duration
from tocsin.tables.table import as_strings

Length = float | str | timedelta | np.timedelta64


def fit(
    normal: Any,
    false_alarm_period: Length = 10_000,
    method: Any = "auto",
    *,
    paper: bool = False,
    adapt: Length | None = None,
    spikes: bool = True,
    small_shifts: bool | str = "auto",
    seasons: Any = "auto",
    timezone: str | None = None,
    context: str | Sequence[str] | None = None,
    states: str | Sequence[str] | None = None,
    direction: str | Mapping[str, str] | None = None,
    least_change: float | str | Mapping[str, float | str] | None = None,
    when: str | None = None,
    exclude: Any = None,
    valid: Any = None,
    angles: str | Sequence[str] | None = None,
    counters: str | Sequence[str] | Mapping[str, bool] | bool | None = None,
    settle: Length | None = None,
    least_duration: Length | None = None,
    holidays: Any = None,
    alpha: float = 0.2,
    k: int = 4,
    reference_size: int | None = None,
    approximate: bool = False,
    variance: float = 0.99,
    rank: int | None = None,
    threshold: float | None = None,
    seed: int = 0,
    **reading: Any,
) -> Model:
    """Learn what normal looks like, and how much evidence keeps false alarms as rare as asked.

    Args:
        normal: Rows in time order, of shape (rows, columns): an array, a pandas, polars or Arrow
            table, or a path. Or a list of such recordings.
        false_alarm_period: Mean rows from a quiet state until a false incident opens. If the rows
            have times, also a duration: "30d" or a timedelta.
        method: "auto", "gem", "pca", "pca-gem" or "kernel-pca". Or a function that scores stranger
            rows higher, or a PyOD or scikit-learn outlier detector.
        paper: Follow the published procedure exactly: raw values, a random split, and rows taken
            as independent. "auto" then means "gem".
        adapt: Rows or a duration. Follow drift, and accept a change that lasts this long.
        spikes: Let a lone row far beyond all normal ones open an incident.
        small_shifts: Watch long averages for shifts that no single row shows. "auto" does so in
            the columns that are steady in the normal data.
        seasons: Periods over which what is normal repeats, such as ["1d", "7d"] or a number of
            rows; or None. "auto" tries the day, the week and the year.
        timezone: Of the schedule, such as "Europe/Berlin", where the rows' times are UTC. By
            default the data's own.
        context: Columns that explain the others, and are not judged themselves. Here and below, a
            name may be a pattern: "latency_*".
        states: Columns of words or codes, such as an operating mode. A new one is evidence.
        direction: By column, "up" or "down". A move the other way is no evidence.
        least_change: By column, a number or a share such as "2%". A smaller departure from the
            expected value is no evidence. One value stands for all the columns.
        when: A switch column, or a comparison such as "speed > 100", or several joined by `and`,
            `or` and `not`. Other rows are neither learned nor judged.
        exclude: Spans (start, end) of rows or times that were not normal, without their ends.
        valid: By column, the ends (low, high) of the readings that are possible. Either may be
            None. Other readings are missing ones.
        angles: Columns in degrees, where 359 lies beside 1.
        counters: Running totals, which are judged by their rate, where `fit` cannot tell. Or by
            column, True or False.
        settle: Rows or a duration. After `when` comes true, rows wait so long before they count.
        least_duration: Rows or a duration. A change that is over sooner opens no incident.
        holidays: Dates, or a region such as "DE-BY", which needs the extra `holidays`. They count
            as Sundays.
        alpha: The p-value below which a row is evidence of a change. Below 1/e.
        k: The number of neighbours.
        reference_size: The rows that neighbours are sought among, or a subspace is learned from
            (the paper's N1). By default up to 2,000; 500 for "kernel-pca", 20,000 for "pca".
        approximate: Search only the parts of a large reference that are near a row. The period
            still holds. Needs the extra `approximate`.
        variance: The share of the variance that the PCA methods retain (gamma).
        rank: The number of components that they retain, in place of `variance`.
        threshold: The statistic that opens an incident (h), in place of `false_alarm_period`.
        seed: The same seed and data give the same model.
        reading: How to read files and frames, as `time=`, `columns=`, `ignore=` or `missing=`.
            The model remembers them. docs/files.md lists them all.

    >>> rng = np.random.default_rng(0)
    >>> fit(rng.normal(size=(1000, 8)), false_alarm_period=1000, method="gem", paper=True)
    <Model: method=gem, columns=8, false_alarm_period=1000, threshold=7.12>
    """
    own_scorer = None
    if not isinstance(method, str) or method == Own.kind:
        check_scorer(method)
        own_scorer, method = method, Own.kind
    how = Reading(states=as_strings(states)).but(
        reading, others=(field.name for field in fields(Settings))
    )
    tables = read_recordings(normal, how)
    pace = pace_of(tables)
    given: dict[str, Any] = dict(  # noqa: C408, since Settings takes them in many forms
        method=method,
        false_alarm_period=in_rows("false_alarm_period", false_alarm_period, pace),
        paper=paper,
        adapt=None if adapt is None else in_rows("adapt", adapt, pace),
        alpha=alpha,
        k=k,
        reference_size=reference_size,
        variance=variance,
        rank=rank,
        threshold=threshold,
        seed=seed,
        approximate=approximate,
        spikes=spikes,
        small_shifts=small_shifts,
        seasons=seasons,
        timezone=timezone,
        context=context,
        direction=direction,
        least_change=least_change,
        when=when,
        exclude=exclude,
        valid=valid,
        angles=angles,
        counters=counters,
        holidays=holidays,
        settle=in_rows("settle", settle, pace, fewest=0),
        least_duration=in_rows("least_duration", least_duration, pace, fewest=0),
    )
    learned = learn(tables, pace, replace(how, **tables[0].inferred), Settings(**given), own_scorer)
    warn(learned.warnings)
    return Model(learned)


def in_rows(name: str, length: Any, pace: Pace | None, fewest: int = FEWEST_ROWS) -> Any:
    """A duration as a number of rows. Anything else is left for `Settings` to judge."""
    if isinstance(length, str):
        try:
            return float(length)
        except ValueError:
            given, length = quoted(length), duration_of(name, length)
    elif isinstance(length, timedelta | np.timedelta64):
        given = str(length)
        if isinstance(length, np.timedelta64):
            _check_unit(name, length)
    else:
        return length
    if pace is None:
        raise TocsinError(
            f"{name} is the duration {given}, but the rows have no times that advance. "
            f"Give a number of rows, or name the time column with {option('time')}."
        )
    rows = round(np.timedelta64(length, "us") / np.timedelta64(1, "s") / pace.step)
    if rows < fewest:
        raise TocsinError(
            f"{name} is {given}, which is only {counted(max(rows, 0), 'row')} of this data. "
            f"Ask for at least {pace.spell(fewest)}."
        )
    return rows


def duration_of(name: str, text: str) -> timedelta:
    try:
        return parse_duration(text)
    except TocsinError as error:
        raise TocsinError(f"For {option(name)}: {error}") from None


def _check_unit(name: str, length: np.timedelta64) -> None:
    if np.isnat(length) or np.datetime_data(length.dtype)[0] in ("Y", "M", "generic"):
        raise TocsinError(
            f"{name} is {length!r}, which has no fixed length. "
            'Give a number of rows, or a duration such as "30d".'
        )
