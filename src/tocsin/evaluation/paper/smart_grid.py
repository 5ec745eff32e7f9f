"""Section 5.2: false data injected into the IEEE 57-bus grid."""

import numpy as np

from tocsin.evaluation import power_grid
from tocsin.evaluation.detector import Detector, ModelDetector
from tocsin.evaluation.paper import illustrations
from tocsin.evaluation.paper.experiment import ASKED, PERIODS, QUICK_PERIOD, Findings, Job, compare
from tocsin.evaluation.rivals.rival import RIVALS, RivalDetector
from tocsin.evaluation.simulation import Effort
from tocsin.fitting import fit
from tocsin.model import learned_by

TITLE = "Smart grid"
NORMAL_ROWS = 100_000  # of which 2,000 are the reference, as by default
QUICK, FULL = Effort(QUICK_PERIOD, 600, 2000), Effort(PERIODS[-1], 400, 10_000)

_ATTACK = 200  # in the sample path
_PATH_PERIOD = 1e6  # at 1,000, one path in five would show a false alarm before it


def run(job: Job) -> Findings:
    rng = np.random.default_rng(job.seed)
    normal = power_grid.normal_rows(rng, NORMAL_ROWS)
    gem = fit(normal, ASKED, "gem", paper=True, seed=job.seed)
    scores = learned_by(gem).baseline.calibration.normal
    illustrations.histogram(
        job.path("histogram.png"), TITLE, scores, "Sum of distances to 4 neighbours"
    )
    stream = np.vstack([power_grid.normal_rows(rng, _ATTACK - 1), power_grid.attacked_rows(rng, 6)])
    path = fit(normal, _PATH_PERIOD, "gem", paper=True, seed=job.seed).detect(stream)
    illustrations.sample_path(job.path("sample-path.png"), TITLE, path, _ATTACK)

    detectors: dict[str, Detector] = {
        "gem": ModelDetector(gem),
        "auto": ModelDetector(fit(normal, ASKED, seed=job.seed)),
        **{name: RivalDetector(name, normal, seed=job.seed) for name in RIVALS},
    }
    sourced = {name: (detector, power_grid.normal_rows) for name, detector in detectors.items()}
    return compare(job, TITLE, sourced, power_grid.attacked_rows, QUICK if job.quick else FULL)
