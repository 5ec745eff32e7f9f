"""What the paper's three experiments share: run each detector, then write the tables and curves."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from tocsin.evaluation import plots
from tocsin.evaluation.detector import Detector, ModelDetector, Monitored
from tocsin.evaluation.paper import illustrations
from tocsin.evaluation.points import Point, at_period, at_threshold
from tocsin.evaluation.simulation import Effort, Simulation, Source
from tocsin.model import learned_by
from tocsin.support.atomic import replacing

PERIODS = (100, 300, 1000, 3000, 10_000)
ASKED = 1000  # the period that Tocsin's own models are fitted for
QUICK_PERIOD = 1000

_RESULTS = ("detector", "false_alarm_period", "threshold", "mean_delay", "tpr_within_10")


@dataclass(frozen=True)
class Job:
    """What the user asked for."""

    part: str
    folder: Path
    data: Path | None
    quick: bool
    seed: int
    progress: Callable[[float], None]

    def path(self, name: str) -> Path:
        return self.folder / name


class Findings(NamedTuple):
    points: list[Point]  # at measured periods
    as_fitted: list[Point]  # at the thresholds that `fit` set
    notes: list[str]


def compare(
    job: Job,
    title: str,
    detectors: Mapping[str, tuple[Detector, Source]],
    anomalous: Source,
    effort: Effort,
) -> Findings:
    """Run each detector on its source of normal rows."""
    curves, findings = {}, Findings([], [], [])
    for done, (name, (detector, normal)) in enumerate(detectors.items(), 1):
        fitted = [detector.model.threshold] if isinstance(detector, ModelDetector) else []
        simulation = Simulation(detector, normal, anomalous, effort, job.seed)
        curves[name] = curve = simulation.curve(name, fitted)
        if isinstance(detector, ModelDetector):
            model, own = detector.model, curve
            if not learned_by(model).settings.paper:  # its charts raise alarms too
                own = replace(simulation, detector=Monitored(model)).curve(name)
            findings.as_fitted.append(at_threshold(own, model.threshold, ASKED))
        for period in (period for period in PERIODS if period <= effort.longest_period):
            if point := at_period(curve, period):
                findings.points.append(point)
            else:
                findings.notes.append(f"No threshold of {name} was shown to keep {period:,}.")
        job.progress(done / len(detectors))

    results = [{key: getattr(point, key) for key in _RESULTS} for point in findings.points]
    write_csv(job.path("results.csv"), [{"experiment": job.part} | row for row in results])
    write_csv(job.path("intervals.csv"), map(asdict, findings.points))
    write_csv(job.path("curves.csv"), (asdict(p) for curve in curves.values() for p in curve))
    with plots.figure(job.path("delay.png"), title=title) as (axes,):
        plots.draw_delays(axes, curves)
    with plots.figure(job.path("roc.png"), title=title) as (axes,):
        plots.draw_roc(axes, curves)
    of_models = {point.detector: curves[point.detector] for point in findings.as_fitted}
    illustrations.periods(job.path("period.png"), title, of_models)

    findings.notes.append(
        f"Each detector had {effort.normal_runs:,} normal and {effort.anomalous_runs:,} anomalous "
        "runs. intervals.csv counts those that were cut short."
    )
    if cut := dict.fromkeys(point.detector for point in findings.points if point.missed):
        findings.notes.append(
            f"Some anomalous runs of {', '.join(cut)} were cut short, so those delays are lower "
            "bounds, in results.csv too."
        )
    return findings


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(rows):
        writer.writerows([row.keys()] if number == 0 else [])
        writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row.values())
    with replacing(path) as file:
        file.write(text.getvalue().encode())
