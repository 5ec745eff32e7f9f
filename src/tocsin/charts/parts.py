"""The colours and the pieces that all charts are made of."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tocsin.charts.axis import Axis

Figure = dict[str, Any]
Trace = dict[str, Any]

COLOURS = {
    "line": "#1f3a5f",
    "alarm": "#c2321f",
    "alarm-wash": "rgba(214,69,45,0.14)",
    "onset-wash": "rgba(240,170,20,0.28)",
    "normal-wash": "rgba(203,233,220,0.8)",
    "normal-edge": "#9fd0bb",
    "expected": "#1b7a5a",
    "nothing": "#d5d9df",
}
_TEXT, _GRID = "#566070", "#e9ecf0"
_LONGEST_NAME = 80


def shortened(name: str) -> str:
    """A name that is short and printable. The ends stay, as they tell tags apart."""
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME // 2]}…{name[1 - _LONGEST_NAME // 2 :]}"
    return "".join(letter if letter.isprintable() else " " for letter in name)


def literal(name: str) -> str:
    """A name that Plotly shows as it is, rather than as markup, a template or a formula.

    >>> literal("<b>$x$")
    '&#60;b&#62;&#36;x&#36;'
    """
    return re.sub(r"[&<>%$\\]", lambda found: f"&#{ord(found[0])};", shortened(name))


def bands(axis: Axis, spans: ArrayLike, colour: str, name: str) -> Trace:
    """Full-height bands over pairs of rows. One trace draws thousands far faster than shapes."""
    corners = axis.at(np.repeat(np.asarray(spans).ravel(), 2))
    return {
        "type": "scatter",
        "name": name,
        "x": corners,
        "y": [-1, 2, 2, -1] * (len(corners) // 4),
        "yaxis": "y2",
        "mode": "lines",
        "fill": "toself",
        "fillcolor": COLOURS[colour],
        "line": {"width": 1, "color": COLOURS[colour]},  # keeps the narrowest band in sight
        "hoverinfo": "skip",
    }


def gap_bands(axis: Axis) -> Trace:
    """Grey over the gaps in time. On an axis of rows, each is a thin line."""
    middles = axis.gaps.mean(axis=1).repeat(2)
    return bands(axis, axis.gaps if axis.is_time else middles, "nothing", "Gap in time")


def figure(traces: list[Trace], xaxis: dict[str, Any], yaxis: dict[str, Any]) -> Figure:
    """Traces in the common frame. `y2` runs from 0 to 1, and lies behind the values."""
    plain = {"gridcolor": _GRID, "zeroline": False}
    ticks = {"ticks": "outside", "ticklen": 4, "tickcolor": COLOURS["nothing"], "tickangle": 0}
    scale = {"tickmode": "auto", "ticklabelstandoff": 4}  # by default, it would copy y2's ticks
    border = {"showline": True, "linecolor": COLOURS["nothing"]}
    return {
        "data": traces,
        "layout": {
            "xaxis": {**plain, **ticks, **border, "showgrid": False, **xaxis},
            "yaxis": {**plain, "fixedrange": True, "overlaying": "y2", **scale, **yaxis},
            "yaxis2": {"range": [0, 1], "fixedrange": True, "visible": False},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": _TEXT},
            "hoverlabel": {"bgcolor": "white", "bordercolor": _TEXT, "font": {"color": "#1a2230"}},
            "hovermode": "closest",
            "plot_bgcolor": "white",
            "showlegend": False,
        },
    }
