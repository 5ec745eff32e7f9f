"""`nonparametric-cusum`: add up how far each score exceeds the mean of the normal scores."""

import numpy as np

from tocsin.evaluation.detector import Tracer
from tocsin.fitting import fit
from tocsin.kernels.scoring.rivals import clipped_sums
from tocsin.model import learned_by
from tocsin.support.arrays import Floats

_UNREACHABLE = 1e9  # a threshold; only the model's scores are wanted


class NonparametricCusum:
    """The scores are those of the published `method`, and the other settings are as in `fit`."""

    window, rest = 0, 0.0

    def __init__(
        self,
        normal: Floats,
        seed: int,
        method: str = "gem",
        k: int = 4,
        reference_size: int | None = None,
        rank: int | None = None,
    ) -> None:
        self.model = fit(
            normal, method=method, paper=True, k=k, reference_size=reference_size, rank=rank,
            threshold=_UNREACHABLE, seed=seed,
        )  # fmt: skip
        self.normal_scores = learned_by(self.model).baseline.calibration.normal
        self.allowance = float(self.normal_scores.mean())

    def start(self) -> Tracer:
        monitor, level = self.model.monitor(), np.zeros(1)
        return lambda rows: clipped_sums(monitor.update_many(rows).score - self.allowance, level)
