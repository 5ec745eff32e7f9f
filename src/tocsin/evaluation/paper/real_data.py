"""Sections 5.3 and 5.4: human activity and a botnet. One procedure, with different sizes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tocsin.evaluation.detector import Detector, ModelDetector
from tocsin.evaluation.paper import datasets, illustrations
from tocsin.evaluation.paper.experiment import ASKED, PERIODS, QUICK_PERIOD, Findings, Job, compare
from tocsin.evaluation.rivals.rival import RIVALS, RivalDetector
from tocsin.evaluation.simulation import Effort, drawn_from
from tocsin.fitting import fit
from tocsin.model import Model, learned_by
from tocsin.support.arrays import Floats


@dataclass(frozen=True)
class Experiment:
    title: str
    read: Callable[[Path | None], datasets.Dataset]
    subspace_rows: int  # Algorithm 2's N1
    reference_rows: int  # Algorithm 1's N1
    rank: int | None  # None retains 99% of the variance
    quick: Effort
    full: Effort

    def run(self, job: Job) -> Findings:
        normal, anomalous, origin = self.read(job.data)
        half, seed = len(normal) // 2, job.seed
        shuffled = np.random.default_rng(seed).permutation(normal)
        subspace: dict[str, Any] = {
            "method": "pca",
            "reference_size": min(self.subspace_rows, half),
            "rank": self.rank and min(self.rank, normal.shape[1] - 1),
            "seed": seed,
        }
        pca = fit(normal, ASKED, paper=True, **subspace)
        rank = self._describe(job, pca, shuffled[: subspace["reference_size"]])
        graph: dict[str, Any] = {"reference_size": min(self.reference_rows, half), "seed": seed}
        settings = {"nonparametric-cusum": subspace, "odit": graph}
        published: dict[str, Detector] = {
            "pca": ModelDetector(pca),
            "pca-gem": ModelDetector(fit(normal, ASKED, "pca-gem", paper=True, rank=rank, **graph)),
            **{
                name: RivalDetector(name, normal, **settings.get(name, {"seed": seed}))
                for name in RIVALS
            },
        }
        # The paper streams the very rows that were learned from. `auto` would know those too
        # well, so it learns from one half and is tried on the other.
        auto = ModelDetector(fit(shuffled[:half], ASKED, seed=seed))
        sourced = {name: (detector, drawn_from(normal)) for name, detector in published.items()}
        sourced["auto"] = auto, drawn_from(shuffled[half:])
        effort = self.quick if job.quick else self.full
        findings = compare(job, self.title, sourced, drawn_from(anomalous), effort)
        scores = learned_by(pca).baseline.calibration.normal
        findings.notes[:0] = [
            f"Read {len(normal):,} normal and {len(anomalous):,} anomalous rows of "
            f"{normal.shape[1]:,} columns from {origin}.",
            f"The subspace has rank {rank}. The normal rows' distances from it have median "
            f"{np.median(scores):.3g}, mean {scores.mean():.3g} and maximum {scores.max():.3g}.",
        ]
        return findings

    def _describe(self, job: Job, pca: Model, sample: Floats) -> int:
        """Plot the eigenvalues and the normal scores. Returns the subspace's rank."""
        baseline: Any = learned_by(pca).baseline
        rank = len(baseline.scorer.measure.axes)
        values = np.linalg.svdvals(sample - sample.mean(axis=0)) ** 2 / len(sample)
        illustrations.eigenvalues(job.path("eigenvalues.png"), self.title, values, rank)
        scores, label = baseline.calibration.normal, "Distance from the principal subspace"
        illustrations.histogram(job.path("histogram.png"), self.title, scores, label)
        return rank


ACTIVITY = Experiment(
    "Human activity",
    datasets.activities,
    subspace_rows=2500,
    reference_rows=1000,
    rank=None,
    quick=Effort(QUICK_PERIOD, 80, 300),
    full=Effort(PERIODS[-1], 80, 2000),
)
BOTNET = Experiment(
    "IoT botnet",
    datasets.botnet_traffic,
    subspace_rows=6500,
    reference_rows=1215,
    rank=5,
    quick=Effort(QUICK_PERIOD, 400, 1000),
    full=Effort(PERIODS[-1], 200, 4000),
)
