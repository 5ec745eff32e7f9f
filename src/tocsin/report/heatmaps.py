"""The heat map of columns over time, in each of the views that the page offers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tocsin.charts.axis import Axis
from tocsin.charts.parts import COLOURS, Figure, figure, gap_bands, literal
from tocsin.report.digest import Digest
from tocsin.support.arrays import Floats, Integers

_ALL_LABELLED = 60  # columns; of more, the page first shows a few
_FEW, _MOST = 30, 1000
_LABEL_HEIGHT = 15  # pixels
_FAR = 10  # standard deviations
_FULL = 100  # the same, where the colour stops deepening
SHADES = {
    -_FULL: "#0a1836",
    -_FAR: "#1c549c",
    -6: "#4f92cc",
    -3: "#bcd7ec",
    -1.5: "#fcfcfb",
    1.5: "#fcfcfb",
    3: "#f9d5b0",
    6: "#ea8345",
    _FAR: "#c2321f",
    _FULL: "#4f0a12",
}


@dataclass(frozen=True)
class Heatmap:
    """One choice of columns."""

    title: str
    labels: list[str]  # of every `stride`th column
    stride: int
    row_height: int  # pixels
    height: int
    figures: dict[str, Figure]  # by what a cell shows


def heatmaps(digest: Digest, axis: Axis) -> list[Heatmap]:
    heat, count = digest.heat, len(digest.learned.columns)
    layers = {"Average": heat.means()} | ({"Peak": heat.peaks()} if heat.width > 1 else {})
    lengths = [digest.rows_in_alarm(incident) for incident in digest.selection.listed().values()]
    if lengths and np.median(lengths) < heat.width:  # averages would hide them, so peaks come first
        layers = dict(reversed(layers.items()))
    choices = {f"All {count:,}": np.arange(count)}
    if count > _ALL_LABELLED:
        ranked = _ranked(digest, layers["Average"])
        wide = f"All {count:,}" if count <= _MOST else f"Top {_MOST:,}"
        choices = {f"Top {_FEW}": ranked[:_FEW], wide: np.sort(ranked[:_MOST])}
    return [_heatmap(digest, axis, title, chosen, layers) for title, chosen in choices.items()]


def _ranked(digest: Digest, means: Floats) -> Integers:
    """The columns by their blame over the time in alarm, and then by their deviation."""
    blame = dict.fromkeys(digest.learned.columns, 0.0)
    for incident in digest.selection.listed().values():
        for column in incident.columns:
            blame[column.name] += column.share * digest.rows_in_alarm(incident)
    deviation = np.nansum(np.minimum(abs(means), _FAR) ** 2, axis=1)
    return np.lexsort([-deviation, -np.array(list(blame.values()))])


def _heatmap(
    digest: Digest, axis: Axis, title: str, chosen: Integers, layers: dict[str, Floats]
) -> Heatmap:
    names, rows = [digest.learned.columns[i] for i in chosen], digest.rows
    row_height = min(max(560 // len(names), 1), 26)
    if len(names) <= _ALL_LABELLED:
        row_height = max(row_height, _LABEL_HEIGHT)
    stride = -(-_LABEL_HEIGHT // row_height)
    edges = axis.at(np.array([*rows[:: digest.heat.width], rows.stop]) - 0.5)
    when = "around " * (digest.heat.width > 1) + ("%{x}" if axis.is_time else "row %{x:,d}")
    cells = {
        "type": "heatmap",
        "x": edges,
        # Plotly merges equal categories, and shortened names may be equal. Empty tags differ.
        "y": [f"{literal(name)}<span {position}></span>" for position, name in enumerate(names)],
        "zmin": -_FULL,
        "zmax": _FULL,
        "colorscale": [[(at + _FULL) / (2 * _FULL), shade] for at, shade in SHADES.items()],
        "ygap": int(stride == 1),
        "showscale": False,
        "hoverongaps": False,
        "hovertemplate": f"<b>%{{y}}</b><br>%{{z:+}} standard deviations<br>{when}<extra></extra>",
    }
    figures = {}
    for measure, layer in layers.items():
        traces = [cells | {"z": _rounded(layer[chosen])}, gap_bands(axis)]
        yaxis = {"type": "category", "range": [len(names) - 0.5, -0.5], "visible": False}
        figures[measure] = figure(traces, axis.layout(rows[0], rows[-1]), yaxis)
        layout = figures[measure]["layout"]
        layout["plot_bgcolor"] = COLOURS["nothing"]
        # Here the bands lie in front, as cells reach across the gaps.
        layout["yaxis"]["overlaying"], layout["yaxis2"]["overlaying"] = None, "y"
    return Heatmap(title, names[::stride], stride, row_height, row_height * len(names), figures)


def _rounded(distances: Floats) -> list[Any]:
    rounded = np.where(abs(distances) < _FAR, distances.round(1), distances.round()) + 0.0
    return list(np.where(np.isnan(rounded), np.array(None), rounded).tolist())
