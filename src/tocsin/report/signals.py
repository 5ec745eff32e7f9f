"""The chart of one blamed column around its incident, against its normal range."""

import math

import numpy as np

from tocsin.charts.axis import Axis
from tocsin.charts.outline import Points
from tocsin.charts.parts import COLOURS, Figure, bands, figure, gap_bands
from tocsin.incidents import Incident
from tocsin.support.arrays import Floats

_LEAST_MARGIN = 40  # rows
_LARGEST = 1e300  # Plotly drops larger numbers


def surroundings(incident: Incident, rows: range) -> tuple[int, int]:
    """The first and the last of the rows that show an incident well."""
    end = incident.closed or rows.stop
    margin = max((end - incident.onset) // 2, _LEAST_MARGIN)
    return max(incident.onset - margin, rows[0]), min(end + margin, rows[-1])


def signal_figure(
    points: Points, axis: Axis, incident: Incident, normal: Floats, expected: float
) -> Figure:
    """`normal` holds the ends of the normal range, and `axis` is that of the incident's rows."""
    rows, values = points["row"], np.clip(points["value"], -_LARGEST, _LARGEST)
    end = incident.closed or rows[-1] + 1
    xaxis = axis.layout(*surroundings(incident, range(rows[0], rows[-1] + 1)))

    line = axis.line(points, "%{y:,}", y=_rounded(values, float(normal[1]) - float(normal[0])))
    line |= {"name": "Signal", "line": {"color": COLOURS["line"], "width": 1.3}}
    present = np.pad(~np.isnan(values), 1)
    if (present[1:-1] & ~present[:-2] & ~present[2:]).any():  # a lone value makes no line
        line |= {"mode": "lines+markers", "marker": {"size": 3}}

    traces = [
        gap_bands(axis),
        bands(axis, [incident.onset - 0.5, incident.opened - 0.5], "onset-wash", "Onset"),
        bands(axis, [incident.opened - 0.5, end - 0.5], "alarm-wash", "In alarm"),
    ]
    level = {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
    if np.isfinite(normal).all():
        around, heights = rows[[0, 0, -1, -1, 0]] + [-1, -1, 1, 1, -1], normal[[0, 1, 1, 0, 0]]
        if has_band(points):
            known = points[np.isfinite(points["low"])]
            around = np.concatenate([known["row"], known["row"][::-1]])
            heights = np.concatenate([known["low"], known["high"][::-1]])
        band = {
            "name": "Normal range",
            "x": axis.at(around),
            "y": _rounded(heights, float(normal[1]) - float(normal[0]))
            if has_band(points)
            else heights.tolist(),
            "fill": "toself",
            "fillcolor": COLOURS["normal-wash"],
            "line": {"color": COLOURS["normal-edge"], "width": 1},  # shows a range with no height
        }
        traces.append(level | band)
    if math.isfinite(expected) and not has_band(points):
        mark = {
            "name": "Expected",
            "x": axis.at([incident.onset - 0.5, end - 0.5]),
            "y": [expected] * 2,
            "line": {"color": COLOURS["expected"], "width": 1.3, "dash": "2px,3px"},
        }
        traces.append(level | mark)
    yaxis = {"nticks": 5, "showgrid": False, "exponentformat": "e", "automargin": True}
    yaxis["separatethousands"] = True
    return figure([*traces, line], xaxis, yaxis)


def has_band(points: Points) -> bool:
    """Whether these points of a signal have a normal range of their own, which moves."""
    return "low" in (points.dtype.names or ()) and bool(np.isfinite(points["low"]).any())


def _rounded(values: Floats, spread: float) -> list[float | None]:
    """To a ten-thousandth of the normal spread, which saves bytes and hides nothing."""
    decimals = 4 - math.floor(math.log10(spread)) if 0 < spread < math.inf else 300
    return [None if math.isnan(value) else round(value, decimals) for value in values.tolist()]
