"""The horizontal axis: times where they spread the rows out well, and else row numbers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tocsin.charts.outline import Points
from tocsin.support.arrays import Flags, Integers, Times

_GAP = 5  # times a long ordinary step
_MOST_IN_GAPS = 0.8  # of the span; more would squeeze the rows into slivers
_MOST_BACKWARDS = 0.02  # of the span; enough for a clock that is put back in autumn
_FINEST = 1000  # microseconds a row, which is as far as a browser's dates go
_TICK = np.timedelta64(1, "us")


class Axis:
    """Places the rows of one stream, given points of it that include the first and the last.

    Attributes:
        is_time: Whether rows are placed by their times.
        gaps: The rows on either side of each gap in time, of shape (gaps, 2).
    """

    def __init__(self, points: Points) -> None:
        self._rows, self._times = points["row"], points["time"]
        self._has_times = len(points) > 0 and not np.isnat(self._times).any()
        self.is_time = False
        self.gaps: Integers = np.empty((0, 2), np.int64)
        steps = np.diff(self._times) / _TICK
        if not self._has_times or not (forward := steps > 0).any():
            return
        paces = (steps / np.diff(self._rows))[forward]
        self._step = float(np.quantile(paces, 0.5, method="lower"))
        self._longest_pace = _GAP * float(np.quantile(paces, 0.9, method="lower"))
        self._shortest_gap = _GAP * float(steps[forward].min())  # stamps may be coarser than rows
        gaps, span = self._is_gap(points), steps.sum()
        self.gaps = np.column_stack([self._rows[:-1][gaps], self._rows[1:][gaps]])
        self.is_time = bool(
            self._step >= _FINEST
            and steps[gaps].sum() <= _MOST_IN_GAPS * span
            and -steps[~forward].sum() <= _MOST_BACKWARDS * span
        )

    def at(self, rows: ArrayLike) -> list[Any]:
        """Where any rows lie, fractional ones too. Later rows never lie further left."""
        if not self.is_time:
            return list(np.asarray(rows).tolist())
        elapsed = np.maximum.accumulate((self._times - self._times[0]) / _TICK)
        elapsed, first = np.unique(elapsed, return_index=True)
        known = np.r_[self._rows[0] - 1, self._rows[first], self._rows[-1] + 1]
        elapsed = np.r_[-self._step, elapsed, elapsed[-1] + self._step]
        ticks = np.interp(np.asarray(rows, float), known, elapsed).round().astype(np.int64)
        return _spelled(self._times[0] + ticks * _TICK)

    def line(self, points: Points, hover: str, **columns: list[Any]) -> dict[str, Any]:
        """A trace with `y` among its `columns`. It breaks at gaps, and tells time and row."""
        rows = points["row"].tolist()
        times = _spelled(points["time"]) if self._has_times else None
        columns |= {"x": times if times and self.is_time else rows, "customdata": rows}
        when = "row %{customdata:,d}"
        if self.is_time:
            when = f"%{{x}}, {when}"
            breaks = np.flatnonzero(self._is_gap(points)) + 1
            order = np.insert(np.arange(len(rows)), breaks, breaks).tolist()
            columns = {name: [items[i] for i in order] for name, items in columns.items()}
            for index in breaks + np.arange(len(breaks)):
                columns["y"][index] = None
        elif times:
            columns["text"], when = times, f"%{{text}}, {when}"
        template = f"<b>{hover}</b><br>{when}<extra></extra>"
        return {"type": "scatter", "mode": "lines", "hovertemplate": template, **columns}

    def layout(self, first: int, last: int) -> dict[str, Any]:
        """Plotly's `xaxis`, from one row to another."""
        ends = {"range": self.at([first - 0.5, last + 0.5])}
        if not self.is_time:
            unit = {"tickprefix": "row ", "showtickprefix": "first"}
            return {"type": "linear", "tickformat": ",~f", **unit, **ends}
        fraction = ".%L" if (self._times.astype("M8[s]") != self._times).any() else ""
        return {"type": "date", "hoverformat": f"%Y-%m-%d %H:%M:%S{fraction}", **ends}

    def _is_gap(self, points: Points) -> Flags:
        longest = np.maximum(self._longest_pace * np.diff(points["row"]), self._shortest_gap)
        return np.asarray(np.diff(points["time"]) / _TICK > longest)


def _spelled(times: Times) -> list[str]:
    """As text, because Plotly would shift numbers into the time zone of whoever looks."""
    unit: Any = next((u for u in ("s", "ms") if (times.astype(f"M8[{u}]") == times).all()), "us")
    return [time.replace("T", " ") for time in np.datetime_as_string(times, unit).tolist()]
