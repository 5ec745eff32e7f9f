"""Delay curves and ROCs, and the frame that all plots of the evaluation share."""

import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.evaluation.points import IN_TIME, Point
from tocsin.evaluation.rivals.rival import RIVALS
from tocsin.scores.methods import NAMES
from tocsin.support.arrays import Floats
from tocsin.support.atomic import replacing
from tocsin.support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curves = Mapping[str, Sequence[Point]]

PERIOD = "Mean rows between false alarms"
COLOURS = dict(zip((*NAMES, *RIVALS), (f"C{i}" for i in range(10)), strict=True))

_FORMATS = ("png", "svg", "pdf")
_SHORTEST = 10  # periods below this interest nobody
_FEWEST_ALARMS = 3  # for a period worth plotting
_FEWEST_RUNS = 30  # for bands, which would otherwise cover the whole plot


def check_plot(path: str | os.PathLike[str]) -> str:
    """The format of the file, if it can be drawn."""
    import_extra("matplotlib", "paper")
    if (kind := Path(path).suffix[1:].lower()) not in _FORMATS:
        raise TocsinError(f"Cannot draw {path}: its name must end in .png, .svg or .pdf.")
    return kind


@contextmanager
def figure(
    path: str | os.PathLike[str], rows: int = 1, columns: int = 1, title: str = ""
) -> Iterator[list["Axes"]]:
    """Panels to draw on, which are then saved with one legend for all."""
    kind = check_plot(path)
    from matplotlib.figure import Figure  # not pyplot, which has global state and wants a screen

    page = Figure(figsize=(2 + 4.5 * columns, 1.3 + 3.2 * rows), layout="constrained")
    panels = list(page.subplots(rows, columns, squeeze=False).flat)
    yield panels
    entries: dict[str, Any] = {}
    for axes in panels:
        axes.grid(alpha=0.3)
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    if entries:
        across = min(len(entries), 3 * columns)
        page.legend(entries.values(), entries, loc="outside lower center", ncols=across)
    page.suptitle(title)
    page.savefig(drawn := io.BytesIO(), format=kind, dpi=100)
    with replacing(path) as file:
        file.write(drawn.getvalue())


def draw_delays(axes: "Axes", curves: Curves) -> None:
    """With a band for the delay's interval, and arrows where it is only a lower bound."""
    for name, curve in curves.items():
        period, delay, low, high, missed = columns(
            curve, "measured_period", "mean_delay", "delay_low", "delay_high", "missed"
        )
        axes.plot(period, delay, **_style(name))
        if curve[0].runs >= _FEWEST_RUNS:
            axes.fill_between(period, low, high, color=COLOURS[name], alpha=0.2, linewidth=0)
        if missed.any():
            marks = np.flatnonzero(missed)[:: -(-np.count_nonzero(missed) // 8)]
            axes.plot(period[marks], delay[marks], "^", color=COLOURS[name], markersize=5)
            axes.plot([], [], "k^", markersize=5, label="at least: runs cut short")
    axes.set_yscale("symlog", linthresh=1, linscale=0.6)
    axes.set_yticks([0, 0.5, *(step * 10**power for power in range(7) for step in (1, 2, 5))])
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.set(xlabel=PERIOD, ylabel="Mean delay in rows")
    axes.set_ylim(0, 1.3 * max(1, axes.dataLim.y1))
    _finish_x(axes, curves)


def draw_roc(axes: "Axes", curves: Curves) -> None:
    for name, curve in curves.items():
        period, share, low, high = columns(
            curve, "measured_period", "tpr_within_10", "tpr_low", "tpr_high"
        )
        axes.plot(1 / period, share, **_style(name))
        if curve[0].runs >= _FEWEST_RUNS:
            axes.fill_between(1 / period, low, high, color=COLOURS[name], alpha=0.2, linewidth=0)
    axes.set(ylim=(-0.03, 1.03), xlabel="False alarms a row")
    axes.set_ylabel(f"Share detected within {IN_TIME} rows")
    _finish_x(axes, curves)


def columns(curve: Sequence[Point], *names: str) -> list[Floats]:
    """These fields of the points that have a period to plot."""
    shown = [
        p for p in curve if p.measured_period >= _SHORTEST and p.false_alarms >= _FEWEST_ALARMS
    ]
    return [np.array([getattr(point, name) for point in shown], float) for name in names]


def _style(name: str) -> dict[str, Any]:
    return {"label": name, "color": COLOURS[name], "linestyle": "--" if name in RIVALS else "-"}


def _finish_x(axes: "Axes", curves: Curves) -> None:
    from matplotlib.ticker import LogLocator

    if not any(len(columns(curve, "threshold")[0]) for curve in curves.values()):
        axes.set_xlim(1, 10)
        axes.set_title("Too few false alarms to draw a curve")
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
