"""The chart of the statistic, with its threshold and the incidents."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tocsin.charts.axis import Axis
from tocsin.charts.outline import Outline, Points
from tocsin.charts.parts import COLOURS, Figure, Trace, bands, figure, gap_bands, literal
from tocsin.incidents import Incident
from tocsin.support.arrays import Floats

BUCKETS = 16_384


def statistic_figure(
    points: Points, axis: Axis, incidents: Mapping[int, Incident], name: str = "Statistic"
) -> Figure:
    """`points` also carry `threshold` and `in_alarm`. `incidents` are marked with their keys."""
    if not len(points):
        return figure([], {}, {})
    rows, values, thresholds = points["row"], points["value"], points["threshold"]
    knee = float(thresholds.max())
    top = 1.16 * float(_height(np.maximum(values.max(), 1.15 * knee), knee))

    heights, shown = _height(values, knee).round(4).tolist(), values.round(2).tolist()
    statistic = axis.line(points, name + " %{hovertext}", y=heights, hovertext=shown)
    statistic |= {"name": name, "line": {"color": COLOURS["line"], "width": 1.4}}

    moves = np.flatnonzero(np.diff(thresholds, prepend=np.nan))
    threshold = {
        "type": "scatter",
        "name": "Threshold",
        "x": axis.at(np.r_[rows[moves] - 0.5, rows[-1] + 0.5]),
        "y": _height(thresholds[np.r_[moves, -1]], knee).round(4).tolist(),
        "mode": "lines",
        "line": {"color": COLOURS["alarm"], "width": 1.3, "dash": "5px,4px", "shape": "hv"},
        "hoverinfo": "skip",
    }

    edges = np.flatnonzero(np.diff(points["in_alarm"], prepend=False, append=False))
    alarms = bands(axis, np.r_[rows, rows[-1] + 1][edges], "alarm-wash", "In alarm")
    traces = [gap_bands(axis), alarms, statistic, threshold, _markers(axis, incidents, top)]
    return figure(traces, axis.layout(rows[0], rows[-1]), _scale(knee, top))


def notebook_figure(points: Points, incidents: list[Incident], utc: bool) -> Figure:
    """The same for all the points of a result, with the titles that a page would supply."""
    outline = Outline(BUCKETS)
    outline.add(points)
    axis = Axis(outline.points())
    chart = statistic_figure(outline.points(), axis, dict(enumerate(incidents, start=1)))
    layout = chart["layout"]
    layout["xaxis"]["title"] = "Time (UTC)" if utc and axis.is_time else None
    layout["yaxis"]["title"] = "Statistic (log above threshold)"
    layout["legend"] = {"orientation": "h", "yanchor": "bottom", "y": 1.02}
    layout["modebar"] = {"remove": ["sendChartToCloud"]}  # plant data stays where it is
    layout |= {"showlegend": True, "height": 360, "margin": {"l": 70, "r": 20, "t": 50, "b": 60}}
    return chart


def _height(values: Floats, knee: float) -> Floats:
    """Linear up to the knee and logarithmic above, so that no peak dwarfs the threshold."""
    return np.minimum(values / knee, 1) + np.log10(np.maximum(values / knee, 1))


def _scale(knee: float, top: float) -> dict[str, Any]:
    """Round values for ticks, as many as have room, and the threshold before all others."""
    ticks = [0.0, knee]
    for value in [lead * 10.0**power for lead in (1, 5, 2) for power in range(-2, 13)]:
        heights = _height(np.array([value, *ticks]), knee)
        room = 0.08 if f"{value:e}".startswith("1") else 0.16
        if heights[0] < top and abs(heights[1:] - heights[0]).min() > room * top:
            ticks.append(value)
    ticks.sort()
    return {
        "range": [-0.015 * top, top],
        "tickmode": "array",
        "tickvals": _height(np.array(ticks), knee).tolist(),
        "ticktext": [_tick_label(tick) for tick in ticks],
    }


def _tick_label(value: float) -> str:
    if value >= 1e6:
        return f"{value / 1e6:,g}M"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _markers(axis: Axis, incidents: Mapping[int, Incident], top: float) -> Trace:
    return {
        "type": "scatter",
        "name": "Incident",
        "ids": [str(number) for number in incidents],
        "x": axis.at([incident.opened for incident in incidents.values()]),
        "y": [round(0.945 * top, 4)] * len(incidents),
        "mode": "markers",
        "marker": {"color": COLOURS["alarm"], "size": 9, "symbol": "triangle-down"},
        "hovertext": [_summary(number, incident) for number, incident in incidents.items()],
        "hovertemplate": "%{hovertext}<extra></extra>",
    }


def _summary(number: int, incident: Incident) -> str:
    blamed = [f"{column.share:.0%} {literal(column.name)}" for column in incident.columns[:3]]
    return "<br>".join([f"<b>Incident {number:,}</b>", *blamed])
