"""The experiments' plots, other than delay curves and ROCs."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tocsin import theory
from tocsin.evaluation import plots
from tocsin.results import Result
from tocsin.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_theory(axes: "Axes", thresholds: Floats, alpha: float) -> None:
    """The period at each threshold, by each of the four rules."""
    for label, period, style in (
        ("exact", theory.exact_period, "k-"),
        ("approximation", theory.approximate_period, "k--"),
        ("Wald's approximation", theory.wald_period, "k-."),
        ("lower bound", theory.lower_bound, "k:"),
    ):
        axes.plot(thresholds, [period(h, alpha) for h in thresholds], style, label=label, lw=1)
    axes.set(yscale="log", xlabel="Threshold", ylabel=plots.PERIOD)


def periods(path: Path, title: str, curves: plots.Curves) -> None:
    with plots.figure(path, title=title) as (axes,):
        for name, curve in curves.items():
            threshold, period, low, high = plots.columns(
                curve, "threshold", "measured_period", "period_low", "period_high"
            )
            axes.plot(threshold, period, color=plots.COLOURS[name], label=name)
            axes.fill_between(threshold, low, high, color=plots.COLOURS[name], alpha=0.2, lw=0)
        draw_theory(axes, np.linspace(1, max(2, axes.dataLim.x1), 50), alpha=0.2)


def histogram(path: Path, title: str, scores: Floats, label: str) -> None:
    """On log scales if a few scores dwarf the others."""
    with plots.figure(path, title=title) as (axes,):
        is_wide = scores.max() > 100 * np.median(scores) > 0
        bins = np.geomspace(scores[scores > 0].min(), scores.max(), 80).tolist() if is_wide else 80
        axes.hist(scores, bins=bins, log=bool(is_wide))
        axes.set(xscale="log" if is_wide else "linear", xlabel=label, ylabel="Normal rows")


def eigenvalues(path: Path, title: str, values: Floats, rank: int) -> None:
    with plots.figure(path, title=title) as (axes,):
        axes.plot(np.arange(1, len(values) + 1), values, ".-", markersize=3)
        axes.axvline(rank, color="C3", linestyle="--", label=f"{rank} components are kept")
        axes.set(yscale="log", xlabel="Component", ylabel="Eigenvalue of the covariance")


def sample_path(path: Path, title: str, result: Result, attack: int) -> None:
    """`attack` is the first attacked row, counted from 1 as in the paper."""
    with plots.figure(path, title=title) as (axes,):
        axes.plot(np.arange(1, len(result) + 1), result.statistic, label="statistic")
        axes.axhline(result.threshold[0], color="C3", linestyle="--", label="threshold")
        axes.axvline(attack, color="grey", linestyle=":", label="attack begins")
        axes.set(xlabel="Row", ylabel="Statistic of gem")
