"""tocsin evaluate"""

import csv
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict, fields
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from tocsin.cli.options import FileOptions, Format, OfFit, of_fit, panel, results, switch
from tocsin.cli.progress import working
from tocsin.cli.spelling import percent
from tocsin.cli.terminal import print_json, remark, say, say_list, say_table
from tocsin.formats.json_records import Record, finite

if TYPE_CHECKING:
    from tocsin.evaluation import Evaluation, Point

EXAMPLES = """
tocsin evaluate normal.csv today.csv --onset 200
tocsin evaluate normal.csv today.csv --onset 200 --false-alarm-period 1h,30d
tocsin evaluate normal.csv today.csv --onset 200 --method all --plot curves.png
"""

KEY = "Periods and delays are in rows, and brackets hold 95% intervals."

_TRIAL = "The trial"
_trial = panel(_TRIAL)


@of_fit(without=("false_alarm_period", "method", "threshold", "approximate"))
class FinePoints(OfFit):
    """The options that all the methods are fitted with."""


def evaluate(
    normal: Annotated[str, typer.Argument(metavar="NORMAL", help="Normal operation.")],
    anomalous: Annotated[
        list[str], typer.Argument(metavar="ANOMALOUS...", help="Recordings of faults.")
    ],
    *,
    false_alarm_period: Annotated[
        list[str] | None, _trial("LENGTHS", "Rows or durations. By default 100,1000,10000.")
    ] = None,
    method: Annotated[
        list[str] | None,
        _trial("NAMES", "By default Tocsin's five; \"all\" adds the paper's five rivals."),
    ] = None,
    onset: Annotated[int, _trial("ROW", "The first changed row of each fault, from 0.")] = 0,
    resample: Annotated[
        bool, switch("--resample", "Draw rows at random, as the paper does.", _TRIAL)
    ] = False,
    runs: Annotated[int, _trial("N", "The normal runs under --resample.")] = 200,
    format: Format = "text",
    plot: Annotated[str | None, results("FILE.png", "Draw the curves of all thresholds.")] = None,
    fine_points: FinePoints,
    reading: FileOptions,
) -> None:
    """Measure delay against false alarms on your recordings, to choose a method and a period."""
    from tocsin import evaluation
    from tocsin.cli.paths import check_paths
    from tocsin.evaluation.plots import check_plot

    check_paths([normal, *anomalous], {"--plot": plot})
    if plot is not None:
        check_plot(plot)
    chosen = {"false_alarm_periods": _items(false_alarm_period), "methods": _items(method)}
    given: Record = {name: items for name, items in chosen.items() if items is not None}
    with working("Evaluating") as progress:
        found = evaluation.evaluate(
            normal, anomalous, onset=onset, resample=resample, runs=runs, progress=progress,
            **given | fine_points.given() | reading.given(),
        )  # fmt: skip
    if plot is not None:
        found.plot(plot)
    {"text": _as_text, "json": _as_json, "csv": _as_csv}[format](found)


def say_points(points: Sequence["Point"]) -> None:
    """A table, with a block for each period."""
    ordered = sorted(points, key=lambda point: point.false_alarm_period or 0)
    in_order = any(point.share_in_alarm is not None for point in points)
    rows = [
        ["Period", "Method", "Threshold", "Measured period", "In alarm", "Delay", "Within 10", ""]
    ]
    for period, block in groupby(ordered, lambda point: point.false_alarm_period):
        rows += [[""] * 8] if len(rows) > 1 else []
        for place, point in enumerate(block):
            rows.append([
                "" if place else f"{period:,.0f}",
                point.detector,
                f"{point.threshold:.3g}",
                _period(point),
                percent(point.share_in_alarm or 0),
                _delay(point),
                percent(point.tpr_within_10),
                _verdict(point),
            ])  # fmt: skip
    shown = [column for column in range(8) if in_order or column != 4]
    say_table(([row[i] for i in shown] for row in rows), "".join("><><><><"[i] for i in shown))


def _items(entries: list[str] | None) -> list[str] | None:
    """Repeated or comma-separated. A number may be typed as Tocsin prints it: 10,000."""
    if entries is None:
        return None
    whole = (e.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", e) else e for e in entries)
    return [item.strip() for entry in whole for item in entry.split(",") if item.strip()]


def _verdict(point: "Point") -> str:
    if point.cries_wolf:
        return "cries wolf"
    return "falls short" if point.period_high < (point.false_alarm_period or 0) else ""


def _period(point: "Point") -> str:
    if not point.false_alarms:
        return f"over {_figure(point.period_low)} (no alarm)"
    low, high = _figure(point.period_low), _figure(point.period_high)
    return f"{_figure(point.measured_period)} ({low} to {high})"


def _delay(point: "Point") -> str:
    if point.missed:
        return f"over {_figure(point.mean_delay)} ({point.missed:,} of {point.runs:,} missed)"
    interval = f" ({_figure(point.delay_low)} to {_figure(point.delay_high)})"
    return _figure(point.mean_delay) + (interval if math.isfinite(point.delay_high) else "")


def _figure(value: float) -> str:
    """
    >>> _figure(0.0312), _figure(8.0), _figure(16.27), _figure(12345.6)
    ('0.03', '8', '16.3', '12,300')
    """
    return f"{round(float(f'{value:.3g}'), 2):,.10g}"


def _as_text(found: "Evaluation") -> None:
    if found.points:
        say_points(found.points)
        say()
        say(KEY)
    say_list("Quickest of Tocsin's methods that does not cry wolf", _choices(found.points))
    say_list("How it was measured", found.notes)


def _choices(points: Sequence["Point"]) -> list[str]:
    from tocsin.scores.methods import NAMES

    choices = []
    own = (point for point in points if point.detector in NAMES)
    for period, block in groupby(own, lambda point: point.false_alarm_period or 0):
        reliable = [point for point in block if not point.cries_wolf]
        best = min(reliable, key=_rank, default=None)
        if best is None:
            choice = "none. Give more normal data, or fit with --adapt if it drifts."
        elif best.missed == best.runs:
            choice = "none found the change."
        else:
            choice = f"{best.detector}, with delay {_delay(best)}."
            if best.mean_delay > best.period_low / 2:
                choice += " An alarm that late may be a false one."
            elif best.period_high < period:
                choice += f" Its measured period falls short, at {_figure(best.measured_period)}."
            elif best.period_low < period / 2:
                choice += f" The runs confirm a period of only {_figure(best.period_low)}."
        choices.append(f"At period {period:,.0f}: {choice}")
    return choices


def _rank(point: "Point") -> tuple[float, ...]:
    """Least is best. Speed that was bought with false alarms does not count."""
    period = point.false_alarm_period or 0
    falls_short, seems_to = point.period_high < period, point.measured_period < period / 2
    return point.missed, falls_short, seems_to, point.mean_delay


def _as_json(found: "Evaluation") -> None:
    print_json({"points": [*map(_record, found.points)], "notes": found.notes})


def _as_csv(found: "Evaluation") -> None:
    from tocsin.evaluation import Point

    names = [*(field.name for field in fields(Point)), "cries_wolf"]
    writer = csv.DictWriter(sys.stdout, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(_record(p) | {"cries_wolf": str(p.cries_wolf).lower()} for p in found.points)
    for note in found.notes:
        remark("Note", note)


def _record(point: "Point") -> Record:
    cells = asdict(point) | {"cries_wolf": point.cries_wolf}
    return {name: finite(cell) if isinstance(cell, float) else cell for name, cell in cells.items()}
