"""A digest -> one HTML page, with its styles, scripts and figures inside."""

import base64
import gzip
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata, resources
from typing import Any

from tocsin.charts.axis import Axis
from tocsin.charts.parts import COLOURS, Figure, shortened
from tocsin.charts.statistic import statistic_figure
from tocsin.detection.outages import describe
from tocsin.incidents import Incident
from tocsin.learning.explanation import SENSITIVITY, all_notes
from tocsin.report import sentences
from tocsin.report.digest import Digest
from tocsin.report.heatmaps import SHADES, heatmaps
from tocsin.report.selection import MOST_CHARTED, MOST_LISTED
from tocsin.report.signals import signal_figures, surroundings
from tocsin.support.extras import import_extra
from tocsin.support.wording import counted, other_change


@dataclass(frozen=True)
class Blamed:
    """One column's line in an incident."""

    name: str
    share: float
    observed: str
    expected: str
    band: str
    remark: str  # in place of those three
    figures: tuple[Figure, Figure] | None


def render(digest: Digest, source: str) -> str:
    figures: dict[str, Figure] = {}

    def chart(name: str, figure: Figure) -> str:
        """The template calls this for each chart that it places."""
        figures[name] = figure
        return name

    script = _asset("page.js")
    library, library_hash = _library()
    outage_totals, incidents = digest.outage_totals(), digest.selection.listed()
    template = _environment().get_template("page.html")
    page: str = template.render(
        source=source,
        digest=digest,
        learned=digest.learned,
        notes=all_notes(digest.learned),
        sensitivities=sentences.sensitivities(digest.learned),
        incidents=incidents,
        blamed={number: list(_blamed(digest, number, one)) for number, one in incidents.items()},
        outage_totals=outage_totals,
        outage_sentences=describe([total.first for total in outage_totals]),
        overview=_overview(digest) if digest.rows else None,
        chart=chart,
        packed_figures=lambda: _packed(json.dumps(figures, separators=(",", ":"), allow_nan=False)),
        packed_library=library,
        script=script,
        script_hashes=[_hash(script), library_hash],
        style=_asset("style.css"),
    )
    return page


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


def _blamed(digest: Digest, number: int, incident: Incident) -> Iterator[Blamed]:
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
        observed, expected = sentences.readings(column.observed, column.expected)
        remark = other_change(column.change, column.word)
        yield Blamed(column.name, column.share, observed, expected, band, remark, figures)


def _environment() -> Any:
    jinja2 = import_extra("jinja2", "report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "counted": counted,
        "moment": sentences.moment,
        "name": shortened,
        "number": "{:,}".format,
        "percent": sentences.percent,
    }
    environment.globals |= {
        "sentences": sentences,
        "sensitivity": SENSITIVITY,
        "colours": COLOURS,
        "shades": SHADES,
        "most_charted": MOST_CHARTED,
        "most_listed": MOST_LISTED,
        "version": metadata.version("tocsin"),
    }
    return environment


def _asset(name: str) -> str:
    return (resources.files("tocsin.report") / "assets" / name).read_text(encoding="utf-8")


@cache
def _library() -> tuple[str, str]:
    """plotly.js as its Python package ships it: packed, and its hash."""
    source = import_extra("plotly.offline", "report").get_plotlyjs()
    return _packed(source), _hash(source)


def _packed(text: str) -> str:
    """Less than half the size, and nothing in it can end the element that holds it."""
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _hash(script: str) -> str:
    """The page's security policy lets no script run but those that it names by hash."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
