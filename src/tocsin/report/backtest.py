"""The page of a backtest."""

import os
from collections.abc import Sequence

import numpy as np

from tocsin.backtesting import Backtest
from tocsin.charts.axis import Axis
from tocsin.charts.outline import Outline, make_points
from tocsin.charts.parts import COLOURS, Figure, Trace, bands, figure, gap_bands, literal
from tocsin.incidents import Incident
from tocsin.report.document import write_page

_BUCKETS = 2048  # enough to place the gaps in time
_Bar = tuple[int, int, str]  # its first row, its last, and what it says on hover


def write_backtest(test: Backtest, path: str | os.PathLike[str]) -> None:
    history, count = test.history, len(test.history.values)
    clock = test.clock
    write_page(
        path,
        "backtest.html",
        source=history.source,
        ends=(clock(test.first_row), clock(count - 1)),
        test=test,
        rows=count - test.first_row,
        clock=clock,
        overview=_timeline(test),
    )


def _timeline(test: Backtest) -> Figure:
    """A lane for the log, and one for each period."""
    first, count, times = test.first_row, len(test.history.values), test.history.times
    outline = Outline(_BUCKETS)
    outline.add(
        make_points(first, None if times is None else times[first:], np.zeros(count - first))
    )
    axis = Axis(points := outline.points())

    def bar(incident: Incident) -> _Bar:
        blamed = ", ".join(literal(column.name) for column in incident.columns[:2])
        return incident.opened, (incident.closed or count) - 1, blamed

    logged = [
        (max(own.rows.start, first), own.rows[-1], literal(own.span.text)) for own in test.events
    ]
    frame = axis.line(points, "", y=[None] * len(points))  # tells the page's zoom the rows
    traces = [gap_bands(axis), bands(axis, [own[:2] for own in logged], "onset-wash", "Log"), frame]
    traces.append(_lane(axis, 0, logged, "line"))
    for lane, trial in enumerate(test.trials, start=1):
        unexplained = {incident.opened for incident in trial.unexplained}
        explained = [bar(own) for own in trial.incidents if own.opened not in unexplained]
        traces.append(_lane(axis, lane, explained, "expected"))
        traces.append(_lane(axis, lane, [*map(bar, trial.unexplained)], "alarm"))
    names = ["Log", *(test.spell(trial.period) for trial in test.trials)]
    lanes: dict[str, object] = {
        "range": [len(names) - 0.5, 0.5 - test.has_log],
        "tickmode": "array",
    }
    lanes |= {"tickvals": [*range(len(names))], "ticktext": names, "automargin": True}
    return figure(traces, axis.layout(first, count - 1), lanes)


def _lane(axis: Axis, lane: int, bars: Sequence[_Bar], colour: str) -> Trace:
    """The markers keep the shortest bar in sight."""
    ends = axis.at(np.array([own[:2] for own in bars], int).ravel())
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "x": [end for n in range(len(bars)) for end in (*ends[2 * n : 2 * n + 2], None)],
        "y": [lane, lane, None] * len(bars),
        "hovertext": [text for *_, text in bars for _ in range(3)],
        "hovertemplate": "%{x}<br>%{hovertext}<extra></extra>",
        "line": {"color": COLOURS[colour], "width": 14},
        "marker": {"symbol": "line-ns", "size": 10, "line": {"color": COLOURS[colour], "width": 2}},
    }
