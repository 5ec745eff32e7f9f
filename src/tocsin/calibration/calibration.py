"""What normal scores look like, and how much evidence makes an incident."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.calibration import run_length
from tocsin.calibration.blending import Blend, fit_blend
from tocsin.calibration.dependence import replayed_threshold
from tocsin.kernels.compiling import bind
from tocsin.kernels.figures import FIGURES, P_VALUE
from tocsin.kernels.scoring.p_values import VIEW, Blender, blend_views, rank_scores, rank_views
from tocsin.support.arrays import Floats
from tocsin.support.calls import Calls, run

# The most that one row adds, as a share of the threshold: two wild rows open an incident, one not.
_ONE_ROW = 0.7


@dataclass(frozen=True)
class Calibration:
    blend: Blend | None  # None for the published procedure, which ranks raw scores
    normal: Annotated[Floats, "scores"]  # ascending
    alpha: float
    threshold: float
    recovery: float  # the fall from its peak that closes an incident
    # Alarms that come more often than this, and that no chart confirms, raise the threshold.
    backoff_period: float | None = field(default=None, metadata={"stored": "guarded_period"})

    @classmethod
    def published(cls, views: Floats, period: float, alpha: float, threshold: float | None) -> Self:
        scores = np.sort(views[~np.isnan(views)])
        threshold = threshold or run_length.threshold(period, alpha)
        return cls(None, scores, alpha, threshold, threshold)

    @classmethod
    def fit(
        cls, views: Floats, period: float, alpha: float, threshold: float | None, share: float = 1
    ) -> Self:
        """Learn from held-out views (rows, views), in time order.

        `share` is the part of the false alarms that is left to the statistic.
        """
        blend, scores = fit_blend(views), np.empty(len(views))
        blend_views(blend.laid_out(), views, np.full((views.shape[1], 2), np.nan), scores)
        scores = scores[~np.isnan(scores)]
        normal = np.sort(scores)
        if threshold is not None:
            return cls(blend, normal, alpha, threshold, threshold)
        # The allowance for dependence guards the opening. It would only delay the closing.
        exact = run_length.threshold(period, alpha)
        p_values = np.empty(len(scores))
        rank_scores(normal, scores, False, p_values)
        replayed = replayed_threshold(np.log(alpha / p_values), period / share)
        threshold = max(run_length.threshold(period / share, alpha), replayed)
        return cls(blend, normal, alpha, threshold, exact)

    @cached_property
    def cap(self) -> float:
        return math.inf if self.blend is None else _ONE_ROW * self.threshold

    @property
    def view_count(self) -> int:
        return 1 if self.blend is None else len(self.blend.unit)

    @cached_property
    def most_evidence(self) -> float:
        """What the strangest row adds to the statistic."""
        return min(self.cap, math.log(self.alpha * (len(self.normal) + (self.blend is not None))))

    def start(self) -> Floats:
        """The memory of a stream with no past."""
        return np.full((0 if self.blend is None else len(self.blend.unit), 2), np.nan)

    def prepare(self, views: Floats, memory: Floats) -> tuple[Floats, Calls]:
        """The figures of consecutive rows, whose scores, p-values and evidence the calls fill."""
        figures, rule = np.empty((FIGURES, len(views))), (self.alpha, self.cap)
        rank = bind(rank_views, self._blend, self.normal, rule, views, memory, figures)
        return figures, [rank]

    def p_values(self, views: Floats) -> Floats:
        """Of consecutive rows with no past."""
        figures, calls = self.prepare(views, self.start())
        run(calls)
        p_values: Floats = figures[P_VALUE]
        return p_values

    @cached_property
    def _blend(self) -> Blender:
        return np.empty(0, VIEW) if self.blend is None else self.blend.laid_out()
