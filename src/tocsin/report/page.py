"""A digest -> the page of a stream."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tocsin.charts.axis import Axis
from tocsin.charts.parts import Figure
from tocsin.charts.statistic import statistic_figure
from tocsin.detection.outages import describe
from tocsin.incidents import Incident
from tocsin.learning.explanation import SENSITIVITY, all_notes
from tocsin.report import sentences
from tocsin.report.digest import Digest
from tocsin.report.document import write_page
from tocsin.report.heatmaps import SHADES, heatmaps
from tocsin.report.signals import signal_figures, surroundings
from tocsin.support.wording import other_change


@dataclass(frozen=True)
class Blamed:
    """One column's line in an incident."""

    name: str
    share: float
    observed: str
    expected: str
    peak: str
    band: str
    remark: str  # in place of those four
    severity: float | None
    onset: int | None
    figures: tuple[Figure, Figure] | None


def write_report(digest: Digest, source: str, path: str | os.PathLike[str]) -> None:
    outage_totals, incidents = digest.outage_totals(), digest.selection.listed()
    write_page(
        path,
        "page.html",
        source=source,
        ends=(digest.first_time, digest.last_time),
        digest=digest,
        learned=digest.learned,
        notes=all_notes(digest.learned),
        sensitivities=sentences.sensitivities(digest.learned),
        sensitivity=SENSITIVITY,
        shades=SHADES,
        incidents=incidents,
        numbers={one.opened: number for number, one in incidents.items()},
        blamed={number: list(blamed_in(digest, number, one)) for number, one in incidents.items()},
        outage_totals=outage_totals,
        outage_sentences=describe([total.first for total in outage_totals]),
        overview=_overview(digest) if digest.rows else None,
    )


def _overview(digest: Digest) -> dict[str, Any]:
    points, incidents = digest.statistic(), digest.selection.listed()
    axis = Axis(points)
    return {
        "axis": axis,
        "statistic": statistic_figure(points, axis, incidents),
        "thinned": len(points) < len(digest.rows),
        "heatmaps": heatmaps(digest, axis),
        "spans": {
            number: axis.at(surroundings(incident, digest.rows))
            for number, incident in incidents.items()
        },
    }


def blamed_in(digest: Digest, number: int, incident: Incident) -> Iterator[Blamed]:
    excerpt = digest.excerpts.kept.get(number)
    axis = Axis(excerpt.statistic.points()) if excerpt else None
    for column in incident.columns:
        band, figures = "", None
        if excerpt and axis and not digest.is_state(column.name):
            points = excerpt.signals[column.name].points()
            if len(opening := points[points["row"] == incident.opened]):
                moved = column.expected - opening["expected"].item()  # a mean over several rows
                band = sentences.band(*(opening[end].item() + moved for end in ("low", "high")))
            figures = signal_figures(points, axis, incident)
        observed, expected, peak = sentences.figures(column.observed, column.expected, column.peak)
        remark, more = other_change(column.change, column.word), (column.severity, column.onset)
        yield Blamed(
            column.name, column.share, observed, expected, peak, band, remark, *more, figures
        )
