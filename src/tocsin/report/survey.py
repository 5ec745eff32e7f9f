"""The page of a survey."""

import os
from typing import Any

import numpy as np

from tocsin.charts.axis import Axis
from tocsin.charts.outline import Outline, make_points
from tocsin.charts.parts import Figure
from tocsin.charts.statistic import BUCKETS, statistic_figure
from tocsin.incidents import Incident
from tocsin.report.document import write_page
from tocsin.report.selection import MOST_CHARTED, MOST_LISTED
from tocsin.report.signals import signal_figures, surroundings
from tocsin.screening.findings import Finding, Part
from tocsin.surveying import Surveyed

_MOST_COLUMNS = 4  # of an entry
_POINTS, _EXACT = 800, 50  # of a signal's line, and the rows that it has in full around each edge


def write_survey(surveyed: Surveyed, source: str, path: str | os.PathLike[str]) -> None:
    entries = [
        _entry(surveyed, finding, is_charted=rank < MOST_CHARTED)
        for rank, finding in enumerate(surveyed.findings[:MOST_LISTED])
    ]
    count = surveyed.survey.normal.recordings.length
    write_page(
        path,
        "survey.html",
        source=source,
        ends=(surveyed.clock(0), surveyed.clock(count - 1)),
        rows=count,
        columns=surveyed.survey.normal.known.values.shape[1],
        findings=surveyed.findings,
        entries=entries,
        overview=_overview(surveyed, [entry["incident"] for entry in entries[:MOST_CHARTED]]),
        warnings=surveyed.warnings,
    )


def _overview(surveyed: Surveyed, worst: list[Incident]) -> Figure:
    count = surveyed.survey.normal.recordings.length
    weights, is_fault = np.zeros(count), np.zeros(count, bool)
    for finding in reversed(surveyed.findings):
        first, last = surveyed.rows(finding)
        weights[first : (first if finding.is_lasting else last) + 1] = finding.weight
        is_fault[first : last + 1] |= finding.is_fault
    outline = Outline(BUCKETS)
    more = {"threshold": np.ones(count), "in_alarm": is_fault}
    outline.add(make_points(0, surveyed.clock.times, weights, **more))
    marked = dict(sorted(enumerate(worst, start=1), key=lambda own: own[1].opened))
    return statistic_figure(outline.points(), Axis(outline.points()), marked, "Weight")


def _entry(surveyed: Surveyed, finding: Finding, is_charted: bool) -> dict[str, Any]:
    incident = surveyed.incident(finding)
    figures = [
        _figures(surveyed, finding, part, incident) if is_charted else None
        for part in finding.columns[:_MOST_COLUMNS]
    ]
    first, last = surveyed.rows(finding)
    return {
        "finding": finding,
        "incident": incident,
        "last": last,
        "last_time": surveyed.clock(last),
        "length": last + 1 - first,
        "blamed": [*zip(incident.columns, figures, strict=False)],
    }


def _figures(
    surveyed: Surveyed, finding: Finding, part: Part, incident: Incident
) -> tuple[Figure, Figure]:
    survey, numbers = surveyed.survey, surveyed.survey.normal.recordings.numbers
    start, stop = np.searchsorted(numbers, surroundings(incident, range(numbers[-1] + 1)))
    peak = survey.furthest(part)
    edges = np.add.outer([finding.start, finding.stop, peak], np.arange(-_EXACT, _EXACT)).ravel()
    rows = np.union1d(
        np.linspace(start, stop, _POINTS).round().astype(int), edges.clip(start, stop)
    )
    observed, expected = survey.lines(part, rows)
    times = None if surveyed.clock.times is None else surveyed.clock.times[numbers[rows]]
    points = make_points(0, times, observed, expected=expected, low=expected, high=expected)
    points["row"] = numbers[rows]
    return signal_figures(points, Axis(points), incident)
