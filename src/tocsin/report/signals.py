"""The chart of one blamed column around its incident, against its expected value and band."""

import math
from typing import Any

import numpy as np

from tocsin.charts.axis import Axis
from tocsin.charts.band import Line, draw
from tocsin.charts.outline import Points
from tocsin.charts.parts import COLOURS, Figure, bands, figure, gap_bands
from tocsin.incidents import Incident
from tocsin.support.arrays import Floats

_LEAST_MARGIN = 40  # rows
_LINES = ("value", "expected", "low", "high")


def surroundings(incident: Incident, rows: range) -> tuple[int, int]:
    """The first and the last of the rows that show an incident well."""
    end = incident.closed or rows.stop
    margin = max((end - incident.onset) // 2, _LEAST_MARGIN)
    return max(incident.onset - margin, rows[0]), min(end + margin, rows[-1])


def signal_figures(points: Points, axis: Axis, incident: Incident) -> tuple[Figure, Figure]:
    """As it is, and less its expected value, which shows a small fault in a wide swing.

    `axis` is that of the incident's rows.
    """
    departures = points.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for name in _LINES:
            departures[name] -= points["expected"]
        for name in ("low", "high"):  # so that a band of constant width is one level stretch
            departures[name] = departures[name].astype(np.float32)
    value, difference = _figure(points, axis, incident), _figure(departures, axis, incident)
    for name in ("x", "customdata", "text"):  # most of the bytes, so page.js takes the other's
        difference["data"][-1].pop(name, None)
    return value, difference


def _figure(points: Points, axis: Axis, incident: Incident) -> Figure:
    drawing = draw(np.array([points[name] for name in _LINES]))
    rows, values = points["row"], drawing.observed
    end = incident.closed or rows[-1] + 1
    xaxis = axis.layout(*surroundings(incident, range(rows[0], rows[-1] + 1)))
    with np.errstate(over="ignore"):
        reach = np.fmin(points["high"] - points["expected"], points["expected"] - points["low"])
    spread = float(np.fmin.reduce(reach))

    def trace(name: str, lines: list[Line], **style: Any) -> dict[str, Any]:
        """A gap follows each line."""
        x = [place for line in lines for place in [*axis.at(rows[line.points]), None]]
        y = [height for line in lines for height in [*_rounded(line.heights, spread), None]]
        plain = {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
        return plain | {"name": name, "x": x[:-1], "y": y[:-1], **style}

    line = axis.line(points, "%{y:,}", y=_rounded(values, spread))
    line |= {"name": "Signal", "line": {"color": COLOURS["line"], "width": 1.3}}
    present = np.pad(~np.isnan(values), 1)
    if (present[1:-1] & ~present[:-2] & ~present[2:]).any():  # a lone value makes no line
        line |= {"mode": "lines+markers", "marker": {"size": 3}}

    traces = [
        gap_bands(axis),
        bands(axis, [incident.onset - 0.5, incident.opened - 0.5], "onset-wash", "Onset"),
        bands(axis, [incident.opened - 0.5, end - 0.5], "alarm-wash", "In alarm"),
    ]
    if drawing.outlines:
        edge = {"color": COLOURS["normal-edge"], "width": 1}  # shows a band with no height
        wash = {"fill": "toself", "fillcolor": COLOURS["normal-wash"]}
        traces.append(trace("Band", drawing.outlines, line=edge, **wash))
        stroke = {"color": COLOURS["expected"], "width": 1.3, "dash": "2px,3px"}
        traces.append(trace("Expected", drawing.expected, line=stroke))
    yaxis = {"nticks": 5, "showgrid": False, "exponentformat": "e", "automargin": True}
    yaxis["separatethousands"] = True
    return figure([*traces, line], xaxis, yaxis)


def _rounded(values: Floats, spread: float) -> list[float | None]:
    """To a ten-thousandth of the band's reach, which saves bytes and hides nothing."""
    decimals = 4 - math.floor(math.log10(spread)) if 0 < spread < math.inf else 300
    return [None if math.isnan(value) else round(value, decimals) for value in values.tolist()]
