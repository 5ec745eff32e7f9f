"""Methods side by side, on the user's own recordings."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tocsin import theory
from tocsin.errors import TocsinError, warn
from tocsin.evaluation.detector import ModelDetector, Monitored, without_warnings
from tocsin.evaluation.points import Point, at_period, at_threshold
from tocsin.evaluation.rivals.rival import RIVALS, RivalDetector
from tocsin.evaluation.simulation import Effort
from tocsin.evaluation.trials import InOrder, Resampled
from tocsin.fitting import Length, fit
from tocsin.learning.inputs import in_rows
from tocsin.learning.knowledge import condition_of, valid_bounds, validated
from tocsin.learning.preparation import Preparation
from tocsin.learning.recordings import Recordings, is_recording, pace_of, read_recordings
from tocsin.learning.selection import chosen_rows, ranges_as_text, spans_of
from tocsin.learning.settings import FEWEST_ROWS, whole
from tocsin.scores.methods import METHODS, NAMES
from tocsin.support.stretches import Stretch, values_of
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables import Reading, Table, read
from tocsin.tables.cells.states import state_columns

_FIT_OPTIONS = (
    "paper", "alpha", "k", "reference_size", "variance", "rank", "adapt", "spikes", "small_shifts",
    "seasons", "timezone", "context", "direction", "least_change", "when", "exclude", "valid",
    "angles", "counters", "settle", "least_duration", "holidays", "clean",
)  # fmt: skip
_LONGEST_SIMULATED = 10_000  # rows; longer periods are estimated from runs that are cut short
_ANOMALOUS_RUNS = 5  # for each normal one, as they are short


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What `evaluate` found.

    Attributes:
        points: One for each period and method. For Tocsin's methods the threshold is the one that
            `fit` sets. A rival has no such rule, and gets the lowest that kept the period here.
        curves: For each method, the points of all thresholds, ascending. Those of Tocsin's
            methods are of the statistic alone, without the charts or `adapt`.
        notes: How the rows were used, and what they cannot show.
    """

    points: list[Point]
    curves: dict[str, list[Point]]
    notes: tuple[str, ...]

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Write the delay curves and the ROC as PNG, SVG or PDF. Needs the extra `paper`."""
        from tocsin.evaluation import plots

        with plots.figure(path, columns=2) as (left, right):
            plots.draw_delays(left, self.curves)
            plots.draw_roc(right, self.curves)

    def __repr__(self) -> str:
        return f"<Evaluation: methods={', '.join(self.curves)}, points={len(self.points)}>"


def evaluate(
    normal: Any,
    anomalous: Any,
    false_alarm_periods: Length | Sequence[Length] = (100, 1000, 10_000),
    methods: str | Sequence[str] | None = None,
    *,
    onset: int = 0,
    resample: bool = False,
    runs: int = 200,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
    **options: Any,
) -> Evaluation:
    """Measure how often each method raises false alarms, and how soon it finds a change.

    Args:
        normal: As for `fit`. Half of the rows are learned from, and the others measured on.
        anomalous: A recording of a fault with the same columns, or a list of them.
        false_alarm_periods: Rows, or durations if the rows have times.
        methods: Names of Tocsin's methods and of rivals, or "all". By default Tocsin's.
        onset: The first changed row of each anomalous recording, from 0.
        resample: Draw rows at random, as the paper does, rather than keep their order.
        runs: If so, the number of normal runs. There are five times as many anomalous ones.
        seed: The same seed and data give the same answer.
        progress: Is told the share of the work that is done.
        options: The other arguments of `fit`, but for `threshold` and `approximate`. Rivals heed
            only `paper`, and those that say which normal rows count and how to read files.

    >>> rng = np.random.default_rng(0)
    >>> normal, faulty = rng.normal(size=(4000, 5)), rng.normal(4, size=(50, 5))
    >>> [point] = evaluate(normal, faulty, 1000, "gem", paper=True).points
    >>> round(point.threshold, 2), point.mean_delay, point.cries_wolf
    (7.12, 1.0, False)
    """
    settings = {name: options.pop(name) for name in _FIT_OPTIONS if name in options}
    seed, onset = whole("seed", seed, least=0), whole("onset", onset, least=0)
    runs = whole("runs", runs, least=2)
    reading = Reading().but(options, others=_FIT_OPTIONS)
    tables = read_recordings(normal, reading)
    columns = tables[0].columns
    coded = np.isin(np.arange(len(columns)), state_columns(columns, reading.states))
    tables = validated(tables, valid_bounds(ranges_as_text(settings.get("valid")), columns, coded))
    when, pace = settings.get("when"), pace_of(tables)
    condition = condition_of(None if when is None else str(when), tables, coded)
    for name in ("settle", "least_duration"):  # resampled rows have no times
        if settings.get(name) is not None:
            settings[name] = whole(name, in_rows(name, settings[name], pace, fewest=0), least=0)
    spans = spans_of(settings.pop("exclude", None), tables, settings.get("timezone"))
    chosen, _ = chosen_rows(tables, pace, condition, settings.get("settle"), spans)
    recordings = Recordings.cut(tables, pace, Preparation.none(len(columns)), chosen)
    if settings.get("adapt") is not None:
        if resample:
            raise TocsinError("Resampled rows do not drift. Drop adapt or resample.")
        settings["adapt"] = in_rows("adapt", settings["adapt"], recordings.pace)
    settings["states"] = reading.states
    if (count := len(recordings.origins)) < 2 * FEWEST_ROWS:
        raise TocsinError(
            f"There are {count} normal rows, too few to learn from one half and measure on the "
            f"other. Give at least {2 * FEWEST_ROWS}, and better many thousands."
        )
    names = _names(methods, len(columns))
    periods = _periods(false_alarm_periods, recordings, settings.get("alpha", 0.2))
    faults = _faults(anomalous, replace(reading, **tables[0].inferred), columns, onset)
    warn(dict.fromkeys(doubt for table in recordings.tables + faults for doubt in table.warnings))

    data = (recordings.stretches, [Stretch(table.values, table.times) for table in faults], onset)
    effort = Effort(min(math.ceil(periods[-1]), _LONGEST_SIMULATED), runs, _ANOMALOUS_RUNS * runs)
    trial = Resampled(*data, effort, seed) if resample else InOrder(*data)
    like = Table(np.empty(0), columns, utc=tables[0].utc, zone=tables[0].zone)
    training = [replace(like, values=own.values, times=own.times) for own in trial.training]
    curves = {}
    points: list[Point] = []
    with without_warnings():
        for done, name in enumerate(names, 1):
            if name in RIVALS:
                rows = values_of(trial.training)
                rival = RivalDetector(name, rows, standardise=not settings.get("paper"), seed=seed)
                curves[name] = curve = trial.of(rival).curve(name)
                points += filter(None, (at_period(curve, period) for period in periods))
            else:
                # The period leaves the p-values as they are, so one model's runs give the curve.
                models = [
                    fit(training, period, name, seed=seed, **_for(name, settings))
                    for period in periods
                ]
                thresholds = [model.threshold for model in models]
                curves[name] = curve = trial.of(ModelDetector(*models)).curve(name, thresholds)
                for model, period in zip(models, periods, strict=True):
                    own = curve if settings.get("paper") else trial.of(Monitored(model)).curve(name)
                    points.append(at_threshold(own, model.threshold, period))
            progress(done / len(names))
    notes = (*trial.notes(), *_notes_on_rivals(names, periods, points))
    points.sort(key=lambda point: point.false_alarm_period or 0)
    return Evaluation(points, curves, notes)


def _for(method: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Only `auto` has small shifts, and the others are to be compared with it all the same."""
    return settings if method == "auto" else settings | {"small_shifts": False}


def _notes_on_rivals(names: list[str], periods: list[float], points: list[Point]) -> Iterator[str]:
    if rivals := [name for name in names if name in RIVALS]:
        yield "Rivals' thresholds are picked with hindsight, on the rows that judge them."
    for period in periods:
        shown = {point.detector for point in points if point.false_alarm_period == period}
        if absent := [name for name in rivals if name not in shown]:
            yield f"No threshold was shown to keep {period:,.0f} rows for {', '.join(absent)}."


def _names(methods: str | Sequence[str] | None, columns: int) -> list[str]:
    own = [name for name in NAMES if columns >= METHODS[name].fewest_columns]
    asked = own if methods is None else _several(methods)
    known = [*NAMES, *RIVALS]
    for name in asked or [""]:
        if name not in (*known, "all"):
            raise TocsinError(
                f'There is no method {quoted(str(name))}. Choose "all", or among '
                f"{listed(known, most=len(known))}."
            )
    return [*own, *RIVALS] if "all" in asked else list(dict.fromkeys(asked))


def _periods(given: Any, recordings: Recordings, alpha: float) -> list[float]:
    periods = [in_rows("false_alarm_period", one, recordings.pace) for one in _several(given)]
    if not periods:
        raise TocsinError("false_alarm_periods is empty. Give at least one, such as 1000.")
    for period in periods:
        theory.threshold(period, alpha)  # refuses what it cannot serve
    return sorted(set(map(float, periods)))


def _faults(anomalous: Any, reading: Reading, columns: Sequence[str], onset: int) -> list[Table]:
    is_list = isinstance(anomalous, list | tuple) and any(map(is_recording, anomalous[:1]))
    tables = [read(one, reading, wanted=columns) for one in (anomalous if is_list else [anomalous])]
    for table in tables:
        if np.isnan(table.values[onset:]).all():
            raise TocsinError(
                f"There are no values from row {onset:,} on in {table.source}, which has "
                f"{counted(len(table.values), 'row')}. {option('onset')} is the first changed "
                "row of each anomalous recording, counted from 0."
            )
    return tables


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
